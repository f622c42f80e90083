"""Which columns of a table become terms, and as what."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np

from lqem._files.columns import (
    Categories,
    Numbers,
    holds_durations,
    is_numeric,
    read_categories,
)
from lqem._files.table import Table, fold, listing
from lqem._tables.censoring import read_marked
from lqem._tables.flags import holds_qualifiers, words_of
from lqem._tables.marks import Marks
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options, places_of
from lqem._tables.recipe import Column, one_limit_each

_MOST_LEVELS, _MOST_ASKED = 50, 2000
_IDENTIFIER = re.compile(
    r"(.*[ _.-])?id|id[ _.-].*|index|row ?(names?|number)?|unnamed:? \d+|no\.?|#|.*identifier"
)
_DATE_NAME = re.compile(r"(.*[ _.-])?(date|datetime|timestamp)")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{4}}[-/]\d\d?\b.*|\d\d?[-/.]\d\d?[-/.]\d\d.*|\d\d?:\d\d.*|(\d+[ -])?{_MONTH}\W+\d+.*",
    re.I,
)
_TICKS = ("x", "✓", "✔", "*")
_CODES_FOR_MISSING = (-99, -999, -9999, -99999, 999, 9999, 99999)


class Features:
    def __init__(self, table: Table, options: Options, marks: Marks, notes: Notes) -> None:
        self._table, self._marks, self._notes = table, marks, notes
        self._asked, self._dropped, self._kept, self._categorical, self._logged = (
            places_of(table, getattr(options, name))
            for name in ("features", "drop", "keep", "categorical", "log_features")
        )
        self._insisted = {*self._asked, *self._kept, *self._categorical, *self._logged}

    def choose(self, taken: set[int]) -> list[Column]:
        """Among the columns that the response has not `taken`."""
        table = self._table
        if clash := (taken | self._marks.taken) & self._insisted:
            raise ValueError(
                f"{table.names[min(clash)]!r} already has a part in the model, so it cannot be a "
                "feature too."
            )
        if clash := set(self._kept) & set(self._dropped):
            raise ValueError(f"{table.names[min(clash)]!r} is in both --keep and --drop.")
        places = dict.fromkeys(
            [*self._asked, *self._kept] if self._asked else range(len(table.names))
        )
        places = dict.fromkeys(j for j in places if j not in taken and j not in self._dropped)
        # Numbers come first, since they tell which of the other columns hold their limits.
        limits_last = sorted(places, key=self._marks.may_hold_limits)
        columns = {j: self._column(j) for j in limits_last if j not in self._marks.taken}
        return [column for place in places if (column := columns.get(place))]

    def _column(self, place: int) -> Column | None:
        table, name = self._table, self._table.names[place]
        is_category = place in self._categorical or place in table.categories
        is_category = is_category or not is_numeric(table, place)
        reason = self._unfit(place, is_category)
        if reason and place in self._insisted:
            raise ValueError(f"column {name!r} {reason}, so it cannot be a feature.")
        if reason:
            self._notes.say(f"Left out {name!r}: it {reason}.")
            return None
        table.find(name)  # refuses a name that stands twice
        if is_category and place in self._logged:
            raise ValueError(f"--log-features names {name!r}, which holds no numbers.")
        return self._category(place) if is_category else self._number(place)

    def _unfit(self, place: int, is_category: bool) -> str | None:
        """Why the column cannot be used, if so."""
        table, name = self._table, fold(self._table.names[place])
        if place not in self._insisted:
            if _DATE_NAME.fullmatch(name):
                return "holds dates"
            if place in table.row_labels:
                return "is the index of the rows"
            if _IDENTIFIER.fullmatch(name) and (
                len(table.distinct(place)[0]) > min(len(table.rows) / 2, _MOST_LEVELS)
            ):
                return "holds identifiers"
            if holds_qualifiers(table, place):
                return "holds a laboratory's remarks"
        if not is_category:
            cells = read_marked(table, place, (), None)
            if cells.sides.any() and np.isnan(cells.values[cells.sides == 0]).all():
                cure = option("categorical", table.names[place])
                return f"reads as a limit in every row (if it holds classes, add {cure})"
            return "is empty" if np.isnan(cells.values).all() else None
        found = self._levels(place)
        count, filled = len(found.levels), found.counts.sum()
        if count < 2:
            return "has the same text throughout" if count else "is empty"
        some = found.levels[:: 1 + count // 200]
        is_dates = 2 * sum(bool(_DATE.fullmatch(level)) for level in some) > len(some)
        if is_dates and place not in self._categorical:
            return "holds dates or times (write a duration as h:mm:ss, or as a number)"
        if count > (
            _MOST_ASKED if place in self._insisted else min(_MOST_LEVELS, max(filled / 2, 2))
        ):
            return f"has {count} different texts, such as {found.levels[0]!r}, like identifiers"
        return None

    def _levels(self, place: int) -> Categories:
        """A column that is ticked or left empty has two levels."""
        found = read_categories(self._table, place)
        is_ticked = len(found.levels) == 1 and fold(found.levels[0]) in _TICKS
        return read_categories(self._table, place, [""]) if is_ticked else found

    def _category(self, place: int) -> Column:
        name, found = self._table.names[place], self._levels(place)
        levels = list(found.levels)
        levels.insert(0, levels.pop(0 if "" in levels else int(found.counts.argmax())))
        self._notes.say(
            f"{name!r} is a category, so it became indicators of {listing(levels[1:])} against "
            f"{levels[0]!r}."
        )
        if len(levels) <= _MOST_LEVELS and (pair := _misspelt(found)):
            self._notes.hint(
                f"In {name!r}, {pair[0]!r} is one character away from {pair[1]!r}, and counts as "
                "a level of its own. If it is a slip, correct those cells."
            )
        if words_of(name) & {"unit", "units", "uom"} and any("/" in level for level in levels):
            self._notes.warn(
                f"The rows have different units in {name!r}, which lqem does not convert. Give "
                "all values in one unit, and fit each substance on its own."
            )
        return Column(name, levels)

    def _number(self, place: int) -> Column | None:
        table, name = self._table, self._table.names[place]
        flags, limit = self._marks.of(place)
        cells = read_marked(table, place, flags, limit)
        explain_numbers(table, place, cells, self._notes)
        column = Column(name, log=place in self._logged, flags=flags, limit=limit)
        if cells.sides.any():
            column = replace(column, **one_limit_each(cells))
            if (
                column.lower is not None
                and column.upper is not None
                and column.lower >= column.upper
            ):
                raise ValueError(
                    f"{name!r} has cells below {column.lower:g} and above {column.upper:g}, which "
                    f"leaves no room to measure. Correct it, or add {option('drop', name)}."
                )
            self._explain_limits(column, cells)
        return column

    def _explain_limits(self, column: Column, cells: Numbers) -> None:
        name = column.name
        for side, word, limit in ((-1, "below", column.lower), (1, "above", column.upper)):
            own = cells.values[cells.sides == side]
            if limit is None:
                continue
            more = ""
            if np.isnan(own).all():
                more = (
                    " They give no limit, so it was put at the last measured value. To set it, "
                    f"add {option('limit', f'{name}=NUMBER')}."
                )
            elif (own[~np.isnan(own)] != limit).any():
                more = (
                    f" Their limits differ, and a feature takes one: any value {word} this one "
                    "counts as censored, and a cell with a wider limit as missing."
                )
            self._notes.say(f"In {name!r}, {own.size} cells are censored {word} {limit:.4g}.{more}")
        seen = cells.values[(cells.sides == 0) & ~np.isnan(cells.values)]
        is_skewed = seen.mean() - np.median(seen) > 0.2 * seen.std()
        if is_skewed and not column.log and 0 < (column.lower or 0) < seen.std():
            self._notes.hint(
                f"{name!r} is skewed, but its censored cells are filled in as if it were normal, "
                f"which makes them too low. Add {option('log-features', name)}."
            )


def explain_numbers(table: Table, place: int, cells: Numbers, notes: Notes) -> None:
    """What to know of any column of numbers, the target's included."""
    name, values = table.names[place], cells.values.real[cells.sides == 0]
    if holds_durations(table, place):
        notes.say(f"{name!r} holds durations, which are read in seconds.")
    for code in _CODES_FOR_MISSING:
        if (values == code).any():
            reach = np.abs(values[(values != code) & ~np.isnan(values)])
            if code == np.nanmin(values) < 0 or reach.max(initial=0) < abs(code) / 3:
                notes.hint(f"{name!r} holds {code}. If that means missing, write NA in its place.")


def _misspelt(found: Categories) -> tuple[str, str] | None:
    """A level that is one stray character away from a commoner one, and that one."""
    for (rare, few), (usual, many) in permutations(zip(found.levels, found.counts, strict=True), 2):
        changed = _difference(fold(rare), fold(usual)) if few <= many and rare and usual else None
        if not changed or re.search(r"[\d+<>]", changed) or (changed == "-" and len(usual) < 3):
            continue
        is_code = any(re.search(r".[A-Z].*[a-z]|[a-z].*[A-Z]|_", level) for level in (rare, usual))
        is_slip = len(usual) > 3 and 5 * few <= many and not (is_code and len(rare) == len(usual))
        if is_slip or not changed.isalpha():
            return rare, usual
    return None


def _difference(one: str, other: str) -> str | None:
    """The characters of a single slip that turns one text into the other, if there is such."""
    while one and one[:1] == other[:1]:
        one, other = one[1:], other[1:]
    while one and one[-1:] == other[-1:]:
        one, other = one[:-1], other[:-1]
    is_swap = len(one) == 2 and one == other[::-1]
    return one + other if is_swap or max(len(one), len(other)) == 1 else None
