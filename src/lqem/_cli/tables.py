"""`lqem fit` and `lqem predict`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from lqem._cli.console import about, say, show, working
from lqem._files.atomic import write_atomically
from lqem._files.read import Reading
from lqem._tables.front import run_fit
from lqem._tables.notes import Notes, for_shell
from lqem._tables.recipe import Column, Recipe
from lqem._tables.result import predictor_of, read_new, reading_for
from lqem._tables.saving import load
from lqem._tables.source import check_outputs, open_table


def fit(file: Path, settings: dict[str, Any], as_json: bool) -> None:
    with about(file, for_shell), working("Reading") as stage:
        fitted = run_fit(file, settings, Notes(for_shell, say, stage))
    show((json.dumps(fitted.to_dict()) if as_json else fitted.summary()) + "\n")


def predict(
    model: Path, file: Path, reading: Reading, observed: bool, interval: bool, out: Path | None
) -> None:
    check_outputs([model, file], [out])
    fitted, notes = load(model), Notes(for_shell, say)
    recipe = getattr(fitted, "_recipe", None) or _by_names(fitted, model)
    predictor = predictor_of(fitted, "predict_interval" if interval else "predict")
    with about(file, for_shell):
        new = read_new(fitted, recipe, open_table(file, reading_for(recipe, reading), notes), notes)
        mean = getattr(predictor, "predict_observed" if observed else "predict", predictor.predict)
        columns = {"prediction": mean(new.X, **new.by_row)}
        if interval:
            columns["lower"], columns["upper"] = predictor.predict_interval(new.X, **new.by_row).T
    values = np.column_stack(list(columns.values()))
    rows = (new.spread(values) if len(values) < new.size else values).tolist()
    lines = (",".join(repr(x).strip("()") if x == x else "nan" for x in row) for row in rows)
    text = "\n".join([",".join(columns), *lines, ""])
    if out is None:
        show(text)
    else:
        write_atomically(out, text)


def _by_names(fitted: Any, model: Path) -> Recipe:
    """For a model that was fitted in Python."""
    if not hasattr(fitted, "feature_names_in_"):
        raise ValueError(
            f"{model} has no column names to match. Fit it to a DataFrame, or with lqem fit."
        )
    return Recipe([Column(name) for name in fitted.feature_names_in_])
