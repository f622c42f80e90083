"""Heavy-tailed noise: each row has a hidden factor on its precision, of gamma law."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, digamma, zeta

from lqem._core import checks
from lqem._core.arrays import Array, weighted_median
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.model import Accepts, Data, Model
from lqem._core.records import Hidden
from lqem._models.gaussian import GaussianLikelihood
from lqem._models.rows import Curvature, Extras, Posterior, RowLikelihood, RowStep

_DF_RANGE = (1.0, 200.0)  # below 1 the likelihood grows spikes, which let false terms in
_FIRST_DF = 3.0
_MAD_TO_SD = 1.4826


class StudentT(Model):
    """y = b + xᵀθ + η, where η follows Student's t. Outliers in y lose their weight.

    Parameters
    ----------
    df : float > 0, or None to learn it between 1 and 200
    noise_var : float, array of shape (n,), or None to learn it
        The squared scale of η, which is less than its variance.
    """

    _accepts = Accepts(sparse=True)

    def __init__(self, df: float | None = None, noise_var: Any = None) -> None:
        self.df = df
        self.noise_var = noise_var

    def _bind(self, data: Data) -> Likelihood:
        df = None if self.df is None else checks.number("df", self.df, 0, closed="]")
        if df == np.inf:
            return GaussianLikelihood(data, self.noise_var)
        return StudentLikelihood(data, df, self.noise_var)

    def _describe(self, data: Data) -> str:
        return "which rows are outliers"


class StudentLikelihood(RowLikelihood):
    """ψ is (log σ², log df)."""

    multimodal = True

    def __init__(self, data: Data, df: float | None, noise_var: Any) -> None:
        super().__init__(data, noise_var)
        self._learns_df = df is None
        lower, upper = np.log(_DF_RANGE if df is None else (df, df))
        self.psi_lower = np.append(self.psi_lower, lower)
        self.psi_upper = np.append(self.psi_upper, upper)

    def posterior(self, signal: Array, point: Point) -> RowStep:
        df, variance = float(np.exp(point.psi[1])), point.noise_var * self.noise.shape
        weights, count = self.weights, self.n_observations
        residual = self.y - point.intercept - signal
        square = residual**2 / variance
        spread, stretch = df + square, np.log1p(square / df)
        weight = (df + 1) / spread
        logs = _log_density(df, square) - np.log(variance) / 2
        digammas = digamma((df + 1) / 2) - digamma(df / 2)
        by_df = df / 2 * (count * (digammas + 1) - weights @ (stretch + weight))

        def curvature() -> Curvature:
            share, lever = weights * weight / spread, weights * df * (1 - square) / spread**2
            trigammas = (zeta(2, df / 2) - zeta(2, (df + 1) / 2)) / 2
            twice = df * (count * df * trigammas - weights @ (square / spread) - lever.sum()) / 2
            mixed = lever @ square / 2
            by_psi = np.array([[df * share @ square / 2, mixed], [mixed, twice - by_df]])
            by_both = np.array([df * share, lever]) * (residual / variance)
            return Curvature(share * (df - square) / variance, by_both, by_psi)

        information = count * max(df * (df * zeta(2, df / 2) / 4 - 0.5), 0.5)
        return RowStep(
            Posterior(weights @ logs, self.y, weight=weight),
            hidden=lambda: Hidden("weight", weight, weight * np.sqrt(2 / (df + 1))),
            curvature=curvature,
            extras=Extras(np.array([by_df]), np.array([information]), lambda: point.psi[1:]),
        )

    def e_step(self, point: Point) -> Expectation:
        """df is updated last and on the likelihood itself, because its own EM step crawls."""
        expectation = super().e_step(point)

        def update(coef: Array, intercept: complex) -> Array:
            psi = np.clip(expectation.psi_update(coef, intercept), self.psi_lower, self.psi_upper)
            square = (self.y - intercept - self.design.dot(coef)) ** 2 / (
                np.exp(psi[0]) * self.noise.shape
            )

            def slope(df: float) -> float:
                terms = np.log1p(square / df) + (1 - square) / (df + square)
                return (
                    digamma((df + 1) / 2)
                    - digamma(df / 2)
                    - self.weights @ terms / self.n_observations
                )

            low, high = _DF_RANGE
            best = (
                low if slope(low) <= 0 else high if slope(high) >= 0 else brentq(slope, low, high)
            )
            gain = self.weights @ (
                _log_density(best, square) - _log_density(np.exp(psi[1]), square)
            )
            return np.array([psi[0], np.log(best)]) if gain > -1e-12 * self.n_observations else psi

        return replace(expectation, psi_update=update) if self._learns_df else expectation

    def point_at(self, coef: Array) -> Point:
        intercept, scale = self._robust_spread(self.y - self.design.dot(coef))
        log_df = np.clip(np.log(_FIRST_DF), self.psi_lower[1], self.psi_upper[1])
        return Point(coef, intercept, np.array([self.noise.guess(scale**2), log_df]))

    def starts(self) -> list[Point]:
        """Least squares with y clipped; and again without the rows far out in X."""
        clipped = np.clip(self.y - self.level, -3 * self.response_scale, 3 * self.response_scale)
        starts, weights = [], self.precisions
        for _ in range(2):
            rest = clipped - np.average(clipped, weights=weights) * self.fit_intercept
            coef = self.regress(self.weighted_gram(weights), weights * rest)
            starts.append(self.point_at(coef))
            signal = self.design.dot(coef)
            signal -= weighted_median(signal, self.weights)
            weights = weights * (
                np.abs(signal) <= 3 * weighted_median(np.abs(signal), self.weights)
            )
        return starts

    def capacity(self) -> float:
        return super().capacity() / 2  # an exact fit of a share of the rows is already a spike

    def learned(self, point: Point) -> dict[str, Any]:
        df = {"df": float(np.exp(point.psi[1]))} if self._learns_df else {}
        return super().learned(point) | df

    def doubts(self, point: Point) -> list[str]:
        residual = np.abs(self.y - point.intercept - self.design.dot(point.coef))[self.weights > 0]
        exact = residual < 1e-6 * self.response_scale
        if (
            self.noise.is_learned
            and point.noise_var < 1e-12 * self.response_scale**2
            and exact.mean() < 0.75
        ):
            return [
                f"The scale of the noise collapsed onto {exact.sum()} rows that fit exactly, such "
                "as ties in y, and the others count as outliers. Give a larger df, or noise_var."
            ]
        return []

    def _level_and_scale(self) -> tuple[complex, float]:
        level, scale = self._robust_spread(self.y)
        return level, scale or abs(level) or 1.0

    def _robust_spread(self, values: Array) -> tuple[float, float]:
        """The median, and the median distance from it among the values that differ."""
        level = weighted_median(values, self.weights) if self.fit_intercept else 0.0
        distance = np.abs(values - level)
        median = weighted_median(distance, self.weights)
        differing = self.weights * (distance > 0)
        if not median and differing.any():
            median = weighted_median(distance, differing)
        return level, _MAD_TO_SD * median


def _log_density(df: float, square: Array) -> Array:
    """Of the standard t distribution, at points whose squares are given."""
    return -betaln(df / 2, 0.5) - (np.log(df) + (df + 1) * np.log1p(square / df)) / 2
