"""The columns that weigh each row, or shift it."""

import re

import numpy as np

import lqem
from lqem._core.arrays import Array
from lqem._files.columns import read_numbers
from lqem._files.table import Table
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options
from lqem._tables.recipe import Recipe
from lqem._tables.target import Target

_COUNT_NAME = re.compile(r"n|.*(freq|count|cases|number|times).*", re.I)
_SURVEY_WEIGHT = 50  # so many equal rows are rare, and so many people behind a respondent are few
_WIDEST_OFFSET = 20  # e^20 is half a billion


def read_weights(table: Table, options: Options, notes: Notes) -> Array | None:
    """Weights count rows. Those that cannot be counts are scaled, or they would add evidence."""
    if options.weights is None:
        return None
    place = table.find(str(options.weights))
    name, weights = table.names[place], read_numbers(table, place).values
    if (weights < 0).any():
        raise ValueError(f"{table.cell(int((weights < 0).argmax()), place)} is a negative weight.")
    used = weights[weights > 0]
    if not used.size:
        raise ValueError(f"no weight in {name!r} is above zero.")
    if not (used % 1).any() and (_COUNT_NAME.fullmatch(name) or np.median(used) < _SURVEY_WEIGHT):
        notes.say(f"{name!r} counts rows: a weight of 2 is the same row twice.")
        return weights
    notes.say(
        f"{name!r} holds relative weights, so they were scaled to a mean of 1. If they count "
        "equal rows, name the column 'count'."
    )
    return weights / used.mean()


def read_offsets(table: Table, recipe: Recipe, target: Target, notes: Notes) -> Array | None:
    logarithmic = lqem.Poisson | lqem.NegativeBinomial | lqem.LogScale
    multiplies = any(isinstance(part, logarithmic) for part in target.parts)
    if recipe.exposure and not multiplies:
        raise ValueError(
            f"--exposure multiplies the mean, so it needs {option('response', 'poisson')}, "
            "negative-binomial or --log. To add a column to the mean, use --offset."
        )
    if recipe.offset and multiplies:
        own = read_numbers(table, table.find(recipe.offset)).values
        is_logged = re.search(r"log|^ln?", recipe.offset, re.I)
        if np.nanmax(own) > _WIDEST_OFFSET or (np.nanmin(own) > 0 and not is_logged):
            notes.warn(
                f"{recipe.offset!r} is added to the logarithm of the mean as it stands. If it is "
                f"a time or a size, and not its logarithm, use {option('exposure', recipe.offset)}."
            )
    return recipe.offsets(table)
