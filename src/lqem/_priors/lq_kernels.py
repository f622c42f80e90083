"""The exact scalar ℓq prox, and coordinate descent on a Gram block.

The prox minimises ½(x − z)² + λ|x|^q. For q < 1 it is zero up to a threshold, and then
jumps to the larger root of x + λq·x^(q−1) = |z|.
"""

import math

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel


def entry_weight(pull: Array, curvature: Array, q: float) -> Array:
    """The λ below which ½ curvature · x² − pull · x + λ|x|^q has its minimum away from zero."""
    jump = (2 * (1 - q)) ** (1 - q) / (2 - q) ** (2 - q) if q < 1 else 1.0
    return jump * curvature * (pull / curvature) ** (2 - q)


@kernel
def threshold(weight: float, q: float) -> float:
    """The largest |z| whose prox is zero."""
    if q >= 1.0:
        return weight if q == 1.0 else 0.0
    return (2.0 * weight * (1.0 - q)) ** (1.0 / (2.0 - q)) * (2.0 - q) / (2.0 * (1.0 - q))


@kernel
def shrink(size: float, weight: float, q: float, guess: float) -> float:
    """The prox of a `size` above the threshold. A `guess` near it saves steps."""
    if weight == 0.0 or q == 1.0:
        return size - weight
    if q == 2.0:
        return size / (1.0 + 2.0 * weight)
    if q > 1.0:
        # In log x the equation is convex and increasing, so Newton descends to the root.
        x = min(size, (size / (weight * q)) ** (1.0 / (q - 1.0)))
        for _ in range(200):
            if x == 0.0:
                break
            pull = weight * q * x ** (q - 1.0)
            step = (x + pull - size) / (x + (q - 1.0) * pull)
            x *= math.exp(-step)
            if step < 1e-9:
                break
        return x
    # Beyond the point of the jump the equation is convex with a slope of at least 1 − q/2.
    x = guess if size * 2.0 * (1.0 - q) / (2.0 - q) <= guess <= size else size
    for _ in range(100):
        pull = weight * q * (1.0 / math.sqrt(x) if q == 0.5 else x ** (q - 1.0))
        step = (x + pull - size) / (1.0 - (1.0 - q) * pull / x)
        x -= step
        if abs(step) < 1e-8 * x:
            break
    return x


@kernel
def sweep(
    block: Array,
    slope: Array,
    values: Array,
    size: int,
    weights: Array,
    limits: Array,
    q: float,
    positive: bool,
) -> float:
    """Set each of the first `size` values to its prox, in place; `limits` are the thresholds.

    Returns the largest squared change, times its curvature.
    """
    largest = 0.0
    for j in range(size):
        curvature, old = block[j, j].real, values[j]
        new = old * 0.0
        if curvature > 0.0:
            target = old + slope[j] / curvature
            length = abs(target)
            if length > limits[j] and not (positive and target.real < 0.0):
                new = target * (shrink(length, weights[j] / curvature, q, abs(old)) / length)
        if new != old:
            change = new - old
            for i in range(size):
                slope[i] -= block[j, i].conjugate() * change
            values[j] = new
            largest = max(largest, abs(change) * abs(change) * curvature)
    return largest


@kernel
def descend(
    block: Array,
    slope: Array,
    values: Array,
    weights: Array,
    q: float,
    positive: bool,
    sweeps: int,
    tol: float,
) -> bool:
    """Up to `sweeps` cyclic sweeps, in place; true once a sweep has moved less than `tol`."""
    limits = np.empty(values.size)
    for j in range(values.size):
        curvature = block[j, j].real
        limits[j] = threshold(weights[j] / curvature, q) if curvature > 0.0 else 0.0
    for _ in range(sweeps):
        if sweep(block, slope, values, values.size, weights, limits, q, positive) <= tol * tol:
            return True
    return False


@kernel
def descend_by_groups(
    block: Array,
    slope: Array,
    values: Array,
    starts: Array,
    weights: Array,
    q: float,
    positive: bool,
    sweeps: int,
    tol: float,
) -> bool:
    """As `descend`, for a penalty on the length of each stretch between `starts`.

    Each step is the prox under a multiple of the identity that lies above the group's block.
    """
    curvatures, target = np.zeros(weights.size), values.copy()
    for g in range(weights.size):
        for j in range(starts[g], starts[g + 1]):
            row = 0.0  # Gershgorin's bound
            for i in range(starts[g], starts[g + 1]):
                row += abs(block[j, i])
            curvatures[g] = max(curvatures[g], row)
    for _ in range(sweeps):
        largest = 0.0
        for g in range(weights.size):
            curvature, square, factor = curvatures[g], 0.0, 0.0
            if curvature > 0.0:
                for j in range(starts[g], starts[g + 1]):
                    target[j] = values[j] + slope[j] / curvature
                    if positive and target[j].real < 0.0:
                        target[j] = 0.0
                    square += abs(target[j]) ** 2
                length, weight = math.sqrt(square), weights[g] / curvature
                if length > threshold(weight, q):
                    factor = shrink(length, weight, q, length) / length
            for j in range(starts[g], starts[g + 1]):
                change = factor * target[j] - values[j]
                if change != 0.0:
                    for i in range(values.size):
                        slope[i] -= block[j, i].conjugate() * change
                    values[j] = factor * target[j]
                    largest = max(largest, abs(change) ** 2 * curvature)
        if largest <= tol * tol:
            return True
    return False
