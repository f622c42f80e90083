"""Find the table in a grid of cells: below any title, above any footer, among empty rows."""

import re
from collections import Counter

from lqem._files.limits import side_of
from lqem._files.numbers import MISSING, decimal_mark, looks_numeric, parse
from lqem._files.table import Cells, Table, listing

Line = tuple[int, list[str]]
"""A row's number, and its tidied cells."""

_TOTALS = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|median|sd|st\.? ?dev|std(\.? ?dev)?"
    r"|standard (deviation|error)|sem|min(imum)?|max(imum)?|count|variance|cv|rsd)"
    r"\.?( \(.*\)| ?%)?:?|n ?[=:]?",
    re.I,
)
_LIMITS_ROW = re.compile(r"l?lo[dq]|mdl|(detection|reporting) limits?", re.I)
_HEAD = 50  # rows among which the header is sought
_DITTO = frozenset({'"', "''", "〃", "”", "“", "„"})
_ERROR = re.compile(r"#[^\d\s#][^\s]*[!?]|#N/[AD]|#NV|#Н/Д|#GETTING_DATA|Err:\d{3}")
_USGS_FORMAT = re.compile(r"\d*[sdn]", re.I)
_MOST_UNIT_ROWS = 3


def find_table(lines: list[Line], format: str, *, padded: bool = False) -> Table:
    """`padded` says that a short row just has empty cells at its end, as in a spreadsheet."""
    lines = [line for line in lines if any(line[1])]
    if not lines:
        raise ValueError("the file is empty.")
    notes = []
    used = _columns_in_use(lines)
    start = _header_place(lines, used)
    if start:
        notes.append(f"Skipped {start} line(s) above the header.")
    (_, header), body = lines[start], lines[start + 1 :]
    if all(looks_numeric(cell) or cell.casefold() in MISSING for cell in header):
        notes.append("There is no header, so the columns are named 1, 2, 3 and so on.")
        header, body = [str(j + 1) for j in range(len(header))], lines[start:]
    elif (
        body
        and not padded
        and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body[:_HEAD])
    ):
        header = _with_row_names(header, body)
    for _ in range(_MOST_UNIT_ROWS):
        if len(body) > 1 and _is_units(body[0][1], body[1:_HEAD]):
            notes.append(f"Skipped row {body.pop(0)[0]}, which gives units or formats.")
    if len(body) > 1 and _LIMITS_ROW.fullmatch(body[0][1][0]):
        notes.append(f"Skipped row {body.pop(0)[0]}, which gives limits. To use one, add --limit.")
    labels = Counter(next(filter(None, cells)) for _, cells in body)
    while body and len(used) > 1 and _is_footer(body[-1][1], labels):
        notes.append(f"Skipped row {body.pop()[0]}, a footer.")
    if len(body) > 3 and _is_bare_total(body):
        notes.append(f"Skipped row {body.pop()[0]}, which holds only totals.")
    body = [
        line
        for line in body
        if len(line[1]) > 1 or not line[1][0].startswith("#") or len(used) == 1
    ]
    width = len(header)
    for number, cells in body:
        if any(cells[width:]) or (not padded and any(header[len(cells) :])):
            raise ValueError(
                f"row {number} has {len(cells)} cells, but the header has {width}. Look for a "
                "missing cell, or a separator inside a value that is not in quotes."
            )
    grid = zip(*(cells[:width] + [""] * (width - len(cells)) for _, cells in body), strict=True)
    found = {
        j: list(cells)
        for j, (name, cells) in enumerate(zip(header, grid, strict=False))
        if name or any(cells)
    }
    names = [header[j] or f"unnamed {place + 1}" for place, j in enumerate(found)]
    notes += _mend(names, list(found.values()))
    columns: list[Cells] = list(found.values())
    rows = [number for number, _ in body]
    return Table(names, columns, rows, format, notes=notes, sources=list(found))


def _is_units(cells: list[str], below: list[Line]) -> bool:
    """Whether a row has words, and no number, in the columns that hold numbers further down."""
    if all(map(_USGS_FORMAT.fullmatch, cells)) and any(cell[0].isdigit() for cell in cells):
        return True
    if any(looks_numeric(cell) and cell != "1" for cell in cells):
        return False
    above_numbers = [
        cell
        for j, cell in enumerate(cells)
        if 2 * sum(map(looks_numeric, column := _filled(below, j))) > len(column)
    ]
    words = [
        cell
        for cell in above_numbers
        if not (
            cell == "1" or cell.casefold() in MISSING or side_of(cell) or _ERROR.fullmatch(cell)
        )
    ]
    return len(words) > above_numbers.count("1")


def _filled(lines: list[Line], j: int) -> list[str]:
    column = [cells[j] for _, cells in lines if j < len(cells)]
    return [cell for cell in column if cell.casefold() not in MISSING and not side_of(cell)]


def _mend(names: list[str], columns: list[list[str]]) -> list[str]:
    """Empty a spreadsheet's error values, and fill in ditto marks. Returns the notes."""
    spoilt, examples, dittoed = [], set(), []
    for name, cells in zip(names, columns, strict=True):
        distinct = set(cells)
        errors = {cell for cell in distinct if cell[:1] in "#E" and _ERROR.fullmatch(cell)}
        if errors:
            spoilt += [name] * sum(map(cells.count, errors))
            examples |= errors
            cells[:] = ["" if cell in errors else cell for cell in cells]
        if distinct & _DITTO:
            dittoed.append(name)
            for row in range(1, len(cells)):
                cells[row] = cells[row - 1] if cells[row] in _DITTO else cells[row]
    notes = []
    if spoilt:
        notes.append(
            f"{len(spoilt)} cells with a spreadsheet's error, such as {min(examples)}, count as "
            f"missing, in {listing(list(dict.fromkeys(spoilt)))}."
        )
    if dittoed:
        notes.append(f"A lone quote in {listing(dittoed)} is a ditto mark: the cell above it.")
    return notes


def _columns_in_use(lines: list[Line]) -> set[int]:
    counts = Counter(j for _, cells in lines[: 4 * _HEAD] for j, cell in enumerate(cells) if cell)
    return {j for j, count in counts.items() if 4 * count > min(len(lines), 4 * _HEAD)}


def _header_place(lines: list[Line], used: set[int]) -> int:
    """The first row that fills the columns in use, but for a corner above the row names."""
    for place, (_, cells) in enumerate(lines[:_HEAD]):
        filled = {j for j, cell in enumerate(cells) if cell}
        gaps = used - filled
        nearly = 2 * len(filled) > len(used) and 4 * len(gaps) <= len(used)
        if (
            not gaps
            or nearly
            or (gaps == {min(used)} and filled)
            or (
                len(cells) == len(used) - 1 > 1 and len(gaps) == 1 and _has_data(lines[place + 1 :])
            )
        ):
            return place
    return 0


def _has_data(lines: list[Line]) -> bool:
    return bool(lines) and any(map(looks_numeric, lines[0][1]))


def _with_row_names(header: list[str], body: list[Line]) -> list[str]:
    """R leaves its row names out of the header. Anything else that wide is a mistake."""
    names = [cells[0] for _, cells in body]
    counted = all(name.isdigit() for name in names) and list(map(int, names)) == sorted(
        map(int, names)
    )
    is_names = len(set(names)) == len(names) and (counted or not any(map(looks_numeric, names)))
    return ["", *header] if is_names else header


def _is_footer(cells: list[str], labels: Counter[str]) -> bool:
    """`labels` counts the first cells of all rows. One that repeats is a category, such as N."""
    first, *others = (cell for cell in cells if cell)
    if _TOTALS.fullmatch(first) and (labels[first] == 1 or "total" in first.casefold()):
        # Among other short codes, SD is South Dakota.
        return len(first) > 3 or sum(len(x) == len(first) and x.isalpha() for x in labels) < 4
    return not others and first == cells[0] and " " in first and not looks_numeric(first)


def _is_bare_total(body: list[Line]) -> bool:
    """Whether the last row has gaps, and each of its cells is the sum of those above it."""
    last = body[-1][1]
    if all(last) or not all(looks_numeric(cell) for cell in last if cell):
        return False
    for j in (j for j, cell in enumerate(last) if cell):
        column = [cells[j] for _, cells in body if j < len(cells)]
        mark = decimal_mark(column[-20:]) or "."
        *above, total = (parse(cell, mark) or 0.0 for cell in column)
        if not max(map(abs, above)) < abs(total) or abs(sum(above) - total) > 2e-3 * abs(total):
            return False
    return True
