"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, with a cache on disk if one can be had.

    Sums may be reordered, but NaN and infinity keep their meaning.
    """
    fastmath = {"reassoc", "contract", "nsz", "arcp"}
    compiled = njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    # No folder may be writable, and the cache rests on internals that any Numba may change.
    with suppress(Exception):
        from lqem._core.kernel_cache import attach_cache

        attach_cache(compiled)
    return cast(Function, compiled)
