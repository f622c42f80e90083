"""Settings with one value per column, put in the order of the columns by their labels."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from lqem._core.frames import row_labels


def order_settings(part: Any, columns: list[Any] | None) -> None:
    """Reorder the settings of a model or prior in place. They keep their labels."""
    for name, unnamed in part._by_column.items():
        title = f"{type(part).__name__} {name}"
        setattr(part, name, in_column_order(title, getattr(part, name), columns, unnamed))


def in_column_order(name: str, value: Any, columns: list[Any] | None, unnamed: Any = None) -> Any:
    """A dict goes by name. So does a Series or a square frame, if any label names a column.

    Unless `unnamed` is None, it is the value of the columns that are left out.
    """
    if unnamed is not None and columns is not None:
        is_named = np.ndim(value) == 1 and row_labels(value) is not None
        if isinstance(value, Mapping) or (is_named and _names_any(value.index, columns)):
            value = dict.fromkeys(columns, unnamed) | dict(value.items())
    if isinstance(value, Mapping):
        import pandas as pd

        if columns is None:
            raise ValueError(
                f"{name} is given by name, but the terms have no names. Pass X as a DataFrame "
                '(in a Pipeline, with set_output(transform="pandas")), or give an array.'
            )
        _places(name, list(value), columns)
        return pd.Series([value[column] for column in columns], index=columns)
    if row_labels(value) is None:
        return value
    if all(isinstance(label, str) and label not in (columns or ()) for label in value.index):
        warnings.warn(
            f"The labels of {name} are not the names of the columns of X, so its values go by "
            "position. Give both the same names, or pass an array.",
            stacklevel=4,
        )
    if columns is None:
        return value
    places = [
        _places(name, list(axis), columns) if _names_any(axis, columns) else None
        for axis in value.axes
    ]
    named = next((each for each in places if each is not None), None)
    if named is None or (value.ndim == 2 and value.shape[0] != value.shape[1]):
        return value
    # The unlabelled side of a covariance matrix can only be in the order of the other side.
    return value.iloc[tuple(named if each is None else each for each in places)]


def is_default_index(axis: Any) -> bool:
    """Whether these are the labels that pandas makes up when none are given."""
    return getattr(axis, "start", None) == 0 and axis.step == 1


def _names_any(axis: Any, columns: list[Any]) -> bool:
    return not is_default_index(axis) and not set(axis).isdisjoint(columns)


def _places(name: str, labels: list[Any], columns: list[Any]) -> list[int]:
    if labels == columns:
        return list(range(len(labels)))
    place, known = {label: j for j, label in enumerate(labels)}, set(columns)
    faults = {
        "has unknown names": [label for label in labels if label not in known],
        "is missing the columns": [column for column in columns if column not in place],
        "repeats": [label for j, label in enumerate(labels) if place[label] != j],
    }
    found = [
        f"{fault} {', '.join(map(repr, which[:5]))}{', ...' * (len(which) > 5)}"
        for fault, which in faults.items()
        if which
    ]
    if found:
        raise ValueError(
            f"{name} {' and '.join(found)}. Use the names of the columns of X, once each."
        )
    return [place[column] for column in columns]
