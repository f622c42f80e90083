"""A table as it was read: named columns of text or numbers, and where each row came from."""

import difflib
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._files.limits import narrow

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
    sources: Sequence[int] = ()
    """Where each column stood in the grid of cells, if it came from one."""
    categories: dict[int, list[str] | None] = field(default_factory=dict)
    """The columns that are stored as categories, with their levels if those have an order."""
    row_labels: set[int] = field(default_factory=set)
    """The columns that are stored as an index."""
    scaled: set[int] = field(default_factory=set)
    """The columns that are stored as fractions, and were read as the percentages shown."""
    faults: dict[int, str] = field(default_factory=dict)
    """Why a column cannot be read."""

    def __post_init__(self) -> None:
        self._distinct: dict[int, tuple[list[str], Index]] = {}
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
        fields = [other for other in self.names if fold(other).endswith(f".{fold(name)}")]
        if fields:
            raise ValueError(f"there is no column {name!r}. Choose among {listing(fields)}.")
        near = difflib.get_close_matches(fold(name), self._places, 1, 0.5)
        if near:
            raise ValueError(
                f"there is no column {name!r}. Did you mean "
                f"{self.names[self._places[near[0]][0]]!r}?"
            )
        raise ValueError(f"there is no column {name!r}. The columns are {listing(self.names)}.")

    def has(self, name: str) -> bool:
        return fold(name) in self._places

    def cells(self, place: int) -> Cells:
        if place in self.faults:
            raise ValueError(self.faults[place])
        return self.columns[place]

    def distinct(self, place: int) -> tuple[list[str], Index]:
        """The different cells of a column as text, and each row's place among them."""
        if place not in self._distinct:
            cells = self.columns[place]
            if isinstance(cells, list):
                texts = list(dict.fromkeys(cells))
                places = dict(zip(texts, range(len(texts)), strict=True))
                codes = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
            else:
                values, codes = np.unique(cells, return_inverse=True)
                texts = [f"{value:.15g}" for value in values.tolist()]
            self._distinct[place] = texts, codes
        return self._distinct[place]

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
    return narrow(tidy(text)).casefold()


def listing(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
