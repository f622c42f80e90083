"""Errors in variables: X is seen with noise of known variance."""

from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from lqem._columns.conditionals import Seen
from lqem._columns.estimate import MOST_DENSE_COLUMNS
from lqem._columns.law import Law
from lqem._core import checks, linalg
from lqem._core.arrays import Array, Index
from lqem._core.likelihood import Likelihood, Point
from lqem._core.model import Data, Model
from lqem._models.latent import LatentLikelihood, column_moments

_CHANCE = 3.0  # standard errors by which sampling may make an error variance look too large
_CHECK_IT = "Check that it is a variance, not a standard deviation, and in the units of this X."


class NoisyCovariates(Model):
    """y = b + xᵀθ + η, where x is normal and only x + error is seen.

    `predict` takes its X as exact. `predict_observed` takes it as noisy, like the data.

    Parameters
    ----------
    error_var : float, array of shape (p,) or matrix of shape (p, p)
        The known variance or covariance of the error. Zero marks an exact column.
    noise_var : float, array of shape (n,), or None to learn it

    Attributes
    ----------
    columns_ : the law of the true columns.
    """

    columns_: Law

    def __init__(self, error_var: Any, noise_var: Any = None) -> None:
        self.error_var = error_var
        self.noise_var = noise_var

    def _bind(self, data: Data) -> Likelihood:
        seen = Seen(data.X, self._error(data.X.shape[1]))
        if data.evaluating:
            return LatentLikelihood(data, seen, self.noise_var, self.columns_)
        return _NoisyLikelihood(data, seen, self.noise_var)

    def _predict_observed(self, X: Any, coef: Array, intercept: complex, lengths: Index) -> Array:
        return Seen(X, self._error(coef.size)).given(self.columns_).mean @ coef + intercept

    def _describe(self, data: Data) -> str:
        return "the true X, behind errors of known variance"

    def _error(self, p: int) -> Array:
        error = checks.reals("error_var", self.error_var)
        if error.shape != (p, p):
            error = checks.one_or_each(
                "error_var, unless it is a (p, p) matrix,", error, p, "column"
            )
        variances = error if error.ndim == 1 else error.diagonal()
        if not np.isfinite(error).all() or (variances < 0).any():
            raise ValueError(f"error_var must be finite and not negative, got {self.error_var!r}.")
        if error.ndim == 2:
            checks.covariance("error_var", error)
        return error


class _NoisyLikelihood(LatentLikelihood):
    def __init__(self, data: Data, seen: Seen, noise_var: Any) -> None:
        share = _error_share(seen, data.weights)
        # Noise far below what the errors put into y cannot be told from none.
        self.least_noise = max(1e-3 * np.sqrt(share), self.least_noise)
        super().__init__(data, seen, noise_var, None)

    def doubts(self, point: Point) -> list[str]:
        from_errors, misfit = self.explained_by_doubt(point)
        if not self.noise.is_learned or point.noise_var > 1e-3 * from_errors:
            return []
        if misfit < from_errors * (1 - _CHANCE * np.sqrt(2 / self.n_observations)):
            raise ValueError(
                "error_var is larger than the data allow: y follows the noisy X more closely "
                "than errors of that size would let it. " + _CHECK_IT
            )
        return [
            "The errors in X explain all the scatter of y, so noise_var ended at zero. "
            "error_var may be larger than the data allow: check it, or give noise_var."
        ]


def _error_share(seen: Seen, weights: Array) -> float:
    """The mean share of the columns' variances that is error, once it is known to be possible."""
    assert seen.error is not None
    (centre, scale), n, p = column_moments(seen, weights), weights.sum(), seen.values.shape[1]
    variances = seen.error if seen.error.ndim == 1 else seen.error.diagonal()
    excess = (variances > 0) & (variances >= scale**2)
    if excess.any():
        j = int(np.argmax(excess))
        raise ValueError(
            f"error_var is larger than the data allow in {checks.where(excess, 'column')}: "
            f"{variances[j]:.4g}, against a whole variance of {scale[j] ** 2:.4g}. " + _CHECK_IT
        )
    edge = 1 - (np.sqrt(p) + _CHANCE) / np.sqrt(n)  # of the singular values, by sampling alone
    if edge > 0 and 0 < p <= MOST_DENSE_COLUMNS:
        spread = seen.values - centre
        covariance = (spread.T * weights) @ spread / n + np.diag(scale == 0)
        error = np.diag(seen.error) if seen.error.ndim == 1 else seen.error
        kept = np.ix_(*[linalg.independent(covariance)] * 2)
        largest = eigvalsh(error[kept], covariance[kept])[-1]
        if largest * edge**2 > 1:
            raise ValueError(
                f"error_var is larger than the data allow: it is {largest:.3g} times the whole "
                "variance of some combination of the columns. " + _CHECK_IT
            )
    return float(np.sum(variances / np.where(scale > 0, scale, 1.0) ** 2) / max(p, 1))
