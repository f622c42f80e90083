"""Choose the strength by an information criterion.

With q < 1 the path only proposes supports. Each is scored at its maximum-likelihood refit,
and the best is improved by a local search. Any other prior is scored at its own fits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lqem._core.arrays import Array
from lqem._core.likelihood import Point
from lqem._em.loop import Limits, Status, run_em
from lqem._em.problem import Problem, State
from lqem._selection.choice import Choice, make_path
from lqem._selection.keep import keep_support
from lqem._selection.path import PathWalker, entry_level
from lqem._selection.quadratic import QuadraticLikelihood
from lqem._selection.shortcut import Selection, confirm, first_quadratic
from lqem._selection.starts import ROUGH
from lqem._selection.supports import Refit, SupportSearch
from lqem._solvers.working_set import OnSupport

_STEP_OF_PROPOSALS = 0.85
_STEP_OF_FITS = 0.92
_MOST_STOPS = 300
_LOOK_AHEAD = 5  # terms past the best
_WHOLE_PATH = 200  # up to this many terms, it is cheap to walk on until all are in


@dataclass(frozen=True)
class _Stop:
    level: float
    fit: State
    """Penalised, at the ψ with which the path arrived."""
    scored: Refit

    @property
    def onward(self) -> Point:
        return replace(self.fit.point, psi=self.scored.state.point.psi)


def choose_by_criterion(
    problem: Problem, name: str, limits: Limits, report: Callable[[float, int, float], None]
) -> Choice:
    """`report` is told the strength, number of terms and score of each fit on the path."""
    rivals = None
    if problem.penalty.selects:
        rows, found = _select(problem, name, report, first_quadratic(problem))
        strength, run = keep_support(problem, found.refit.state, limits, found.quadratic)
        refit, rivals = found.refit, found.rivals
        # The path may hold the same support, more shrunk; the chosen fit must win that tie.
        score = float(np.nextafter(refit.score, -np.inf))
    else:
        walk = _Walk(problem, name, report)
        walk.run()
        strength, run = walk.walker.settle(walk.best.level, walk.best.scored.state, limits)
        score = walk.best.scored.score
        rows = [row for row in walk.rows if row[0] != walk.best.level]
    noise_var = run.point.noise_var
    rows.append((strength * noise_var, run.point.coef, score))
    return Choice(strength, run, score, make_path(rows, noise_var, name), rivals)


def _select(
    problem: Problem,
    name: str,
    report: Callable[[float, int, float], None],
    quadratic: QuadraticLikelihood | None,
) -> tuple[list[tuple[float, Array, float]], Selection]:
    """The path, and the best support."""
    walk = _Walk(replace(problem, likelihood=quadratic or problem.likelihood), name, report)
    walk.run()
    refit = walk.search.restart(walk.search.improve(walk.best.scored))
    if quadratic is None:
        return walk.rows, Selection(refit, walk.search.rivals(refit))
    if (found := confirm(problem, name, quadratic, walk.search, refit)) is None:
        return _select(problem, name, report, None)
    # The path's scores are the quadratic's. They are shifted to agree at the chosen support.
    least, shift = found.refit.score, found.refit.score - refit.score
    return [(level, coef, max(score + shift, least)) for level, coef, score in walk.rows], found


class _Walk:
    """Down from the walker's origin until nothing better can come, and likewise up."""

    def __init__(
        self, problem: Problem, name: str, report: Callable[[float, int, float], None]
    ) -> None:
        likelihood, penalty = problem.likelihood, problem.penalty
        candidates = int(np.count_nonzero(penalty.allowed & penalty.penalised))
        n = likelihood.n_observations
        self.search = SupportSearch(problem, name)
        # Many terms of equal size make the score rise before it falls, so the walk is patient.
        self._patience = np.clip(n / np.log(candidates + 2), 10, 100)
        if candidates <= min(self.search.most_terms, _WHOLE_PATH):
            self._patience = np.inf
        self._problem, self._report = problem, report
        self._candidates = candidates
        self._least_deviance: float | None = None
        self.walker = PathWalker(problem, _STEP_OF_PROPOSALS if penalty.selects else _STEP_OF_FITS)
        self.rows: list[tuple[float, Array, float]] = []

    def run(self) -> None:
        walker = self.walker
        first = self._stop(walker.origin_place, walker.origin, None)
        self.best = first
        self._record(first)
        self._descend(first)
        stop = first
        for place in reversed(range(walker.origin_place)):
            # Fewer terms cannot raise the likelihood, so its own part of the score is a bound.
            deviance = -2 * stop.scored.state.expectation.log_likelihood
            if not stop.scored.terms or deviance > self.best.scored.score:
                break
            stop = self._stop(place, stop.onward, stop)
            self._record(stop)

    def _descend(self, stop: _Stop) -> None:
        walker, place = self.walker, self.walker.origin_place
        penalty = self._problem.penalty
        for _ in range(_MOST_STOPS):
            place += 1
            if penalty.selects:
                place = max(place, walker.place_below(0.999 * entry_level(penalty, stop.fit)))
            state, terms = stop.scored.state, stop.scored.terms
            exact = self.search.is_exact(state)
            bored = penalty.sparse and terms > 2 * self.best.scored.terms + self._patience
            if exact or bored or walker.is_spent(walker.level(place), state, terms):
                return
            if self._is_beaten(stop.scored):
                return
            following = self._stop(place, stop.onward, stop, self.search.most_terms)
            if following is stop or following.scored.score == np.inf:
                return
            stop = following
            self._record(stop)

    def _is_beaten(self, refit: Refit) -> bool:
        """Whether even the likelihood of all terms could not pay for as many as `refit` has.

        That fit is worth its cost only where the path is slow, and would go on to all terms.
        """
        problem, left = self._problem, self._candidates - refit.terms
        is_slow = problem.likelihood.hides or isinstance(problem.likelihood, QuadraticLikelihood)
        if not (is_slow and problem.penalty.selects and self._patience == np.inf):
            return False
        if refit.terms < self.best.scored.terms + _LOOK_AHEAD or left < _LOOK_AHEAD:
            return False
        if self._least_deviance is None:
            full = run_em(problem.at(0.0), OnSupport(), refit.state, ROUGH)
            reached = full.status is Status.CONVERGED
            self._least_deviance = 2 * full.state.objective if reached else -np.inf
        return self._least_deviance + refit.charge(self.search.criterion) > self.best.scored.score

    def _stop(
        self, place: int, start: Point | State, before: _Stop | None, most: float = np.inf
    ) -> _Stop:
        """The fit at `place`; or `before`, if that fit has more than `most` terms."""
        level = self.walker.level(place)
        fit = self.walker.fit(level, start).state
        terms = self.walker.degrees_of_freedom(level, fit)
        if before is not None and terms > most:
            return before
        if not self._problem.penalty.selects:
            return _Stop(level, fit, self.search.scored(self.walker.tuned(fit), terms))
        if before is not None and np.array_equal(fit.point.coef != 0, before.fit.point.coef != 0):
            return _Stop(level, fit, before.scored)
        return _Stop(level, fit, self.search.refit(fit))

    def _record(self, stop: _Stop) -> None:
        coef, score = stop.fit.point.coef, stop.scored.score
        self.rows.append((stop.level, coef, score))
        self._report(stop.level / stop.fit.point.noise_var, int(np.count_nonzero(coef)), score)
        if score < self.best.scored.score - 1e-6:
            self.best = stop
