"""Checks of a fit for what a table cannot show for sure. Each hint names the option to add."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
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
_EXPOSURES = frozenset(
    [
        "exposure",
        "population",
        "pop",
        "size",
        "area",
        "effort",
        "service",
        "pyears",
        "holders",
        "duration",
        "trials",
    ]
)
_CHANCE = 1e-3  # of a hint at any column, where none is due
_MOST_CODES = 30
_ALIKE = 0.05  # the least share of the residuals' variance that a cluster explains
_MOST_COMPARED = 5000  # rows


def give_hints(table: Table, task: Task, fitted: Any, options: Options, notes: Notes) -> None:
    if np.iscomplexobj(fitted.coef_) or options.runs_in_time:
        return
    if "sample_weight" in task.by_row:
        task = task.within(task.by_row["sample_weight"] > 0)
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):
        hint_at_response(task, fitted, options, notes)
    _copies_of_target(task, notes)
    _exposures(task, options, notes)
    more = {name: task.by_row.get(name) for name in ("groups", "offset")}
    residuals = fitted._residuals(task.X, task.y, None, **more).values
    residuals = np.clip(residuals, *np.quantile(residuals, [0.005, 0.995]))
    named = [options.target, options.weights, options.offset, options.exposure, options.cluster]
    skipped = {table.find(str(name)) for name in named if table.has(str(name))}
    skipped |= {*places_of(table, options.categorical), *table.faults}
    columns = [
        _Repeating(table, place, task, residuals)
        for place in range(len(table.names))
        if place not in skipped and _may_hold_codes(table, place)
    ]
    for column in filter(_Repeating.looks_like_codes, columns):
        notes.hint(column.hint_at_codes())
    clusters = list(filter(_Repeating.looks_like_clusters, columns))
    if clusters and options.cluster is None:
        notes.hint(max(clusters, key=lambda each: (each.is_subject, each.share)).hint_at_clusters())


def _copies_of_target(task: Task, notes: Notes) -> None:
    """A feature that rises or falls with the target in every row is that target in other units."""
    if task.y.ndim > 1 or np.unique(task.y).size < 20 or task.X.shape[1] < 2:
        return
    order = task.y.argsort()[:: 1 + len(task.y) // _MOST_COMPARED]
    steps = np.diff(task.X.to_numpy()[order], axis=0)[np.diff(task.y[order]) > 0]
    for j in np.flatnonzero((steps > 0).all(axis=0) | (steps < 0).all(axis=0)).tolist():
        name = task.recipe.terms[j].column.name
        notes.hint(
            f"{name!r} puts the rows in just the order of the target. If it was computed from "
            f"the target, add {option('drop', name)}."
        )


def _exposures(task: Task, options: Options, notes: Notes) -> None:
    if options.response in ("poisson", "negative-binomial") and not options.given(
        "offset", "exposure"
    ):
        for column in task.recipe.columns:
            if column.levels is None and not column.log and words_of(column.name) & _EXPOSURES:
                notes.hint(
                    f"If the count is in proportion to {column.name!r}, add "
                    f"{option('exposure', column.name)}."
                )


def _may_hold_codes(table: Table, place: int) -> bool:
    """Whole numbers or words, which repeat."""
    cells = table.columns[place]
    if not isinstance(cells, list) and np.nansum(np.abs(cells) % 1):
        return False
    texts = table.distinct(place)[0]
    if not 3 <= len(texts) <= 0.6 * len(table.rows):
        return False
    if is_numeric(table, place):
        return all(re.fullmatch(r"-?\d+(\.0+)?|\D*", text) for text in texts)
    return not re.match(r"\d+[-/:.]\d+", max(texts))


@dataclass
class _Repeating:
    """A column whose values repeat, and whether rows that share one have residuals alike."""

    table: Table
    place: int
    task: Task
    residuals: Array

    def __post_init__(self) -> None:
        self.name = self.table.names[self.place]
        self._levels = (found := read_categories(self.table, self.place)).levels
        self._codes: Index = found.codes[self.task.X.index]
        self._sizes = np.bincount(self._codes[self._codes >= 0], minlength=len(self._levels))
        self._count = int(np.count_nonzero(self._sizes))
        self._is_number = is_numeric(self.table, self.place)
        self._column = next((c for c in self.task.recipe.columns if c.name == self.name), None)
        self.is_subject = bool(words_of(self.name) & _SUBJECTS) and self._count >= 5
        chance, self.share = self._analysis_of_variance()
        self._is_clear = chance < _CHANCE / len(self.table.names)

    def looks_like_codes(self) -> bool:
        column = self._column
        if column is None or column.levels is not None or column.log or self.is_subject:
            return False
        if not 3 <= self._count <= _MOST_CODES or column.lower or column.upper:
            return False
        if words_of(self.name) & _CODES:
            return True
        span = np.ptp([float(level) for level in self._levels if level[-1].isdigit()])
        return self._is_clear and (self._count <= 6 or span < 1.2 * self._count)

    def looks_like_clusters(self) -> bool:
        if self._count < 5 or 3 * np.count_nonzero(self._sizes == 1) > self._count:
            return False
        is_alike = self._is_clear and self.share > _ALIKE
        if self._column is None:
            return is_alike and (self.is_subject or not self._is_number or self._in_runs)
        if self._column.levels is not None:
            return self.is_subject or (self._count > 12 and self._has_traits)
        return self.is_subject or (
            is_alike and self._count >= 8 and (self._in_runs or self._has_traits)
        )

    def hint_at_codes(self) -> str:
        why = "Its effect is no straight line" if self._is_clear else "It is taken as a number"
        return (
            f"{self.name!r} has {self._count} whole values. {why}. If they are codes of "
            f"categories, add {option('categorical', self.name)}."
        )

    def hint_at_clusters(self) -> str:
        is_category = self._column is not None and self._column.levels is not None
        other = f", or {option('categorical', self.name)} to compare only within each"
        return (
            f"Rows repeat the same {self.name!r}. If they are not independent, as with repeated "
            f"measures, add {option('cluster', self.name)}{other * (not is_category)}."
        )

    def _analysis_of_variance(self) -> tuple[float, float]:
        """Its p-value, and the share of the variance that the codes explain."""
        values, codes = self.residuals[self._codes >= 0], self._codes[self._codes >= 0]
        groups, n = self._count, codes.size
        if not 1 < groups < n or not values.var():
            return 1.0, 0.0
        sums = np.bincount(codes, values - values.mean(), self._sizes.size)
        between = sums**2 @ (1 / self._sizes.clip(1))
        within = max(n * values.var() - between, 1e-9 * values.var()) / (n - groups)
        chance = fdtrc(groups - 1, n - groups, between / (groups - 1) / within)
        return float(chance), float(1 - within / values.var(ddof=1))

    @property
    def _in_runs(self) -> bool:
        return bool(np.count_nonzero(np.diff(self._codes)) < self._count)

    @cached_property
    def _has_traits(self) -> bool:
        """Whether some other feature is the same in all rows that share a code."""
        others = [term.column.name != self.name for term in self.task.recipe.terms]
        order = self._codes.argsort(kind="stable")[:: 1 + self._codes.size // _MOST_COMPARED]
        same = np.diff(self._codes[order]) == 0
        changes = np.abs(np.diff(self.task.X.to_numpy()[order][:, others], axis=0)) > 0
        is_trait = ~changes[same].any(axis=0) & (changes.sum(axis=0) > max(2, self._count / 4))
        return bool(is_trait.any() and same.sum() > 20)
