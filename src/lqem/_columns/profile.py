"""The best law of noisy columns for a given θ, where y is exact and normal and no cell is missing.

Let w be a measured row, whose errors have covariance Λ. The residual e = y − b − θᵀw has variance
v = σ² + θᵀΛθ, and w + Λθ·e/v is independent of it, with a law that θ does not restrict. So that
law is the sample's, and −2/n times the log-likelihood is, up to a constant,

    r/v − log v + log(g² + τ θᵀΛS⁻¹Λθ),   with r the mean of e², and g = σ² + θᵀΛβ.

S is the covariance of w, and β and τ are the slopes and the residual variance of y on w.
"""

import numpy as np

from lqem._columns.law import DenseLaw
from lqem._core import linalg
from lqem._core.arrays import Array


class Profile:
    """From the law that the sample gives to the measured rows, with y as a last column.

    The intercept belongs to rows that are measured from `centre`.
    """

    def __init__(self, sample: DenseLaw, error: Array, centre: Array) -> None:
        self._sample, self._error, self._S = sample, error, sample.covariance[:-1, :-1]
        self._mean_row = np.append(sample.mean[:-1] - centre, 1.0)
        factor, with_y = linalg.damped_cholesky(self._S), sample.covariance[-1]
        self._beta = linalg.solve(factor, with_y[:-1])
        self._tau = max(with_y[-1] - with_y[:-1] @ self._beta, 0.0)
        self._seen_error = error @ linalg.solve(factor, error)

    def law(self, coef: Array, intercept: complex, noise_var: float) -> DenseLaw:
        """Of the true rows."""
        mean, with_rows, variance = self._residual(coef, intercept)
        v = noise_var + coef @ self._error @ coef
        lean = self._error @ coef / v
        half = np.outer(lean, with_rows + (variance + v) / 2 * lean)
        return DenseLaw(self._sample.mean[:-1] + mean * lean, self._S - self._error + half + half.T)

    def information(self, coef: Array, intercept: complex, noise_var: float) -> Array:
        """Of (θ, b, log σ²), for each unit of weight."""
        mean, with_rows, variance = self._residual(coef, intercept)
        pull, seen = self._error @ coef, self._tau * self._seen_error @ coef
        v, r, g = noise_var + coef @ pull, variance + mean**2, noise_var + pull @ self._beta
        d = g * g + coef @ seen
        dv, dg = (np.append(each, [0, noise_var]) for each in (2 * pull, self._error @ self._beta))
        dr = -2 * np.append(np.append(with_rows, 0) + mean * self._mean_row, 0)
        dd, row = 2 * (g * dg + np.append(seen, [0, 0])), np.append(self._mean_row, 0)
        left = np.array([dv, dr, dv, dg, dd, row])
        right = [
            (1 + 2 * r / v) * dv / v**2,
            -dv / v**2,
            -dr / v**2,
            2 * dg / d,
            -dd / d**2,
            2 * row / v,
        ]
        twice, by_v = left.T @ right, (1 + r / v) / v
        twice[:-2, :-2] += 2 * (self._S / v - by_v * self._error + self._tau / d * self._seen_error)
        twice[-1, -1] += noise_var * (2 * g / d - by_v)
        return np.asarray(twice / 2)

    def _residual(self, coef: Array, intercept: complex) -> tuple[float, Array, float]:
        """The mean of e, its covariance with the measured rows, and its variance."""
        with_rows = self._S @ (self._beta - coef)
        mean = self._sample.mean[-1] - self._mean_row @ np.append(coef, intercept)
        return mean, with_rows, self._tau + with_rows @ (self._beta - coef)
