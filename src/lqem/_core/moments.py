"""The mean and covariance of many rows, and a few rows that have the same."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lqem._core.arrays import Array, Mask
from lqem._core.tables import subtract_means

MOST_CONDENSED = 300
"""Columns. Beyond that, their Gram matrix can cost more than a sparse fit."""
_LEAST_ROWS = 500
_LEAST_PIVOT = 1e-2  # of the correlations' Cholesky factor; below it their squares lose digits


def worth_condensing(rows: Mask, used: Mask, columns: int) -> bool:
    return bool(rows.sum() >= max(_LEAST_ROWS, 6 * columns, used.sum() / 3))


@dataclass(frozen=True)
class Moments:
    """Of rows whose weights sum to `total`. Their covariance is `root`ᴴ `root`."""

    total: float
    mean: Array
    root: Array

    @classmethod
    def of(cls, columns: Array, weights: Array) -> Self:
        """The (p, n) `columns` are overwritten."""
        shares = weights / weights.sum()
        mean = subtract_means(columns, shares)
        columns *= np.sqrt(shares)
        return cls(float(weights.sum()), mean, _triangular_root(columns.T))

    @classmethod
    def pooled(cls, *parts: Self) -> Self:
        totals = np.array([part.total for part in parts])
        shares, first = totals / totals.sum(), parts[0].mean
        mean = first + shares @ np.array([part.mean - first for part in parts])
        blocks = [
            np.sqrt(share) * np.vstack([part.root, part.mean - mean])
            for share, part in zip(shares, parts, strict=True)
        ]
        return cls(float(totals.sum()), mean, _triangular_root(np.concatenate(blocks)))

    def rows(self) -> Array:
        """At most two rows for each column, of equal weight."""
        reach = self.root * np.sqrt(len(self.root))
        return np.concatenate([self.mean + reach, self.mean - reach])


def _triangular_root(table: Array) -> Array:
    gram = table.conj().T @ table
    sizes = np.sqrt(gram.diagonal().real).clip(1e-150)
    try:
        factor = np.linalg.cholesky(gram / np.outer(sizes, sizes), upper=True)
    except np.linalg.LinAlgError:
        factor = np.zeros((1, 1))
    is_sound = factor.diagonal().real.min() > _LEAST_PIVOT
    return factor * sizes if is_sound else np.asarray(np.linalg.qr(table, mode="r"))
