"""What adding, dropping or swapping terms would do, read off the surrogate.

The other terms are refitted in each prediction, so a column gets credit only for what the
support does not already explain.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from lqem._core import linalg
from lqem._core.arrays import Array, Index, Mask, abs2, nonzero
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
_NEAR = 0.3  # the squared correlation from which two terms may stand in for each other
_CLUSTER = 4  # terms that are dropped together
_STAND_INS = 20  # columns from which they are replaced
_BEAM = 30


class Moves:
    """Predicted changes of the log-likelihood around a fit that is stationary on its support.

    `loss` is from dropping each term of `support`, and `gain` from adding each column.
    `slope` and `curvature` are each column's, once the support has adjusted to it.
    """

    def __init__(self, surrogate: Surrogate, penalty: Penalty) -> None:
        self._surrogate, self._positive = surrogate, penalty.positive
        self.support = support = nonzero(surrogate.origin)
        self._values = surrogate.origin[support]
        self._columns = columns = surrogate.columns(support)
        self._diagonal = diagonal = surrogate.diagonal()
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

    def clusters(self, penalised: Mask) -> list[Index]:
        """Places in `support`: each term that has near columns, with its nearest fellow terms."""
        sizes = np.where(self._diagonal > 0, self._diagonal, np.inf)
        nearness = abs2(self._columns) / np.outer(sizes, sizes[self.support])
        movable = penalised[self.support]
        fellows = nearness[self.support] * movable[:, None]
        has_stand_in = (nearness[np.isfinite(self._least)] > 2 * _NEAR).any(axis=0)
        found = {}
        for i in nonzero(movable & has_stand_in):
            nearest = np.argsort(-fellows[:, i], kind="stable")[:_CLUSTER]
            cluster = np.sort(nearest[fellows[nearest, i] > _NEAR])
            found[cluster.tobytes()] = cluster
        return list(found.values())

    def replacements(self, cluster: Index) -> Iterator[tuple[float, list[int]]]:
        """For each size up to one more than `cluster` has, the best columns to put in its place.

        They come with their net gain, and may include its own. The search keeps a beam of the
        best sets of each size.
        """
        spread = linalg.damped_cholesky(self._inverse[np.ix_(cluster, cluster)])
        freed = solve_triangular(spread, self._projection[cluster], lower=True)
        lost = solve_triangular(spread, self._values[cluster], lower=True)
        regained, least = abs2(freed).sum(axis=0), self._least.copy()
        least[self.support[cluster]] = 0
        shares = regained / np.maximum(self.curvature + regained, np.maximum(least, 1e-300))
        cols = np.argsort(-shares, kind="stable")[:_STAND_INS]
        cols = cols[shares[cols] > 0]
        gram = self._surrogate.block(cols) - self._columns[cols] @ self._projection[:, cols]
        grams = (gram + freed[:, cols].conj().T @ freed[:, cols])[None]
        slopes = (self.slope[cols] + lost @ freed[:, cols].conj())[None]
        totals, members = np.array([-abs2(lost).sum() / 2]), np.zeros(1, dtype=np.int64)
        bits, floor = 1 << np.arange(cols.size), _NOVEL * self._diagonal[cols]
        for _ in range(cluster.size + 1):
            gains = self._gains(slopes, np.einsum("bii->bi", grams).real, floor)
            options = np.where(gains > 0, totals[:, None] + gains, -np.inf).ravel()
            sets = (members[:, None] | bits).ravel()
            order = np.argsort(-options, kind="stable")[: np.count_nonzero(gains)]
            order = order[np.sort(np.unique(sets[order], return_index=True)[1])][:_BEAM]
            if not order.size:
                return
            (parent, j), totals, members = np.divmod(order, cols.size), options[order], sets[order]
            lean = grams[parent, :, j] / grams[parent, j, j][:, None]
            slopes = slopes[parent] - lean * slopes[parent, j][:, None]
            grams = grams[parent] - lean[:, :, None] * grams[parent, j][:, None, :]
            yield float(totals[0]), cols[members[0] & bits > 0].tolist()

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

    def _gains(self, slope: Array, curvature: Array, least: Array | None = None) -> Array:
        possible = curvature > (self._least if least is None else least)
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
