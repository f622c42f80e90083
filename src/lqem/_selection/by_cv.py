"""Choose the strength by the likelihood of held-out rows.

A fold is a set of row weights, so X is shared and a time series keeps its clock.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np
from joblib import Parallel, delayed

from lqem._core.arrays import Array
from lqem._core.likelihood import Likelihood, Point
from lqem._em.loop import Limits
from lqem._em.problem import Problem, State
from lqem._selection.choice import Choice, make_path, most_terms
from lqem._selection.path import PathWalker

Fold = tuple[Array, Array]
"""The weights of the rows for fitting, and for scoring."""

_STEP = 0.92
_MOST_LEVELS = 150
_FULLEST = 0.9  # of the terms that would fit the rows exactly


def choose_by_cv(
    problem: Problem,
    folds: Sequence[Fold],
    limits: Limits,
    n_jobs: int | None,
    report: Callable[[float, int, float], None],
) -> Choice:
    walker = PathWalker(problem, _STEP)
    states = _whole_path(walker)
    levels = [walker.level(place) for place in range(len(states))]
    paths = Parallel(n_jobs)(delayed(_fold_path)(problem, train, levels) for train, _ in folds)
    held_out = [problem.likelihood.reweighted(test) for _, test in folds]
    share = problem.likelihood.n_observations / sum(part.n_observations for part in held_out)
    scores = [share * _deviance(held_out, points) for points in zip(*paths, strict=False)]
    rows = [
        (level, state.point.coef, score)
        for level, state, score in zip(levels, states, scores, strict=False)
    ]
    for (level, coef, score), state in zip(rows, states, strict=False):
        report(level / state.point.noise_var, int(np.count_nonzero(coef)), score)
    best = int(np.argmin(np.round(scores, 6)))
    strength, run = walker.settle(levels[best], states[best], limits)
    rows[best] = levels[best], run.point.coef, scores[best]
    return Choice(strength, run, scores[best], make_path(rows, run.point.noise_var, "cv"))


def _whole_path(walker: PathWalker) -> list[State]:
    """The fits of all rows, as far down as could predict well."""
    likelihood = walker.problem.likelihood
    most = most_terms(likelihood, likelihood.capacity(), _FULLEST)
    log_n = np.log(likelihood.n_observations + 1)
    states: list[State] = []
    best = (np.inf, 0.0)
    levels = (walker.level(place) for place in count())
    for place, state in enumerate(islice(_trace(walker, levels), _MOST_LEVELS)):
        terms = walker.degrees_of_freedom(walker.level(place), state)
        if states and terms > most:
            break
        states.append(state)
        # BIC is too strict to stop at, but far beyond it a long path is only slow.
        best = min(best, (terms * log_n - 2 * state.expectation.log_likelihood, terms))
        far = walker.problem.penalty.sparse and terms > 4 * best[1] + 100
        if far or walker.is_spent(walker.level(place), state, terms):
            break
    return states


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
