"""From a table and the options to X, y and a model."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

import lqem
from lqem._core.arrays import Array, Index, Mask
from lqem._core.parts import Model
from lqem._files.columns import is_numeric, read_numbers
from lqem._files.table import Table, listing
from lqem._tables import target as targets
from lqem._tables.classes import read_classes
from lqem._tables.features import Features, explain_numbers
from lqem._tables.marks import Marks
from lqem._tables.model import as_sum, hiding_parts, make_prior
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options, items, number_or_column, number_or_word, places_of
from lqem._tables.recipe import Recipe
from lqem._tables.rows import read_offsets, read_weights

RESPONSES = ("gaussian", "logistic", "probit", "ordinal", "poisson", "negative-binomial")
_CONTINUOUS = [
    "interval",
    "log",
    "robust",
    "step",
    "thresholds",
    "noise_var",
    "lower",
    "upper",
    "below",
    "above",
]


@dataclass(frozen=True)
class Task:
    model: Model
    prior: Any
    strength: Any
    X: pd.DataFrame
    """Indexed by the place of each row in the table."""
    y: Array
    by_row: dict[str, Any]
    """Those of `sample_weight`, `groups` and `offset` that there are."""
    lengths: list[int] | None
    """Given for a time series, so that folds and resamples are blocks."""
    target: targets.Target
    recipe: Recipe

    @property
    def arguments(self) -> dict[str, Any]:
        """Of `fit`, after X and y."""
        return self.by_row | {"lengths": self.lengths}

    def within(self, rows: Mask | Index) -> Self:
        by_row = {name: values[rows] for name, values in self.by_row.items()}
        lengths = None if self.lengths is None else [len(self.y[rows])]
        return replace(self, X=self.X.iloc[rows], y=self.y[rows], by_row=by_row, lengths=lengths)


def make_task(table: Table, options: Options, notes: Notes) -> Task:
    taken = _named_columns(table, options)
    target, marks = _read_target(table, options, taken, notes)
    columns = Features(table, options, marks, notes).choose(taken)
    marks.warn_of_doubts()
    named = {
        name: table.names[table.find(str(getattr(options, name)))]
        for name in ("offset", "exposure", "cluster")
        if getattr(options, name) is not None
    }
    recipe = _with_lags(Recipe(columns, **named), options, target, notes)  # type: ignore[arg-type]
    if not recipe.sources:
        notes.warn("No column is left to be a feature, so only the intercept is fitted.")
    X = recipe.build(table)
    by_row = {
        "sample_weight": read_weights(table, options, notes),
        "offset": read_offsets(table, recipe, target, notes),
        "groups": recipe.groups(table),
    }
    by_row = {name: values[X.index] for name, values in by_row.items() if values is not None}
    lengths = None if recipe.input_lags is None else [len(X)]
    task = Task(
        lqem.Gaussian(),
        make_prior(recipe, places_of(table, options.keep), table, options),
        number_or_word(options.strength),
        *(X, target.y[X.index], by_row, lengths, target, recipe),
    )
    task = _usable_rows(task, options, notes)
    parts = [*target.parts, *hiding_parts(task.X, recipe, table, options, notes)] or [task.model]
    if options.noise_var is not None:
        parts[0] = parts[0].set_params(noise_var=options.noise_var)
    return replace(task, model=as_sum(parts), recipe=recipe.with_means(task.X))


def _named_columns(table: Table, options: Options) -> set[int]:
    """Those that an option gives a part other than that of a feature or a flag."""
    if options.target is None and options.interval is None:
        raise ValueError(
            "say which column to explain with --target, or give bounds with --interval."
        )
    names = [options.offset, options.exposure, options.cluster, options.weights]
    names += [number_or_column(table, end) for end in (options.lower, options.upper) if end]
    names = [str(name) for name in names if name is not None and not isinstance(name, float)]
    names += items(options.interval)
    if options.interval is None or table.has(str(options.target)):
        if table.find(str(options.target)) in map(
            table.find, names[: -2 if options.interval else None]
        ):
            raise ValueError(f"{options.target!r} is the target, so it can have no other part.")
        names.append(str(options.target))
    return set(map(table.find, names))


def _read_target(
    table: Table, options: Options, taken: set[int], notes: Notes
) -> tuple[targets.Target, Marks]:
    if options.response not in (None, *RESPONSES):
        raise ValueError(f"--response is one of {', '.join(RESPONSES)}, got {options.response!r}.")
    place = None if options.interval is not None else table.find(str(options.target))
    is_words = place is not None and (options.levels is not None or not is_numeric(table, place))
    response = options.response or ("ordinal" if is_words else "gaussian")
    if response != "gaussian" and (clashes := options.given(*_CONTINUOUS)):
        kind = f"--response {response}" if options.response else "a target in words"
        raise ValueError(f"{clashes[0]} is for a measured target, and makes no sense with {kind}.")
    marks = Marks(table, options, place if response == "gaussian" else None, taken, notes)
    if place is None:
        return targets.read_between(table, options, notes), marks
    if response in ("logistic", "probit", "ordinal"):
        return read_classes(table, place, options, notes), marks
    explain_numbers(table, place, read_numbers(table, place, limits=True), notes)
    if response == "gaussian":
        return targets.read_measured(table, place, options, marks, notes), marks
    return targets.read_counts(table, place, response), marks


def _with_lags(recipe: Recipe, options: Options, target: targets.Target, notes: Notes) -> Recipe:
    if options.lags is None:
        return recipe
    counts = items(options.lags)
    if not (1 <= len(counts) <= 2 and all(count.isdecimal() for count in counts)):
        raise ValueError(
            f"--lags takes N or N,M: lags of the features and of the target, got {options.lags!r}."
        )
    is_exact = not (options.runs_in_time or options.given("error_var")) and all(
        isinstance(part, lqem.StudentT | lqem.LogScale) for part in target.parts
    )
    inputs = int(counts[0])
    outputs = int(counts[1]) if len(counts) == 2 else inputs * is_exact
    if outputs and target.past is None:
        raise ValueError(f"--interval gives no values to lag. Use {option('lags', f'{inputs},0')}.")
    own = f", and 1 to {outputs} of the target" if outputs else ""
    notes.say(f"Rows are taken as a time series, with lags 0 to {inputs} of each feature{own}.")
    past = target.past if outputs else None
    return replace(recipe, past=past, input_lags=inputs, output_lags=outputs)


def _usable_rows(task: Task, options: Options, notes: Notes) -> Task:
    fate = "are dropped samples" if options.runs_in_time else "are left out"
    lacks = {"no target": np.isnan(task.y.reshape(len(task.y), -1)[:, 0])}
    for name, what in (("sample_weight", "no weight"), ("offset", "no offset or exposure")):
        if name in task.by_row:
            lacks[what] = np.isnan(task.by_row[name])
    gaps = task.X.isna().to_numpy()
    if (
        options.complete_rows
        or options.runs_in_time
        or np.iscomplexobj(task.X)
        or np.iscomplexobj(task.y)
    ):
        lacks["an empty feature cell"] = gaps.any(axis=1)
    unusable = np.zeros(len(task.y), bool)
    for what, rows in lacks.items():
        if (rows & ~unusable).any():
            notes.say(f"{(rows & ~unusable).sum()} rows have {what}, and {fate}.")
        unusable |= rows
    if unusable.all():
        raise ValueError("no row is left to fit.")
    if (empty := gaps[~unusable].all(axis=0)).any():
        names = dict.fromkeys(task.recipe.terms[j].column.name for j in np.flatnonzero(empty))
        raise ValueError(
            f"{listing(list(names))} is empty in every row that has a target. Add "
            f"{option('drop', ','.join(names))}."
        )
    if not options.runs_in_time:
        return task.within(~unusable)
    # The state must run on through them.
    by_row = {name: np.where(unusable, 0, values) for name, values in task.by_row.items()}
    y = np.where(unusable.reshape(-1, *[1] * (task.y.ndim - 1)), np.nan, task.y)
    return replace(task, X=task.X.mask(gaps, 0), y=y, by_row=by_row)
