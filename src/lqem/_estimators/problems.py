"""Put a likelihood and a prior together, and refuse what cannot be estimated."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lqem._core import checks, linalg
from lqem._core.arrays import SMALLEST, Array, Index, nonzero
from lqem._core.gram import LARGEST_BLOCK
from lqem._core.likelihood import Likelihood
from lqem._core.penalty import Prior
from lqem._em.problem import Problem
from lqem._solvers.base import Solver
from lqem._solvers.ecm import Ecm
from lqem._solvers.map_em import MapEm
from lqem._solvers.working_set import WorkingSet


def penalty_units(likelihood: Likelihood, standardize: bool) -> np.ndarray:
    """The factors that turn coefficients into what the penalty acts on."""
    scale = likelihood.column_scale
    tiny = (scale > 0) & (scale < SMALLEST)
    if tiny.any():
        raise ValueError(
            f"X is smaller than {SMALLEST:g} in {checks.where(tiny, 'column')}: rescale it, "
            "and any setting that is in its units."
        )
    return np.where(standardize & (scale > 0), scale / likelihood.response_scale, 1.0)


def make_problem(likelihood: Likelihood, prior: Prior, standardize: bool) -> Problem:
    units = penalty_units(likelihood, standardize)

    def correlations(cols: Index) -> Array:
        gram = likelihood.column_gram(cols)
        sizes = np.sqrt(gram.diagonal().real).clip(1e-150)
        return gram / np.outer(sizes, sizes)

    usable, is_complex = likelihood.column_scale > 0, likelihood.parts == 2
    return Problem(
        likelihood, prior._bind(units, usable, is_complex, correlations if standardize else None)
    )


def make_solver(name: Any, zero_tol: Any, units: np.ndarray) -> Solver:
    radius = (
        None if zero_tol is None else checks.number("zero_tol", zero_tol, 0, closed="[") / units
    )
    solvers = {"auto": WorkingSet(), "map-em": MapEm(radius), "ecm": Ecm()}
    return solvers[checks.choice("solver", name, solvers)]


def identifiable(problem: Problem, names: Sequence[str], every_term: bool) -> Problem:
    """`problem` without the unpenalised columns that repeat others; at strength 0, all are."""
    likelihood, penalty = problem.likelihood, problem.penalty
    free = nonzero(penalty.allowed & (every_term | ~penalty.penalised))
    rows = likelihood.n_rows
    if free.size + likelihood.fit_intercept > rows and not penalty.positive:
        raise ValueError(
            f"{free.size} unpenalised terms{' and an intercept' * likelihood.fit_intercept} cannot "
            f'be estimated from {rows} sample(s). Use a penalty, such as strength="auto", '
            "and give fewer terms a weight of 0."
        )
    if not 1 < free.size <= LARGEST_BLOCK or penalty.positive:
        return problem
    repeats = np.delete(free, linalg.independent(likelihood.column_gram(free)))
    if not repeats.size:
        return problem
    listed = ", ".join(names[j] for j in repeats[:5]) + ", ..." * (repeats.size > 5)
    warnings.warn(
        f"The columns are collinear: {listed} can be made from earlier columns, so the "
        "coefficients are not unique. Those columns are left out, with coefficient zero.",
        stacklevel=6,
    )
    return replace(problem, penalty=penalty.within(np.delete(np.arange(len(names)), repeats)))
