"""The likelihood of `HiddenRegressors`, from the running mean of Monte Carlo E-steps."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag, eigh

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, as_real
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, Point
from lqem._core.memory import require_memory
from lqem._core.records import Hidden
from lqem._core.response import Edges, Response
from lqem._core.surrogate import DenseSurrogate
from lqem._hidden.base import Extras, ResponseLikelihood
from lqem._hidden.path_sums import PathSampler, PathSums
from lqem._hidden.saem import Averager
from lqem._hidden.state_system import StateSystem

_PRIOR_DRAWS = 200
_FEWEST_EFFECTIVE = 20  # particles, as a harmonic mean over time, or paths at a record's start
_AMPLY_EFFECTIVE = 100
_LEAST_SEEN = 0.01  # of the complete information; an estimate below this is Monte Carlo noise
_LEAST_NOISE = 1e-4  # of the scale of y


class ParticleLikelihood(ResponseLikelihood):
    stochastic = multimodal = blind_at_zero = True

    def __init__(self, data: Data, response: Response, system: StateSystem, particles: int) -> None:
        longest, remedy = int(data.lengths.max()), "Lower n_particles, or split it with lengths."
        size = longest * particles * (8 + 32 * system.dimension)
        require_memory(size, f"A record of {longest} samples with {particles} particles", remedy)
        super().__init__(data, response)
        self.floor_noise(_LEAST_NOISE)
        self.add_psi(*system.bounds)
        self._system, self._particles, self._seed = system, particles, data.seed
        self._forget()
        self._level = self.fit_intercept * np.average(self.y, weights=self.weights)
        reach = 5 * self.response_scale
        self._rest = self.y - self._level
        if response.heavy_tails:
            self._level = response.guess(0 * self.y + self.offset, self.fit_intercept)[0]
            self._rest = np.clip(self.y - self._level, -reach, reach)
        self._survey_prior()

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

    def point_at(self, coef: Array) -> Point:
        point = self.guess(coef, self._mean @ coef, self._system.guess)
        point.psi[0] = max(point.psi[0] - np.log(2), self.psi_lower[0])  # the state takes its share
        return point

    def starts(self) -> list[Point]:
        """Least squares on the mean regressors; failing that, a direction that explains |y|."""
        weights = self._precisions
        mean = self._mean - self.fit_intercept * np.average(self._mean, 0, weights)
        ridge = self._prior_gram.diagonal().real * (1e-3 + (self.n_features > self.capacity()))
        gram = (mean.conj().T * weights) @ mean + np.diag(ridge)
        slope = mean.conj().T @ (weights * self._rest)
        coef = linalg.solve(linalg.damped_cholesky(gram), slope)
        energy, cols = weights @ abs2(self._rest), linalg.independent(self._prior_gram)
        if np.vdot(coef, slope).real > 0.15 * energy or not cols.size:
            return [self.point_at(coef)]
        loud, block = np.zeros_like(coef), np.ix_(cols, cols)
        direction = eigh(self._loud_gram[block], self._prior_gram[block])[1][:, -1]
        loud[cols] = direction * np.sqrt(0.9 * energy)
        return [self.point_at(coef), self.point_at(loud)]

    def mirrors(self, point: Point) -> list[Point]:
        return [replace(point, coef=-point.coef)] if point.coef.any() else []

    def signal(self, coef: Array) -> Array:
        return self._mean @ coef

    def column_gram(self, cols: Index) -> Array:
        return self._prior_gram[np.ix_(cols, cols)]

    def capacity(self) -> float:
        return self.response.capacity(lambda rows: int(rows.sum())) / 2

    def edges(self) -> Edges | None:
        """The regressors are unknown, so nothing can be said of separation."""
        return None

    def learned(self, point: Point) -> dict[str, Any]:
        chain = self._system.chain
        state = {} if chain is None else {"state": chain._learned(point.psi[self.n_own :])}
        return super().learned(point) | state

    def failures(self, point: Point) -> list[str]:
        fewest = self._sampler.draw(point, self._level, self._particles).fewest
        if fewest >= _FEWEST_EFFECTIVE:
            return []
        return [
            f"The particles degenerated: about {fewest:.0f} of {self._particles} carry the "
            "posterior, so the fit is biased. Raise n_particles, and check that noise_var and the "
            "state's noise in every direction are not understated."
        ]

    def _extras(self, point: Point, sums: PathSums) -> tuple[Extras, Array]:
        """Of the state's entries of ψ; and the diagonal of their complete information."""
        chain, psi = self._system.chain, point.psi[self.n_own :]
        if chain is None:
            return Extras(), np.empty(0)
        totals = self._sampler.chain_sums(sums.chain)
        slope, information = chain._score(psi, totals)
        extras = Extras(slope, lambda v: v / information, lambda: chain._update(psi, totals))
        return extras, information

    def _complete_information(self, point: Point, sums: PathSums) -> Array:
        return block_diag(sums.information, np.diag(self._extras(point, sums)[1]))

    def _survey_prior(self) -> None:
        """The mean of the regressors under the prior, and their Gram matrices, for starts."""
        means, plain, loud, weights = [], 0.0, 0.0, self._precisions
        draws = self._system.from_prior(_PRIOR_DRAWS, np.random.default_rng(self._seed))
        for f, weight, y in zip(draws, weights, self._rest, strict=True):
            if np.iscomplexobj(f) and self.parts == 1:
                raise ValueError(
                    "regressors returns complex values, so X or y must be complex too."
                )
            square = weight / _PRIOR_DRAWS * (f.conj().T @ f)
            plain, loud = plain + square, loud + abs2(y) * square
            means.append(f.mean(axis=0))
        self._mean, self._prior_gram, self._loud_gram = (
            np.asarray(x, self.dtype) for x in (means, plain, loud)
        )
        self.centre = np.zeros(self._mean.shape[1], self.dtype)
        squares = self._prior_gram.diagonal().real / weights.sum()
        varies = squares - abs2(np.average(self._mean, 0, weights)) > 1e-12 * squares
        self.column_scale = np.sqrt(squares) * (varies | (not self.fit_intercept))

    def _forget(self) -> None:
        super()._forget()
        known = self.response.precisions
        self._precisions = self.weights * (1.0 if known is None else known)
        self._sampler = PathSampler(self._system, self.response, self.offset, self._seed)
        self._averager: Averager[PathSums] | None = None
