"""The ℓq penalty: strength · Σ w_j |θ_j|^q."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone

from lqem._core import checks
from lqem._core.arrays import Array, Index, Mask, as_real
from lqem._core.penalty import Penalty, Prior
from lqem._priors.lq_kernels import descend

CANDIDATE_POWERS = (0.5, 0.75, 1.0)


class Lq(Prior):
    """The penalty Σ w_j |θ_j|^q, on the modulus where θ is complex.

    Parameters
    ----------
    q : float in (0, 2], or None
        Below 1 it selects terms and hardly shrinks the large ones. 1 is the lasso and 2 is
        ridge. None chooses among 0.5, 0.75 and 1 together with the strength.
    weights : array of shape (p,), optional
        w_j ≥ 0. Zero leaves a term unpenalised, and infinity excludes it.
    positive : bool
        Whether all coefficients are kept at or above zero.
    """

    def __init__(self, q: float | None = 0.5, weights: Any = None, positive: bool = False) -> None:
        self.q = q
        self.weights = weights
        self.positive = positive

    def _candidates(self) -> list[Self]:
        if self.q is not None:
            return [self]
        return [clone(self).set_params(q=q) for q in CANDIDATE_POWERS]

    def _bind(self, units: Array, usable: Mask, is_complex: bool) -> Penalty:
        q = checks.number("q", self.q, 0, 2, closed="]")
        given = 1.0 if self.weights is None else self.weights
        weights = checks.one_or_each("Lq weights", given, units.size, "coefficient")
        if (weights < 0).any():
            raise ValueError(f"Lq weights is negative for {checks.where(weights < 0, 'column')}.")
        if checks.flag("positive", self.positive) and is_complex:
            raise ValueError("positive=True has no meaning for complex coefficients.")
        allowed = usable & np.isfinite(weights)
        return LqPenalty(q, np.where(allowed, weights, 1.0) * units**q, allowed, self.positive)


class LqPenalty(Penalty):
    """strength · Σ `weights`_j |θ_j|^q."""

    def __init__(self, q: float, weights: Array, allowed: Mask, positive: bool = False) -> None:
        self.q, self.weights, self.allowed, self.positive = q, weights, allowed, bool(positive)
        self.penalised = weights > 0
        self.anchor = np.zeros(weights.size)
        self.sparse, self.convex, self.selects = q <= 1, q >= 1, q < 1
        self.power = max(2 - q, 1.0)

    def value(self, values: Array, cols: Index) -> float:
        return self.strength * float(self.weights[cols] @ np.abs(values) ** self.q)

    def gradient(self, values: Array, cols: Index) -> Array:
        return self._stiffness(values, cols) * values

    def hessian(self, values: Array, cols: Index, *, convex: bool = False) -> Array:
        across = self._stiffness(values, cols)
        along = across * (max(self.q - 1, 0) if convex else self.q - 1)
        if not np.iscomplexobj(values):
            return np.diag(along)
        # Across its direction, the modulus of a complex number bends by K.
        direction = as_real(np.exp(1j * np.angle(values)))
        radial = np.kron(np.diag(along - across), np.ones((2, 2))) * np.outer(direction, direction)
        return radial + np.diag(np.repeat(across, 2))

    def em_terms(self, values: Array, cols: Index) -> tuple[Array, Array]:
        weights = self.strength * self.q * self.weights[cols]
        variance = np.full(cols.size, np.inf)
        np.divide(np.abs(values) ** (2 - self.q), weights, out=variance, where=weights > 0)
        return variance, np.zeros(cols.size)

    def entry_strength(self, slope: Array, curvature: Array) -> Array:
        q = self.q
        pull = np.maximum(slope, 0) if self.positive else np.abs(slope)
        live = self.allowed & (curvature > 0) & (pull > 0)
        jump = (2 * (1 - q)) ** (1 - q) / (2 - q) ** (2 - q) if q < 1 else 1.0
        with np.errstate(divide="ignore", invalid="ignore"):
            strength = jump * curvature * (pull / curvature) ** (2 - q) / self.weights
        return np.where(live, strength, 0.0)

    def sweep(
        self, block: Array, slope: Array, values: Array, cols: Index, sweeps: int, tol: float
    ) -> bool:
        weights = self.strength * self.weights[cols]
        return descend(block, slope, values, weights, self.q, self.positive, sweeps, tol)

    def _stiffness(self, values: Array, cols: Index) -> Array:
        """K = strength · w q |θ|^(q−2), taken as zero at θ = 0 unless q = 2."""
        if not self.strength:
            return np.zeros(cols.size)
        sizes = np.abs(values)
        powers = np.where(sizes > 1e-150, sizes, np.inf) ** (self.q - 2)
        return self.strength * self.q * self.weights[cols] * powers
