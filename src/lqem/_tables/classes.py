"""A target that is yes or no, or one of some levels in order."""

import re

import numpy as np

import lqem
from lqem._files.columns import is_numeric, place_among, read_categories, read_numbers
from lqem._files.table import Table, fold, listing
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options, items
from lqem._tables.recipe import Column
from lqem._tables.target import Target

_NO = re.compile(
    r"(no|not|non|neg|absent|false|fail|alive|surviv|benign|health|control|normal|un|nd\b|[nf]$)"
)
_SCALES = [
    "none, very low, low, medium, mid, middle, moderate, high, very high",
    "none, absent, slight, mild, some, moderate, marked, severe, very severe",
    "very poor, very bad, poor, bad, fair, average, good, very good, excellent",
    "strongly disagree, disagree, somewhat disagree, neutral, neither, somewhat agree, agree, "
    "strongly agree",
    "never, rarely, seldom, occasionally, sometimes, often, usually, always",
    "very unlikely, unlikely, somewhat likely, likely, very likely",
    "very dissatisfied, dissatisfied, neutral, satisfied, very satisfied",
    "small, medium, large",
    "-, +/-, ±, +, ++, +++, ++++",
]
_MOST_LEVELS = 100


def read_classes(table: Table, place: int, options: Options, notes: Notes) -> Target:
    name, found = table.names[place], read_categories(table, place, items(options.levels))
    if len(found.levels) == 1 and (found.codes < 0).any() and options.levels is None:
        raise ValueError(
            f"the target {name!r} is {found.levels[0]!r} or empty. Write no where it is not."
        )
    order = _order(table, place, options, found.levels)
    if len(order) < 2:
        raise ValueError(f"the target {name!r} has only one value, so there is nothing to explain.")
    response = options.response or ("logistic" if len(order) == 2 else "ordinal")
    if response != "ordinal" and len(order) > 2:
        raise ValueError(
            f"--response {response} needs two values, but {name!r} holds {listing(order)}. If "
            f"they have an order, use {option('response', 'ordinal')}."
        )
    parts = {"logistic": lqem.Logistic, "probit": lqem.Probit, "ordinal": lqem.Ordinal}
    if len(order) == 2:
        notes.say(
            f"{name!r} is yes or no, so the model is {response}, for the chance of {order[1]!r} "
            f"against {order[0]!r}."
        )
    else:
        notes.say(f"{name!r} has levels in order, so the model is ordinal: {listing(order, 12)}.")
    if len(order) > 2 and options.levels is None and is_numeric(table, place):
        return Target(name, read_numbers(table, place).values, [lqem.Ordinal()], Column(name))
    y = np.array([*place_among(order, found.levels), np.nan], float)[found.codes]
    return Target(name, y, [parts[response]()], Column(name, order), order)


def _order(table: Table, place: int, options: Options, levels: list[str]) -> list[str]:
    """The levels from the lowest to the highest; "yes" is higher than "no"."""
    name = table.names[place]
    stated = table.categories.get(place) if options.levels is None else items(options.levels)
    if stated is not None:
        places = place_among(stated, levels)
        if None in places:
            raise ValueError(
                f"--levels lacks {levels[places.index(None)]!r}, which {name!r} holds."
            )
        return [level for _, level in sorted(zip(places, levels, strict=True))]
    if len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"the target {name!r} has {len(levels)} different values, such as {levels[0]!r}. That "
            "is too many for classes. Check --target and --response."
        )
    if is_numeric(table, place):
        values, codes = read_numbers(table, place).values, read_categories(table, place).codes
        return sorted(levels, key=lambda level: values[codes == levels.index(level)][0])
    for scale in (text.split(", ") for text in _SCALES):
        if set(map(fold, levels)) <= set(scale):
            return sorted(levels, key=lambda level: scale.index(fold(level)))
    ranks = {float(m[0]): level for level in levels if (m := re.match(r"\d+", level))}
    if len(ranks) == len(levels):
        return [ranks[rank] for rank in sorted(ranks)]
    if len(levels) > 2:
        raise ValueError(
            f"the target {name!r} is text, with the values {listing(levels)}. If they have an "
            f"order, give it from the lowest on, as in {option('levels', ','.join(levels))}. "
            "Classes without an order cannot be fitted."
        )
    return sorted(levels, key=lambda level: not _NO.match(fold(level)))
