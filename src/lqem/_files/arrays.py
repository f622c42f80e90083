"""NumPy and MATLAB files: vectors are columns, and a matrix X gives X1, X2 and so on."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from lqem._core.arrays import Array
from lqem._files.table import Cells, Table, fold, listing, tidy


def read_npz(content: bytes, wanted: str | None) -> Table:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return _from_variables(dict(archive), "NumPy arrays", wanted)


def read_mat(content: bytes, wanted: str | None) -> Table:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except NotImplementedError:
        raise ValueError("MATLAB's -v7.3 format is not read. Save the file with -v7.") from None
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _from_variables(own, "MATLAB variables", wanted)


def _from_variables(variables: dict[str, Any], format: str, wanted: str | None) -> Table:
    """`wanted` is a column that the user named, which settles what the rows are."""
    arrays = _named(dict(_leaves((), variables)))
    usable = {
        name: array
        for name, array in arrays.items()
        if array.ndim in (1, 2) and array.dtype.kind in "biufcmUO" and array.size
    }
    if not usable:
        raise ValueError("there is no vector or matrix. Save each column, or X and y, as an array.")
    asked = fold(wanted or "")
    lead = next((n for n in usable if fold(n) == asked), None) or next(
        (n for n in usable if re.fullmatch(re.escape(fold(n)) + r"\d+", asked)), ""
    )
    notes, struct = [], lead.rpartition(".")[0]
    others = [name for name in usable if struct and name.rpartition(".")[0] not in ("", struct)]
    if others:
        notes.append(f"Left out {listing(others)}: only the struct {struct!r} was read.")
        usable = {name: array for name, array in usable.items() if name not in others}
    n = _row_count(usable, lead)
    sides = {size for array in usable.values() if array.ndim == 2 for size in array.shape}
    names, skipped = [], [name for name in arrays if name not in usable and name not in others]
    columns: list[Cells] = []
    for name, array in usable.items():
        if n not in array.shape:
            is_data = (
                array.dtype.kind not in "UO" and 2 * len(array) > n and len(array) not in sides
            )
            if (array.ndim == 2 or is_data) and "." not in name:
                raise ValueError(
                    f"{name!r} has shape {array.shape}, but other variables have {n} rows."
                )
            skipped.append(name)
            continue
        parts = (array if len(array) == n else array.T).reshape(n, -1).T
        names += [name] if array.ndim == 1 else [f"{name}{j + 1}" for j in range(len(parts))]
        columns += map(_cells, parts)
    if skipped:
        notes.append(f"Left out {listing(skipped)}: not one value for each of the {n} rows.")
    return Table(names, columns, range(1, n + 1), format, notes=notes)


def _leaves(path: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], Array]]:
    """Every array, with the names of the structs that hold it."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        if all(np.ndim(field) == 0 for item in value for field in item.values()):
            value = {name: [item[name] for item in value] for name in value[0]}
        else:
            for j, item in enumerate(value, 1):
                yield from _leaves((*path[:-1], f"{path[-1]}{j}"), item)
            return
    if not isinstance(value, dict):
        value = np.squeeze(value.toarray() if hasattr(value, "toarray") else value)
        if not value.dtype.names:
            yield path, value
            return
        value = {field: value[field] for field in value.dtype.names}
    for name, field in value.items():
        yield from _leaves((*path, name), field)


def _named(leaves: dict[tuple[str, ...], Array]) -> dict[str, Array]:
    """A field goes by its own name, unless its struct shares a name with another."""
    uses = Counter(path[-1] for path, array in leaves.items() if array.ndim)
    clashing = {path[:-1] for path in leaves if uses[path[-1]] > 1}
    return {
        ".".join(path) if path[:-1] in clashing or not array.ndim else path[-1]: array
        for path, array in leaves.items()
    }


def _row_count(arrays: dict[str, Array], lead: str) -> int:
    """A vector that only rises or falls may be an axis, such as wavelengths, so it comes last."""
    if lead and arrays[lead].ndim == 1:
        return len(arrays[lead])
    heights = [len(array) for array in arrays.values() if array.ndim == 2]
    vectors = [a for a in arrays.values() if a.ndim == 1 and a.dtype.kind in "biufc"]
    data = [len(a) for a in vectors if abs(np.sign(np.diff(a.real * 1.0)).sum()) != len(a) - 1]
    if not heights:
        return max(map(len, vectors or arrays.values()))
    widths = [array.shape[1] for array in arrays.values() if array.ndim == 2]
    return max([n for n in data if n in heights] or [n for n in data if n in widths] or heights)


def _cells(values: Array) -> Cells:
    if values.dtype.kind == "m":
        return [f"{s:.9f} s" if s == s else "" for s in values / np.timedelta64(1, "s")]
    if values.dtype.kind in "UO":
        return [tidy(str(cell)) for cell in values]
    return values.astype(np.result_type(values, float))
