"""The E-step of `HiddenRegressors`, from paths of the state drawn by a particle smoother."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, eigh

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, as_real, nonzero, real_matrix
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.memory import require_memory
from lqem._core.model import Data
from lqem._core.records import Hidden
from lqem._core.surrogate import DenseSurrogate
from lqem._models.noise import level_and_scale, read_noise
from lqem._models.saem import Averager
from lqem._models.state_system import StateSystem, finite
from lqem._smoothers.particle import smooth_record
from lqem._smoothers.particle_kernels import accumulate
from lqem._smoothers.states import ChainSums

_PRIOR_DRAWS = 200
_FEWEST_EFFECTIVE = 20  # particles, as a harmonic mean over time, or paths at a record's start
_LEAST_SEEN = 0.01  # of the complete information; an estimate below this is Monte Carlo noise


class _Sums(NamedTuple):
    """Posterior means over the paths. f is a row's regressors, followed by a 1."""

    log_likelihood: float
    gram: Array
    """Σ w f̄ fᵀ."""
    cross: Array
    """Σ w f̄ y."""
    chain: Array
    """The last four fields of `ChainSums`."""
    score_cov: Array
    """The covariance of the complete-data score: the information that is missing."""
    state: Array
    state_square: Array
    fewest: float


class ParticleLikelihood(Likelihood):
    stochastic = multimodal = blind_at_zero = True

    def __init__(self, data: Data, system: StateSystem, noise_var: Any, particles: int) -> None:
        longest, remedy = int(data.lengths.max()), "Lower n_particles, or split it with lengths."
        size = longest * particles * (8 + 32 * system.dimension)
        require_memory(size, f"A record of {longest} samples with {particles} particles", remedy)
        self._system, self._particles, self._seed = system, particles, data.seed
        self.weights, self.fit_intercept, self.dtype = (
            data.weights,
            data.fit_intercept,
            data.y.dtype,
        )
        self._level, self.response_scale = level_and_scale(data.y, data.weights, data.fit_intercept)
        self.y, self._y = data.y, data.y - self._level
        self.noise = read_noise(
            noise_var, data.y.size, 1e-4 * self.response_scale, abs(self._level)
        )
        self.psi_lower = np.append(self.noise.lower, system.bounds[0])
        self.psi_upper = np.append(self.noise.upper, system.bounds[1])
        self._survey_prior()
        self._forget()

    def for_run(self, *, travel: bool = True) -> Self:
        other = copy.copy(self)
        other._averager = Averager(travel=travel)
        return other

    def has_settled(self) -> bool:
        return self._averager is not None and self._averager.finished

    def e_step(self, point: Point) -> Expectation:
        sums = self._draw(point)
        precision, count = self.parts / point.noise_var, self.n_observations
        linear = self._linear(point.coef, point.intercept)
        if self._averager is not None:
            bends = np.repeat(precision * sums.gram.diagonal().real, self.parts)
            errors = 1 / np.sqrt(np.maximum(np.append(bends, self._of_psi(point, sums)[1]), 1e-300))
            sums = self._averager.add(sums, np.append(as_real(linear), point.psi), errors)
        by_psi, psi_information = self._of_psi(point, sums)

        def update(coef: Array, intercept: complex) -> Array:
            noise = np.log(self._misfit(self._linear(coef, intercept), sums) / count)
            chain = self._system.chain
            return np.append(
                noise,
                [] if chain is None else chain._update(point.psi[1:], self._chain_sums(sums.chain)),
            )

        def information(cols: Index) -> Array:
            """Louis's identity: the complete information, less the variance of the score."""
            complete = block_diag(real_matrix(precision * sums.gram), np.diag(psi_information))
            used = np.repeat(np.isin(np.arange(linear.size), [*cols, linear.size - 1]), self.parts)
            keep = np.ix_(*[np.append(used, np.ones(point.psi.size, bool))] * 2)
            root = np.tril(linalg.damped_cholesky(complete[keep]))
            missing, axes = eigh(sums.score_cov[keep], root @ root.T)
            back = root @ root.T @ axes
            return (back * np.maximum(1 - missing, _LEAST_SEEN)) @ back.T

        def hidden() -> Hidden:
            return Hidden(
                "state", sums.state, np.sqrt(np.maximum(sums.state_square - sums.state**2, 0))
            )

        slope = precision * (sums.cross - sums.gram @ linear)
        surrogate = DenseSurrogate(point.coef, precision * sums.gram, slope, self.fit_intercept)
        return Expectation(
            sums.log_likelihood,
            surrogate,
            by_psi,
            lambda v: v / psi_information,
            update,
            hidden,
            information,
        )

    def point_at(self, coef: Array) -> Point:
        residual, weights = self._y - self._mean @ coef, self._precisions
        shift = np.average(residual, weights=weights) if self.fit_intercept else 0.0
        misfit = weights @ abs2(residual - shift) / self.n_observations
        return Point(
            coef, self._level + shift, np.append(self.noise.guess(misfit / 2), self._system.guess)
        )

    def starts(self) -> list[Point]:
        """Least squares on the mean regressors; failing that, a direction that explains |y|."""
        weights = self._precisions
        mean = self._mean - self.fit_intercept * np.average(self._mean, 0, weights)
        ridge = self._prior_gram.diagonal().real * (1e-3 + (self.n_features > self.capacity()))
        gram, slope = (
            (mean.conj().T * weights) @ mean + np.diag(ridge),
            mean.conj().T @ (weights * self._y),
        )
        coef = linalg.solve(linalg.damped_cholesky(gram), slope)
        energy, cols = weights @ abs2(self._y), linalg.independent(self._prior_gram)
        if np.vdot(coef, slope).real > 0.15 * energy or not cols.size:
            return [self.point_at(coef)]
        loud, block = np.zeros_like(coef), np.ix_(cols, cols)
        loud[cols] = eigh(self._loud_gram[block], self._prior_gram[block])[1][:, -1] * np.sqrt(
            0.9 * energy
        )
        return [self.point_at(coef), self.point_at(loud)]

    def mirrors(self, point: Point) -> list[Point]:
        return [replace(point, coef=-point.coef)] if point.coef.any() else []

    def signal(self, coef: Array) -> Array:
        return self._mean @ coef

    def column_gram(self, cols: Index) -> Array:
        return self._prior_gram[np.ix_(cols, cols)]

    def capacity(self) -> float:
        return int(np.count_nonzero(self.weights)) / 2

    def learned(self, point: Point) -> dict[str, Any]:
        values: dict[str, Any] = {"noise_var": point.noise_var} if self.noise.is_learned else {}
        if self._system.chain is not None:
            values["state"] = self._system.chain._learned(point.psi[1:])
        return values

    def doubts(self, point: Point) -> list[str]:
        fewest = self._draw(point).fewest
        if fewest >= _FEWEST_EFFECTIVE:
            return []
        return [
            f"The particles degenerated: about {fewest:.0f} of {self._particles} carry the "
            "posterior, so the fit is biased. Raise n_particles, and check that noise_var and the "
            "state's noise in every direction are not understated."
        ]

    def _draw(self, point: Point) -> _Sums:
        system, m, p = self._system, self._particles, self.n_features
        dynamics, weights = system.dynamics(point.psi[1:]), self._precisions
        precision, target = self.parts / point.noise_var, self._y + self._level - point.intercept
        gram, cross = np.zeros((p + 1, p + 1), self.dtype), np.zeros(p + 1, self.dtype)
        # Each path's share of the score, and its sums for the state.
        pulls, squares, chain = np.zeros((p + 1, m), self.dtype), np.zeros(m), np.zeros((4, m))
        linear = self._linear(point.coef, point.intercept).astype(self.dtype)
        moments, total, fewest = [], 0.0, np.inf
        for record in system.records:

            def predict(z: Array, k: int, record: slice = record) -> Array:
                return finite(system.regressors(z, record, k) @ point.coef, k)

            paths = smooth_record(
                dynamics, predict, target[record], precision * weights[record], m, self._rng
            )
            f = np.ones((p + 1, m), self.dtype)
            for k in nonzero(weights[record]).tolist():
                row = record.start + k
                f[:p] = system.regressors(paths.states[k], record, k).T
                accumulate(f, linear, self._y[row], weights[row], gram, cross, pulls, squares)
            if system.chain is not None:
                z = paths.states[:, :, 0]
                first, every = z[0] ** 2, np.einsum("km,km->m", z, z)
                chain += (
                    first,
                    every - z[-1] ** 2,
                    every - first,
                    np.einsum("km,km->m", z[1:], z[:-1]),
                )
            moments.append(
                [
                    paths.states.mean(axis=1),
                    np.einsum("kmd,kmd->kd", paths.states, paths.states) / m,
                ]
            )
            total += paths.log_likelihood
            fewest = min(fewest, float(1 / np.mean(1 / paths.effective)), 4 * paths.distinct)
        scores = [precision * as_real(pulls.T), precision / 2 * squares]
        if system.chain is not None:
            scores += list(system.chain._score(point.psi[1:], self._chain_sums(chain))[0])
        constant = self.noise.log_peaks(self.weights, point.noise_var, self.parts)
        state, square = np.concatenate(moments, axis=1)
        return _Sums(
            total + constant,
            gram,
            cross,
            chain.mean(axis=1),
            np.cov(np.column_stack(scores).T),
            state,
            square,
            fewest,
        )

    def _of_psi(self, point: Point, sums: _Sums) -> tuple[Array, Array]:
        """The gradient in ψ, and the diagonal of its complete information."""
        half = self.parts * self.n_observations / 2
        misfit = self._misfit(self._linear(point.coef, point.intercept), sums)
        slope, information = [self.parts * misfit / (2 * point.noise_var) - half], [half]
        if self._system.chain is None:
            return np.array(slope), np.array(information)
        more = self._system.chain._score(point.psi[1:], self._chain_sums(sums.chain))
        return np.append(slope, more[0]), np.append(information, more[1])

    def _misfit(self, linear: Array, sums: _Sums) -> float:
        explained = np.vdot(linear, 2 * sums.cross - sums.gram @ linear).real
        return max(self._precisions @ abs2(self._y) - explained, 1e-300)

    def _linear(self, coef: Array, intercept: complex) -> Array:
        return np.append(coef, intercept - self._level)

    def _chain_sums(self, values: Array) -> ChainSums:
        return ChainSums(len(self._system.records), self._y.size, *values)

    def _survey_prior(self) -> None:
        """The mean of the regressors under the prior, and their Gram matrices, for starts."""
        means, plain, loud = [], 0.0, 0.0
        draws = self._system.from_prior(_PRIOR_DRAWS, np.random.default_rng(self._seed))
        for f, weight, y in zip(draws, self.weights / self.noise.shape, self._y, strict=True):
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
        squares = self._prior_gram.diagonal().real / (self.weights / self.noise.shape).sum()
        varies = (
            squares - abs2(np.average(self._mean, 0, self.weights / self.noise.shape))
            > 1e-12 * squares
        )
        self.column_scale = np.sqrt(squares) * (varies | (not self.fit_intercept))

    def _forget(self) -> None:
        self._precisions = self.weights / self.noise.shape
        self._rng = np.random.default_rng(self._seed)
        self._averager: Averager[_Sums] | None = None
