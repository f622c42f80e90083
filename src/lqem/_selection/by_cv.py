"""Choose the strength by the likelihood of held-out rows.

A fold is a set of row weights, so X is shared and a time series keeps its clock.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from lqem._core.arrays import Array, nonzero
from lqem._core.likelihood import Likelihood, Point
from lqem._em.loop import Limits, run_em
from lqem._em.problem import Problem, State
from lqem._selection.choice import Choice, make_path, most_terms
from lqem._selection.gram_path import GramPath, Misfit, held_out_deviances
from lqem._selection.path import PathWalker, faintest_strength
from lqem._selection.starts import ROUGH
from lqem._solvers.working_set import OnSupport

Fold = tuple[Array, Array]
"""The weights of the rows for fitting, and for scoring."""

_STEP = 0.92
_MOST_LEVELS = 150
_FULLEST = 0.9  # of the terms that would fit the rows exactly

_Scored = tuple[list[float], list[Point], Array]
"""Levels, the fits of all rows at them, and the deviances of the held-out rows."""


class _Stop(NamedTuple):
    point: Point
    log_likelihood: float
    terms: float
    spent: bool
    """Whether the penalty has become too weak to matter."""


def choose_by_cv(
    problem: Problem,
    folds: Sequence[Fold],
    limits: Limits,
    n_jobs: int | None,
    report: Callable[[float, int, float], None],
) -> Choice:
    walker, whole = PathWalker(problem, _STEP), problem.likelihood
    held_out = [whole.reweighted(test) for _, test in folds]
    used = [train for train, _ in folds]
    levels, points, deviances = _on_grams(walker, used, held_out) or _by_e_steps(
        walker, used, held_out, n_jobs
    )
    scores = deviances * whole.n_observations / sum(part.n_observations for part in held_out)
    rows = list(zip(levels, (point.coef for point in points), scores.tolist(), strict=True))
    for (level, coef, score), point in zip(rows, points, strict=True):
        report(level / point.noise_var, int(np.count_nonzero(coef)), score)
    best = int(np.argmin(np.round(scores, 6)))
    strength, run = walker.settle(levels[best], problem.evaluate(points[best]), limits)
    rows[best] = levels[best], run.point.coef, (score := rows[best][2])
    return Choice(strength, run, score, make_path(rows, run.point.noise_var, "cv"))


def _by_e_steps(
    walker: PathWalker, used: list[Array], held_out: list[Likelihood], n_jobs: int | None
) -> _Scored:
    def stops() -> Iterator[_Stop]:
        for place, state in enumerate(_trace(walker, map(walker.level, count()))):
            terms = walker.degrees_of_freedom(walker.level(place), state)
            spent = walker.is_spent(walker.level(place), state, terms)
            yield _Stop(state.point, state.expectation.log_likelihood, terms, spent)

    levels, points = _useful(walker, stops())
    paths = Parallel(n_jobs)(delayed(_fold_path)(walker.problem, each, levels) for each in used)
    return (
        levels,
        points,
        np.array([_deviance(held_out, each) for each in zip(*paths, strict=True)]),
    )


def _on_grams(walker: PathWalker, used: list[Array], held_out: list[Likelihood]) -> _Scored | None:
    """The same, far faster; None unless it is least squares with rows to spare."""
    problem = walker.problem
    if not GramPath.suits(problem):
        return None
    peak = run_em(problem.at(0.0), OnSupport(), walker.origin, replace(ROUGH, max_iter=1)).state
    rows = problem.likelihood, *map(problem.likelihood.reweighted, used)
    whole, *found = (GramPath.of(problem, each, peak) for each in rows)
    paths = [path for path in found if path is not None]
    if whole is None or len(paths) < len(used):
        return None

    def stops() -> Iterator[_Stop]:
        misfit = whole.misfit
        diagonal = peak.expectation.surrogate.diagonal() * peak.point.noise_var
        for place, coef in enumerate(whole.coefs(map(walker.level, count()))):
            left = misfit.at(coef, intercept := misfit.intercepts(coef))
            point = Point(coef, float(intercept), misfit.log_noises(left[None] / misfit.half))
            level, noise_var = walker.level(place), point.noise_var
            spent = level / noise_var < faintest_strength(problem.penalty, diagonal / noise_var)
            log_likelihood = float(misfit.log_likelihoods(left, point.psi[0]))
            yield _Stop(point, log_likelihood, nonzero(coef).size, spent)

    levels, points = _useful(walker, stops())
    cols, n = nonzero(problem.penalty.allowed), problem.likelihood.n_observations
    misfits = [Misfit(each, peak.point, cols) for each in held_out]
    own = [np.array(levels) * each.n_observations / n for each in rows[1:]]
    return levels, points, held_out_deviances(paths, misfits, own)


def _useful(walker: PathWalker, stops: Iterator[_Stop]) -> tuple[list[float], list[Point]]:
    """The levels and fits of all rows, as far down as could predict well."""
    likelihood = walker.problem.likelihood
    most = most_terms(likelihood, likelihood.capacity(), _FULLEST)
    log_n = np.log(likelihood.n_observations + 1)
    points: list[Point] = []
    best = (np.inf, 0.0)
    for point, log_likelihood, terms, spent in islice(stops, _MOST_LEVELS):
        if points and terms > most:
            break
        points.append(point)
        # BIC is too strict to stop at, but far beyond it a long path is only slow.
        best = min(best, (terms * log_n - 2 * log_likelihood, terms))
        if spent or (walker.problem.penalty.sparse and terms > 4 * best[1] + 100):
            break
    return [walker.level(place) for place in range(len(points))], points


def _fold_path(problem: Problem, weights: Array, levels: list[float]) -> list[Point]:
    """The fits of one fold. Once it is as full as it may be, it stays so."""
    likelihood = problem.likelihood.reweighted(weights)
    share = likelihood.n_observations / problem.likelihood.n_observations
    walker = PathWalker(replace(problem, likelihood=likelihood), _STEP)
    most = likelihood.capacity()
    points: list[Point] = []
    for state in _trace(walker, (share * level for level in levels)):
        if points and problem.penalty.sparse and np.count_nonzero(state.point.coef) >= most:
            break
        points.append(state.point)
    return points + points[-1:] * (len(levels) - len(points))


def _trace(walker: PathWalker, levels: Iterator[float]) -> Iterator[State]:
    """The fit at each of the falling `levels`, walked both ways from the walker's origin."""
    above = []
    for level in levels:
        above.append(level)
        if level <= walker.origin_level:
            break
    states = [walker.origin]
    for level in reversed(above):
        states.append(walker.advance(level, states[-1]))
    yield from states[:0:-1]
    state = states[1]
    for level in levels:
        state = walker.advance(level, state)
        yield state


def _deviance(held_out: list[Likelihood], points: Sequence[Point]) -> float:
    """−2 log-likelihood of the held-out rows.

    A learned noise variance is learned again, from all held-out rows together. That of the
    training rows shrinks as terms are added, and would condemn fits that predict well.
    """
    counts = [part.n_observations for part in held_out]
    lower, upper = held_out[0].psi_lower[0], held_out[0].psi_upper[0]
    for _ in range(4):
        steps = [part.e_step(point) for part, point in zip(held_out, points, strict=True)]
        if lower == upper:
            break
        logs = [
            step.psi_update(p.coef, p.intercept)[0] for step, p in zip(steps, points, strict=True)
        ]
        pooled = max(np.log(np.average(np.exp(logs), weights=counts)), lower)
        if all(abs(pooled - point.psi[0]) < 1e-3 for point in points):
            break
        points = [replace(point, psi=np.append(pooled, point.psi[1:])) for point in points]
    return -2 * sum(step.log_likelihood - step.of_columns for step in steps)
