"""The inner loops of the particle smoother."""

import math

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel
from lqem._smoothers.exponentials import exponentiate
from lqem._smoothers.simd import larger

# Evenly spaced quantiles of an exponential law: a draw from them spares a logarithm.
_ALLOWANCES = -np.log((np.arange(1 << 12) + 0.5) / (1 << 12))


@kernel
def resample(
    predicted: Array, target: complex, precision: float, offset: float, parents: Array
) -> tuple[float, float]:
    """Weigh particles by their predictions, and draw `parents` systematically.

    Returns the logarithm of the mean weight, and the effective number of particles.
    """
    m = predicted.size
    weights = np.empty(m)
    peak = -np.inf
    for i in range(m):
        miss = target - predicted[i]
        weights[i] = -0.5 * precision * (miss.real * miss.real + miss.imag * miss.imag)
        peak = larger(peak, weights[i])
    for i in range(m):
        weights[i] -= peak
    exponentiate(weights, m)
    total, squares = 0.0, 0.0
    for i in range(m):
        total += weights[i]
        squares += weights[i] * weights[i]
    # Each particle marks the place of its first child, and the marks are then filled forward.
    marks, reached, scale = np.zeros(m + 1, np.int32), 0.0, m / total
    for i in range(1, m):
        reached += weights[i - 1] * scale
        place = reached + 1.0 - offset
        marks[np.uintp(place if 0.0 <= place < m else m)] = i  # NaN must not make an index
    source = 0
    for i in range(m):
        source = max(source, marks[i])
        parents[i] = source
    return math.log(total / m) + peak, total * total / squares


@kernel
def trace_back(states: Array, means: Array, parents: Array, moves: int, seed: int) -> Array:
    """Draw paths through one record, last sample first; return each path's particle at each.

    A path starts out with its particle's own parent, and is offered `moves` other parents in
    Metropolis steps. That costs O(1) per path and sample, and undoes the merging of lineages.
    `means[k, i]` is where particle i of sample k is expected to go, and `parents[k]` are the
    draws from sample k. Both are in units that make the state's noise white.
    """
    n, m, d = states.shape
    paths = np.zeros((n, m), np.int32)
    bits = np.uint64(seed) | np.uint64(1)
    paths[n - 1] = parents[n - 1]
    offers, allowances, costs = np.empty(m, np.uint32), np.zeros(m), np.empty(m)
    for k in range(n - 2, -1, -1):
        for move in range(moves + 1):
            for j in range(m):
                if move:
                    bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                    offers[j] = parents[k, (bits >> np.uint64(36)) * np.uint64(m) >> np.uint64(28)]
                    allowances[j] = _ALLOWANCES[bits >> np.uint64(24) & np.uint64(4095)]
                else:
                    offers[j], costs[j] = parents[k, np.uintp(paths[k + 1, j])], np.inf
            for j in range(m):
                child, cost = np.uintp(paths[k + 1, j]), 0.0
                for a in range(d):
                    cost += 0.5 * (states[k + 1, child, a] - means[k, offers[j], a]) ** 2
                # Arithmetic takes the place of a branch, which could not be predicted.
                taken = not cost > costs[j] + allowances[j]
                paths[k, j] += taken * (np.int32(offers[j]) - paths[k, j])
                costs[j] = cost if taken else costs[j]
    return paths
