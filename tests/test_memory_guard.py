"""The memory guard under the limits of containers, on mock folders."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import lqem
from lqem._core import cgroups
from lqem._core.memory import require_memory

GB = 10**9
MACHINE = 64
UNLIMITED_V1 = 2**63 - 4096


def v2(limit, used, cache=0, shared=0):
    return {
        "memory.max": "max" if limit is None else limit * GB,
        "memory.current": used * GB,
        "memory.stat": f"file {(cache + shared) * GB}\nshmem {shared * GB}\n"
        f"inactive_file {cache * GB // 4}\nactive_file {3 * cache * GB // 4}",
    }


def v1(limit, used, cache=0, shared=0, inherited=None):
    return {
        "memory.limit_in_bytes": UNLIMITED_V1 if limit is None else limit * GB,
        "memory.usage_in_bytes": used * GB,
        "memory.stat": f"inactive_file 0\nactive_file 0\ntotal_cache {(cache + shared) * GB}\n"
        f"hierarchical_memory_limit {UNLIMITED_V1 if inherited is None else inherited * GB}\n"
        f"total_inactive_file {cache * GB // 4}\ntotal_active_file {3 * cache * GB // 4}",
    }


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Puts the process in `group`, with the hierarchy mounted from `top` down."""
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=MACHINE * GB))
    mount = tmp_path / "control groups"
    point = str(mount).replace(" ", r"\040")

    def enter(version, group, folders, top="/"):
        mounts = "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
        if version is v2:
            memberships = f"0::{group}\n"
            mounts += f"30 22 0:26 {top} {point} rw shared:4 - cgroup2 cgroup2 rw\n"
        else:
            memberships = f"5:cpu,cpuacct:/other\n4:hugetlb,memory:{group}\n0::/\n"
            mounts += f"30 22 0:26 {top} {point} rw - cgroup cgroup rw,hugetlb,memory\n"
            mounts += f"31 22 0:27 / {point}2 rw - cgroup2 cgroup2 rw\n"
        (tmp_path / "cgroup").write_text(memberships)
        (tmp_path / "mountinfo").write_text(mounts)
        for folder, files in folders.items():
            (mount / folder).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (mount / folder / name).write_text(f"{content}\n")

    return enter


def assert_free(gigabytes):
    require_memory(gigabytes * GB, "This", "Use less.")
    with pytest.raises(MemoryError, match=rf"but {gigabytes}\.0 GB is free"):
        require_memory((gigabytes + 0.2) * GB, "This", "Use less.")


# The process's group; each folder's limit, usage, file cache and shared memory; what is free.
LAYOUTS = {
    "all processes count": ("/", {"": (8, 5)}, 3),
    "file cache can be dropped": ("/", {"": (8, 7, 4)}, 5),
    "shared memory cannot": ("/", {"": (8, 7, 1, 4)}, 2),
    "over the limit": ("/", {"": (8, 9)}, 0),
    "no limit": ("/", {"": (None, 5)}, MACHINE),
    "the machine is smaller": ("/", {"": (500, 5)}, MACHINE),
    "own group": ("/a/b:c", {"a": (16, 2), "a/b:c": (4, 1)}, 3),
    "limit on an ancestor": ("/a/b/c", {"a": (6, 2), "a/b/c": (None, 1)}, 4),
    "a sibling fills the parent": ("/a/b", {"a": (16, 15), "a/b": (8, 1), "a/c": (14, 14)}, 1),
    "another group's limit": ("/a", {"a": (None, 1), "b": (2, 1)}, MACHINE),
    "outside the namespace": ("/../a", {"": (2, 1)}, MACHINE),
}


@pytest.mark.parametrize("version", [v1, v2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_binds(enter, version, layout):
    group, folders, free = LAYOUTS[layout]
    enter(version, group, {folder: version(*sizes) for folder, sizes in folders.items()})
    assert_free(free)


@pytest.mark.parametrize("version", [v1, v2])
@pytest.mark.parametrize(("group", "free"), [("/docker/abc", 6), ("/docker/abc/job", 2)])
def test_a_container_may_mount_only_its_own_part(enter, version, group, free):
    enter(version, group, {"": version(8, 2), "job": version(3, 1)}, top="/docker/abc")
    assert_free(free)


def test_version_1_tells_of_a_hidden_ancestor(enter):
    enter(v1, "/pod/abc", {"": v1(None, 1, inherited=4)}, top="/pod/abc")
    assert_free(3)


def test_missing_and_odd_files_are_passed_over(enter):
    assert_free(MACHINE)
    enter(v2, "/a", {"": {"memory.max": 2 * GB}, "a": dict.fromkeys(v2(1, 1), "?")})
    assert_free(2)


def test_a_fit_too_large_for_its_container_is_refused(enter):
    enter(v2, "/", {"": v2(2, 2)})
    with pytest.raises(MemoryError, match=r"X of shape \(10000, 4000\)"):
        lqem.SparseRegressor().fit(np.broadcast_to(1.0, (10000, 4000)), np.arange(10000))


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="The system has no such limit.")
def test_a_limit_on_address_space_binds(enter):
    process = psutil.Process()
    limits = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 2 * GB, limits[1]))
    try:
        require_memory(1.8 * GB, "This", "Use less.")
        with pytest.raises(MemoryError):
            require_memory(2.1 * GB, "This", "Use less.")
    finally:
        process.rlimit(psutil.RLIMIT_AS, limits)
