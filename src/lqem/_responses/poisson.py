"""Counts whose variance is their mean."""

from typing import Any

import numpy as np
from scipy.special import pdtr

from lqem._core.answer import Answer
from lqem._core.arrays import Array
from lqem._core.data import Data
from lqem._core.response import ALL, Response, Rows
from lqem._responses.counts import LEAST_STIFFNESS, Counting, Counts

_LARGEST = 100.0  # a logarithm of the mean that is hopeless, but whose fourth power is still finite
_HARMLESS = 1.5  # times the variance
_SIGNIFICANT = 3.7  # standard errors, for one false alarm in 10,000


class Poisson(Counting):
    """y is a count of mean and variance μ = exp(b + xᵀθ).

    For rates, give `fit` the logarithm of each row's exposure as `offset`.
    """

    def _response(self, data: Data) -> Response:
        return PoissonCounts(data, "Poisson")


class PoissonCounts(Counts):
    """ψ ends with a negative binomial's dispersion, held at zero. Its slope tests the model."""

    psi_lower = psi_upper = np.zeros(2)

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        eta, counts = np.minimum(signal + intercept, _LARGEST), self.counts[rows]
        mean = np.exp(eta)
        log = counts * eta - mean - self.log_factorials[rows]
        slope = counts - mean
        return Answer(log, slope, mean + LEAST_STIFFNESS, (0.0, (slope**2 - counts) / 2), mean)

    def misfit(self, psi_slope: Array) -> str | None:
        """Dean and Lawless's score test, which so holds whatever else is hidden."""
        counts, weights = self.counts, self.weights
        excess = psi_slope[1] / np.sqrt(weights @ (counts * (counts - 1)) / 2 + 1)
        ratio = 1 + 2 * psi_slope[1] / (weights @ counts)
        if excess < _SIGNIFICANT or ratio < _HARMLESS:
            return None
        return (
            f"The counts vary {ratio:.3g} times as much as Poisson allows, so false terms get in "
            "and the intervals are too narrow. Use NegativeBinomial."
        )

    def _up_to(self, counts: Array, eta: Array, psi: Array) -> Array:
        return pdtr(counts, np.exp(eta))
