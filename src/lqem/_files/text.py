"""Delimited text: its separator and its decimal mark."""

import re
from collections import Counter

from lqem._files.encoding import decode
from lqem._files.layout import find_table
from lqem._files.numbers import decimal_mark
from lqem._files.quotes import split_cells
from lqem._files.table import Table

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE = 200  # lines by which the separator is judged


def read_text(content: bytes, encoding: str | None) -> Table:
    text, notes = decode(content, encoding)
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a\0")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"row {row} holds a zero byte, so this is damaged or no table. Save it as CSV."
        )
    declared = re.match(r'"?sep=([^\n"])"?[^\w\n]*\n', text)
    text = text[declared.end() - 1 :] if declared else text
    # Of the comments at the top only the last is kept, since it may be the header.
    text = re.sub(r"\A(#.*\n)+(?=#.*\n[^#])", lambda found: "\n" * found[0].count("\n"), text)
    head = "\n".join(text.lstrip("\n").split("\n", _SAMPLE)[:_SAMPLE])[:3_000_000]
    scores = {each: _agreement(head, each) for each in _SEPARATORS}
    separator = declared[1] if declared else max(scores, key=scores.__getitem__)
    if not declared and not scores[separator]:
        separator = "\t"  # one column
    lines, strays = split_cells(text, separator)
    table = find_table(lines, f"text separated by {_SEPARATORS.get(separator, repr(separator))}")
    cells = [cell for place in range(len(table.names)) for cell in table.distinct(place)[0]]
    # Without other signs, 1.234 is a fraction unless semicolons hint at a European file.
    usual = (
        None
        if separator == ";" or any("," in cell for cell in cells if cell[:1] in "+-<>123456789")
        else "."
    )
    table.decimal = decimal_mark(cells) or usual
    if strays:
        notes.append(
            f"A quote that is never closed, in {len(strays)} row(s) from row {strays[0]} on, was "
            "read as plain text."
        )
    table.notes[:0] = notes
    return table


def _agreement(text: str, separator: str) -> float:
    """The share of lines that this separator splits into the same number of cells."""
    counts = [len(cells) for _, cells in split_cells(text, separator)[0] if any(cells)]
    width, times = Counter(counts).most_common(1)[0] if counts else (0, 0)
    # A tab or a semicolon is seldom there by chance, so a ragged row does not count it out.
    return 0.0 if width < 2 else times / len(counts) + {",": 0.0, " ": -0.001}.get(separator, 0.3)
