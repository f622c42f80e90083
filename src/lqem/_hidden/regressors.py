"""What both likelihoods of `HiddenRegressors` share: starts and scales, from the state's prior."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from lqem._core import linalg
from lqem._core.answer import Level
from lqem._core.arrays import Array, Index, abs2
from lqem._core.data import Data
from lqem._core.likelihood import Point
from lqem._core.response import Edges, Response
from lqem._hidden.base import ResponseLikelihood
from lqem._hidden.state_system import StateSystem

_PRIOR_DRAWS = 200
_LEAST_NOISE = 1e-4  # of the scale of y


class RegressorLikelihood(ResponseLikelihood):
    multimodal = blind_at_zero = True
    refuses_outputs = "HiddenRegressors takes one output. Fit each on its own."

    def __init__(self, data: Data, response: Response, system: StateSystem) -> None:
        super().__init__(data, response)
        self.floor_noise(_LEAST_NOISE)
        self.add_psi(*system.bounds)
        self._system, self._seed = system, data.seed
        self._forget()
        self._level = self.fit_intercept * np.average(self.y, weights=self.weights)
        reach = 5 * self.response_scale
        self._rest = self.y - self._level
        if response.heavy_tails:
            self._level = response.guess(0 * self.y + self.offset, self.fit_intercept)[0]
            self._rest = np.clip(self.y - self._level, -reach, reach)
        self._survey_prior()

    def point_at(self, coef: Array) -> Point:
        point = self.guess(coef, self._mean @ coef, self._system.guess)
        point.psi[0] = max(point.psi[0] - np.log(2), self.psi_lower[0])  # the state takes its share
        return point

    def starts(self) -> list[Point]:
        """Least squares on the mean regressors; failing that, a direction that explains |y|."""
        weights = self.precisions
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

    def _survey_prior(self) -> None:
        """The mean of the regressors under the prior, and their Gram matrices, for starts."""
        means, plain, loud, weights = [], 0.0, 0.0, self.precisions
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


def regressor_gram(f: Array, weights: Array, curvature: Any, level: Level) -> Array:
    """Of the regressors and a 1. `f` has shape (p, rows, draws)."""
    p, count, m = f.shape
    gram, adjoint = np.empty((p + 1, p + 1), f.dtype), f.conj() if np.iscomplexobj(f) else f
    own, cross, last = (weights * each for each in (curvature, level.cross, level.stiffness))
    gram[:p, :p] = (adjoint * own).reshape(p, count * m) @ f.reshape(p, count * m).T
    gram[:p, p] = adjoint.reshape(p, count * m) @ np.broadcast_to(cross, (count, m)).ravel()
    gram[p, :p], gram[p, p] = gram[:p, p].conj(), last.mean() * count * m
    return gram
