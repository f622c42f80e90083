"""The matrix X behind four products, so that nothing above knows how it is stored."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index, abs2, nonzero, weighted_square

SLAB = 1 << 19
"""Cells in a temporary: small enough to stay in cache and never to count as a copy of X."""

CONSTANT = 1e-14
"""A column is constant when its spread is below this share of its mean."""


class Design(ABC):
    """An (n, p) matrix from whose columns `centre` has been subtracted."""

    shape: tuple[int, int]
    dtype: np.dtype[np.generic]
    centre: Array

    @abstractmethod
    def dot(self, coef: Array) -> Array:
        """Xθ."""

    @abstractmethod
    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        """X[:, cols]ᴴ v."""

    @abstractmethod
    def gram(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        """X[:, rows]ᴴ diag(w) X[:, cols], where None means every column."""

    @abstractmethod
    def squares(self, weights: Array) -> Array:
        """The diagonal of Xᴴ diag(w) X."""

    def combined(self, mixer: Any) -> "Design":
        """`mixer` @ X, for a SciPy sparse `mixer`."""
        raise TypeError("RandomIntercept does not take X as an operator.")


class DenseDesign(Design):
    """A NumPy matrix, copied once so that each column is contiguous.

    With `centre_by`, the columns lose their means under those weights, which keeps the
    digits of a column that is far from zero.
    """

    def __init__(self, X: Array, centre_by: Array | None = None) -> None:
        n, p = self.shape = X.shape[0], X.shape[1]
        self.dtype = X.dtype
        self.centre = np.zeros(p, X.dtype)
        if centre_by is None and X.flags.f_contiguous:
            self._columns = X.T
            return
        self._columns = np.empty((p, n), X.dtype)
        for part in _slabs(n, p, SLAB // 16):
            self._columns[:, part] = X[part].T
        if centre_by is not None:
            self.centre = subtract_means(self._columns, centre_by / centre_by.sum())

    @property
    def matrix(self) -> Array:
        return self._columns.T

    def dot(self, coef: Array) -> Array:
        cols = nonzero(coef)
        if self._few(cols):
            return coef[cols] @ self._columns[cols]
        return coef @ self._columns

    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        if cols is not None and self._few(cols):
            return (self._columns[cols] @ values.conj()).conj()
        product = (self._columns @ values.conj()).conj()
        return product if cols is None else product[cols]

    def gram(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        n, p = self.shape
        total = np.zeros((p if rows is None else rows.size, cols.size), self.dtype)
        for part in _slabs(n, cols.size + (0 if rows is None else rows.size), SLAB):
            right = self._columns[cols, part]
            if rows is cols:
                total += weighted_square(right.T, weights[part]).conj()
            else:
                left = self._columns[slice(p) if rows is None else rows, part]
                total += left @ (right.conj() * weights[part]).T
        return total.conj()

    def squares(self, weights: Array) -> Array:
        return _squares(self._columns, weights)

    def combined(self, mixer: Any) -> Design:
        return DenseDesign(mixer @ self._columns.T)

    def _few(self, cols: Index) -> bool:
        """Whether gathering these columns is cheaper than a pass over all."""
        return 4 * cols.size < self.shape[1]


def subtract_means(columns: Array, shares: Array) -> Array:
    """Centre the (p, n) `columns` in place, and return their means. A constant one becomes 0."""
    centre = np.zeros(len(columns), columns.dtype)
    for _ in range(2):  # the second round removes the rounding error of the first
        means = columns @ shares
        columns -= means[:, None]
        centre += means
    columns[_squares(columns, shares) <= CONSTANT**2 * abs2(centre)] = 0
    return centre


def _squares(columns: Array, weights: Array) -> Array:
    parts = _slabs(len(columns), weights.size, SLAB // 16)
    return np.concatenate([np.empty(0), *(abs2(columns[part]) @ weights for part in parts)])


def _slabs(length: int, width: int, cells: int) -> Iterator[slice]:
    step = max(cells // max(width, 1), 16)
    return (slice(start, start + step) for start in range(0, length, step))
