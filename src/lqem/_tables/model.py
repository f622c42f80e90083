"""The prior, and the parts of the model that say what the features hide."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

import lqem
from lqem._core.parts import Model
from lqem._files.table import Table, listing
from lqem._tables.notes import Notes
from lqem._tables.options import Options, items, number_or_word, numbers
from lqem._tables.recipe import Recipe


def as_sum(parts: list[Model]) -> Model:
    return reduce(add, parts or [lqem.Gaussian()])


def make_prior(recipe: Recipe, kept: list[int], table: Table, options: Options) -> Any:
    """The indicators of a category go together, at each lag."""
    terms, names = recipe.terms, {table.names[place] for place in kept}
    labels = pd.factorize(pd.Series([f"{term.lag} {term.column.name}" for term in terms]))[0]
    q = number_or_word(options.q)
    return lqem.Lq(
        None if q == "auto" else q,
        weights=np.array([float(term.column.name not in names) for term in terms])
        if kept
        else None,
        groups=labels if len(set(labels)) < len(terms) else None,
    )


def hiding_parts(
    X: pd.DataFrame, recipe: Recipe, table: Table, options: Options, notes: Notes
) -> list[Model]:
    parts: list[Model] = []
    gaps, terms = X.isna().to_numpy(), recipe.terms
    if gaps.any():
        rows = {term.column.name: gaps[:, j] for j, term in enumerate(terms) if gaps[:, j].any()}
        notes.say(
            f"{sum(map(np.sum, rows.values()))} feature cells are empty, in {listing(list(rows))}. "
            "They are taken as missing at random."
        )
        parts.append(lqem.MissingCovariates())
    limits = np.array([[t.column.lower, t.column.upper] for t in terms], float).reshape(-1, 2)
    if not np.isnan(limits).all():
        logged = np.array([term.column.log for term in terms])
        limits[logged] = np.log(limits[logged])
        parts.append(lqem.CensoredCovariates(*(None if np.isnan(e).all() else e for e in limits.T)))
    if options.error_var is not None:
        parts.append(lqem.NoisyCovariates(_error_variances(options.error_var, recipe, table)))
    if recipe.cluster is not None:
        parts.append(lqem.RandomIntercept())
    if options.gain is not None:
        parts.append(lqem.HiddenGain(options.gain.lower(), lqem.AR1()))
    if options.noise not in (None, "white", "ar"):
        raise ValueError(f"--noise is white or ar, got {options.noise!r}.")
    return parts + [lqem.ARNoise()] * (options.noise == "ar")


def _error_variances(value: Any, recipe: Recipe, table: Table) -> list[float]:
    """From one number for all numeric features, one per term, or NAME=NUMBER pairs."""
    columns = [term.column for term in recipe.terms]
    if not any("=" in item for item in items(value)):
        values = numbers("--error-var", value)
        return values if len(values) > 1 else [values[0] * (c.levels is None) for c in columns]
    variances = {column.name: 0.0 for column in columns if column.levels is None}
    for name, _, number in (item.rpartition("=") for item in items(value)):
        column = table.names[table.find(name)]
        if column not in variances:
            raise ValueError(f"--error-var names {column!r}, which is no numeric feature.")
        variances[column] = numbers("--error-var", number)[0]
    return [variances.get(column.name, 0.0) for column in columns]
