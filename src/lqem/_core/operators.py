"""An X that is only known by its products: a SciPy `LinearOperator`, or one that acts like it."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lqem._core.arrays import Array, Index, abs2
from lqem._core.design import DenseDesign, Design

_MOST_DENSE = 2e7  # cells; a smaller X is quicker to form than to probe
_SLAB = 4e6  # cells of the columns that are formed at a time


def is_operator(X: Any) -> bool:
    return hasattr(X, "matvec") and hasattr(X, "shape")


class Operator(LinearOperator):
    """Any operator, in double precision. A subclass that knows its structure has its own design."""

    def __init__(self, inner: Any, dtype: Any = float) -> None:
        super().__init__(np.result_type(inner.dtype, dtype, float), inner.shape)
        self._inner = inner

    def astype(self, dtype: Any) -> "Operator":
        return Operator(self._inner, dtype)

    def design(self, centre_by: Array | None) -> Design:
        design = ProbedDesign(self)
        if self.shape[0] * self.shape[1] > _MOST_DENSE:
            return design
        return DenseDesign(design.columns(np.arange(self.shape[1])), centre_by)

    def _matvec(self, coef: Array) -> Array:
        return self._by_parts(self._inner.matvec, coef)

    def _rmatvec(self, values: Array) -> Array:
        return self._by_parts(self._inner.rmatvec, values)

    def _by_parts(self, product: Any, values: Array) -> Array:
        """A real operator may drop the imaginary part of what it is given."""
        values = np.ravel(values)
        if np.iscomplexobj(values) and np.dtype(self._inner.dtype).kind != "c":
            return self._by_parts(product, values.real) + 1j * self._by_parts(product, values.imag)
        result = product(values.astype(np.result_type(self._inner.dtype, float)))
        return np.ravel(result).astype(self.dtype)


def checked_operator(X: Any) -> Operator:
    """It must be finite, and its `rmatvec` must be the adjoint of its `matvec`."""
    operator, rng = X if isinstance(X, Operator) else Operator(X), np.random.default_rng(0)
    if 0 in operator.shape:
        raise ValueError(f"X is an operator of shape {operator.shape}, with no row or no column.")
    values, coef = (rng.standard_normal(size).astype(operator.dtype) for size in operator.shape)
    try:
        forward, back = operator.matvec(coef), operator.rmatvec(values)
    except (NotImplementedError, AttributeError):
        raise TypeError("X is an operator without rmatvec. Give it its adjoint too.") from None
    if not (np.isfinite(forward).all() and np.isfinite(back).all()):
        raise ValueError("X is an operator whose products contain NaN or infinity.")
    if abs(np.vdot(values, forward) - np.vdot(back, coef)) > 1e-4 * np.linalg.norm(forward):
        raise ValueError(
            "X is an operator whose rmatvec is not the adjoint of its matvec. It must multiply by "
            "the conjugate transpose."
        )
    return operator


class ProbedDesign(Design):
    """Each column costs a product, so the diagonal of a Gram matrix costs p of them."""

    def __init__(self, X: Operator) -> None:
        self._X, self.shape, self.dtype = X, X.shape, X.dtype
        self.centre = np.zeros(X.shape[1], X.dtype)
        self._known: tuple[Array, Array] | None = None

    def dot(self, coef: Array) -> Array:
        return self._X.matvec(coef)

    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        product = self._X.rmatvec(values)
        return product if cols is None else product[cols]

    def gram(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        gram = np.empty((self.shape[1] if rows is None else rows.size, cols.size), self.dtype)
        for place in range(cols.size):
            gram[:, place] = self.tdot(weights * self.columns(cols[place : place + 1])[:, 0], rows)
        return gram

    def squares(self, weights: Array) -> Array:
        if self._known is None or not np.array_equal(self._known[0], weights):
            n, p = self.shape
            slabs = np.array_split(np.arange(p), min(int(n * p / _SLAB) + 1, p))
            self._known = weights, np.concatenate([weights @ abs2(self.columns(c)) for c in slabs])
        return self._known[1]

    def columns(self, cols: Index) -> Array:
        units = (np.arange(self.shape[1]) == j for j in cols)
        return np.array([self.dot(unit.astype(self.dtype)) for unit in units]).T
