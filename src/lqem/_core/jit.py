"""The one way in which kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function`. Sums may be reordered, but NaN and infinity keep their meaning."""
    return _compile(function, {"reassoc", "contract", "nsz", "arcp"})


def finite_kernel(function: Function) -> Function:
    """The same for a function of finite values only, whose maxima then vectorise too."""
    return _compile(function, True)


def _compile(function: Function, fastmath: Any) -> Function:
    """At the first call, with a cache on disk if one can be had."""
    compiled = njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    # No folder may be writable, and the cache rests on internals that any Numba may change.
    with suppress(Exception):
        from lqem._core.kernel_cache import attach_cache

        attach_cache(compiled)
    return cast(Function, compiled)
