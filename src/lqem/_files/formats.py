"""What a spreadsheet's number format adds to the meaning of a cell: a "<", or a percent sign."""

import operator
import re
from functools import cache

from lqem._files.limits import split_limit

_TOKEN = re.compile(
    r'"([^"]*)"|\\(.)|\[([^\]]*)\]|[_*].|(General|[#0?][#0?.,]*(?:E[+-]0+)?)|(.)', re.I
)
_CONDITION = re.compile(r"(<=|>=|<>|<|>|=) *(-?[\d.]+)")
_TESTS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_NUMBER, _PERCENT = "\0", "\1"

Section = tuple[re.Match[str] | None, str]
"""Its condition, and its text with marks for the number and for a percent sign that scales."""


def is_percent(number_format: str) -> bool:
    return _PERCENT in _sections(number_format)[0][1]


def shown_limit(value: float, digits: str, number_format: str) -> str | None:
    """The cell as a limit, if its format shows it as one. `digits` spell the value."""
    sections = _sections(number_format)
    if any(condition for condition, _ in sections):
        text = next(
            (text for test, text in sections if not test or _TESTS[test[1]](value, float(test[2]))),
            "",
        )
    elif value < 0 and len(sections) > 1:
        text, digits = sections[1][1], digits.lstrip("-")
    else:
        text = sections[2 if value == 0 and len(sections) > 2 else 0][1]
    if text == _NUMBER:
        return None
    text = text.replace(_PERCENT, "").replace(_NUMBER, digits, 1).strip()
    if split_limit(text)[0]:
        return text
    return text[0] + digits if text[:1] in tuple("<>≤≥") else None  # with a unit after it


@cache
def _sections(number_format: str) -> list[Section]:
    sections: list[Section] = [(None, "")]
    for quoted, escaped, bracketed, number, other in _TOKEN.findall(number_format):
        condition, text = sections[-1]
        if other == ";":
            sections.append((None, ""))
        else:
            piece = _NUMBER if number else quoted or escaped or other.replace("%", _PERCENT)
            sections[-1] = _CONDITION.fullmatch(bracketed) or condition, text + piece
    return sections
