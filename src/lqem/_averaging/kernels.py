"""Sweeps of the Gibbs sampler.

The regression is t = Rθ + noise, with rows of R that are orthogonal and of squared length λ. The
background is integrated out, which leaves row i with the weight 1/(1 + hλ_i). Terms come in blocks:
one column, the two parts of a complex one, or a group.
"""

import math
from typing import NamedTuple

import numpy as np

from lqem._averaging.prior import Grid
from lqem._core.arrays import Array, Mask
from lqem._core.jit import kernel

_MOST_JOINT = 150  # columns whose slab effects are drawn together
_JOINT_EVERY = 5  # sweeps
_IDLE_EVERY = 6  # sweeps between visits to a block that is seldom in


class Tables(NamedTuple):
    """The regression, with all that depends only on h worked out for each h of the grid."""

    columns: Array
    """Rᵀ."""
    starts: Array
    """Block b has the columns from starts[b] to starts[b + 1]."""
    weights: Array
    log_volumes: Array
    """½ Σ log weight."""
    grams: Array
    """The weighted Gram matrix of block b, flat, from gram_starts[b] on."""
    gram_starts: Array
    outside: float
    """The misfit that no θ can explain."""
    observations: float
    """How many lie behind the misfit; zero if the noise is known."""
    least_noise: float


class Position(NamedTuple):
    slab: Array
    """The slab effects."""
    tails: Array
    """For each block, the place of its ν on the grid, or −1 if it is out."""
    residual: Array
    places: Array
    """Of h, s and π on their grids."""
    noise: Array
    """σ², alone in an array."""


class Trace(NamedTuple):
    """What is kept of a run: sums over all sweeps, and some of the positions."""

    chances: Array
    slab_sum: Array
    pull_sum: Array
    """Of h · weight · residual, which Rᵀ turns into the mean background."""
    slabs: Array
    backgrounds: Array
    noises: Array


@kernel
def run(
    tables: Tables,
    grids: tuple[Grid, Grid, Grid, Grid],
    at: Position,
    rng: np.random.Generator,
    sweeps: int,
    busy: Mask,
    trace: Trace,
) -> None:
    """`busy` blocks are visited in every sweep. That changes the cost, not the posterior."""
    background, slab, tail, share = grids
    blocks, widest = at.tails.size, 1
    for b in range(blocks):
        widest = max(widest, tables.starts[b + 1] - tables.starts[b])
    factor, pull, logs = np.empty((widest, widest)), np.empty(widest), np.empty(blocks)
    chances, every = np.cumsum(np.exp(tail.log_prior)), sweeps // len(trace.slabs)
    everywhere = np.ones(blocks, np.bool_)
    for sweep in range(sweeps):
        h, size, noise = at.places[0], slab.values[at.places[1]], at.noise[0]
        weighted = tables.weights[h] * at.residual
        odds = math.log(share.values[at.places[2]] / (1.0 - share.values[at.places[2]]))
        for b in range(blocks):
            if not busy[b] and (sweep + b) % _IDLE_EVERY:
                continue
            place = at.tails[b]
            if place < 0:  # a term that is out has the ν of the prior
                place, u = 0, rng.random()
                while place < chances.size - 1 and u > chances[place]:
                    place += 1
            else:
                _shift(tables, at, b, h, weighted, pull, True)
            evidence = _evidence(
                tables, b, h, size * tail.values[place], noise, weighted, factor, pull
            )
            chance = 1.0 / (1.0 + math.exp(-odds - evidence))
            trace.chances[b] += chance if busy[b] else chance * _IDLE_EVERY
            at.tails[b] = -1
            if rng.random() < chance:
                _enter(tables, at, b, place, h, weighted, factor, pull, rng)
        among = busy if sweep % (2 * _IDLE_EVERY) else everywhere
        _relocate(tables, at, among, size * tail.values, weighted, factor, pull, logs, rng)
        if sweep % _JOINT_EVERY == 0:
            _draw_together(tables, at, size * tail.values, rng)
        _draw_sizes(tables, grids, at, rng)
        h = at.places[0]
        for j in range(at.slab.size):
            trace.slab_sum[j] += at.slab[j]
        for i in range(at.residual.size):
            trace.pull_sum[i] += background.values[h] * tables.weights[h, i] * at.residual[i]
        kept = sweep // every
        if sweep % every == every - 1 and kept < len(trace.slabs):
            for j in range(at.slab.size):
                trace.slabs[kept, j] = at.slab[j]
            trace.backgrounds[kept], trace.noises[kept] = h, at.noise[0]


@kernel
def _evidence(
    tables: Tables,
    b: int,
    h: int,
    variance: float,
    noise: float,
    weighted: Array,
    factor: Array,
    pull: Array,
) -> float:
    """The log Bayes factor for a block that is out. It fills `factor` and `pull` for `_enter`."""
    columns, first, at = tables.columns, tables.starts[b], tables.gram_starts[b]
    d = tables.starts[b + 1] - first
    for a in range(d):
        total = 0.0
        for i in range(weighted.size):
            total += columns[first + a, i] * weighted[i]
        pull[a] = total
    if d == 1:
        factor[0, 0] = root = math.sqrt(tables.grams[h, at] + 1.0 / variance)
        pull[0] /= root
        return 0.5 * (pull[0] * pull[0] / noise - math.log(variance * root * root))
    for a in range(d):
        for c in range(d):
            factor[a, c] = tables.grams[h, at + a * d + c] + (a == c) / variance
    _factorise(factor, pull, d)
    evidence = 0.0
    for a in range(d):
        evidence += pull[a] * pull[a] / noise - math.log(variance * factor[a, a] ** 2)
    return 0.5 * evidence


@kernel
def _enter(
    tables: Tables,
    at: Position,
    b: int,
    place: int,
    h: int,
    weighted: Array,
    factor: Array,
    pull: Array,
    rng: np.random.Generator,
) -> None:
    _draw_normal(factor, pull, tables.starts[b + 1] - tables.starts[b], at.noise[0], rng)
    _shift(tables, at, b, h, weighted, pull, False)
    at.tails[b] = place


@kernel
def _shift(
    tables: Tables, at: Position, b: int, h: int, weighted: Array, values: Array, clear: bool
) -> None:
    """Set a block's slab effects to `values`, or `clear` them, and keep the residuals in step."""
    columns, residual, weights = tables.columns, at.residual, tables.weights
    for j in range(tables.starts[b], tables.starts[b + 1]):
        value = 0.0 if clear else values[j - tables.starts[b]]
        change, at.slab[j] = value - at.slab[j], value
        for i in range(residual.size):
            residual[i] -= change * columns[j, i]
            weighted[i] = weights[h, i] * residual[i]


@kernel
def _relocate(
    tables: Tables,
    at: Position,
    among: Mask,
    variances: Array,
    weighted: Array,
    factor: Array,
    pull: Array,
    logs: Array,
    rng: np.random.Generator,
) -> None:
    """Move one term to any block `among` those that are out, so that near-duplicates take turns."""
    inside = np.nonzero(among & (at.tails >= 0))[0]
    if not inside.size:
        return
    b, h = inside[int(rng.random() * inside.size)], at.places[0]
    place, at.tails[b] = at.tails[b], -1
    _shift(tables, at, b, h, weighted, pull, True)
    for b in range(logs.size):
        logs[b] = -np.inf
        if among[b] and at.tails[b] < 0:
            logs[b] = _evidence(tables, b, h, variances[place], at.noise[0], weighted, factor, pull)
    b = _choose(logs, rng)
    _evidence(tables, b, h, variances[place], at.noise[0], weighted, factor, pull)
    _enter(tables, at, b, place, h, weighted, factor, pull, rng)


@kernel
def _draw_together(
    tables: Tables, at: Position, variances: Array, rng: np.random.Generator
) -> None:
    """All slab effects at once, since correlated ones can hardly move one by one."""
    cols, ridges, k = np.empty(_MOST_JOINT, np.intp), np.empty(_MOST_JOINT), 0
    for b in range(at.tails.size):
        if at.tails[b] >= 0:
            for j in range(tables.starts[b], tables.starts[b + 1]):
                if k == _MOST_JOINT:
                    return
                cols[k], ridges[k] = j, 1.0 / variances[at.tails[b]]
                k += 1
    columns, weights, residual = tables.columns, tables.weights[at.places[0]], at.residual
    factor, step = np.empty((k, k)), np.empty(k)
    for a in range(k):
        weighted = weights * columns[cols[a]]
        for c in range(a + 1):
            total = 0.0
            for i in range(weighted.size):
                total += weighted[i] * columns[cols[c], i]
            factor[a, c] = total + (a == c) * ridges[a]
        total = 0.0
        for i in range(weighted.size):
            total += weighted[i] * residual[i]
        step[a] = total - ridges[a] * at.slab[cols[a]]
    _factorise(factor, step, k)
    _draw_normal(factor, step, k, at.noise[0], rng)
    for a in range(k):
        at.slab[cols[a]] += step[a]
        for i in range(residual.size):
            residual[i] -= step[a] * columns[cols[a], i]


@kernel
def _draw_sizes(
    tables: Tables, grids: tuple[Grid, Grid, Grid, Grid], at: Position, rng: np.random.Generator
) -> None:
    """Each ν, then s, π, and h together with σ²."""
    background, slab, tail, share = grids
    size, noise = slab.values[at.places[1]], at.noise[0]
    terms, width, energy, logs = 0, 0, 0.0, np.empty(tail.values.size)
    for b in range(at.tails.size):
        if at.tails[b] >= 0:
            d, square = tables.starts[b + 1] - tables.starts[b], 0.0
            for j in range(tables.starts[b], tables.starts[b + 1]):
                square += at.slab[j] ** 2
            _weigh(tail, d, square / (size * noise), logs)
            at.tails[b] = _choose(logs, rng)
            terms, width, energy = terms + 1, width + d, energy + square / tail.values[at.tails[b]]
    logs = np.empty(slab.values.size)
    _weigh(slab, width, energy / noise, logs)
    at.places[1] = _choose(logs, rng)
    logs = np.empty(share.values.size)
    for g in range(logs.size):
        out = (at.tails.size - terms) * math.log1p(-share.values[g])
        logs[g] = share.log_prior[g] + terms * math.log(share.values[g]) + out
    at.places[2] = _choose(logs, rng)

    logs, misfits = np.empty(background.values.size), np.empty(background.values.size)
    half, squares = 0.5 * (tables.observations + width), at.residual * at.residual
    for g in range(logs.size):
        total = tables.outside + energy / slab.values[at.places[1]] + 2 * half * tables.least_noise
        for i in range(squares.size):
            total += tables.weights[g, i] * squares[i]
        misfits[g] = 0.5 * total
        fit = half * math.log(misfits[g]) if tables.observations else misfits[g]
        logs[g] = background.log_prior[g] + tables.log_volumes[g] - fit
    at.places[0] = _choose(logs, rng)
    if tables.observations:
        at.noise[0] = misfits[at.places[0]] / rng.standard_gamma(half)


@kernel
def _weigh(variances: Grid, count: int, square: float, logs: Array) -> None:
    """The log posterior of a variance, given so many normal values with this sum of squares."""
    for g in range(logs.size):
        value = variances.values[g]
        logs[g] = variances.log_prior[g] - 0.5 * (count * math.log(value) + square / value)


@kernel
def _choose(logs: Array, rng: np.random.Generator) -> int:
    """A place, with chances in proportion to exp(`logs`), which are overwritten."""
    top, total = logs.max(), 0.0
    for g in range(logs.size):
        total += math.exp(logs[g] - top) if logs[g] >= top - 40.0 else 0.0
        logs[g] = total
    u, g = rng.random() * total, 0
    while g < logs.size - 1 and logs[g] <= u:
        g += 1
    return g


@kernel
def _factorise(matrix: Array, right: Array, d: int) -> None:
    """The lower Cholesky factor L of the leading d rows, and L⁻¹ `right`, in place."""
    for a in range(d):
        for c in range(a + 1):
            total = matrix[a, c]
            for i in range(c):
                total -= matrix[a, i] * matrix[c, i]
            if c < a:
                matrix[a, c] = total / matrix[c, c]
                right[a] -= matrix[a, c] * right[c]
            else:
                matrix[a, a] = math.sqrt(max(total, 1e-14 * matrix[a, a]))
        right[a] /= matrix[a, a]


@kernel
def _draw_normal(
    factor: Array, right: Array, d: int, noise: float, rng: np.random.Generator
) -> None:
    """Turn the results of `_factorise` into a draw of the solution, in `right`."""
    for a in range(d - 1, -1, -1):
        total = right[a] + math.sqrt(noise) * rng.standard_normal()
        for c in range(a + 1, d):
            total -= factor[c, a] * right[c]
        right[a] = total / factor[a, a]
