"""`save` and `load`, for any estimator. A fit of a table is saved with its recipe and average."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lqem._files.codec import decode, encode
from lqem._files.saved import read_model, write_model
from lqem._tables.recipe import Recipe
from lqem._tables.result import TableFit


def save(estimator: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted estimator as JSON. It must hold no function of your own.

    The file includes `hidden_`, which can show values of the data that it was fitted to.
    """
    table = None
    if isinstance(estimator, TableFit):
        if estimator._recipe is not None:
            table = {
                "recipe": asdict(estimator._recipe),
                "average": encode(estimator.average_),
                "held_out_r2": estimator.held_out_r2_,
                "notes": estimator.notes_,
            }
        estimator = estimator._sparse()
    write_model(Path(path), estimator, table)


def load(path: str | os.PathLike[str]) -> Any:
    """Read an estimator that `save` or `lqem fit --save` wrote. No code is run."""
    return read_model(Path(path), _with_table)


def _with_table(sparse: Any, table: Any, version: int) -> TableFit:
    if version == 1:
        table = {"recipe": table, "average": None, "held_out_r2": None, "notes": []}
    recipe, average = Recipe.from_json(table["recipe"], version), decode(table["average"])
    return TableFit._of(sparse, recipe, average, table["held_out_r2"], table["notes"])
