"""The two kinds of draw that the sampler's kernels make: from a grid, and from a normal."""

import math

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel


@kernel
def choose(logs: Array, rng: np.random.Generator) -> int:
    """A place, with chances in proportion to exp(`logs`), which are overwritten."""
    top, total = logs.max(), 0.0
    for g in range(logs.size):
        total += math.exp(logs[g] - top) if logs[g] >= top - 40.0 else 0.0
        logs[g] = total
    u, g = rng.random() * total, 0
    while g < logs.size - 1 and logs[g] <= u:
        g += 1
    return g


@kernel
def factorise(matrix: Array, right: Array, d: int) -> None:
    """The lower Cholesky factor L of the leading d rows, and L⁻¹ `right`, in place."""
    for a in range(d):
        for c in range(a + 1):
            total = matrix[a, c]
            for i in range(c):
                total -= matrix[a, i] * matrix[c, i]
            if c < a:
                matrix[a, c] = total / matrix[c, c]
                right[a] -= matrix[a, c] * right[c]
            else:
                matrix[a, a] = math.sqrt(max(total, 1e-14 * matrix[a, a]))
        right[a] /= matrix[a, a]


@kernel
def draw_normal(
    factor: Array, right: Array, d: int, noise: float, rng: np.random.Generator
) -> None:
    """Turn the results of `factorise` into a draw of the solution, in `right`."""
    for a in range(d - 1, -1, -1):
        total = right[a] + math.sqrt(noise) * rng.standard_normal()
        for c in range(a + 1, d):
            total -= factor[c, a] * right[c]
        right[a] = total / factor[a, a]
