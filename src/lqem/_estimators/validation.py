"""Users' arrays in, clean arrays out. Nothing below this layer checks them again."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import column_or_1d, validate_data

from lqem._core import checks
from lqem._core.arrays import LARGEST, SMALLEST, Array
from lqem._core.dask_rows import is_dask
from lqem._core.data import Accepts, Data, Labels
from lqem._core.frames import as_array, as_labels, group_labels
from lqem._core.memory import require_memory
from lqem._core.operators import checked_operator, is_operator
from lqem._estimators.dask_input import read_dask_X, watched


def read_X(
    estimator: Any, X: Any, accepts: Accepts, owner: str, *, reset: bool, check_values: bool = True
) -> Any:
    """X as float64 or complex128; `reset` records its column names, and otherwise checks them."""
    if is_dask(X):
        chunked = read_dask_X(estimator, X, accepts, owner, reset)
        return watched(chunked, accepts.missing_x, _for_missing_x(accepts, owner))
    if is_operator(X):
        return _read_operator(estimator, X, accepts, owner, reset)
    if isinstance(X, np.ndarray):
        copies = 1 if X.dtype in (np.float64, np.complex128) else 2
        other = (
            "Pass X as a SciPy sparse matrix or a Dask array, or use" if accepts.sparse else "Use"
        )
        remedy = f"{other} fewer rows."
        require_memory(copies * X.size * max(X.itemsize, 8), f"X of shape {X.shape}", remedy)
    options = {"accept_sparse": "csc", "ensure_min_features": int(not accepts.no_columns)}
    matrix = _numeric(X, "X", accepts, owner, **options)
    if estimator is not None:
        validate_data(
            estimator, X if hasattr(X, "shape") else matrix, skip_check_array=True, reset=reset
        )
    if sparse.issparse(matrix) and not accepts.sparse:
        hint = " Its empty cells become zeros: set the missing ones to NaN." * accepts.missing_x
        raise TypeError(f"{owner} does not take sparse X: pass X.toarray().{hint}")
    values = matrix.data if sparse.issparse(matrix) else matrix
    if check_values and not _moderate(values):
        _refuse_values(matrix, accepts, owner)
    return matrix


def _read_operator(estimator: Any, X: Any, accepts: Accepts, owner: str, reset: bool) -> Any:
    if not accepts.sparse or estimator is None:
        raise TypeError(f"{owner} does not take X as an operator. Pass it as an array.")
    X = checked_operator(X)
    if X.dtype.kind == "c" and not accepts.complex:
        raise ValueError(f"Complex data not supported by {owner}, and X is complex.")
    validate_data(estimator, np.empty((0, X.shape[1])), skip_check_array=True, reset=reset)
    return X


def read_data(
    X: Any,
    y: Any,
    sample_weight: Any,
    lengths: Any,
    accepts: Accepts,
    owner: str,
    intercept: bool,
    groups: Any = None,
    offset: Any = None,
) -> Data:
    """Everything that belongs to the rows of an X that `read_X` has returned, after `line_up`."""
    n = X.shape[0]
    classes = _read_classes(y, n) if accepts.labels and not (y is None or np.isscalar(y)) else None
    if classes is not None:
        y = np.where(classes.codes < 0, np.nan, classes.codes)
    y, weights = _read_y(y, n, accepts, owner), _read_weights(sample_weight, n)
    dropped = np.isnan(y.reshape(n, -1)[:, 0])
    if dropped.any():
        weights = np.where(dropped, 0.0, weights)
        if not weights.any():
            raise ValueError("y is NaN in every row that has any weight.")
        y = y[np.where(dropped, weights.argmax(), np.arange(n))]  # any value that the model takes
    if np.iscomplexobj(X) or np.iscomplexobj(y):
        X, y = (
            X if X.dtype.kind == "c" else X.astype(np.complex128),
            y.astype(np.complex128, copy=False),
        )
    return Data(
        X,
        y,
        weights,
        checks.lengths(lengths, n, "rows of X"),
        intercept,
        groups=None if groups is None else group_labels(groups, n),
        classes=classes,
        offset=read_offset(offset, n),
        ordered=accepts.ordered or lengths is not None,
    )


def read_offset(offset: Any, n: int) -> Array | float:
    if offset is None:
        return 0.0
    values = checks.one_or_each("offset", as_array(offset, "offset"), n, "row")
    if not (np.abs(values) < LARGEST).all():
        raise ValueError(
            f"offset is not finite in {checks.where(~(np.abs(values) < LARGEST))}. If it is the "
            "logarithm of an exposure of zero, leave that row out."
        )
    return values


def read_coef(coef: Any, p: int, dtype: np.dtype[Any]) -> Array:
    values = as_array(coef, "coef_init")
    if values.shape != (p,):
        raise ValueError(f"coef_init must have shape ({p},), one per term, got {values.shape}.")
    if np.iscomplexobj(values) and dtype.kind != "c":
        raise ValueError("coef_init is complex, but the data are real.")
    values = values.astype(dtype)
    if not np.isfinite(values).all():
        raise ValueError("coef_init contains NaN or infinity.")
    return values


def _numeric(values: Any, name: str, accepts: Accepts, owner: str, **options: Any) -> Any:
    def convert(part: Any) -> Any:
        return check_array(
            part, dtype=np.float64, ensure_all_finite=False, input_name=name, **options
        )

    values = as_array(values, name)
    if values.dtype.kind != "c":
        return convert(values)
    if not accepts.complex:
        raise ValueError(
            f"Complex data not supported by {owner}, and {name} is complex. The parts that "
            "take them are Gaussian, Quantized, StudentT, ARNoise and the hidden states."
        )
    if sparse.issparse(values):
        return sparse.csc_array(values, dtype=np.complex128)
    values = np.asarray(values, dtype=np.complex128)
    convert(values.real)  # for its checks of shape
    return values


def _moderate(values: Array) -> bool:
    """Whether all values are finite and of usable size. One pass, and no temporary."""
    flat = values.ravel(order="K") if values.flags.forc else values
    with np.errstate(all="ignore"):
        squares = (
            np.vdot(flat, flat).real
            if flat.ndim == 1
            else np.einsum("ij,ij", flat, flat.conj()).real
        )
    return bool(squares < LARGEST**2)


def _refuse_values(X: Any, accepts: Accepts, owner: str) -> None:
    def place(bad: Array) -> str:
        row, col = (
            (cells.row[bad][0], cells.col[bad][0]) if cells is not None else np.argwhere(bad)[0]
        )
        return f"row {row}, column {col}"

    cells = X.tocoo() if sparse.issparse(X) else None
    values = X if cells is None else cells.data
    if not accepts.missing_x and np.isnan(values).any():
        raise ValueError(
            f"X contains NaN at {place(np.isnan(values))}, which {owner} does not accept. "
            + _for_missing_x(accepts, owner)
        )
    if np.isinf(values).any():
        raise ValueError(f"X contains infinity at {place(np.isinf(values))}.")
    if (np.abs(values) > LARGEST).any():
        raise ValueError(f"X exceeds {LARGEST:g} at {place(np.abs(values) > LARGEST)}: rescale it.")


def _for_missing_x(accepts: Accepts, owner: str) -> str:
    """Advice that keeps what the model knows of y, and the clock of a time series."""
    if accepts.ordered:
        return (
            "Do not leave out a row with a missing cell, which would shift the clock: set the "
            "cell to 0, and that row's y to NaN."
        )
    if owner in ("LqRegression", "lq_path"):
        return (
            "For missing cells fit SparseRegressor(MissingCovariates()), or leave out those rows."
        )
    return (
        "For missing cells add MissingCovariates() to the model; it takes real data that are not "
        "sparse. Or leave out those rows."
    )


def _read_classes(y: Any, n: int) -> Labels:
    y = y if hasattr(y, "shape") else np.asarray(y)
    if np.shape(y) == (n, 1):
        column_or_1d(np.zeros((n, 1)), warn=True)
        y = y if hasattr(y, "columns") else np.asarray(y)
    elif np.ndim(y) == 1:
        _check_length(len(np.asarray(y)), n)
    if np.iscomplexobj(y):
        raise ValueError("Complex data not supported as classes, and y is complex.")
    classes = as_labels(y, "y", n)
    if classes.values.dtype.kind == "f" and np.isinf(classes.values).any():
        raise ValueError("y contains infinity, which is no class.")
    return classes


def _check_length(length: int, n: int) -> None:
    if length != n:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n} rows and {length} values."
        )


def _read_y(y: Any, n: int, accepts: Accepts, owner: str) -> Array:
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    if np.isscalar(y):
        raise ValueError(f"y must have one value per row of X, got the single value {y!r}.")
    y = _numeric(y, "y", accepts, owner, ensure_2d=False)
    if accepts.bounds:
        if y.ndim != 2 or y.shape[1] != 2:
            raise ValueError(
                f"{owner} needs y of shape (n, 2), the bounds of each row, got {y.shape}."
            )
    elif y.ndim != 1:
        if y.shape[1] != 1:
            hint = " If each row is a pair of bounds, use the model Interval()." * (y.shape[1] == 2)
            raise ValueError(
                f"y must have one value per row, got shape {y.shape}.{hint} SparseRegressor "
                "and BayesianRegressor take several outputs."
            )
        column_or_1d(y.real, warn=True)
        y = y[:, 0]
    _check_length(len(y), n)
    gaps = np.isnan(y.reshape(n, -1))
    wrong = gaps.any(axis=1) & ~(accepts.missing_y & gaps.all(axis=1))
    if wrong.any():
        advice = (
            "For an open end use -inf as the lower bound or inf as the upper, and keep the row: "
            "a fit without its censored rows is biased."
            if accepts.bounds
            else "Leave out the rows whose class is not known."
            if accepts.labels
            else "Leave out the rows whose response was not measured. Where NaN means beyond a "
            "limit, keep the row: set y to the limit, and use the model Censored."
        )
        raise ValueError(f"y contains NaN in {checks.where(wrong)}. {advice}")
    if not accepts.bounds and np.isinf(y).any():
        raise ValueError(f"y contains infinity in {checks.where(np.isinf(y))}.")
    largest = np.abs(y[np.isfinite(y)]).max(initial=0.0)
    if largest > LARGEST or 0 < largest < SMALLEST:
        raise ValueError(
            f"y is of size {largest:.0e}, outside {SMALLEST:g} to {LARGEST:g}: rescale it."
        )
    return np.require(y, requirements=["C", "W"])


def _read_weights(sample_weight: Any, n: int) -> Array:
    if sample_weight is None:
        return np.ones(n)
    weights = checks.one_or_each(
        "sample_weight", as_array(sample_weight, "sample_weight"), n, "row"
    )
    bad = ~((weights >= 0) & (weights < LARGEST))
    if bad.any():
        raise ValueError(
            f"sample_weight must be finite and not negative, unlike in {checks.where(bad)}."
        )
    if not weights.any():
        raise ValueError(
            "sample_weight is zero in every row: at least one weight must be non-zero."
        )
    return np.require(weights, requirements=["C", "W"])
