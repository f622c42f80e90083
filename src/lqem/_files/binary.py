"""Spreadsheets, Parquet, NumPy and MATLAB files, each through its established reader."""

import io
import warnings
from typing import Any

import numpy as np

from lqem._files.layout import find_table
from lqem._files.numbers import decimal_mark
from lqem._files.table import Cells, Table, listing, tidy


def read_xlsx(content: bytes, sheet: str | None) -> Table:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = load_workbook(io.BytesIO(content), data_only=True)
    filled = [
        page for page in book.worksheets if page.max_row > 1 and page.sheet_state == "visible"
    ]
    pages = (
        [page for page in book.worksheets if page.title.casefold() == sheet.casefold()]
        if sheet
        else filled
    )
    if not pages:
        raise ValueError(
            f"there is no {f'sheet {sheet!r}' if sheet else 'data'}. The sheets are "
            f"{listing(book.sheetnames)}."
        )
    page = max(pages, key=lambda page: page.max_row * page.max_column)
    rows = list(page.iter_rows(values_only=True))

    typed = [tidy(cell) for row in rows for cell in row if isinstance(cell, str)]
    mark = decimal_mark(typed)
    lines = [
        (number, [_text(cell, mark or ".") for cell in row])
        for number, row in enumerate(rows, start=1)
    ]
    table = find_table(lines, f"sheet {page.title!r}", padded=True)
    table.decimal = mark or (
        None if any("," in cell and cell[0].isdigit() for cell in typed) else "."
    )
    if len(pages) > 1:
        table.notes.append(
            f"Of the sheets {listing([p.title for p in pages])}, the largest was read. "
            "Choose with --sheet."
        )
    return table


def read_parquet(content: bytes) -> Table:
    import pandas as pd

    frame = pd.read_parquet(io.BytesIO(content))
    if any(frame.index.names):
        frame = frame.reset_index()
    columns: list[Cells] = [
        column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "biuf"
        else ["" if pd.isna(cell) is True else tidy(str(cell)) for cell in column]
        for _, column in frame.items()
    ]
    return Table([tidy(str(name)) for name in frame], columns, range(1, len(frame) + 1), "Parquet")


def read_npz(content: bytes) -> Table:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return _from_arrays(dict(archive), "NumPy arrays")


def read_mat(content: bytes) -> Table:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except NotImplementedError:
        raise ValueError("MATLAB's -v7.3 format is not read. Save the file with -v7.") from None
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if not name.startswith("__"):
            arrays |= value if isinstance(value, dict) else {name: value}
    return _from_arrays(arrays, "MATLAB variables")


def _from_arrays(variables: dict[str, Any], format: str) -> Table:
    """Vectors are columns, and a matrix X gives the columns X1, X2 and so on."""
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        array = np.squeeze(value.toarray() if hasattr(value, "toarray") else value)
        arrays |= (
            {field: array[field] for field in array.dtype.names}
            if array.dtype.names
            else {name: array}
        )
    usable = {
        name: array
        for name, array in arrays.items()
        if array.ndim in (1, 2) and array.dtype.kind in "biufcUO"
    }
    if not usable:
        raise ValueError("there is no vector or matrix. Save each column, or X and y, as an array.")
    vectors = [
        array for array in usable.values() if array.ndim == 1 and array.dtype.kind not in "UO"
    ]
    n = max(map(len, vectors or usable.values()))
    names, skipped = [], [name for name in arrays if name not in usable]
    columns: list[Cells] = []
    for name, array in usable.items():
        if n not in array.shape:
            if array.ndim == 2 or (array.dtype.kind not in "UO" and 2 * len(array) > n):
                raise ValueError(
                    f"{name!r} has shape {array.shape}, but other variables have {n} rows."
                )
            skipped.append(name)
            continue
        parts = (array if len(array) == n else array.T).reshape(n, -1).T
        names += [name] if array.ndim == 1 else [f"{name}{j + 1}" for j in range(len(parts))]
        for part in parts:
            is_text = part.dtype.kind in "UO"
            columns.append(
                [tidy(str(cell)) for cell in part]
                if is_text
                else part.astype(np.result_type(part, float))
            )
    notes = (
        [f"Left out {listing(skipped)}: not one value for each of the {n} rows."] if skipped else []
    )
    return Table(names, columns, range(1, n + 1), format, notes=notes)


def _text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        text = repr(cell)  # 1.234 gets a fourth decimal, so that it cannot pass for thousands
        return (f"{text}0" if text[-4:-3] == "." and "e" not in text else text).replace(
            ".", decimal
        )
    return "" if cell is None else tidy(str(cell))
