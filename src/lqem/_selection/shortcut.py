"""With many rows for each term, supports are compared on a quadratic, and only the best is fitted.

The first quadratic is that of the fit of all terms. The likelihood is then expanded again at the
chosen support, until that proposes nothing better. Where a quadratic misleads, the search goes on
with the likelihood itself.
"""

from dataclasses import replace

import numpy as np

from lqem._em.loop import Limits, Status, run_em
from lqem._em.problem import Problem, State
from lqem._selection.quadratic import QuadraticLikelihood
from lqem._selection.starts import admit
from lqem._selection.supports import Refit, SupportSearch
from lqem._solvers.working_set import OnSupport

_ROWS_PER_TERM = 6
_MOST_TERMS, _MOST_BY_DIFFERENCES = 600, 80
_NEARLY = Limits(1e-3, 40)
_ROUNDS = 5
_STRONGEST = 1e4  # ratio of signal to noise; beyond it the quadratic holds for too short a way


def first_quadratic(problem: Problem) -> QuadraticLikelihood | None:
    """None if the shortcut would not pay, or cannot be trusted."""
    likelihood, terms = problem.likelihood, int(problem.penalty.allowed.sum())
    is_slow = likelihood.hides and problem.penalty.selects and not problem.penalty.positive
    is_tall = 1 < terms <= min(_MOST_TERMS, likelihood.n_observations / _ROWS_PER_TERM)
    if not (is_slow and is_tall) or likelihood.blind_at_zero or likelihood.capacity() < 3 * terms:
        return None
    full = problem.at(0.0)
    states = filter(None, (full.try_point(admit(full, start)) for start in likelihood.starts()))
    start = min(states, key=lambda state: state.objective, default=None)
    if start is None or (start.expectation.information is None and terms > _MOST_BY_DIFFERENCES):
        return None
    run = run_em(full, OnSupport(), start, _NEARLY)
    is_noisy = run.point.noise_var * _STRONGEST > likelihood.response_scale**2
    is_sound = run.status is Status.CONVERGED and not likelihood.is_spike(run.point)
    return _around(problem, run.state) if is_sound and is_noisy else None


def confirm(
    problem: Problem, criterion: str, quadratic: QuadraticLikelihood, proposal: Refit
) -> tuple[Refit, str | None] | None:
    """The best support near a `proposal` that was made on `quadratic`, and why it is in doubt."""
    search = SupportSearch(problem, criterion)

    def fitted(quadratic: QuadraticLikelihood, proposal: Refit) -> Refit | None:
        start = problem.try_point(quadratic.lifted(proposal.state.point.coef))
        return None if start is None else search.refit(start)

    if (best := fitted(quadratic, proposal)) is None or best.score == np.inf:
        return None
    for _ in range(_ROUNDS):
        if (local := _around(problem, best.state)) is None:
            break
        near = replace(problem, likelihood=local)
        guess, coef = SupportSearch(near, criterion), best.state.point.coef
        proposal = guess.improve(guess.refit(near.evaluate(local.point_at(coef))))
        if np.array_equal(proposal.state.point.coef != 0, coef != 0):
            return best, guess.rivals(proposal)
        trial = fitted(local, proposal)
        if trial is None or trial.score >= best.score:
            break
        best = trial
    best = search.improve(best)
    return best, search.rivals(best)


def _around(problem: Problem, state: State) -> QuadraticLikelihood | None:
    """A law of the columns is held, since it has very many parameters and little to say of θ."""
    moving = problem.moving_psi(state)
    moving[problem.likelihood.n_own :] = False
    return QuadraticLikelihood.around(problem, state, moving)
