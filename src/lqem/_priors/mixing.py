"""The penalty of a Gaussian mixture, from its mixing distribution by quadrature."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from lqem._core import checks
from lqem._core.arrays import Array

_STEP = 0.1
_REACH = 70.0  # in log λ; a kink at the location comes from the very smallest variances


class MixedNormal:
    """p(θ) = ∫ N(θ; μ + λu, τ²λ) p(λ) dλ, with u = skew · τ².

    The rule is the trapezoid in log λ (the logit, for a bounded λ). The integrand is smooth
    there and dies at both ends, so the error falls exponentially with the step.
    """

    def __init__(self, mixing: Any, scale: float, location: float, skew: float) -> None:
        self.location = checks.number("location", location)
        self.skew = checks.number("skew", skew)
        nodes, log_weights = _rule(mixing)
        variances = scale**2 * nodes
        self._precisions = 1 / variances
        self._log_weights = log_weights - (np.log(2 * np.pi * variances) + skew**2 * variances) / 2

    def penalty(self, theta: Array) -> Array:
        """−log p(θ)."""
        t, top, terms = self._terms(theta)
        return -top - np.log(terms.sum(-1)) - self.skew * t

    def derivative(self, theta: Array) -> Array:
        """(θ − μ) E[1/(τ²λ) | θ] − skew."""
        t, _, terms = self._terms(theta)
        return t * (terms @ self._precisions) / terms.sum(-1) - self.skew

    def _terms(self, theta: Array) -> tuple[Array, Array, Array]:
        t = np.asarray(theta, dtype=float) - self.location
        logs = self._log_weights - t[..., None] ** 2 * self._precisions / 2
        top = logs.max(-1)
        return t, top, np.exp(logs - top[..., None])


def _rule(mixing: Any) -> tuple[Array, Array]:
    """Nodes λ and the logarithms of their weights."""
    if not all(hasattr(mixing, name) for name in ("logpdf", "ppf", "support")):
        raise ValueError(
            "mixing must be a frozen continuous SciPy distribution, such as "
            f"scipy.stats.expon(scale=2), got {mixing!r}."
        )
    low, high = map(float, mixing.support())
    if not low >= 0:
        raise ValueError(f"mixing is the law of a variance, but its support starts at {low:g}.")
    bounded = np.isfinite(high)
    quartiles = mixing.ppf([0.25, 0.5, 0.75]) - low
    first, middle, third = logit(quartiles / (high - low)) if bounded else np.log(quartiles)
    step = min(_STEP, (third - first) / 8)
    x = middle + np.arange(-_REACH / _STEP, _REACH / _STEP) * step
    offsets = (high - low) * expit(x) if bounded else np.exp(x)
    with np.errstate(all="ignore"):
        widths = step * offsets * (expit(-x) if bounded else 1.0)
        log_weights = mixing.logpdf(low + offsets) + np.log(widths)
    keep = np.isfinite(log_weights) & (log_weights > -1e5)
    return low + offsets[keep], log_weights[keep]
