"""Vector states with additive Gaussian noise, for the particle smoother."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from sklearn.base import BaseEstimator

from lqem._core import checks
from lqem._core.arrays import Array
from lqem._smoothers.states import Chain


@dataclass(frozen=True)
class Dynamics:
    """z₀ = first_mean + first_root · e, and z_(k+1) = move(z_k, k) + noise_root · e."""

    move: Callable[[Array, int], Array]
    noise_root: Array
    first_mean: Array
    first_root: Array

    @classmethod
    def of_chain(cls, chain: Chain) -> "Dynamics":
        roots = np.sqrt([[[chain.noise_var]], [[chain.first_var]]])
        return cls(lambda z, k: chain.coef * z, roots[0], np.zeros(1), roots[1])


class VectorState(BaseEstimator):
    """A state whose parameters are all given."""

    def __init__(
        self, transition: Any, noise_cov: Any, initial_mean: Any = None, initial_cov: Any = None
    ) -> None:
        self.transition = transition
        self.noise_cov = noise_cov
        self.initial_mean = initial_mean
        self.initial_cov = initial_cov

    def _dynamics(self) -> Dynamics:
        raise NotImplementedError

    def _assemble(
        self, move: Callable[[Array, int], Array], noise: Array, first: Array
    ) -> Dynamics:
        d = len(noise)
        mean = 0.0 if self.initial_mean is None else self.initial_mean
        if self.initial_cov is not None:
            first = _covariance("initial_cov", self.initial_cov, d)
        return Dynamics(
            move, _root(noise), checks.one_or_each("initial_mean", mean, d, "state"), _root(first)
        )


class LinearState(VectorState):
    """z_(k+1) = transition @ z_k + ξ_k, with ξ_k ~ N(0, noise_cov).

    Parameters
    ----------
    transition : array of shape (d, d)
    noise_cov : array of shape (d, d), its diagonal, or one variance
    initial_mean, initial_cov : optional
        The law of z₀. By default it is stationary, or N(0, noise_cov) if no stationary law exists.
    """

    def _dynamics(self) -> Dynamics:
        matrix = np.atleast_2d(checks.reals("transition", self.transition))
        if matrix.shape != (len(matrix),) * 2 or not np.isfinite(matrix).all():
            raise ValueError(
                f"transition must be a finite square matrix, got shape {matrix.shape}."
            )
        noise = _covariance("noise_cov", self.noise_cov, len(matrix))
        stable = np.abs(np.linalg.eigvals(matrix)).max() < 1 - 1e-9
        first = solve_discrete_lyapunov(matrix, noise) if stable else noise
        return self._assemble(lambda z, k: z @ matrix.T, noise, first)


class NonlinearState(VectorState):
    """z_(k+1) = transition(z_k, k) + ξ_k, with ξ_k ~ N(0, noise_cov).

    Parameters
    ----------
    transition : callable
        Takes states of shape (m, d) and the sample number, and returns that shape.
    noise_cov : array of shape (d, d), or its diagonal; one variance means d = 1
    initial_mean, initial_cov : optional
        The law of z₀, by default N(0, noise_cov).
    """

    def _dynamics(self) -> Dynamics:
        if not callable(self.transition):
            raise ValueError(
                "transition must be a function of (z, k); for a matrix use LinearState."
            )
        d = len(np.atleast_1d(self.noise_cov))
        noise = _covariance("noise_cov", self.noise_cov, d)

        def move(z: Array, k: int) -> Array:
            moved = np.asarray(self.transition(z, k))
            if moved.shape != z.shape or np.iscomplexobj(moved):
                raise ValueError(
                    f"transition must return real states of shape {z.shape}, got {moved.shape}."
                )
            if not np.isfinite(moved).all():
                raise ValueError(f"transition returned NaN or infinity at k={k}.")
            return moved

        return self._assemble(move, noise, noise)


def _covariance(name: str, value: Any, d: int) -> Array:
    if value is None:
        raise ValueError(f"{name} must be given: only AR1 and RandomWalk learn their parameters.")
    matrix = checks.reals(name, value)
    if matrix.ndim < 2:
        matrix = np.diag(checks.one_or_each(name, matrix, d, "state"))
    if matrix.shape != (d, d):
        raise ValueError(f"{name} must have shape ({d}, {d}), got {matrix.shape}.")
    checks.covariance(name, matrix)
    return matrix


def _root(covariance: Array) -> Array:
    """R with R Rᵀ = `covariance`, which may be singular."""
    unit = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    sizes, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    return unit[:, None] * axes * np.sqrt(np.where(sizes > 1e-12, sizes, 0.0))
