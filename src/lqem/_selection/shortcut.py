"""With many rows for each term, supports are compared on a quadratic, and only the best is fitted.

The first quadratic is expanded at the fit of all terms, or with ample rows, of those that stand
out. Unless it foretold the fit of the chosen support, the likelihood is expanded again there, until
that proposes nothing better. Where a quadratic misleads, the search goes on with the likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np

from lqem._core.arrays import Index, nonzero
from lqem._em.loop import Limits, Status, run_em
from lqem._em.problem import Problem, State
from lqem._selection.quadratic import QuadraticLikelihood
from lqem._selection.starts import admit, best_of_starts
from lqem._selection.supports import Refit, SupportSearch
from lqem._solvers.working_set import OnSupport

_ROWS_PER_TERM = 6
_AMPLE_ROWS_PER_TERM = 100  # the curvature then hardly depends on the faint terms
_STANDING_OUT = 4.0  # standard errors from zero, at the model's start
_MOST_TERMS, _MOST_BY_DIFFERENCES = 600, 80
_NEARLY = Limits(1e-3, 40)
_ROUNDS = 5
_FORETOLD = 0.25  # the error in log-likelihood that a quadratic may make
_WITHIN_REACH = 5.0  # and that within which its curvature still helps a fit
_MISLED = 10.0  # and that beyond which it is given up, if there are several peaks
_LEAST_SEEN = 0.5  # of the evidence that a rough quadratic has for a term
_CLEAR_SIGNAL = 15.0  # standard errors from zero, where a state hides the gradient


@dataclass(frozen=True)
class Selection:
    """The best support, fitted roughly."""

    refit: Refit
    rivals: str | None
    """Why it is in doubt, if it is."""
    quadratic: QuadraticLikelihood | None = None
    """One that may stand in for the likelihood while a strength is sought."""


def first_quadratic(problem: Problem) -> QuadraticLikelihood | None:
    """None if the shortcut would not pay, or cannot be trusted."""
    likelihood, terms = problem.likelihood, int(problem.penalty.allowed.sum())
    is_slow = likelihood.hides and problem.penalty.selects and not problem.penalty.positive
    is_tall = 1 < terms <= min(_MOST_TERMS, likelihood.n_observations / _ROWS_PER_TERM)
    if not (is_slow and is_tall and likelihood.one_peak) or likelihood.capacity() < 3 * terms:
        return None
    if likelihood.blind_at_zero:
        if terms > _MOST_BY_DIFFERENCES:
            return None
        run = best_of_starts(problem.at(0.0), OnSupport(), _NEARLY)
        if run.state.expectation.surrogate.length(run.point.coef) < _CLEAR_SIGNAL:
            return None
    else:
        full = problem.at(0.0)
        states = filter(None, (full.try_point(admit(full, each)) for each in likelihood.starts()))
        start = min(states, key=lambda state: state.objective, default=None)
        if start is None or (
            start.expectation.information is None and terms > _MOST_BY_DIFFERENCES
        ):
            return None
        if _has_ample_rows(problem):
            full = replace(full, penalty=full.penalty.within(_standing_out(start)))
            start = full.try_point(admit(full, start.point))
        if start is None:
            return None
        run = run_em(full, OnSupport(), start, _NEARLY)
    is_exact = likelihood.learns_noise and run.point.psi[0] < likelihood.psi_lower[0] + 1
    is_sound = run.status is Status.CONVERGED and not (is_exact or likelihood.is_spike(run.point))
    return QuadraticLikelihood.around(problem, run.state) if is_sound else None


def confirm(
    problem: Problem,
    criterion: str,
    quadratic: QuadraticLikelihood,
    guess: SupportSearch,
    proposal: Refit,
) -> Selection | None:
    """The best support near a `proposal`, which the search `guess` made on `quadratic`."""
    search = SupportSearch(problem, criterion)

    def fitted() -> Refit | None:
        start = problem.try_point(quadratic.lifted(proposal.state.point.coef))
        if start is None:
            return None
        is_near = abs(start.objective - proposal.state.objective) < _WITHIN_REACH
        return search.refit(start, _NEARLY, quadratic.nearby if is_near else None)

    if (best := fitted()) is None or best.score == np.inf:
        return None
    for _ in range(_ROUNDS):
        heights = [each.state.expectation.log_likelihood for each in (best, proposal)]
        coef = best.state.point.coef
        if problem.likelihood.multimodal and heights[0] < heights[1] - _MISLED:
            return None  # it may be on another peak, from which no quadratic leads back
        if (error := abs(heights[0] - heights[1])) >= _FORETOLD:
            if (local := quadratic.moved_to(best.state, error)) is None:
                break
            quadratic, near = local, replace(problem, likelihood=local)
            guess = SupportSearch(near, criterion)
            proposal = guess.improve(guess.refit(near.evaluate(local.point_at(coef))))
        if np.array_equal(proposal.state.point.coef != 0, coef != 0):
            if quadratic.is_rough and not guess.is_firm(proposal, _LEAST_SEEN):
                break
            return Selection(best, guess.rivals(proposal), quadratic if _is_dear(problem) else None)
        trial = fitted()
        if trial is None or trial.score >= best.score:
            break
        best = trial
    best = search.improve(search.refit(best.state))
    return Selection(best, search.rivals(best))


def _is_dear(problem: Problem) -> bool:
    """Whether a fit takes long: of many rows, of a state, or of a law of the columns."""
    likelihood = problem.likelihood
    return _has_ample_rows(problem) or likelihood.psi_lower.size > likelihood.n_own


def _has_ample_rows(problem: Problem) -> bool:
    return problem.likelihood.n_observations >= _AMPLE_ROWS_PER_TERM * problem.penalty.allowed.sum()


def _standing_out(state: State) -> Index:
    errors = np.abs(state.point.coef) * np.sqrt(state.expectation.surrogate.diagonal())
    return nonzero(errors >= min(_STANDING_OUT, errors.max()))
