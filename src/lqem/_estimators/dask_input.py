"""Dask arrays and DataFrames as X: chunks of whole rows, checked where they lie."""

from importlib import import_module
from typing import Any

import numpy as np

from lqem._core.arrays import Array
from lqem._core.dask_order import order_error
from lqem._core.frames import as_array
from lqem._core.model import Accepts

_ROUNDING = 1e-13  # of a column's summed sizes, by which two passes may differ


def read_dask_X(X: Any, accepts: Accepts, owner: str) -> Any:
    if not accepts.sparse:  # the same models need X only through its products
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
    if np.isnan(X.shape).any():
        X = X.copy().compute_chunk_sizes()
    return X.rechunk({1: -1}).astype(np.complex128 if X.dtype.kind == "c" else np.float64)


def watched(X: Any, largest: float, advice: str) -> Any:
    """X after a check of its values. Any later pass fails if a chunk's rows have moved."""
    da = import_module("dask.array")  # an extra

    count, p = X.numblocks[0], X.shape[1]
    meta = np.empty((0, 0), X.dtype)
    found = X.map_blocks(_inspect, largest, chunks=((3,) * count, (p,)), meta=meta).compute()
    bad = np.flatnonzero(found[0::3].any(axis=0))
    if bad.size:
        raise ValueError(
            f"X contains NaN, infinity or a value beyond {largest:g} in column {bad[0]}. {advice}"
        )
    first = da.from_array(found, chunks=(3, p))
    lengths = da.from_array(np.array(X.chunks[0])[:, None], chunks=1)
    return da.map_blocks(_unchanged, X, first, lengths, chunks=X.chunks, meta=meta)


def _inspect(chunk: Array, largest: float) -> Array:
    """For each column: whether a value is unusable, its checksum, and the error allowed in that."""
    sizes = abs(chunk)
    with np.errstate(all="ignore"):
        return np.array(
            [~(sizes <= largest).all(axis=0), _checksum(chunk), _ROUNDING * sizes.sum(axis=0)]
        )


def _unchanged(chunk: Array, first: Array, length: Array) -> Array:
    if len(chunk) != length.item() or not (abs(_checksum(chunk) - first[1]) <= first[2].real).all():
        raise order_error("The rows of X change their order or values between passes")
    return chunk


def _checksum(chunk: Array) -> Array:
    """A sum in which each row has a weight of its own, so that it changes with their order."""
    return np.random.default_rng(0).uniform(-1, 1, len(chunk)) @ chunk
