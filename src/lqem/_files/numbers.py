"""Numbers as people type them, with either decimal mark."""

import re
from collections.abc import Iterable

from lqem._files.limits import split_limit

MISSING = frozenset(
    [
        "",
        *[
            r"na",
            r"n/a",
            r"n.a.",
            r"n.a",
            r"nan",
            r"nat",
            r"null",
            r"none",
            r"nil",
            r"missing",
            r"#n/a",
            r"#na",
            r"<na>",
            r"\n",
            r".",
            r"..",
            r"-",
            r"--",
            r"–",
            r"—",
            r"?",
        ],
    ]
)
TRUTH = {"true": 1.0, "false": 0.0}

_PLAIN = str.maketrans({"−": "-", "–": "-", "’": " ", "'": " ", "D": "e", "d": "e"})
_UNITS = re.compile(r"^([+\-−]?)[$€£¥] ?|\s?[%$€£¥]$")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.I)
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{group} ]\d{{3}})+|\d*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?",
        re.A,
    )
    for mark, group in (".,", ",.")
}
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "day": 86400}
_SECONDS |= {"second": 1, "minute": 60, "hour": 3600, "week": 604800}
_SPAN = re.compile(rf"(-?\d+(?:\.\d+)?) ?({'|'.join(_SECONDS)})s?\b,? ?")
_CLOCK = re.compile(r"\+?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DURATION_NAME = re.compile("duration|elapsed|wait|delay|lap|pace|length|runtime", re.I)


def parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells, or None. A currency or percent sign is passed over."""
    text = _UNITS.sub(r"\1", text).translate(_PLAIN)
    if _FORMS[decimal].fullmatch(text):
        group = "," if decimal == "." else "."
        return float(text.replace(group, "").replace(" ", "").replace(",", "."))
    return float(text) if _INFINITY.fullmatch(text) else None


def seconds(text: str) -> float | None:
    """The length of a duration such as "1 days 02:30:00", "5 min" or "26:30:00", or None."""
    total, at = 0.0, 0
    while span := _SPAN.match(text, at):
        total, at = total + float(span[1]) * _SECONDS[span[2]], span.end()
    if clock := _CLOCK.fullmatch(text, at):
        return total + 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
    return total if 0 < at == len(text) else None


def are_durations(name: str, texts: list[str]) -> bool:
    """Cells like 10:30:00 are times of day, unless one of them or the `name` says otherwise."""
    if not texts or any(seconds(text) is None or re.fullmatch(r"\d+0s", text) for text in texts):
        return False
    clocks = [_CLOCK.fullmatch(text) for text in texts]
    if not all(clocks):
        return True
    return all(clock and clock[3] for clock in clocks) and bool(
        _DURATION_NAME.search(name) or any(clock and int(clock[1]) > 24 for clock in clocks)
    )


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
