"""Any prior that is a variance-mean mixture of Gaussians.

If θ given λ is N(μ + λu, τ²λ), the penalty ρ = −log p(θ) is an even function of θ − μ minus
skew · θ, where skew = u/τ². EM then bounds it by a quadratic of curvature
K = (ρ′(θ) + skew)/(θ − μ), so ρ and ρ′ are all that is needed.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Index, Mask
from lqem._core.penalty import Correlations, Penalty, Prior
from lqem._priors.mixing import MixedNormal

Function = Callable[[Array], Array]

# Distances from the location at which the penalty is tabulated. The table finds the basin
# of the prox, however many there are; a root of the derivative then gives its digits.
_KNOTS = np.geomspace(1e-9, 1e6, 600)
_ROOT_STEPS = 12


class MixturePrior(Prior):
    """The penalty Σ ρ(θ_j), where exp(−ρ) is a variance-mean mixture of Gaussians.

    Parameters
    ----------
    penalty, derivative : callable
        ρ and ρ′ as NumPy functions of θ, with the location and the skew already in them.
    location : float
        μ, the point towards which coefficients shrink.
    skew : float
        u/τ², where θ given λ is N(μ + λu, τ²λ).
    """

    def __init__(
        self, penalty: Function, derivative: Function, location: float = 0, skew: float = 0
    ) -> None:
        self.penalty = penalty
        self.derivative = derivative
        self.location = location
        self.skew = skew

    @classmethod
    def from_mixing(
        cls, mixing: Any, *, scale: float = 1.0, location: float = 0, skew: float = 0
    ) -> Self:
        """The prior in which λ follows the frozen SciPy distribution `mixing`, and τ = `scale`.

        `scipy.stats.expon(scale=2)` gives ρ(θ) = |θ|, the lasso.
        """
        density = MixedNormal(mixing, checks.number("scale", scale, 0), location, skew)
        return cls(density.penalty, density.derivative, location, skew)

    def _bind(
        self, units: Array, usable: Mask, is_complex: bool, correlations: Correlations | None = None
    ) -> Penalty:
        if is_complex:
            raise ValueError("MixturePrior is for real coefficients: use Lq for complex data.")
        if not (callable(self.penalty) and callable(self.derivative)):
            raise ValueError("MixturePrior needs penalty and derivative to be functions of θ.")
        location = checks.number("location", self.location)
        shape = _Shape(self.penalty, self.derivative, location, checks.number("skew", self.skew))
        return MixturePenalty(shape, units, usable)


class _Shape:
    """The even part of the penalty, as a function of the distance t ≥ 0 from the location."""

    def __init__(
        self, penalty: Function, derivative: Function, location: float, skew: float
    ) -> None:
        self._penalty, self._derivative = penalty, derivative
        self.location, self.skew = location, skew
        with np.errstate(all="ignore"):
            self._base = float(np.asarray(penalty(np.array([location])))[0])
            self.table, self.slopes = self.height(_KNOTS), self.slope(_KNOTS)
            self._check()
        self.table[np.isnan(self.table)] = np.inf
        # Next to the location a difference of penalties is all rounding error.
        self.table[_KNOTS < 1e-6] = self._integrated()[_KNOTS < 1e-6]

    def height(self, t: Array) -> Array:
        return self._penalty(self.location + t) + self.skew * t - self._base

    def slope(self, t: Array) -> Array:
        return self._derivative(self.location + t) + self.skew + np.zeros_like(t)

    def prox(self, size: float, weight: float) -> float:
        """The t ≥ 0 that minimises ½(t − size)² + weight · height(t)."""
        if weight == 0:
            return size
        costs = _KNOTS * (_KNOTS / 2 - size) + weight * self.table
        best = int(costs.argmin())
        if best == 0 or size <= _KNOTS[0]:
            stiffness = weight * self.slopes[0] / _KNOTS[0]
            return 0.0 if self.has_kink else size / (1 + stiffness)
        low = _KNOTS[best - 1]
        high = min(_KNOTS[best + 1], size) if best + 1 < _KNOTS.size else size
        t = self._root(lambda t: t - size + weight * self.slope(t), low, high)
        lowest = t * (t / 2 - size) + weight * self.height(np.array([t]))[0]
        return t if lowest < 0 or costs[best] < 0 else 0.0

    @property
    def has_kink(self) -> bool:
        """Whether the slope stays away from zero as the location is neared."""
        return bool(self.slopes[0] > 0.9 * self.slopes[_KNOTS.searchsorted(10 * _KNOTS[0])])

    def _integrated(self) -> Array:
        """The height near zero, where the slope is a power of t."""
        with np.errstate(all="ignore"):
            power = np.log(self.slopes[20] / self.slopes[0]) / np.log(_KNOTS[20] / _KNOTS[0])
            return np.nan_to_num(self.slopes * _KNOTS / max(np.nan_to_num(power) + 1, 1e-3))

    @staticmethod
    def _root(function: Function, low: float, high: float) -> float:
        """The secant method, kept inside a narrow bracket."""
        points = np.array([low, high])
        heights = function(points)
        for _ in range(_ROOT_STEPS):
            if heights[1] == heights[0] or abs(points[1] - points[0]) < 1e-13 * high:
                break
            step = heights[1] * (points[1] - points[0]) / (heights[1] - heights[0])
            points = np.array([points[1], min(max(points[1] - step, low), high)])
            heights = np.array([heights[1], function(points[1:])[0]])
        return float(points[1])

    def _check(self) -> None:
        t = np.geomspace(0.013, 3.1, 9)
        height, slope = self.height(t), self.slope(t)
        if not np.isfinite([height, slope]).all():
            raise ValueError("MixturePrior: penalty and derivative must be finite near location.")
        numeric = (self.height(t * 1.0001) - self.height(t * 0.9999)) / (2e-4 * t)
        if not np.allclose(numeric, slope, rtol=1e-3, atol=1e-4 * np.abs(slope).max()):
            raise ValueError("MixturePrior: derivative is not the derivative of penalty.")
        if not np.allclose(self.height(-t), height, rtol=1e-6, atol=1e-9 * abs(height).max()):
            raise ValueError(
                "MixturePrior: penalty(θ) + skew·θ must be symmetric about location, "
                f"but it is not for location={self.location:g} and skew={self.skew:g}."
            )
        stiffness = slope / t
        if stiffness[0] <= 0 or (np.diff(stiffness) > 1e-6 * stiffness[0]).any():
            raise ValueError(
                "MixturePrior: this penalty is no Gaussian mixture, as it must rise from "
                "location, and no faster than a square."
            )


class MixturePenalty(Penalty):
    """strength · Σ (ρ(`units`_j θ_j) − ρ(μ))."""

    def __init__(self, shape: _Shape, units: Array, usable: Mask) -> None:
        self._shape, self._units = shape, units
        self.allowed, self.penalised = usable, np.ones_like(usable)
        self.anchor = np.where(usable, shape.location / units, 0.0)
        self.sparse = shape.has_kink
        slopes = shape.slopes[(_KNOTS > 1e-4) & (_KNOTS < 10)]
        self.convex = bool((np.diff(slopes) > -1e-6 * slopes.max()).all())

    def value(self, values: Array, cols: Index) -> float:
        t = self._distance(values, cols)
        return self.strength * float((self._shape.height(np.abs(t)) - self._shape.skew * t).sum())

    def gradient(self, values: Array, cols: Index) -> Array:
        t = self._distance(values, cols)
        slope = np.sign(t) * self._shape.slope(np.maximum(np.abs(t), _KNOTS[0]))
        return self.strength * self._units[cols] * (slope - self._shape.skew)

    def hessian(self, values: Array, cols: Index, *, convex: bool = False) -> Array:
        t = np.maximum(np.abs(self._distance(values, cols)), 1e-6)
        curvature = (self._shape.slope(t * 1.0001) - self._shape.slope(t * 0.9999)) / (2e-4 * t)
        curvature = np.maximum(curvature, 0) if convex else curvature
        return np.diag(self.strength * self._units[cols] ** 2 * curvature)

    def em_terms(self, values: Array, cols: Index) -> tuple[Array, Array]:
        t, units = np.abs(self._distance(values, cols)), self._units[cols]
        safe = np.maximum(t, _KNOTS[0])
        pull = self.strength * units**2 * self._shape.slope(safe)
        variance = np.full(cols.size, np.inf)
        np.divide(t if self.sparse else safe, pull, out=variance, where=pull > 0)
        return variance, self.strength * self._shape.skew * units

    def entry_strength(self, slope: Array, curvature: Array) -> Array:
        # Coefficient j enters if some t gains more in the surrogate than it costs.
        pull, own_curvature = slope / self._units, curvature / self._units**2
        strength = np.zeros(slope.size)
        knots = slice(0, None, 2) if self.sparse else slice(_KNOTS.searchsorted(0.1), None, 2)
        for t, height in zip(_KNOTS[knots], self._shape.table[knots], strict=True):
            cost = np.maximum(height - np.sign(pull) * self._shape.skew * t, 1e-300)
            np.maximum(
                strength,
                np.maximum(t * (np.abs(pull) - own_curvature * t / 2), 0) / cost,
                out=strength,
            )
        return np.where(self.allowed & (curvature > 0), strength, 0.0)

    def sweep(
        self, block: Array, slope: Array, values: Array, cols: Index, sweeps: int, tol: float
    ) -> bool:
        # These sweeps run in Python, so they stay few and leave the rest to Newton steps.
        for _ in range(min(sweeps, 2)):
            largest = 0.0
            for j in np.flatnonzero(block.diagonal() > 0):
                new = self._prox(values[j] + slope[j] / block[j, j], block[j, j], cols[j])
                change, values[j] = new - values[j], new
                slope -= change * block[j]
                largest = max(largest, change**2 * block[j, j])
            if largest <= tol**2:
                return True
        return False

    def _prox(self, target: float, curvature: float, col: int) -> float:
        unit = self._units[col]
        weight = self.strength * unit**2 / curvature
        t = unit * (target - self.anchor[col]) + weight * self._shape.skew
        return self.anchor[col] + np.sign(t) * self._shape.prox(abs(t), weight) / unit

    def _distance(self, values: Array, cols: Index) -> Array:
        return self._units[cols] * (values - self.anchor[cols])
