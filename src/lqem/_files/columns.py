"""One column of a table as numbers or as categories. Each different cell is read only once."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._files import numbers
from lqem._files.limits import side_of, split_limit
from lqem._files.numbers import MISSING, TRUTH, decimal_mark, looks_numeric, parse
from lqem._files.table import Table, fold

_SAMPLE = 500  # different cells by which the kind of a column is judged
_RANGE = re.compile(r"[\d.,]+ ?(-|–|to) ?[\d.,]+")
_MOST_BINS = 30


@dataclass(frozen=True)
class Numbers:
    values: Array
    """NaN where a cell is missing, or is beyond a limit that it does not name."""
    sides: Array
    """−1 where a cell said "below this value", +1 for "above", and otherwise 0."""


@dataclass(frozen=True)
class Categories:
    levels: list[str]
    codes: Index
    """The place of each cell among the levels, and −1 where it is missing."""

    @property
    def counts(self) -> Index:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.levels))


def is_numeric(table: Table, place: int) -> bool:
    """Whether the column is meant as numbers, even if some cells are not."""
    if not isinstance(table.columns[place], list):
        return True
    texts, codes = table.distinct(place)
    filled = [j for j, text in enumerate(texts) if text.casefold() not in MISSING]
    some = filled[:: 1 + len(filled) // _SAMPLE]
    if _plain([texts[j] for j in some], table) is not None or holds_durations(table, place):
        return True
    if len(filled) <= _MOST_BINS and sum(bool(_RANGE.fullmatch(texts[j])) for j in some) > (
        len(some) / 4
    ):
        return False
    some = [j for j in some if not side_of(texts[j])]
    limits = [split_limit(texts[j]) for j in some]
    if len(some) == 2 and {side for side, _ in limits} == {-1, 1}:  # such as <65 and >=65
        return False
    numeric, counts = np.array([looks_numeric(texts[j]) for j in some]), np.bincount(codes)[some]
    # Counting different cells too keeps one word that is often repeated from deciding.
    return bool(numeric.any() and max(numeric.mean(), np.average(numeric, weights=counts)) >= 0.5)


def holds_durations(table: Table, place: int) -> bool:
    if not isinstance(table.columns[place], list):
        return False
    filled = [text for text in table.distinct(place)[0] if text.casefold() not in MISSING]
    return numbers.are_durations(table.names[place], filled[:: 1 + len(filled) // _SAMPLE])


def read_numbers(
    table: Table, place: int, *, limits: bool = False, infinite: bool = False
) -> Numbers:
    """The column as numbers; `limits` admits cells such as "<0.5", and `infinite` admits inf."""
    cells = table.cells(place)
    if isinstance(cells, list):
        texts, codes = table.distinct(place)
        plain = _plain(texts, table)
        found = _typed(table, place) if plain is None else Numbers(plain, np.zeros(plain.size, int))
        found = Numbers(found.values[codes], found.sides[codes])
    else:
        found = Numbers(cells, np.zeros(len(cells), int))
    if found.sides.any() and not limits:
        row = int(np.flatnonzero(found.sides)[0])
        raise ValueError(
            f"{table.cell(row, place)}: {cells[row]!r} is a limit, which only the target and the "
            "features can have. Give a number."
        )
    if np.isinf(found.values).any() and not infinite:
        raise ValueError(
            f"{table.cell(int(np.isinf(found.values).argmax()), place)} is infinite. Correct or "
            "empty the cell."
        )
    return found


def read_categories(table: Table, place: int, known: Collection[str] = ()) -> Categories:
    """Letter case makes no difference, unless it is all that tells short codes apart, as Aa and aa.

    The `known` levels are never taken for a mark of a missing cell.
    """
    table.cells(place)
    texts, codes = table.distinct(place)
    missing = _missing_among(texts) - set(map(fold, known))
    counts = dict(zip(texts, np.bincount(codes), strict=True))
    spellings: dict[str, list[str]] = defaultdict(list)
    for text in sorted(texts):
        if text.casefold() not in missing:
            spellings[fold(text)].append(text)
    levels: list[str] = []
    places: dict[str, int] = {}
    for key, alike in sorted(spellings.items()):
        if (
            len(key) == 2
            and len(alike) > 1
            and key[0] == key[1]
            and min(map(counts.__getitem__, alike)) > 1
        ):
            groups = [[text] for text in alike]
        else:
            groups = [alike]
        for group in groups:
            places |= dict.fromkeys(group, len(levels))
            levels.append(group[-1])
    return Categories(levels, np.array([places.get(text, -1) for text in texts], np.intp)[codes])


def _missing_among(texts: list[str]) -> frozenset[str]:
    """A minus beside a plus is a result, and "none" is a category."""
    signs = (
        {"-", "--", "–"}
        if any(text[:1] == "+" and not text.strip("+") for text in texts)
        else set()
    )
    return MISSING - {"none", "nil"} - signs


def place_among(levels: list[str], labels: list[str]) -> list[int | None]:
    """Of each label. Formats spell values differently, so 1, 1.0 and TRUE stand for each other."""

    def value(text: str) -> float | str:
        number = TRUTH.get(fold(text), parse(text, "."))
        return fold(text) if number is None else number

    known: dict[float | str, int] = {value(level): j for j, level in enumerate(levels)}
    known |= {fold(level): j for j, level in enumerate(levels)}
    exact = {level: j for j, level in enumerate(levels)}
    return [exact.get(label, known.get(fold(label), known.get(value(label)))) for label in labels]


def _plain(texts: list[str], table: Table) -> Array | None:
    """The quick way, for cells that Python reads as they are meant."""
    joined = "".join(texts)
    if "_" in joined or ("." in joined and table.decimal != "."):
        return None
    try:
        return np.array(["nan" if text in ("", "NA") else text for text in texts], dtype=float)
    except ValueError:
        return None


def _typed(table: Table, place: int) -> Numbers:
    """Each of the column's different cells."""
    texts, codes = table.distinct(place)
    values, sides = np.full(len(texts), np.nan), np.zeros(len(texts), int)
    decimal, percent = decimal_mark(texts) or table.decimal, set()
    only_truths = all(text.casefold() in TRUTH or text.casefold() in MISSING for text in texts)
    for j, cell in enumerate(texts):
        if cell.casefold() in MISSING:
            continue
        sides[j], text = split_limit(cell)
        if text:
            try:
                values[j] = TRUTH[text.casefold()] if only_truths else _number(text, decimal)
            except ValueError as fault:
                where = table.cell(int((codes == j).argmax()), place)
                raise ValueError(f"{where}: {cell!r} {fault}") from None
            percent.add(text.endswith("%"))
    if len(percent) > 1:
        raise ValueError(
            f"column {table.names[place]!r} has cells with and without %. Write them all alike."
        )
    return Numbers(values, sides)


def _number(text: str, decimal: str | None) -> float:
    readings = {parse(text, mark) for mark in decimal or ".,"}
    if len(readings) > 1:
        raise ValueError(
            "could have a decimal mark or a thousands separator. Say which mark the file uses "
            "with `--decimal point` or `--decimal comma`."
        )
    value = readings.pop()
    value = numbers.seconds(text) if value is None else value
    if value is None:
        raise ValueError(
            "is not a number. If it stands for a value beyond a limit, write it like <0.5 or ND; "
            "if nothing was measured, write NA. Or give the column to --categorical or --drop."
        )
    return value
