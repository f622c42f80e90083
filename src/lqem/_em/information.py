"""The observed information: the curvature of the log-likelihood itself.

B is the information that the complete data would have, and so is too large. Where a model has
no closed form, the observed information comes from differences of the gradient, which every
E-step gives exactly.
"""

import numpy as np
from scipy.linalg import pinvh

from lqem._core import linalg
from lqem._core.arrays import Array
from lqem._em.frame import Frame
from lqem._em.problem import State

_NUDGE = 3e-4  # in complete-data standard errors
_MOST_DIRECT = 30  # entries of ψ; more are eliminated by conjugate gradients
_SLIGHT = 3e-4  # of the information; a smaller error in the correction for ψ does not matter
_MOST_BLOCKS = 12
_FLAT = 1e-6  # a direction of ψ with less than this share of its information is taken as known


def observed_information(frame: Frame, state: State) -> Array:
    """The frame has no penalty. If ψ is very long, only the columns of θ and the intercept."""
    information = frame.hessian(state)
    if information is None:
        differences = _Differences(frame, state)
        is_direct = frame.size - frame.n_linear <= _MOST_DIRECT
        units = np.eye(frame.size if is_direct else frame.n_linear, frame.size)
        information = np.reshape([differences.times(unit) for unit in units], units.shape).T
    return information


def profiled_information(frame: Frame, state: State, observed: Array | None = None) -> Array:
    """That of θ and the intercept, once ψ is eliminated from the `observed` one."""
    k, differences = frame.n_linear, _Differences(frame, state)
    direct = frame.size - k <= _MOST_DIRECT
    information = observed_information(frame, state) if observed is None else observed
    own, cross = (information[:k, :k] + information[:k, :k].T) / 2, information[k:, :k].copy()
    if not cross.size:
        return own
    if frame.moving[0]:
        # A penalised fit is off the likelihood's peak, and the slope there would pass for a
        # coupling with the noise variance.
        cross[0] -= differences.slope[:k]
    if not direct:
        return own - differences.taken_by_psi(cross, _SLIGHT * own.diagonal())
    scale = differences.psi_errors()
    block = information[k:, k:] * np.outer(scale, scale)
    sizes, axes = np.linalg.eigh((block + block.T) / 2)
    lean = (axes[:, sizes > _FLAT] / np.sqrt(sizes[sizes > _FLAT])).T @ (scale[:, None] * cross)
    profiled = own - lean.T @ lean
    return own if linalg.cholesky(profiled) is None else profiled


class _Differences:
    """Products with the observed information, each at the price of one E-step."""

    def __init__(self, frame: Frame, state: State) -> None:
        self._frame, self._state = frame, state
        self.slope = frame.slope(state)

    def times(self, direction: Array, length: float | None = None) -> Array:
        """`length` is that of `direction` in standard errors, if it is not along one axis."""
        frame = self._frame
        step = _NUDGE / (length or self._length(direction))
        for size in (step, -step):
            moved = frame.problem.try_point(frame.moved(self._state.point, size * direction))
            if moved is not None:
                return (self.slope - frame.slope(moved)) / size
        return direction / (step / _NUDGE) ** 2  # hemmed in: the complete information must do

    def psi_errors(self) -> Array:
        """The complete-data standard errors of ψ."""
        return np.sqrt(
            [unit @ self._precondition(unit) for unit in np.eye(self._frame.moving.sum())]
        )

    def taken_by_psi(self, cross: Array, slight: Array) -> Array:
        """Cᵀ H⁻¹ C, for the information H of ψ, by conjugate gradients on all columns at once.

        A column is left alone once its entry would gain less than `slight` from another step.
        """
        k, n = self._frame.n_linear, self._frame.problem.likelihood.n_observations
        tried, products = np.empty((2, 0, len(cross)))
        taken, left = np.zeros((k, k)), cross.T
        for _ in range(_MOST_BLOCKS):
            steps = np.array([self._precondition(each) for each in left])
            guess = steps @ left.T
            new = steps[guess.diagonal() > slight]
            if not new.size:
                break
            new = new / np.linalg.norm(new, axis=1, keepdims=True)
            # Means and covariances in ψ are of unit size, so their errors are about 1/√n.
            more = [self.times(np.append(np.zeros(k), each), np.sqrt(n))[k:] for each in new]
            tried, products = np.r_[tried, new], np.r_[products, more]
            inner, pulls = tried @ products.T, tried @ cross
            shares = pinvh((inner + inner.T) / 2, rtol=1e-5) @ pulls
            taken, left = pulls.T @ shares, cross.T - shares.T @ products
        else:
            return taken
        return taken + (guess + guess.T) / 2

    def _precondition(self, vector: Array) -> Array:
        psi = np.zeros(self._frame.moving.size)
        psi[self._frame.moving] = vector
        return self._state.expectation.psi_solve(psi)[self._frame.moving]

    def _length(self, axis: Array) -> float:
        frame, surrogate = self._frame, self._state.expectation.surrogate
        values, intercept, psi = frame.unpack(axis)
        if psi.any():
            return float(1 / np.sqrt(psi @ self._state.expectation.psi_solve(psi)))
        curvature = np.vdot(values, surrogate.block(frame.cols) @ values).real
        return (
            float(np.sqrt(curvature + surrogate.intercept_curvature * abs(intercept) ** 2)) or 1.0
        )
