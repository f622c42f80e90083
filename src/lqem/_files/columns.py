"""One column of a table as numbers or as categories."""

from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array
from lqem._files.numbers import MISSING, decimal_mark, looks_numeric, parse, split_limit
from lqem._files.table import Table

_SAMPLE = 500  # cells by which the kind of a column is judged


@dataclass(frozen=True)
class Numbers:
    values: Array
    """NaN where a cell is missing."""
    sides: Array
    """−1 where a cell said "below this value", +1 for "above", and otherwise 0."""


def is_numeric(table: Table, place: int) -> bool:
    """Whether the column is meant as numbers, even if some cells are not."""
    cells = table.columns[place]
    if not isinstance(cells, list):
        return True
    filled = [cell for cell in cells if cell.casefold() not in MISSING]
    sample = filled[:: 1 + len(filled) // _SAMPLE]
    if _plain(sample, table) is not None:
        return True
    # Counting different cells too keeps one word that is often repeated from deciding.
    return any(2 * sum(map(looks_numeric, some)) >= len(some) for some in (sample, set(sample)))


def read_numbers(
    table: Table, place: int, *, limits: bool = False, infinite: bool = False
) -> Numbers:
    """The column as numbers; `limits` admits cells such as "<0.5", and `infinite` admits inf."""
    cells = table.columns[place]
    values = _plain(cells, table) if isinstance(cells, list) else cells
    sides = np.zeros(len(cells), dtype=int)
    if values is None:
        assert isinstance(cells, list)
        values = np.full(len(cells), np.nan)
        decimal = decimal_mark(cells) or table.decimal
        for row, cell in enumerate(cells):
            if cell.casefold() not in MISSING:
                sides[row], text = split_limit(cell)
                values[row] = _number(text, decimal, f"{table.cell(row, place)}: {cell!r}")
        percent = [
            cell.endswith("%") for cell, value in zip(cells, values, strict=True) if value == value
        ]
        if any(percent) and not all(percent):
            raise ValueError(
                f"column {table.names[place]!r} has cells with and without %. Write them all alike."
            )
    if sides.any() and not limits:
        row = int(np.flatnonzero(sides)[0])
        raise ValueError(
            f"{table.cell(row, place)}: {cells[row]!r} is a limit, which only the target can have. "
            "Give a number, or leave the column out with --drop."
        )
    if np.isinf(values).any() and not infinite:
        raise ValueError(
            f"{table.cell(int(np.isinf(values).argmax()), place)} is infinite. Correct or "
            "empty the cell."
        )
    return Numbers(values, sides)


def read_labels(table: Table, place: int) -> list[str | None]:
    """The column as categories, None where missing. The word "none" is a category here."""
    cells = table.columns[place]
    texts = cells if isinstance(cells, list) else [f"{value:g}" for value in cells]
    return [None if text.casefold() in MISSING - {"none", "nil"} else text for text in texts]


def _plain(cells: list[str], table: Table) -> Array | None:
    """The quick way, for cells that Python reads as they are meant."""
    joined = "".join(cells)
    if "_" in joined or ("." in joined and table.decimal != "."):
        return None
    try:
        return np.array([cell or "nan" for cell in cells], dtype=float)
    except ValueError:
        return None


def _number(text: str, decimal: str | None, where: str) -> float:
    readings = {parse(text, mark) for mark in decimal or ".,"}
    if len(readings) > 1:
        raise ValueError(
            f"{where} could have a decimal mark or a thousands separator. Say which mark the file "
            "uses with --decimal point or --decimal comma."
        )
    value = readings.pop()
    if value is None:
        raise ValueError(
            f"{where} is not a number. Correct or empty the cell, or leave the column out "
            "with --drop."
        )
    return value
