"""A quadratic that stands in for a likelihood, with the intercept and ψ eliminated.

With many rows for each term it is close to the likelihood, and costs no E-step. And where a
likelihood can only be estimated, its Monte Carlo error is as large as the differences that choose
between supports, while its gradient and curvature are far more accurate.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, as_real, nonzero, real_matrix
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.surrogate import DenseSurrogate
from lqem._em.frame import Frame
from lqem._em.information import observed_information, profiled_information
from lqem._em.loop import Limits
from lqem._em.problem import Curvature, Problem, State
from lqem._selection.starts import best_of_starts
from lqem._solvers.working_set import WorkingSet

_DRAWS = 5
_SLIGHT_ERROR = 1.0
_LEAST_MISFIT = 1e-3  # of that at the centre; the quadratic cannot be trusted to say less


class QuadraticLikelihood(Likelihood):
    """Of the allowed terms, around a `state`. A learned noise scales it, as a normal one would."""

    hides = fit_intercept = False

    def __init__(self, problem: Problem, state: State, curvature: Array, slope: Array) -> None:
        """`curvature` and `slope` are in the real and imaginary parts of the allowed terms."""
        likelihood, cols = problem.likelihood, nonzero(problem.penalty.allowed)
        self._problem, self._state = problem, state
        self.nearby = problem.nearby
        is_inexact = state.expectation.law_doubt or state.expectation.rough_information
        self.is_rough = bool(is_inexact or likelihood.skewed)
        self.weights, self.dtype = likelihood.weights, likelihood.dtype
        self.centre, self.column_scale = likelihood.centre, likelihood.column_scale
        self.response_scale = likelihood.response_scale
        self.psi_lower, self.psi_upper = np.array([state.point.psi[:1]] * 2)
        if likelihood.learns_noise and not likelihood.stochastic:
            self.psi_lower, self.psi_upper = likelihood.psi_lower[:1], likelihood.psi_upper[:1]
        if self.parts == 2:  # the nearest curvature that treats every phase alike
            real = curvature[::2, ::2] + curvature[1::2, 1::2]
            curvature = (real + 1j * (curvature[1::2, ::2] - curvature[::2, 1::2])) / 2
        self._curvature = np.zeros((self.n_features,) * 2, self.dtype)
        self._curvature[np.ix_(cols, cols)] = curvature
        self._slope = np.zeros(self.n_features, self.dtype)
        self._slope[cols] = slope.view(self.dtype)
        self._half = self.parts * self.n_observations / 2

    @classmethod
    def around(cls, problem: Problem, state: State) -> Self | None:
        """None if the likelihood is not concave there."""
        cols, moving = nonzero(problem.penalty.allowed), problem.moving_psi(state)
        moving[state.expectation.n_informed :] = False
        frame = Frame(problem.at(0.0), cols, moving)
        rough = frame.hessian(state, rough=True)
        observed = observed_information(frame, state) if rough is None else rough
        information = profiled_information(frame, state, observed)
        sizes = np.sqrt(np.abs(information.diagonal())).clip(1e-150)
        if (
            linalg.cholesky(information / np.outer(sizes, sizes) + 1e-7 * np.eye(sizes.size))
            is None
        ):
            return None
        curvature, slope = _eliminated(
            information, frame.slope(state)[: frame.n_linear], frame.n_coef
        )
        if (law_doubt := state.expectation.law_doubt) is not None:
            # Covariances add. A law that was simply held would make false terms look certain.
            doubt = law_doubt()[np.ix_(cols, cols)]
            curvature = np.linalg.solve(np.eye(cols.size) + curvature @ doubt, curvature)
        is_dear = state.expectation.information is None or law_doubt is not None
        if rough is None and is_dear and observed.shape[1] == frame.size:
            problem = replace(problem, nearby=Curvature(cols, moving, (observed + observed.T) / 2))
        return cls(problem, state, curvature, slope)

    def moved_to(self, state: State, error: float) -> "QuadraticLikelihood | None":
        """Around another state, whose log-likelihood this one missed by `error`.

        A curvature that took an E-step for each term is kept, if that is slight.
        """
        if self.nearby is None or error > _SLIGHT_ERROR:
            return QuadraticLikelihood.around(replace(self._problem, nearby=None), state)
        frame = Frame(self._problem.at(0.0), self.nearby.cols, np.zeros_like(self.nearby.moving))
        precision = self._state.point.noise_var / state.point.noise_var
        curvature = precision * real_matrix(self._curvature[np.ix_(frame.cols, frame.cols)])
        return QuadraticLikelihood(
            self._problem, state, curvature, frame.slope(state)[: frame.n_coef]
        )

    def e_step(self, point: Point) -> Expectation:
        slope, misfit = self._at(point.coef)
        change = point.psi[0] - self._state.point.psi[0]
        precision = float(np.exp(-change))
        loss = self._half * (change + precision * misfit - 1)
        surrogate = DenseSurrogate(point.coef, self._curvature, precision, precision * slope)

        def information(cols: Index) -> Array:
            k, pull = self.parts * cols.size, as_real(surrogate.slope(cols))
            matrix = np.zeros((k + self.parts + 1,) * 2)
            matrix[:k, :k], matrix[-1, -1] = (
                real_matrix(surrogate.block(cols)),
                self._half * precision * misfit,
            )
            matrix[-1, :k] = matrix[:k, -1] = pull
            return matrix

        return Expectation(
            log_likelihood=self._state.expectation.log_likelihood - loss,
            surrogate=surrogate,
            psi_slope=np.array([self._half * (precision * misfit - 1)]),
            psi_solve=lambda vector: vector / self._half,
            psi_update=lambda coef, _: self._best_psi(coef),
            hidden=lambda: None,
            information=information,
        )

    def lifted(self, coef: Array) -> Point:
        """A start for the likelihood itself."""
        point, surrogate = self._state.point, self._state.expectation.surrogate
        psi = np.append(self._best_psi(coef), point.psi[1:])
        return Point(coef, point.intercept + surrogate.intercept_step(coef), psi)

    def point_at(self, coef: Array) -> Point:
        return Point(coef, 0.0, self._best_psi(coef))

    def starts(self) -> list[Point]:
        return [self.point_at(self._state.point.coef)]

    def learned(self, point: Point) -> dict[str, Any]:
        return {}

    def signal(self, coef: Array) -> Array:
        return self._problem.likelihood.signal(coef)

    def capacity(self) -> float:
        return self._capacity

    @cached_property
    def _capacity(self) -> float:
        return self._problem.likelihood.capacity()

    def _at(self, coef: Array) -> tuple[Array, float]:
        """The slope at the noise of the centre, and the misfit over that at the centre."""
        step = coef - self._state.point.coef
        slope = self._slope - self._curvature @ step
        misfit = 1 - np.vdot(step, self._slope + slope).real / (2 * self._half)
        return slope, max(misfit, _LEAST_MISFIT) if self.learns_noise else misfit

    def _best_psi(self, coef: Array) -> Array:
        if not self.learns_noise:
            return self.psi_lower
        return np.maximum(self._state.point.psi[:1] + np.log(self._at(coef)[1]), self.psi_lower)


class SampledQuadratic(QuadraticLikelihood):
    """Around a `pilot` fit, for a likelihood that can only be estimated."""

    def __init__(self, problem: Problem, pilot: Point) -> None:
        averaging = replace(problem, likelihood=problem.likelihood.for_run(burn_in=False)).at(0.0)
        state = [averaging.evaluate(pilot) for _ in range(_DRAWS)][-1]
        frame = Frame(averaging, nonzero(problem.penalty.allowed), averaging.moving_psi(state))
        if (hessian := frame.hessian(state)) is None:
            raise ValueError(
                f"{frame.cols.size} terms are too many to choose among by particles: give strength "
                "as a number."
            )
        super().__init__(problem, state, *_eliminated(hessian, frame.slope(state), frame.n_coef))

    def reweighted(self, weights: Array) -> Self:
        likelihood = self._problem.likelihood.reweighted(weights)
        return type(self)(replace(self._problem, likelihood=likelihood), self._state.point)


def pilot_fit(problem: Problem, limits: Limits) -> Point:
    """Maximum likelihood; or with too many terms for that, a fit that just keeps noise out."""
    likelihood, strength = problem.likelihood, 0.0
    if likelihood.n_features > likelihood.capacity():
        diagonal = likelihood.e_step(likelihood.starts()[0]).surrogate.diagonal()
        slope = np.sqrt(2 * np.log(likelihood.n_features) * diagonal)
        strength = float(
            np.median(problem.penalty.entry_strength(slope, diagonal)[problem.penalty.penalised])
        )
    limits = replace(limits, averaged=_DRAWS)  # the quadratic corrects what error is left
    rough = replace(problem, likelihood=likelihood.roughened())
    return best_of_starts(rough.at(strength), WorkingSet(), limits).point


def _eliminated(curvature: Array, slope: Array, k: int) -> tuple[Array, Array]:
    """Those of the first k variables, when the others follow them."""
    lean = linalg.solve(linalg.damped_cholesky(curvature[k:, k:]), curvature[k:, :k]).T
    return curvature[:k, :k] - lean @ curvature[k:, :k], slope[:k] - lean @ slope[k:]
