"""Dask arrays and DataFrames as X: chunks of whole rows, checked where they lie."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from lqem._core.arrays import LARGEST
from lqem._core.dask_chunks import FirstPass, inspect_chunk
from lqem._core.data import Accepts
from lqem._core.frames import as_array


def read_dask_X(estimator: Any, X: Any, accepts: Accepts, owner: str, reset: bool) -> Any:
    if estimator is not None:
        sample = X._meta if hasattr(X, "columns") else np.empty((0, X.shape[-1]))
        validate_data(estimator, sample, skip_check_array=True, reset=reset)
    if not (accepts.sparse or accepts.chunks):
        raise TypeError(
            f"{owner} does not take Dask input. Bring X and y into memory with one compute() of "
            "a frame that holds both, so that their rows stay together."
        )
    as_array(X._meta, "X")  # for its refusal of dates
    if hasattr(X, "to_dask_array"):
        text = [name for name, kind in X.dtypes.items() if kind.kind not in "biufc"]
        if text:
            raise ValueError(
                f"X has columns that are not numbers: {text}. Turn dates and times into "
                "numbers, and categories into columns of 0 and 1."
            )
        is_complex = any(kind.kind == "c" for kind in X.dtypes)
        # Lengths are left to the array: a frame's own count can be of other partitions.
        X = X.astype(complex if is_complex else float).to_dask_array()
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, got {X.ndim}.")
    if X.dtype.kind == "c" and not accepts.complex:
        raise ValueError(f"Complex data not supported by {owner}, and X is complex.")
    if np.isnan(X.shape).any() and not X.shape[1] > 0:
        X = X.copy().compute_chunk_sizes()
    return X.rechunk({1: -1}).astype(np.complex128 if X.dtype.kind == "c" else np.float64)


def watched(X: Any, gaps: bool, advice: str) -> Any:
    """X after a pass that checks its values and counts its rows. NaN is allowed with `gaps`.

    Any later pass fails if a chunk's rows have moved.
    """
    meta, chunks = np.empty((0, 0), X.dtype), ((4,) * X.numblocks[0], X.chunks[1])
    found = X.map_blocks(inspect_chunk, gaps, chunks=chunks, meta=meta).compute()
    bad = np.flatnonzero(found[0::4].any(axis=0))
    if bad.size:
        found = f"infinity or a value beyond {LARGEST:g} in column {bad[0]}."
        raise ValueError(f"X contains {found}" if gaps else f"X contains NaN, {found} {advice}")
    lengths = tuple(found[3::4, 0].real.astype(int).tolist()) if X.shape[1] else X.chunks[0]
    first = FirstPass(lengths, found[1::4], found[2::4].real)
    return X.map_blocks(first.check, chunks=(lengths, X.chunks[1]), meta=meta)
