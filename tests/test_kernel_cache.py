"""The disk cache of kernels, on a small package of its own whose answer shows which code ran."""

import os
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numba
import pytest
from numba.core import caching

import lqem
from lqem._core import sources

SOURCES = {
    "__init__.py": "",
    "far/__init__.py": "OFFSET = 1",
    "far/constants.py": "SCALE = 2",
    "unused.py": "NOTHING = 1",
    "inner.py": """
from lqem._core.jit import kernel
from . import far
from .far import constants

@kernel
def inner(x):
    return constants.SCALE * x + far.OFFSET + 100
""",
    "outer.py": """
from lqem._core.jit import kernel
from toy.inner import inner

@kernel
def outer(x):
    return inner(x)

def times(factor):
    return kernel(lambda x: factor * x)
""",
}
COMPILED, LOADED = (121, False), (121, True)


class Toy:
    def __init__(self, folder):
        self.folder = folder
        for name, source in SOURCES.items():
            (folder / "toy" / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / "toy" / name).write_text(source)

    def edit(self, name, old, new):
        """Neither the file's size nor its time gives the change away."""
        file = self.folder / "toy" / name
        before = file.stat()
        file.write_text(file.read_text().replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]

    def start(self):
        """Import as a new process would."""
        self.forget()
        sources._first_read.clear()
        sources._imported_files.cache_clear()
        return import_module("toy.outer")

    def run(self):
        """The answer, and whether its code came from the disk."""
        outer = self.start().outer
        return outer(10), bool(outer.stats.cache_hits)

    def cached(self, suffix):
        files = list(self.folder.rglob(f"*.{suffix}"))
        assert files
        return files


@pytest.fixture
def toy(tmp_path, monkeypatch):
    toy = Toy(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache goes by the time
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield toy
    toy.forget()


@pytest.mark.parametrize("folder", ["", "elsewhere"])
@pytest.mark.parametrize(
    ("edit", "answer"),
    [
        (("outer.py", "inner(x)", "inner(0)"), 101),
        (("inner.py", "100", "500"), 521),
        (("far/constants.py", "2", "3"), 131),
        (("far/__init__.py", "1", "7"), 127),
    ],
)
def test_a_change_to_any_source_is_noticed(toy, edit, answer, folder, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", folder and str(toy.folder / folder))
    assert [toy.run(), toy.run()] == [COMPILED, LOADED]
    assert all(file.is_relative_to(toy.folder / (folder or "toy")) for file in toy.cached("nbc"))
    toy.edit(*edit)
    assert [toy.run(), toy.run()] == [(answer, False), (answer, True)]


def test_new_times_and_unrelated_changes_keep_the_cache(toy):
    toy.run()
    toy.edit("unused.py", "1", "2")
    for file in toy.folder.rglob("*.py"):
        os.utime(file, (1e9, 1e9))
    assert toy.run() == LOADED


def test_an_upgrade_under_a_running_process_leaves_no_old_code(toy):
    toy.start()
    del sys.modules["toy.outer"]
    toy.edit("inner.py", "100", "500")
    assert import_module("toy.outer").outer(10) == 121
    assert toy.run() == (521, False)


def test_each_signature_and_each_closure_has_its_own_code(toy):
    for hits in (0, 2):
        module = toy.start()
        assert [module.outer(10), module.outer(0.25)] == [121, 101.5]
        assert len(module.outer.stats.cache_hits) == hits
    assert [module.times(2)(10), module.times(3)(10)] == [20, 30]


def overwrite_middle(file):
    """A data file is still a valid pickle after this."""
    content = file.read_bytes()
    middle = len(content) // 2
    file.write_bytes(content[:middle] + bytes(16) + b"\xff" * 16 + content[middle + 32 :])


def make_unreadable(file):
    """Permissions do not bind root, but a loop of links does."""
    file.unlink()
    file.symlink_to(file)


DAMAGE = {
    "empty": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-40]),
    "garbage": lambda file: file.write_bytes(b"not a pickle"),
    "overwritten": overwrite_middle,
    "unreadable": make_unreadable,
    "missing": Path.unlink,
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_heals(toy, damage, suffix):
    toy.run()
    for file in toy.cached(suffix):
        DAMAGE[damage](file)
    assert [toy.run(), toy.run()] == [COMPILED, LOADED]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_cannot_be_replaced_is_done_without(toy, suffix):
    toy.run()
    for file in toy.cached(suffix):
        file.unlink()
        file.mkdir()
    assert [toy.run(), toy.run()] == [COMPILED, COMPILED]


@pytest.mark.parametrize("room", [0, 4000], ids=["for nothing", "for the index alone"])
def test_a_disk_that_is_full_during_an_upgrade_leaves_no_old_code(toy, room):
    resource = pytest.importorskip("resource")
    toy.run()
    assert max(f.stat().st_size for f in toy.cached("nbi")) < 4000
    assert min(f.stat().st_size for f in toy.cached("nbc")) > 4000
    toy.edit("inner.py", "100", "500")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        while_full = toy.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [while_full, toy.run(), toy.run()] == [(521, False), (521, False), (521, True)]


def test_no_folder_need_be_writable(toy, monkeypatch):
    def refuse(path, *_, **__):
        raise PermissionError(path)

    imported_before = toy.start().outer
    monkeypatch.setattr(os, "makedirs", refuse)
    assert imported_before(10) == 121
    assert [toy.run(), toy.run()] == [COMPILED, COMPILED]


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (caching, "IndexDataCacheFile"),
        (caching.IndexDataCacheFile, "load"),
        (caching.IndexDataCacheFile, "save"),
        (caching.CacheImpl, "filename_base"),
    ],
)
def test_a_numba_with_other_internals_only_loses_the_cache(toy, owner, name, monkeypatch):
    import_module("lqem._core.kernel_cache")
    monkeypatch.delitem(sys.modules, "lqem._core.kernel_cache")
    monkeypatch.delattr(owner, name)
    assert [toy.run(), toy.run()] == [COMPILED, COMPILED]


def test_other_packages_keep_numbas_own_cache(toy):
    toy.run()
    toy.edit("inner.py", "lqem._core.jit import kernel", "numba import njit")
    toy.edit("inner.py", "@kernel", "@njit(cache=True)")
    assert type(toy.start().inner._cache) is caching.FunctionCache


def test_the_grid_kernels_depend_on_their_intrinsics(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    for copy in ("same", "changed"):
        shutil.copytree(Path(lqem.__file__).parent, tmp_path / copy / "lqem", ignore=ignore)
    with (tmp_path / "changed/lqem/_smoothers/simd.py").open("a") as file:
        file.write("BAND = 8\n")
    installed, same, changed = (
        sources.fingerprint("lqem._smoothers.grid_kernels", home / "_smoothers/grid_kernels.py")
        for home in (Path(lqem.__file__).parent, tmp_path / "same/lqem", tmp_path / "changed/lqem")
    )
    assert installed == same != changed
