"""Counts that vary more than Poisson's: each row has a hidden factor on its mean, of gamma law."""

from typing import Any

import numpy as np
from scipy.special import betainc, betaln, digamma, expit, gammaln, log_expit

from lqem._core import checks
from lqem._core.answer import Answer
from lqem._core.arrays import Array
from lqem._core.data import Data
from lqem._core.response import ALL, Response, Rows
from lqem._responses.counts import LEAST_STIFFNESS, Counting, Counts
from lqem._responses.poisson import PoissonCounts

_LEAST_EXCESS = 1e-7  # of any count's variance over Poisson's, as a share of it
_MOST_DISPERSION = 1e4
_STIRLING = 50.0  # from this shape on, differences of gamma functions would lose digits


class NegativeBinomial(Counting):
    """y is a count of mean μ = exp(b + xᵀθ) and variance μ + dispersion · μ².

    Parameters
    ----------
    dispersion : float ≥ 0, or None to learn it
    """

    def __init__(self, dispersion: float | None = None) -> None:
        self.dispersion = dispersion

    def _response(self, data: Data) -> Response:
        if self.dispersion is None:
            return _NegativeBinomial(data, (_LEAST_EXCESS / max(data.y.max(), 1), _MOST_DISPERSION))
        given = checks.number("dispersion", self.dispersion, 0, closed="[")
        if not given:
            return PoissonCounts(data, "NegativeBinomial")
        return _NegativeBinomial(data, (given, given))


class _NegativeBinomial(Counts):
    """ψ is (0, log dispersion), and the gamma law has the shape 1/dispersion."""

    def __init__(self, data: Data, dispersions: tuple[float, float]) -> None:
        super().__init__(data, "NegativeBinomial")
        self.psi_lower, self.psi_upper = (np.log([1, each]) for each in dispersions)

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        eta, counts, shape = signal + intercept, self.counts[rows], float(np.exp(-psi[1]))
        ways, by_shape = _log_ways(counts, shape)
        odds = eta + psi[1]
        share, rest = expit(odds), expit(-odds)
        stretch = -log_expit(-odds)
        slope, curvature = counts * rest - shape * share, (counts + shape) * share * rest
        return Answer(
            ways + counts * log_expit(odds) - shape * stretch,
            slope,
            curvature + LEAST_STIFFNESS,
            (0.0, slope - shape * (by_shape - stretch)),
            curvature,
        )

    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        intercept = super().guess(rest, fit_intercept)[0]
        mean = np.exp(np.minimum(rest + intercept, 100))
        excess = self.weights @ ((self.counts - mean) ** 2 - mean) / (self.weights @ mean**2)
        return intercept, np.log([1, np.clip(excess, 0.01, 10)])

    def learned(self, psi: Array, intercept: complex) -> dict[str, Any]:
        is_learned = self.psi_lower[1] < self.psi_upper[1]
        return {"dispersion": float(np.exp(psi[1]))} if is_learned else {}

    def _up_to(self, counts: Array, eta: Array, psi: Array) -> Array:
        return betainc(np.exp(-psi[1]), counts + 1, expit(-eta - psi[1]))


def _log_ways(y: Array, r: float) -> tuple[Array, Array]:
    """log Γ(y + r)/(Γ(r) y!), and its derivative in r."""
    if r < _STIRLING:
        return -betaln(r, y + 1) - np.log(y + r), digamma(y + r) - digamma(r)
    end, ratio = y + r, np.log1p(y / r)
    series = ((1 / 12, 1), (-1 / 360, 3), (1 / 1260, 5))
    rest = sum(c * (end**-k - r**-k) for c, k in series)
    by_r = sum(-k * c * (end ** -(k + 1) - r ** -(k + 1)) for c, k in series)
    rising = (end - 0.5) * ratio - y + rest + y * np.log(r)
    return rising - gammaln(y + 1), ratio + y / (2 * r * end) + by_r
