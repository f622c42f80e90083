"""Recognise the columns that mark another as beyond a limit, and those that hold the limits.

Three things can tell: a column's words, such as "<"; its name; and that the rows which it marks
share a few values, as limits do. Where two agree the flag is assumed. Otherwise the user is warned.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from lqem._core.arrays import Array, Mask
from lqem._files.columns import Categories, is_numeric, read_categories, read_numbers
from lqem._files.limits import side_of
from lqem._files.table import Table, fold, listing
from lqem._tables.censoring import Flag, yes_among
from lqem._tables.notes import Notes, option


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_BELOW = _words("nd nondetect nondetects undetected bdl blq bql bloq blod below lt less")
_DETECTED = _words("detect detects detected detectable det quantified")
_LIMITS = _words("lod loq lloq llod dl mdl rl mrl pql lor")
_CENSORED = _words("cen cens censor censored censoring above gt topcoded capped") | _LIMITS
_QUALIFIER = _words("qualifier qualifiers qual flag flags remark rmk sign operator condition q")
_EVENT = _words("status event dead death died fail failed failure delta observed fustat")
_FILLER = _words("is than non not no code cd text lab indicator ind detection unnamed d r limit")
_GENERAL = _BELOW | _DETECTED | _CENSORED | _QUALIFIER | _EVENT | _FILLER
_TIME = re.compile("time|day|week|month|year|hour|dur|surv|life|spell|tenure|age|cycle", re.I)
_LIMIT_NAME = re.compile(
    r"(detect|report|quanti)[a-z]*[ _.-]*(lim|lev)|rpt_lev|lim[a-z_ ]*detec", re.I
)
_MEASURED = re.compile(r"=|d|e|j[b+-]?|b|ok|none|v|detect(ed)?|measured|quantified|estimated", re.I)
_MOST_MARKS = 12  # different cells in a flag


def words_of(name: str) -> frozenset[str]:
    """As in TCECen or lead_flag."""
    return frozenset(map(str.lower, re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", name)))


def holds_qualifiers(table: Table, place: int) -> bool:
    """Whether this is a laboratory's column of remarks, even if none of them tells of a limit."""
    if not words_of(table.names[place]) & _QUALIFIER or is_numeric(table, place):
        return False
    return all(map(_MEASURED.fullmatch, read_categories(table, place).levels))


class Flags:
    """What the columns of a table say about each other. Those in `spoken_for` are no flags."""

    def __init__(self, table: Table, target: int | None, spoken_for: set[int]) -> None:
        self._table, self._target = table, target
        self.of: dict[int, list[Flag]] = defaultdict(list)
        """By the place of the column that they mark."""
        self.doubts: dict[int, str] = {}
        """By the place of a column that may be a flag."""
        self.unknown_marks: list[str] = []
        self._numbers: dict[int, Array | None] = {}
        for place in set(range(len(table.names))) - spoken_for - set(table.faults) - {target}:
            if len(set(table.columns[place][:200])) < 200 and place not in self.limit_columns:
                self._judge(place)

    @cached_property
    def limit_columns(self) -> list[int]:
        """Those that are named as limits of detection, and are no flags."""
        return [
            place
            for place, name in enumerate(self._table.names)
            if (_LIMIT_NAME.search(name) or words_of(name) & _LIMITS or fold(name) == "limit")
            and not words_of(name) & (_BELOW | _QUALIFIER | (_CENSORED - _LIMITS))
            and place != self._target
            and not self._is_yes_or_no(place)
        ]

    def limits_for(self, owner: int) -> list[int]:
        """Those of them that go with this column, by their names."""
        names = self._table.names
        named = {place: self._named_by(place) for place in self.limit_columns}
        own = [place for place, owners in named.items() if owner in owners]
        general = [place for place, owners in named.items() if not owners]
        is_one_of_many = owner != self._target and not words_of(names[owner]) & {"result"}
        return own or [j for j in general if not is_one_of_many or 0 < j - owner <= 2]

    def explain(self, notes: Notes, owner: int, flag: Flag) -> None:
        name, sides = self._table.names[owner], flag.sides(self._table, owner)
        found = read_categories(self._table, flag.place(self._table, owner))
        cure = f"add {option('drop', flag.name)}, or name it after its column"
        for side, word in ((-1, "below"), (1, "above")):
            if codes := sorted(set(found.codes[sides == side].tolist())):
                marks = listing([[*found.levels, ""][code] for code in codes])
                notes.say(
                    f"Assumed that {marks} in {flag.name!r} marks the {(sides == side).sum()} rows "
                    f"in which {name!r} is {word} a limit. If not, {cure}."
                )

    def _judge(self, place: int) -> None:
        if len(self._table.distinct(place)[0]) > _MOST_MARKS:
            return
        found = read_categories(self._table, place)
        sides = np.array([*map(side_of, found.levels), 0])
        if self._has_marks(place, found) and not sides[found.codes].all():
            self._by_words(place, found, sides[found.codes])
        elif 2 <= np.unique(found.codes).size <= 3:
            self._by_pattern(place, found)

    def _has_marks(self, place: int, found: Categories) -> bool:
        """Among other codes, U may stand for urban, and BLQ for anything."""
        marks = [level for level in found.levels if side_of(level)]
        if not marks or is_numeric(self._table, place):
            return False
        return (
            self._is_named(place)
            or any(re.search("[<>≤≥]|detect", mark, re.I) for mark in marks)
            or all(_MEASURED.fullmatch(level) for level in found.levels if level not in marks)
        )

    def _is_named(self, place: int) -> bool:
        words = {word for word in self._words[place] if not word.isdigit()}
        return bool(words & (_GENERAL - _FILLER)) or words <= _GENERAL

    def _by_words(self, place: int, found: Categories, sides: Array) -> None:
        """A column with marks such as <, U or Not Detected."""
        words = self._words[place]
        owner = self._owner(place, sides < 0 if (sides < 0).any() else sides > 0)
        is_general = words <= _GENERAL | {"result", "measure"} | set(filter(str.isdigit, words))
        is_sign = any(level[0] in "<>≤≥" for level in found.levels)
        if owner is None and (is_general or is_sign):
            owner = self._beside(place, is_sign)
        if owner is not None:
            self._add(owner, place, 0, ())
            return self._other_marks(owner, place, found, sides)
        if self._target is not None:
            mark = next(level for level in found.levels if side_of(level))
            self._doubt(place, [mark], side_of(mark))
        return None

    def _other_marks(self, owner: int, place: int, found: Categories, sides: Array) -> None:
        """Codes that are not known, but whose rows all sit at the limits of those that are."""
        values, name = self._values(owner), self._table.names[place]
        if values is None:
            return
        for code, level in enumerate(found.levels):
            own, is_known = (
                values[found.codes == code],
                side_of(level) or _MEASURED.fullmatch(level),
            )
            if not is_known and own.size > 2 and np.isin(own, values[sides < 0]).all():
                marks = ",".join(x for x in found.levels if side_of(x) < 0 or x == level)
                cure = option("below", f"{name}={marks}")
                self.unknown_marks.append(
                    f"The {own.size} rows with {level!r} in {name!r} sit at the limits too, but "
                    f"count as measured. If they are non-detects, add {cure}."
                )

    def _by_pattern(self, place: int, found: Categories) -> None:
        """A column of two or three values, such as 0 and 1."""
        words, labels = words_of(self._table.names[place]), [*found.levels, ""]
        says_no = bool(words & _BELOW or (words & _DETECTED and words & {"non", "not"}))
        is_named = bool(words & (_BELOW | _DETECTED | _CENSORED)) or "d" in words
        codes = np.unique(found.codes).tolist()
        for code in codes:
            marked = found.codes == code
            owner = self._owner(place, marked, only_piled=True) if is_named else self._target
            values = None if owner is None else self._values(owner)
            if owner is not None and values is not None and _are_limits(values, marked):
                side = _side(values, marked)
                if is_named and side and len(codes) == 2:
                    return self._add(owner, place, side, [labels[code]])
                if owner == self._target:
                    return self._doubt(place, [labels[code]], side or -1)
        if self._target is None or self._values(self._target) is None:
            return None
        yes = yes_among(found.levels)
        no = [labels[code] for code in codes if labels[code] not in yes]
        is_own = words <= _GENERAL or self._target in self._named_by(place)
        if is_own and len(yes) == len(no) == 1 and (says_no or words & _DETECTED or "d" in words):
            # The name tells which value marks a non-detect, and those rows are indeed the low ones.
            marks, values = yes if says_no else no, self._values(self._target)
            if (
                values is not None
                and _side(values, found.codes == labels.index(marks[0])) < 0
                and words - {"d"}
            ):
                return self._add(self._target, place, -1, marks)
        if is_own and (
            says_no or words & (_DETECTED | _LIMITS) or ("d" in words and words - {"d"})
        ):
            return self._doubt(place, (yes if says_no or words & _LIMITS else no)[:1] or no[:1], -1)
        is_time = _TIME.search(self._table.names[self._target])
        if (is_own and words & _CENSORED) or (is_time and words & _EVENT and is_own):
            alive = [x for x in no if re.match("cens|alive|surv|no|right", x, re.I)]
            if alive:
                return self._doubt(place, alive, 1 if is_time else -1)
            self._ask_which(place, found, "above" if is_time else "below")
        return None

    def _add(self, owner: int, place: int, side: int, values: Iterable[str]) -> None:
        name = self._table.names[place]
        shift = (place - owner) * (self._table.names.count(name) > 1)
        self.of[owner].append(Flag(name, side, list(values), shift))

    def _ask_which(self, place: int, found: Categories, side: str) -> None:
        """Codes of survival differ from table to table, so none is put first."""
        assert self._target is not None
        name, target = self._table.names[place], self._table.names[self._target]
        choices = " or ".join(
            f"{option(side, f'{name}={level}')} ({count} rows)"
            for level, count in zip(found.levels, found.counts, strict=True)
        )
        self.doubts[place] = (
            f"{name!r} may mark the rows in which {target!r} is censored. If so, name the value of "
            f"those rows, and not that of an event: {choices}. Several values go with commas. As "
            "it is, all rows count as measured."
        )

    def _doubt(self, place: int, values: list[str], side: int) -> None:
        assert self._target is not None
        name, target = self._table.names[place], self._table.names[self._target]
        word, other, size = (
            ("below", "above", "smaller") if side < 0 else ("above", "below", "larger")
        )
        self.doubts[place] = (
            f"{name!r} may mark the rows in which {target!r} is censored. If {values[0]!r} means "
            f"that the true value is {size} than recorded, add "
            f"{option(word, f'{name}={values[0]}')}; another value, or --{other}, can be given "
            "likewise. As it is, those rows count as measured."
        )

    def _owner(self, place: int, marked: Mask, only_piled: bool = False) -> int | None:
        """The column that this one marks, if its name or the marked values show it."""
        named, reach = self._named_by(place), range(max(place - 2, 0), place + 3)
        near = [j for j in (self._target, *reach) if j is not None and j < len(self._table.names)]
        piled = [
            j
            for j in named or near
            if j != place
            and (values := self._values(j)) is not None
            and _are_limits(values, marked)
        ]
        owners = piled or ([] if only_piled else named)
        return min(owners, key=lambda j: (j != self._target, abs(j - place + 0.1)), default=None)

    def _beside(self, place: int, is_sign: bool) -> int | None:
        """A sign stands before its number, and any other mark after it."""
        sides = [place + 1, place - 1] if is_sign else [place - 1, place + 1]
        sides = [
            j for j in sides if 0 <= j < len(self._table.names) and self._values(j) is not None
        ]
        return (
            self._target if is_sign and self._target in sides else next(iter(sides), self._target)
        )

    def _named_by(self, place: int) -> list[int]:
        """The columns of numbers whose names hold this one's, as lead does lead_flag's."""
        stem = self._words[place] - _GENERAL
        if not stem or "unnamed" in self._words[place]:
            return []
        found = [j for j, words in enumerate(self._words) if stem <= words and j != place]
        found = [j for j in found if self._values(j) is not None]
        return [j for j in found if self._words[j] == stem] or found

    @cached_property
    def _words(self) -> list[frozenset[str]]:
        return list(map(words_of, self._table.names))

    def _values(self, place: int) -> Array | None:
        """Of a column that could be censored."""
        if place not in self._numbers:
            self._numbers[place] = None
            if place not in self.limit_columns and is_numeric(self._table, place):
                with suppress(ValueError):
                    values = read_numbers(self._table, place, limits=True).values
                    if np.isrealobj(values) and np.unique(values).size > 3:
                        self._numbers[place] = values
        return self._numbers[place]

    def _is_yes_or_no(self, place: int) -> bool:
        if place in self._table.faults or len(self._table.distinct(place)[0]) > 3:
            return False
        found = read_categories(self._table, place)
        return len(found.levels) == 2 and bool(yes_among(found.levels))


def _are_limits(values: Array, marked: Mask) -> bool:
    """Whether the marked rows are empty or share a few values, and the others do not."""
    empty = np.isnan(values)
    if marked.sum() < 3 or (~marked & ~empty).sum() < 3:
        return False
    if empty[marked].mean() > 0.9:
        return bool(empty[~marked].mean() < 0.5)
    own, others = (np.unique(values[m & ~empty], return_counts=True)[1] for m in (marked, ~marked))
    ties, chance = ((c @ (c - 1)) / max(c.sum() * (c.sum() - 1), 1) for c in (own, others))
    alone = (own == 1).sum() / own.sum()
    few = 2 * own.size <= others.size and alone < 0.1
    return bool(few and ties > max(0.1, 4 * chance) and own.sum() * ties >= 3)


def _side(values: Array, marked: Mask) -> int:
    """Whether the marked rows are clearly the low ones, or the high ones."""
    own, others = (np.sort(values[rows & ~np.isnan(values)]) for rows in (marked, ~marked))
    if 10 * own.size < marked.sum():
        return -1
    rank = np.mean([np.searchsorted(others, own, end) for end in ("left", "right")]) / others.size
    return int(rank > 0.6) - int(rank < 0.4)
