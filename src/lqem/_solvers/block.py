"""Minimise a small quadratic plus a penalty: sweeps find the zeros, Newton steps the digits.

Where the terms in use outnumber the rows, the quadratic has a flat valley, along which sweeps
only creep. An active-set method then takes over.
"""

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, as_real, nonzero, real_matrix
from lqem._core.penalty import Penalty

_SWEEPS = 12
_ROUNDS = 100
_HALVINGS = 8
_FINER = 1e-4  # than the tolerance, since a slight slope can lead far along a valley
_PIVOTS = 10  # for each column of the block


def minimise_block(
    block: Array, slope: Array, values: Array, penalty: Penalty, cols: Index, tol: float
) -> bool:
    """Move `values` to a fixed point of the prox, in place; false if it was not reached."""
    if not (penalty.strength or penalty.positive):
        values += linalg.solve(linalg.damped_cholesky(block), slope)
        return True
    for _ in range(_ROUNDS):
        settled = penalty.sweep(block, slope, values, cols, _SWEEPS, tol)
        if _in_a_valley(block, values, penalty, cols):
            _pivot(block, slope, values, penalty, cols, tol)
        elif not settled:
            _newton(block, slope, values, penalty, cols)
        if settled:
            return True
    return False


def _in_a_valley(block: Array, values: Array, penalty: Penalty, cols: Index) -> bool:
    """Never so for groups or complex terms, whose norms bend the penalty and keep sweeps moving."""
    if penalty.labels is not None:
        return False
    if not ((penalty.strength and penalty.sparse) or penalty.positive) or np.iscomplexobj(values):
        return False
    moving = nonzero(values != penalty.anchor[cols])
    return linalg.cholesky(block[moving[:, None], moving]) is None


def _pivot(
    block: Array, slope: Array, values: Array, penalty: Penalty, cols: Index, tol: float
) -> None:
    """Newton steps until they shed no term; then the keenest term enters, and so on."""
    slopes, curvatures = np.zeros((2, penalty.allowed.size))
    for _ in range(_PIVOTS * values.size):
        if _newton(block, slope, values, penalty, cols):
            continue
        slopes[cols] = slope
        curvatures[cols] = block.diagonal() * (values == penalty.anchor[cols])
        keenness = penalty.entry_strength(slopes, curvatures)[cols]
        j = int(keenness.argmax())
        if keenness[j] <= penalty.strength * (1 + 1e-6) or abs(slope[j]) < _FINER * tol * np.sqrt(
            block[j, j]
        ):
            break
        one, old = slice(j, j + 1), values[j]
        penalty.sweep(block[one, one].copy(), slope[one].copy(), values[one], cols[one], 1, 0.0)
        slope -= (values[j] - old) * block[j]


def _newton(block: Array, slope: Array, values: Array, penalty: Penalty, cols: Index) -> bool:
    """One step among the coefficients off the anchor, if it descends; true if it shed any."""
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
        shed = penalty.crossed(old, new, where)
        new = np.where(shed, penalty.anchor[where], new)
        step = new - old
        change = np.vdot(step, inner @ step / 2 - slope[moving]).real
        if change + penalty.value(new, where) - before <= 1e-15 * abs(before):
            values[moving] = new
            slope -= (step.conj() @ block[moving]).conj()
            return bool(shed.any())
    return False


def _lengths(old: Array, direction: Array, penalty: Penalty, cols: Index) -> list[float]:
    """The full step, then a step just past the first kink, then ever shorter ones."""
    crossing = penalty.crossed(old, old + direction, cols)
    if not crossing.any():
        return [0.5**i for i in range(_HALVINGS)]
    first = float(penalty.lengths_to_kink(old[crossing], direction[crossing], cols[crossing]).min())
    first *= 1 + 1e-9
    return [length for length in (1.0, 0.3) if length > first] + [first, first / 2, first / 8]
