"""Score supports by their maximum-likelihood refits, and search among them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.likelihood import Point
from lqem._em.loop import run_em
from lqem._em.problem import Problem, State
from lqem._selection import backward
from lqem._selection.criteria import Criterion
from lqem._selection.moves import MOST_CELLS, Moves, share_seen
from lqem._selection.starts import rough_limits
from lqem._solvers.working_set import OnSupport

_TRIES = 2  # of each kind of move, in each round
_CHEAP, _AFFORDABLE = 1e7, 5e9  # multiplications in a round of a dense fit
_STRONG = 3.0  # a ratio of signal to noise
_EXACT = 1e-10  # the surrogate cannot tell a smaller share of the noise variance from none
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
        self._settled_clusters: set[bytes] = set()

    def refit(self, start: State) -> Refit:
        """Maximum likelihood on the support of `start`."""
        penalty = self._problem.penalty
        support = self._support(start.point.coef)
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

    def restart(self, first: Refit) -> Refit:
        """The better of `first` and of what the search finds from dense fits."""
        problem, capacity = self._problem, self._criterion.capacity
        surrogate, best = first.state.expectation.surrogate, first
        work = backward.cost(problem.penalty, capacity)
        strong = first.length**2 > _STRONG * 2 * self._half
        finished = strong and first.terms < capacity / 10
        if work > (_CHEAP if finished else _AFFORDABLE) or self.is_exact(first.state):
            return first
        fits = backward.pruned_fits(
            surrogate, problem.penalty, capacity, partial(self._predicted_score, first)
        )
        # The later fits are for terms of unlike size, of which `first` would hold the largest.
        for coef in islice(fits, None if strong or work < _CHEAP else 1):
            if self._support(coef).tobytes() not in self._scores:
                self._settled_clusters.clear()
                trial = self._refit_from(first.state, coef)
                trial = trial and self.improve(trial)
                best = trial if trial and self._beats(trial, best) else best
            if self.is_exact(best.state):
                break
        return best

    def is_exact(self, state: State) -> bool:
        """Whether a learned noise is at its floor, so that no term can add anything."""
        likelihood = self._problem.likelihood
        return likelihood.learns_noise and bool(state.point.psi[0] <= likelihood.psi_lower[0])

    @property
    def _half(self) -> float:
        likelihood = self._problem.likelihood
        return likelihood.parts * likelihood.n_observations / 2

    def _lift(self, gain: float) -> float:
        """What a `gain` at a fixed noise variance comes to once a learned one has followed."""
        if not self._problem.likelihood.learns_noise:
            return gain
        return -self._half * float(np.log1p(-min(gain / self._half, 1 - _EXACT)))

    def _beats(self, trial: Refit, best: Refit) -> bool:
        """Among more columns than rows, a deep search finds chance fits. Only "auto" allows for
        them, so it must agree with whichever criterion is in use."""
        judges = [self._criterion]
        if self._criterion.candidates > 0.75 * self._criterion.capacity:
            judges.append(replace(self._criterion, name="auto"))
        gain = 2 * (trial.state.expectation.log_likelihood - best.state.expectation.log_likelihood)
        return trial.score < np.inf and all(
            judge.charge(trial.terms, trial.length) - judge.charge(best.terms, best.length)
            < gain - 1e-6
            for judge in judges
        )

    def _predicted_score(self, origin: Refit, terms: int, gain: float) -> float:
        """Of a support that has `gain` on the surrogate of `origin`, up to a constant."""
        learned = self._problem.likelihood.learns_noise
        left = max(1 - gain / self._half, _EXACT) if learned else 1.0  # of the noise variance
        if terms > self._most_terms and left > _EXACT:
            return np.inf
        length = np.sqrt(max(origin.length**2 + 2 * gain, 0) / left)
        return self._criterion.charge(terms, length) - 2 * self._lift(gain)

    def _price(self, best: Refit, more: int) -> float:
        """The log-likelihood that `more` terms must bring."""
        charge = self._criterion.charge
        return (charge(best.terms + more, best.length) - charge(best.terms, best.length)) / 2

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
        return self._sidestep(best, moves, bar) or self._regroup(best, moves, bar)

    def _try(
        self, start: Refit, moves: Moves, drop: list[int], add: list[int], bar: float
    ) -> Refit | None:
        """The refit after a move, unless it is known not to score below `bar`."""
        coef = moves.after(drop, add)
        if self._scores.get(self._support(coef).tobytes(), -np.inf) >= bar:
            return None
        return self._refit_from(start.state, coef)

    def _refit_from(self, origin: State, coef: Array) -> Refit | None:
        """From coefficients that the surrogate of `origin` proposes, unless they are impossible."""
        intercept = origin.point.intercept + origin.expectation.surrogate.intercept_step(coef)
        start = self._problem.try_point(Point(coef, intercept, origin.point.psi))
        return None if start is None else self.refit(start)

    def _sidestep(self, best: Refit, moves: Moves, bar: float) -> Refit | None:
        """A swap that costs little and makes another term needless, as among dependent columns."""
        if best.terms < 2:
            return None
        penalty, price = self._problem.penalty, -self._price(best, -1)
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

    def _regroup(self, best: Refit, moves: Moves, bar: float) -> Refit | None:
        """Replace a cluster of near terms at once, as among the lags of a coloured signal."""
        for cluster in moves.clusters(self._problem.penalty.penalised):
            old = moves.support[cluster].tolist()
            key = moves.support[cluster].tobytes()
            if key in self._settled_clusters:
                continue
            options = [
                (self._lift(gain) - self._price(best, len(new) - len(old)), new)
                for gain, new in moves.replacements(cluster)
                if set(new) != set(old) and best.terms + len(new) - len(old) <= self._most_terms
            ]
            profit, new = max(options, default=(-np.inf, []))
            if profit > -_LEEWAY:
                drop, add = [j for j in old if j not in new], [j for j in new if j not in old]
                trial = self._try(best, moves, drop, add, bar)
                if trial is not None and trial.score < bar:
                    return trial
            self._settled_clusters.add(key)
        return None

    def _promising(self, moves: Moves, best: Refit) -> Iterator[tuple[list[int], list[int]]]:
        """The columns to drop and to add in each move that might lower the score, best first."""
        likelihood, support = self._problem.likelihood, moves.support.tolist()
        seen = share_seen(self._problem, best.state)
        price = partial(self._price, best)

        def hope(gain: float) -> float:
            """The most that a move can bring."""
            return self._lift(gain / seen if gain > 0 else gain * seen)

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
