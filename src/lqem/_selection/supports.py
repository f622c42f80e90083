"""Score supports by their maximum-likelihood refits, and search among them."""

from dataclasses import dataclass, replace

import numpy as np

from lqem._core.arrays import Array, Index, nonzero
from lqem._core.likelihood import Point
from lqem._em.loop import run_em
from lqem._em.problem import Problem, State
from lqem._selection.criteria import Criterion
from lqem._selection.moves import MOST_CELLS, Moves, predict_moves, share_seen
from lqem._selection.starts import ROUGH, admit
from lqem._solvers.working_set import OnSupport

_TRIES = 2  # of each kind of move, in each round


@dataclass(frozen=True)
class Refit:
    state: State
    terms: float
    """Penalised terms in the support."""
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
        state = run_em(problem, OnSupport(), start, ROUGH).state
        terms = int(np.count_nonzero(state.point.coef[penalty.penalised]))
        score = self._criterion.charge(terms) - 2 * state.expectation.log_likelihood
        self._scores[support.tobytes()] = score
        return Refit(state, terms, score)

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
        point, penalty = best.state.point, self._problem.penalty
        surrogate = best.state.expectation.surrogate
        moves = predict_moves(surrogate, nonzero(point.coef), penalty.allowed, penalty.positive)
        bar = best.score - 1e-6
        for drop, add in self._promising(moves, best.terms):
            coef = moves.after(point.coef, drop, add)
            if self._scores.get(self._support(coef).tobytes(), -np.inf) < bar:
                step = surrogate.intercept_step(coef)
                trial = self.refit(
                    admit(self._problem, Point(coef, point.intercept + step, point.psi))
                )
                if trial.score < bar:
                    return trial
        return None

    def _promising(self, moves: Moves, terms: float) -> list[tuple[int | None, int | None]]:
        """The moves that might lower the score, the likeliest first."""
        likelihood, penalty, charge = (
            self._problem.likelihood,
            self._problem.penalty,
            self._criterion.charge,
        )
        seen, half = share_seen(likelihood), likelihood.parts * likelihood.n_observations / 2
        fixed = ~penalty.penalised[moves.support]
        found: list[tuple[float, int | None, int | None]] = []
        if terms < self._most_terms:
            price, gains = (charge(terms + 1) - charge(terms)) / 2, moves.gain
            # A learned noise variance falls as the term enters, which adds to its gain.
            hopes = -half * np.log1p(-np.minimum(gains / (seen * half), 1 - 1e-12))
            found += [(price - gains[j], None, j) for j in _largest(gains) if hopes[j] > price]
        if terms:
            price, losses = (
                (charge(terms) - charge(terms - 1)) / 2,
                np.where(fixed, np.inf, moves.loss),
            )
            hopes = half * np.log1p(seen * losses / half)
            found += [(losses[i] - price, i, None) for i in _largest(-losses) if hopes[i] < price]
            nets, partners = moves.swaps(penalty.allowed, penalty.positive)
            nets[fixed] = -np.inf
            found += [
                (-nets[i], i, partners[i]) for i in _largest(nets) if nets[i] > 2 * (seen - 1)
            ]
        return [move[1:] for move in sorted(found, key=lambda move: move[0])]


def _largest(values: Array) -> list[int]:
    return np.argsort(-values, kind="stable")[:_TRIES].tolist()
