"""Coordinate descent on a working set whose Gram matrix keeps the terms in use at its front."""

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel
from lqem._priors.lq_kernels import shrink, sweep, threshold

_DEPTH = 5  # sweeps between Anderson extrapolations


@kernel
def solve(
    gram: Array,
    target: Array,
    order: Array,
    coef: Array,
    front: int,
    limits: Array,
    weight: float,
    q: float,
    tol: float,
    sweeps: int,
) -> tuple[int, bool]:
    """Minimise ½θᵀGθ − targetᵀθ + weight · Σ|θ|^q from `coef`, in place.

    A term that wants to enter is swapped to the front in all the arrays, so that sweeps run
    over contiguous memory. `limits` are the prox's thresholds at a weight of 1. Returns the
    new front, and whether `tol` was met within `sweeps`.
    """
    size = target.size
    scale = threshold(weight, q) / threshold(1.0, q)
    slope, weights, scaled = np.empty(size), np.empty(size), np.empty(size)
    for j in range(front, size):
        if coef[j] != 0.0:
            _swap(gram, target, order, coef, limits, j, front)
            front += 1
    known, settled = 0, False
    while True:
        for j in range(known, size):
            total = 0.0
            for i in range(front):
                total += gram[j, i] * coef[i]
            slope[j] = target[j] - total
        entered = False
        for _ in range(size):
            # The keenest goes first, so that of two correlated columns the better one enters.
            best, most = -1, scale * (1.0 + 1e-12)
            for j in range(front if known else 0, size):
                if coef[j] == 0.0 and abs(slope[j]) > most * limits[j] * gram[j, j]:
                    best, most = j, abs(slope[j]) / (limits[j] * gram[j, j])
            if best < 0:
                break
            if best >= front:
                _swap(gram, target, order, slope, limits, best, front)
                best, front, entered = front, front + 1, True
            z = slope[best] / gram[best, best]
            coef[best] = np.sign(z) * shrink(abs(z), weight / gram[best, best], q, 0.0)
            for i in range(size):
                slope[i] -= gram[best, i] * coef[best]
        if known and not entered:
            return front, settled
        for j in range(front):
            weights[j], scaled[j] = weight, scale * limits[j]
        settled = _descend(gram, target, slope, coef, front, weights, scaled, q, tol, sweeps)
        if not front:
            return front, settled
        known = front


@kernel
def _swap(
    gram: Array, target: Array, order: Array, more: Array, limits: Array, a: int, b: int
) -> None:
    for i in range(target.size):
        gram[a, i], gram[b, i] = gram[b, i], gram[a, i]
    for i in range(target.size):
        gram[i, a], gram[i, b] = gram[i, b], gram[i, a]
    target[a], target[b] = target[b], target[a]
    order[a], order[b] = order[b], order[a]
    more[a], more[b] = more[b], more[a]
    limits[a], limits[b] = limits[b], limits[a]


@kernel
def _descend(
    gram: Array,
    target: Array,
    slope: Array,
    coef: Array,
    k: int,
    weights: Array,
    limits: Array,
    q: float,
    tol: float,
    sweeps: int,
) -> bool:
    coefs, slopes = np.empty((_DEPTH + 1, k)), np.empty((_DEPTH + 1, k))
    for done in range(sweeps):
        if sweep(gram, slope, coef, k, weights, limits, q, False) <= tol * tol:
            return True
        row = done % (_DEPTH + 1)
        for j in range(k):
            coefs[row, j], slopes[row, j] = coef[j], slope[j]
        if row == _DEPTH:
            _extrapolate(coefs, slopes, slope, coef, weights[0], q)
    return False


@kernel
def _extrapolate(
    coefs: Array, slopes: Array, slope: Array, coef: Array, weight: float, q: float
) -> None:
    """Move to the mix of the last iterates whose step is least, if the objective falls there."""
    k = coefs.shape[1]
    for j in range(k):
        if coef[j] == 0.0:
            for a in range(1, _DEPTH):
                if coefs[a, j] != 0.0:
                    return  # the support is still changing
    system = np.empty((_DEPTH, _DEPTH + 1))
    for a in range(_DEPTH):
        system[a, _DEPTH] = 1.0
        for b in range(_DEPTH):
            total = 0.0
            for j in range(k):
                total += (coefs[a + 1, j] - coefs[a, j]) * (slopes[b, j] - slopes[b + 1, j])
            system[a, b] = total * (1.0 + 1e-10 * (a == b))
    for a in range(_DEPTH):
        for b in range(_DEPTH):
            if b != a:
                factor = system[b, a] / system[a, a]
                for c in range(_DEPTH + 1):
                    system[b, c] -= factor * system[a, c]
    whole = 0.0
    for a in range(_DEPTH):
        system[a, _DEPTH] /= system[a, a]
        whole += system[a, _DEPTH]
    change = 0.0
    for j in range(k):
        step, turn = 0.0, 0.0
        for a in range(_DEPTH):
            step += system[a, _DEPTH] / whole * (coefs[a + 1, j] - coef[j])
            turn += system[a, _DEPTH] / whole * (slopes[a + 1, j] - slope[j])
        coefs[0, j], slopes[0, j] = step, turn
        change -= step * (slope[j] + 0.5 * turn)
        if step != 0.0:
            change += weight * _rise(coef[j], step, q)
    if change < 0.0:
        for j in range(k):
            coef[j] += coefs[0, j]
            slope[j] += slopes[0, j]


@kernel
def _rise(value: float, step: float, q: float) -> float:
    """|value + step|^q − |value|^q, without cancellation when the step is tiny."""
    ratio, height = step / value, abs(value) if q == 1.0 else abs(value) ** q
    if abs(ratio) < 1e-4:
        return height * q * ratio * (1.0 + 0.5 * (q - 1.0) * ratio)
    return abs(value + step) ** q - height
