"""A strength at which a chosen support is a local minimum of J, with little bias.

When q < 1, zero is a local minimum at every strength, so any support can be kept. The
natural choice is the least strength at which the prox would add no term. But among many
columns that one shrinks the chosen terms by most of a standard error, and their intervals
then miss. So the strength is lowered until the shrinkage is small beside the noise.
"""

from dataclasses import replace

import numpy as np

from lqem._core.arrays import nonzero
from lqem._em.loop import Limits, Run, run_em
from lqem._em.problem import Problem, State
from lqem._selection.path import entry_level, strengths_at
from lqem._selection.quadratic import QuadraticLikelihood
from lqem._selection.starts import ROUGH
from lqem._solvers.working_set import NewtonOnly, OnSupport

_BIAS = 0.1  # the most shrinkage, in standard errors, as a root mean square over the terms
_MARGIN = 1.05
_ROUNDS = 40


def keep_support(
    problem: Problem, refit: State, limits: Limits, quadratic: QuadraticLikelihood | None = None
) -> tuple[float, Run]:
    """The strength, and the fit at it, for the maximum-likelihood fit `refit` of a support.

    A `quadratic` that holds near it spares the E-steps of the search for that strength.
    """
    within = replace(problem, penalty=problem.penalty.within(nonzero(refit.point.coef)))
    near, peak = problem, refit
    if quadratic is not None:
        near, start = replace(problem, likelihood=quadratic), quadratic.point_at(refit.point.coef)
        peak = run_em(
            replace(within, likelihood=quadratic).at(0.0), OnSupport(), start, ROUGH
        ).state
    floors = strengths_at(problem.penalty, refit, _BIAS)
    least = _shutting_out(problem, refit)
    strength = _tempered(near, peak, max(least, floors.min() if floors.size else 0.0), least)
    return strength, run_em(within.at(strength), NewtonOnly(), refit, limits)


def _tempered(problem: Problem, peak: State, strength: float, least: float) -> float:
    """`strength`, lowered if it shrinks too much, or raised if shrinking lets a term in.

    `least` is the one that shuts all others out at the `peak`.
    """
    support = nonzero(peak.point.coef)
    within = replace(problem, penalty=problem.penalty.within(support))
    budget, lowered = _BIAS**2 * support.size / 2, False
    unit = least / (_shutting_out(problem, peak) or 1.0)  # a stand-in has thresholds of its own
    for _ in range(_ROUNDS if support.size else 0):
        state = run_em(within.at(strength), NewtonOnly(), peak, ROUGH).state
        loss = peak.expectation.log_likelihood - state.expectation.log_likelihood
        if loss > budget or np.count_nonzero(state.point.coef) < support.size:
            strength *= min(np.sqrt(budget / max(loss, budget)) / _MARGIN, 0.8)
            lowered = True
        elif lowered or (least := unit * _shutting_out(problem, state)) <= _MARGIN * strength:
            break
        else:
            strength = least
    return float(strength)


def _shutting_out(problem: Problem, state: State) -> float:
    return _MARGIN * entry_level(problem.penalty, state) / state.point.noise_var
