"""A few rows with the mean and covariance of many."""

import numpy as np

from lqem._core.arrays import Array, Mask

_LEAST_ROWS = 500
_LEAST_PIVOT = 1e-2  # of the correlations' Cholesky factor; below it their squares lose digits


def worth_condensing(rows: Mask, used: Mask, columns: int) -> bool:
    return bool(rows.sum() >= max(_LEAST_ROWS, 6 * columns, used.sum() / 3))


def same_moments(table: Array, weights: Array) -> Array:
    """Two rows of equal weight for each column of `table`, which is overwritten."""
    shares = weights / weights.sum()
    mean = shares @ table
    table -= mean
    table *= np.sqrt(shares)[:, None]
    root = _triangular_root(table) * np.sqrt(mean.size)
    return np.concatenate([mean + root, mean - root])


def _triangular_root(table: Array) -> Array:
    gram = table.conj().T @ table
    sizes = np.sqrt(gram.diagonal().real).clip(1e-150)
    try:
        factor = np.linalg.cholesky(gram / np.outer(sizes, sizes), upper=True)
    except np.linalg.LinAlgError:
        factor = np.zeros((1, 1))
    is_sound = factor.diagonal().real.min() > _LEAST_PIVOT
    return factor * sizes if is_sound else np.asarray(np.linalg.qr(table, mode="r"))
