"""Score supports by their maximum-likelihood refits, and search among them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from heapq import nlargest
from itertools import chain, islice

import numpy as np

from lqem._core.arrays import Array, Index, nonzero
from lqem._core.likelihood import Point
from lqem._em.loop import Limits, run_em
from lqem._em.problem import Curvature, Problem, State
from lqem._selection import backward
from lqem._selection.choice import most_terms
from lqem._selection.criteria import Criterion, Group
from lqem._selection.group_moves import chosen_groups, moves_around
from lqem._selection.moves import MOST_CELLS, Move, Moves, share_seen
from lqem._selection.rivals import leaves_signal
from lqem._selection.starts import rough_limits
from lqem._solvers.working_set import OnSupport

_TRIES = 2  # of each kind of move, in each round
_CHEAP, _AFFORDABLE = 1e7, 5e9  # multiplications in a round of a dense fit
_STRONG = 3.0  # a ratio of signal to noise
_EXACT = 1e-10  # the surrogate cannot tell a smaller share of the noise variance from none
_CHEAPEST = 6  # removals that are priced
_RIVAL_ODDS = 0.35  # of all nearby supports together, against the chosen one
_TIE = 1e-6
_LEEWAY = 1.0  # for the charge of "auto", which moves a little with the fit


@dataclass(frozen=True)
class Refit:
    state: State
    terms: float
    """Penalised terms in the support."""
    picks: float
    """The choices that they make up: fewer, where terms go in groups."""
    length: float
    """The joint size of those that stand alone, in standard errors."""
    score: float
    groups: Mapping[int, Group]
    """The others, by label."""

    def charge(self, criterion: Criterion, terms: int = 0, picks: int = 0) -> float:
        """With so many more `terms` and `picks`."""
        return criterion.charge(
            self.terms + terms, self.picks + picks, self.length, self.groups.values()
        )


class SupportSearch:
    def __init__(self, problem: Problem, criterion: str) -> None:
        likelihood, penalty = problem.likelihood, problem.penalty
        capacity, choices = likelihood.capacity(), penalty.choices(nonzero(penalty.allowed))
        self._problem, self.most_terms = problem, most_terms(likelihood, capacity, 0.5)
        self.criterion = Criterion(
            criterion, likelihood.n_observations, choices, likelihood.parts, capacity
        )
        self._scores: dict[bytes, float] = {}
        self._settled_clusters: set[bytes] = set()

    def refit(
        self, start: State, limits: Limits | None = None, nearby: Curvature | None = None
    ) -> Refit:
        """Maximum likelihood on the support of `start`."""
        penalty = self._problem.penalty
        support = self._support(start.point.coef)
        problem = replace(self._problem, penalty=penalty.within(support).at(0.0), nearby=nearby)
        state = run_em(problem, OnSupport(), start, limits or rough_limits(problem)).state
        terms = int(np.count_nonzero(state.point.coef[penalty.penalised]))
        refit = self.scored(state, terms)
        self._scores[support.tobytes()] = refit.score
        return refit

    def scored(self, state: State, terms: float) -> Refit:
        penalty, expectation = self._problem.penalty, state.expectation
        groups = chosen_groups(expectation.surrogate, penalty)
        alone = penalty.penalised
        if penalty.labels is not None:
            alone = alone & ~np.isin(penalty.labels, list(groups))
        length = expectation.surrogate.length((state.point.coef - penalty.anchor) * alone)
        picks = (
            terms
            if penalty.labels is None
            else min(terms, penalty.choices(nonzero(state.point.coef)))
        )
        score = (
            self.criterion.charge(terms, picks, length, groups.values())
            - 2 * expectation.log_likelihood
        )
        if self.criterion.name == "auto":
            score += self._problem.likelihood.surcharge(state.point.coef)
        spike = self._problem.likelihood.is_spike(state.point)
        return Refit(state, terms, picks, length, np.inf if spike else score, groups)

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
        problem, capacity = self._problem, self.criterion.capacity
        surrogate, best = first.state.expectation.surrogate, first
        work = backward.cost(problem.penalty, capacity)
        strong = first.length**2 > _STRONG * 2 * self._half
        wide = self.criterion.candidates > 0.75 * capacity
        if work > _AFFORDABLE or self.is_exact(first.state):
            return first
        if work > _CHEAP / (5 if wide and problem.likelihood.hides else 1):
            finished = strong and first.terms < capacity / 10
            promising = not wide or (
                not problem.likelihood.hides
                and backward.may_pay(surrogate, problem.penalty, capacity, self._half)
            )
            if finished or not promising:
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

    def rivals(self, best: Refit) -> str | None:
        """Why `best` is not the whole story, if it is not."""
        problem, surrogate = self._problem, best.state.expectation.surrogate
        if self.is_exact(best.state) or (best.terms + 1) * surrogate.origin.size > MOST_CELLS:
            return None
        moves, likelihood = moves_around(surrogate, problem.penalty), problem.likelihood
        spare = likelihood.n_observations - best.terms - 1 if likelihood.learns_noise else np.inf
        if leaves_signal(moves, surrogate, max(spare, 1), likelihood.parts):
            return (
                "The terms that were left out still hold clear signal, too thinly spread to choose."
            )
        # Half a difference of scores is a log-odds. The tried supports give it exactly.
        others = np.array(list(self._scores.values()))
        odds = np.exp(np.minimum(best.score - others, 0) / 2).sum() - 1  # less its own
        near = [*moves.additions()]
        if best.terms:
            near += [*nlargest(_CHEAPEST, moves.removals()), *moves.exchanges()]
        for move in near:
            support = np.union1d(np.setdiff1d(moves.support, move.drop), move.add).astype(np.intp)
            if support.tobytes() not in self._scores:
                odds += np.exp(min(move.gain - self._price(best, move), 0))
        return "Other choices of terms fit about as well." if odds > _RIVAL_ODDS else None

    def is_firm(self, best: Refit, share: float) -> bool:
        """Whether every term would stay, if dropping it lost only this `share` of what it seems."""
        if not best.terms:
            return True
        moves = moves_around(best.state.expectation.surrogate, self._problem.penalty)
        cheapest = nlargest(_CHEAPEST, moves.removals())
        return all(share * move.gain < self._price(best, move) for move in cheapest)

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
        judges = [self.criterion]
        if self.criterion.candidates > 0.75 * self.criterion.capacity:
            judges.append(replace(self.criterion, name="auto"))
        gain = 2 * (trial.state.expectation.log_likelihood - best.state.expectation.log_likelihood)
        return trial.score < np.inf and all(
            trial.charge(judge) - best.charge(judge) < gain - _TIE for judge in judges
        )

    def _predicted_score(self, origin: Refit, terms: int, gain: float) -> float:
        """Of a support that has `gain` on the surrogate of `origin`, up to a constant."""
        learned = self._problem.likelihood.learns_noise
        left = max(1 - gain / self._half, _EXACT) if learned else 1.0  # of the noise variance
        if terms > self.most_terms and left > _EXACT:
            return np.inf
        length = np.sqrt(max(origin.length**2 + 2 * gain, 0) / left)
        return self.criterion.charge(terms, terms, length) - 2 * self._lift(gain)

    def _price(self, best: Refit, move: Move) -> float:
        """The log-likelihood that `move` must bring."""
        added, dropped = (
            self._problem.penalty.choices(np.array(cols, np.intp)) for cols in (move.add, move.drop)
        )
        groups, labels = dict(best.groups), self._problem.penalty.labels
        if labels is not None:
            lost = groups.pop(labels[move.drop[0]], (0, 0.0))[1] if move.drop else 0.0
            if len(move.add) > 1:
                gain = max(self._lift(move.gain), 0.0)
                groups[labels[move.add[0]]] = len(move.add), float(np.sqrt(2 * gain + lost**2))
        change = len(move.add) - len(move.drop), added - dropped
        after = replace(best, groups=groups).charge(self.criterion, *change)
        after -= best.charge(self.criterion)
        if self.criterion.name == "auto" and not self._problem.likelihood.one_peak:
            inside, surcharge = best.state.point.coef != 0, self._problem.likelihood.surcharge
            after -= surcharge(inside)
            inside[move.drop], inside[move.add] = False, True
            after += surcharge(inside)
        return after / 2

    def _fits(self, best: Refit, move: Move) -> bool:
        return best.terms + len(move.add) - len(move.drop) <= max(self.most_terms, best.terms)

    def _support(self, coef: Array) -> Index:
        penalty = self._problem.penalty
        return np.sort(penalty.whole(nonzero((coef != 0) | ~penalty.penalised)))

    def _better_neighbour(self, best: Refit) -> Refit | None:
        moves = moves_around(best.state.expectation.surrogate, self._problem.penalty)
        for move in chain(self._simple(moves, best), self._compound(moves, best)):
            coef = moves.after(move.drop, move.add)
            if self._scores.get(self._support(coef).tobytes(), -np.inf) < best.score - _TIE:
                trial = self._refit_from(best.state, coef)
                if trial is not None and trial.score < best.score - _TIE:
                    return trial
        return None

    def _refit_from(self, origin: State, coef: Array) -> Refit | None:
        """From coefficients that the surrogate of `origin` proposes, unless they are impossible."""
        intercept = origin.point.intercept + origin.expectation.surrogate.intercept_step(coef)
        start = self._problem.try_point(Point(coef, intercept, origin.point.psi))
        return None if start is None else self.refit(start)

    def _simple(self, moves: Moves, best: Refit) -> Iterator[Move]:
        """The additions, removals and swaps that might lower the score, the likeliest first."""
        seen = share_seen(self._problem, best.state)

        def profit(move: Move) -> float:
            return move.gain - self._price(best, move)

        def hope(move: Move) -> float:
            """The most that a move can profit."""
            gain = move.gain / seen if move.gain > 0 else move.gain * seen
            return self._lift(gain) - self._price(best, move) if self._fits(best, move) else -np.inf

        kinds = [[move for move in moves.additions() if hope(move) > 0]]
        if best.terms:
            # Where much is hidden, the surrogate says little about a swap.
            least = -np.inf if self._problem.likelihood.hides else 0
            kinds.append(
                [move for move in nlargest(_CHEAPEST, moves.removals()) if hope(move) > -_LEEWAY]
            )
            kinds.append([move for move in moves.exchanges() if hope(move) > least])
        found = [move for kind in kinds for move in sorted(kind, key=profit)[-_TRIES:][::-1]]
        yield from sorted(found, key=profit, reverse=True)
        yield from (move for move in moves.pairs() if hope(move) > 0)

    def _compound(self, moves: Moves, best: Refit) -> Iterator[Move]:
        """Moves of several near terms at once, as among the lags of a coloured signal."""
        if best.terms > 1:
            fewer = best.charge(self.criterion, -1, -1)
            yield from moves.sidesteps((best.charge(self.criterion) - fewer) / 2)
        for cluster in moves.clusters():
            key = moves.support[cluster].tobytes()
            if key not in self._settled_clusters:
                options = [move for move in moves.replacements(cluster) if self._fits(best, move)]
                profits = [self._lift(move.gain) - self._price(best, move) for move in options]
                if max(profits, default=-np.inf) > -_LEEWAY:
                    yield options[int(np.argmax(profits))]
                self._settled_clusters.add(key)
