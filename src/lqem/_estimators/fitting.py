"""From a likelihood and the estimator's settings to one finished fit."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import NO_COLUMNS, Array, Index, nonzero
from lqem._core.likelihood import Likelihood
from lqem._core.penalty import Prior
from lqem._core.records import Path
from lqem._em.loop import Limits, Run, run_em
from lqem._em.problem import ALL_PSI, Problem
from lqem._estimators.problems import identifiable, make_problem, make_solver, penalty_units
from lqem._inference.residuals import NEARLY_EXACT, smooth_leftover
from lqem._selection.backward import essential_terms
from lqem._selection.by_criterion import choose_by_criterion
from lqem._selection.by_cv import Fold, choose_by_cv
from lqem._selection.choice import Choice
from lqem._selection.criteria import CRITERIA
from lqem._selection.quadratic import SampledQuadratic, pilot_fit
from lqem._selection.starts import fit_at_strength

_REVISIONS = 3


@dataclass(frozen=True)
class Fit:
    prior: Prior
    problem: Problem
    """At the final strength."""
    run: Run
    path: Path | None = None
    left_out: Index = field(default_factory=lambda: NO_COLUMNS)
    """Terms that were significant, but only fitted an error of approximation."""
    rivals: str | None = None
    """Why the support is in doubt, if it is."""


class Fitter:
    """The checked settings of an estimator, applied to one likelihood."""

    def __init__(self, settings: Any, likelihood: Likelihood, names: Sequence[str]) -> None:
        self._likelihood, self._names = likelihood, names
        self._n_jobs, self._verbose = settings.n_jobs, settings.verbose
        self._standardize = checks.flag("standardize", settings.standardize)
        units = penalty_units(likelihood, self._standardize)
        self._solver = make_solver(settings.solver, settings.zero_tol, units)
        tol = checks.number("tol", settings.tol, 0, closed="[")
        self._limits = Limits(tol, checks.count("max_iter", settings.max_iter))

    def fit(
        self, prior: Prior, strength: Any, coef: Array | None, folds: Callable[[], list[Fold]]
    ) -> Fit:
        """At a `strength` from `coef`, or by a rule. It is done again if the likelihood asks."""
        for _ in range(_REVISIONS):
            if isinstance(strength, str):
                fit = self._by_rule(prior, strength, folds)
            else:
                fit = self._at_strength(prior, strength, coef)
            if (revised := self._likelihood.revised(fit.run.point)) is None:
                break
            self._likelihood = revised
        return fit

    def _at_strength(self, prior: Prior, strength: Any, coef: Array | None) -> Fit:
        strength = checks.number("strength", strength, 0, closed="[")
        candidates = prior._candidates()
        if len(candidates) > 1:
            raise ValueError(
                f"q=None is chosen with the strength, so it needs a rule such as "
                f'strength="auto" or "cv", got strength={strength:g}.'
            )
        problem = self._problem(prior, every_term=strength == 0).at(strength)
        rows = self._likelihood.n_rows - self._likelihood.fit_intercept
        can_saturate = (
            strength and self._likelihood.learns_noise and self._likelihood.n_features >= rows
        )
        limits = replace(self._limits, max_terms=0.9 * rows if can_saturate else np.inf)
        return Fit(prior, problem, fit_at_strength(problem, self._solver, limits, coef))

    def _by_rule(self, prior: Prior, rule: str, folds: Callable[[], list[Fold]]) -> Fit:
        checks.choice("strength, unless it is a number,", rule, (*CRITERIA, "cv"))
        choose: Callable[[Problem], Choice]
        if rule == "cv":
            choose = partial(
                choose_by_cv,
                folds=folds(),
                limits=self._limits,
                n_jobs=self._n_jobs,
                report=self._report,
            )
        else:
            choose = partial(
                choose_by_criterion, name=rule, limits=self._limits, report=self._report
            )
        problems = [(each, self._problem(each, every_term=False)) for each in prior._candidates()]
        stand_in = self._likelihood
        if stand_in.stochastic:
            pilot = pilot_fit(problems[0][1], self._limits)
            stand_in = SampledQuadratic(problems[0][1], pilot)
        options = [
            (each, problem, choose(replace(problem, likelihood=stand_in)))
            for each, problem in problems
        ]
        prior, problem, choice = min(options, key=lambda option: round(option[2].score, 3))
        left_out, state = NO_COLUMNS, choice.run.state
        if rule == "auto" and problem.penalty.selects and smooth_leftover(stand_in, state):
            essential = essential_terms(problem, state, NEARLY_EXACT)
            left_out = np.setdiff1d(nonzero(state.point.coef), essential)
            if left_out.size:
                problem = replace(problem, penalty=problem.penalty.within(essential))
                choice = choose(problem)
        problem, run = problem.at(choice.strength), choice.run
        if self._likelihood.stochastic:
            coef = run.point.coef
            chosen = (
                problem.penalty.within(nonzero(coef))
                if problem.penalty.selects
                else problem.penalty
            )
            run = run_em(
                replace(problem, penalty=chosen),
                self._solver,
                replace(pilot, coef=coef),
                self._limits,
            )
        elif not self._solver.accelerated:
            run = run_em(replace(problem, held=ALL_PSI), self._solver, run.state, self._limits)
        return Fit(prior, problem, run, choice.path, left_out, choice.rivals)

    def _report(self, strength: float, terms: int, score: float) -> None:
        if self._verbose:
            sys.stderr.write(f"strength {strength:10.4g}  terms {terms:5d}  score {score:12.2f}\n")

    def _problem(self, prior: Prior, every_term: bool) -> Problem:
        problem = make_problem(self._likelihood, prior, self._standardize)
        return identifiable(problem, self._names, every_term)
