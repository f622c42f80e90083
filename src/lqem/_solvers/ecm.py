"""ECM: one cyclic sweep over the coefficients, each set to its exact prox."""

from lqem._core.arrays import Array, nonzero
from lqem._core.penalty import Penalty
from lqem._core.surrogate import Surrogate
from lqem._solvers.base import Solver

_STRIP = 256  # columns swept on one Gram block; the iterates do not depend on it


class Ecm(Solver):
    def step(self, surrogate: Surrogate, penalty: Penalty, tol: float) -> Array:
        coef = surrogate.origin.copy()
        usable = nonzero(penalty.allowed & (surrogate.diagonal() > 0))
        slope, stale = surrogate.slope(), False
        for cols in penalty.batches(usable, _STRIP):
            if stale:
                slope = surrogate.slope_at(coef)
            values = coef[cols]
            penalty.sweep(surrogate.block(cols), slope[cols], values, cols, 1, 0.0)
            stale = bool((values != coef[cols]).any())
            coef[cols] = values
        return coef
