"""What adding, dropping or swapping terms would do, read off the surrogate.

The other terms are refitted in each prediction, so a column gets credit only for what the
support does not already explain.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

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
_LEADS, _SIDESTEPS = 2, 8
_CAUTION = 0.6
_NEAR = 0.3  # the squared correlation from which two terms may stand in for each other
_CLUSTER = 4  # terms that are dropped together
_STAND_INS = 20  # columns from which they are replaced
_BEAM = 30


class Move(NamedTuple):
    gain: float
    """In log-likelihood, net of what is dropped."""
    drop: list[int]
    add: list[int]


class Moves:
    """Predicted changes of the log-likelihood around a fit that is stationary on its support.

    `loss` is from dropping each term of `support`, and `gain` from adding each column.
    `slope` and `curvature` are each column's, once the support has adjusted to it.
    """

    def __init__(self, surrogate: Surrogate, penalty: Penalty) -> None:
        self._surrogate, self._penalty = surrogate, penalty
        self.support = support = nonzero(surrogate.origin)
        self._values = surrogate.origin[support]
        self._columns = columns = surrogate.columns(support)
        self._diagonal = diagonal = surrogate.diagonal()
        factor = linalg.damped_cholesky(columns[support])
        self._inverse = linalg.inverse(factor)
        self._projection = self._inverse @ columns.conj().T
        self._least = np.where(penalty.allowed & (diagonal > 0), _NOVEL * diagonal, np.inf)
        self._least[support] = np.inf
        self.slope = surrogate.slope()
        self.curvature = diagonal - np.einsum("jk,kj->j", columns, self._projection).real
        self.gain = self._gains(self.slope, self.curvature)
        self._movable = penalty.penalised[support]
        self.loss = abs2(self._values) / (2 * self._inverse.diagonal().real)

    def additions(self) -> list[Move]:
        return [Move(self.gain[j], [], [j]) for j in _largest(self.gain)]

    def removals(self) -> list[Move]:
        return [Move(-self.loss[i], [int(self.support[i])], []) for i in nonzero(self._movable)]

    def exchanges(self) -> list[Move]:
        nets, partners = self._swaps
        return [Move(nets[i], [int(self.support[i])], [int(partners[i])]) for i in _largest(nets)]

    def sidesteps(self, price: float) -> Iterator[Move]:
        """Swaps that cost less than the `price` of a term, and make another term needless."""
        nets, partners = self._swaps
        affordable = nonzero(nets > -price - 1e-9 * self.loss)
        for i in affordable[np.argsort(-nets[affordable])[:_SIDESTEPS]]:
            drop, add = [int(self.support[i])], [int(partners[i])]
            kept = self.after(drop, add)[self.support] / self._values
            losses = np.where(self._movable, self.loss * abs2(kept), np.inf)
            losses[i] = np.inf
            if losses.min() < price:
                yield Move(nets[i] - losses.min(), [*drop, int(self.support[losses.argmin()])], add)

    @cached_property
    def _swaps(self) -> tuple[Array, Index]:
        """For each term, the net gain from its best replacement, and that replacement."""
        spread = self._inverse.diagonal().real
        slope = self.slope + self._projection.conj() * (self._values / spread)[:, None]
        gains = self._gains(slope, self.curvature + abs2(self._projection) / spread[:, None])
        found = gains.max(axis=1)
        return np.where(self._movable & (found > 0), found - self.loss, -np.inf), gains.argmax(
            axis=1
        )

    def pairs(self) -> list[Move]:
        """The two columns that gain most together. Two that nearly cancel gain little alone."""
        leads = np.argsort(-self.gain, kind="stable")[:_PAIR_LEADS]
        leads, k = leads[self.gain[leads] > 0], self.support.size
        if not leads.size:
            return []
        columns = self._surrogate.columns(np.concatenate([self.support, leads]))
        shared = (columns[:, k:] - columns[:, :k] @ self._projection[:, leads]).T
        own = self.curvature[leads, None]
        gains = self._gains(
            self.slope - shared * self.slope[leads, None] / own, self.curvature - abs2(shared) / own
        )
        totals = np.where(gains > 0, gains + self.gain[leads, None], 0.0)
        lead, partner = np.unravel_index(totals.argmax(), totals.shape)
        gain = float(totals[lead, partner])
        return [Move(gain, [], [int(leads[lead]), int(partner)])] if gain else []

    def clusters(self) -> list[Index]:
        """Places in `support`: each term that has near columns, with its nearest fellow terms."""
        sizes = np.where(self._diagonal > 0, self._diagonal, np.inf)
        nearness = abs2(self._columns) / np.outer(sizes, sizes[self.support])
        movable = self._movable
        fellows = nearness[self.support] * movable[:, None]
        has_stand_in = (nearness[np.isfinite(self._least)] > 2 * _NEAR).any(axis=0)
        found = {}
        for i in nonzero(movable & has_stand_in):
            nearest = np.argsort(-fellows[:, i], kind="stable")[:_CLUSTER]
            cluster = np.sort(nearest[fellows[nearest, i] > _NEAR])
            found[cluster.tobytes()] = cluster
        return list(found.values())

    def replacements(self, cluster: Index) -> Iterator[Move]:
        """For each size up to one more than `cluster` has, the best columns to put in its place.

        They may include its own. The search keeps a beam of the best sets of each size.
        """
        freed, old = self._freed(cluster)[0], set(self.support[cluster].tolist())
        regained, least = abs2(freed).sum(axis=0), self._least.copy()
        least[self.support[cluster]] = 0
        shares = regained / np.maximum(self.curvature + regained, np.maximum(least, 1e-300))
        cols = np.argsort(-shares, kind="stable")[:_STAND_INS]
        cols = cols[shares[cols] > 0]
        gram, slope, gain = self._without(cluster, cols)
        grams, slopes, totals, members = gram[None], slope[None], np.array([gain]), np.zeros(1, int)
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
            new = set(cols[members[0] & bits > 0].tolist())
            if new != old:
                yield Move(float(totals[0]), sorted(old - new), sorted(new - old))

    def after(self, drop: list[int], add: list[int]) -> Array:
        """The coefficients predicted once the columns `drop` leave and `add` enter."""
        surrogate, coef = self._surrogate, self._surrogate.origin.copy()
        cols = np.array([*(j for j in self.support if j not in drop), *add, *drop], dtype=np.intp)
        block, k = surrogate.block(cols), cols.size - len(drop)
        # The slope on the support is the penalty's pull, which is taken to stay as it is.
        pull = np.where(coef[cols[:k]] == 0, self.slope[cols[:k]], 0) + block[:k, k:] @ coef[drop]
        coef[cols[:k]] += linalg.solve(linalg.damped_cholesky(block[:k, :k]), pull)
        coef[drop] = 0
        return np.abs(coef) if self._penalty.positive else coef

    def _freed(self, places: Index) -> tuple[Array, Array]:
        """What every column, and the fit, have in the space that these terms alone span."""
        root = linalg.damped_cholesky(self._inverse[np.ix_(places, places)])
        both = np.c_[self._projection[places], self._values[places]]
        both = solve_triangular(root, both, lower=True) if places.size else both
        return both[:, :-1], both[:, -1]

    def _without(self, places: Index, cols: Index) -> tuple[Array, Array, float]:
        """The curvature and slope of `cols` once those terms are dropped, and the gain by then."""
        freed, lost = self._freed(places)
        gram = self._surrogate.block(cols) - self._columns[cols] @ self._projection[:, cols]
        adjoint = freed[:, cols].conj().T
        return (
            gram + adjoint @ freed[:, cols],
            self.slope[cols] + adjoint @ lost,
            -abs2(lost).sum() / 2,
        )

    def _gains(self, slope: Array, curvature: Array, least: Array | None = None) -> Array:
        possible = curvature > (self._least if least is None else least)
        if self._penalty.positive:
            possible &= slope > 0
        return np.divide(abs2(slope), 2 * curvature, out=np.zeros(slope.shape), where=possible)


def _largest(values: Array) -> list[int]:
    places = np.argsort(-values, kind="stable")[:_LEADS].tolist()
    return [i for i in places if values[i] and values[i] > -np.inf]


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
