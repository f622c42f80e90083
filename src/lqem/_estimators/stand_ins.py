"""Least squares on a large Dask table takes one pass, and leaves y and the weights on the cluster.

Whatever is unusual or wrong is left to the general reader, which looks at every row.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lqem._core.arrays import Array
from lqem._core.dask_order import pin_order
from lqem._core.dask_rows import is_dask, pooled, side_by_side
from lqem._core.data import Data, Original
from lqem._core.digest import Digest, excerpt
from lqem._core.moments import MOST_CONDENSED
from lqem._estimators.dask_input import read_dask_X
from lqem._estimators.validation import read_data
from lqem._models.assembly import Assembly

_MANY_ROWS = 100_000  # with fewer, the client can afford to check them all
_SHORTEST_EXCERPT = 2000
_FEW_REPEATS = 0.05
_LIKE_WEIGHTS = 0.2  # the logarithm of the ratio of two typical weights


def read_stand_ins(
    estimator: Any, assembly: Assembly, X: Any, y: Any, weights: Any, intercept: bool
) -> Data | None:
    """A few rows with the moments of all; None if they would not do."""
    given = {"X": X, "y": y} | ({} if weights is None else {"sample_weight": weights})
    if not (is_dask(X) and assembly.is_least_squares and _are_numbers(y, weights)):
        return None
    n, p = read_dask_X(estimator, X, assembly.accepts, assembly.name, reset=True).shape
    if n < _MANY_ROWS or not 0 < p <= MOST_CONDENSED:  # n is NaN if it is not known
        return None
    lazy = list(pin_order(given).values())
    jobs = side_by_side(Digest.of, *lazy)
    whole: Digest | None = pooled(jobs, Digest.pooled) if jobs else None
    if whole is None or whole.moments is None or not _is_ordinary(whole):
        return None
    fullest = int(np.argmax(whole.counts))
    jobs = side_by_side(partial(excerpt, whole.checksums[fullest]), *lazy)
    if not jobs or (stretch := jobs[fullest].compute()) is None:
        return None
    typical = whole.squared_weights / whole.moments.total
    own = np.average(stretch[1], weights=stretch[1])
    if abs(np.log(own / typical)) > _LIKE_WEIGHTS:  # the excerpt could not judge them
        return None

    def read(rows: Array, weights: Any) -> Data:
        X, y = rows[:, :-1], rows[:, -1]
        return read_data(X, y, weights, None, assembly.accepts, assembly.name, intercept)

    few = whole.moments.rows()
    original = Original(sum(whole.counts), read(*stretch))
    return replace(read(few, whole.moments.total / len(few)), original=original)


def _are_numbers(y: Any, weights: Any) -> bool:
    def is_vector(values: Any, kinds: str) -> bool:
        kind = getattr(getattr(values, "dtype", None), "kind", "O")
        return getattr(values, "ndim", 0) == 1 and kind in kinds

    return is_vector(y, "biufc") and (weights is None or is_vector(weights, "biuf"))


def _is_ordinary(whole: Digest) -> bool:
    is_long = sum(whole.counts) >= _MANY_ROWS and max(whole.counts) >= _SHORTEST_EXCERPT
    return is_long and whole.repeated < _FEW_REPEATS
