"""How often each term is chosen when the estimator sees half of the data."""

import warnings
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from rich.console import Console
from rich.progress import track
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from lqem._core import checks
from lqem._core.arrays import Array, Mask
from lqem._core.model import Model


def stability(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    n_resamples: int = 100,
    block_length: int | None = None,
    sample_weight: Any = None,
    lengths: Any = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool = True,
) -> Array:
    """The share of random halves of the rows in which each term is chosen, of shape (p,).

    The other half gets zero weight, so a time series keeps its clock. Halves are made of
    blocks of `block_length` rows: by default about √n for a state model or where `lengths` is
    given, and otherwise 1. `progress` shows a bar on standard error.
    """
    n = X.shape[0] if hasattr(X, "shape") else len(X)
    model = getattr(estimator, "model", None)
    if block_length is None:
        ordered = lengths is not None or (isinstance(model, Model) and model._accepts.ordered)
        block_length = round(np.sqrt(n)) if ordered else 1
    blocks = np.arange(n) // checks.count("block_length", block_length)
    if blocks[-1] < 3:
        raise ValueError(f"{n} rows in blocks of {block_length} are too few to resample.")
    weights = checks.one_or_each(
        "sample_weight", 1 if sample_weight is None else sample_weight, n, "row"
    )
    rng, total = check_random_state(random_state), checks.count("n_resamples", n_resamples)
    halves = (rng.permutation(blocks[-1] + 1)[blocks] % 2 for _ in range(total))
    more = {} if lengths is None else {"lengths": lengths}
    results = Parallel(n_jobs, return_as="generator")(
        delayed(_chosen)(estimator, X, y, sample_weight=weights * half, **more) for half in halves
    )
    bar = track(results, "Resampling", total, console=Console(stderr=True), disable=not progress)
    supports, converged = zip(*bar, strict=True)
    if not all(converged):
        warnings.warn(
            f"{converged.count(False)} of {total} resamples did not converge, and are counted as "
            "they ended. Fit half of the rows to see why.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return np.mean(supports, axis=0)


def _chosen(estimator: Any, X: Any, y: Any, **arguments: Any) -> tuple[Mask, bool]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fitted = clone(estimator).fit(X, y, **arguments)
    return fitted.coef_ != 0, getattr(fitted, "converged_", True)
