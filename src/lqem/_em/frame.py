"""The smooth part of a problem as a function of one real vector.

The vector is (θ[cols], intercept, ψ[moving]), complex entries as pairs of reals. Newton steps
and standard errors both work in it.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, Mask, as_real, real_matrix
from lqem._core.gram import LARGEST_BLOCK
from lqem._core.likelihood import Point
from lqem._em.problem import Problem, State


class Frame:
    def __init__(self, problem: Problem, cols: Index, moving: Mask) -> None:
        self.problem, self.cols, self.moving = problem, cols, moving
        likelihood = problem.likelihood
        self._dtype = likelihood.dtype
        self.n_coef = likelihood.parts * cols.size
        self.n_linear = self.n_coef + likelihood.parts * likelihood.fit_intercept
        self.size = self.n_linear + int(moving.sum())

    def same_as(self, other: "Frame") -> bool:
        return np.array_equal(self.cols, other.cols) and np.array_equal(self.moving, other.moving)

    def pack(self, values: Array, intercept: complex, psi: Array) -> Array:
        vector = np.empty(self.size)
        vector[: self.n_coef] = as_real(values)
        vector[self.n_coef : self.n_linear].view(self._dtype)[:] = intercept
        vector[self.n_linear :] = psi[self.moving]
        return vector

    def unpack(self, vector: Array) -> tuple[Array, complex, Array]:
        linear = np.ascontiguousarray(vector[: self.n_linear]).view(self._dtype)
        psi = np.zeros(self.moving.size)
        psi[self.moving] = vector[self.n_linear :]
        return linear[: self.cols.size], linear[self.cols.size :].sum(), psi

    def position(self, point: Point) -> Array:
        return self.pack(point.coef[self.cols], point.intercept, point.psi)

    def moved(self, point: Point, step: Array) -> Point:
        """`point` + `step`, stopped at the kinks of the penalty and the bounds of ψ."""
        values, intercept, psi = self.unpack(step)
        penalty, coef = self.problem.penalty, point.coef.copy()
        old = coef[self.cols]
        stopped = penalty.crossed(old, old + values, self.cols)
        coef[self.cols] = np.where(stopped, penalty.anchor[self.cols], old + values)
        return Point(coef, point.intercept + intercept, self.problem.clip(point.psi + psi))

    def slope(self, state: State) -> Array:
        """The gradient of −J."""
        surrogate, cols = state.expectation.surrogate, self.cols
        slope = surrogate.slope(cols) + surrogate.lean(cols) * surrogate.intercept_slope
        if self.problem.penalty.strength:
            slope -= self.problem.penalty.gradient(state.point.coef[cols], cols)
        return self.pack(slope, surrogate.intercept_slope, state.expectation.psi_slope)

    def hessian(self, state: State, *, rough: bool = False) -> Array | None:
        """The Hessian of J, if the model gives its information in closed form, or a `rough` one."""
        formula = state.expectation.rough_information if rough else state.expectation.information
        if formula is None or self.cols.size > LARGEST_BLOCK:
            return None
        if self.moving[state.expectation.n_informed :].any():
            return None
        information = formula(self.cols)
        moving = self.moving[: state.expectation.n_informed]
        keep = np.ones(len(information), dtype=bool)
        keep[self.n_coef : -moving.size] = self.problem.likelihood.fit_intercept
        keep[-moving.size :] = moving
        hessian = information if keep.all() else information[keep][:, keep]
        if self.problem.penalty.strength:
            curvature = self.problem.penalty.hessian(state.point.coef[self.cols], self.cols)
            hessian[: self.n_coef, : self.n_coef] += curvature
        return hessian

    def rough_inverse(self, state: State) -> Callable[[Array], Array]:
        """Multiplication by the inverse of the best positive Hessian that is at hand."""
        hessian, covered = self.hessian(state, rough=True), self.size
        if hessian is None:
            hessian = self._from_nearby(state)
            covered -= int(self.moving[state.expectation.n_informed :].sum())
        if hessian is None or (factor := linalg.cholesky(hessian)) is None:
            return self._em_inverse(state)
        if covered == self.size:
            return partial(linalg.solve, factor)

        def apply(vector: Array) -> Array:
            of_psi = state.expectation.psi_solve(self.unpack(vector)[2])[self.moving]
            return np.append(
                linalg.solve(factor, vector[:covered]), of_psi[covered - self.n_linear :]
            )

        return apply

    def _from_nearby(self, state: State) -> Array | None:
        """It covers no more of ψ than a closed form would."""
        nearby, parts = self.problem.nearby, self.problem.likelihood.parts
        if nearby is None or (self.moving > nearby.moving)[: state.expectation.n_informed].any():
            return None
        used = np.repeat(np.isin(nearby.cols, self.cols), parts)
        if used.sum() < self.n_coef:
            return None
        keep = np.r_[used, np.ones(self.n_linear - self.n_coef, bool), self.moving[nearby.moving]]
        hessian, values = nearby.matrix[keep][:, keep], state.point.coef[self.cols]
        hessian[: self.n_coef, : self.n_coef] += self.problem.penalty.hessian(values, self.cols)
        return hessian

    def _em_inverse(self, state: State) -> Callable[[Array], Array]:
        """That of the complete data."""
        expectation, cols = state.expectation, self.cols
        surrogate = expectation.surrogate
        lean, solve_coef = surrogate.lean(cols), self._coef_inverse(state)

        def apply(vector: Array) -> Array:
            values, intercept, psi = self.unpack(vector)
            step = solve_coef(values - lean * intercept)
            if surrogate.intercept_curvature:
                intercept = intercept / surrogate.intercept_curvature - np.vdot(lean, step)
            return self.pack(step, intercept, expectation.psi_solve(psi))

        return apply

    def _coef_inverse(self, state: State) -> Callable[[Array], Array]:
        surrogate, penalty, cols = state.expectation.surrogate, self.problem.penalty, self.cols
        values = state.point.coef[cols]
        if cols.size > LARGEST_BLOCK:
            diagonal = surrogate.diagonal()[cols] + 1 / penalty.em_terms(values, cols)[0]
            return lambda right: right / diagonal
        matrix = real_matrix(surrogate.block(cols))
        if penalty.strength:
            matrix += penalty.hessian(values, cols, convex=True)
        factor = linalg.damped_cholesky(matrix)
        return lambda right: linalg.solve(factor, as_real(right)).view(self._dtype)
