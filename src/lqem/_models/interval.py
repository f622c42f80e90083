"""The response is known only to lie in an interval. `Censored` and `Quantized` come here too."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, as_real, nonzero
from lqem._core.likelihood import Likelihood, Point
from lqem._core.model import Accepts, Data, Model
from lqem._core.records import Hidden
from lqem._models.rows import Curvature, Posterior, RowLikelihood, RowStep
from lqem._models.truncated import truncated_normal

_AS_GOOD_AS_OPEN = 1e3  # times the spread of the bounds


class Interval(Model):
    """y is (n, 2): the bounds between which b + xᵀθ + η lies, for normal η.

    The bounds are equal where the response is exact, and infinite where it is open.

    Parameters
    ----------
    noise_var : float, array of shape (n,), or None to learn it
    """

    _accepts = Accepts(sparse=True, bounds=True)

    def __init__(self, noise_var: Any = None) -> None:
        self.noise_var = noise_var

    def _bind(self, data: Data) -> Likelihood:
        lower, upper = data.y.T
        if (lower > upper).any():
            row = int(np.argmax(lower > upper))
            raise ValueError(
                f"The lower bound is above the upper bound in {checks.where(lower > upper)}: "
                f"{lower[row]:g} > {upper[row]:g}. Each row of y must be (lower, upper)."
            )
        empty = (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            raise ValueError(f"Both bounds are the same infinity in {checks.where(empty)}.")
        return IntervalLikelihood(data, lower, upper, self.noise_var)

    def _describe(self, data: Data) -> str:
        inexact = np.count_nonzero(data.y[:, 0] < data.y[:, 1])
        return f"the response, between bounds in {inexact} of {len(data.y)} rows"


class IntervalLikelihood(RowLikelihood):
    """For complex data the bounds are those of the real and imaginary parts, interleaved."""

    def __init__(self, data: Data, lower: Array, upper: Array, noise_var: Any) -> None:
        self.lower, self.upper = np.ascontiguousarray(lower), np.ascontiguousarray(upper)
        self._inexact = nonzero(lower < upper)
        weights = np.repeat(data.weights, lower.size // data.weights.size)
        if not data.evaluating:
            _check_estimable(lower[weights > 0], upper[weights > 0], noise_var)
        stand_in = _stand_in(lower, upper, weights, noise_var)
        super().__init__(data, noise_var, stand_in.view(data.X.dtype))

    def posterior(self, signal: Array, point: Point) -> RowStep:
        mean, rows = as_real(signal + point.intercept), self._inexact
        sd = self._each_part(np.sqrt(point.noise_var * self.noise.shape / self.parts))
        weights = self._each_part(self.weights)
        m1 = (self.lower - mean) / sd
        inside = truncated_normal(m1[rows], (self.upper[rows] - mean[rows]) / sd[rows])
        m1[rows] = inside.m1
        logs = -(m1 * m1 + np.log(2 * np.pi)) / 2 - np.log(sd)
        logs[rows] = inside.log_mass
        spread = np.zeros(mean.size)
        spread[rows] = np.clip(inside.m2 - inside.m1**2, 0, 1)
        response = (mean + sd * m1).view(self.dtype)
        variance = (spread * sd * sd).reshape(-1, self.parts).sum(axis=1)

        def curvature() -> Curvature:
            by_both, by_noise = m1.copy(), m1 * m1 / 2
            by_both[rows] -= (inside.m3 - inside.m1 * inside.m2) / 2
            by_noise[rows] = inside.m2 / 2 - (inside.m4 - inside.m2**2) / 4
            by_mean = weights * (1 - spread) / (sd * sd)
            return Curvature(
                by_mean, (weights * by_both / sd)[None], np.array([[weights @ by_noise]])
            )

        return RowStep(
            Posterior(weights @ logs, response, variance),
            hidden=lambda: Hidden("response", response, np.sqrt(variance)),
            curvature=curvature if self.parts == 1 else None,
        )

    def capacity(self) -> float:
        """A row that is open on one side is easily fitted, and counts for little."""
        used, lower, upper = self.weights > 0, self.lower[:: self.parts], self.upper[:: self.parts]
        closed = self.distinct(used & np.isfinite(upper - lower))
        if self.noise.is_learned and (lower == upper)[used].any():
            return closed - self.fit_intercept  # fitting these exactly takes the noise to zero
        return closed + self.distinct(used & np.isinf(upper - lower)) / 2 - self.fit_intercept

    def residuals(self, point: Point) -> tuple[Array, Array, Array]:
        from scipy.stats import truncnorm

        mean, rows = as_real(self.design.dot(point.coef) + point.intercept), self._inexact
        sd = self._each_part(np.sqrt(point.noise_var * self.noise.shape / self.parts))[rows]
        residual = self.lower - mean
        residual[rows] = sd * truncnorm.ppf(
            np.random.default_rng(0).random(rows.size),
            residual[rows] / sd,
            (self.upper - mean)[rows] / sd,
        )
        return (
            mean.view(self.dtype),
            residual.view(self.dtype),
            (self.lower < self.upper)[:: self.parts],
        )

    def doubts(self, point: Point) -> list[str]:
        mean = as_real(self.design.dot(point.coef) + point.intercept)
        used = self._each_part(self.weights) > 0
        all_inside = ((self.lower < mean) & (mean < self.upper))[used].all()
        if all_inside and self.noise.is_learned:
            return [
                "Perfect separation: the fit lies inside the interval of every row, so the noise "
                "variance shrinks to zero and the coefficients are not unique. Give noise_var."
            ]
        if point.noise_var > 1e8 * self.response_scale**2 and self.noise.is_learned:
            return [
                "The noise variance grew without bound: the bounds do not fix it. Give noise_var."
            ]
        return []

    def open_sides(self) -> Array:
        below, above = self.lower == -np.inf, self.upper == np.inf
        return np.where(below & above, np.nan, 1.0 * above - below)

    def _each_part(self, values: Any) -> Array:
        if np.ndim(values) == 0:
            return np.full(self.lower.size, values)
        return values if self.parts == 1 else np.repeat(values, 2)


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
            "noise, so the scale cannot be identified. Give noise_var (1 is the probit model)."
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
