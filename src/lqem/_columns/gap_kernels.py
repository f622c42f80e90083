"""Loops over the rows of a table with gaps, each row with a small covariance of its own."""

import math
from typing import NamedTuple

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel

_LANES = 16  # rows whose blocks are inverted side by side


class Layout(NamedTuple):
    """Row i has gaps in the columns gaps[starts[i]:starts[i + 1]], and a block from offsets[i] on.

    All are unsigned, which spares the test for negative indices. `order` lists the rows that have
    gaps, by their number.
    """

    gaps: Array
    starts: Array
    offsets: Array
    order: Array


@kernel
def products_at_gaps(layout: Layout, table: Array, matrix: Array) -> Array:
    """The entries of table · matrixᵀ that lie at the gaps."""
    gaps, starts, _, _ = layout
    products = np.empty(gaps.size)
    for i in range(len(table)):
        for a in range(starts[i], starts[i + 1]):
            total, gap = 0.0, gaps[a]
            for j in range(table.shape[1]):
                total += matrix[gap, j] * table[i, j]
            products[a] = total
    return products


@kernel
def invert_blocks(layout: Layout, precision: Array, own: Array, blocks: Array) -> Array:
    """Fill `blocks` with the inverses of precision[gaps, gaps] + diag(`own`).

    Returns their log-determinants. One small block cannot fill a SIMD register, so rows with
    equally many gaps each take a lane.
    """
    gaps, starts, offsets, order = layout
    logs, done = np.zeros(starts.size - 1), 0
    most = starts[order[-1] + np.uintp(1)] - starts[order[-1]] if order.size else np.uintp(0)
    work, scales, column = np.ones((most * most, _LANES)), np.ones(_LANES), np.ones((most, _LANES))
    sizes, one = starts[1:] - starts[:-1], np.uintp(1)
    while done < order.size:
        m, count = sizes[order[done]], 0
        while count < _LANES and done + count < order.size and sizes[order[done + count]] == m:
            first = starts[order[done + count]]
            for a in range(m):
                for b in range(a + one):
                    work[a * m + b, count] = precision[gaps[first + a], gaps[first + b]]
                work[a * m + a, count] += own[first + a]
            count += 1
        # The sweep operator turns the lower triangle into that of minus the inverse.
        for k in range(m):
            for a in range(m):
                for lane in range(_LANES):
                    column[a, lane] = work[max(a, k) * m + min(a, k), lane]
            for lane in range(count):
                logs[order[done + lane]] -= math.log(column[k, lane])
            for lane in range(_LANES):
                scales[lane] = 1.0 / column[k, lane]
            for a in range(m):
                for b in range(a + one):
                    for lane in range(_LANES):
                        work[a * m + b, lane] -= column[a, lane] * scales[lane] * column[b, lane]
            for lane in range(_LANES):
                column[k, lane] = -1.0
            for a in range(m):
                for lane in range(_LANES):
                    work[max(a, k) * m + min(a, k), lane] = column[a, lane] * scales[lane]
        for lane in range(count):
            at = offsets[order[done + lane]]
            for a in range(m):
                for b in range(a + one):
                    blocks[at + a * m + b] = blocks[at + b * m + a] = -work[a * m + b, lane]
        done += count
    return logs


@kernel
def multiply_blocks(layout: Layout, blocks: Array, values: Array) -> Array:
    """Each row's block times its stretch of `values`, which has one entry per gap."""
    gaps, starts, offsets, order = layout
    products = np.zeros(gaps.size)
    for i in order:
        first, m, at = starts[i], starts[i + np.uintp(1)] - starts[i], offsets[i]
        for a in range(m):
            value = values[first + a]
            if value != 0.0:
                for b in range(m):
                    products[first + b] += blocks[at + a * m + b] * value
    return products


@kernel
def sum_blocks(layout: Layout, blocks: Array, weights: Array, total: Array) -> None:
    """Add each row's block, times its weight, to its place in `total`."""
    gaps, starts, offsets, order = layout
    for i in order:
        first, m, at = starts[i], starts[i + np.uintp(1)] - starts[i], offsets[i]
        for a in range(m):
            for b in range(m):
                total[gaps[first + a], gaps[first + b]] += weights[i] * blocks[at + a * m + b]


@kernel
def sum_products(
    layout: Layout, table: Array, blocks: Array, fills: Array, u: Array, factors: Array
) -> Array:
    """H such that H + Hᵀ is what the gaps add to a `Second` sum over the rows of `table`.

    `fills` and `u` have one entry per gap, and `factors` a row for each field of that sum.
    """
    gaps, starts, offsets, order = layout
    half, one = np.zeros((table.shape[1], table.shape[1])), np.uintp(1)
    for i in order:
        first, m, at = starts[i], starts[i + one] - starts[i], offsets[i]
        plain, mixed, square, spread = factors[0, i], factors[1, i], factors[2, i], factors[3, i]
        for a in range(m):
            gap, fill, moved = gaps[first + a], fills[first + a], u[first + a]
            on_mean, on_u = plain * fill + mixed * moved, mixed * fill + square * moved
            for j in range(table.shape[1]):
                half[gap, j] += on_mean * table[i, j]
            for b in range(a + one):
                both = on_mean * fills[first + b] + on_u * u[first + b]
                both += spread * blocks[at + a * m + b]
                half[gap, gaps[first + b]] += both if b < a else both / 2
    return half
