"""A DataFrame as a table and a table as a DataFrame; Parquet files and folders come this way."""

import io
import re
from pathlib import Path
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from lqem._files.columns import is_numeric, read_categories, read_numbers
from lqem._files.numbers import looks_numeric
from lqem._files.table import Cells, Table, tidy

_SIGNS = {-1: "<", 0: "", 1: ">"}


def read_parquet(source: bytes | Path) -> Table:
    """A file's content, or a folder of files."""
    frame = pd.read_parquet(io.BytesIO(source) if isinstance(source, bytes) else source)
    if isinstance(source, Path):  # a folder named year=2020 holds a number, and no category
        keys = {part.partition("=")[0] for file in source.rglob("*=*") for part in file.parts}
        frame = frame.astype({name: object for name in frame if name in keys})
    return from_frame(frame, "Parquet")


def from_frame(frame: Any, format: str = "a DataFrame") -> Table:
    """Rows are numbered from 1. An index that has a name becomes a column."""
    if not isinstance(frame, pd.DataFrame):
        other = nw.from_native(frame, eager_only=True, pass_through=True)
        if not isinstance(other, nw.DataFrame | dict):
            raise TypeError(f"A table is a path or a DataFrame, got {type(frame).__name__}.")
        frame = pd.DataFrame(other) if isinstance(other, dict) else other.to_pandas()
    index = [
        (name, pd.Series(frame.index.get_level_values(level)))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame
    ]
    items = [*index, *frame.items()]
    names = [tidy(" ".join(map(str, n)) if isinstance(n, tuple) else str(n)) for n, _ in items]
    table = Table(names, [_cells(column) for _, column in items], range(1, len(frame) + 1), format)
    for place, (_, column) in enumerate(items):
        is_index = place < len(index) or re.fullmatch(r"__index_level_\d+__", names[place])
        if is_index and column.dtype.kind != "f" and column.is_unique:
            table.row_labels.add(place)
        if isinstance(column.dtype, pd.CategoricalDtype):
            order = list(map(_text, column.dtype.categories))
            table.categories[place] = order if column.dtype.ordered else None
    return table


def to_frame(table: Table) -> pd.DataFrame:
    """Numbers where every cell is one, and text elsewhere; limits are spelled like "<0.5"."""
    frame = pd.DataFrame({place: _values(table, place) for place in range(len(table.names))})
    frame.columns = pd.Index(table.names)
    if table.row_labels:
        frame = frame.set_index([table.names[place] for place in sorted(table.row_labels)])
    frame.attrs["notes"] = list(table.notes)
    return frame


def _cells(column: pd.Series) -> Cells:
    if column.dtype.kind in "iufc":
        kind = complex if column.dtype.kind == "c" else float
        values = column.to_numpy(kind, na_value=np.nan)
        if column.dtype.kind in "fc" or not (np.abs(values) > 2**53).any():
            return values
    try:
        codes, distinct = column.factorize()
    except (TypeError, NotImplementedError):  # lists and the like
        codes, distinct = column.map(str).factorize()
    return np.array([*map(_text, distinct), ""], object)[codes].tolist()


def _text(value: Any) -> str:
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else tidy(str(value))


def _values(table: Table, place: int) -> Any:
    cells = table.cells(place)
    if place not in table.categories and is_numeric(table, place):
        try:
            found = read_numbers(table, place, limits=True, infinite=True)
        except ValueError:
            if all(looks_numeric(text) for text in table.distinct(place)[0] if text):
                raise  # only the way in which they are written is in doubt
        else:
            if not found.sides.any():
                is_small = np.isrealobj(found.values) and (np.abs(found.values) < 2**53).all()
                whole = is_small and not (found.values % 1).any()
                return found.values.astype(int) if whole else found.values
            return [
                _SIGNS[side] + repr(value) if value == value else cell if side else None
                for cell, value, side in zip(cells, found.values.tolist(), found.sides, strict=True)
            ]
    found_levels = read_categories(table, place)
    labels = np.array([*found_levels.levels, None], object)[found_levels.codes]
    if place not in table.categories:
        return labels
    return pd.Categorical(labels, table.categories[place], bool(table.categories[place]))
