"""Refuse a job that cannot fit in memory before it starts, rather than be killed during it."""

from pathlib import Path

import psutil

_ALWAYS_FITS = 1 << 27  # bytes; below this, asking the system would cost more than it is worth
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `MemoryError` unless `size` more bytes are free."""
    if size > _ALWAYS_FITS and size > (free := _free_bytes()):
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, but {free / 1e9:,.1f} GB is "
            f"free. {remedy}"
        )


def _free_bytes() -> int:
    free = int(psutil.virtual_memory().available)
    try:
        limit = int(_CONTAINER_LIMIT.read_text())
    except (OSError, ValueError):  # no container, or "max"
        return free
    return min(free, limit - int(psutil.Process().memory_info().rss))
