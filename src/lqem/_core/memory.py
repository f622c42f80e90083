"""Refuse a job that cannot fit in memory before it starts, rather than be killed during it."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import psutil

from lqem._core import cgroups

_ALWAYS_FITS = 1 << 27  # bytes; below this, asking the system would cost more than it is worth
_REUSED = 1 << 24  # bytes


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `MemoryError` unless `size` more bytes are free."""
    if size > _ALWAYS_FITS and size > (free := _free_bytes()):
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, but {free / 1e9:,.1f} GB is "
            f"free. {remedy}"
        )


def _free_bytes() -> int:
    """The least of what the machine, the container and the process's own limit leave."""
    machine = int(psutil.virtual_memory().available)
    return max(0, min([machine, *cgroups.headrooms(), *_address_space_left()]))


def _address_space_left() -> Iterator[int]:
    """Under `ulimit -v`, which batch schedulers set."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


@cache
def reuse_freed_memory() -> None:
    """Spare every E-step the page faults of its temporaries, which can take a fifth of a fit.

    glibc gives freed blocks back to the system, unless they are smaller than one that it has
    freed before. This block is never written to, so it costs nothing.
    """
    np.empty(_REUSED, np.uint8)
