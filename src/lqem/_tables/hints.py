"""Checks of a fit for what a table cannot show for sure. Each hint names the option to add."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import fdtrc

from lqem._core.arrays import Array, Index
from lqem._files.columns import is_numeric, read_categories
from lqem._files.table import Table
from lqem._tables.flags import words_of
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options, places_of
from lqem._tables.response_hints import hint_at_response
from lqem._tables.task import Task

_SUBJECTS = frozenset(
    [
        "id",
        "subject",
        "subj",
        "patient",
        "participant",
        "person",
        "individual",
        "animal",
        "cluster",
        "firm",
        "household",
    ]
)
_CODES = frozenset(
    [
        "code",
        "type",
        "category",
        "region",
        "site",
        "group",
        "race",
        "zone",
        "district",
        "county",
        "state",
    ]
)
_CHANCE = 1e-3  # of a hint at any column, where none is due
_MOST_CODES = 30
_ALIKE = 0.05  # the least share of the residuals' variance that a cluster explains


def give_hints(table: Table, task: Task, fitted: Any, options: Options, notes: Notes) -> None:
    if np.iscomplexobj(fitted.coef_):
        return
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        hint_at_response(task, fitted, options, notes)
    _copies_of_target(task, notes)
    more = {name: task.by_row.get(name) for name in ("groups", "offset")}
    residuals = fitted._residuals(task.X, task.y, None, **more).values
    rows = task.X.index.to_numpy()[~np.isnan(task.y.reshape(len(task.y), -1)[:, 0])]
    if (residuals.std() > 0 and options.weights is None) or residuals.size == rows.size:
        _Columns(table, task, rows, residuals, notes).check(options)


def _copies_of_target(task: Task, notes: Notes) -> None:
    """A feature that rises or falls with the target in every row is that target in other units."""
    if task.y.ndim > 1 or np.unique(task.y).size < 20 or task.X.shape[1] < 2:
        return
    order = task.y.argsort()[:: 1 + len(task.y) // 2000]
    steps = np.diff(task.X.to_numpy()[order], axis=0)[np.diff(task.y[order]) > 0]
    for j in np.flatnonzero((steps > 0).all(axis=0) | (steps < 0).all(axis=0)):
        name = task.recipe.terms[j].column.name
        notes.hint(
            f"{name!r} puts the rows in just the order of the target. If it was computed from "
            f"the target, add {option('drop', name)}."
        )


class _Columns:
    """Whether the rows that share a value of some column have residuals that are alike."""

    def __init__(
        self, table: Table, task: Task, rows: Index, residuals: Array, notes: Notes
    ) -> None:
        self._table, self._task, self._rows, self._notes = table, task, rows, notes
        self._residuals = np.clip(residuals, *np.quantile(residuals, [0.005, 0.995]))
        self._features = {column.name: column for column in task.recipe.columns}

    def check(self, options: Options) -> None:
        table, found = self._table, []
        named = [options.target, options.weights, options.offset, options.exposure]
        skipped = {*places_of(table, options.categorical), *table.faults}
        skipped |= {table.find(str(name)) for name in named if table.has(str(name))}
        for place in sorted(set(range(len(table.names))) - skipped):
            cells = table.columns[place]
            if isinstance(cells, list) or not np.nansum(cells.real % 1):
                found.append(self._judge(place, options))
        clusters = [each for each in found if each]
        if clusters and options.cluster is None and options.gain is None:
            self._notes.hint(max(clusters)[-1])

    def _judge(self, place: int, options: Options) -> tuple[bool, float, str] | None:
        """Hints at codes at once. Returns a hint at a cluster, after what speaks for it."""
        table, name = self._table, self._table.names[place]
        texts, codes = table.distinct(place)
        if not 3 <= len(texts) <= 0.6 * len(table.rows):
            return None
        column, words, is_number = (
            self._features.get(name),
            words_of(name),
            is_numeric(table, place),
        )
        if is_number and not all(re.fullmatch(r"-?\d+(\.0+)?|\D*", text) for text in texts):
            return None
        categories = read_categories(table, place)
        codes, count = categories.codes[self._rows], len(categories.levels)
        chance, share = self._alike(codes)
        is_clear = chance < _CHANCE / len(table.names) and count >= 3
        is_subject = bool(words & _SUBJECTS) and count >= 5
        is_steady = count >= 8 and self._is_constant_within(codes, name)
        if column is not None and is_number and not is_subject:
            is_dense = count <= _MOST_CODES and column.lower is column.upper is None
            if is_dense and count >= 3 and (is_clear or words & _CODES):
                why = "Its effect is no straight line" if is_clear else "It is taken as a number"
                self._notes.hint(
                    f"{name!r} has {count} whole values. {why}. If they are codes of "
                    f"categories, add {option('categorical', name)}."
                )
            is_cluster = (
                is_clear and share > _ALIKE and count >= 8 and (is_steady or _in_runs(codes))
            )
        elif column is not None and not is_number:
            is_cluster = is_subject or (is_steady and count > 12)
        else:
            is_cluster = (
                is_clear and share > _ALIKE and count >= 5 and not _is_dates(categories.levels)
            )
            is_cluster = (is_cluster and not is_number) or (
                is_subject and (is_clear or bool(column))
            )
        if not is_cluster:
            return None
        fixed = f", or {option('categorical', name)} to compare only within each"
        text = (
            f"Rows repeat the same {name!r}. If they are not independent, as with repeated "
            f"measures, add {option('cluster', name)}{fixed * (column is None or is_number)}."
        )
        return is_subject, share, text

    def _alike(self, codes: Index) -> tuple[float, float]:
        """The analysis of variance: its p-value, and the share that the codes explain."""
        values, codes = self._residuals[codes >= 0], codes[codes >= 0]
        counts = np.bincount(codes)
        groups, n = np.count_nonzero(counts), codes.size
        if not 1 < groups < n or not values.var():
            return 1.0, 0.0
        between = np.bincount(codes, values - values.mean()) ** 2 @ (1 / counts.clip(1))
        within = max(n * values.var() - between, 1e-300) / (n - groups)
        ratio = between / (groups - 1) / within
        return float(fdtrc(groups - 1, n - groups, ratio)), float(1 - within / values.var(ddof=1))

    def _is_constant_within(self, codes: Index, name: str) -> bool:
        """Whether some other feature is a trait of the rows that share a code."""
        others = [term.column.name != name for term in self._task.recipe.terms]
        order = codes.argsort(kind="stable")[:: 1 + codes.size // 5000]
        X = self._task.X.loc[self._rows[order], others].to_numpy()
        same = np.diff(codes[order]) == 0
        changes = np.abs(np.diff(X, axis=0)) > 0
        return (
            bool((~changes[same].any(axis=0) & (changes.sum(axis=0) > 2)).any()) and same.sum() > 20
        )


def _in_runs(codes: Index) -> bool:
    return bool(np.count_nonzero(np.diff(codes)) < np.unique(codes).size)


def _is_dates(levels: list[str]) -> bool:
    return bool(re.match(r"\d+[-/:.]\d+", levels[0]))
