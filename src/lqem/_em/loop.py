"""The EM loop: an E-step, an M-step, and Newton steps where the solver allows them."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from lqem._core.arrays import Array
from lqem._core.likelihood import Point
from lqem._core.surrogate import Stiffer
from lqem._em.newton import Newton
from lqem._em.problem import Problem, State
from lqem._solvers.base import Solver

# Newton steps reach a proper minimum long before they have gained so little in so many. What is
# left is a ridge or a bound, along which the log-likelihood cannot tell one point from another.
_PATIENCE, _CREEP = 30, 1e-6
_ROUNDING = 1e-12  # of J
_MOST_SHORTENINGS = 30
_WORTH_A_LEAP = 0.01  # of log-likelihood


class Status(Enum):
    """Why the loop stopped, and what to do about it."""

    CONVERGED = "converged"
    OUT_OF_ITERATIONS = "stopped at max_iter before it converged. Raise max_iter, or loosen tol"
    AT_AN_EDGE = (
        "stopped where the likelihood could no longer be computed. Leave out columns that repeat "
        "others, or give the model the parameters that you know"
    )
    SATURATED = (
        "stopped because it took up about as many terms as there are rows, where J has no "
        'minimum. Raise strength, use strength="auto", or give the model its noise_var'
    )


@dataclass(frozen=True)
class Limits:
    """When to stop. `tol` is relative to the size of the fit."""

    tol: float
    max_iter: int
    max_terms: float = np.inf
    averaged: int = 20
    """Monte Carlo E-steps in the final mean. At 1,000 particles, each errs by 0.1 std. errors."""


@dataclass(frozen=True)
class Run:
    """The last state of one run, and the coefficients and J of every iterate."""

    state: State
    status: Status
    coefs: list[Array]
    objectives: list[float]

    @property
    def point(self) -> Point:
        return self.state.point


def run_em(problem: Problem, solver: Solver, start: Point | State, limits: Limits) -> Run:
    """Lower J from `start` until it is at a local minimum, or a limit is met."""
    stochastic = problem.likelihood.stochastic
    if stochastic:
        problem = replace(problem, likelihood=problem.likelihood.for_run())
    state = problem.evaluate(start) if isinstance(start, Point) else problem.restate(start)
    newton = Newton(problem) if solver.accelerated and not stochastic else None
    checked = problem.likelihood.overshoots and not stochastic
    coefs, objectives = [state.point.coef], [state.objective]
    status, support_held, moved = Status.OUT_OF_ITERATIONS, solver.keeps_support, np.inf
    while len(coefs) <= limits.max_iter:
        tol = tolerance(state, limits.tol)
        following = _leap(problem, state) if newton else None
        if following is None and newton and support_held:
            following = newton.step(state, tol)
        if following is None:
            point = m_step(problem, solver, state, tol)
            if checked:
                point, following = _shortened(problem, solver, state, tol, point)
            asked, support_held = support_held, _same_support(problem, state.point, point)
            moved, before = _distance(state, point), moved
            if stochastic:
                done = problem.likelihood.averaged() >= limits.averaged
            elif newton is None:
                # Steps that shrink by a ratio r leave a distance of step / (1 − r) to go.
                done = moved <= 1e-6 * tol or (
                    moved < before < np.inf and moved <= tol * (1 - moved / before)
                )
            elif support_held and not asked and moved <= tol:
                continue  # a short EM step proves nothing where EM crawls
            else:
                done = asked and support_held and (newton.settled or moved <= tol)
            if done:
                status = Status.CONVERGED
                break
            following = following or problem.try_point(point)
            if following is None:
                status = Status.AT_AN_EDGE
                break
        state = following
        coefs.append(state.point.coef)
        objectives.append(state.objective)
        if (
            newton
            and len(objectives) > _PATIENCE
            and objectives[-_PATIENCE] - state.objective < _CREEP
        ):
            status = Status.CONVERGED
            break
        if _saturated(problem, state, limits):
            status = Status.SATURATED
            break
    return Run(state, status, coefs, objectives)


def _leap(problem: Problem, state: State) -> State | None:
    """The likelihood's own move along a ridge that Newton steps would creep along, if it pays."""
    if not problem.penalty.allowed.any() or (found := state.expectation.leap()) is None:
        return None
    point, gain = found
    if problem.held and (point.psi != state.point.psi)[problem.held].any():
        return None
    rise = problem.penalty.total(point.coef) - problem.penalty.total(state.point.coef)
    following = problem.try_point(point) if gain - rise > _WORTH_A_LEAP else None
    return following if following and following.objective < state.objective else None


def m_step(problem: Problem, solver: Solver, state: State, tol: float, stiffer: int = 1) -> Point:
    """With the surrogate so many times `stiffer`."""
    surrogate, point = state.expectation.surrogate, state.point
    surrogate = surrogate if stiffer == 1 else Stiffer(surrogate, stiffer)
    coef = solver.step(surrogate, problem.penalty, tol)
    intercept = point.intercept + surrogate.intercept_step(coef)
    psi = problem.updated_psi(state, coef, intercept)
    return Point(coef, intercept, psi if stiffer == 1 else point.psi + (psi - point.psi) / stiffer)


def _shortened(
    problem: Problem, solver: Solver, state: State, tol: float, point: Point
) -> tuple[Point, State | None]:
    """The M-step to `point`, or the longest shorter one that does not raise J; and its state."""
    slack = _ROUNDING * (abs(state.objective) + problem.likelihood.n_observations)
    for power in range(1, _MOST_SHORTENINGS):
        if _distance(state, point) <= tol:
            return point, None
        following = problem.try_point(point)
        if following is not None and following.objective <= state.objective + slack:
            return point, following
        point = m_step(problem, solver, state, tol, 3**power)
    return state.point, state


def _same_support(problem: Problem, old: Point, new: Point) -> bool:
    return np.array_equal(problem.penalty.loose(old.coef), problem.penalty.loose(new.coef))


def tolerance(state: State, tol: float) -> float:
    """The distance that counts as none, in standard errors.

    It is `tol` times the size of the fit, but a huge fit must still fix ψ and its small
    terms, and none can do better than its own rounding error.
    """
    size = state.expectation.surrogate.length(state.point.coef)
    return tol * min(max(size, 1.0), 100.0) + 1e-15 * size


def _distance(state: State, point: Point) -> float:
    expectation, old = state.expectation, state.point
    intercept = (
        expectation.surrogate.intercept_curvature * abs(point.intercept - old.intercept) ** 2
    )
    psi = abs(float(expectation.psi_slope @ (point.psi - old.psi)))
    return float(
        np.sqrt(expectation.surrogate.length(point.coef - old.coef) ** 2 + intercept + psi)
    )


def _saturated(problem: Problem, state: State, limits: Limits) -> bool:
    """Whether a learned noise variance has collapsed under too many terms."""
    likelihood, point = problem.likelihood, state.point
    if np.count_nonzero(point.coef) < limits.max_terms:
        return False
    return point.noise_var < 1e-6 * likelihood.response_scale**2
