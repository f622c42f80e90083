"""Find the table in a grid of cells: below any title, above any footer, among empty rows."""

from collections import Counter

from lqem._files.numbers import MISSING, looks_numeric
from lqem._files.table import Cells, Table

Line = tuple[int, list[str]]
"""A row's number, and its tidied cells."""

_TOTALS = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})
_HEAD = 50  # rows among which the header is sought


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
    while body and len(used) > 1 and _is_footer(body[-1][1]):
        notes.append(f"Skipped row {body.pop()[0]}, a footer.")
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
    found = [
        (name, list(cells)) for name, cells in zip(header, grid, strict=False) if name or any(cells)
    ]
    columns: list[Cells] = [cells for _, cells in found]
    names = [name or f"unnamed {j + 1}" for j, (name, _) in enumerate(found)]
    return Table(names, columns, [number for number, _ in body], format, notes=notes)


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


def _is_footer(cells: list[str]) -> bool:
    first, *others = (cell for cell in cells if cell)
    if first.casefold().rstrip(":") in _TOTALS and first == cells[0]:
        return True
    return not others and first == cells[0] and " " in first and not looks_numeric(first)
