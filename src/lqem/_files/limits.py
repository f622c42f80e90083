"""How people write that a value lies beyond a limit: "<0.5", "ND", "1 U", "ND (<1)", "12+"."""

import re

_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2266: "≤", 0x2267: "≥"}
_LIMIT = (
    r"[lu]?l\.?o\.?[dqr]\.?|[mi]?d\.?l\.?|[ml]?rl|[pm]?ql|(lower |upper |method )*"
    r"(detection|reporting|quanti[ft][a-z]+)( limit| level)?|limit( of [a-z]+)?|range"
)
_WORDS = {
    -1: (
        r"<|≤|n[./]?d\.?|b\.?d\.?l\.?|bd|bql|blq|bl?lo[dq]|bld|b[m]?rl|bmdl|lt|tr|trace"
        r"|u[,; ]?[jbhq]{0,2}"
        rf"|(not|non|un|none)[ _-]?detect(ed|able|s)?( at)?|(present )?below( the)? ({_LIMIT})"
        r"|less than|(detected,? )?not quantified|left[ _-]censored"
    ),
    1: (
        rf">|≥|tntc|alq|aql|gt|(present )?(above|over)( the)? ?({_LIMIT})|(greater|more) than"
        r"|too numerous to count|right[ _-]censored"
    ),
}
_MARKS = {
    side: re.compile(rf"(({words}) ?)+(({_LIMIT}) ?)?(({words}) ?)*", re.I)
    for side, words in _WORDS.items()
}
_AROUND = re.compile(r"(\D*?)((?:(?<![a-z])[-+−–])?[$€£¥]?[.,]?\d(?:.*\d)?\.?(?: ?%)?)(\D*)", re.I)
_ESTIMATED = re.compile(r"(?:E |E(?=\d*[.,]))(.+)|(.+?) ?\(?(?:J[B+-]?|BJ)\)?")
_LONGEST = 60


def narrow(text: str) -> str:
    """With full-width digits and signs as the usual ones."""
    return text if text.isascii() else text.translate(_NARROW)


def side_of(words: str) -> int:
    """−1 for a mark such as "<" or "Not Detected", +1 for one such as ">", and otherwise 0."""
    if len(words) > _LONGEST:
        return 0
    words = " ".join(re.sub(r"[()\[\]@=:*]", " ", narrow(words)).split())
    return next((side for side, mark in _MARKS.items() if mark.fullmatch(words)), 0)


def split_limit(text: str) -> tuple[int, str]:
    """A cell's side, and the text of its number, which is empty if it names no limit.

    A laboratory's mark for an estimate, as in "1.2 J" or "E 1.2", is passed over.
    """
    text = narrow(text)
    around = _AROUND.fullmatch(text) if len(text) <= _LONGEST else None
    if around is None:
        return (side, "") if (side := side_of(text)) else (0, text)
    before, number, after = around.groups()
    if not (before or after):
        return 0, text
    if (before, after) == ("", "+"):
        return 1, number
    is_label = before[-1:].isalpha() and number.isdigit()  # such as U2
    if not is_label and (side := side_of(f"{before} {after}")):
        return side, number
    estimated = _ESTIMATED.fullmatch(text)
    return 0, (estimated[1] or estimated[2]) if estimated else text
