"""Score supports by their maximum-likelihood refits, and search among them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.likelihood import Point
from lqem._em.loop import run_em
from lqem._em.problem import Problem, State
from lqem._selection.criteria import Criterion
from lqem._selection.moves import MOST_CELLS, Moves, share_seen
from lqem._selection.starts import rough_limits
from lqem._solvers.working_set import OnSupport

_TRIES = 2  # of each kind of move, in each round
_SIDESTEPS = 8
_LEEWAY = 1.0  # for the charge of "auto", which moves a little with the fit


@dataclass(frozen=True)
class Refit:
    state: State
    terms: float
    """Penalised terms in the support."""
    length: float
    """Their joint size, in standard errors."""
    score: float


class SupportSearch:
    def __init__(self, problem: Problem, criterion: Criterion, most_terms: float) -> None:
        self._problem, self._criterion, self._most_terms = problem, criterion, most_terms
        self._scores: dict[bytes, float] = {}

    def refit(self, start: Point | State) -> Refit:
        """Maximum likelihood on the support of `start`."""
        point = start if isinstance(start, Point) else start.point
        penalty = self._problem.penalty
        support = self._support(point.coef)
        problem = replace(self._problem, penalty=penalty.within(support).at(0.0))
        state = run_em(problem, OnSupport(), start, rough_limits(problem)).state
        terms = int(np.count_nonzero(state.point.coef[penalty.penalised]))
        refit = self.scored(state, terms)
        self._scores[support.tobytes()] = refit.score
        return refit

    def scored(self, state: State, terms: float) -> Refit:
        penalty, expectation = self._problem.penalty, state.expectation
        length = expectation.surrogate.length(
            (state.point.coef - penalty.anchor) * penalty.penalised
        )
        score = self._criterion.charge(terms, length) - 2 * expectation.log_likelihood
        spike = self._problem.likelihood.is_spike(state.point)
        return Refit(state, terms, length, np.inf if spike else score)

    def improve(self, best: Refit) -> Refit:
        """Add, drop and swap terms for as long as the score falls."""
        while np.count_nonzero(best.state.point.coef) * best.state.point.coef.size <= MOST_CELLS:
            better = self._better_neighbour(best)
            if better is None:
                break
            best = better
        return best

    def _support(self, coef: Array) -> Index:
        return nonzero((coef != 0) | ~self._problem.penalty.penalised)

    def _better_neighbour(self, best: Refit) -> Refit | None:
        moves, bar = (
            Moves(best.state.expectation.surrogate, self._problem.penalty),
            best.score - 1e-6,
        )
        for drop, add in self._promising(moves, best):
            trial = self._try(best, moves, drop, add, bar)
            if trial is not None and trial.score < bar:
                return trial
        return self._sidestep(best, moves, bar)

    def _try(
        self, start: Refit, moves: Moves, drop: list[int], add: list[int], bar: float
    ) -> Refit | None:
        """The refit after a move, unless it is known not to score below `bar`."""
        coef, point = moves.after(drop, add), start.state.point
        if self._scores.get(self._support(coef).tobytes(), -np.inf) >= bar:
            return None
        intercept = point.intercept + start.state.expectation.surrogate.intercept_step(coef)
        return self.refit(Point(coef, intercept, point.psi))

    def _sidestep(self, best: Refit, moves: Moves, bar: float) -> Refit | None:
        """A swap that costs little and makes another term needless, as among lags of a signal."""
        if best.terms < 2:
            return None
        penalty, charge = self._problem.penalty, self._criterion.charge
        price = (charge(best.terms, best.length) - charge(best.terms - 1, best.length)) / 2
        nets, partners = moves.swaps
        affordable = penalty.penalised[moves.support] & (nets > -price - 1e-9 * moves.loss)
        for i in nonzero(affordable)[np.argsort(-nets[affordable])[:_SIDESTEPS]]:
            drop, add = [moves.support[i]], [partners[i]]
            kept = moves.after(drop, add)[moves.support] / best.state.point.coef[moves.support]
            losses = np.where(penalty.penalised[moves.support], moves.loss * abs2(kept), np.inf)
            losses[i] = np.inf
            if losses.min() < price:
                trial = self._try(best, moves, [*drop, moves.support[losses.argmin()]], add, bar)
                if trial is not None and trial.score < bar:
                    return trial
        return None

    def _promising(self, moves: Moves, best: Refit) -> Iterator[tuple[list[int], list[int]]]:
        """The columns to drop and to add in each move that might lower the score, best first."""
        likelihood, support = self._problem.likelihood, moves.support.tolist()
        seen = share_seen(self._problem, best.state)
        half = likelihood.parts * likelihood.n_observations / 2

        def price(more: int) -> float:
            charge = self._criterion.charge
            return (charge(best.terms + more, best.length) - charge(best.terms, best.length)) / 2

        def hope(gain: float) -> float:
            """The most that a move can bring; a learned noise variance follows it, and adds."""
            gain = gain / seen if gain > 0 else gain * seen
            return -half * np.log1p(-min(gain / half, 1 - 1e-12))

        found: list[tuple[float, list[int], list[int]]] = []
        if best.terms < self._most_terms:
            gains = moves.gain
            found += [
                (gains[j] - price(1), [], [j]) for j in _largest(gains) if hope(gains[j]) > price(1)
            ]
        if best.terms:
            fixed = np.where(self._problem.penalty.penalised[moves.support], 0, np.inf)
            gains, (nets, partners) = -moves.loss - fixed, moves.swaps
            found += [
                (gains[i] - price(-1), [support[i]], [])
                for i in _largest(gains)
                if hope(gains[i]) + _LEEWAY > price(-1)
            ]
            nets, least = nets - fixed, -np.inf if likelihood.hides else 0
            found += [
                (nets[i], [support[i]], [int(partners[i])])
                for i in _largest(nets)
                if nets[i] > least
            ]
        yield from (move[1:] for move in sorted(found, key=lambda move: -move[0]))
        if best.terms + 1 < self._most_terms:
            gain, pair = moves.best_pair()
            if gain and hope(gain) > price(2):
                yield [], pair


def _largest(values: Array) -> list[int]:
    return [
        i
        for i in np.argsort(-values, kind="stable")[:_TRIES].tolist()
        if values[i] and values[i] > -np.inf
    ]
