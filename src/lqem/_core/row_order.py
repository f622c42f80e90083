"""Rows are paired by position. This makes sure that a position means the same row everywhere."""

import warnings
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np

from lqem._core.dask_order import order_error, pin_order
from lqem._core.dask_rows import is_dask
from lqem._core.frames import row_labels

_BY_ROW = ("noise_var", "noise_cov", "lower", "upper")


def line_up(X: Any, parts: Sequence[Any] = (), called: str = "X", **by_row: Any) -> list[Any]:
    """X, and then the values of `by_row`, which come back in memory.

    The settings that the `parts` of a model have for each row are checked with them.
    `called` is the name of X in messages.
    """
    given = {
        name: each.compute() if is_dask(each) and not each.ndim else each
        for name, each in {called: X, **by_row}.items()
    }
    rows = {name: each for name, each in given.items() if _has_rows(each)} | _settings(parts)
    lazy = [name for name, each in rows.items() if is_dask(each)]
    if lazy:
        rows = pin_order(rows)
        rows |= {name: _fetched(name, rows[name]) for name in lazy if name != called}
    _compare_labels(rows, lazy, called)
    return [rows.get(name, each) for name, each in given.items()]


def _has_rows(value: Any) -> bool:
    return isinstance(value, Sized) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


def _settings(parts: Sequence[Any]) -> dict[str, Any]:
    return {
        f"{type(part).__name__}'s {name}": value.compute() if is_dask(value) else value
        for part in parts
        for name, value in part.get_params(deep=False).items()
        if name in _BY_ROW and name not in part._by_column and _has_rows(value)
    }


def _fetched(name: str, lazy: Any) -> Any:
    """A Dask vector in memory, if a second pass gives the same rows."""
    import pandas as pd

    first, second = lazy.compute(), lazy.compute()
    one, other = (pd.DataFrame(np.asarray(each)) for each in (first, second))
    if not one.equals(other):
        numeric = all(kind.kind in "fc" for kind in one.dtypes) and one.shape == other.shape
        if not (numeric and np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True)):
            raise order_error(f"The rows of {name} change their order or values between passes")
    return first


def _compare_labels(rows: dict[str, Any], lazy: list[str], called: str) -> None:
    labels = {name: index for name, each in rows.items() if (index := row_labels(each)) is not None}
    if labels and called in lazy and hasattr(rows[called], "index"):
        labels = {called: rows[called].index.compute(), **labels}
    first = next(iter(labels), "")
    for name, index in labels.items():
        if not _is_reordering(labels[first], index):
            continue
        fault = f"The index of {name} has the labels of {first} in another order"
        if name in lazy or first in lazy:
            raise order_error(fault)
        cure = (
            f"reorder {name} with .loc[{first}.index]"
            if index.is_unique and not name.endswith("noise_cov")
            else "take both from one frame"
        )
        warnings.warn(
            f"{fault}, but rows are paired by position. To pair them by label, {cure}. If the "
            f"positions are right, pass {name} as an array, with .to_numpy().",
            stacklevel=4,
        )


def _is_reordering(one: Any, other: Any) -> bool:
    if len(one) != len(other) or one.nlevels != other.nlevels or one.equals(other):
        return False
    if one.dtype.kind in "mM" and other.dtype.kind == one.dtype.kind:
        one, other = (type(one)(each.values) for each in (one, other))  # whatever the time zone
    left, right = np.split(one.append(other).factorize()[0], 2)
    # A few rows may have been dropped on each side. A shift in time keeps the order, and is meant.
    left, right = left[np.isin(left, right)], right[np.isin(right, left)]
    alike = left.size == right.size > 0.9 * len(one) and (np.sort(left) == np.sort(right)).all()
    return bool(alike and (left != right).any())
