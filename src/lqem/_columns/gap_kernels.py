"""Loops over the rows of a table with gaps, each row with a small covariance of its own."""

import math
from typing import NamedTuple

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel

_MOST_LANES, _MOST_CELLS = 32, 1 << 19  # of the blocks that are inverted side by side


class Layout(NamedTuple):
    """Row i has gaps in the columns gaps[starts[i]:starts[i + 1]], and a block from offsets[i] on.

    All are unsigned, which spares the test for negative indices. `order` lists the rows that have
    gaps, with those together that are near each other and have equally many.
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
def _sweep(work: Array, m: np.uintp, count: int) -> Array:
    """Turn the lower triangle in each of `count` lanes into that of minus its inverse.

    Returns the pivots, which a definite matrix lets us take in order.
    """
    lanes = work.shape[1]
    column, pivots, scales = np.zeros((m, lanes)), np.zeros((m, lanes)), np.zeros(lanes)
    for k in range(m):
        for a in range(m):
            for lane in range(lanes):
                column[a, lane] = work[max(a, k) * m + min(a, k), lane]
        for lane in range(count):
            pivots[k, lane] = column[k, lane]
        for a in range(m):
            for lane in range(count):
                scales[lane] = column[a, lane] / pivots[k, lane]
            for b in range(a + np.uintp(1)):
                for lane in range(lanes):
                    work[a * m + b, lane] -= scales[lane] * column[b, lane]
        for lane in range(count):
            column[k, lane], scales[lane] = -1.0, 1.0 / pivots[k, lane]
        for a in range(m):
            for lane in range(lanes):
                work[max(a, k) * m + min(a, k), lane] = column[a, lane] * scales[lane]
    return pivots


@kernel
def invert_blocks(layout: Layout, precision: Array, own: Array, blocks: Array) -> Array:
    """Fill `blocks` with the inverses of precision[gaps, gaps] + diag(`own`).

    Returns their log-determinants. One small block cannot fill a SIMD register, so rows with
    equally many gaps each take a lane.
    """
    gaps, starts, offsets, order = layout
    logs, done, one = np.zeros(starts.size - 1), 0, np.uintp(1)
    sizes = starts[1:] - starts[:-1]
    while done < order.size:
        m, count = sizes[order[done]], 1
        most = min(_MOST_LANES, _MOST_CELLS // int(m * m), order.size - done)
        while count < most and sizes[order[done + count]] == m:
            count += 1
        lanes = (count + 7) // 8 * 8 if count > 1 else 1
        work = np.zeros((m * m, lanes))
        for lane in range(count):
            first = starts[order[done + lane]]
            for a in range(m):
                for b in range(a + one):
                    work[a * m + b, lane] = precision[gaps[first + a], gaps[first + b]]
                work[a * m + a, lane] += own[first + a]
        pivots = _sweep(work, m, count)
        for lane in range(count):
            i = order[done + lane]
            for a in range(m):
                logs[i] -= math.log(pivots[a, lane])
                for b in range(a + one):
                    entry = -work[a * m + b, lane]
                    blocks[offsets[i] + a * m + b] = blocks[offsets[i] + b * m + a] = entry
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
def dot_rows(layout: Layout, values: Array, others: Array) -> Array:
    """For each row, the product of its stretches of two vectors with one entry per gap."""
    starts = layout.starts
    products = np.zeros(starts.size - 1)
    for i in layout.order:
        for a in range(starts[i], starts[i + np.uintp(1)]):
            products[i] += values[a] * others[a]
    return products


@kernel
def sum_entries(layout: Layout, fills: Array, u: Array, factors: Array, total: Array) -> None:
    """Add to `total` what the gaps add to a `First` sum, whose fields are the rows of `factors`."""
    gaps, starts, _, order = layout
    for i in order:
        for a in range(starts[i], starts[i + np.uintp(1)]):
            total[gaps[a]] += factors[0, i] * fills[a] + factors[1, i] * u[a]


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
