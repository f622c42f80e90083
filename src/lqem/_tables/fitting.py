"""The fits of a task: one support, the average over supports, and that again on fewer rows."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

import lqem
from lqem._core.arrays import Array, Mask, abs2
from lqem._estimators.both import fit_both
from lqem._tables.model import as_sum
from lqem._tables.notes import Notes
from lqem._tables.task import Task

_MOVED = 1.5  # standard errors
_CONFOUNDED = 0.7  # of a feature's variance
_FOLDS = 5
_ENOUGH_HELD = 400  # rows; with fewer in a fold, further folds are held out in turn
_MOST_USED = 10_000  # rows, unless there are fewer than `_ROWS_PER_TERM`
_ROWS_PER_TERM = 100


def sparse_estimator(task: Task) -> Any:
    return lqem.SparseRegressor(task.model, task.prior, strength=task.strength)


def fit_task(task: Task, notes: Notes, roughly: bool = False) -> tuple[Any, Any]:
    """The sparse fit; and with the default strength the average, or else None."""
    notes.stage("Choosing terms")
    sparse, arguments = sparse_estimator(task), task.arguments
    sparse.set_params(tol=1e-2 if roughly else sparse.tol)
    if task.strength != "auto":
        return sparse.fit(task.X, task.y, **arguments), None
    return fit_both(sparse, task.X, task.y, arguments, lambda: notes.stage("Averaging"), roughly)


def with_confounders_kept(task: Task, sparse: Any, average: Any, notes: Notes) -> Task:
    """`task` itself, unless the average has shrunk a category at the cost of another term.

    A feature that differs mostly between sites takes up whatever is shrunk from their effects.
    """
    terms, X = task.recipe.terms, task.X
    moved = sparse.support_ & (np.abs(sparse.coef_ - average.coef_) > _MOVED * sparse.stderr_)
    numbers = [j for j in np.flatnonzero(moved).tolist() if terms[j].column.levels is None]
    given = np.ones(len(terms)) if task.prior.weights is None else task.prior.weights
    weights = given.copy()
    for column in task.recipe.columns if numbers else ():
        own = [j for j, term in enumerate(terms) if term.column is column and not term.lag]
        if len(own) > 1 and sparse.support_[own].any() and weights[own].any():
            levels, values = X.iloc[:, own] @ np.arange(1, len(own) + 1), X.iloc[:, numbers]
            between = values.groupby(levels).transform("mean").var() / values.var()
            if between.max() > _CONFOUNDED:
                weights[own] = 0
                notes.say(
                    f"{between.idxmax()!r} differs mostly between the levels of {column.name!r}, "
                    "so those are kept unshrunk, and its effect is the one within a level."
                )
    if (weights == given).all():
        return task
    return replace(task, prior=clone(task.prior).set_params(weights=weights))


def held_out_r2(task: Task, notes: Notes) -> float | None:
    """Of the average, on rows that it has not seen: whole clusters, or blocks of a time series."""
    task = _one_by_one(task)
    folds, n = _folds(task), len(task.y)
    predicted, tested = np.zeros(n, np.result_type(task.y, task.X.to_numpy())), np.zeros(n, bool)
    try:
        with warnings.catch_warnings(action="ignore"):
            for fold in reversed(range(_FOLDS)):
                if tested.sum() < _ENOUGH_HELD and (held := folds == fold).any():
                    notes.stage(f"Testing on held-out rows ({_FOLDS - fold})")
                    predicted[held], tested = _predicted(task, held), tested | held
            tested &= ~np.isnan(task.y.reshape(n, -1)[:, 0])
            return _explained(task.within(tested), predicted[tested])
    except ValueError as error:
        notes.say(f"There is no R² on held-out rows, as the other rows cannot be fitted: {error}")
        return None


def _one_by_one(task: Task) -> Task:
    """A row that stands for several is repeated, since they must be held out apart."""
    weights = task.by_row.get("sample_weight")
    if weights is None or (weights % 1).any() or task.lengths or _has_state(task):
        return task
    share = min(_MOST_USED / weights.sum(), 1.0)
    counts = np.random.default_rng(0).binomial(weights.astype(int), share)
    task = task.within(np.repeat(np.arange(counts.size), counts))
    return replace(task, by_row=task.by_row | {"sample_weight": np.ones(len(task.y))})


def _folds(task: Task) -> Array:
    n, rng = len(task.y), np.random.default_rng(0)
    if "groups" in task.by_row:
        labels, codes = np.unique(task.by_row["groups"], return_inverse=True)
        if labels.size >= _FOLDS:
            return rng.permutation(labels.size)[codes] % _FOLDS
    in_time = task.lengths is not None or _has_state(task)
    return np.arange(n) * _FOLDS // n if in_time else rng.permutation(n) % _FOLDS


def _has_state(task: Task) -> bool:
    return any(part._accepts.ordered for part in task.model._summands())


def _predicted(task: Task, held: Mask) -> Array:
    """For a measured target the linear predictor, and otherwise the mean."""
    if _has_state(task):  # the rows keep their places in time
        weights = task.by_row.get("sample_weight", 1.0) * ~held
        used, new, rows = replace(task, by_row=task.by_row | {"sample_weight": weights}), task, held
    else:
        share = max(_MOST_USED, _ROWS_PER_TERM * task.X.shape[1]) / (~held).sum()
        used = task.within(~held & (np.random.default_rng(1).random(held.size) < share))
        new, rows = task.within(held), np.ones(held.sum(), bool)
    average = fit_task(used, Notes(str), roughly=True)[1]
    assembly, given = average._new_rows(new.X, None, None, new.by_row.get("offset"), True)
    if _is_measured(task):
        return assembly.expect(lambda predictor, _: predictor, given, True, linear=True)[rows]
    return assembly.predict(given, observed=True)[rows]


def _is_measured(task: Task) -> bool:
    return not task.target.parts or hasattr(task.target.parts[0], "noise_var")


def _explained(task: Task, predicted: Array) -> float | None:
    """Where y is censored, the two variances are those of maximum likelihood."""
    weights = task.by_row.get("sample_weight", np.ones(len(task.y)))
    parts = [part for part in task.target.parts if not isinstance(part, lqem.StudentT)]
    if parts and _is_measured(task) and np.isrealobj(predicted):
        model, nothing = as_sum(parts), np.empty((len(task.y), 0))
        left, whole = (
            lqem.SparseRegressor(model, strength=0, fit_intercept=offset is None)
            .set_params(model__noise_var=None)
            .fit(nothing, task.y, weights, offset=offset)
            .model_.noise_var
            for offset in (predicted, None)
        )
    else:
        centres = predicted, np.average(task.y, weights=weights)
        left, whole = (weights @ abs2(task.y - centre) for centre in centres)
    return float(1 - left / whole) if whole > 0 else None
