"""Users' signals as matrices: one record or several, as arrays or as frames."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from lqem._core import checks
from lqem._core.arrays import Array, Index
from lqem._core.frames import as_array, column_labels
from lqem._core.row_order import line_up


class Signals(NamedTuple):
    """The records end to end, with a column for each signal."""

    inputs: Array
    input_names: list[str]
    outputs: Array
    output_names: list[str]
    sizes: Index

    def check_inputs(self) -> None:
        if not np.isfinite(self.inputs).all():
            rows = checks.where(~np.isfinite(self.inputs).all(axis=1))
            raise ValueError(
                f"u contains NaN or infinity in {rows}. Fill the gap, or split the record there."
            )


def read_signals(u: Any, y: Any, lengths: Any) -> Signals:
    if not _are_records(u, y):
        u, y = line_up(u, y=y, called="u")
        inputs, names = _columns(u, "u")
        outputs, name = (np.empty((0, 1)), ["y"]) if y is None else _columns(y, "y")
        return Signals(
            inputs, names, outputs, name, checks.lengths(lengths, len(inputs), "samples of u")
        )
    if not isinstance(u, list | tuple) or (y is not None and len(u) != len(y)):
        raise ValueError(
            f"y is a list of {len(y)} records, so u must be one too. A single y has shape (n,)."
        )
    parts = [read_signals(each, None if y is None else y[j], None) for j, each in enumerate(u)]
    for j, (inputs, names, outputs, name, _) in enumerate(parts):
        if (names, name) != (parts[0][1], parts[0][3]):
            raise ValueError(
                f"Every record must have the signals {parts[0][1] + parts[0][3]}, in that order, "
                f"but record {j} has {names + name}."
            )
        if y is not None and len(outputs) != len(inputs):
            raise ValueError(
                f"y must have the {len(inputs)} samples of u in record {j}, got {len(outputs)}."
            )
    inputs, outputs, sizes = (np.concatenate([part[i] for part in parts]) for i in (0, 2, 4))
    if lengths is not None and not np.array_equal(lengths, sizes):
        raise ValueError(f"The records have lengths {sizes.tolist()}: leave out lengths.")
    return Signals(inputs, parts[0][1], outputs, parts[0][3], sizes)


def _are_records(u: Any, y: Any) -> bool:
    """Whether the items of a list are records. Where they could be samples, they are samples."""
    items = u if y is None else y
    if not (isinstance(items, list | tuple) and items and np.ndim(items[0])):
        return False
    shapes = {np.shape(item) for item in items}
    if y is not None:
        return shapes != {(1,)}
    return len(shapes) > 1 or np.ndim(items[0]) == 2


def _columns(values: Any, letter: str) -> tuple[Array, list[str]]:
    """Signals as the columns of a matrix, and their names."""
    array = as_array(values, letter)
    array = array.toarray() if sparse.issparse(array) else array
    array = array.astype(np.complex128 if np.iscomplexobj(array) else np.float64, copy=False)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{letter} must have shape (n,) or (n, n_signals), got {array.shape}.")
    array = array.reshape(len(array), -1)
    names = column_labels(values) or [getattr(values, "name", None)]
    if len(names) == array.shape[1] and all(name and isinstance(name, str) for name in names):
        return array, names
    return array, [letter] if array.shape[1] == 1 else [
        f"{letter}{j}" for j in range(array.shape[1])
    ]
