"""The matrix X behind four products, so that nothing above knows how it is stored."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index, Mask, nonzero, weighted_square
from lqem._core.moments import Moments
from lqem._core.tables import SLAB, squares, stretches, subtract_means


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

    def combined(self, mixer: Any, cols: Index | None = None) -> "Design":
        """`mixer` @ X[:, cols], for a SciPy sparse `mixer`."""
        raise TypeError("RandomIntercept does not take X as an operator.")

    def condensed(self, y: Array, weights: Array, replaced: Mask) -> tuple[Array, Array] | None:
        """The other rows of any weight, then a few with the moments of those `replaced`; and the y
        of those few. None if the rows are not to be had."""
        return None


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
        for part in stretches(n, p, SLAB // 16):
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
        for part in stretches(n, cols.size + (0 if rows is None else rows.size), SLAB):
            right = self._columns[cols, part]
            if rows is cols:
                total += weighted_square(right.T, weights[part]).conj()
            else:
                left = self._columns[slice(p) if rows is None else rows, part]
                total += left @ (right.conj() * weights[part]).T
        return total.conj()

    def squares(self, weights: Array) -> Array:
        return squares(self._columns, weights)

    def combined(self, mixer: Any, cols: Index | None = None) -> Design:
        return DenseDesign(mixer @ (self._columns if cols is None else self._columns[cols]).T)

    def condensed(self, y: Array, weights: Array, replaced: Mask) -> tuple[Array, Array]:
        columns = np.vstack([self._columns.compress(replaced, axis=1), y[replaced]])
        few = Moments.of(columns, weights[replaced]).rows()
        return np.concatenate([self.matrix[(weights > 0) & ~replaced], few[:, :-1]]), few[:, -1]

    def _few(self, cols: Index) -> bool:
        """Whether gathering these columns is cheaper than a pass over all."""
        return 4 * cols.size < self.shape[1]
