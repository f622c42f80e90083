"""The regressors are any function of a hidden vector state."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Index
from lqem._core.data import Accepts, Data
from lqem._core.likelihood import Likelihood
from lqem._core.memory import require_memory
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.base import Hiding, Signal
from lqem._hidden.gridded import GriddedLikelihood
from lqem._hidden.particles import ParticleLikelihood
from lqem._hidden.state_system import StateSystem


class HiddenRegressors(Hiding, Model):
    """y_k = b + regressors(z_k, x_k, k)ᵀθ + η_k, where the vector state z is never seen.

    The E-step is a particle smoother, so results carry a small Monte Carlo error. `AR1` and
    `RandomWalk` are followed on a grid instead, exactly and far faster, where that can be done.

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

    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        system = StateSystem(self.regressors, self.state, data.X, data.lengths)
        particles = checks.count("n_particles", self.n_particles, 2)
        longest, remedy = int(data.lengths.max()), "Lower n_particles, or split it with lengths."
        size = longest * particles * (8 + 32 * system.dimension)
        require_memory(size, f"A record of {longest} samples with {particles} particles", remedy)
        by_particles = partial(ParticleLikelihood, data, response, system, particles)
        if system.chain is None:
            return by_particles()
        on_grid = GriddedLikelihood(data, response, system, by_particles)
        return on_grid if on_grid.is_promising() else by_particles()

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        system, m = StateSystem(self.regressors, self.state, X, lengths), self.n_particles

        def by_row() -> Iterator[Array]:
            return system.from_prior(m, np.random.default_rng(0))

        def draws() -> Iterator[tuple[float, Array]]:
            return ((1 / m, path) for path in np.array([each @ coef for each in by_row()]).T)

        regressors = np.array([each.mean(axis=0) for each in by_row()])
        return Signal(regressors @ coef, regressors.dot, draws=draws)

    def _describe(self, data: Data) -> str:
        return f"a state that moves the regressors over {data.y.size} samples"
