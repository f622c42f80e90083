"""A sheet of an xlsx workbook, read as its user sees it."""

import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from typing import Any

from lqem._files.formats import is_percent, shown_limit
from lqem._files.layout import Line, find_table
from lqem._files.numbers import decimal_mark, looks_numeric
from lqem._files.table import Table, listing, tidy

Grid = dict[tuple[int, int], Any]
"""The cells that hold something, by row and column."""

_NO_VALUE = "#formula"


def read_xlsx(content: bytes, sheet: str | None) -> Table:
    book = _load(content, data_only=True)
    grids = {
        page.title: _filled(page)
        for page in book.worksheets
        if (page.title.casefold() == sheet.casefold() if sheet else page.sheet_state == "visible")
    }
    grids = {title: grid for title, grid in grids.items() if sheet or len(grid) > 1}
    if not grids:
        raise ValueError(
            f"there is no {f'sheet {sheet!r}' if sheet else 'data'}. The sheets are "
            f"{listing(book.sheetnames)}."
        )
    page = book[max(grids, key=lambda title: len(grids[title]))]
    grid = grids[page.title]
    typed = [tidy(cell.value) for cell in grid.values() if isinstance(cell.value, str)]
    mark = decimal_mark(typed)
    percent = _percent_columns(grid)
    texts = {at: _text(cell, mark or ".", at[1] in percent) for at, cell in grid.items()}
    texts |= dict.fromkeys(_uncomputed(content, page), _NO_VALUE)
    merged = _spread_merged(page, texts)
    table = find_table(_lines(texts), f"sheet {page.title!r}", padded=True)
    table.decimal = mark or (
        None if any("," in cell and cell[0].isdigit() for cell in typed) else "."
    )
    table.scaled = {place for place, j in enumerate(table.sources) if j + 1 in percent}
    _explain(table, page, merged)
    if len(grids) > 1:
        table.notes.append(
            f"Of the sheets {listing(list(grids))}, the largest was read. Choose with --sheet."
        )
    return table


def _load(content: bytes, data_only: bool) -> Any:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        return load_workbook(io.BytesIO(content), data_only=data_only)


def _filled(page: Any) -> Grid:
    # `iter_rows` would make every cell up to the last that has a style, which can be billions.
    return {at: cell for at, cell in page._cells.items() if cell.value not in (None, "")}


def _uncomputed(content: bytes, page: Any) -> list[tuple[int, int]]:
    """The formulas whose values were never stored, as when a program wrote the file."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    if not any(re.search(rb"f>(</c>|<v ?/>|<v></v>)", sheet) for sheet in sheets):
        return []
    formulas = _filled(_load(content, data_only=False)[page.title])
    return [
        at for at in formulas if page.cell(*at).value is None and page.cell(*at).data_type == "n"
    ]


def _percent_columns(grid: Grid) -> set[int]:
    votes: Counter[int] = Counter()
    for (_, column), cell in grid.items():
        if cell.data_type == "n":
            votes[column] += 1 if is_percent(cell.number_format) else -1
    return {column for column, vote in votes.items() if vote > 0}


def _text(cell: Any, decimal: str, percent: bool) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():.6f} s"
    if cell.data_type != "n":
        return tidy(str(value))
    digits = repr(float(f"{100 * value:.15g}") if percent else value)
    if digits[-4:-3] == "." and "e" not in digits:
        digits += "0"  # so that 1.234 cannot pass for thousands
    digits = digits.replace(".", decimal) + "%" * percent
    return shown_limit(value, digits, cell.number_format) or digits


def _spread_merged(page: Any, texts: dict[tuple[int, int], str]) -> set[int]:
    """Give merged cells their value, and return the rows that got one. Headings only go down."""
    rows = set()
    for area in page.merged_cells.ranges:
        if text := texts.get((area.min_row, area.min_col)):
            for row, column in list(area.cells)[1:]:
                if column == area.min_col or looks_numeric(text):
                    texts[row, column] = text
                    rows.add(row)
    return rows


def _lines(texts: dict[tuple[int, int], str]) -> list[Line]:
    width = max((column for _, column in texts), default=0)
    rows = {row: [""] * width for row in sorted({row for row, _ in texts})}
    for (row, column), text in texts.items():
        rows[row][column - 1] = text
    return list(rows.items())


def _explain(table: Table, page: Any, merged: set[int]) -> None:
    for place, cells in enumerate(table.columns):
        if isinstance(cells, list) and _NO_VALUE in cells:
            table.faults[place] = (
                f"{table.cell(cells.index(_NO_VALUE), place)} holds a formula whose value was "
                "never stored. Open the workbook in Excel or LibreOffice and save it again, or "
                "leave the column out with --drop."
            )
    if table.scaled:
        names = [table.names[place] for place in sorted(table.scaled)]
        table.notes.append(f"Percentages in {listing(names)} are read as shown, so 30% is 30.")
    if merged.intersection(table.rows):
        table.notes.append("The value of a merged cell counts for every row that it covers.")
    hidden = sorted({j for j, row in page.row_dimensions.items() if row.hidden} & set(table.rows))
    if hidden:
        table.notes.append(
            f"{len(hidden)} rows, from row {hidden[0]} on, are hidden or filtered out in the "
            "sheet, and are used all the same. To leave them out, delete them."
        )
    spans = [range(c.min, c.max + 1) for c in page.column_dimensions.values() if c.hidden]
    names = [
        name
        for name, j in zip(table.names, table.sources, strict=True)
        if any(j + 1 in span for span in spans)
    ]
    if names:
        table.notes.append(f"The columns {listing(names)} are hidden, and are read all the same.")
