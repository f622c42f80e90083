"""How often each term is chosen when the estimator sees half of the data."""

import warnings
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track
from sklearn.base import clone, is_classifier
from sklearn.utils import check_random_state
from sklearn.utils.validation import has_fit_parameter

from lqem._core import checks
from lqem._core.arrays import Array, Index, Mask
from lqem._core.frames import as_labels, group_labels, row_labels
from lqem._core.parts import Model
from lqem._core.row_order import line_up


def stability(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 100,
    block_length: int | None = None,
    sample_weight: Any = None,
    lengths: Any = None,
    groups: Any = None,
    offset: Any = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool = True,
) -> Array:
    """The share of random halves of the rows in which each term is chosen, of shape (p,).

    The other half gets zero weight, so a time series keeps its clock. Halves are made of
    whole `groups`, or else of blocks of `block_length` rows: by default about √n for a state
    model or where `lengths` is given, and otherwise 1; single rows are halved class by class.
    `progress` shows a bar on standard error.

    Of a Pipeline only the last step is resampled, and the shares are those of its terms. The
    other steps, like a search such as GridSearchCV, are fitted once, to all rows.
    """
    rng, total = check_random_state(random_state), checks.count("n_resamples", n_resamples)
    model = getattr(_last_step(estimator), "model", None)
    parts = model._summands() if isinstance(model, Model) else []
    X, y, sample_weight, groups, offset = line_up(
        X, parts, y=y, sample_weight=sample_weight, groups=groups, offset=offset
    )
    if y is None or np.isscalar(y):
        raise ValueError(f"y must have one value per row of X, got {y!r}.")
    n, y = len(y), y if row_labels(y) is None else y.values
    weights = checks.one_or_each(
        "sample_weight", 1 if sample_weight is None else sample_weight, n, "row"
    )
    groups = None if groups is None else group_labels(groups, n).codes
    ordered = lengths is not None or any(part._accepts.ordered for part in parts)
    blocks = _blocks(n, block_length, groups, ordered)
    more: dict[str, Any] = {} if lengths is None else {"lengths": lengths}
    if offset is not None:
        more["offset"] = np.asarray(offset)
    estimator, X = _prepared(estimator, X, y, None if sample_weight is None else weights, groups)
    if groups is not None and has_fit_parameter(estimator, "groups"):
        more["groups"] = groups
    by_class = is_classifier(estimator) or any(part._accepts.labels for part in parts)
    strata = as_labels(y, "y", n).codes if by_class and blocks.max() + 1 == n else None
    halves = (_half(rng, blocks, strata) for _ in range(total))
    results = Parallel(n_jobs, return_as="generator")(
        delayed(_chosen)(estimator, X, y, sample_weight=weights * half, **more) for half in halves
    )
    bar = track(results, "Resampling", total, console=Console(stderr=True), disable=not progress)
    supports, said = zip(*bar, strict=True)
    warned = [warning for warning in said if warning is not None]
    if warned:
        warnings.warn(
            f"{len(warned)} of {total} resamples gave a warning, and are counted as they ended. "
            f"The first was: {warned[0]}",
            type(warned[0]),
            stacklevel=2,
        )
    return np.mean(supports, axis=0)


def _half(rng: np.random.RandomState, blocks: Index, strata: Index | None) -> Index:
    """1 for the rows of a random half of the blocks; with `strata`, for half of each."""
    places = rng.permutation(blocks.max() + 1)[blocks]
    return places % 2 if strata is None else np.lexsort((places, strata)).argsort() % 2


def _blocks(n: int, length: int | None, groups: Index | None, ordered: bool) -> Index:
    """For each row, the number of the block that is in or out with it."""
    if groups is not None:
        if length is not None:
            raise ValueError("Give groups or block_length, not both: a group is a block.")
        if groups.max() < 3:
            raise ValueError(f"{groups.max() + 1} groups are too few to resample: it takes 4.")
        return groups
    if length is None:
        length = round(np.sqrt(n)) if ordered else 1
    if n <= 3 * checks.count("block_length", length):
        raise ValueError(f"{n} rows in blocks of {length} are too few to resample.")
    return np.arange(n) // length


def _last_step(estimator: Any) -> Any:
    if hasattr(estimator, "steps"):
        return _last_step(estimator.steps[-1][1])
    return _last_step(estimator.estimator) if _is_search(estimator) else estimator


def _is_search(estimator: Any) -> bool:
    return hasattr(estimator, "param_grid") or hasattr(estimator, "param_distributions")


def _prepared(
    estimator: Any, X: Any, y: Any, weights: Array | None, groups: Index | None
) -> tuple[Any, Any]:
    """The estimator that chooses terms, and its X: a term must be the same in every resample."""
    if hasattr(estimator, "steps"):
        if len(estimator.steps) > 1:
            X = clone(estimator[:-1]).fit_transform(X, y)
        return _prepared(estimator.steps[-1][1], X, y, weights, groups)
    if _is_search(estimator):
        given = {"groups": groups, _weights_argument(estimator.estimator): weights}
        more = {name: value for name, value in given.items() if value is not None}
        best = clone(estimator).fit(X, y, **more).best_params_
        return _prepared(clone(estimator.estimator).set_params(**best), X, y, weights, groups)
    return estimator, X


def _weights_argument(estimator: Any) -> str:
    if not hasattr(estimator, "steps"):
        return "sample_weight"
    name, last = estimator.steps[-1]
    return f"{name}__{_weights_argument(last)}"


def _chosen(estimator: Any, X: Any, y: Any, **arguments: Any) -> tuple[Mask, Any]:
    """The support, and the first warning of the fit, if any."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        fitted = clone(estimator).fit(X, y, **arguments)
    chosen = fitted.inclusion_ > 0.5 if hasattr(fitted, "inclusion_") else fitted.coef_ != 0
    return np.atleast_2d(chosen).sum(axis=0) > 0, caught[0].message if caught else None
