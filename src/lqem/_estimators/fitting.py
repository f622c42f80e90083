"""From a likelihood and the estimator's settings to one finished fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array
from lqem._core.likelihood import Likelihood
from lqem._core.penalty import Prior
from lqem._core.records import Path
from lqem._em.loop import Limits, Run, run_em
from lqem._em.problem import ALL_PSI, Problem
from lqem._estimators.assembly import identifiable, make_problem, make_solver, penalty_units
from lqem._selection.by_criterion import choose_by_criterion
from lqem._selection.criteria import CRITERIA
from lqem._selection.starts import fit_at_strength


@dataclass(frozen=True)
class Fit:
    prior: Prior
    problem: Problem
    """At the final strength."""
    run: Run
    path: Path | None = None


class Fitter:
    """The checked settings of an estimator, applied to one likelihood."""

    def __init__(self, settings: Any, likelihood: Likelihood, names: Sequence[str]) -> None:
        self._likelihood, self._names = likelihood, names
        self._standardize = checks.flag("standardize", settings.standardize)
        units = penalty_units(likelihood, self._standardize)
        self._solver = make_solver(settings.solver, settings.zero_tol, units)
        tol = checks.number("tol", settings.tol, 0, closed="[")
        self._limits = Limits(tol, checks.count("max_iter", settings.max_iter))

    def at_strength(self, prior: Prior, strength: Any, coef: Array | None) -> Fit:
        strength = checks.number("strength", strength, 0, closed="[")
        candidates = prior._candidates()
        if len(candidates) > 1:
            raise ValueError(
                f"q=None is chosen with the strength, so it needs a rule such as "
                f'strength="auto" or "cv", got strength={strength:g}.'
            )
        problem = self._problem(prior, every_term=strength == 0).at(strength)
        rows = np.count_nonzero(self._likelihood.weights) - self._likelihood.fit_intercept
        learns_noise = self._likelihood.psi_lower[0] < self._likelihood.psi_upper[0]
        most = (
            0.9 * rows
            if strength and learns_noise and self._likelihood.n_features >= rows
            else np.inf
        )
        limits = replace(self._limits, max_terms=most)
        return Fit(prior, problem, fit_at_strength(problem, self._solver, limits, coef))

    def by_rule(self, prior: Prior, rule: str, report: Callable[[float, int, float], None]) -> Fit:
        checks.choice("strength, unless it is a number,", rule, CRITERIA)
        options = []
        for candidate in prior._candidates():
            problem = self._problem(candidate, every_term=False)
            options.append(
                (candidate, problem, choose_by_criterion(problem, rule, self._limits, report))
            )
        prior, problem, choice = min(options, key=lambda option: round(option[2].score, 3))
        problem, run = problem.at(choice.strength), choice.run
        if not self._solver.accelerated:
            run = run_em(replace(problem, held=ALL_PSI), self._solver, run.state, self._limits)
        return Fit(prior, problem, run, choice.path)

    def _problem(self, prior: Prior, every_term: bool) -> Problem:
        problem = make_problem(self._likelihood, prior, self._standardize)
        return identifiable(problem, self._names, every_term)
