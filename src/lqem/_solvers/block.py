"""Minimise a small quadratic plus a penalty: sweeps find the zeros, Newton steps the digits."""

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, as_real, nonzero, real_matrix
from lqem._core.penalty import Penalty

_SWEEPS = 12
_ROUNDS = 100
_HALVINGS = 8


def minimise_block(
    block: Array, slope: Array, values: Array, penalty: Penalty, cols: Index, tol: float
) -> bool:
    """Move `values` to a fixed point of the prox, in place; false if it was not reached."""
    if not (penalty.strength or penalty.positive):
        values += linalg.solve(linalg.damped_cholesky(block), slope)
        return True
    for _ in range(_ROUNDS):
        if penalty.sweep(block, slope, values, cols, _SWEEPS, tol):
            return True
        _newton(block, slope, values, penalty, cols)
    return False


def _newton(block: Array, slope: Array, values: Array, penalty: Penalty, cols: Index) -> None:
    """One step among the coefficients off the anchor, kept only if it descends."""
    moving = nonzero((values != penalty.anchor[cols]) & (block.diagonal().real > 0))
    old, where, inner = values[moving], cols[moving], block[moving[:, None], moving]
    factor = linalg.cholesky(real_matrix(inner) + penalty.hessian(old, where))
    if factor is None:
        convex = penalty.hessian(old, where, convex=True)
        factor = linalg.damped_cholesky(real_matrix(inner) + convex)
    pull = as_real(slope[moving] - penalty.gradient(old, where))
    direction = linalg.solve(factor, pull).view(values.dtype)
    before = penalty.value(old, where)
    for length in _lengths(old, direction, penalty, where):
        new = old + length * direction
        new = np.where(penalty.crossed(old, new, where), penalty.anchor[where], new)
        step = new - old
        change = np.vdot(step, inner @ step / 2 - slope[moving]).real
        if change + penalty.value(new, where) - before <= 1e-15 * abs(before):
            values[moving] = new
            slope -= (step.conj() @ block[moving]).conj()
            return


def _lengths(old: Array, direction: Array, penalty: Penalty, cols: Index) -> list[float]:
    """The full step, then a step just past the first kink, then ever shorter ones."""
    crossing = penalty.crossed(old, old + direction, cols)
    if not crossing.any():
        return [0.5**i for i in range(_HALVINGS)]
    offset = (old - penalty.anchor[cols])[crossing]
    first = float((-1 / (direction[crossing] / offset).real).min()) * (1 + 1e-9)
    return [length for length in (1.0, 0.3) if length > first] + [first, first / 2, first / 8]
