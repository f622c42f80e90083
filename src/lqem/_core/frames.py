"""Frames and Series of any library as NumPy arrays, and their labels.

Narwhals reads all but pandas, whose index, repeated names and complex columns it does not
describe. pandas is imported only where it is needed, so that a fit of arrays does not wait for it.
"""

import datetime
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse

from lqem._core.arrays import Array
from lqem._core.dask_rows import is_dask
from lqem._core.data import Labels

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def as_array(values: Any, name: str) -> Any:
    """`values` as an array, with NaN for every kind of null. Dates are refused.

    Sparse input stays sparse, and text is left for the caller to convert or refuse.
    """
    if sparse.issparse(values):
        return values
    if is_dask(values):
        return as_array(values.compute(), name)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_array(values.data, name))
    if row_labels(values) is not None:
        return _from_pandas(values, name)
    wrapped = _wrapped(values, name)
    if isinstance(wrapped, nw.Series):
        return _from_series(wrapped, _title(name, wrapped.name or None))
    if isinstance(wrapped, nw.DataFrame) and wrapped.columns:
        return np.array(
            [_from_series(wrapped[label], _title(name, label)) for label in wrapped.columns]
        ).T
    return _from_numpy(np.asarray(values), name)


def column_labels(values: Any) -> list[Any] | None:
    """The names of a frame's columns, or None for anything else."""
    if hasattr(values, "column_names"):  # in pyarrow, `columns` holds the data
        return list(values.column_names)
    return list(values.columns) if hasattr(values, "columns") else None


def row_labels(values: Any) -> Any:
    """The index of a pandas frame or Series, or None for anything else."""
    known = nw.dependencies
    is_pandas = known.is_pandas_dataframe(values) or known.is_pandas_series(values)
    return values.index if is_pandas else None


def has_time_index(values: Any) -> bool:
    """Whether a pandas index says that the rows are in time order."""
    index = row_labels(values)
    if index is None or not (index.dtype.kind in "mM" or index.dtype.name.startswith("period")):
        return False
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def group_labels(groups: Any, n: int) -> Labels:
    """Labels that are neither text nor numbers, such as dates, are kept as text."""
    labels = as_labels(groups, "groups", n)
    if (labels.codes < 0).any():
        raise ValueError(
            f"groups has a missing label in row {np.argmax(labels.codes < 0)}. Give every row a "
            "label: one of its own, if it belongs with no other row."
        )
    return labels


def as_labels(values: Any, name: str, n: int, unit: str = "row") -> Labels:
    """n values of any kind, ranked by their size or by the order of their categories."""
    import pandas as pd

    wrapped = values if row_labels(values) is not None else _wrapped(values, name)
    if isinstance(wrapped, nw.Series) and isinstance(wrapped.dtype, nw.Enum):
        values = pd.Categorical(wrapped.to_list(), wrapped.dtype.categories, True)
    elif isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    elif not isinstance(values, list | tuple | np.ma.MaskedArray | pd.Series | pd.Categorical):
        values = np.asarray(values)
        values = values[:, 0] if values.shape == (n, 1) else values
    shape = (len(values),) if isinstance(values, list | tuple) else values.shape
    if shape != (n,):
        raise ValueError(f"{name} must have one label per {unit} ({n}), got shape {shape}.")
    series = pd.Series(values)
    try:
        codes, distinct = series.factorize(sort=True)
    except TypeError:  # labels of mixed kinds have no rank
        codes, distinct = series.factorize()
    plain = [x if isinstance(x, str | Real) else str(x) for x in distinct.tolist()]
    numbers = not any(isinstance(label, str) for label in plain)
    ordered = numbers or bool(getattr(series.dtype, "ordered", False))
    return Labels(codes.astype(np.intp), np.array(plain, None if numbers else object), ordered)


def _wrapped(values: Any, name: str) -> Any:
    if isinstance(values, np.ndarray):
        return values
    if (arrow := nw.dependencies.get_pyarrow()) is not None:
        if isinstance(values, arrow.Array):
            values = arrow.chunked_array([values])
        elif isinstance(values, arrow.RecordBatch):
            values = arrow.Table.from_batches([values])
    wrapped = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(
            f"{name} is a lazy frame: collect() it once, and take all columns from that."
        )
    return wrapped


def _from_series(series: Any, title: str) -> Array:
    if series.dtype.is_temporal():
        raise _dates_error(title)
    if series.dtype.is_numeric() or series.dtype == nw.Boolean:
        series = series.cast(nw.Float64)
    return _from_numpy(series.to_numpy(), title)


def _from_pandas(values: Any, name: str) -> Any:
    import pandas as pd

    if values.ndim == 1:
        title = _title(name, values.name)
        if values.dtype.kind in "biuf":
            return values.to_numpy(np.float64, na_value=np.nan)
        if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
            raise _dates_error(title)
        return _from_numpy(np.asarray(values), title)
    kinds = set(values.dtypes)
    if kinds and all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
        return values.sparse.to_coo()
    if all(kind.kind in "biuf" for kind in kinds):
        return values.to_numpy(np.float64, na_value=np.nan)
    return np.array([_from_pandas(column, name) for _, column in values.items()]).T


def _from_numpy(array: Array, title: str) -> Array:
    if array.dtype.kind in "mM":
        raise _dates_error(title)
    if array.dtype.kind != "O":
        return array
    import pandas as pd

    array = np.where(pd.isna(array), np.nan, array)
    kinds = set(map(type, array.flat))
    if any(issubclass(kind, _TIMES) for kind in kinds):
        raise _dates_error(title)
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return array.astype(np.complex128) if is_complex else array


def _title(name: str, label: Any) -> str:
    return name if label is None else f"{name}, in column {label!r},"


def _dates_error(title: str) -> ValueError:
    return ValueError(
        f"{title} holds dates, times or durations. Turn them into numbers in a unit of your "
        "choice, such as days since a fixed date, and do the same to new data."
    )
