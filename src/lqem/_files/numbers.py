"""Numbers as people type them, with either decimal mark."""

import re
from collections.abc import Iterable

MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "null",
        "none",
        "nil",
        "missing",
        "#n/a",
        "#na",
        "<na>",
        "\\n",
        ".",
        "..",
        "-",
        "--",
        "–",
        "—",
        "?",
    }
)

_PLAIN = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "D": "e", "d": "e"})
_UNITS = re.compile(r"^([+\-−]?)[$€£¥] ?|\s?[%$€£¥]$")
_LIMIT = re.compile(r"(<=?|>=?|≤|≥)\s*(.+)")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.I)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{group} ]\d{{3}})+|\d*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.A,
    )
    for mark, group in (".,", ",.")
}


def parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells, or None. A currency or percent sign is passed over."""
    text = _UNITS.sub(r"\1", text).translate(_PLAIN)
    if _FORMS[decimal].fullmatch(text):
        group = "," if decimal == "." else "."
        return float(text.replace(group, "").replace(" ", "").replace(",", "."))
    return float(text) if _INFINITY.fullmatch(text) else None


def split_limit(text: str) -> tuple[int, str]:
    """−1 for "<0.5", +1 for ">200" and 0 for anything else, and the text after the sign."""
    match = _LIMIT.fullmatch(text)
    return (-1 if match[1][0] in "<≤" else 1, match[2]) if match else (0, text)


def looks_numeric(text: str) -> bool:
    text = split_limit(text)[1]
    return parse(text, ".") is not None or parse(text, ",") is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by most of the cells that can be read in only one way, if any can."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in votes if parse(split_limit(cell)[1], mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] > 500:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
