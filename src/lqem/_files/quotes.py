"""Split text into cells, where a quotation mark may be a stray one, an inch or a ditto mark.

By the rules of CSV such a mark opens a cell that swallows the rows up to the next one.
"""

import csv
import re
from collections import Counter
from contextlib import suppress
from functools import cache

from lqem._files.layout import Line
from lqem._files.numbers import looks_numeric
from lqem._files.table import tidy

_LONGEST_CELL = 200  # lines


def split_cells(text: str, separator: str) -> tuple[list[Line], list[int]]:
    """The rows, and the numbers of those in which a quotation mark was taken as plain text."""
    lines = [tidy(line) if separator == " " else line for line in text.split("\n")]
    tidied = cache(tidy)  # most cells of a long table repeat
    with suppress(csv.Error):
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        if len(rows) == len(lines) and f'"{separator}"{separator}' not in text.replace('""', ""):
            return [(j, list(map(tidied, cells))) for j, cells in enumerate(rows, 1)], []
    return _Splitter(lines, separator).split()


class _Splitter:
    def __init__(self, lines: list[str], separator: str) -> None:
        gap = re.escape(separator)
        self._lines, self._separator = lines, separator
        self._cell = re.compile(rf'(?: *"((?:[^"]|"")*)" *(?={gap}|\Z)|([^{gap}]*))({gap}|\Z)')
        widths = Counter(len(self._cells(line)[0]) for line in lines[:1000] if line.strip())
        self._width = max(widths, key=lambda width: widths[width] * (width > 1), default=1)
        header = next((len(c) for line in lines[:1] if len(c := self._cells(line)[0]) > 1), 0)
        self._widths = {self._width, header}

    def split(self) -> tuple[list[Line], list[int]]:
        rows, strays, at = [], [], 0
        while at < len(self._lines):
            line = self._lines[at]
            (cells, is_open), span = self._cells(line), 1
            plain = line.split(self._separator)
            if len(cells) < self._width == len(plain) and plain.count('"') > 1:
                cells, is_open = plain, False
            if is_open and (whole := self._continued(at)):
                cells, span = whole
            elif is_open and '"' not in map(tidy, cells):
                strays.append(at + 1)
            at += span
            rows.append((at, list(map(tidy, cells))))
        return rows, strays

    def _cells(self, text: str) -> tuple[list[str], bool]:
        """And whether one of them opens a quotation that it does not close."""
        if '"' not in text:
            return text.split(self._separator), False
        cells, is_open = [], False
        for match in self._cell.finditer(text):
            quoted, plain, separator = match.groups()
            cells.append(plain if quoted is None else quoted.replace('""', '"'))
            is_open |= quoted is None and plain.lstrip().startswith('"')
            if not separator:
                break
        return cells, is_open

    def _continued(self, at: int) -> tuple[list[str], int] | None:
        """The row and its number of lines, if a cell of line `at` really goes on in the next."""
        for end in range(at + 1, min(at + _LONGEST_CELL, len(self._lines))):
            if '"' in self._lines[end]:
                cells, is_open = self._cells("\n".join(self._lines[at : end + 1]))
                if not is_open:
                    swallowed = [line for line in self._lines[at : end + 1] if line.strip()]
                    are_rows = 4 * sum(map(self._is_a_row, swallowed)) > 3 * len(swallowed)
                    return None if are_rows else (cells, end + 1 - at)
        return None

    def _is_a_row(self, line: str) -> bool:
        cells = self._cells(line)[0]
        if len(cells) not in self._widths:
            cells = line.split(self._separator)
        return len(cells) in self._widths and any(looks_numeric(tidy(cell)) for cell in cells)
