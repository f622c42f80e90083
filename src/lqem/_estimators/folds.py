"""The `cv` argument as row weights."""

from numbers import Integral
from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Index, nonzero
from lqem._core.data import Data
from lqem._selection.by_cv import Fold


def make_folds(cv: Any, data: Data) -> list[Fold]:
    """A number gives folds of whole groups, or else of shuffled rows, or blocks if `ordered`."""
    if cv is None or isinstance(cv, Integral):
        splits = _by_number(checks.count("cv", 5 if cv is None else cv, 2), data)
    else:
        splits = _by_splitter(cv, data)
    n = data.weights.size
    folds = [
        (
            np.bincount(np.arange(n)[train], minlength=n) * data.weights,
            np.bincount(np.arange(n)[test], minlength=n) * data.weights,
        )
        for train, test in splits
    ]
    # A splitter does not see the weights, so it can hold out a group that has none.
    folds = [(train, test) for train, test in folds if test.any()]
    if not folds or not all(train.any() for train, _ in folds):
        raise ValueError("cv must give splits with some rows of non-zero weight on both sides.")
    return folds


def _by_number(parts: int, data: Data) -> list[tuple[Index, Index]]:
    from sklearn.model_selection import GroupKFold, KFold  # slow to import, and seldom needed

    rows = nonzero(data.weights)
    if parts > rows.size:
        raise ValueError(f"cv={parts} folds need at least as many rows, got {rows.size} sample(s).")
    if data.groups is None:
        splitter = (
            KFold(parts) if data.ordered else KFold(parts, shuffle=True, random_state=data.seed)
        )
        splits = splitter.split(rows)
    elif parts > (count := np.unique(data.groups.codes[rows]).size):
        raise ValueError(
            f"cv={parts} folds need at least as many groups, got {count}. Use fewer folds, or "
            'strength="auto".'
        )
    else:
        splits = GroupKFold(parts).split(rows, groups=data.groups.codes[rows])
    return [(rows[train], rows[test]) for train, test in splits]


def _by_splitter(cv: Any, data: Data) -> list[tuple[Index, Index]]:
    from sklearn.model_selection import check_cv

    splitter, X = check_cv(cv), np.zeros((data.weights.size, 1))
    if data.groups is not None:
        return list(splitter.split(X, data.y, data.groups.codes))
    routing = getattr(splitter, "get_metadata_routing", None)
    if routing is not None and routing().consumes("split", ["groups"]):
        raise ValueError(f"cv={cv!r} needs the group of each row: call fit(X, y, groups=...).")
    return list(splitter.split(X, data.y))
