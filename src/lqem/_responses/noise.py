"""The `noise_var` argument of a continuous response, and the scale of a response."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, abs2

_ROUNDING = 1e-15
_LEAST = 1e-10


@dataclass(frozen=True)
class Noise:
    """The variance of row k is exp(ψ₀) · `shape`_k, with ψ₀ between the two bounds."""

    shape: Array | float
    lower: float
    upper: float

    @property
    def is_learned(self) -> bool:
        return self.lower < self.upper

    def guess(self, variance: float) -> float:
        """ψ₀ for a first estimate of the variance."""
        return min(max(float(np.log(max(variance, 1e-300))), self.lower), self.upper)


def read_noise(noise_var: Any, n: int, scale: float, level: float) -> Noise:
    """From a number, one number per row, or None to learn it.

    A learned noise stays above a tiny share of the response's `scale`, and above the rounding
    error at its `level`, so that an exact fit has a finite likelihood.
    """
    if noise_var is None:
        return Noise(1.0, 2 * np.log(max(_LEAST * scale, _ROUNDING * level)), np.inf)
    if np.ndim(noise_var) == 0:
        fixed = np.log(checks.number("noise_var", noise_var, 0))
        return Noise(1.0, fixed, fixed)
    each = checks.one_or_each("noise_var", noise_var, n, "row")
    bad = ~(np.isfinite(each) & (each > 0))
    if bad.any():
        raise ValueError(f"noise_var must be positive and finite, unlike in {checks.where(bad)}.")
    typical = float(np.median(each))
    return Noise(each / typical, np.log(typical), np.log(typical))


def level_and_scale(y: Array, weights: Array, centred: bool) -> tuple[complex, float]:
    """The mean of y (zero unless `centred`) and the root mean square about it, never zero."""
    shares = weights / weights.sum()
    level = shares @ y if centred else 0.0
    scale = float(np.sqrt(shares @ abs2(y - level)))
    if scale <= 10 * _ROUNDING * abs(level):
        scale = abs(level) or 1.0
    return level, scale


def noise_variances(noise_var: Any, n: int) -> Array:
    """Of each of n new rows, under a fitted model."""
    return checks.one_or_each("noise_var", noise_var, n, "row")
