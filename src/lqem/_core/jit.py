"""The one way in which kernels are compiled."""

from collections.abc import Callable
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
    """At the first call, with a cache on disk if any folder is writable."""
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found nowhere to write
        return cast(Function, njit(**options)(function))
