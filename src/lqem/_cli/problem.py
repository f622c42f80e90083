"""From a table and the options to an estimator and its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import lqem
from lqem._cli import features
from lqem._cli.console import say
from lqem._cli.options import FitOptions, number_or_word, numbers
from lqem._cli.response import Response, read_response
from lqem._core.arrays import Array
from lqem._files.table import Table, listing


@dataclass(frozen=True)
class Task:
    estimator: Any
    X: pd.DataFrame
    y: Array
    target: str
    recipe: features.Recipe
    lengths: list[int] | None
    """Given for a time series, so that folds and resamples are blocks."""


def make_task(table: Table, options: FitOptions) -> Task:
    response = read_response(table, options)
    recipe = features.plan(table, options, response.taken)
    asked = _kinds_asked(options, response)
    if options.lags is not None:
        recipe = features.with_lags(recipe, options.lags, response.name, set(asked) <= {"--robust"})
    X = features.build(table, recipe)
    X, y = _usable_rows(X, response.y[X.index], options)
    gaps = X.isna()
    if gaps.any(axis=None):
        names = X.columns[gaps.any()].tolist()
        if asked:
            row = table.rows[gaps.any(axis=1).idxmax()]
            raise ValueError(
                f"empty cells in {listing(names)} (first in row {row}) cannot be combined "
                f"with {asked[0]} yet. Add --complete-rows to leave out "
                f"{gaps.any(axis=1).sum()} rows, or --drop the columns."
            )
        if gaps.all().any():
            raise ValueError(
                f"{listing(X.columns[gaps.all()].tolist())} is empty in every row that has a "
                "target. Use --drop."
            )
        say(
            f"{gaps.to_numpy().sum()} feature cells are empty, in {listing(names)}. They are "
            "taken as missing at random."
        )
    q = number_or_word(options.q)
    estimator = lqem.SparseRegressor(
        _model(options, response, X, table),
        lqem.Lq(None if q == "auto" else q),  # type: ignore[arg-type]
        strength=number_or_word(options.strength),
    )
    return Task(estimator, X, y, response.name, recipe, None if options.lags is None else [len(y)])


def _kinds_asked(options: FitOptions, response: Response) -> list[str]:
    """What the options say is hidden: one thing at most, for now."""
    kinds = {
        "a censored target": response.is_bounded,
        "--step": options.step is not None,
        "--thresholds": options.thresholds is not None,
        "--robust": options.robust,
        "--error-var": options.error_var is not None,
        "--gain": options.gain is not None,
    }
    asked = [kind for kind, present in kinds.items() if present]
    if len(asked) > 1:
        bounds = " To round and clip at once, give --thresholds alone." * (
            asked[1] in ("--step", "--thresholds")
        )
        raise ValueError(
            f"{asked[0]} cannot be combined with {asked[1]} yet. Keep the one that matters more, "
            f"or fit each and compare.{bounds}"
        )
    return asked


def _usable_rows(X: pd.DataFrame, y: Array, options: FitOptions) -> tuple[pd.DataFrame, Array]:
    unusable = np.isnan(y if y.ndim == 1 else y[:, 0])
    fate = "are dropped samples" if options.gain else "are left out"
    if unusable.any():
        say(f"{unusable.sum()} rows have no target, and {fate}.")
    incomplete = X.isna().any(axis=1).to_numpy() & ~unusable
    if options.complete_rows and incomplete.any():
        say(f"{incomplete.sum()} rows have an empty feature cell, and {fate}.")
        unusable |= incomplete
    if unusable.all():
        raise ValueError("no row is left to fit.")
    if options.gain:  # the state must run on through them
        return X.mask(X.isna() & unusable[:, None], 0), np.where(unusable, np.nan, y)
    return X[~unusable], y[~unusable]


def _model(options: FitOptions, response: Response, X: pd.DataFrame, table: Table) -> Any:
    noise_var = options.noise_var
    if response.y.ndim == 2:
        return lqem.Interval(noise_var)
    if response.limits is not None:
        return lqem.Censored(*response.limits, noise_var)
    if options.step is not None:
        return lqem.Quantized(options.step, noise_var=noise_var)
    if options.thresholds is not None:
        return lqem.Quantized(None, numbers("--thresholds", options.thresholds), noise_var)
    if options.robust:
        return lqem.StudentT(noise_var=noise_var)
    if options.gain is not None:
        return lqem.HiddenGain(options.gain.lower(), lqem.AR1(), noise_var)
    if options.error_var is not None:
        return lqem.NoisyCovariates(_error_variances(options.error_var, X, table), noise_var)
    return (
        lqem.MissingCovariates(noise_var) if X.isna().any(axis=None) else lqem.Gaussian(noise_var)
    )


def _error_variances(text: str, X: pd.DataFrame, table: Table) -> Any:
    """From one number for all numeric features, one per feature, or NAME=NUMBER pairs."""
    if "=" not in text:
        values = numbers("--error-var", text)
        return (
            values
            if len(values) > 1
            else [values[0] * (table.has(name) or "=" not in name) for name in X]
        )
    variances = dict.fromkeys(X.columns, 0.0)
    for name, _, value in (item.rpartition("=") for item in text.split(",")):
        column = table.names[table.find(name)]
        if column not in variances:
            raise ValueError(f"--error-var names {column!r}, which is no numeric feature.")
        variances[column] = numbers("--error-var", value)[0]
    return list(variances.values())
