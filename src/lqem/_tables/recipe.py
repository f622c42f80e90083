"""How the columns of a table become the terms of X. A saved model repeats it on new tables.

The fields of these classes are part of the format of a saved model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lqem._core.arrays import Array, Index
from lqem._files.columns import Numbers, place_among, read_categories, read_numbers
from lqem._files.table import Table, listing
from lqem._tables.censoring import Flag, read_marked
from lqem.signals import ARX


@dataclass(frozen=True)
class Column:
    name: str
    levels: Sequence[str] | None = None
    """Of a category. The first is the reference, and gets no term."""
    log: bool = False
    flags: Sequence[Flag] = ()
    limit: float | str | None = None
    """For censored cells that give none."""
    lower: float | None = None
    upper: float | None = None
    """The model's limits for the column. It takes only one on each side."""

    @property
    def terms(self) -> list[str]:
        if self.levels is not None:
            return [f"{self.name}={level}" for level in self.levels[1:]]
        return [f"log({self.name})" if self.log else self.name]

    def read(self, table: Table, fractions: bool = False) -> Array:
        """Of shape (n, terms), with NaN in the rows where the cell is missing."""
        place = table.find(self.name)
        if self.levels is not None:
            codes = self._codes(table, place)[:, None]
            return np.where(codes < 0, np.nan, codes == np.arange(1, len(self.levels)))
        values = self._at_limits(table, place) / (100 if fractions and place in table.scaled else 1)
        if self.log and (values <= 0).any():
            raise ValueError(
                f"{table.cell(int((values <= 0).argmax()), place)} is not positive, so it has no "
                "logarithm. Correct it, or remove the row."
            )
        return (np.log(values) if self.log else values)[:, None]

    def _at_limits(self, table: Table, place: int) -> Array:
        """A cell beyond the model's limit is set to it; one with a wider limit is missing."""
        flags = [flag for flag in self.flags if table.has(flag.name)]
        has_limit = not isinstance(self.limit, str) or table.has(self.limit)
        cells = read_marked(table, place, flags, self.limit if has_limit else None)
        values = cells.values.copy()
        for side, limit in ((-1, self.lower), (1, self.upper)):
            rows = cells.sides == side
            if limit is not None:
                values[rows] = np.where(side * (values[rows] - limit) < 0, np.nan, limit)
            elif rows.any():
                raise ValueError(
                    f"{table.cell(int(rows.argmax()), place)} is beyond a limit, and the model "
                    "was fitted without one. Give a number."
                )
        return values

    def _codes(self, table: Table, place: int) -> Index:
        levels = list(self.levels or ())
        found = read_categories(table, place, levels)
        places = place_among(levels, found.levels)
        if None in places:
            row = int((found.codes == places.index(None)).argmax())
            raise ValueError(
                f"{table.cell(row, place)}: the model has not seen "
                f"{found.levels[found.codes[row]]!r}. It knows {listing(levels)}."
            )
        return np.array([*places, -1])[found.codes]


def one_limit_each(cells: Numbers) -> dict[str, Any]:
    """A column's `lower` and `upper`: of its cells' limits, those that lose the fewest cells.

    A cell is lost if it was measured beyond that limit, or if its own limit is a wider one. If no
    cell gives a limit, it is taken to lie just beyond the measured values.
    """
    ends: dict[str, Any] = {}
    for name, side in (("lower", -1), ("upper", 1)):
        own, seen = (-side * cells.values[cells.sides == each] for each in (side, 0))
        if own.size:
            own, seen = np.sort(own[~np.isnan(own)]), np.sort(seen[~np.isnan(seen)])
            options = (
                own if own.size else seen[:1] - 1e-4 * np.minimum(np.ptp(seen), abs(seen[0]) or 1)
            )
            lost = np.searchsorted(seen, options) - np.searchsorted(own, options, "right")
            ends[name] = float(-side * options[lost.argmin()])
    return ends


@dataclass(frozen=True)
class Term:
    column: Column
    lag: int


@dataclass(frozen=True)
class Recipe:
    columns: Sequence[Column]
    past: Column | None = None
    """The target, if its earlier values are terms."""
    input_lags: int | None = None
    output_lags: int = 0
    offset: str | None = None
    exposure: str | None = None
    cluster: str | None = None
    means: Sequence[float] = ()
    """Of each term, for a new table that lacks a column of little effect."""
    fractions: bool = False
    """True if a workbook's 30% is 0.3, as for a model of format version 1."""

    @classmethod
    def from_json(cls, saved: dict[str, Any], version: int) -> Self:
        def column(fields: Any) -> Column:
            return replace(Column(**fields), flags=[Flag(**flag) for flag in fields["flags"]])

        if version == 1:
            past = Column(saved["target"]) if saved["output_lags"] else None
            columns = [Column(*each) for each in saved["columns"]]
            return cls(columns, past, saved["input_lags"], saved["output_lags"], fractions=True)
        past = saved["past"] and column(saved["past"])
        return replace(cls(**saved), columns=list(map(column, saved["columns"])), past=past)

    @property
    def sources(self) -> list[Column]:
        return [*([self.past] if self.past else []), *self.columns]

    @property
    def terms(self) -> list[Term]:
        """Where each column of X comes from."""
        return [
            Term(column, lag)
            for column in self.sources
            for _ in column.terms
            for lag in self._lags(column)
        ]

    def build(self, table: Table, blank: Sequence[Column] = ()) -> pd.DataFrame:
        """X, indexed by the place of each row in the table. The `blank` columns are all NaN.

        Lags cost the first rows, of each cluster if there are any.
        """
        names = [name for column in self.sources for name in column.terms]
        if len(set(names)) < len(names):
            raise ValueError("an indicator has the name of another column. Rename that column.")
        parts = [
            np.full((len(table.rows), len(column.terms)), np.nan)
            if column in blank
            else column.read(table, self.fractions)
            for column in self.sources
        ]
        X = pd.DataFrame(np.hstack([np.empty((len(table.rows), 0)), *parts]), columns=names)
        if self.input_lags is None:
            return X
        lags = [self._lags(column) for column in self.sources for _ in column.terms]
        shape = ARX(0, list(map(len, lags)), [each.start for each in lags])
        return shape.matrix(X, np.zeros(len(X)), lengths=self.records(table))[0]

    def records(self, table: Table) -> Index:
        """The lengths of the stretches of rows that are one series in time."""
        labels = self.groups(table)
        if labels is None:
            return np.array([len(table.rows)])
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        if starts.size > len(set(labels)):
            raise ValueError(
                f"with --lags, the rows of each {self.cluster!r} must follow each other in time "
                "order. Sort the table."
            )
        return np.diff(starts, append=labels.size)

    def groups(self, table: Table) -> Array | None:
        """An empty cell is a cluster of its own."""
        if self.cluster is None or not table.has(self.cluster):
            return None
        found = read_categories(table, table.find(self.cluster))
        labels = np.array([*found.levels, ""], object)[found.codes]
        labels[found.codes < 0] = [
            f"(row {table.rows[j]})" for j in np.flatnonzero(found.codes < 0).tolist()
        ]
        return labels

    def offsets(self, table: Table) -> Array | None:
        """NaN where a cell is missing, or where there is no exposure."""
        parts = [read_numbers(table, table.find(self.offset)).values] if self.offset else []
        if self.exposure:
            sizes = read_numbers(table, table.find(self.exposure)).values
            if (sizes < 0).any():
                row = int((sizes < 0).argmax())
                raise ValueError(f"{table.cell(row, table.find(self.exposure))} is negative.")
            parts.append(np.log(np.where(sizes > 0, sizes, np.nan)))
        return np.sum(parts, axis=0) if parts else None

    def with_means(self, X: pd.DataFrame) -> Self:
        is_real = not np.iscomplexobj(X)
        return replace(self, means=X.mean().tolist() if is_real else [0.0] * X.shape[1])

    def _lags(self, column: Column) -> range:
        if column is self.past:
            return range(1, self.output_lags + 1)
        return range((self.input_lags or 0) + 1)
