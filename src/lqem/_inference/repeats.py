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
_MANY_CELLS = 20


@dataclass(frozen=True)
class Overcount:
    factor: float
    """The true variance of an estimate, over the one that the likelihood implies."""
    repeats: int
    """Rows that equal an earlier one."""


def overcount(likelihood: Likelihood, state: State, in_time: bool) -> Overcount:
    """Rows that are `in_time` order are different samples, even if they are equal."""
    rows = nonzero(likelihood.weights)
    weights = likelihood.weights[rows]
    y = np.unique(likelihood.y[rows], return_inverse=True)[1]
    if (weights == 1).all() and (in_time or y.max() + 1 == rows.size):
        return Overcount(1.0, 0)
    x = np.arange(rows.size) if in_time else likelihood.patterns()[rows]
    _, first, cell = np.unique(x * (y.max() + 1) + y, return_index=True, return_inverse=True)
    counts = np.bincount(cell, weights)
    if _is_table(x[first], y[first], counts):
        return Overcount(1.0, 0)
    # The ratio of a sandwich variance to the plain one. Without scores it is Kish's.
    scores = state.expectation.row_scores
    squares = abs2(scores[rows] / weights)[first] if scores.any() else np.ones(first.size)
    return Overcount(float(counts**2 @ squares / (counts @ squares)), rows.size - first.size)


def _is_table(x: Index, y: Index, counts: Array) -> bool:
    """Whether units could have come out alike by chance, as often as these cells say.

    That needs values of x which occur with several values of y.
    """
    repeats = counts - 1
    if (counts != np.round(counts)).any() or counts.max() > 2**53:
        return False
    if repeats @ (np.bincount(x)[x] > 1) < _SHARED * repeats.sum():
        return False
    if counts.size < _MANY_CELLS or counts.min() == 1:
        return True
    y_recurs = not x.any() or repeats @ (np.bincount(y)[y] > 1) > _SHARED * repeats.sum()
    return bool(y_recurs and np.gcd.reduce(counts.astype(np.int64)) == 1)
