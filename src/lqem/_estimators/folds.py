"""The `cv` argument as row weights."""

from numbers import Integral
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import nonzero
from lqem._core.model import Data
from lqem._selection.by_cv import Fold


def make_folds(cv: Any, data: Data, ordered: bool) -> list[Fold]:
    """A number gives shuffled folds, or contiguous blocks if the rows are `ordered`."""
    from sklearn.model_selection import KFold, check_cv  # slow to import, and seldom needed

    n, rows = data.weights.size, nonzero(data.weights)
    if cv is None or isinstance(cv, Integral):
        parts = checks.count("cv", 5 if cv is None else cv, 2)
        if parts > rows.size:
            raise ValueError(
                f"cv={parts} folds need at least as many rows, got {rows.size} sample(s)."
            )
        splitter = KFold(parts) if ordered else KFold(parts, shuffle=True, random_state=data.seed)
        splits = [(rows[train], rows[test]) for train, test in splitter.split(rows)]
    else:
        splits = list(check_cv(cv).split(np.zeros((n, 1)), data.y))
    folds = [
        (
            np.bincount(np.arange(n)[train], minlength=n) * data.weights,
            np.bincount(np.arange(n)[test], minlength=n) * data.weights,
        )
        for train, test in splits
    ]
    if not folds or not all(train.any() and test.any() for train, test in folds):
        raise ValueError("cv must give splits with some rows of non-zero weight on both sides.")
    return folds
