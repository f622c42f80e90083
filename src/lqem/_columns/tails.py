"""Cells that are known only to lie beyond a limit."""

from collections.abc import Callable

import numpy as np

from lqem._columns.law import Conditional
from lqem._core.arrays import Array
from lqem._core.truncated import truncated_normal

_DAMPING = 0.8


def match_readings(
    given: Callable[[], Conditional], sides: Array, limits: Array, tables: Array, sweeps: int
) -> None:
    """Expectation propagation: each censored cell is replaced by a noisy reading of it.

    The reading is the one that gives the cell the mean and variance that its limit would,
    given the rest of the row. That is exact in these two moments for one cell in a row.
    `tables` holds the readings and their precisions, from which the rows are `given`.
    """
    cells, (readings, precisions) = sides.nonzero(), tables
    sign = sides[cells].astype(float)
    limit = limits[(sign > 0).astype(np.intp), cells[1]]
    for _ in range(sweeps):
        rows = given()
        mean, variance = rows.mean[cells] - limit, rows.variances()[cells]
        precision = precisions[cells]
        pull = precision * (readings[cells] - limit)
        # Without its own reading, the cell has this law; the limit then cuts it.
        rest = 1 / np.maximum(1 / variance - precision, 1e-9 / variance)
        centre, sd = rest * (mean / variance - pull), np.sqrt(rest)
        tail = truncated_normal(-sign * centre / sd, np.full(sd.size, np.inf))
        target = centre + sign * sd * tail.m1
        narrowed = rest * np.clip(tail.m2 - tail.m1**2, 1e-6, 1 - 1e-9)
        precision += _DAMPING * (1 / narrowed - 1 / rest - precision)
        pull += _DAMPING * (target / narrowed - centre / rest - pull)
        precisions[cells], readings[cells] = precision, limit + pull / precision
        if max(np.abs((target - mean) / sd).max(), np.abs(narrowed / variance - 1).max()) < 1e-9:
            break


def with_tails(
    mean: Array, variance: Array, count: Array, beyond: Array, limits: Array
) -> tuple[Array, Array]:
    """Maximum likelihood by EM, from the moments of the exact cells and the counts `beyond`."""
    sign, whole = np.array([[-1.0], [1.0]]), count + beyond.sum(axis=0)
    gaps = np.where(beyond > 0, limits - mean, 0.0)
    shift, sd = 0.0 * mean, np.sqrt((count * variance + (beyond * gaps**2).sum(axis=0)) / whole)
    for _ in range(500):
        tail = truncated_normal(sign * (gaps - shift) / sd, np.full(gaps.shape, np.inf))
        first = (beyond * sign * tail.m1).sum(axis=0) * sd - count * shift
        second = (beyond * tail.m2).sum(axis=0) * sd**2 + count * (variance + shift**2)
        shift, sd = shift + first / whole, np.sqrt(second / whole - (first / whole) ** 2)
        if (np.abs(first) < 1e-8 * whole * sd).all():
            break
    return mean + shift, sd**2
