"""The inner loops of the particle smoother."""

import math

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel


@kernel
def resample(
    predicted: Array, target: complex, precision: float, offset: float, parents: Array
) -> tuple[float, float]:
    """Weigh particles by their predictions, and draw `parents` systematically.

    Returns the logarithm of the mean weight, and the effective number of particles.
    """
    m = predicted.size
    weights = np.empty(m)
    least = np.inf
    for i in range(m):
        miss = target - predicted[i]
        weights[i] = 0.5 * precision * (miss.real * miss.real + miss.imag * miss.imag)
        least = min(least, weights[i])
    total, squares = 0.0, 0.0
    for i in range(m):
        weights[i] = math.exp(least - weights[i])
        total += weights[i]
        squares += weights[i] * weights[i]
    source, reached = 0, weights[0]
    for i in range(m):
        while reached < (i + offset) * total / m and source < m - 1:
            source += 1
            reached += weights[source]
        parents[i] = source
    return math.log(total / m) - least, total * total / squares


@kernel
def trace_back(
    states: Array, means: Array, parents: Array, whitener: Array, moves: int, seed: int
) -> Array:
    """Draw paths through one record, last sample first; return each path's particle at each.

    A path starts out with its particle's own parent, and is offered `moves` other parents in
    Metropolis steps. That costs O(1) per path and sample, and undoes the merging of lineages.
    `means[k, i]` is where particle i of sample k is expected to go, and `parents[k]` are the
    draws from sample k.
    """
    n, m, d = states.shape
    paths = np.empty((n, m), np.int32)
    bits = np.uint64(seed) | np.uint64(1)
    paths[n - 1] = parents[n - 1]
    for k in range(n - 2, -1, -1):
        for j in range(m):
            child = paths[k + 1, j]
            parent = offer = parents[k, child]
            cost, allowance = np.inf, 0.0
            for _ in range(moves + 1):
                offered = 0.0
                for a in range(d):
                    white = 0.0
                    for b in range(d):
                        white += whitener[a, b] * (states[k + 1, child, b] - means[k, offer, b])
                    offered += 0.5 * white * white
                if offered <= cost or allowance < math.exp(cost - offered):
                    parent, cost = offer, offered
                bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                offer = parents[k, (bits >> np.uint64(32)) * np.uint64(m) >> np.uint64(32)]
                bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
                allowance = (bits >> np.uint64(11)) * 2.0**-53
            paths[k, j] = parent
    return paths
