"""A SciPy sparse X. Centring would fill it in, so the Gram matrix allows for the intercept.

That subtracts a column's squared mean from its mean square, which leaves no digits of a column
far from zero, such as a Unix time. Such a column is nearly full already, and is centred.
"""

from typing import Any

import numpy as np
from scipy import sparse

from lqem._core.arrays import Array, Index, Mask, abs2, nonzero
from lqem._core.design import Design
from lqem._core.tables import subtract_means

_FAR = 1e-6
"""A variance below this share of the squared mean would cost six digits."""


class SparseDesign(Design):
    def __init__(self, X: Any, centre_by: Array | None = None) -> None:
        self._X = sparse.csc_array(X)
        if not self._X.has_canonical_format:
            self._X = self._X.copy()
            self._X.sum_duplicates()
        self.shape, self.dtype = X.shape, X.dtype
        self.centre = np.zeros(X.shape[1], X.dtype)
        if centre_by is not None:
            shares = centre_by / centre_by.sum()
            if (far := self._far_from_zero(shares)).any():
                self._subtract_means(far, shares)

    def _far_from_zero(self, shares: Array) -> Mask:
        level = abs2(self.tdot(shares))
        variance = self.squares(shares) - level
        # A fold can leave out the few zeros that make up all the variance of a full column.
        full = 2 * np.diff(self._X.indptr) > self.shape[0]
        return variance < np.where(full, 1.0, _FAR) * level

    def _subtract_means(self, far: Mask, shares: Array) -> None:
        X, n = self._X, self.shape[0]
        columns = X[:, nonzero(far)].T.toarray(order="C")
        self.centre[far] = subtract_means(columns, shares)
        counts = np.where(far, n, np.diff(X.indptr))
        filled, kept = np.repeat(far, counts), np.repeat(~far, np.diff(X.indptr))
        data, rows = np.empty(filled.size, X.dtype), np.empty(filled.size, np.intp)
        data[filled], rows[filled] = columns.ravel(), np.tile(np.arange(n), len(columns))
        data[~filled], rows[~filled] = X.data[kept], X.indices[kept]
        self._X = sparse.csc_array((data, rows, np.append(0, np.cumsum(counts))), X.shape)

    def dot(self, coef: Array) -> Array:
        cols = nonzero(coef)
        return self._X[:, cols] @ coef[cols]

    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        return (self._part(cols).T @ values.conj()).conj()

    def gram(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        right = self._X[:, cols].conj()
        right.data *= weights[right.indices]
        return (self._part(rows).T @ right).toarray().conj()

    def squares(self, weights: Array) -> Array:
        X = self._X
        return sparse.csc_array((abs2(X.data), X.indices, X.indptr), X.shape).T @ weights

    def combined(self, mixer: Any, cols: Index | None = None) -> Design:
        return SparseDesign(mixer @ self._part(cols))

    def _part(self, cols: Index | None) -> Any:
        return self._X if cols is None else self._X[:, cols]
