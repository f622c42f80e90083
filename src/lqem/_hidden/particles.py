"""The likelihood of `HiddenRegressors`, from the running mean of Monte Carlo E-steps."""

import copy
from typing import Self

import numpy as np
from scipy.linalg import block_diag, eigh

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, as_real, nonzero
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, Point
from lqem._core.records import Hidden
from lqem._core.response import Response
from lqem._core.surrogate import DenseSurrogate
from lqem._hidden.base import Extras
from lqem._hidden.path_sums import PathSampler, PathSums
from lqem._hidden.regressors import RegressorLikelihood
from lqem._hidden.saem import Averager
from lqem._hidden.state_system import StateSystem

_FEWEST_EFFECTIVE = 20  # particles, as a harmonic mean over time, or paths at a record's start
_AMPLY_EFFECTIVE = 100
_MOSTLY_MISSING = 30.0  # the variance of a coefficient, over that at a known state
_DROWNED = 20.0  # the variance that the state gives to y, over that of the noise
_LEAST_SEEN = 0.01  # of the complete information; an estimate below this is Monte Carlo noise


class ParticleLikelihood(RegressorLikelihood):
    stochastic = True

    def __init__(self, data: Data, response: Response, system: StateSystem, particles: int) -> None:
        super().__init__(data, response, system)
        self._particles = particles

    def for_run(self, *, burn_in: bool = True) -> Self:
        other = copy.copy(self)
        other._averager = Averager(burn_in=burn_in)
        return other

    def roughened(self) -> Self:
        fewest = self._sampler.draw(self.starts()[0], self._level, self._particles).fewest
        other = copy.copy(self)
        other._particles = min(
            int(self._particles * max(_AMPLY_EFFECTIVE / fewest, 0.1)), self._particles
        )
        return other

    def averaged(self) -> int:
        return 0 if self._averager is None else self._averager.count

    def e_step(self, point: Point) -> Expectation:
        sums = self._sampler.draw(point, self._level, self._particles)
        linear = np.append(point.coef, point.intercept - self._level)
        if self._averager is not None:
            curvatures = self._complete_information(point, sums).diagonal()
            errors = 1 / np.sqrt(np.maximum(curvatures, 1e-300))
            sums = self._averager.add(sums, np.append(as_real(linear), point.psi), errors)
        curvature, slope = (
            x / point.noise_var for x in (sums.gram, sums.cross - sums.gram @ linear)
        )
        surrogate = DenseSurrogate.of(point.coef, curvature, slope, self.fit_intercept)
        misfit = sums.energy - np.vdot(linear, 2 * sums.cross - sums.gram @ linear).real
        own = sums.own_target - sums.own_information @ np.append(0, point.psi[1 : self.n_own])
        own[0] = (misfit / point.noise_var - self.parts * self.n_observations) / 2
        scored = sums.own_information[np.ix_(self._scored, self._scored)]

        def information(cols: Index) -> Array:
            """Louis's identity: the complete information, less the variance of the score."""
            used = self.parts * np.append(cols, linear.size - 1)[:, None] + np.arange(self.parts)
            of_psi = self.parts * linear.size + np.arange(point.psi.size)
            keep = np.ix_(*[np.append(used, of_psi)] * 2)
            root = np.tril(linalg.damped_cholesky(self._complete_information(point, sums)[keep]))
            missing, axes = eigh(sums.score_cov[keep], root @ root.T)
            back = root @ root.T @ axes
            return (back * np.maximum(1 - missing, _LEAST_SEEN)) @ back.T

        spread = np.sqrt(np.maximum(sums.state_square - sums.state**2, 0))
        return Expectation(
            sums.log_likelihood,
            surrogate,
            hidden=lambda: Hidden("state", sums.state, spread),
            information=information,
            **self.psi_steps(point, surrogate, own, scored, self._extras(point, sums)[0]),
        )

    def failures(self, point: Point) -> list[str]:
        fewest = self._sampler.draw(point, self._level, self._particles).fewest
        if fewest >= _FEWEST_EFFECTIVE:
            return []
        return [
            f"The particles degenerated: about {fewest:.0f} of {self._particles} carry the "
            "posterior, so the fit is biased. Raise n_particles, and check that noise_var and the "
            "state's noise in every direction are not understated."
        ]

    def cautions(self, point: Point, stderr: Array) -> list[str]:
        """Where nearly all information is missing, EM crawls and Louis's identity is noise."""
        cols = nonzero(point.coef)
        if not (self.response.normal and cols.size) or np.isinf(stderr).any():
            return []
        gram, coef = self.column_gram(cols), point.coef[cols]
        moved = np.vdot(coef, gram @ coef).real - self.precisions @ abs2(self.signal(point.coef))
        known = point.noise_var * linalg.inverse(linalg.damped_cholesky(gram)).diagonal().real
        is_drowned = moved > _DROWNED * point.noise_var * self.n_observations
        if not (is_drowned and (stderr[cols] ** 2 > _MOSTLY_MISSING * known).any()):
            return []
        return [
            "The state moves y far more than the noise does, so particles may miss the common "
            "scale of the coefficients, and the intervals may be too narrow. If the state is "
            "scalar, give it as AR1 or RandomWalk with a smooth function, which a grid follows."
        ]

    def _extras(self, point: Point, sums: PathSums) -> tuple[Extras, Array]:
        """Of the state's entries of ψ; and the diagonal of their complete information."""
        chain, psi = self._system.chain, point.psi[self.n_own :]
        if chain is None:
            return Extras(), np.empty(0)
        totals = self._sampler.chain_sums(sums.chain)
        return Extras.of_state(chain, psi, totals), chain._score(psi, totals)[1]

    def _complete_information(self, point: Point, sums: PathSums) -> Array:
        return block_diag(sums.information, np.diag(self._extras(point, sums)[1]))

    def _forget(self) -> None:
        super()._forget()
        self._sampler = PathSampler(self._system, self.response, self.offset, self._seed)
        self._averager: Averager[PathSums] | None = None
