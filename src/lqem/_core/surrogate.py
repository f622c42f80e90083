"""What an E-step hands to a solver: a quadratic that lies above −log-likelihood.

The surrogate ½θᴴBθ − Re aᴴθ is held as B and the slope a − Bθ₀ at the point θ₀ of the
E-step. That slope is the gradient of the log-likelihood. It comes from residuals, so it
keeps its digits where a and Bθ₀ would cancel. The intercept is already minimised out.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.gram import LARGEST_BLOCK, Gram


class Surrogate(ABC):
    """B and the slope at `origin`. Solvers ask for parts, so B need never be formed."""

    origin: Array
    intercept_slope: complex
    intercept_curvature: float
    """Zero where there is no intercept."""

    @abstractmethod
    def slope(self, cols: Index | None = None) -> Array:
        """(a − Bθ₀)[cols]."""

    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal of B."""

    @abstractmethod
    def block(self, cols: Index) -> Array:
        """B[cols, cols], as a new array."""

    @abstractmethod
    def columns(self, cols: Index) -> Array:
        """B[:, cols]."""

    @abstractmethod
    def product(self, step: Array) -> Array:
        """B · step."""

    @abstractmethod
    def lean(self, cols: Index) -> Array:
        """How the best intercept follows the coefficients: it falls by leanᴴ(θ − θ₀)."""

    def length(self, coef: Array) -> float:
        """(Σ B_jj |θ_j|²)^½: the size of `coef` in complete-data standard errors."""
        cols = nonzero(coef)
        few = cols.size < min(coef.size / 8, 50)
        diagonal = self.block(cols).diagonal().real if few else self.diagonal()[cols]
        return float(np.sqrt(np.abs(diagonal) @ abs2(coef[cols])))

    def slope_at(self, coef: Array) -> Array:
        """a − Bθ."""
        step = coef - self.origin
        return self.slope() - self.product(step) if step.any() else self.slope()

    def rise(self, coef: Array, shift: complex) -> tuple[float, float]:
        """How far the surrogate rises to `coef` and a `shift` of the intercept, and the size of
        the terms in that sum."""
        step = coef - self.origin
        cols = nonzero(step)
        if not cols.size:
            halfway = self.intercept_curvature * shift / 2 - self.intercept_slope
            return float((halfway.conjugate() * shift).real), 0.0
        if cols.size > LARGEST_BLOCK:
            bent, diagonal = self.product(step)[cols], self.diagonal()[cols]
        else:
            block = self.block(cols)
            bent, diagonal = block @ step[cols], block.diagonal().real
        rise = np.vdot(step[cols], bent / 2 - self.slope(cols)).real
        if curvature := self.intercept_curvature:
            miss = curvature * abs(shift - self.intercept_step(coef)) ** 2
            rise += (miss - abs(self.intercept_slope) ** 2 / curvature) / 2
        return float(rise), float(diagonal @ abs2(step[cols]))

    def intercept_step(self, coef: Array) -> complex:
        """The change of intercept that is best for `coef`."""
        if not self.intercept_curvature:
            return 0.0
        step = coef - self.origin
        cols = nonzero(step)
        own = self.intercept_slope / self.intercept_curvature
        return own - np.vdot(self.lean(cols), step[cols])


@dataclass
class RowSurrogate(Surrogate):
    """B = `precision` · G for a weighted Gram matrix G; the gradient is Xᴴ `residual` − `drag`."""

    origin: Array
    gram: Gram
    precision: float
    residual: Array
    intercept_slope: complex
    drag: Array | None = None

    def __post_init__(self) -> None:
        self.intercept_curvature = self.precision * self.gram.total
        self._whole_slope: Array | None = None

    def slope(self, cols: Index | None = None) -> Array:
        if self._whole_slope is None:
            if cols is not None and 2 * cols.size < self.origin.size:
                return self._slope(cols)
            self._whole_slope = self._slope(None)
        return self._whole_slope if cols is None else self._whole_slope[cols]

    def diagonal(self) -> Array:
        return self.precision * self.gram.diagonal

    def block(self, cols: Index) -> Array:
        return self.precision * self.gram.block(cols)

    def columns(self, cols: Index) -> Array:
        return self.precision * self.gram.columns(cols)

    def product(self, step: Array) -> Array:
        return self.precision * self.gram.product(step)

    def lean(self, cols: Index) -> Array:
        return self.gram.lean_of(cols)

    def _slope(self, cols: Index | None) -> Array:
        slope = self.gram.design.tdot(self.residual, cols)
        slope = slope - self.gram.lean_of(cols) * self.intercept_slope
        return (
            slope if self.drag is None else slope - self.drag[slice(None) if cols is None else cols]
        )


class Stiffer(Surrogate):
    """A surrogate with its curvature multiplied by `factor`, which shortens every step."""

    def __init__(self, surrogate: Surrogate, factor: float) -> None:
        self._plain, self._factor, self.origin = surrogate, factor, surrogate.origin
        self.intercept_slope = surrogate.intercept_slope
        self.intercept_curvature = factor * surrogate.intercept_curvature

    def slope(self, cols: Index | None = None) -> Array:
        return self._plain.slope(cols)

    def diagonal(self) -> Array:
        return self._factor * self._plain.diagonal()

    def block(self, cols: Index) -> Array:
        return self._factor * self._plain.block(cols)

    def columns(self, cols: Index) -> Array:
        return self._factor * self._plain.columns(cols)

    def product(self, step: Array) -> Array:
        return self._factor * self._plain.product(step)

    def lean(self, cols: Index) -> Array:
        return self._plain.lean(cols)


@dataclass
class DenseSurrogate(Surrogate):
    """B = `precision` · `matrix`, which is given whole."""

    origin: Array
    matrix: Array
    precision: float
    whole_slope: Array
    leans: Array | None = None
    intercept_slope: complex = 0.0
    intercept_curvature: float = 0.0

    @classmethod
    def of(cls, origin: Array, curvature: Array, slope: Array, fit_intercept: bool) -> Self:
        """From the curvature and gradient of (θ, intercept)."""
        if not fit_intercept:
            return cls(origin, curvature[:-1, :-1], 1.0, slope[:-1])
        own = float(curvature[-1, -1].real)
        leans = curvature[:-1, -1] / own
        matrix = curvature[:-1, :-1] - np.outer(leans, curvature[-1, :-1])
        return cls(origin, matrix, 1.0, slope[:-1] - leans * slope[-1], leans, slope[-1], own)

    def slope(self, cols: Index | None = None) -> Array:
        return self.whole_slope.copy() if cols is None else self.whole_slope[cols]

    def diagonal(self) -> Array:
        return self.precision * np.maximum(self.matrix.diagonal().real, 0)

    def block(self, cols: Index) -> Array:
        return self.precision * self.matrix[cols[:, None], cols]

    def columns(self, cols: Index) -> Array:
        return self.precision * self.matrix[:, cols]

    def product(self, step: Array) -> Array:
        return self.precision * (self.matrix @ step)

    def lean(self, cols: Index) -> Array:
        return np.zeros(cols.size, self.origin.dtype) if self.leans is None else self.leans[cols]
