"""From the columns of a table to those of X, by a recipe that a saved model repeats."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lqem._cli.console import say
from lqem._cli.options import FitOptions, split
from lqem._core.arrays import Array
from lqem._files.columns import is_numeric, read_labels, read_numbers
from lqem._files.table import Table, fold, listing
from lqem.signals import ARX

_MOST_LEVELS = 50
_IDENTIFIER = re.compile(
    r"(.*[ _.-])?id|id[ _.-].*|index|row ?(names?|number)?|unnamed:? \d+|no\.?|#"
)
_DATE_NAME = re.compile(r"(.*[ _.-])?(date|datetime|timestamp)")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"\d{{4}}[-/]\d\d?\b.*|\d\d?[-/.]\d\d?[-/.]\d\d.*|\d\d?:\d\d.*|(\d+[ -])?{_MONTH}\W+\d+.*",
    re.I,
)


@dataclass(frozen=True)
class Recipe:
    """Saved with a model as JSON, so its fields are part of that format."""

    columns: list[tuple[str, list[str] | None]]
    """Each name, and for text its categories; the first is the reference and gets no term."""
    target: str | None = None
    input_lags: int | None = None
    output_lags: int = 0


def plan(table: Table, options: FitOptions, taken: set[int]) -> Recipe:
    """Choose the features among the columns that the response has not `taken`."""
    dropped = set(places_of(table, options.drop))
    asked = places_of(table, options.features)
    if taken.intersection(asked):
        name = table.names[min(taken.intersection(asked))]
        raise ValueError(f"{name!r} describes the target, so it cannot be in --features too.")
    columns: list[tuple[str, list[str] | None]] = []
    for place in asked or range(len(table.names)):
        if place not in dropped and place not in taken:
            name = table.names[place]
            table.find(name)  # refuses a name that stands twice
            reason, levels = _judge(table, place, insisted=bool(asked))
            if reason and asked:
                raise ValueError(f"column {name!r} {reason}, so it cannot be a feature.")
            if reason:
                say(f"Left out {name!r}: it {reason}.")
                continue
            if levels:
                say(
                    f"{name!r} is text, so it became indicators of {listing(levels[1:])} "
                    f"against {levels[0]!r}."
                )
            columns.append((name, levels))
    return Recipe(columns)


def with_lags(recipe: Recipe, text: str, target: str, exact_output: bool) -> Recipe:
    counts = split(text)
    if not (1 <= len(counts) <= 2 and all(count.isdecimal() for count in counts)):
        raise ValueError(
            f"--lags takes N or N,M: lags of the features and of the target, got {text!r}."
        )
    inputs = int(counts[0])
    outputs = int(counts[1]) if len(counts) == 2 else inputs * exact_output
    if outputs and not exact_output:
        raise ValueError(
            f"lags of the target cannot be combined with this model yet. Use --lags {inputs},0."
        )
    own = f", and 1 to {outputs} of the target" if outputs else ""
    say(f"Rows are taken as a time series, with lags 0 to {inputs} of each feature{own}.")
    return replace(recipe, target=target, input_lags=inputs, output_lags=outputs)


def build(table: Table, recipe: Recipe) -> pd.DataFrame:
    """X, indexed by the place of each row in the table. Lags cost the first rows."""
    terms: list[tuple[str, Array]] = []
    for name, levels in recipe.columns:
        place = table.find(name)
        if levels is None:
            terms.append((name, read_numbers(table, place).values))
        else:
            codes = _codes(table, place, levels)
            terms += [
                (f"{name}={level}", np.where(codes < 0, np.nan, codes == j))
                for j, level in enumerate(levels)
                if j
            ]
    if not terms and not recipe.output_lags:
        raise ValueError("no column is left to be a feature. Name some with --features.")
    inputs = pd.DataFrame(dict(terms))
    if inputs.shape[1] < len(terms):
        raise ValueError("an indicator has the name of another column. Rename that column.")
    if recipe.input_lags is None:
        return inputs
    output = pd.Series(np.zeros(len(table.rows)), name=recipe.target)
    if recipe.output_lags and recipe.target:
        output = pd.Series(
            read_numbers(table, table.find(recipe.target)).values, name=recipe.target
        )
    lags = ARX(recipe.output_lags, recipe.input_lags + 1 if terms else 0, delay=0)
    return lags.matrix(inputs if terms else output, output)[0]


def places_of(table: Table, names: str | None) -> list[int]:
    """The columns of a comma-separated option. The name of a matrix X means X1, X2 and so on."""
    places: list[int] = []
    for name in [names] if names and table.has(names) else split(names or ""):
        family = [
            j
            for j, other in enumerate(table.names)
            if re.fullmatch(re.escape(name) + r"\d+", other)
        ]
        places += family if family and not table.has(name) else [table.find(name)]
    return list(dict.fromkeys(places))


def _judge(table: Table, place: int, insisted: bool) -> tuple[str | None, list[str] | None]:
    """Why the column cannot be used, if so, and its categories, if it is text."""
    name = fold(table.names[place])
    labels = read_labels(table, place) if isinstance(table.columns[place], list) else None
    if labels is not None and not any(labels):
        return "is empty", None
    if not insisted and _DATE_NAME.fullmatch(name):
        return "holds dates", None
    if (
        not insisted
        and _IDENTIFIER.fullmatch(name)
        and len(set(table.columns[place])) > len(table.rows) / 2
    ):
        return "holds identifiers", None
    if is_numeric(table, place):
        values = read_numbers(table, place).values
        if np.nanmin(values.real, initial=np.inf) in (-99, -999, -9999, -99999):
            say(
                f"Hint: {table.names[place]!r} holds {np.nanmin(values):g}. If that means "
                "missing, empty those cells."
            )
        return ("is empty" if np.isnan(values).all() else None), None
    filled = [label for label in labels or () if label]
    if 2 * sum(bool(_DATE.fullmatch(label)) for label in filled) > len(filled):
        return "holds dates", None
    spelling = {fold(label): label for label in sorted(filled)}
    counts = Counter(map(fold, filled))
    if not insisted and (len(counts) > _MOST_LEVELS or len(counts) > max(len(filled) / 2, 2)):
        return f"has {len(counts)} different texts, such as {filled[0]!r}, like identifiers", None
    if len(counts) == 1:
        return "has the same text throughout", None
    reference = min(counts, key=lambda level: (-counts[level], level))
    return None, [spelling[level] for level in (reference, *sorted(counts.keys() - {reference}))]


def _codes(table: Table, place: int, levels: list[str]) -> Array:
    """The place of each cell's category among `levels`, and −1 where it is missing."""
    known, codes = {fold(level): j for j, level in enumerate(levels)}, []
    for row, label in enumerate(read_labels(table, place)):
        if label is not None and fold(label) not in known:
            raise ValueError(
                f"{table.cell(row, place)}: the model has not seen {label!r}. It knows "
                f"{listing(levels)}."
            )
        codes.append(-1 if label is None else known[fold(label)])
    return np.array(codes)
