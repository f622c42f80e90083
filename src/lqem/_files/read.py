"""Read a table from a file or standard input. The format is told by the content, not the name."""

import gzip
import io
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lqem._files import arrays, frames, workbook
from lqem._files.table import Table
from lqem._files.text import read_text

_MARKS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}


@dataclass(frozen=True)
class Reading:
    """What a file may leave open."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    wanted: str | None = None
    """A column that is sure to be used."""


def read_file(path: Path, reading: Reading) -> Table:
    """`path` "-" is standard input. A `ValueError` says what is wrong, without the file's name."""
    if reading.decimal not in _MARKS:
        raise ValueError(f"--decimal is 'point' or 'comma', got {reading.decimal!r}.")
    if path.is_dir():
        if not any(file.suffix in (".parquet", ".parq", ".pq") for file in path.rglob("*")):
            raise ValueError("this is a folder, and holds no Parquet files. Name a file in it.")
        with _as_damage():
            return frames.read_parquet(path)
    table = parse_table(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes(), reading)
    table.decimal = _MARKS[reading.decimal] or table.decimal
    return table


def parse_table(content: bytes, reading: Reading = Reading()) -> Table:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    with _as_damage():
        if content.startswith(b"\x1f\x8b"):
            return parse_table(gzip.decompress(content), reading)
        if content.startswith(b"PAR1") and b"\0" in content[-8:] + content[:400]:
            return frames.read_parquet(content)
        if content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI"):
            return arrays.read_mat(content, reading.wanted)
        if content.startswith(b"PK\x03\x04"):
            return _parse_archive(content, reading)
    return read_text(content, reading.encoding)


def _parse_archive(content: bytes, reading: Reading) -> Table:
    members = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if "xl/workbook.xml" in members:
        return workbook.read_xlsx(content, reading.sheet)
    if all(member.endswith(".npy") for member in members):
        return arrays.read_npz(content, reading.wanted)
    raise ValueError("this archive is neither .xlsx nor .npz. Unpack it, or save the table as CSV.")


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each reader has errors of its own for a damaged file
        if type(error) in (ValueError, MemoryError):
            raise
        raise ValueError(
            f"the file is damaged, or is no table ({error}). Save it again."
        ) from error
