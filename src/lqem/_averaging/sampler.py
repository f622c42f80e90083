"""Several Markov chains on one regression, run until they agree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import gammaln

from lqem._averaging import kernels
from lqem._averaging.prior import SpikeAndSlab
from lqem._core.arrays import Array, Index, Mask
from lqem._core.threads import in_threads

CHAINS = 2
SWEEPS = 300
"""In a stretch. Each chain has one to forget its start, and at least two more."""

_BUSY = 0.02  # the probability from which a term is visited in every sweep
_TWINS = 0.95  # the correlation from which the data tell only the sum of two effects
_MEAN_ERROR = 0.02  # the most Monte Carlo variance of the fit, as a share of its posterior variance
_CHANCE_ERROR = 0.06  # the most standard error of a term's probability


@dataclass(frozen=True)
class Regression:
    """target = `columns`ᵀθ + noise, where the rows of that matrix are orthogonal.

    Block b holds the columns from `starts`[b] to `starts`[b + 1]. `outside` is the misfit that no
    θ can explain, and `count` the number of observations. The noise is 1 unless it has a floor.
    """

    columns: Array
    target: Array
    starts: Index
    outside: float
    count: float
    least_noise: float | None


@dataclass(frozen=True)
class Sample:
    mean: Array
    chances: Array
    """Of each block, that it has a slab effect."""
    draws: Array
    inside: Array
    """For each draw, the blocks that have one."""
    noises: Array
    converged: bool
    sweeps: int


class Sampler:
    def __init__(
        self, regression: Regression, prior: SpikeAndSlab, start: Array, rng: np.random.Generator
    ) -> None:
        self._regression, self._prior, self._rng = regression, prior, rng
        self._tables = _tabulate(regression, prior, start)
        self._chains = [(self._position(start), stream) for stream in rng.spawn(CHAINS)]
        # One chain starts with a background, so that they can disagree about it.
        self._chains[1][0].places[0] = prior.background.values.size // 4

    def sample(self, draws: int, most_stretches: int, advance: Callable[[int], None]) -> Sample:
        """`advance` is told the sweeps of each stretch."""
        stretches: list[list[kernels.Trace]] = []
        busy = self._chains[0][0].tails >= 0
        while True:
            kept = -(-draws // (CHAINS * max(len(stretches) * 2 // 3, 2)))
            stretches.append(in_threads(partial(self._run, kept=kept, busy=busy), self._chains))
            advance(SWEEPS)
            chances = sum(trace.chances for each in stretches for trace in each)
            busy = np.asarray(chances) > _BUSY * CHAINS * SWEEPS * len(stretches)
            # The first third is the burn-in.
            traces = [trace for each in stretches[-(-len(stretches) // 3) :] for trace in each]
            converged = len(traces) >= 2 * CHAINS and self._agree(traces)
            if converged or len(stretches) >= most_stretches:
                return self._collect(traces, draws, converged, len(stretches) * SWEEPS)

    def _position(self, start: Array) -> kernels.Position:
        regression, prior = self._regression, self._prior
        inside = np.add.reduceat(start != 0, regression.starts[:-1]) > 0
        square = start @ start / max(np.count_nonzero(start), 1)
        places = [
            0,
            np.searchsorted(prior.slab.values[:-1], square),
            0,
            np.searchsorted(prior.share.values[:-1], max(inside.sum(), 1) / inside.size),
        ]
        residual = regression.target - start @ regression.columns
        return kernels.Position(start.copy(), inside - 1, residual, np.array(places), np.ones(1))

    def _run(
        self, chain: tuple[kernels.Position, np.random.Generator], kept: int, busy: Mask
    ) -> kernels.Trace:
        position, rng = chain
        p, r = self._regression.columns.shape
        kept = min(kept, SWEEPS)
        sums = (np.zeros(size) for size in (position.tails.size, p, r))
        trace = kernels.Trace._make(
            [*sums, np.empty((kept, p)), np.empty(kept, np.intp), np.empty(kept)]
        )
        kernels.run(self._tables, self._prior, position, rng, SWEEPS, busy, trace)
        return trace

    def _mean(self, trace: kernels.Trace) -> Array:
        return (trace.slab_sum + self._regression.columns @ trace.pull_sum) / SWEEPS

    def _agree(self, traces: list[kernels.Trace]) -> bool:
        """By the spread of the stretches' means, which is the method of batch means."""
        columns, tables = self._regression.columns, self._tables
        fits = np.array([self._mean(trace) for trace in traces]) @ columns
        slabs = np.concatenate([trace.slabs[:: -(-len(trace.slabs) // 16)] for trace in traces])
        noise = np.mean([trace.noises.mean() for trace in traces])
        shrunk = np.mean(
            [(1 - tables.weights[trace.backgrounds]).sum(1).mean() for trace in traces]
        )
        weights = tables.weights[np.concatenate([trace.backgrounds for trace in traces])].mean(0)
        spread = (slabs @ columns * weights).var(axis=0).sum() + noise * (shrunk + 1)
        chances = np.array([trace.chances for trace in traces]) / SWEEPS
        return bool(
            fits.var(axis=0, ddof=1).sum() < _MEAN_ERROR * len(traces) * spread
            and chances.var(axis=0, ddof=1).max() < _CHANCE_ERROR**2 * len(traces)
        )

    def _collect(
        self, traces: list[kernels.Trace], count: int, converged: bool, sweeps: int
    ) -> Sample:
        columns, rng = self._regression.columns, self._rng
        total = sum(len(trace.slabs) for trace in traces)
        some = np.linspace(0, total - 1, min(count, total)).astype(int)
        draws, places, noises = (
            np.concatenate([getattr(trace, name) for trace in traces])[some]
            for name in ("slabs", "backgrounds", "noises")
        )
        inside = np.add.reduceat(draws != 0, self._regression.starts[:-1], axis=1) > 0
        # The background, by Matheron's rule: a draw from its prior, corrected by the data.
        rows = np.flatnonzero(places)
        h, sd = self._prior.background.values[places[rows], None], np.sqrt(noises[rows, None])
        draws[rows] += sd * np.sqrt(h) * rng.standard_normal((rows.size, len(columns)))
        noise = sd * rng.standard_normal((rows.size, columns.shape[1]))
        missed = self._regression.target - draws[rows] @ columns - noise
        draws[rows] += h * self._tables.weights[places[rows]] * missed @ columns.T
        mean = np.mean([self._mean(trace) for trace in traces], axis=0)
        chances = np.mean([trace.chances for trace in traces], axis=0).clip(0, SWEEPS) / SWEEPS
        return Sample(mean, chances, draws, inside, noises, converged, sweeps)


def _twins(columns: Array, leads: Index) -> Mask:
    """The `leads` that have near-duplicates, and those near-duplicates."""
    units = columns / np.linalg.norm(columns, axis=1, keepdims=True).clip(1e-150)
    near = np.abs(units @ units[leads].T) > _TWINS
    return near[:, near.sum(axis=0) > 1].any(axis=1)


def _tabulate(regression: Regression, prior: SpikeAndSlab, start: Array) -> kernels.Tables:
    columns, starts = np.ascontiguousarray(regression.columns), regression.starts
    weights = 1 / (1 + np.outer(prior.background.values, (columns**2).sum(axis=0)))
    sizes = np.diff(starts)
    gram_starts = np.append(0, np.cumsum(sizes**2))
    block = np.repeat(np.arange(sizes.size), sizes**2)
    left, right = np.divmod(np.arange(block.size) - gram_starts[block], sizes[block])
    grams = weights @ (columns[starts[block] + left] * columns[starts[block] + right]).T
    half, likeness = np.arange(1, sizes.max() + 1) / 2, prior.likeness.values[:, None]
    tilts = likeness * half * np.log(likeness) + gammaln(half) - gammaln(likeness * half)
    learned = regression.least_noise is not None
    return kernels.Tables(
        columns,
        starts,
        weights,
        np.log(weights).sum(axis=1) / 2,
        grams,
        gram_starts,
        tilts,
        np.add.reduceat(_twins(columns, np.flatnonzero(start)), starts[:-1]) == 0,
        float(regression.outside),
        float(regression.count * learned),
        float(regression.least_noise or 0),
    )
