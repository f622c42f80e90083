"""What adding, dropping or swapping one term would do, read off the surrogate.

The other terms are refitted in each prediction, so a column gets credit only for what the
support does not already explain.
"""

from dataclasses import dataclass

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2
from lqem._core.likelihood import Likelihood
from lqem._core.surrogate import Surrogate

MOST_CELLS = 1 << 23
"""No moves are predicted once B[:, support] would be larger than this."""

_NOVEL = 1e-8  # a column must have this share of its square outside the span of the support


@dataclass(frozen=True)
class Moves:
    """Predicted changes of the log-likelihood around a fit on `support`."""

    support: Index
    loss: Array
    """(k,): from dropping each term."""
    slope: Array
    """(p,): of each outside column, with the support held at its optimum."""
    curvature: Array
    """(p,): of the same; infinite for a column that cannot be added."""
    _inverse: Array
    _projection: Array
    _values: Array
    _diagonal: Array

    @property
    def gain(self) -> Array:
        """(p,): from adding each column."""
        return abs2(self.slope) / (2 * self.curvature)

    def swaps(self, allowed: Array, positive: bool) -> tuple[Array, Index]:
        """For each term, the net gain from its best replacement, and that replacement."""
        spread = self._inverse.diagonal().real
        slope = self.slope + self._projection.conj() * (self._values / spread)[:, None]
        rest = np.where(np.isfinite(self.curvature), self.curvature, 0.0)
        curvature = rest + abs2(self._projection) / spread[:, None]
        open_ = allowed & (curvature > _NOVEL * self._diagonal) & (self._diagonal > 0)
        open_[:, self.support] = False
        if positive:
            open_ &= slope > 0
        gains = np.divide(abs2(slope), 2 * curvature, out=np.zeros(slope.shape), where=open_)
        best = gains.argmax(axis=1)
        found = gains[np.arange(best.size), best]
        return np.where(found > 0, found - self.loss, -np.inf), best

    def after(self, coef: Array, drop: int | None, add: int | None) -> Array:
        """The coefficients predicted once the term at place `drop` leaves and `add` enters."""
        values, slope = self._values.copy(), 0.0
        new = coef.copy()
        if add is not None:
            slope, follow = self.slope[add], self._projection[:, add].copy()
            curvature = self.curvature[add] if np.isfinite(self.curvature[add]) else 0.0
        if drop is not None:
            lever = self._inverse[:, drop] / self._inverse[drop, drop].real
            if add is not None:
                share = follow[drop] / self._inverse[drop, drop].real
                slope = slope + np.conj(share) * values[drop]
                curvature += (np.conj(share) * follow[drop]).real
                follow -= lever * follow[drop]
            values -= lever * values[drop]
        if add is not None:
            new[add] = slope / curvature
            values -= follow * new[add]
        new[self.support] = values
        if drop is not None:
            new[self.support[drop]] = 0
        return new


def predict_moves(surrogate: Surrogate, support: Index, allowed: Array, positive: bool) -> Moves:
    """The moves from a point that is stationary on `support`."""
    columns, diagonal = surrogate.columns(support), surrogate.diagonal()
    factor = linalg.damped_cholesky(columns[support])
    inverse = linalg.solve(factor, np.eye(support.size, dtype=columns.dtype))
    projection = inverse @ columns.conj().T
    curvature = diagonal - np.einsum("jk,kj->j", columns, projection).real
    slope, values = surrogate.slope(), surrogate.origin[support]
    open_ = allowed & (curvature > _NOVEL * diagonal) & (diagonal > 0)
    open_[support] = False
    if positive:
        open_ &= slope > 0
    loss = abs2(values) / (2 * inverse.diagonal().real)
    curvature = np.where(open_, curvature, np.inf)
    return Moves(support, loss, slope, curvature, inverse, projection, values, diagonal)


def share_seen(likelihood: Likelihood) -> float:
    """How little of B the observed data may support: by this a prediction can be off."""
    return 0.35 if likelihood.hides else 1.0
