"""Normal noise of a known covariance: the rows in use are whitened."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from lqem._core import linalg
from lqem._core.arrays import Array, abs2, nonzero
from lqem._core.data import Data
from lqem._core.design import DenseDesign
from lqem._core.gram import Gram
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.memory import require_memory
from lqem._core.response import Response
from lqem._core.surrogate import RowSurrogate
from lqem._hidden.base import Extras
from lqem._hidden.linear import LinearLikelihood
from lqem._hidden.rows import Nothing


@dataclass(frozen=True)
class CorrelatedNoise(Nothing):
    noise_cov: Any

    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        if not isinstance(data.X, np.ndarray):
            raise ValueError("noise_cov needs X as a dense array, since whitening fills it in.")
        remedy = (
            "Use fewer rows. Or whiten y, X and a column of ones yourself, give that column a "
            "penalty weight of 0, and set fit_intercept=False."
        )
        require_memory(40 * data.y.size**2, f"noise_cov for {data.y.size} rows", remedy)
        return _Whitened(data, response, _checked(np.asarray(self.noise_cov), data.y))


class _Whitened(LinearLikelihood):
    """The scales and starts are those of the rows as given. ψ is the typical variance, held."""

    hides = False

    def __init__(self, data: Data, response: Response, covariance: Array) -> None:
        super().__init__(data, response)
        typical = float(covariance.diagonal().real.mean())
        self.psi_lower = self.psi_upper = np.log([typical])
        self._covariance, self._X = covariance / typical, data.X
        # With a noise variance of 1/2π for each part, an exact fit leaves only the Jacobian.
        exact = response.at(response.y, 0.0, np.log([self.parts / (2 * np.pi)]))
        self._jacobian = exact.log
        self._forget()

    def e_step(self, point: Point) -> Expectation:
        residual = self._white_y - point.intercept * self._ones - self._white.design.dot(point.coef)
        precision = self.parts / point.noise_var
        pulls = precision * residual
        by_intercept = np.vdot(self._ones, pulls) if self.fit_intercept else 0.0
        surrogate = RowSurrogate(point.coef, self._white, precision, pulls, by_intercept)
        peaks = self.n_observations * np.log(2 * np.pi / precision) + self._log_determinant
        misfit = precision * abs2(residual).sum()
        return Expectation(
            float(self.weights @ self._jacobian - (self.parts * peaks + misfit) / 2),
            surrogate,
            hidden=lambda: None,
            row_scores=lambda: pulls,
            **self.psi_steps(point, surrogate, np.zeros(1), np.empty((0, 0)), Extras()),
        )

    def learned(self, point: Point) -> dict[str, Any]:
        return {}

    def _forget(self) -> None:
        super()._forget()
        rows = nonzero(self.weights)
        factor = linalg.cholesky(self._covariance[np.ix_(rows, rows)])
        if factor is None:
            raise ValueError("noise_cov must be positive definite, and it is not.")
        table = np.column_stack([np.ones(self.y.size), self.y, self._X - self.centre])
        white = np.zeros_like(table)
        root = np.sqrt(self.weights[rows, None])
        white[rows] = solve_triangular(factor, table[rows] * root, lower=True)
        self._ones, self._white_y = white[:, 0], white[:, 1]
        self._log_determinant = 2 * float(self.weights[rows] @ np.log(factor.diagonal().real))
        cross = self._ones if self.fit_intercept else None
        whole = float(abs2(self._ones).sum()) * self.fit_intercept
        self._white = Gram(DenseDesign(white[:, 2:]), 1.0 * (self.weights > 0), cross, whole)


def _checked(covariance: Array, y: Array) -> Array:
    if covariance.shape != (y.size, y.size):
        raise ValueError(
            f"noise_cov must have shape ({y.size}, {y.size}), a row and a column for each "
            f"sample, got {covariance.shape}."
        )
    if np.iscomplexobj(covariance) and not np.iscomplexobj(y):
        raise ValueError("noise_cov is complex, but the data are real.")
    covariance = covariance.astype(y.dtype)
    if not np.isfinite(covariance).all():
        raise ValueError("noise_cov contains NaN or infinity.")
    if np.abs(covariance - covariance.conj().T).max() > 1e-8 * np.abs(covariance).max():
        raise ValueError("noise_cov must be symmetric, and it is not.")
    if (covariance.diagonal().real <= 0).any():
        raise ValueError("noise_cov must be positive definite, and it is not.")
    return covariance
