"""Loops over the rows of a table with gaps, each row with a small covariance of its own.

The gaps of row i are gaps[starts[i]:starts[i + 1]], and their covariance is the square
stored from blocks[offsets[i]] on.
"""

import math

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel


@kernel
def _extent(starts: Array, offsets: Array, i: int) -> tuple[np.uintp, np.uintp, np.uintp]:
    """Row i's first gap, its number of gaps and its block's place; unsigned, so loops vectorise."""
    return np.uintp(starts[i]), np.uintp(starts[i + 1] - starts[i]), np.uintp(offsets[i])


@kernel
def invert_blocks(
    precision: Array, own: Array, gaps: Array, starts: Array, offsets: Array, blocks: Array
) -> Array:
    """Fill `blocks` with the inverses of precision[gaps, gaps] + diag(`own`).

    Returns their log-determinants.
    """
    logs = np.zeros(starts.size - 1)
    pivot_row = np.empty(len(precision))
    for i in range(logs.size):
        first, m, at = starts[i], np.uintp(starts[i + 1] - starts[i]), np.uintp(offsets[i])
        for a in range(m):
            for b in range(m):
                blocks[at + a * m + b] = precision[
                    gaps[first + np.intp(a)], gaps[first + np.intp(b)]
                ]
            blocks[at + a * m + a] += own[first + np.intp(a)]
        for k in range(m):  # Gauss-Jordan in place, which needs no pivoting on a definite matrix
            pivot = blocks[at + k * m + k]
            logs[i] -= math.log(pivot)
            blocks[at + k * m + k] = 1.0
            for b in range(m):
                pivot_row[b] = blocks[at + k * m + b] / pivot
            for a in range(m):
                factor = blocks[at + a * m + k]
                blocks[at + a * m + k] = 0.0
                for b in range(m):
                    blocks[at + a * m + b] -= factor * pivot_row[b]
            for b in range(m):
                blocks[at + k * m + b] = pivot_row[b]
    return logs


@kernel
def multiply_blocks(
    gaps: Array, starts: Array, offsets: Array, blocks: Array, values: Array
) -> Array:
    """Each row's block times its stretch of `values`, which has one entry per gap."""
    products = np.zeros(gaps.size)
    for i in range(starts.size - 1):
        first, m, at = _extent(starts, offsets, i)
        for a in range(m):
            value = values[first + a]
            if value != 0.0:
                for b in range(m):
                    products[first + b] += blocks[at + a * m + b] * value
    return products


@kernel
def sum_blocks(
    gaps: Array, starts: Array, offsets: Array, blocks: Array, weights: Array, total: Array
) -> None:
    """Add each row's block, times its weight, to its place in `total`."""
    for i in range(starts.size - 1):
        first, m, at = _extent(starts, offsets, i)
        for a in range(m):
            for b in range(m):
                total[gaps[first + a], gaps[first + b]] += weights[i] * blocks[at + a * m + b]
