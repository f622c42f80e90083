"""A fit at one strength: from several starts where J has several minima."""

from dataclasses import replace

import numpy as np

from lqem._core.arrays import Array
from lqem._core.likelihood import Point
from lqem._em.loop import Limits, Run, Status, run_em
from lqem._em.problem import Problem, State
from lqem._selection.exchange import lower_objective
from lqem._selection.rehearsal import rehearse
from lqem._solvers.base import Solver
from lqem._solvers.working_set import NewtonOnly, OnSupport

ROUGH = Limits(tol=1e-4, max_iter=200)
"""Enough for the log-likelihood to about 1e-4, which is all that a comparison needs."""

_MOST_DENSE_TERMS = 300  # beyond this a start from least squares costs more than it finds
_STATIONARY = 1e-3  # in standard errors
_WITHIN_REACH = 10.0  # a mirror image whose J is this close is worth a run of its own


def rough_limits(problem: Problem) -> Limits:
    """`ROUGH`; or where nothing is hidden, the one M-step that then solves for θ."""
    return ROUGH if problem.likelihood.hides else replace(ROUGH, max_iter=1)


def fit_at_strength(problem: Problem, solver: Solver, limits: Limits, coef: Array | None) -> Run:
    """The best local minimum that `solver` finds, from `coef` if it is given."""
    if problem.likelihood.stochastic:
        if coef is None:
            return best_of_starts(problem, solver, limits)
        return run_em(problem, solver, admit(problem, problem.likelihood.point_at(coef)), limits)
    if coef is not None:
        start = tune_nuisance(problem, coef)
        if (
            solver.accelerated
            and problem.penalty.selects
            and problem.penalty.strength
            and coef.any()
        ):
            # A start that is a local minimum already is kept, so that any fit can be repeated.
            run = run_em(problem, NewtonOnly(), start, replace(limits, max_iter=10))
            moved = start.expectation.surrogate.length(run.point.coef - start.point.coef)
            if run.status is Status.CONVERGED and moved < _STATIONARY:
                return run
        run = run_em(problem, solver, start, limits)
        if not solver.accelerated:
            return run
    elif solver.accelerated:
        run = best_of_starts(problem, solver, limits)
    else:
        first = admit(problem, problem.likelihood.starts()[0])
        return run_em(problem, solver, replace(first, psi=problem.clip(first.psi)), limits)
    return lower_objective(problem, solver, run, limits)


def best_of_starts(problem: Problem, solver: Solver, limits: Limits) -> Run:
    starts = [_cool(problem, admit(problem, start)) for start in _starts(problem)]
    if (rehearsed := rehearse(problem, starts)) is not None:
        best = run_em(rehearsed[0], solver, rehearsed[1], limits)
    else:
        best = _best([run_em(problem, solver, start, limits) for start in starts])
    for mirror in problem.likelihood.mirrors(best.point):
        state = problem.try_point(admit(problem, mirror))
        if state and state.objective < best.state.objective + _WITHIN_REACH:
            best = _best([best, run_em(problem, solver, state, limits)])
    return best


def tune_nuisance(problem: Problem, coef: Array) -> State:
    """`coef` with the intercept and ψ that suit it best."""
    likelihood = problem.likelihood
    point = admit(problem, likelihood.point_at(coef))
    return run_em(problem.nuisance_only(), OnSupport(), point, Limits(1e-10, 100)).state


def admit(problem: Problem, point: Point) -> Point:
    """`point`, with its coefficients moved to where the penalty allows them."""
    coef = np.where(problem.penalty.allowed, point.coef, 0)
    return replace(point, coef=np.abs(coef) if problem.penalty.positive else coef)


def _starts(problem: Problem) -> list[Point]:
    likelihood, penalty = problem.likelihood, problem.penalty
    if likelihood.blind_at_zero:
        return likelihood.starts()
    centre = likelihood.point_at(penalty.anchor.astype(likelihood.dtype))
    several_minima = likelihood.multimodal or (penalty.strength and not penalty.convex)
    few = likelihood.n_features <= min(_MOST_DENSE_TERMS, 0.75 * likelihood.n_observations)
    return [centre, *likelihood.starts()] if several_minima and few else [centre]


def _cool(problem: Problem, start: Point) -> Point:
    """Reach a small given noise from above, since J is rugged at it far from the optimum."""
    likelihood = problem.likelihood
    if start.psi[0] > likelihood.psi_upper[0]:
        # The penalty is left out, as it would weigh far more against the inflated noise.
        cols = np.flatnonzero(start.coef)
        warm = Problem(likelihood.with_noise_above(), problem.penalty.within(cols).at(0.0))
        start = run_em(warm, OnSupport(), start, ROUGH).point
    return replace(start, psi=problem.clip(start.psi))


def _best(runs: list[Run]) -> Run:
    """The run of lowest J; the earlier one if they differ by rounding alone."""
    sound = [run for run in runs if run.status is not Status.SATURATED] or runs
    lowest = min(run.state.objective for run in sound)
    return next(run for run in sound if run.state.objective <= lowest + 1e-10 * (1 + abs(lowest)))
