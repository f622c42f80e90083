"""What responses that count share: a mean of exp(linear predictor)."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaincinv, gammaln, logsumexp

from lqem._core import checks
from lqem._core.arrays import Array, Mask, even_shares
from lqem._core.data import Accepts, Data
from lqem._core.parts import Model
from lqem._core.records import Residuals
from lqem._core.response import Edges, Response
from lqem._responses.base import Seeing
from lqem._responses.classes import quantile_residuals

_WIDEST_OFFSET = 40.0  # a ratio of 1e17 between exposures
_EXACT_COUNTS = 1e15  # beyond this a count is its mean
LEAST_STIFFNESS = 1e-10  # so that a row whose mean underflows still has a curvature


class Counting(Seeing, Model):
    _accepts = Accepts(sparse=True)

    def _mean(self, predictor: Array, variance: Any, observed: bool) -> Array:
        return np.exp(predictor + variance / 2)

    def _simulate(self, predictors: Array, noises: Array, rng: np.random.Generator) -> Array:
        dispersion = getattr(self, "dispersion", 0.0)
        factors = (
            gammaincinv(1 / dispersion, even_shares(rng, noises.size)) * dispersion
            if dispersion
            else 1
        )
        means = np.exp(np.minimum(predictors, 300)) * factors
        return np.where(means < _EXACT_COUNTS, rng.poisson(np.minimum(means, _EXACT_COUNTS)), means)


class Counts(Response):
    """The curvature grows without bound, so no quadratic lies above the log-likelihood."""

    bounds = False

    def __init__(self, data: Data, name: str) -> None:
        super().__init__(data)
        self.counts = np.round(data.y)
        faults = {"negative": data.y < 0, "fractional": np.abs(data.y - self.counts) > 1e-6}
        for fault, rows in faults.items():
            if rows.any():
                raise ValueError(
                    f"{name} needs counts, but y is {fault} in {checks.where(rows)}: "
                    f"{data.y[rows][0]:g}. For a rate, give the counts, and the logarithm of the "
                    "exposure as offset."
                )
        if not (data.evaluating or data.weights @ self.counts):
            raise ValueError("Every count is zero, so the mean has no finite logarithm.")
        if np.ptp(data.offset) > _WIDEST_OFFSET:
            raise ValueError(
                f"offset spans {np.ptp(data.offset):.3g}, but it is added to the logarithm of the "
                "mean count. Give the logarithm of the exposure."
            )
        self.y, self.log_factorials = np.log(self.counts + 0.5), gammaln(self.counts + 1)

    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        events = max(self.weights @ self.counts, 1e-3 * self.weights.max())
        return fit_intercept * (np.log(events) - logsumexp(rest, b=self.weights)), self.psi_lower

    def residuals(self, signal: Array, intercept: Any, psi: Array) -> Residuals:
        eta, counts = signal + intercept, self.counts
        below = np.where(counts > 0, self._up_to(np.maximum(counts - 1, 0), eta, psi), 0)
        return quantile_residuals(eta, below, self._up_to(counts, eta, psi))

    def capacity(self, distinct: Callable[[Mask], int]) -> float:
        """A zero is open below, and so is easily fitted."""
        used = self.weights > 0
        seen = distinct(used & (self.counts > 0))
        return seen + min(distinct(used & (self.counts == 0)) / 2, seen)

    def edges(self) -> Edges:
        return Edges(np.arange(self.y.size), -1.0 * (self.counts == 0))

    @abstractmethod
    def _up_to(self, counts: Array, eta: Array, psi: Array) -> Array:
        """The chance of at most these counts."""
