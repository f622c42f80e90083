"""Cells of X that are missing at random."""

from typing import Any

import numpy as np

from lqem._columns.conditionals import Seen
from lqem._columns.law import Law
from lqem._core import checks
from lqem._core.arrays import Array, Index
from lqem._core.likelihood import Likelihood
from lqem._core.model import Accepts, Data, Model
from lqem._models.latent import LatentLikelihood


class MissingCovariates(Model):
    """y = b + xᵀθ + η, where NaN marks cells of X that are missing at random.

    The columns are taken as jointly normal, and every row is used.

    Parameters
    ----------
    noise_var : float, array of shape (n,), or None to learn it

    Attributes
    ----------
    columns_ : the law of the columns, by which `predict` fills the gaps of new rows.
    """

    _accepts = Accepts(missing_x=True)
    columns_: Law

    def __init__(self, noise_var: Any = None) -> None:
        self.noise_var = noise_var

    def _bind(self, data: Data) -> Likelihood:
        seen = Seen(data.X)
        if data.evaluating:
            return LatentLikelihood(data, seen, self.noise_var, self.columns_)
        empty = seen.missing[data.weights > 0].all(axis=0)
        if empty.any():
            raise ValueError(
                f"X has no observed value in {checks.where(empty, 'column')}: every cell is "
                "missing. Leave it out."
            )
        return LatentLikelihood(data, seen, self.noise_var, None)

    def _predict(self, X: Any, coef: Array, intercept: complex, lengths: Index) -> Array:
        return (Seen(X).given(self.columns_).mean if np.isnan(X).any() else X) @ coef + intercept

    def _describe(self, data: Data) -> str:
        gaps = np.isnan(data.X)
        return f"{gaps.sum()} missing cells of X, in {gaps.any(axis=1).sum()} of {len(gaps)} rows"
