"""A continuous response that is known to lie between two bounds, which are equal if it is exact."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Mask, abs2, as_real, nonzero
from lqem._core.data import Data
from lqem._core.records import Residuals
from lqem._core.response import Edges, Response
from lqem._responses.noise import level_and_scale, read_noise

_AS_GOOD_AS_OPEN = 1e3  # times the spread of the bounds


class Bracketed(Response):
    """For complex data, the real and imaginary parts have their own bounds.

    If `logarithmic`, the bounds are those of log y, and the likelihood is still that of y.
    """

    has_noise = True

    def __init__(
        self, data: Data, lower: Array, upper: Array, noise_var: Any, logarithmic: bool = False
    ) -> None:
        super().__init__(data)
        self.lower, self.upper = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
        self.parts = 2 if np.iscomplexobj(lower) else 1
        self.exact = lower is upper or np.array_equal(lower, upper)
        self.y, self.logarithmic = self.lower, logarithmic
        self.jacobian = -np.where(lower == upper, lower, 0) if logarithmic else 0.0
        if not self.exact:
            low, high, weights = *self._real_bounds, np.repeat(data.weights, self.parts)
            if not data.evaluating:
                _check_estimable(low[weights > 0], high[weights > 0], noise_var)
            self.y = _stand_in(low, high, weights, noise_var).view(lower.dtype)
        level, self.scale = self._level_and_scale(self.y - data.offset, data.fit_intercept)
        self.noise = read_noise(noise_var, self.y.size, self.scale, abs(level))
        self.psi_lower, self.psi_upper = np.array([self.noise.lower]), np.array([self.noise.upper])

    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        residual, precisions = self.y - rest, self.weights / self.noise.shape
        intercept = precisions @ residual / precisions.sum() if fit_intercept else 0.0
        variance = precisions @ abs2(residual - intercept) / self.weights.sum()
        return intercept, np.array([self.noise.guess(variance)])

    def width(self, psi: Array) -> Any:
        return np.sqrt(np.exp(psi[0]) * self.noise.shape)

    def learned(self, psi: Array, intercept: complex) -> dict[str, Any]:
        return {"noise_var": float(np.exp(psi[0]))} if self.noise.is_learned else {}

    def capacity(self, distinct: Callable[[Mask], int]) -> float:
        """A row that is open on one side is easily fitted, and counts for little."""
        used = self.weights > 0
        if self.exact:
            return distinct(used)
        lengths = self.upper.real - self.lower.real
        closed = distinct(used & np.isfinite(lengths))
        if self.noise.is_learned and (lengths == 0)[used].any():
            return closed  # fitting these exactly takes the noise to zero
        return closed + distinct(used & np.isinf(lengths)) / 2

    def edges(self) -> Edges | None:
        below, above = map(np.isinf, self._real_bounds)
        rows = nonzero(~(below & above))
        return Edges(rows, (1.0 * above - below)[rows]) if (below ^ above).any() else None

    def residuals(self, signal: Array, intercept: Any, psi: Array) -> Residuals:
        mean, (lower, upper) = signal + intercept, self._real_bounds
        residual, rows = lower - as_real(mean), nonzero(lower < upper)
        if rows.size:
            sd = np.broadcast_to(self.width(psi), mean.shape).repeat(self.parts)[rows]
            sd = sd / np.sqrt(self.parts)
            bounds = residual[rows] / sd, (upper - as_real(mean))[rows] / sd
            residual[rows] = sd * self._draw(
                np.random.default_rng(0).random(rows.size), *bounds, psi
            )
        scale = "fitted value" + ", on the log scale" * self.logarithmic
        return Residuals(mean, residual.view(mean.dtype), (lower < upper)[:: self.parts], scale)

    def failures(self, predictor: Array, psi: Array) -> list[str]:
        if self.exact or not self.noise.is_learned:
            return []
        mean, (lower, upper) = as_real(predictor), self._real_bounds
        if ((lower < mean) & (mean < upper))[np.repeat(self.weights > 0, self.parts)].all():
            return [
                "Perfect separation: the fit lies inside the interval of every row, so the noise "
                "variance shrinks to zero and the coefficients are not unique. Give noise_var."
            ]
        if np.exp(psi[0]) > 1e8 * self.scale**2:
            return [
                "The noise variance grew without bound: the bounds do not fix it. Give noise_var."
            ]
        return []

    @abstractmethod
    def _draw(self, shares: Array, lower: Array, upper: Array, psi: Array) -> Array:
        """Quantiles of the noise of unit scale, within bounds."""

    @cached_property
    def _real_bounds(self) -> tuple[Array, Array]:
        return as_real(self.lower), as_real(self.upper)

    def _level_and_scale(self, values: Array, centred: bool) -> tuple[complex, float]:
        return level_and_scale(values, self.weights, centred)


def _check_estimable(lower: Array, upper: Array, noise_var: Any) -> None:
    if np.isinf(lower).all() or np.isinf(upper).all():
        side = "below" if np.isinf(lower).all() else "above"
        raise ValueError(
            f"All rows are censored on the same side ({side} their limit), so nothing can be "
            "estimated. Check that the limits or thresholds are in the units of y."
        )
    bounds = np.concatenate([lower, upper])
    finite = bounds[np.isfinite(bounds)]
    if noise_var is None and (lower < upper).all() and finite.min() == finite.max():
        raise ValueError(
            f"With the one threshold {finite[0]:g}, the data fix only the ratio of θ to the "
            "noise, so the scale cannot be identified. Give noise_var, or use Probit."
        )


def _stand_in(lower: Array, upper: Array, weights: Array, noise_var: Any) -> Array:
    """One finite value for each interval: enough for a scale and a start."""
    nearer = np.where(np.abs(lower) <= np.abs(upper), lower, upper)
    known = np.isfinite(nearer)
    shares = weights * known
    centre = np.average(nearer[known], weights=shares[known]) if shares.any() else 0.0
    nearer = np.where(known, nearer, centre)
    spread = np.sqrt(shares @ (nearer - centre) ** 2 / (shares.sum() or 1.0))
    closed = upper - lower < (_AS_GOOD_AS_OPEN * spread or np.inf)
    if spread <= 1e-12 * abs(centre) and noise_var is not None:
        spread = np.sqrt(np.abs(np.mean(checks.reals("noise_var", noise_var))))
    outward = spread / 2 * known * np.where(nearer == lower, 1.0, -1.0)
    middle = np.where(closed, lower, 0) / 2 + np.where(closed, upper, 0) / 2
    return np.where(closed, middle, nearer + outward)
