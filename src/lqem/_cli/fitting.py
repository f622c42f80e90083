"""`lqem fit` and `lqem predict`."""

import json
import sys
import time
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from lqem._cli import features
from lqem._cli.console import about, kept_notes, say, working
from lqem._cli.options import FitOptions
from lqem._cli.problem import Task, make_task
from lqem._files.atomic import write_atomically
from lqem._files.read import read_table
from lqem._files.table import Table
from lqem._inference.stability import stability

_RESAMPLES, _RESAMPLING_SECONDS = 50, 30


def run_fit(
    file: Path,
    reading: dict[str, Any],
    options: FitOptions,
    save: Path | None,
    report: Path | None,
    as_json: bool,
) -> None:
    _check_outputs([file], [save, report])
    with about(file):
        task = make_task(_read(file, reading), options)
        start = time.perf_counter()
        with working("Fitting"):
            fitted = task.estimator.fit(task.X, task.y, lengths=task.lengths)
        seconds = time.perf_counter() - start
    sys.stdout.write((json.dumps(_facts(fitted)) if as_json else fitted.summary()) + "\n")
    if save is not None:
        from lqem._files.saved import write_model

        write_model(save, fitted, asdict(task.recipe))
        say(f"Saved the model as {save}.")
    if report is not None:
        from lqem._report.page import render_page

        title, notes = f"{task.target} in {file.name}", list(kept_notes)
        shares = _frequencies(task) if seconds * _RESAMPLES < _RESAMPLING_SECONDS else None
        write_atomically(report, render_page(title, notes, fitted, task.X, task.y, shares))
        say(f"Wrote the report {report}.")


def run_predict(
    model: Path, file: Path, reading: dict[str, Any], observed: bool, out: Path | None
) -> None:
    from lqem._files.saved import read_model

    _check_outputs([model, file], [out])
    fitted, saved = read_model(model)
    if saved is None and not hasattr(fitted, "feature_names_in_"):
        raise ValueError(
            f"{model} has no column names to match. Fit it to a DataFrame, or with lqem fit."
        )
    recipe = features.Recipe(
        **saved or {"columns": [(name, None) for name in fitted.feature_names_in_]}
    )
    with about(file):
        table = _read(file, reading)
        X = features.build(table, recipe)
        takes_gaps = fitted.__sklearn_tags__().input_tags.allow_nan
        if not takes_gaps and X.isna().any(axis=None):
            row, column = np.argwhere(X.isna().to_numpy())[0]
            raise ValueError(
                f"row {table.rows[X.index[row]]}, column {X.columns[column]!r} is empty, and this "
                "model was fitted without gaps. Fill the cell, or remove the row."
            )
        values = (
            getattr(fitted, "predict_observed", fitted.predict)(X)
            if observed
            else fitted.predict(X)
        )
    lines = ["nan"] * (len(table.rows) - len(values)) + [
        repr(value).strip("()") for value in values.tolist()
    ]
    text = "\n".join(["prediction", *lines, ""])
    if out is None:
        sys.stdout.write(text)
    else:
        write_atomically(out, text)


def _read(file: Path, reading: dict[str, Any]) -> Table:
    table = read_table(file, **reading)
    commas = ", with decimal commas" if table.decimal == "," else ""
    say(f"Read {len(table.rows)} rows and {len(table.names)} columns ({table.format}{commas}).")
    for note in table.notes:
        say(note)
    return table


def _check_outputs(inputs: list[Path], outputs: list[Path | None]) -> None:
    """Before any work is done, so that none is lost."""
    for path in filter(None, outputs):
        for other in inputs:
            same = path.exists() and other.exists() and path.samefile(other)
            if same or path.resolve() == other.resolve():
                raise ValueError(f"writing {path} would overwrite {other}. Give another name.")
        if (path.exists() and not path.is_file()) or not path.resolve().parent.is_dir():
            raise ValueError(f"{path} cannot be written. Give a file in a folder that exists.")
        inputs = [*inputs, path]


def _frequencies(task: Task) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return stability(
                task.estimator, task.X, task.y, n_resamples=_RESAMPLES, lengths=task.lengths
            )
    except ValueError as error:
        say(
            "The report has no selection frequencies, as half of the rows cannot be fitted: "
            f"{error}"
        )
        return None


def _facts(fitted: Any) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if np.iscomplexobj(value):
            return [float(value.real), float(value.imag)]
        return float(value) if np.isfinite(value) else None

    def by_name(values: Any) -> dict[str, Any]:
        return {
            fitted.feature_names_in_[j]: plain(values[j]) for j in np.flatnonzero(fitted.support_)
        }

    return {
        "coef": by_name(fitted.coef_),
        "stderr": by_name(fitted.stderr_),
        "intercept": plain(fitted.intercept_),
        "noise_var": plain(fitted.model_.noise_var),
        "log_likelihood": plain(fitted.log_likelihood_),
        "strength": fitted.strength_,
        "converged": fitted.converged_,
        "n_rows": fitted._remarks.n_rows,
    }
