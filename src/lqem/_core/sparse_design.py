"""A SciPy sparse X. It is never centred: the Gram matrix allows for the intercept instead."""

from typing import Any

import numpy as np
from scipy import sparse

from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.design import Design


class SparseDesign(Design):
    def __init__(self, X: Any) -> None:
        self._X = sparse.csc_array(X)
        if not self._X.has_canonical_format:
            self._X = self._X.copy()
            self._X.sum_duplicates()
        self.shape, self.dtype = X.shape, X.dtype
        self.centre = np.zeros(X.shape[1], X.dtype)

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

    def _part(self, cols: Index | None) -> Any:
        return self._X if cols is None else self._X[:, cols]
