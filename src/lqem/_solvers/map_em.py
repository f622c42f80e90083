"""MAP-EM: bound the penalty by a quadratic too, and solve (B + K)θ = a.

K is infinite at zero, so the system is solved for θ/d with d = (1/K)^½, in which a
coefficient at zero simply stays there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, cg

from lqem._core import linalg
from lqem._core.arrays import Array, Index, nonzero
from lqem._core.gram import LARGEST_BLOCK
from lqem._core.penalty import Penalty
from lqem._core.surrogate import Surrogate
from lqem._solvers.base import Solver

_NEGLIGIBLE = 1e-4  # the default neighbourhood of zero, in complete-data standard errors


@dataclass(frozen=True)
class MapEm(Solver):
    """`neighbourhood` holds, for each coefficient, the size below which it becomes zero."""

    neighbourhood: Array | None = None

    def step(self, surrogate: Surrogate, penalty: Penalty, tol: float) -> Array:
        coef, diagonal = surrogate.origin.copy(), surrogate.diagonal()
        cols = nonzero(penalty.allowed & (diagonal > 0))
        variance, skew = penalty.em_terms(coef[cols], cols)
        cols, variance, skew = cols[variance > 0], variance[variance > 0], skew[variance > 0]
        # Scaling by (B_jj + K_j)^(−½) gives a unit diagonal, whether K is zero or huge.
        share = 1 / (1 + diagonal[cols] * variance)
        scale = np.sqrt(np.where(share < 0.5, (1 - share) / diagonal[cols], 0.0))
        scale[share >= 0.5] = np.sqrt(variance[share >= 0.5] * share[share >= 0.5])
        offset = coef[cols] - penalty.anchor[cols]
        right = scale * (surrogate.slope(cols) + skew) - share * offset / scale
        if penalty.positive:
            coef[cols] = scale * _solve_positive(surrogate, cols, scale, share, right)
        else:
            coef[cols] += scale * _solve(surrogate, cols, scale, share, right)
        return self._snap(coef, cols, diagonal, penalty)

    def _snap(self, coef: Array, cols: Index, diagonal: Array, penalty: Penalty) -> Array:
        if not penalty.strength or (self.neighbourhood is None and not penalty.sparse):
            return coef
        default = _NEGLIGIBLE / np.sqrt(diagonal[cols])
        radius = default if self.neighbourhood is None else self.neighbourhood[cols]
        inside = cols[penalty.penalised[cols] & (np.abs(coef - penalty.anchor)[cols] < radius)]
        inside = np.setdiff1d(inside, penalty.whole(np.setdiff1d(cols, inside)))
        coef[inside] = penalty.anchor[inside]
        return coef


def _factor(surrogate: Surrogate, cols: Index, scale: Array, share: Array) -> Array:
    return linalg.damped_cholesky(surrogate.block(cols) * np.outer(scale, scale) + np.diag(share))


def _solve(surrogate: Surrogate, cols: Index, scale: Array, share: Array, right: Array) -> Array:
    if cols.size <= LARGEST_BLOCK:
        return linalg.solve(_factor(surrogate, cols, scale, share), right)

    def product(vector: Array) -> Array:
        step = np.zeros_like(surrogate.origin)
        step[cols] = scale * vector
        return scale * surrogate.product(step)[cols] + share * vector

    # Every conjugate-gradient iterate lowers the quadratic, so an early stop is safe.
    system = LinearOperator((cols.size, cols.size), product, dtype=right.dtype)
    return cg(system, right, rtol=1e-8, maxiter=200)[0]


def _solve_positive(
    surrogate: Surrogate, cols: Index, scale: Array, share: Array, right: Array
) -> Array:
    if not cols.size:
        return right
    factor = _factor(surrogate, cols, scale, share)
    target = solve_triangular(factor, right, lower=True)
    target += factor.T @ (surrogate.origin[cols] / scale)
    return nnls(factor.T, target, maxiter=30 * cols.size)[0]
