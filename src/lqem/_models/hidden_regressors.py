"""The regressors are any function of a hidden vector state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Index
from lqem._core.likelihood import Likelihood
from lqem._core.model import Accepts, Data, Model
from lqem._models.particle_likelihood import ParticleLikelihood
from lqem._models.state_system import StateSystem


class HiddenRegressors(Model):
    """y_k = b + regressors(z_k, x_k, k)ᵀθ + η_k, where the vector state z is never seen.

    The E-step is a particle smoother, so results carry a small Monte Carlo error. For a scalar
    state that only scales the regressors, `HiddenGain` is exact and much faster.

    Parameters
    ----------
    regressors : callable
        Takes states of shape (m, d), one row of X and the sample number (from 0), and returns
        an array of shape (m, p). p need not be the number of columns of X.
    state : LinearState, NonlinearState, AR1 or RandomWalk
    noise_var : float, array of shape (n,), or None to learn it
    n_particles : int
    """

    _accepts = Accepts(complex=True, missing_y=True, ordered=True)

    def __init__(
        self,
        regressors: Callable[[Array, Array, int], Array],
        state: Any,
        noise_var: Any = None,
        n_particles: int = 1000,
    ) -> None:
        self.regressors = regressors
        self.state = state
        self.noise_var = noise_var
        self.n_particles = n_particles

    def _bind(self, data: Data) -> Likelihood:
        system = StateSystem(self.regressors, self.state, data.X, data.lengths)
        return ParticleLikelihood(
            data, system, self.noise_var, checks.count("n_particles", self.n_particles, 2)
        )

    def _predict(self, X: Any, coef: Array, intercept: complex, lengths: Index) -> Array:
        system = StateSystem(self.regressors, self.state, X, lengths)
        draws = system.from_prior(self.n_particles, np.random.default_rng(0))
        return intercept + np.array([(regressors @ coef).mean() for regressors in draws])

    def _describe(self, data: Data) -> str:
        return f"a state that moves the regressors over {data.y.size} samples"
