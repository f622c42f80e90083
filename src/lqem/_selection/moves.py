"""What adding, dropping or swapping terms would do, read off the surrogate.

The other terms are refitted in each prediction, so a column gets credit only for what the
support does not already explain.
"""

from functools import cached_property

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.penalty import Penalty
from lqem._core.surrogate import Surrogate
from lqem._em.frame import Frame
from lqem._em.information import profiled_information
from lqem._em.problem import Problem, State

MOST_CELLS = 1 << 23
"""No moves are predicted once B[:, support] would be larger than this."""

_NOVEL = 1e-8  # a column must have this share of its square outside the span of the support
_PAIR_LEADS = 30
_CAUTION = 0.6


class Moves:
    """Predicted changes of the log-likelihood around a fit that is stationary on its support.

    `loss` is from dropping each term of `support`, and `gain` from adding each column.
    `slope` and `curvature` are each column's, once the support has adjusted to it.
    """

    def __init__(self, surrogate: Surrogate, penalty: Penalty) -> None:
        self._surrogate, self._positive = surrogate, penalty.positive
        self.support = support = nonzero(surrogate.origin)
        self._values = surrogate.origin[support]
        columns, diagonal = surrogate.columns(support), surrogate.diagonal()
        factor = linalg.damped_cholesky(columns[support])
        self._inverse = linalg.solve(factor, np.eye(support.size, dtype=columns.dtype))
        self._projection = self._inverse @ columns.conj().T
        self._least = np.where(penalty.allowed & (diagonal > 0), _NOVEL * diagonal, np.inf)
        self._least[support] = np.inf
        self.slope = surrogate.slope()
        self.curvature = diagonal - np.einsum("jk,kj->j", columns, self._projection).real
        self.gain = self._gains(self.slope, self.curvature)
        self.loss = abs2(self._values) / (2 * self._inverse.diagonal().real)

    @cached_property
    def swaps(self) -> tuple[Array, Index]:
        """For each term, the net gain from its best replacement, and that replacement."""
        spread = self._inverse.diagonal().real
        slope = self.slope + self._projection.conj() * (self._values / spread)[:, None]
        gains = self._gains(slope, self.curvature + abs2(self._projection) / spread[:, None])
        found = gains.max(axis=1)
        return np.where(found > 0, found - self.loss, -np.inf), gains.argmax(axis=1)

    def best_pair(self) -> tuple[float, list[int]]:
        """The two columns that gain most together. Two that nearly cancel gain little alone."""
        leads = np.argsort(-self.gain, kind="stable")[:_PAIR_LEADS]
        leads, k = leads[self.gain[leads] > 0], self.support.size
        if not leads.size:
            return 0.0, []
        columns = self._surrogate.columns(np.concatenate([self.support, leads]))
        shared = (columns[:, k:] - columns[:, :k] @ self._projection[:, leads]).T
        own = self.curvature[leads, None]
        gains = self._gains(
            self.slope - shared * self.slope[leads, None] / own, self.curvature - abs2(shared) / own
        )
        totals = np.where(gains > 0, gains + self.gain[leads, None], 0.0)
        lead, partner = np.unravel_index(totals.argmax(), totals.shape)
        return float(totals[lead, partner]), [int(leads[lead]), int(partner)]

    def after(self, drop: list[int], add: list[int]) -> Array:
        """The coefficients predicted once the columns `drop` leave and `add` enter."""
        surrogate, coef = self._surrogate, self._surrogate.origin.copy()
        cols = np.array([*(j for j in self.support if j not in drop), *add, *drop], dtype=np.intp)
        block, k = surrogate.block(cols), cols.size - len(drop)
        # The slope on the support is the penalty's pull, which is taken to stay as it is.
        pull = np.where(coef[cols[:k]] == 0, self.slope[cols[:k]], 0) + block[:k, k:] @ coef[drop]
        coef[cols[:k]] += linalg.solve(linalg.damped_cholesky(block[:k, :k]), pull)
        coef[drop] = 0
        return np.abs(coef) if self._positive else coef

    def _gains(self, slope: Array, curvature: Array) -> Array:
        possible = curvature > self._least
        if self._positive:
            possible &= slope > 0
        return np.divide(abs2(slope), 2 * curvature, out=np.zeros(slope.shape), where=possible)


def share_seen(problem: Problem, state: State) -> float:
    """A low guess at how much of B the observed data support. Predictions are off by this."""
    if not problem.likelihood.hides:
        return 1.0
    cols = nonzero(state.point.coef)
    frame = Frame(problem.at(0.0), cols, np.zeros(state.point.psi.size, dtype=bool))
    observed = profiled_information(frame, state).diagonal()[
        : frame.n_coef : problem.likelihood.parts
    ]
    shares = observed / state.expectation.surrogate.block(cols).diagonal().real
    return (
        _CAUTION * float(np.clip(shares.min(initial=1.0), 1e-8, 1.0)) if cols.size else _CAUTION**2
    )
