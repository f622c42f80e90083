"""Read a table from a file or standard input. The format is told by the content, not the name."""

import gzip
import io
import sys
import zipfile
from pathlib import Path

from lqem._files import binary
from lqem._files.table import Table
from lqem._files.text import read_text


def read_table(
    path: Path, *, encoding: str | None = None, decimal: str | None = None, sheet: str | None = None
) -> Table:
    """`path` "-" is standard input. A `ValueError` says what is wrong, without the file's name."""
    content = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    table = parse_table(content, encoding, sheet)
    if decimal is not None:
        table.decimal = decimal
    return table


def parse_table(content: bytes, encoding: str | None = None, sheet: str | None = None) -> Table:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if not content.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"MATLAB ")):
        return read_text(content, encoding)
    try:
        return _parse_binary(content, encoding, sheet)
    except Exception as error:  # each reader has errors of its own for a damaged file
        if type(error) in (ValueError, MemoryError):
            raise
        raise ValueError(
            f"the file is damaged, or is no table ({error}). Save it again."
        ) from error


def _parse_binary(content: bytes, encoding: str | None, sheet: str | None) -> Table:
    if content.startswith(b"\x1f\x8b"):
        return parse_table(gzip.decompress(content), encoding, sheet)
    if content.startswith(b"PAR1"):
        return binary.read_parquet(content)
    if content.startswith(b"MATLAB "):
        return binary.read_mat(content)
    members = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if "xl/workbook.xml" in members:
        return binary.read_xlsx(content, sheet)
    if all(member.endswith(".npy") for member in members):
        return binary.read_npz(content)
    raise ValueError("this archive is neither .xlsx nor .npz. Unpack it, or save the table as CSV.")
