"""How a fit uses the processor's cores.

Work is cut into pieces by its size alone, so no result depends on the number of threads.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_SHARED_FROM = 2e7  # cells of X; smaller products take less time than waking BLAS's threads
_lock, _limits, _holders = threading.Lock(), ExitStack(), set[object]()
_n_jobs: ContextVar[int | None] = ContextVar("n_jobs", default=1)


@contextmanager
def threads_for(shape: tuple[int, ...], n_jobs: int | None) -> Iterator[None]:
    """For a fit: `in_threads` gets `n_jobs` threads, and BLAS gets one unless X is large."""
    token = _n_jobs.set(n_jobs)
    try:
        with nullcontext() if shape[0] * shape[1] >= _SHARED_FROM else _one_blas_thread():
            yield
    finally:
        _n_jobs.reset(token)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in order. A call from within one of these threads starts no others."""
    count = min(_count(_n_jobs.get()), len(items)) if len(items) > 1 else 1
    if count == 1:
        return [function(item) for item in items]
    errors: Any = np.geterr()

    def run(item: Item) -> Result:
        with np.errstate(**errors):
            return function(item)

    with (
        _one_blas_thread(),
        ThreadPoolExecutor(count, initializer=_n_jobs.set, initargs=(1,)) as pool,
    ):
        return list(pool.map(run, items))


def _count(n_jobs: int | None) -> int:
    """By default every core, within the limit that joblib and Dask give to their workers."""
    if n_jobs is not None:
        return max(_cores() + 1 + n_jobs, 1) if n_jobs < 0 else max(n_jobs, 1)
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(int(limit), _cores()) if limit.isdecimal() and int(limit) else _cores()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so it is lifted when its last holder ends."""
    holder = object()
    with _lock:
        if not _holders:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders.add(holder)
    try:
        yield
    finally:
        with _lock:
            _holders.remove(holder)
            if not _holders:
                _limits.close()


_controller = cache(ThreadpoolController)
_cores: Callable[[], int] = cache(cpu_count)
