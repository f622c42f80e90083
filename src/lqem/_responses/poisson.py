"""Counts whose variance is their mean."""

from typing import Any

import numpy as np
from scipy.special import pdtr

from lqem._core.answer import Answer
from lqem._core.arrays import Array
from lqem._core.data import Data
from lqem._core.response import ALL, Response, Rows
from lqem._responses.counts import LEAST_STIFFNESS, Counting, Counts

_LARGEST = 200.0  # a logarithm of the mean that is hopeless, but whose square is still finite
_HARMLESS = 1.5  # times the variance
_SIGNIFICANT = 3.7  # standard errors, for one false alarm in 10,000


class Poisson(Counting):
    """y is a count of mean and variance μ = exp(b + xᵀθ).

    For rates, give `fit` the logarithm of each row's exposure as `offset`.
    """

    def _response(self, data: Data) -> Response:
        return PoissonCounts(data, "Poisson")


class PoissonCounts(Counts):
    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        eta, counts = np.minimum(signal + intercept, _LARGEST), self.counts[rows]
        mean = np.exp(eta)
        log = counts * eta - mean - self.log_factorials[rows]
        return Answer(log, counts - mean, mean + LEAST_STIFFNESS, (0.0,), mean)

    def misfit(self, predictor: Array, psi: Array, terms: int) -> str | None:
        """Dean and Lawless's score test, and the Pearson statistic for the size."""
        mean, weights = np.exp(predictor) + LEAST_STIFFNESS, self.weights
        squares = (self.counts - mean) ** 2
        excess = weights @ (squares - self.counts) / np.sqrt(2 * weights @ mean**2)
        ratio = weights @ (squares / mean) / max(weights.sum() - terms, 1)
        if excess < _SIGNIFICANT or ratio < _HARMLESS:
            return None
        return (
            f"The counts vary {ratio:.3g} times as much as Poisson allows, so false terms get in "
            "and the intervals are too narrow. Use NegativeBinomial."
        )

    def _up_to(self, counts: Array, eta: Array, psi: Array) -> Array:
        return pdtr(counts, np.exp(eta))
