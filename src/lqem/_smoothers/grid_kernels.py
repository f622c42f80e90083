"""Forward and backward passes of a scalar Gaussian chain on a grid.

A step N(z′; az, q) is two half steps of variance q/2, through a midpoint u. The midpoint is
smooth whatever the data say, so a coarse grid carries it, and each fine point z touches only
BAND coarse ones. A pass so costs BAND operations per fine point, however fine the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import finite_kernel, kernel
from lqem._smoothers.band import BAND, band_add, band_dot
from lqem._smoothers.exponentials import LEAST, exponentiate

SHARPEST = 0.8
"""The largest (step / width)² of a Gaussian that the trapezoid rule sums to 1e-10."""

_SKIP = -LEAST  # a point this far below the best log-density of its row is left out
_RELEVANT = 12.0  # and one this close to it must be resolved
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
    on to j. `smoothness` is (step / width)² of what the chain alone makes of a density.
    """

    first: Array
    enter: Array
    enter_at: Array
    leave: Array
    leave_at: Array
    smoothness: float


class Filtered(NamedTuple):
    """The points of row k that matter are kept[ends[k]:ends[k + 1]].

    Each has its filtered `mass`, and the factor `evidence` by which the row changed it.
    """

    ends: Array
    kept: Array
    mass: Array
    evidence: Array


@finite_kernel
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
        miss = target - signal * gains[row, j]
        logs[j] = -0.5 * precision * (miss.real * miss.real + miss.imag * miss.imag)
        peak = logs[j] if logs[j] > peak else peak
    for j in range(start + one, stop - one):
        here = abs(logs[j - one] - 2.0 * logs[j] + logs[j + one])
        here = here if logs[j] > peak - _RELEVANT else 0.0
        curvature = here if here > curvature else curvature
    return peak, curvature


@kernel
def _first_above(rising: Array, value: int, low: int, high: int) -> int:
    """The first place from `low` on with more than `value`, or else `high`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > value else (middle + 1, high)
    return low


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
    first, enter, enter_at, leave, leave_at, smoothness = steps
    ends, kept, filtered, evidence = out
    m = first.size
    logs, heights = np.empty(m), np.empty(m)
    total, sharpest, worst, count = 0.0, 0.0, 0.0, 0
    for k in range(signal.size):
        low, high = window
        if not is_first[k]:
            left, right = 0, message.size - 1
            while left < right and message[left] < cuts.prune:
                left += 1
            while right > left and message[right] < cuts.prune:
                right -= 1
            low = _first_above(enter_at, left - BAND + cuts.fringe, low, high - 1)
            high = _first_above(enter_at, right - cuts.fringe, low + 1, high)
        row = k if len(gains) > 1 else 0
        peak, curvature = _log_densities(
            gains, row, signal[k], target[k], precision[k], low, high, logs
        )
        curvature *= caution
        sharpest, worst = max(sharpest, curvature + smoothness), min(worst, peak)
        stride = max(int(math.sqrt(SHARPEST / (curvature + smoothness))), 1)
        if is_first[k] or high - low < 4 * stride:
            stride = 1
        begin, mass = count, 0.0
        start = low + (-low) % stride
        if max(logs[low], logs[high - 1]) > peak - 1.0 and logs[low] != logs[high - 1]:
            # The density may fall steeply from an end, and a stride must not step over it.
            start = low if logs[low] > logs[high - 1] else low + (high - 1 - low) % stride
        points = (high - start + stride - 1) // stride
        for place in range(points):
            heights[place] = logs[np.uintp(start + place * stride)] - peak
        exponentiate(heights, points)
        for place, j in enumerate(range(start, high, stride)):
            if logs[j] >= peak - _SKIP:
                predicted = first[j] if is_first[k] else band_dot(enter, j, message, enter_at[j])
                kept[count] = j
                evidence[count] = stride * heights[place]
                filtered[count] = evidence[count] * (predicted + _FLOOR)
                mass += filtered[count]
                count += 1
        ends[k + 1] = count
        total += peak + math.log(mass)
        message[:] = 0.0
        inverse = 1.0 / mass
        for c in range(np.uintp(begin), np.uintp(count)):
            evidence[c] *= inverse
            filtered[c] *= inverse
            if filtered[c] > cuts.prune:
                band_add(leave, kept[c], message, leave_at[kept[c]], filtered[c])
    return total, sharpest, worst


@kernel
def backward(
    gains: Array,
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
    _, enter, enter_at, leave, leave_at, _ = steps
    ends, kept, filtered, evidence = rows
    future = np.empty(grid.size)
    plain, weighted = message[0], message[1]
    cross, extent, rarest = 0.0, 0.0, 1.0
    for k in range(is_last.size - 1, -1, -1):
        row, begin, end = k if len(gains) > 1 else 0, np.uintp(ends[k]), np.uintp(ends[k + 1])
        mass, z_sum, pair_sum, g_sum = 0.0, 0.0, 0.0, gains[0, 0] * 0.0
        for c in range(begin, end):
            j, beta = kept[c], 1.0
            if not is_last[k]:
                beta = band_dot(leave, j, plain, leave_at[j]) + _FLOOR
                if with_cross:
                    pair_sum += filtered[c] * grid[j] * band_dot(leave, j, weighted, leave_at[j])
            future[c - begin] = beta
            mass += filtered[c] * beta
            z_sum += filtered[c] * beta * grid[j]
            g_sum += filtered[c] * beta * gains[row, j]
        z_mean, g_mean = z_sum / mass, g_sum / mass
        cross += pair_sum / mass
        z_var, g_var = 0.0, 0.0
        message[:] = 0.0
        for c in range(begin, end):
            j, share = kept[c], filtered[c] * future[c - begin] / mass
            before, filtered[c] = filtered[c], share
            if share < cuts.prune:
                continue
            gap = gains[row, j] - g_mean
            g_var += share * (gap.real * gap.real + gap.imag * gap.imag)
            z_var += share * (grid[j] - z_mean) ** 2
            if share > 1e-9:
                extent = max(extent, abs(grid[j]))
            if share > 1e-6 and before < rarest * max(evidence[c], 1.0):
                rarest = before / max(evidence[c], 1.0)
            pull = evidence[c] * future[c - begin] / mass
            band_add(enter, j, plain, enter_at[j], pull)
            if with_cross:
                band_add(enter, j, weighted, enter_at[j], pull * grid[j])
        gain_mean[k], moments[k, 0], moments[k, 1], moments[k, 2] = g_mean, g_var, z_mean, z_var
    return cross, extent, rarest
