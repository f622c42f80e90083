"""Dask arrays and DataFrames as X: chunks of whole rows, checked where they lie."""

from typing import Any

import numpy as np

from lqem._core.model import Accepts


def read_dask_X(X: Any, accepts: Accepts, owner: str) -> Any:
    if not accepts.sparse:  # the same models need X only through its products
        raise TypeError(f"{owner} does not take Dask input: pass X.compute().")
    if hasattr(X, "to_dask_array"):
        text = [name for name, kind in X.dtypes.items() if kind.kind not in "biufc"]
        if text:
            raise ValueError(f"X has columns that are not numbers: {text}.")
        is_complex = any(kind.kind == "c" for kind in X.dtypes)
        X = X.astype(complex if is_complex else float).to_dask_array(lengths=True)
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, got {X.ndim}.")
    if X.dtype.kind == "c" and not accepts.complex:
        raise ValueError(f"Complex data not supported by {owner}, and X is complex.")
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    return X.rechunk({1: -1}).astype(np.complex128 if X.dtype.kind == "c" else np.float64)


def check_dask_values(X: Any, largest: float) -> None:
    bad = np.flatnonzero(~(abs(X) <= largest).all(axis=0).compute())
    if bad.size:
        raise ValueError(
            f"X contains NaN, infinity or a value beyond {largest:g} in column {bad[0]}. "
            "For missing cells use MissingCovariates, on data in memory."
        )
