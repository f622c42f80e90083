"""Delimited text: its encoding, its separator and its decimal mark."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

from lqem._files.layout import Line, find_table
from lqem._files.numbers import decimal_mark
from lqem._files.table import Table, tidy

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE = 200  # lines by which the separator is judged


def read_text(content: bytes, encoding: str | None) -> Table:
    text, notes = _decode(content, encoding)
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"row {row} holds a zero byte, so this is damaged or no table. Save it as CSV."
        )
    declared = re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text)
    text = text[declared.end() - 1 :] if declared else text
    separator = (
        declared[1] if declared else max(_SEPARATORS, key=lambda each: _agreement(text, each))
    )
    if not declared and not _agreement(text, separator):
        separator = "\t"  # one column
    try:
        table = find_table(
            _split(text, separator),
            f"text separated by {_SEPARATORS.get(separator, repr(separator))}",
        )
    except csv.Error as error:
        raise ValueError(
            f"a quotation mark is not closed, or a cell is too long ({error})."
        ) from None
    cells = [cell for column in table.columns for cell in column]
    # Without other signs, 1.234 is a fraction unless semicolons hint at a European file.
    usual = (
        None
        if separator == ";" or any("," in cell for cell in cells if cell[:1] in "+-<>123456789")
        else "."
    )
    table.decimal = decimal_mark(cells) or usual
    table.notes[:0] = notes
    return table


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    known = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if known is None and 4 * head.count(0) > len(head):
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(known or "utf-8").lstrip("\ufeff"), []
    except LookupError:
        raise ValueError(
            f"there is no encoding {encoding!r}. Try utf-8, cp1252 or cp1251."
        ) from None
    except UnicodeDecodeError as error:
        if known:
            raise ValueError(
                f"byte {error.start} is not valid {known}. Give the right --encoding."
            ) from None
    note = (
        "The file is not UTF-8, so it was read as Windows-1252. If names look wrong, give "
        "--encoding."
    )
    return content.decode("cp1252", errors="replace"), [note]


def _split(text: str, separator: str, most: int | None = None) -> list[Line]:
    lines = (tidy(line) for line in io.StringIO(text)) if separator == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [tidy(cell) for cell in cells]) for cells in islice(reader, most)]


def _agreement(text: str, separator: str) -> float:
    """The share of lines that this separator splits into the same number of cells."""
    try:
        counts = [
            len(cells) for _, cells in _split(text[:3_000_000], separator, _SAMPLE) if any(cells)
        ]
    except csv.Error:
        return 0.0
    width, times = Counter(counts).most_common(1)[0] if counts else (0, 0)
    # A tab or a semicolon is seldom there by chance, so a ragged row does not count it out.
    return 0.0 if width < 2 else times / len(counts) + {",": 0.0, " ": -0.001}.get(separator, 0.3)
