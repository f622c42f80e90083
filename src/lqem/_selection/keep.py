"""A strength at which a chosen support is a local minimum of J, with little bias.

When q < 1, zero is a local minimum at every strength, so any support can be kept. The
natural choice is the least strength at which the prox would add no term. But among many
columns that one shrinks the chosen terms by most of a standard error, and their intervals
then miss. So the strength is lowered until the shrinkage is small beside the noise.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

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
_LEEWAY = 1.5  # on the loss that a quadratic foretells
_LEAST_KEPT = 0.5  # of the first strength; one that shrinks far more goes beyond a quadratic
_ROUNDS = 40


def keep_support(
    problem: Problem, refit: State, limits: Limits, quadratic: QuadraticLikelihood | None = None
) -> tuple[float, Run]:
    """The strength, and the fit at it, for the maximum-likelihood fit `refit` of a support.

    A `quadratic` that holds near it spares the E-steps of the search for that strength.
    """
    support = nonzero(refit.point.coef)
    within = replace(problem, penalty=problem.penalty.within(support))
    floors = strengths_at(problem.penalty, refit.expectation.surrogate.diagonal(), _BIAS)
    least = _shutting_out(problem, refit)
    first = max(least, floors.min() if floors.size else 0.0)
    if quadratic is not None:
        near, start = replace(within, likelihood=quadratic), quadratic.point_at(refit.point.coef)
        peak = run_em(near.at(0.0), OnSupport(), start, ROUGH).state
        unit = least / (_shutting_out(problem, peak) or 1.0)  # it has thresholds of its own
        strength = _tempered(near, peak, first, lambda state: unit * _shutting_out(problem, state))
        within = replace(within, nearby=quadratic.nearby)
        if strength >= _LEAST_KEPT * first:
            run = run_em(within.at(strength), NewtonOnly(), refit, limits)
            if _excess(refit, run.state) <= _LEEWAY and not _loses_a_term(refit, run.state):
                return strength, run
    strength = _tempered(within, refit, first, partial(_shutting_out, problem))
    return strength, run_em(within.at(strength), NewtonOnly(), refit, limits)


def _tempered(
    within: Problem, peak: State, strength: float, least: Callable[[State], float]
) -> float:
    """`strength`, lowered if it shrinks too much, or raised if shrinking lets a term in.

    `least` gives the one that shuts all other terms out.
    """
    lowered = False
    for _ in range(_ROUNDS if peak.point.coef.any() else 0):
        state = run_em(within.at(strength), NewtonOnly(), peak, ROUGH).state
        if (excess := _excess(peak, state)) > 1 or _loses_a_term(peak, state):
            strength *= min(1 / np.sqrt(max(excess, 1)) / _MARGIN, 0.8)
            lowered = True
        elif lowered or (needed := least(state)) <= _MARGIN * strength:
            break
        else:
            strength = needed
    return float(strength)


def _excess(peak: State, shrunk: State) -> float:
    """The log-likelihood that shrinking loses, over what it may."""
    loss = peak.expectation.log_likelihood - shrunk.expectation.log_likelihood
    return float(loss / (_BIAS**2 * max(nonzero(peak.point.coef).size, 1) / 2))


def _loses_a_term(peak: State, shrunk: State) -> bool:
    return bool(np.count_nonzero(shrunk.point.coef) < np.count_nonzero(peak.point.coef))


def _shutting_out(problem: Problem, state: State) -> float:
    return _MARGIN * entry_level(problem.penalty, state) / state.point.noise_var
