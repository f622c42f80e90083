"""Errors in variables: X is seen with noise of known variance."""

from dataclasses import replace
from typing import Any

import numpy as np

from lqem._columns.seen import Seen
from lqem._core import checks
from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data
from lqem._hidden.cell_parts import CellPart


class NoisyCovariates(CellPart):
    """The rows x are normal, and only x + error is seen.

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

    _accepts = Accepts(chunks=True)
    _by_column = {"error_var": None}  # noqa: RUF012

    def __init__(self, error_var: Any, noise_var: Any = None) -> None:
        self.error_var = error_var
        self.noise_var = noise_var

    def _blur(self, seen: Seen, observed: bool) -> Seen:
        return replace(seen, error=self._error(seen.values.shape[1])) if observed else seen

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
