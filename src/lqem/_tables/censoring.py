"""Read a column of numbers together with the columns that mark it as beyond a limit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array
from lqem._files.columns import Numbers, place_among, read_categories, read_numbers
from lqem._files.limits import side_of
from lqem._files.table import Table, listing
from lqem._tables.notes import option

_YES = ("1", "yes", "y", "t", "x", "*", "+", "censored")
_NO = ("0", "no", "n", "f")


@dataclass(frozen=True)
class Flag:
    """A column that says in which rows another is beyond a limit. It is saved with a model."""

    name: str
    side: int = 0
    """−1 or 1 in the rows that hold one of `values`; 0 if the column's own words tell the side."""
    values: Sequence[str] = ()
    """An empty text stands for an empty cell."""
    shift: int = 0
    """If several columns have this name: how far it stands to the right of the one it marks."""

    def place(self, table: Table, owner: int) -> int:
        beside = self.shift and table.names[owner + self.shift :][:1] == [self.name]
        return owner + self.shift if beside else table.find(self.name)

    def sides(self, table: Table, owner: int) -> Array:
        found = read_categories(table, self.place(table, owner))
        if not self.side:
            return np.array([*map(side_of, found.levels), 0])[found.codes]
        marked = [place is not None for place in place_among(list(self.values), found.levels)]
        return self.side * np.array([*marked, "" in self.values])[found.codes]


def asked_flag(table: Table, name: str, text: str) -> Flag:
    """From the `text` COL or COL=VALUE,VALUE of the option with this `name`."""
    cuts = [j for j, letter in enumerate(text) if letter == "=" and table.has(text[:j])]
    cut = len(text) if table.has(text) else cuts[-1] if cuts else (text + "=").index("=")
    place, side = table.find(text[:cut]), -1 if name == "below" else 1
    column, found = table.names[place], read_categories(table, place)
    if cut < len(text):
        whole = text[cut + 1 :].strip()
        is_one = place_among(found.levels, [whole]) != [None]
        values = [whole] if is_one else [value.strip() for value in whole.split(",")]
        for value, at in zip(values, place_among(found.levels, values), strict=True):
            if at is None and (value or (found.codes >= 0).all()):
                raise ValueError(
                    f"--{name}: no cell of {column!r} is {value!r}. It holds "
                    f"{listing(found.levels)}."
                )
        return Flag(column, side, values)
    values = [level for level in found.levels if side_of(level) == side] or yes_among(found.levels)
    if not values:
        raise ValueError(
            f"{column!r} holds {listing(found.levels) or 'nothing'}. Say which value marks a row, "
            f"as in {option(name, f'{column}=VALUE')}."
        )
    return Flag(column, side, values)


def yes_among(levels: list[str]) -> list[str]:
    """The levels that mean yes, if all of them mean yes or no."""
    places = place_among([*_YES, *_NO], levels)
    if None in places:
        return []
    return [level for level, at in zip(levels, places, strict=True) if (at or 0) < len(_YES)]


def read_marked(
    table: Table, place: int, flags: Sequence[Flag], limit: float | str | None
) -> Numbers:
    """The column's values, with its limits in the rows that are beyond one.

    `limit` is a number or the name of a column. It serves the rows whose own cell gives none.
    """
    cells = read_numbers(table, place, limits=True)
    sides = cells.sides.copy()
    for flag in flags:
        marked = flag.sides(table, place)
        if (marked * sides < 0).any():
            raise ValueError(
                f"{table.cell(int((marked * sides < 0).argmax()), place)} is marked as both below "
                "and above a limit."
            )
        sides = np.where(marked, marked, sides)
    if limit is None or not sides.any():
        return Numbers(cells.values, sides)
    limits = read_limits(table, limit)
    # A flagged cell may hold a stand-in, such as 0 or half of the limit.
    stands_in = (sides < 0) & (cells.sides == 0) & (cells.values < limits)
    unknown = (sides != 0) & np.isnan(cells.values)
    return Numbers(np.where(stands_in | unknown, limits, cells.values), sides)


def read_limits(table: Table, limit: float | str) -> Array:
    """For each row; NaN where there is none."""
    if not isinstance(limit, str):
        return np.full(len(table.rows), limit)
    return read_numbers(table, table.find(limit), limits=True, infinite=True).values
