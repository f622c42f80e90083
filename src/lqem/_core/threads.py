"""How a fit uses the processor's cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_SHARED_FROM = 2e7  # cells of X; smaller products take less time than waking BLAS's threads
_lock, _limits, _fits = threading.Lock(), ExitStack(), set[object]()


@contextmanager
def blas_threads_for(shape: tuple[int, ...]) -> Iterator[None]:
    """One thread for BLAS, unless X is large. The limit is lifted when the last such fit ends."""
    if shape[0] * shape[1] >= _SHARED_FROM:
        yield
        return
    fit = object()
    with _lock:
        if not _fits:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _fits.add(fit)
    try:
        yield
    finally:
        with _lock:
            _fits.remove(fit)
            if not _fits:
                _limits.close()


@cache
def _controller() -> Any:
    return ThreadpoolController()
