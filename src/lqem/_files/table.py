"""A table as it was read: named columns of text or numbers, and where each row came from."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from lqem._core.arrays import Array

Cells = Array | list[str]
"""Numbers where the format stores them as such, and otherwise the text of the cells."""


@dataclass
class Table:
    names: list[str]
    columns: list[Cells]
    rows: Sequence[int]
    """The number by which the user knows each row: its line, or its row in the sheet."""
    format: str
    decimal: str | None = "."
    """The decimal mark, or None if the file does not show which it is."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            self._places.setdefault(fold(name), []).append(place)
        if not self.rows:
            raise ValueError("there are no rows of data.")

    def find(self, name: str) -> int:
        """The place of a column, whatever the letter case and the spaces of `name`."""
        places = self._places.get(fold(name), [])
        exact = [place for place in places if self.names[place] == name] or places
        if len(exact) > 1:
            raise ValueError(f"{len(exact)} columns are named {name!r}. Rename all but one.")
        if exact:
            return exact[0]
        near = difflib.get_close_matches(fold(name), self._places, 1, 0.5)
        if near:
            raise ValueError(
                f"there is no column {name!r}. Did you mean "
                f"{self.names[self._places[near[0]][0]]!r}?"
            )
        raise ValueError(f"there is no column {name!r}. The columns are {listing(self.names)}.")

    def has(self, name: str) -> bool:
        return fold(name) in self._places

    def cell(self, row: int, place: int) -> str:
        """The address of a cell, for a message."""
        return f"row {self.rows[row]}, column {self.names[place]!r}"


def tidy(text: str) -> str:
    """Without stray spaces or invisible marks, and with accents composed."""
    if text.isascii():
        return " ".join(text.split())
    return " ".join(
        unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "").split()
    )


def fold(text: str) -> str:
    """The form in which names and categories are compared."""
    return tidy(text).casefold()


def listing(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
