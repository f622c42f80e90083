"""Passes over a large matrix in memory, in pieces that stay in the cache."""

from collections.abc import Iterator

import numpy as np

from lqem._core.arrays import Array, abs2

SLAB = 1 << 19
"""Cells in a temporary: small enough to stay in cache and never to count as a copy of X."""

CONSTANT = 1e-14
"""A column is constant when its spread is below this share of its mean."""


def subtract_means(columns: Array, shares: Array) -> Array:
    """Centre the (p, n) `columns` in place, and return their means. A constant one becomes 0."""
    centre = np.zeros(len(columns), columns.dtype)
    for _ in range(2):  # the second round removes the rounding error of the first
        means = columns @ shares
        columns -= means[:, None]
        centre += means
    columns[squares(columns, shares) <= CONSTANT**2 * abs2(centre)] = 0
    return centre


def squares(columns: Array, weights: Array) -> Array:
    parts = stretches(len(columns), weights.size, SLAB // 16)
    return np.concatenate([np.empty(0), *(abs2(columns[part]) @ weights for part in parts)])


def stretches(length: int, width: int, cells: int) -> Iterator[slice]:
    step = max(cells // max(width, 1), 16)
    return (slice(start, start + step) for start in range(0, length, step))
