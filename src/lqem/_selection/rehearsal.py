"""A fit to the opening of a very long record finds the peak, and its curvature, at little cost."""

from dataclasses import replace

from lqem._core import linalg
from lqem._core.arrays import nonzero
from lqem._core.likelihood import Point
from lqem._em.frame import Frame
from lqem._em.information import observed_information
from lqem._em.loop import Limits, Status, run_em
from lqem._em.problem import Curvature, Problem, State
from lqem._solvers.working_set import OnSupport

_MOST_TERMS = 60
_NEARLY = Limits(1e-3, 60)
_DECISIVE = 20.0  # in log-likelihood, between two peaks of the opening
_ALIKE = 1.0  # two fits whose squared distance is below this, in standard errors, are one peak
_TYPICAL = 5.0  # times the squared distance between the two peaks, if the opening is like the rest


def rehearse(problem: Problem, starts: list[Point]) -> tuple[Problem, State] | None:
    """`problem` with a curvature for its Newton steps, and one start in place of these.

    None if the record is short, or if its opening has several peaks or is unlike the rest.
    """
    likelihood, cols = problem.likelihood, nonzero(problem.penalty.allowed)
    if not 0 < cols.size <= _MOST_TERMS or (opening := likelihood.opening) is None:
        return None
    short = replace(problem, likelihood=opening).at(0.0)
    states = [short.try_point(start) for start in starts]
    runs = [run_em(short, OnSupport(), state, _NEARLY) for state in states if state]
    best = min(runs, key=lambda run: run.state.objective, default=None)
    if best is None or best.status is not Status.CONVERGED or not best.point.coef[cols].all():
        return None
    frame = Frame(short, cols, short.moving_psi(best.state))
    observed = observed_information(frame, best.state)
    if observed.shape[1] < frame.size:  # ψ is too long for all its columns
        return None
    observed = (observed + observed.T) / 2
    for run in runs:
        apart = frame.position(run.point) - frame.position(best.point)
        is_rival = run.state.objective < best.state.objective + _DECISIVE
        if is_rival and apart @ observed @ apart > _ALIKE:
            return None
    if (factor := linalg.cholesky(observed)) is None:
        return None
    if (state := problem.try_point(best.point)) is None:
        return None
    share, slope = opening.n_observations / likelihood.n_observations, frame.slope(state)
    if not share**2 * slope @ linalg.solve(factor, slope) < _TYPICAL * frame.size:
        return None
    return replace(problem, nearby=Curvature(cols, frame.moving, observed / share)), state
