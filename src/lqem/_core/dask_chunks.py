"""Checks that run on each chunk of a Dask X.

Workers import this file, so it must not import scikit-learn: small ones have no room for it.
"""

import numpy as np

from lqem._core.arrays import LARGEST, Array
from lqem._core.dask_order import order_error

ROUNDING = 1e-13
"""Of the summed sizes, by which the checksums of two passes may differ."""


def inspect_chunk(chunk: Array, gaps: bool) -> Array:
    """For each column: whether a value is unusable, its checksum, its summed sizes and length."""
    sizes = np.fmax(abs(chunk), 0) if gaps else abs(chunk)
    with np.errstate(all="ignore"):
        bad, lengths = ~(sizes <= LARGEST).all(axis=0), np.full(chunk.shape[1], len(chunk))
        return np.array([bad, column_checksums(chunk), sizes.sum(axis=0), lengths])


class FirstPass:
    """What each chunk held when it was first read, small enough to travel with every task."""

    def __init__(self, lengths: tuple[int, ...], checksums: Array, sizes: Array) -> None:
        # Unequal factors keep columns that add up to a constant, as indicators do, from cancelling.
        factors = np.random.default_rng(0).uniform(1, 2, sizes.shape[1])
        self._units = factors * np.where(sizes.any(axis=0), sizes.sum(axis=0), 1.0)
        self._lengths = lengths
        self._sums = (checksums / self._units).sum(axis=1)
        self._slack = ROUNDING * (sizes / self._units).sum(axis=1)

    def check(self, chunk: Array, block_id: tuple[int, ...]) -> Array:
        """`chunk`, if it is as it was. Dask supplies `block_id`."""
        place = block_id[0]
        change = abs((column_checksums(chunk) / self._units).sum() - self._sums[place])
        if len(chunk) != self._lengths[place] or not change <= self._slack[place]:
            raise order_error("The rows of X change their order or values between passes")
        return chunk


def column_checksums(chunk: Array) -> Array:
    """Sums in which each row has a weight of its own, so that they change with the order."""
    factors = np.random.default_rng(0).uniform(-1, 1, len(chunk))
    sums = factors @ chunk
    return factors @ np.nan_to_num(chunk) if np.isnan(sums).any() else sums
