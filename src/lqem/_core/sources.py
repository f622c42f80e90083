"""A fingerprint of all the source that a module can draw on.

A compiled kernel holds copies of the kernels, intrinsics and constants that it uses. It can name
only what its module imports, so the imports, followed to their end, lead to all of those.
"""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_first_read: dict[Path, bytes] = {}


def fingerprint(module: str, file: Path) -> bytes:
    """Hash `file`, which holds `module`, and all that it imports from its top-level package.

    Raises `RuntimeError` if one of those files has changed while this process was running, since
    either version may then be the one in memory.
    """
    root = file.parents[module.count(".") + (file.stem == "__init__")]
    digests: dict[Path, bytes] = {}
    waiting = [file]
    while waiting:
        path = waiting.pop()
        if path not in digests:
            source = path.read_bytes()
            if _first_read.setdefault(path, source) != source:
                raise RuntimeError(f"{path} has changed since it was imported.")
            digests[path] = hashlib.sha256(source).digest()
            waiting += _imported_files(path, root)
    return hashlib.sha256(b"".join(digests[path] for path in sorted(digests))).digest()


@cache
def _imported_files(file: Path, root: Path) -> tuple[Path, ...]:
    """The files of its own top-level package that `file` imports. `root` holds that package."""
    package = file.parent.relative_to(root).parts
    names = _imported_names(ast.parse(_first_read[file]), package)
    stems = {root.joinpath(*name) for name in names if name[:1] == package[:1]}
    paths = (path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py"))
    return tuple(path for path in paths if path.is_file())


def _imported_names(tree: ast.AST, package: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Each dotted name that an import brings within reach. Not all of them are modules."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                parts = tuple(alias.name.split("."))
                yield from (parts[: end + 1] for end in range(len(parts)))
        elif isinstance(node, ast.ImportFrom):
            start = package[: len(package) + 1 - node.level] if node.level else ()
            origin = (*start, *node.module.split(".")) if node.module else start
            yield origin
            yield from ((*origin, alias.name) for alias in node.names)
