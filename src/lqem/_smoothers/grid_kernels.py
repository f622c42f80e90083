"""Forward and backward passes of a scalar Gaussian chain on a grid.

A step N(z′; az, q) is two half steps of variance q/2, through a midpoint u. The midpoint is
smooth whatever the data say, so a coarse grid carries it, and each fine point z touches only
BAND coarse ones. A pass so costs BAND operations per fine point, however fine the grid.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel
from lqem._smoothers.exponentials import LEAST, exponentiate
from lqem._smoothers.simd import BAND, band_add, band_dot, larger, prefetch

SHARPEST = 0.8
"""The largest (step / width)² of a Gaussian that the trapezoid rule sums to 1e-10."""

_SKIP = -LEAST  # a point this far below the best log-density of its row is left out
_RELEVANT = 12.0  # and one this close to it must be resolved
_AHEAD = 150  # points; the processor does not foresee that rows are read last to first
_FLOOR = 1e-60  # the chance of a jump to anywhere, which keeps a hopeless θ finite


class Cuts(NamedTuple):
    """What a pass leaves out."""

    prune: float
    """Any smaller mass."""
    fringe: int
    """So many coarse points at each end of a band, in the choice of a row's points."""
    rare: float
    """A point that was given a smaller mass is at the mercy of these cuts."""


SHALLOW, DEEP = Cuts(1e-16, 11, 1e-12), Cuts(1e-32, 0, 1e-24)


class Samples(NamedTuple):
    """target_k ≈ gain(z_k, k) · signal_k, with log-density −½ precision_k |error|²."""

    signal: Array
    target: Array
    precision: Array


class Steps(NamedTuple):
    """The chain on the two grids.

    `first` holds the masses of z₀. `leave[j]` is the half step from fine point j to the coarse
    points from `leave_at[j]` on, and `enter[j]` that from the coarse points from `enter_at[j]`
    on to j. `beyond[u]` counts the fine points whose band ends at or before coarse point u.
    `smoothness` is (step / width)² of what the chain alone makes of a density.
    """

    first: Array
    enter: Array
    enter_at: Array
    leave: Array
    leave_at: Array
    beyond: Array
    smoothness: float


class Filtered(NamedTuple):
    """The points of row k that matter are kept[ends[k]:ends[k + 1]].

    Each has its filtered `mass`, the factor `evidence` by which the row changed it, and its `gain`.
    """

    ends: Array
    kept: Array
    mass: Array
    evidence: Array
    gain: Array

    @classmethod
    def empty(cls, rows: int, points: int, dtype: np.dtype[Any]) -> "Filtered":
        kinds = np.uint32, np.float64, np.float64, dtype
        return cls(np.zeros(rows + 1, np.intp), *(np.empty(rows * points, kind) for kind in kinds))

    def rows(self, start: int, stop: int) -> "Filtered":
        return self._replace(ends=self.ends[start : stop + 1])


@kernel
def _log_densities(
    gains: Array,
    row: int,
    signal: complex,
    target: complex,
    precision: float,
    low: int,
    high: int,
    logs: Array,
) -> tuple[float, float]:
    """Fill logs[low:high]; return its peak, and its largest second difference near the peak."""
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    start, stop, one = np.uintp(low), np.uintp(high), np.uintp(1)
    peak, curvature = -1e300, 0.0
    for j in range(start, stop):
        miss = target - signal * gains[np.uintp(row), j]
        logs[j] = -0.5 * precision * (miss.real * miss.real + miss.imag * miss.imag)
        peak = larger(peak, logs[j])
    for j in range(start + one, stop - one):
        here = abs(logs[j - one] - 2.0 * logs[j] + logs[j + one])
        curvature = larger(curvature, here if logs[j] > peak - _RELEVANT else 0.0)
    return peak, curvature


@kernel
def forward(
    gains: Array,
    samples: Samples,
    is_first: Array,
    steps: Steps,
    cuts: Cuts,
    window: tuple[int, int],
    caution: float,
    message: Array,
    out: Filtered,
) -> tuple[float, float, float]:
    """Filter some rows, taking `message` over u from the row before and leaving the next.

    Returns the log-likelihood, without its constant; the largest squared ratio of the grid's step
    to a width that it had to resolve; and the least of the rows' best log-densities. Only the
    points in `window` are used. A density that is not normal needs more points for its width, so
    its curvature is multiplied by `caution`.
    """
    signal, target, precision = samples
    first, enter, enter_at, leave, leave_at, beyond, smoothness = steps
    ends, kept, filtered, evidence, kept_gains = out
    logs, heights = np.empty(first.size), np.empty(first.size)
    total, sharpest, worst, count = 0.0, 0.0, 0.0, np.uintp(ends[0])
    for k in range(signal.size):
        (low, high), opens = window, is_first[k]
        if not opens:
            left, right = 0, message.size - 1
            while left < right and message[left] < cuts.prune:
                left += 1
            while right > left and message[right] < cuts.prune:
                right -= 1
            low = min(max(beyond[left + cuts.fringe], low), high - 1)
            high = min(max(beyond[right + BAND - cuts.fringe], low + 1), high)
        row = k if len(gains) > 1 else 0
        peak, curvature = _log_densities(
            gains, row, signal[k], target[k], precision[k], low, high, logs
        )
        curvature *= caution
        sharpest, worst = max(sharpest, curvature + smoothness), min(worst, peak)
        stride = max(int(math.sqrt(SHARPEST / (curvature + smoothness))), 1)
        if opens or high - low < 4 * stride:
            stride = 1
        begin, mass = count, 0.0
        start = low + (-low) % stride
        if max(logs[low], logs[high - 1]) > peak - 1.0 and logs[low] != logs[high - 1]:
            # The density may fall steeply from an end, and a stride must not step over it.
            start = low if logs[low] > logs[high - 1] else low + (high - 1 - low) % stride
        j = np.uintp(start)
        while j < np.uintp(high):
            # Every point is written, and a negligible one is overwritten: that spares a branch.
            kept[count], kept_gains[count] = j, gains[np.uintp(row), j]
            heights[count - begin] = logs[j] - peak
            count += np.uintp(logs[j] >= peak - _SKIP)
            j += np.uintp(stride)
        exponentiate(heights, int(count - begin))
        for c in range(begin, count):
            j = kept[c]
            prefetch(gains, (row + 1) * first.size + j)
            filtered[c] = first[j] if opens else band_dot(enter, j, message, enter_at[j])
        for c in range(begin, count):
            filtered[c] = heights[c - begin] * (filtered[c] + _FLOOR)
            mass += filtered[c]
        ends[k + 1] = count
        total += peak + math.log(stride * mass)
        message[:] = 0.0
        inverse = 1.0 / mass
        for c in range(begin, count):
            evidence[c], filtered[c] = heights[c - begin] * inverse, filtered[c] * inverse
        for c in range(begin, count):
            if filtered[c] > cuts.prune:
                band_add(leave, kept[c], message, leave_at[kept[c]], filtered[c])
    return total, sharpest, worst


@kernel
def backward(
    grid: Array,
    is_last: Array,
    steps: Steps,
    cuts: Cuts,
    with_cross: bool,
    message: Array,
    rows: Filtered,
    gain_mean: Array,
    moments: Array,
) -> tuple[float, float, float]:
    """Smooth the rows that `forward` filtered, last to first; their masses become the posterior.

    message[0] is the likelihood of the future given u, and message[1] the same weighted by
    the next state. The columns of `moments` get Var g, E z and Var z. Returns Σ E z_k z_(k+1),
    the largest |z| with any mass, and the least mass that was given to a point which matters.
    """
    _, enter, enter_at, leave, leave_at, _, _ = steps
    ends, kept, filtered, evidence, gains = rows
    future, places = np.empty(grid.size), np.empty(grid.size)
    plain, weighted = message[0], message[1]
    cross, extent, rarest = 0.0, 0.0, 1.0
    for k in range(is_last.size - 1, -1, -1):
        begin, end, closes = np.uintp(ends[k]), np.uintp(ends[k + 1]), is_last[k]
        mass, z_sum, pair_sum, g_sum = 0.0, 0.0, 0.0, gains[0] * 0.0
        for c in range(begin, end):
            j = kept[c]
            places[c - begin], earlier = grid[j], np.intp(c) - _AHEAD
            prefetch(kept, earlier)
            prefetch(filtered, earlier)
            prefetch(evidence, earlier)
            prefetch(gains, earlier)
            future[c - begin] = 1.0 if closes else band_dot(leave, j, plain, leave_at[j]) + _FLOOR
        if with_cross and not closes:
            for c in range(begin, end):
                j = kept[c]
                pair_sum += filtered[c] * grid[j] * band_dot(leave, j, weighted, leave_at[j])
        for c in range(begin, end):
            share = filtered[c] * future[c - begin]
            mass += share
            z_sum += share * places[c - begin]
            g_sum += share * gains[c]
        inverse = 1.0 / mass
        z_mean, g_mean, z_var, g_var, scarcity = z_sum * inverse, g_sum * inverse, 0.0, 0.0, -1.0
        for c in range(begin, end):
            before, z, gap = filtered[c], places[c - begin], gains[c] - g_mean
            share = before * future[c - begin] * inverse
            g_var += share * (gap.real * gap.real + gap.imag * gap.imag)
            z_var += share * (z - z_mean) ** 2
            extent = larger(extent, abs(z) if share > 1e-9 else 0.0)
            given = before / larger(evidence[c], 1.0)
            scarcity = larger(scarcity, -given if share > 1e-6 else -1.0)
            filtered[c] = share
        cross, rarest = cross + pair_sum * inverse, min(rarest, -scarcity)
        message[:] = 0.0
        for c in range(begin, end):
            if filtered[c] >= cuts.prune:
                j, pull = kept[c], evidence[c] * future[c - begin] * inverse
                band_add(enter, j, plain, enter_at[j], pull)
                if with_cross:
                    band_add(enter, j, weighted, enter_at[j], pull * grid[j])
        gain_mean[k], moments[k, 0], moments[k, 1], moments[k, 2] = g_mean, g_var, z_mean, z_var
    return cross, extent, rarest
