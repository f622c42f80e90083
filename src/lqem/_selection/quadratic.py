"""A smooth stand-in for a likelihood that can only be estimated.

Monte Carlo error in a log-likelihood is as large as the differences that choose between
supports. Its gradient and curvature are far more accurate, so the choice is made on the
quadratic that they give around a pilot fit, with the intercept and ψ eliminated.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from lqem._core import linalg
from lqem._core.arrays import Array, nonzero
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.surrogate import DenseSurrogate
from lqem._em.frame import Frame
from lqem._em.loop import Limits
from lqem._em.problem import Problem
from lqem._selection.starts import best_of_starts
from lqem._solvers.working_set import WorkingSet

_DRAWS = 5


def pilot_fit(problem: Problem, limits: Limits) -> Point:
    """Maximum likelihood; or with too many terms for that, a fit that just keeps noise out."""
    likelihood, strength = problem.likelihood, 0.0
    if likelihood.n_features > likelihood.capacity():
        diagonal = likelihood.e_step(likelihood.starts()[0]).surrogate.diagonal()
        slope = np.sqrt(2 * np.log(likelihood.n_features) * diagonal)
        strength = float(
            np.median(problem.penalty.entry_strength(slope, diagonal)[problem.penalty.penalised])
        )
    return best_of_starts(problem.at(strength), WorkingSet(), limits).point


class QuadraticLikelihood(Likelihood):
    hides = fit_intercept = False

    def __init__(self, problem: Problem, pilot: Point) -> None:
        likelihood = problem.likelihood
        self._problem, self.pilot = problem, pilot
        self.weights, self.dtype, self.centre = (
            likelihood.weights,
            likelihood.dtype,
            likelihood.centre,
        )
        self.column_scale, self.response_scale = likelihood.column_scale, likelihood.response_scale
        self.psi_lower = self.psi_upper = pilot.psi[:1]

        averaging = replace(problem, likelihood=likelihood.for_run(burn_in=False)).at(0.0)
        state = [averaging.evaluate(pilot) for _ in range(_DRAWS)][-1]
        cols = nonzero(problem.penalty.allowed)
        frame = Frame(averaging, cols, averaging.moving_psi(state))
        hessian, slope, k = frame.hessian(state), frame.slope(state), frame.n_coef
        if hessian is None:
            raise ValueError(
                f"{cols.size} terms are too many to choose among by particles: give strength "
                "as a number."
            )
        lean = linalg.solve(linalg.damped_cholesky(hessian[k:, k:]), hessian[k:, :k]).T
        curvature = hessian[:k, :k] - lean @ hessian[k:, :k]
        if self.parts == 2:  # the nearest curvature that treats every phase alike
            real, imaginary = (
                curvature[::2, ::2] + curvature[1::2, 1::2],
                curvature[1::2, ::2] - curvature[::2, 1::2],
            )
            curvature = (real + 1j * imaginary) / 2
        self._curvature = np.zeros((self.n_features,) * 2, self.dtype)
        self._curvature[np.ix_(cols, cols)] = curvature
        self._slope = np.zeros(self.n_features, self.dtype)
        self._slope[cols] = (slope[:k] - lean @ slope[k:]).view(self.dtype)
        self._height = state.expectation.log_likelihood

    def e_step(self, point: Point) -> Expectation:
        step = point.coef - self.pilot.coef
        slope = self._slope - self._curvature @ step
        return Expectation(
            log_likelihood=self._height + np.vdot(step, self._slope + slope).real / 2,
            surrogate=DenseSurrogate(
                point.coef, block_diag(self._curvature, 0), np.append(slope, 0), False
            ),
            psi_slope=np.zeros(1),
            psi_solve=lambda vector: vector,
            psi_update=lambda coef, intercept: point.psi,
            hidden=lambda: None,
        )

    def point_at(self, coef: Array) -> Point:
        return Point(coef, 0.0, self.psi_lower)

    def starts(self) -> list[Point]:
        return [self.point_at(self.pilot.coef)]

    def learned(self, point: Point) -> dict[str, Any]:
        return {}

    def signal(self, coef: Array) -> Array:
        return self._problem.likelihood.signal(coef)

    def capacity(self) -> float:
        return self._problem.likelihood.capacity()

    def reweighted(self, weights: Array) -> Self:
        likelihood = self._problem.likelihood.reweighted(weights)
        return type(self)(replace(self._problem, likelihood=likelihood), self.pilot)
