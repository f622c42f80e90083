"""The same predictions as in `moves`, where terms enter and leave in groups."""

from collections.abc import Iterator

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.penalty import Penalty
from lqem._core.surrogate import Surrogate
from lqem._selection.criteria import Group
from lqem._selection.moves import Move, Moves

_SHORTLIST = 6  # groups, by each of two rough measures, whose gain is worked out


def moves_around(surrogate: Surrogate, penalty: Penalty) -> Moves:
    return (Moves if penalty.labels is None else GroupMoves)(surrogate, penalty)


def chosen_groups(surrogate: Surrogate, penalty: Penalty) -> dict[int, Group]:
    """The groups of several terms that are in, by label, each with its Wald statistic's root."""
    if penalty.labels is None or not penalty.selects:
        return {}
    cols = nonzero(surrogate.origin)
    labels = np.where(penalty.penalised[cols], penalty.labels[cols], -1)
    several = nonzero(np.bincount(labels[labels >= 0]) > 1).tolist()
    if not several:
        return {}
    covariance = linalg.inverse(linalg.damped_cholesky(surrogate.block(cols)))
    groups = {}
    for label in several:
        own = nonzero(labels == label)
        values, factor = (
            surrogate.origin[cols[own]],
            linalg.damped_cholesky(covariance[np.ix_(own, own)]),
        )
        groups[label] = own.size, float(np.sqrt(abs(np.vdot(values, linalg.solve(factor, values)))))
    return groups


class GroupMoves(Moves):
    def __init__(self, surrogate: Surrogate, penalty: Penalty) -> None:
        super().__init__(surrogate, penalty)
        assert penalty.labels is not None
        self._labels = labels = penalty.labels
        self._outside = np.isfinite(self._least) & ~np.isin(labels, labels[self.support])
        inside = labels[self.support]
        movable = np.unique(inside[penalty.penalised[self.support]])
        self._groups = [nonzero(inside == label) for label in movable]

    def additions(self) -> list[Move]:
        keenness = self._penalty.entry_strength(self.slope, self.curvature * self._outside)
        leads = {*self._leaders(keenness), *self._leaders(self.gain)}
        moves = [self._move(np.empty(0, np.intp), label) for label in sorted(leads)]
        return [move for move in moves if move.gain > 0]

    def removals(self) -> list[Move]:
        return [
            Move(-abs2(self._freed(places)[1]).sum() / 2, self.support[places].tolist(), [])
            for places in self._groups
        ]

    def exchanges(self) -> list[Move]:
        moves = []
        for places in self._groups:
            freed, lost = self._freed(places)
            slope, curvature = self.slope + lost @ freed.conj(), self.curvature + abs2(freed).sum(0)
            moves += [
                self._move(places, g) for g in self._leaders(self._gains(slope, curvature))[:1]
            ]
        return moves

    def pairs(self) -> list[Move]:
        return []

    def sidesteps(self, price: float) -> Iterator[Move]:
        return iter(())

    def clusters(self) -> list[Index]:
        return []

    def _leaders(self, scores: Array) -> list[int]:
        """The groups outside the support whose columns score highest."""
        cols = nonzero(self._outside & (scores > 0))
        ranked = self._labels[cols[np.argsort(-scores[cols], kind="stable")]]
        return list(dict.fromkeys(ranked.tolist()))[:_SHORTLIST]

    def _move(self, places: Index, label: int) -> Move:
        """The group `label` in place of those `places` of the support."""
        cols = nonzero(self._outside & (self._labels == label))
        gram, slope, gain = self._without(places, cols)
        kept = linalg.independent(gram + np.diag(1e-14 * self._diagonal[cols]))
        kept = kept[gram.diagonal().real[kept] > self._least[cols[kept]]]
        step = linalg.solve(linalg.damped_cholesky(gram[np.ix_(kept, kept)]), slope[kept])
        step = np.maximum(step, 0) if self._penalty.positive else step
        gain += np.vdot(step, slope[kept] - gram[np.ix_(kept, kept)] @ step / 2).real
        return Move(float(gain), self.support[places].tolist(), cols[kept].tolist())
