"""Loops along a real signal, with a short filter whose taps depend on the kind of each sample.

Row k of the filter A has taps[kinds[k], j] at sample k − j. A symmetric banded matrix is held as
band[i, d], its entry (i + d, i).
"""

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel


@kernel
def filtered(taps: Array, kinds: Array, signals: Array, transposed: bool) -> Array:
    """A, or Aᵀ, times each row of `signals`."""
    result = np.zeros(signals.shape)
    for i in range(len(signals)):
        for k in range(kinds.size):
            for j in range(min(taps.shape[1], k + 1)):
                if transposed:
                    result[i, k - j] += taps[kinds[k], j] * signals[i, k]
                else:
                    result[i, k] += taps[kinds[k], j] * signals[i, k - j]
    return result


@kernel
def squared(taps: Array, kinds: Array) -> Array:
    """The band of AᵀA."""
    band = np.zeros((kinds.size, taps.shape[1]))
    for k in range(kinds.size):
        for j in range(min(taps.shape[1], k + 1)):
            for i in range(j + 1):
                band[k - j, j - i] += taps[kinds[k], i] * taps[kinds[k], j]
    return band


@kernel
def inverse_band(factor: Array) -> Array:
    """The band of (LLᵀ)⁻¹ from that of L, by Takahashi's recursion: a smoother's backward pass."""
    n, width = factor.shape
    band = np.zeros((n, width))
    for i in range(n - 1, -1, -1):
        reach = min(width, n - i)
        for d in range(reach - 1, -1, -1):
            total = 0.0 if d else 1.0 / factor[i, 0]
            for e in range(1, reach):
                total -= factor[i, e] * band[i + min(d, e), abs(d - e)]
            band[i, d] = total / factor[i, 0]
    return band


@kernel
def window_moments(mean: Array, band: Array, kinds: Array, count: int) -> Array:
    """For each of `count` kinds, Σ E[v_(k−i) v_(k−j)] over its samples k; `band` is Cov v."""
    width = band.shape[1]
    sums = np.zeros((count, width, width))
    for k in range(kinds.size):
        for j in range(min(width, k + 1)):
            for i in range(j + 1):
                sums[kinds[k], j, i] += mean[k - i] * mean[k - j] + band[k - j, j - i]
    for j in range(width):
        for i in range(j):
            for kind in range(count):
                sums[kind, i, j] = sums[kind, j, i]
    return sums
