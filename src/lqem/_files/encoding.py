"""From the bytes of a text file to its characters."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What spreadsheets write, the commonest first. A table has too few words to rule out rarer ones.
_USUAL = [
    *("cp1252", "cp1251", "cp1250", "cp932", "gb18030", "cp949", "big5", "euc_jp", "cp1253"),
    *("cp1254", "cp1255", "cp1256", "cp1257", "cp874", "koi8_r", "mac_roman", "cp850"),
]
_WESTERN = re.compile("[À-ÖØ-öø-ÿŒœ°µ²³±€£§–—‘’“”«»·×‰…ºª\xa0]{1,2}")
_WORD = re.compile(rb"[A-Za-z@\[-`{-~]*[\x80-\xff][@-~\x80-\xff]*")


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if the encoding had to be guessed."""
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
    text = content.decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if 2 * strays <= len(re.findall(r"[^\x00-\x7f]", text)) and strays < 10:
        text = re.sub(
            "[\udc80-\udcff]", lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text
        )
        return text, [f"{strays} byte(s) are not UTF-8, and were read as Windows-1252."]
    guess = _guess(content)
    note = (
        f"The file is not UTF-8, so it was read as {guess}. If names look wrong, give --encoding."
    )
    return content.decode(guess, errors="replace"), [note]


def _guess(content: bytes) -> str:
    """By the words that are not ASCII, which the numbers around them would drown."""
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(_WORD.findall(content[:1_000_000])))
    runs = re.findall(r"[^\x00-\x7f]+", words.decode("cp1252", "replace"))
    # An accent here and there says too little for statistics.
    if all(map(_WESTERN.fullmatch, runs)) and not re.search(rb"[a-z][\xb2\xb3\xb1][a-z]", words):
        return "cp1252"
    matches = from_bytes(words, cp_isolation=_USUAL, threshold=0.5)
    ranked = [
        (round(match.chaos, 1), -round(match.coherence, 1), _USUAL.index(name), name)
        for match in matches
        for name in match.could_be_from_charset
        if name in _USUAL
    ]
    return min(ranked)[-1] if ranked else "cp1252"
