"""The ℓq penalty: strength · Σ w_j |θ_j|^q."""

from typing import Any, Self

import numpy as np
from sklearn.base import clone

from lqem._core import checks, linalg
from lqem._core.arrays import Array, Index, Mask, as_real, nonzero
from lqem._core.frames import as_labels
from lqem._core.penalty import Correlations, Penalty, Prior
from lqem._priors.grouped import GroupPenalty
from lqem._priors.lq_kernels import descend, entry_weight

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
    groups : labels of shape (p,), optional
        Terms with the same label enter or leave together, under the penalty w ‖θ_g‖^q. With
        `standardize`, the norm is the size of the group's part of the fit, and w is the mean
        of its weights. A term whose label is None or NaN, or is left out of a dict, stands alone.
    """

    _by_column = {"weights": None, "groups": np.nan}  # noqa: RUF012
    groups: Any = None  # for pickles of a release without it

    def __init__(
        self, q: float | None = 0.5, weights: Any = None, positive: bool = False, groups: Any = None
    ) -> None:
        self.q = q
        self.weights = weights
        self.positive = positive
        self.groups = groups

    def _candidates(self) -> list[Self]:
        if self.q is not None:
            return [self]
        return [clone(self).set_params(q=q) for q in CANDIDATE_POWERS]

    def _bind(
        self, units: Array, usable: Mask, is_complex: bool, correlations: Correlations | None = None
    ) -> Penalty:
        q = checks.number("q", self.q, 0, 2, closed="]")
        given = 1.0 if self.weights is None else self.weights
        weights = checks.one_or_each("Lq weights", given, units.size, "coefficient")
        if (weights < 0).any():
            raise ValueError(f"Lq weights is negative for {checks.where(weights < 0, 'column')}.")
        if checks.flag("positive", self.positive) and is_complex:
            raise ValueError("positive=True has no meaning for complex coefficients.")
        allowed = usable & np.isfinite(weights)
        weights = np.where(allowed, weights, 1.0)
        if self.groups is not None:
            labels = as_labels(self.groups, "Lq groups", units.size, "column").codes
            labels = np.where(allowed & (weights > 0), labels, -1)
            if np.bincount(labels[labels >= 0]).max(initial=0) > 1:
                return self._by_groups(q, labels, weights, units, allowed, correlations)
        return LqPenalty(q, weights * units**q, allowed, self.positive)

    def _by_groups(
        self,
        q: float,
        labels: Index,
        weights: Array,
        units: Array,
        allowed: Mask,
        correlations: Correlations | None,
    ) -> Penalty:
        """`labels` is −1 for a term that stands alone."""
        if correlations is not None and not self.positive:
            for label in np.unique(labels[labels >= 0]):
                # A full set of indicators has one too many, which becomes the reference level.
                cols = nonzero(labels == label)
                spare = np.delete(cols, linalg.independent(correlations(cols)))
                labels[spare], allowed[spare] = -1, False
        alone = labels.max() + 1 + np.arange(labels.size)
        labels = np.unique(np.where(labels < 0, alone, labels), return_inverse=True)[1]

        def metric(cols: Index) -> Array:
            # A bound on the signs fixes the basis anyway, and the prox needs it to be orthogonal.
            plain = self.positive or cols.size == 1
            inner = np.eye(cols.size) if plain or correlations is None else correlations(cols)
            return inner * np.outer(units[cols], units[cols])

        means = np.bincount(labels, weights) / np.bincount(labels)
        return GroupPenalty(q, labels, means, allowed, self.positive, metric)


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
        pull = np.maximum(slope, 0) if self.positive else np.abs(slope)
        live = self.allowed & (curvature > 0) & (pull > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            strength = entry_weight(pull, curvature, self.q) / self.weights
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
