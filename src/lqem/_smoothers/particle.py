"""A bootstrap filter with backward sampling, linear in the particles and in time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array
from lqem._smoothers.particle_kernels import resample, trace_back
from lqem._smoothers.vector_states import Dynamics

_MOVES = 2


@dataclass(frozen=True)
class Paths:
    """Equally likely paths of the state through one record."""

    states: Array
    """(n, m, d)."""
    log_likelihood: float
    """Without the constants of the noise density."""
    effective: Array
    """(n,): the effective number of particles in the filter."""
    distinct: int
    """How many different first states the paths have."""


def smooth_record(
    dynamics: Dynamics,
    predict: Callable[[Array, int], Array],
    target: Array,
    precision: Array,
    m: int,
    rng: np.random.Generator,
) -> Paths:
    """For target_k ≈ predict(z_k, k), with log-density −½ precision_k |error|²."""
    n, d = target.size, dynamics.first_mean.size
    states, means = _noise(dynamics, n, m, rng), np.zeros((n, m, d))
    parents, offsets = np.empty((n, m), np.int32), rng.random(n)
    effective, total = np.full(n, float(m)), 0.0
    for k in range(n):
        if precision[k]:
            gained, effective[k] = resample(
                predict(states[k], k), target[k], precision[k], offsets[k], parents[k]
            )
            total += gained
        else:
            parents[k] = np.arange(m)
        if k + 1 < n:
            means[k] = dynamics.move(states[k], k)
            states[k + 1] += means[k].take(parents[k], axis=0)
    # A singular noise gives a state only one possible parent, so its lineage must do.
    regular = np.abs(dynamics.noise_root).sum(axis=0).all()
    whitener = np.linalg.inv(dynamics.noise_root) if regular else np.zeros((d, d))
    ends, starts = (each * whitener if d == 1 else each @ whitener.T for each in (states, means))
    paths = trace_back(ends, starts, parents, _MOVES * int(regular), int(rng.integers(2**62)))
    for k in range(n):
        states[k] = states[k].take(paths[k], axis=0)
    return Paths(states, total, effective, np.unique(paths[0]).size)


def simulate_prior(dynamics: Dynamics, n: int, m: int, rng: np.random.Generator) -> Iterator[Array]:
    """m draws of the state at each of n samples, before any data are seen."""
    z = dynamics.first_mean + _paired(rng, (m, dynamics.first_mean.size)) @ dynamics.first_root.T
    for k in range(n):
        yield z
        if k + 1 < n:
            z = dynamics.move(z, k) + _paired(rng, z.shape) @ dynamics.noise_root.T


def _noise(dynamics: Dynamics, n: int, m: int, rng: np.random.Generator) -> Array:
    """z₀, and then the noise of every later step."""
    d = dynamics.first_mean.size
    white = _paired(rng, (n * m, d))
    noise = (white * dynamics.noise_root if d == 1 else white @ dynamics.noise_root.T).reshape(
        n, m, d
    )
    noise[0] = dynamics.first_mean + white[:m] @ dynamics.first_root.T
    return noise


def _paired(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normal rows in opposite pairs. Neighbours share a parent, so errors cancel."""
    rows = np.empty(shape)
    rows[::2] = rng.standard_normal(rows[::2].shape)
    rows[1::2] = -rows[: shape[0] - 1 : 2]
    return rows
