"""Nothing is hidden: least squares, weighted or with a known noise covariance."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from lqem._core import linalg
from lqem._core.arrays import Array, abs2, nonzero
from lqem._core.design import DenseDesign
from lqem._core.gram import Gram
from lqem._core.likelihood import Likelihood, Point
from lqem._core.memory import require_memory
from lqem._core.model import Accepts, Data, Model
from lqem._models.rows import Curvature, Posterior, RowLikelihood, RowStep


class Gaussian(Model):
    """y = b + Xθ + η, with normal noise.

    Parameters
    ----------
    noise_var : float, array of shape (n,), or None to learn it
        For complex data it is E|η|².
    noise_cov : array of shape (n, n), optional
        The known covariance of η. Give this or `noise_var`, not both.
    """

    _accepts = Accepts(complex=True, sparse=True)

    def __init__(self, noise_var: Any = None, noise_cov: Any = None) -> None:
        self.noise_var = noise_var
        self.noise_cov = noise_cov

    def _bind(self, data: Data) -> Likelihood:
        if self.noise_cov is None:
            return GaussianLikelihood(data, self.noise_var)
        if self.noise_var is not None:
            raise ValueError(
                "Give noise_var or noise_cov, not both: noise_cov holds the variances."
            )
        return CorrelatedLikelihood(data, self.noise_cov)


class GaussianLikelihood(RowLikelihood):
    hides = False

    def posterior(self, signal: Array, point: Point) -> RowStep:
        residual = self.y - point.intercept * self.baseline - signal
        pulls = self.precisions * (self.parts / point.noise_var)
        misfit = float(pulls @ abs2(residual)) / 2

        def curvature() -> Curvature:
            return Curvature(None, (pulls * residual)[None], np.array([[misfit]]))

        posterior = Posterior(self.normal_constant(point) - misfit, self.y)
        return RowStep(posterior, curvature=curvature if self.parts == 1 else None)


class CorrelatedLikelihood(GaussianLikelihood):
    """The rows in use are whitened, the intercept's column of ones with them."""

    def __init__(self, data: Data, noise_cov: Any) -> None:
        if not isinstance(data.X, np.ndarray):
            raise ValueError("noise_cov needs X as a dense array, since whitening fills it in.")
        remedy = (
            "Use fewer rows. Or whiten y, X and a column of ones yourself, give that column a "
            "penalty weight of 0, and set fit_intercept=False."
        )
        require_memory(40 * data.y.size**2, f"noise_cov for {data.y.size} rows", remedy)
        self._covariance = _checked(np.asarray(noise_cov), data.y)
        typical = float(self._covariance.diagonal().real.mean())
        super().__init__(data, typical)
        self._covariance = self._covariance / typical
        self.column_scale = self.column_scale  # the scales are those of the columns as given
        self._data = data
        self._forget()

    def _forget(self) -> None:
        super()._forget()
        rows, data = nonzero(self.weights), self._data
        root = np.sqrt(self.weights[rows])
        factor = linalg.cholesky(self._covariance[np.ix_(rows, rows)])
        if factor is None:
            raise ValueError("noise_cov must be positive definite, and it is not.")
        table = np.column_stack([np.ones(len(data.y)), data.y, data.X - self.centre])
        white = np.zeros_like(table)
        white[rows] = solve_triangular(factor, table[rows] * root[:, None], lower=True)
        self.baseline, self.y, self.design = white[:, 0], white[:, 1], DenseDesign(white[:, 2:])
        self.precisions = (self.weights > 0).astype(float)
        self._log_determinant = 2 * float(self.weights[rows] @ np.log(factor.diagonal().real))
        cross = self.baseline if self.fit_intercept else None
        total = float(abs2(self.baseline).sum()) * self.fit_intercept
        self.gram = Gram(self.design, self.precisions, cross, total)

    def normal_constant(self, point: Point) -> float:
        return super().normal_constant(point) - self.parts * self._log_determinant / 2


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
