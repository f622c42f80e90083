"""Do the rows hold as much evidence as their weights and repeats claim?

A weight counts its row that many times. That is right in a frequency table, where different
units came out alike. It is wrong where one measurement was entered twice, or where the weights
are those of a survey or of precision.
"""

from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.likelihood import Likelihood
from lqem._em.problem import State

_SHARED = 0.1  # of the repeats
_MANY = 20  # cells, from which on a table has some with a small count
_SINGLE_PRECISION = 3e-7  # a copy may have passed through it


@dataclass(frozen=True)
class Overcount:
    factor: float = 1.0
    """The true variance of an estimate, over the one that the likelihood implies."""
    repeats: int = 0
    """Rows that equal an earlier one."""


def overcount(likelihood: Likelihood, state: State, in_time: bool) -> Overcount:
    """Rows that are `in_time` order are different samples, even if they are equal."""
    rows = nonzero(likelihood.weights)
    weights, values = likelihood.weights[rows], likelihood.y.real[rows]
    y = _clusters(values, np.minimum(_SINGLE_PRECISION * np.abs(values), 1e-5 * np.ptp(values)))
    if (weights == 1).all() and (in_time or y.max() + 1 > (1 - _SHARED) * rows.size):
        return Overcount()
    scores = state.expectation.row_scores()
    squares = abs2(scores[rows] / weights) if scores.any() else np.ones(rows.size)
    if in_time:
        return _pooled(np.arange(rows.size), weights, squares)
    p = likelihood.n_features
    whole = _judge(likelihood.fingerprints()[rows], y, weights, squares)
    if whole.repeats or p < 6:
        return whole
    # Copies may differ in a column or so, such as a row number, which leaves one half alike.
    halves = (likelihood.fingerprints((np.arange(p) < p / 2) == side)[rows] for side in (0, 1))
    copies = [_judge(half, y, weights, squares) for half in halves]
    return next((each for each in copies if each.repeats > rows.size / 3), whole)


def _judge(prints: Array, y: Index, weights: Array, squares: Array) -> Overcount:
    near = min(1e-5, 0.02 / prints.size)  # among many rows, different ones come close by chance
    x, cells = _clusters(prints, 1e-10), _clusters(prints, near, within=y)
    first, counts = np.unique(cells, return_index=True)[1], np.bincount(cells, weights)
    if not _by_chance(x[first], y[first], counts):
        return _pooled(cells, weights, squares)
    # A table lists a cell once, or has small counts. Survey weights are large, row after row.
    survey = weights.size > max(2 * _MANY, 1.02 * first.size) and np.quantile(weights, 0.05) >= 10
    if survey or (weights != np.round(weights)).any():
        return _pooled(np.arange(y.size), weights, squares)
    return Overcount()


def _pooled(cells: Index, weights: Array, squares: Array) -> Overcount:
    """The ratio of a sandwich variance to the plain one, if each cell is one measurement."""
    counts, spreads = np.bincount(cells, weights), np.bincount(cells, weights * squares)
    return Overcount(float(counts @ spreads / spreads.sum()), cells.size - counts.size)


def _by_chance(x: Index, y: Index, counts: Array) -> bool:
    """Whether units could have come out alike by chance, as often as these cells say.

    That needs values of x which occur with several values of y.
    """
    repeats = counts * (counts != 1)
    if repeats @ (np.bincount(x)[x] > 1) < _SHARED * repeats.sum():
        return False
    if counts.size < _MANY or counts.min() == 1:
        return True
    y_recurs = not x.any() or repeats @ (np.bincount(y)[y] > 1) > _SHARED * repeats.sum()
    all_doubled = (counts % 2 == 0).all() or (counts % 3 == 0).all()
    return bool(y_recurs and not all_doubled)


def _clusters(values: Array, gap: Array | float, within: Index | None = None) -> Index:
    """A number for each value, shared with those that are no more than `gap` away."""
    within = np.zeros(values.size, np.intp) if within is None else within
    order, numbers = np.lexsort((values, within)), np.zeros(values.size, np.intp)
    apart = np.diff(values[order]) > np.broadcast_to(gap, values.shape)[order][1:]
    numbers[order[1:]] = np.cumsum(apart | (np.diff(within[order]) > 0))
    return numbers
