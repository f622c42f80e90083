"""Settle, for each column of a table, which flags and which limit go with it."""

import numpy as np

from lqem._files.columns import is_numeric
from lqem._files.table import Table, listing
from lqem._tables.censoring import Flag, asked_flag, read_limits, read_marked
from lqem._tables.flags import Flags
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options, items, number_or_column, places_of


class Marks:
    """What the options say comes first, and then what the table shows."""

    def __init__(
        self, table: Table, options: Options, target: int | None, taken: set[int], notes: Notes
    ) -> None:
        """`target` is None if it cannot be censored. The options have `taken` some columns."""
        self._table, self._target, self._notes = table, target, notes
        self._asked = [
            asked_flag(table, name, text)
            for name in ("below", "above")
            if (value := getattr(options, name)) is not None
            for text in ([value] if isinstance(value, str) else items(value))
        ]
        self._limits = self._given_limits(options.limit)
        self._dropped = set(places_of(table, options.drop))
        self._insisted = set(places_of(table, options.features) + places_of(table, options.keep))
        names = [*(flag.name for flag in self._asked), *self._limits.values()]
        self.taken = {table.find(name) for name in names if isinstance(name, str)}
        """The columns that tell of limits, and so are no features."""
        self._found = Flags(table, target, self.taken | taken)
        self._has_lower = options.lower is not None
        self.taken |= {
            flag.place(table, owner) for owner, flags in self._found.of.items() for flag in flags
        } - self._insisted

    def of(self, place: int) -> tuple[list[Flag], float | str | None]:
        """The flags of this column, and the limit of the rows whose cell gives none."""
        flags = list(self._asked) if place == self._target else []
        for flag in self._found.of.get(place, ()):
            if flag.place(self._table, place) not in self._dropped | self._insisted:
                self._found.explain(self._notes, place, flag)
                flags.append(flag)
            else:
                name = self._table.names[place]
                self._notes.warn(
                    f"{flag.name!r} seems to mark the rows in which {name!r} is beyond a limit, "
                    "but you named it in another option, so those rows count as measured. To use "
                    f"it as that mark, leave it unnamed, or add {option('below', flag.name)}."
                )
        found = self._limit_in_table(place, flags)
        return flags, self._limits.get(place, found)

    def may_hold_limits(self, place: int) -> bool:
        return place in self._found.limit_columns

    def warn_of_doubts(self) -> None:
        for doubt in self._found.unknown_marks:
            self._notes.warn(doubt)
        if not (self._asked or self._target in self._found.of):
            for doubt in self._found.doubts.values():
                self._notes.warn(doubt)

    def _given_limits(self, value: object) -> dict[int | None, float | str]:
        """The target's is COL or NUMBER, and that of a feature is FEATURE=COL or FEATURE=NUMBER."""
        table, limits = self._table, {}
        for item in [value] if isinstance(value, str) and table.has(value) else items(value):
            name, _, limit = ("", "", item) if table.has(item) else item.rpartition("=")
            limits[table.find(name) if name else self._target] = number_or_column(table, limit)
        return limits

    def _limit_in_table(self, place: int, flags: list[Flag]) -> str | None:
        table, name = self._table, self._table.names[place]
        columns = [j for j in self._found.limits_for(place) if j not in self._insisted]
        if not columns:
            return None
        cells = read_marked(table, place, flags, None)
        names = [table.names[j] for j in columns if j not in self._dropped and is_numeric(table, j)]
        names = [each for each in names if not np.isnan(read_limits(table, each)).all()]
        if place in self._limits or (place == self._target and self._has_lower):
            names = []
        elif not cells.sides.any():
            if place == self._target:
                self._hint_at_limit(cells.values, names)
            return None
        if left := [table.names[j] for j in columns if j not in self.taken]:
            self._notes.say(f"Left out {listing(left)}: about the limits of {name!r}.")
        self.taken.update(columns)
        if len(names) == 1:
            if (read_marked(table, place, flags, names[0]).values != cells.values)[
                cells.sides != 0
            ].any():
                self._notes.say(f"Assumed that {names[0]!r} holds the limits of {name!r}.")
            return names[0]
        if names and place == self._target and not (cells.values[cells.sides < 0] > 0).all():
            raise ValueError(
                f"the limits of {name!r} may be in {listing(names)}. Say which, as in "
                f"{option('limit', names[0])}."
            )
        return None

    def _hint_at_limit(self, values: np.ndarray, names: list[str]) -> None:
        for name in names:
            limits = read_limits(self._table, name)
            low, empty = values <= limits, np.isnan(values) & ~np.isnan(limits)
            if low.any() and not low.all():
                self._notes.warn(
                    f"In {low.sum()} rows the target is no more than {name!r}. If that is a limit "
                    f"of detection, add {option('limit', name)}."
                )
            elif empty.any():
                assert self._target is not None
                blank = option("below", self._table.names[self._target] + "=")
                self._notes.warn(
                    f"{empty.sum()} rows have no target, but have a limit in {name!r}. If they are "
                    f"non-detects, add {blank} and {option('limit', name)}."
                )
