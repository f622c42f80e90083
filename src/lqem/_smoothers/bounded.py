"""A banded normal signal whose samples are exact, dropped, or known only to lie within bounds.

With no bounds the posterior is normal. Otherwise expectation propagation replaces each pair of
bounds by the noisy reading that gives its sample the same mean and variance.
"""

from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array, nonzero
from lqem._core.truncated import truncated_normal
from lqem._smoothers.banded import BandedNormal, Filter

_MOST_SWEEPS, _SETTLED = 300, 1e-9
_DAMPING = 0.85


@dataclass(frozen=True)
class Filled:
    mean: Array
    law: BandedNormal | None
    """None if every sample is exact."""
    log_volume: float
    """The log-likelihood, less the log density of the signal at `mean`."""


class BoundedSmoother:
    """For real samples. The readings are kept from call to call, as they change little."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._exact = lower == upper
        self._values = np.where(self._exact, lower, 0.0)
        self._rows = nonzero(~self._exact & (np.isfinite(lower) | np.isfinite(upper)))
        self._bounds = np.array([lower[self._rows], upper[self._rows]])
        self._readings = np.zeros((2, self._rows.size))

    def smooth(self, whitener: Filter, variance: float, centre: Array) -> Filled:
        """For samples that are `centre` plus a signal, which `whitener` leaves with this variance.

        The result is of that signal.
        """
        known = (self._values - centre) * self._exact
        if self._exact.all():
            return Filled(known, None, 0.0)
        band, rows = whitener.squared / variance, self._rows
        pull = -whitener.apply(whitener.apply(known), transposed=True) / variance
        bounds = self._bounds - centre[rows]
        # A reading is held as its precision, and its slope at the bound that is nearer to zero.
        anchor = np.where(np.abs(self._bounds[0]) < np.abs(self._bounds[1]), *bounds)
        (precision, slope), damping, last = self._readings.copy(), _DAMPING, np.inf
        for _ in range(_MOST_SWEEPS):
            diagonal, pulls = np.zeros(known.size), pull.copy()
            diagonal[rows], pulls[rows] = precision, pull[rows] + slope + precision * anchor
            law = BandedNormal(band, diagonal, self._exact)
            mean = known + law.solve(pulls)
            spread, own = law.covariance[rows, 0], slope - precision * (mean[rows] - anchor)
            rest = 1 / np.maximum(1 / spread - precision, 1e-10 / spread)
            middle, sd = mean[rows] - own * rest, np.sqrt(rest)
            inside = truncated_normal(*(bounds - middle) / sd)
            narrowed = rest * np.clip(inside.m2 - inside.m1**2, 1e-8, 1)
            target = middle + sd * inside.m1
            miss = np.abs(np.r_[(target - mean[rows]) / sd, (narrowed - spread) / rest]).max(
                initial=0
            )
            if miss < _SETTLED:
                break
            damping, last = max(damping / 2, 0.1) if miss > 2 * last else damping, miss
            precision += damping * (1 / narrowed - 1 / rest - precision)
            slope += damping * ((target - anchor) / narrowed - (middle - anchor) / rest - slope)
        if miss < 1e-3:
            self._readings = np.array([precision, slope])
        heights = inside.log_mass + (own**2 * rest - np.log(spread / rest)) / 2
        volume = np.count_nonzero(~self._exact) * np.log(2 * np.pi) - law.log_determinant
        return Filled(mean, law, float(volume / 2 + heights.sum()))
