"""All that least squares needs of a chunk of rows, taken on the worker that holds it.

Workers import this file, so it must not import scikit-learn: small ones have no room for it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from lqem._core.arrays import LARGEST, Array
from lqem._core.dask_chunks import ROUNDING, column_checksums
from lqem._core.moments import Moments

_EXCERPT = 20_000  # rows
_HASHES = 20_000  # they give the number of distinct rows to about 0.7%
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Digest:
    """Of the rows that have any weight, in one chunk or several."""

    moments: Moments | None
    """With y as a last column; None if there are no such rows."""
    counts: tuple[int, ...]
    """Of the rows in each chunk."""
    checksums: tuple[Array, ...]
    """Of each chunk's columns."""
    hashes: Array
    """The smallest distinct hashes of the rows. The more rows differ, the closer these lie."""
    squared_weights: float

    @classmethod
    def of(cls, *chunks: Any) -> Self | None:
        """From those of X, y and perhaps the weights. None if they do not line up, or are bad."""
        if (found := _table(chunks)) is None:
            return None
        columns, weights = found
        used, checksums = weights > 0, _checksums(columns, weights)
        prints = column_checksums(columns).real  # one for each row
        hashes = _smallest(prints[used].view(np.uint64) * _SCRAMBLE)
        moments = Moments.of(columns, weights) if used.any() else None
        return cls(moments, (int(used.sum()),), (checksums,), hashes, float(weights @ weights))

    @classmethod
    def pooled(cls, *parts: Self | None) -> Self | None:
        good = [part for part in parts if part is not None]
        if len(good) < len(parts):
            return None
        moments = [part.moments for part in good if part.moments is not None]
        return cls(
            Moments.pooled(*moments) if moments else None,
            tuple(count for part in good for count in part.counts),
            tuple(each for part in good for each in part.checksums),
            _smallest(np.concatenate([part.hashes for part in good])),
            sum(part.squared_weights for part in good),
        )

    @property
    def repeated(self) -> float:
        """About what share of the rows equal an earlier one."""
        share = float(self.hashes[-1]) / 2**64 if self.hashes.size == _HASHES else 1.0
        return 1 - self.hashes.size / share / sum(self.counts)


def excerpt(checksums: Array, *chunks: Any) -> tuple[Array, Array] | None:
    """A stretch of the rows with y, and their weights. None unless the `checksums` still hold."""
    if (found := _table(chunks)) is None:
        return None
    columns, weights = found
    slack = ROUNDING * np.append(np.abs(columns).sum(axis=1), weights.sum())
    if (np.abs(_checksums(columns, weights) - checksums) > slack).any():
        return None
    first = int(np.argmax(weights > 0))
    rows = slice(first, first + _EXCERPT)
    return columns[:, rows].T.copy(), weights[rows].copy()


def _table(chunks: tuple[Any, ...]) -> tuple[Array, Array] | None:
    """A new array of the columns of X and y; and the weights."""
    if all(hasattr(chunk, "to_numpy") for chunk in chunks):
        if not all(chunk.index.equals(chunks[0].index) for chunk in chunks):
            return None
        chunks = tuple(map(_values, chunks))
    if any(type(chunk) is not np.ndarray or len(chunk) != len(chunks[0]) for chunk in chunks):
        return None
    X, y, *given = chunks
    columns = np.empty((X.shape[1] + 1, len(X)), np.result_type(X, y, float))
    columns[:-1], columns[-1] = X.T, y
    weights = given[0].astype(float) if given else np.ones(len(X))
    with np.errstate(all="ignore"):
        is_moderate = np.vdot(columns, columns).real + weights @ weights < LARGEST**2
    return (columns, weights) if is_moderate and (weights >= 0).all() else None


def _values(frame: Any) -> Array:
    kinds = frame.dtypes if frame.ndim == 2 else [frame.dtype]
    convert = partial(frame.to_numpy, complex if any(k.kind == "c" for k in kinds) else float)
    is_plain = all(isinstance(kind, np.dtype) for kind in kinds)
    return np.asarray(convert() if is_plain else convert(na_value=np.nan))


def _checksums(columns: Array, weights: Array) -> Array:
    return np.append(column_checksums(columns.T), column_checksums(weights))


def _smallest(hashes: Array) -> Array:
    return np.unique(hashes)[:_HASHES].copy()
