"""The M-steps of `solver="auto"`: the surrogate is minimised, on few columns at a time."""

import numpy as np

from lqem._core.arrays import Array, Index, nonzero
from lqem._core.gram import LARGEST_BLOCK
from lqem._core.penalty import Penalty
from lqem._core.surrogate import Surrogate
from lqem._solvers.base import Solver
from lqem._solvers.block import minimise_block

_ROUNDS = 20
_FIRST_ENTRANTS = 10


class WorkingSet(Solver):
    """Solve on the non-zero coefficients and on those that the prox most wants to add."""

    accelerated = True

    def step(self, surrogate: Surrogate, penalty: Penalty, tol: float) -> Array:
        coef, diagonal = surrogate.origin.copy(), surrogate.diagonal()
        coef[diagonal == 0] = penalty.anchor[diagonal == 0]
        for attempt in range(_ROUNDS):
            slope = surrogate.slope_at(coef)
            cols, before = penalty.whole(penalty.loose(coef)), coef.copy()
            cols = cols[diagonal[cols] > 0]
            entrants = _entrants(slope, diagonal, penalty, cols, tol)
            if attempt and not entrants.size:
                break
            # The keenest go first, so that of two correlated columns the better one enters.
            _minimise(surrogate, penalty, coef, slope, np.concatenate([cols, entrants]), tol)
            if cols.size + entrants.size == np.count_nonzero(penalty.allowed):
                break
            if np.array_equal(coef[entrants], before[entrants]) and attempt:
                break
        return coef


class OnSupport(Solver):
    """Solve on the few columns that the penalty allows, without a pass over the others."""

    accelerated = True

    def step(self, surrogate: Surrogate, penalty: Penalty, tol: float) -> Array:
        coef, cols = surrogate.origin.copy(), nonzero(penalty.allowed)
        values = coef[cols]
        if cols.size:
            minimise_block(surrogate.block(cols), surrogate.slope(cols), values, penalty, cols, tol)
        coef[cols] = values
        return coef


class NewtonOnly(Solver):
    """Leaves the coefficients to Newton steps, which keep a term that the prox would drop."""

    accelerated = keeps_support = True

    def step(self, surrogate: Surrogate, penalty: Penalty, tol: float) -> Array:
        return surrogate.origin


def _entrants(slope: Array, diagonal: Array, penalty: Penalty, inside: Index, tol: float) -> Index:
    """The columns that would leave the anchor, keenest first: at most as many as are in."""
    keenness = penalty.entry_strength(slope, diagonal)
    keenness[inside] = 0
    cols = nonzero(keenness > (penalty.strength * (1 + 1e-12) if penalty.sparse else 0))
    cols = cols[np.abs(slope[cols]) > tol * np.sqrt(diagonal[cols])]
    keenest = cols[np.argsort(-keenness[cols], kind="stable")[: max(_FIRST_ENTRANTS, inside.size)]]
    entrants = penalty.whole(keenest)
    return entrants[diagonal[entrants] > 0]


def _minimise(
    surrogate: Surrogate, penalty: Penalty, coef: Array, slope: Array, cols: Index, tol: float
) -> None:
    for place, part in enumerate(penalty.batches(cols, LARGEST_BLOCK)):
        if place:
            slope = surrogate.slope_at(coef)
        values = coef[part]
        minimise_block(surrogate.block(part), slope[part], values, penalty, part, tol)
        coef[part] = values
