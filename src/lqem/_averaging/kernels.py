"""Sweeps of the Gibbs sampler.

The regression is t = Rθ + noise, with rows of R that are orthogonal and of squared length λ. The
background is integrated out, which leaves row i with the weight 1/(1 + hλ_i). Terms come in blocks:
one column, the two parts of a complex one, or a group.

Slab effects are proposed as if the slab were normal. Its `_tilt` away from that corrects them.
"""

import math
from typing import NamedTuple

import numpy as np

from lqem._averaging.draws import choose, draw_normal, factorise
from lqem._averaging.prior import Grid, SpikeAndSlab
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
    tilts: Array
    """The constant of `_tilt`, for each κ of the grid and each width of a block."""
    distinct: Mask
    """False for near-duplicates. They get κ = 1, or a large effect would pass for two."""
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
    """Of h, s, κ and π on their grids."""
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
    prior: SpikeAndSlab,
    at: Position,
    rng: np.random.Generator,
    sweeps: int,
    busy: Mask,
    trace: Trace,
) -> None:
    """`busy` blocks are visited in every sweep. That changes the cost, not the posterior."""
    background, _, tail, _, share = prior
    blocks, widest = at.tails.size, tables.tilts.shape[1]
    factor, pull, logs = np.empty((widest, widest)), np.empty(widest), np.empty(blocks)
    held = np.empty(widest)
    chances, every = np.cumsum(np.exp(tail.log_prior)), sweeps // len(trace.slabs)
    everywhere = np.ones(blocks, np.bool_)
    for sweep in range(sweeps):
        h, variances, noise = at.places[0], _variances(prior, at), at.noise[0]
        weighted = tables.weights[h] * at.residual
        odds = math.log(share.values[at.places[3]] / (1.0 - share.values[at.places[3]]))
        likeness, tilts = prior.likeness.values[at.places[2]], tables.tilts[at.places[2]]
        distinct = tables.distinct
        for b in range(blocks):
            if not busy[b] and (sweep + b) % _IDLE_EVERY:
                continue
            place, d = at.tails[b], tables.starts[b + 1] - tables.starts[b]
            if place < 0:  # a term that is out has the ν of the prior
                place, u = 0, rng.random()
                while place < chances.size - 1 and u > chances[place]:
                    place += 1
            else:
                _leave(tables, at, b, h, weighted, held)
            variance, own = variances[place], likeness if distinct[b] and not place else 1.0
            evidence = _evidence(tables, b, h, variance, noise, weighted, factor, pull)
            draw_normal(factor, pull, d, noise, rng)
            tilt = _tilt(_square(pull, 0, d) / (variance * noise), d, own, tilts[d - 1])
            if at.tails[b] >= 0:
                before = _tilt(_square(held, 0, d) / (variance * noise), d, own, tilts[d - 1])
                if rng.random() > math.exp(tilt - before):
                    tilt = before
                    for a in range(d):
                        pull[a] = held[a]
            chance = 1.0 / (1.0 + math.exp(-odds - evidence - tilt))
            trace.chances[b] += chance if busy[b] else chance * _IDLE_EVERY
            at.tails[b] = -1
            if rng.random() < chance:
                _shift(tables, at, b, h, weighted, pull, False)
                at.tails[b] = place
        among = busy if sweep % (2 * _IDLE_EVERY) else everywhere
        _relocate(tables, at, among, variances, likeness, weighted, factor, pull, logs, rng)
        if sweep % _JOINT_EVERY == 0:
            _draw_together(tables, at, variances, likeness, rng)
        _draw_sizes(tables, prior, at, rng)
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
    """The log Bayes factor for a block that is out. It fills `factor` and `pull` for a draw."""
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
    factorise(factor, pull, d)
    evidence = 0.0
    for a in range(d):
        evidence += pull[a] * pull[a] / noise - math.log(variance * factor[a, a] ** 2)
    return 0.5 * evidence


@kernel
def _variances(prior: SpikeAndSlab, at: Position) -> Array:
    """sν for each ν of the grid."""
    variances = prior.slab.values[at.places[1]] * prior.tail.values
    for g in range(variances.size):
        variances[g] = variances[g] or prior.slab.values[0]
    return variances


@kernel
def _own(tables: Tables, b: int, place: int, likeness: float) -> float:
    """The κ of a block with the ν at this place."""
    return likeness if tables.distinct[b] and not place else 1.0


@kernel
def _tilt(square: float, d: int, likeness: float, constant: float) -> float:
    """The slab's log density less the normal one, for d effects with this `square` over sνσ²."""
    if likeness == 1.0:
        return 0.0
    return constant + 0.5 * (likeness - 1.0) * (d * math.log(0.5 * square + 1e-300) - square)


@kernel
def _square(values: Array, first: int, d: int) -> float:
    total = 0.0
    for j in range(first, first + d):
        total += values[j] * values[j]
    return total


@kernel
def _leave(tables: Tables, at: Position, b: int, h: int, weighted: Array, held: Array) -> None:
    """Clear a block's slab effects, and remember them in `held`."""
    for j in range(tables.starts[b], tables.starts[b + 1]):
        held[j - tables.starts[b]] = at.slab[j]
    _shift(tables, at, b, h, weighted, held, True)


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
    likeness: float,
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
    old, h, noise = inside[int(rng.random() * inside.size)], at.places[0], at.noise[0]
    place, at.tails[old] = at.tails[old], -1
    held, variance, tilts = np.empty(pull.size), variances[place], tables.tilts[at.places[2]]
    _leave(tables, at, old, h, weighted, held)
    for b in range(logs.size):
        logs[b] = -np.inf
        if among[b] and at.tails[b] < 0:
            logs[b] = _evidence(tables, b, h, variance, noise, weighted, factor, pull)
    new = choose(logs, rng)
    _evidence(tables, new, h, variance, noise, weighted, factor, pull)
    d, e = tables.starts[old + 1] - tables.starts[old], tables.starts[new + 1] - tables.starts[new]
    draw_normal(factor, pull, e, noise, rng)
    was, will = _own(tables, old, place, likeness), _own(tables, new, place, likeness)
    before = _tilt(_square(held, 0, d) / (variance * noise), d, was, tilts[d - 1])
    after = _tilt(_square(pull, 0, e) / (variance * noise), e, will, tilts[e - 1])
    b, values = (new, pull) if rng.random() < math.exp(after - before) else (old, held)
    _shift(tables, at, b, h, weighted, values, False)
    at.tails[b] = place


@kernel
def _draw_together(
    tables: Tables, at: Position, variances: Array, likeness: float, rng: np.random.Generator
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
    factorise(factor, step, k)
    draw_normal(factor, step, k, at.noise[0], rng)
    moved, gain, a = np.empty(k), 0.0, 0
    for c in range(k):
        moved[c] = at.slab[cols[c]] + step[c]
    for b in range(at.tails.size):
        if at.tails[b] >= 0:
            d, unit = tables.starts[b + 1] - tables.starts[b], ridges[a] / at.noise[0]
            own = _own(tables, b, at.tails[b], likeness)
            gain += _tilt(unit * _square(moved, a, d), d, own, 0.0)
            gain -= _tilt(unit * _square(at.slab, cols[a], d), d, own, 0.0)
            a += d
    if rng.random() > math.exp(gain):
        return
    for a in range(k):
        at.slab[cols[a]] = moved[a]
        for i in range(residual.size):
            residual[i] -= step[a] * columns[cols[a], i]


@kernel
def _draw_slab(
    tables: Tables, prior: SpikeAndSlab, at: Position, rng: np.random.Generator
) -> tuple[float, float]:
    """Each ν, then κ and s. Returns what the slab tells of σ²: a count and a sum of squares."""
    _, slab, tail, alike, _ = prior
    variances, noise = _variances(prior, at), at.noise[0]
    logs, of_likeness = np.empty(variances.size), alike.log_prior.copy()
    sums = np.zeros((3, 2))  # the count and the squares of the usual, the odd and the faintest
    for b in range(at.tails.size):
        if at.tails[b] >= 0:
            d = tables.starts[b + 1] - tables.starts[b]
            square = _square(at.slab, tables.starts[b], d)
            usual, own = (
                square / (variances[0] * noise),
                _own(tables, b, 0, alike.values[at.places[2]]),
            )
            _weigh(Grid(variances, tail.log_prior), d, square / noise, logs)
            logs[0] += _tilt(usual, d, own, tables.tilts[at.places[2], d - 1])
            at.tails[b] = place = choose(logs, rng)
            kind = 0 if tables.distinct[b] and not place else 1 if tail.values[place] else 2
            sums[kind, 0] += d
            sums[kind, 1] += square / (tail.values[place] or slab.values[0])
            for g in range(0 if kind else of_likeness.size):
                of_likeness[g] += _tilt(usual, d, alike.values[g], tables.tilts[g, d - 1])
    at.places[2] = choose(of_likeness, rng)
    likeness = alike.values[at.places[2]]  # a usual effect counts as so many normal ones
    count, squares = likeness * sums[0, 0] + sums[1, 0], likeness * sums[0, 1] + sums[1, 1]
    logs = np.empty(slab.values.size)
    _weigh(slab, count, squares / noise, logs)
    at.places[1] = choose(logs, rng)
    return count + sums[2, 0], squares / slab.values[at.places[1]] + sums[2, 1]


@kernel
def _draw_sizes(
    tables: Tables, prior: SpikeAndSlab, at: Position, rng: np.random.Generator
) -> None:
    """Those of the slab, then π, and h together with σ²."""
    background, share, terms = prior.background, prior.share, (at.tails >= 0).sum()
    width, energy = _draw_slab(tables, prior, at, rng)
    logs = np.empty(share.values.size)
    for g in range(logs.size):
        out = (at.tails.size - terms) * math.log1p(-share.values[g])
        logs[g] = share.log_prior[g] + terms * math.log(share.values[g]) + out
    at.places[3] = choose(logs, rng)

    logs, misfits = np.empty(background.values.size), np.empty(background.values.size)
    half, squares = 0.5 * (tables.observations + width), at.residual * at.residual
    for g in range(logs.size):
        total = tables.outside + energy + 2 * half * tables.least_noise
        for i in range(squares.size):
            total += tables.weights[g, i] * squares[i]
        misfits[g] = 0.5 * total
        fit = half * math.log(misfits[g]) if tables.observations else misfits[g]
        logs[g] = background.log_prior[g] + tables.log_volumes[g] - fit
    at.places[0] = choose(logs, rng)
    if tables.observations:
        at.noise[0] = misfits[at.places[0]] / rng.standard_gamma(half)


@kernel
def _weigh(variances: Grid, count: float, square: float, logs: Array) -> None:
    """The log posterior of a variance, given so many normal values with this sum of squares."""
    for g in range(logs.size):
        value = variances.values[g]
        logs[g] = variances.log_prior[g] - 0.5 * (count * math.log(value) + square / value)
