"""What all likelihoods over a given matrix X share: its design, its scales and rough fits."""

from functools import cached_property
from typing import Any

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, Mask, abs2, nonzero
from lqem._core.dask_design import DaskDesign, is_dask
from lqem._core.design import DenseDesign, Design
from lqem._core.gram import LARGEST_BLOCK, Gram
from lqem._core.likelihood import Likelihood, Point
from lqem._core.model import Data
from lqem._core.sparse_design import SparseDesign
from lqem._models.noise import level_and_scale, read_noise


def make_design(X: Any, centre_by: Array | None) -> Design:
    if isinstance(X, np.ndarray):
        return DenseDesign(X, centre_by)
    return DaskDesign(X, centre_by) if is_dask(X) else SparseDesign(X, centre_by)


class LinearLikelihood(Likelihood):
    """y depends on θ through Xθ. Where y is not a plain vector, `y` is a stand-in for it."""

    centred = True
    """False where a shift of the columns is not the same as a change of the intercept."""
    least_noise = 1e-10
    """The smallest noise that is learned, as a share of the response's scale."""
    baseline: Array | float = 1.0
    """The column that the intercept multiplies."""

    def __init__(self, data: Data, noise_var: Any, y: Array | None = None) -> None:
        self.y = data.y if y is None else y
        self.weights, self.fit_intercept = data.weights, data.fit_intercept
        self.dtype = self.y.dtype
        centre_by = data.weights if self.centred and data.fit_intercept else None
        self.design = make_design(data.X, centre_by)
        self.centre = self.design.centre
        self.level, self.response_scale = self._level_and_scale()
        least = self.least_noise * self.response_scale
        self.noise = read_noise(noise_var, self.y.size, least, abs(self.level))
        self.psi_lower, self.psi_upper = np.array([self.noise.lower]), np.array([self.noise.upper])

    @cached_property
    def column_scale(self) -> Array:  # type: ignore[override]
        if self.centred and np.ndim(self.noise.shape) == 0:
            return np.sqrt(self.gram.diagonal / self.n_observations)
        gram = self.weighted_gram(self.weights) if self.centred else Gram(self.design, self.weights)
        return np.sqrt(gram.diagonal / self.n_observations)

    @cached_property
    def precisions(self) -> Array:
        """The weight of each row, relative to a noise variance of exp(ψ₀)."""
        return self.weights / self.noise.shape

    @cached_property
    def gram(self) -> Gram:
        """The Gram matrix of rows that hide nothing about X."""
        return self.weighted_gram(self.precisions)

    def weighted_gram(self, weights: Array, gain: Any = 1.0, power: Any = 1.0) -> Gram:
        """For rows gain · x_k, where E|gain|² is `power`."""
        if not self.fit_intercept:
            return Gram(self.design, weights * power)
        return Gram(self.design, weights * power, weights * np.conj(gain), float(weights.sum()))

    def point_at(self, coef: Array) -> Point:
        residual = self.y - self.design.dot(coef)
        intercept = 0.0
        if self.fit_intercept:
            intercept = np.vdot(self.precisions * self.baseline, residual) / self.gram.total
        squares = abs2(residual - intercept * self.baseline)
        variance = self.precisions @ squares / self.n_observations
        return Point(coef, intercept, np.array([self.noise.guess(variance)]))

    def starts(self) -> list[Point]:
        rest = self.y - self.null().intercept * self.baseline
        return [self.point_at(self.regress(self.gram, self.precisions * rest))]

    def learned(self, point: Point) -> dict[str, Any]:
        return {"noise_var": point.noise_var} if self.noise.is_learned else {}

    def column_gram(self, cols: Index) -> Array:
        return (self.gram if self.centred else Gram(self.design, self.weights)).block(cols)

    def capacity(self) -> float:
        return self.distinct(self.weights > 0) - self.fit_intercept

    def distinct(self, rows: Mask) -> int:
        """How many of these rows differ. Repeats must not count, as they equal larger weights."""
        values = np.unique(self.y, return_inverse=True)[1]
        if values.max() + 1 == values.size:
            return int(rows.sum())
        return np.unique((self.patterns() * values.size + values)[rows]).size

    def signal(self, coef: Array) -> Array:
        return self.design.dot(coef)

    def regress(self, gram: Gram, weighted_target: Array, cols: Index | None = None) -> Array:
        """Least squares on `cols`, with a ridge where they are too many for the rows.

        The target must have lost its own best intercept.
        """
        slope = self.design.tdot(weighted_target)
        coef = np.zeros(self.n_features, self.dtype)
        cols = nonzero(gram.diagonal) if cols is None else cols
        if cols.size > LARGEST_BLOCK:
            coef[cols] = slope[cols] / gram.diagonal[cols]
            bend = np.vdot(coef, gram.product(coef)).real
            return coef * (np.vdot(coef, slope).real / bend if bend > 0 else 0.0)
        crowding = cols.size / np.count_nonzero(self.weights)
        ridge = np.diag(gram.diagonal[cols] * (crowding if crowding > 0.75 else 0.0))
        coef[cols] = linalg.solve(linalg.damped_cholesky(gram.block(cols) + ridge), slope[cols])
        return coef

    def _level_and_scale(self) -> tuple[complex, float]:
        return level_and_scale(self.y, self.weights, self.fit_intercept)

    def _forget(self) -> None:
        for name in ("precisions", "gram"):
            vars(self).pop(name, None)
