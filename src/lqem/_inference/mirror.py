"""Does −θ fit about as well as θ? A slow hidden state can turn the sign of the gain."""

from dataclasses import replace

import numpy as np

from lqem._core.arrays import nonzero
from lqem._em.loop import Limits, run_em
from lqem._em.problem import Problem, State
from lqem._solvers.working_set import OnSupport

_DECISIVE = 5.0  # in log-likelihood; a wrong sign wins by this much in under 1% of records
_WITHIN_REACH = 40.0  # a mirror image that is worse than this is not refitted
_ROUGH = Limits(tol=1e-3, max_iter=50)


def mirror_gap(problem: Problem, state: State) -> float | None:
    """By how much the fit's log-likelihood exceeds its mirror image's, unless that is decisive."""
    likelihood, coef = problem.likelihood, state.point.coef
    if problem.penalty.positive:
        return None
    within = replace(problem, penalty=problem.penalty.within(nonzero(coef)), held=None)
    for image in likelihood.mirrors(state.point):
        other = within.try_point(image)
        if other is None:
            continue
        if (
            not likelihood.stochastic
            and _DECISIVE < other.objective - state.objective < _WITHIN_REACH
        ):
            other = run_em(within, OnSupport(), other, _ROUGH).state
        gap = other.objective - state.objective
        turned = np.vdot(other.point.coef, state.expectation.surrogate.product(coef)).real
        # A fit that is hardly away from zero has no sign to doubt.
        if gap < _DECISIVE and turned < -1:
            return gap
    return None
