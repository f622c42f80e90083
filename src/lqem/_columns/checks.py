"""Refuse what was seen of X, if no law of the true columns could have given it."""

import numpy as np
from scipy.linalg import eigvalsh

from lqem._columns.law import MOST_DENSE_COLUMNS
from lqem._columns.seen import Seen
from lqem._core import checks, linalg
from lqem._core.arrays import Array

_CHANCE = 3.0  # standard errors by which sampling may make an error variance look too large
_CHECK_IT = "Check that it is a variance, not a standard deviation, and in the units of this X."


def check_columns(seen: Seen, weights: Array) -> None:
    empty = seen.counts(weights) == 0
    if empty.any():
        censored = seen.sides.size and seen.sides[:, empty].any()
        fault = "at or past its limit. Check the limit, or leave" if censored else "missing. Leave"
        raise ValueError(
            f"X has no observed value in {checks.where(empty, 'column')}: every cell is {fault} "
            "it out."
        )


def error_share(seen: Seen, weights: Array, centre: Array, scale: Array) -> float:
    """The mean share of the columns' variances that is error, once it is known to be possible."""
    n, p = weights.sum(), centre.size
    if seen.error is None or not p:
        return 0.0
    variances = seen.error if seen.error.ndim == 1 else seen.error.diagonal()
    excess = (variances > 0) & (variances >= scale**2)
    if excess.any():
        j = int(np.argmax(excess))
        raise ValueError(
            f"error_var is larger than the data allow in {checks.where(excess, 'column')}: "
            f"{variances[j]:.4g}, against a whole variance of {scale[j] ** 2:.4g}. {_CHECK_IT}"
        )
    edge = 1 - (np.sqrt(p) + _CHANCE) / np.sqrt(n)  # of the singular values, by sampling alone
    if edge > 0 and p <= MOST_DENSE_COLUMNS and seen.complete.all():
        spread = seen.values - centre
        covariance = (spread.T * weights) @ spread / n + np.diag(scale == 0)
        error = seen.error_covariance
        assert error is not None
        kept = np.ix_(*[linalg.independent(covariance)] * 2)
        largest = eigvalsh(error[kept], covariance[kept])[-1]
        if largest * edge**2 > 1:
            raise ValueError(
                f"error_var is larger than the data allow: it is {largest:.3g} times the whole "
                f"variance of some combination of the columns. {_CHECK_IT}"
            )
    return float(np.mean(variances / np.where(scale > 0, scale, 1.0) ** 2))


def error_failure(misfit: float, n: float) -> str:
    """For a fit whose noise vanished; `misfit` is relative to what the errors alone would give."""
    if misfit < 1 - _CHANCE * np.sqrt(2 / n):
        raise ValueError(
            "error_var is larger than the data allow: y follows the noisy X more closely "
            f"than errors of that size would let it. {_CHECK_IT}"
        )
    return (
        "The errors in X explain all the scatter of y, so noise_var ended at zero. "
        "error_var may be larger than the data allow: check it, or give noise_var."
    )
