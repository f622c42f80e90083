"""The forward and backward passes of a hidden Markov chain."""

import math

import numpy as np

from lqem._core.arrays import Array, Mask
from lqem._core.jit import kernel

_FLOOR = 1e-200  # the chance of any level, which keeps a hopeless θ finite


@kernel
def forward_backward(
    shares: Array, is_first: Mask, first: Array, transition: Array
) -> tuple[float, Array]:
    """Turn each sample's likelihoods of the levels, in `shares`, into their posterior.

    Returns the log-likelihood, and the expected number of steps from each level to each.
    """
    n, count = shares.shape
    predicted, moves, total = np.zeros((n, count)), np.zeros((count, count)), 0.0
    for k in range(n):
        mass = 0.0
        for j in range(count):
            predicted[k, j] = _FLOOR + first[j] * is_first[k]
            for i in range(0 if is_first[k] else count):
                predicted[k, j] += shares[k - 1, i] * transition[i, j]
            shares[k, j] *= predicted[k, j]
            mass += shares[k, j]
        for j in range(count):
            shares[k, j] /= mass
        total += math.log(mass)
    for k in range(n - 2, -1, -1):
        if not is_first[k + 1]:
            mass = _FLOOR
            for i in range(count):
                filtered, shares[k, i] = shares[k, i], 0.0
                for j in range(count):
                    both = filtered * transition[i, j] * (shares[k + 1, j] / predicted[k + 1, j])
                    moves[i, j] += both
                    shares[k, i] += both
                mass += shares[k, i]
            for i in range(count):
                shares[k, i] /= mass
    return total, moves
