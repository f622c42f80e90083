"""The best law of noisy columns for a given θ, where y is exact and normal and no cell is missing.

Let w be a measured row, whose errors have covariance Λ. The residual e = y − b − θᵀw has variance
v = σ² + θᵀΛθ, and w + Λθ·e/v is independent of it, with a law that θ does not restrict. So that
law is the sample's, and −2/n times the log-likelihood is, up to a constant,

    r/v − log v + log d,   with r the mean of e²,  d = g² + τ θᵀΛS⁻¹Λθ  and  g = σ² + θᵀΛβ.

S is the covariance of w, and β and τ are the slopes and the residual variance of y on w.
"""

from functools import cached_property

import numpy as np

from lqem._columns.law import DenseLaw
from lqem._core import linalg
from lqem._core.arrays import Array

_LOG_2PI = np.log(2 * np.pi)


class Profile:
    """From the law that the sample gives to the measured rows, with y as a last column.

    The intercept belongs to rows that are measured from `centre`.
    """

    def __init__(self, sample: DenseLaw, error: Array, centre: Array) -> None:
        self.sample, self.error, self.S = sample, error, sample.covariance[:-1, :-1]
        self.mean_row = np.append(sample.mean[:-1] - centre, 1.0)
        factor, with_y = linalg.damped_cholesky(self.S), sample.covariance[-1]
        self.beta = linalg.solve(factor, with_y[:-1])
        self.tau = max(with_y[-1] - with_y[:-1] @ self.beta, 0.0)
        self.seen_error = error @ linalg.solve(factor, error)


class Profiled:
    """At one point. Derivatives are in (θ, b, log σ²), and all is for each unit of weight."""

    def __init__(self, profile: Profile, coef: Array, intercept: complex, noise_var: float) -> None:
        self._profile, self._noise_var = profile, noise_var
        S, beta, sample = profile.S, profile.beta, profile.sample
        pull, seen = profile.error @ coef, profile.tau * profile.seen_error @ coef
        mean = sample.mean[-1] - profile.mean_row @ np.append(coef, intercept)  # of e
        with_rows = S @ (beta - coef)  # the covariance of e with w
        variance = profile.tau + with_rows @ (beta - coef)
        v, r, g = noise_var + coef @ pull, variance + mean**2, noise_var + pull @ beta
        d = g * g + coef @ seen
        dv, dg = (np.append(x, [0, noise_var]) for x in (2 * pull, profile.error @ beta))
        dr = -2 * np.append(np.append(with_rows, 0) + mean * profile.mean_row, 0)
        dd = 2 * (g * dg + np.append(seen, [0, 0]))
        self._values, self._slopes = (v, g, r, d), (dv, dg, dr, dd)
        self.slope = ((1 + r / v) / v * dv - dr / v - dd / d) / 2

        half = np.outer(pull / v, with_rows + (variance + v) / (2 * v) * pull)
        measured = S + half + half.T
        self.law = DenseLaw(sample.mean[:-1] + mean / v * pull, measured - profile.error)
        """Of the true rows."""
        self.log_likelihood = -(r / v - np.log(v) + np.log(d) + _LOG_2PI) / 2
        """Of y and w, less that of w under the sample's own law."""
        lean = linalg.solve(linalg.damped_cholesky(measured), pull)  # e is −lean · w on average
        left = variance + lean @ (2 * with_rows + S @ lean) + (mean * (1 - lean @ pull / v)) ** 2
        self.variance_of_y = v - lean @ pull
        self.of_y = -(left / self.variance_of_y + np.log(self.variance_of_y) + _LOG_2PI) / 2
        """The log-likelihood of y given w."""

    @property
    def is_proper(self) -> bool:
        """Nothing above keeps the true covariance positive, and with few rows it may not be."""
        return linalg.cholesky(self.law.covariance) is not None

    @cached_property
    def information(self) -> Array:
        profile, (v, g, r, d), (dv, dg, dr, dd) = self._profile, self._values, self._slopes
        row, by_v = np.append(profile.mean_row, 0), (1 + r / v) / v
        by_dv = ((1 + 2 * r / v) * dv - dr) / v**2
        partners = [by_dv, -dv / v**2, 2 * dg / d, -dd / d**2, 2 * row / v]
        twice = np.array([dv, dr, dg, dd, row]).T @ partners
        twice[:-2, :-2] += 2 * (
            profile.S / v - by_v * profile.error + profile.tau / d * profile.seen_error
        )
        twice[-1, -1] += self._noise_var * (2 * g / d - by_v)
        return np.asarray(twice / 2)
