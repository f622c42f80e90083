"""The memory that Linux's control groups leave to this process.

Containers, batch schedulers and systemd all limit memory in this way. A group's limit is shared by
all the processes in it and below it, so the process's own group and every ancestor count.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


@dataclass(frozen=True)
class _Version:
    """The names that a version of control groups gives to things."""

    controller: str  # in /proc/self/cgroup
    limit: str
    usage: str
    # The kernel drops these pages before it kills. They leave out shared memory, which it cannot.
    file_cache: tuple[str, str]


_BY_FILE_SYSTEM = {
    "cgroup": _Version(
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    "cgroup2": _Version("", "memory.max", "memory.current", ("active_file", "inactive_file")),
}
_MEMBERSHIP = re.compile(r"^\d+:([^:\n]*):(.+)$", re.M)
_MOUNT = re.compile(r"^\S+ \S+ \S+ (\S+) (\S+) .*? - (cgroup2?) ", re.M)
_STATISTIC = re.compile(r"^(\w+) (\d+)$", re.M)


def headrooms() -> Iterator[int]:
    """The bytes left under each limit that binds this process."""
    for folder, version in _groups():
        statistics = {name: int(n) for name, n in _STATISTIC.findall(_read(folder / "memory.stat"))}
        cache = sum(statistics.get(name, 0) for name in version.file_cache)
        used = max(0, (_number(folder / version.usage) or 0) - cache)
        # Version 1 also reports the limits of ancestors that a container cannot see.
        limits = _number(folder / version.limit), statistics.get("hierarchical_memory_limit")
        yield from (limit - used for limit in limits if limit is not None)


def _groups() -> Iterator[tuple[Path, _Version]]:
    """The folders of the process's group, and of its ancestors as far as they are mounted."""
    memberships = _MEMBERSHIP.findall(_read(_PROCESS / "cgroup"))
    own = {name: PurePosixPath(path) for names, path in memberships for name in names.split(",")}
    for top, mount_point, file_system in _MOUNT.findall(_read(_PROCESS / "mountinfo")):
        version = _BY_FILE_SYSTEM[file_system]
        group, top = own.get(version.controller), _unescape(top)
        if group is not None and group.is_relative_to(top):
            below = group.relative_to(top)
            if ".." not in below.parts:  # as it is for a group outside the process's namespace
                for step in (below, *below.parents):
                    yield Path(_unescape(mount_point), step), version


def _unescape(path: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _number(file: Path) -> int | None:
    """None if the file is missing or says "max"."""
    text = _read(file).strip()
    return int(text) if text.isdecimal() else None


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
