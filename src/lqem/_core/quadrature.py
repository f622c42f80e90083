"""Integrals of a likelihood against a normal law, many at once.

The rule is the trapezoid in t, where the point is mode + 3 · width · sinh(t). The nodes are so
even around the posterior mode, and thin out along its tails. Gauss–Hermite nodes would do as
well for a nearly normal posterior, but miss the edge of a logistic under a wide law, and the
tails of Student's t. The error is typically below 1e-7.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lqem._core.answer import Nodes
from lqem._core.arrays import Array

Probe = Callable[[Array], tuple[Array, Array, Any]]
"""The log-likelihood at some points, its slope, and a positive measure of its curvature."""

_REACH = 6.5  # standard deviations of a normal, beyond which its mass is under 1e-10
_STEP, _FINE_STEP = 0.2, 0.1
_MOST_NODES = 161
_MOST_ROUNDS = 40


def place_nodes(
    probe: Probe, variance: Any, start: Array, width: Any, concave: bool
) -> tuple[Array, Array]:
    """Points along a new first axis, and the logarithms of their masses under N(0, `variance`).

    The likelihood has no feature narrower than `width`, except for its peak. Unless it is
    log-`concave`, that peak must be the one near `start`.
    """
    sd = np.sqrt(variance)
    mode, peak, spread = _mode(probe, variance, start, np.maximum(2 * width, sd))
    sides = np.array([-1.0, 1.0]).reshape(2, *[1] * mode.ndim)
    if concave:  # a concave function stays below its tangents
        near = mode + sides * _REACH * spread
        log, slope, _ = probe(near)
        left = np.maximum(_REACH**2 / 2 - (peak - log + near**2 / (2 * variance)), 0)
        beyond = left / np.maximum(np.abs(slope - near / variance), 1e-300)
        reach = np.minimum(_REACH * spread + beyond, _REACH * sd)
    else:
        reach = _REACH * sd + np.maximum(-sides * mode, 0)
    stretch = 3 * np.minimum(spread, width)
    below, above = np.arcsinh(np.nan_to_num(reach / stretch))
    span = below + above
    step = np.where(concave | (sd < width / 2), _STEP, _FINE_STEP)  # a second peak needs room
    count = int(np.clip((span / step).max() + 2, 3, _MOST_NODES))
    t = np.linspace(0, 1, count).reshape(-1, *[1] * mode.ndim) * span - below
    points = mode + stretch * np.sinh(t)
    cells = stretch * span / (count - 1) / (np.sqrt(2 * np.pi) * sd) * np.cosh(t)
    return points, np.log(cells) - points**2 / (2 * variance)


def posterior(log_masses: Array) -> tuple[Nodes, Array]:
    """The shares of the nodes, and the logarithm of the integral."""
    top = log_masses.max(axis=0)
    masses = np.exp(log_masses - top)
    whole = masses.sum(axis=0)
    return Nodes(masses / whole), top + np.log(whole)


def normal_nodes(fineness: float) -> tuple[Array, Array]:
    """Even points of a standard normal and their masses, at least `fineness` to a unit."""
    points = np.linspace(-8, 8, int(np.clip(16 * fineness, 32, 2000)) + 1)
    masses = np.exp(-(points**2) / 2)
    return points, masses / masses.sum()


def _mode(probe: Probe, variance: Any, point: Array, leash: Any) -> tuple[Array, Array, Array]:
    """The mode, the log-density there, and the width of the peak: Newton steps, in a bracket."""
    low, high = np.full(point.shape, -np.inf), np.full(point.shape, np.inf)
    for _ in range(_MOST_ROUNDS):
        log, slope, curvature = probe(point)
        slope, curvature = slope - point / variance, curvature + 1 / variance
        mode, moving = point, slope**2 > 0.01 * curvature
        if not moving.any():
            break
        low, high = np.where(slope > 0, point, low), np.where(slope < 0, point, high)
        ahead = point + moving * np.clip(slope / curvature, -leash, leash)
        outside = moving & ((ahead <= low) | (ahead >= high))
        ends = np.where(outside, low, 0), np.where(outside, high, 0)
        point, leash = np.where(outside, (ends[0] + ends[1]) / 2, ahead), 2 * leash
    spread = np.broadcast_to(1 / np.sqrt(curvature), mode.shape)
    return mode, log - mode**2 / (2 * variance), spread
