"""Read a table, and fit it."""

import difflib
import os
import time
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from lqem._files.atomic import write_atomically
from lqem._files.frames import to_frame
from lqem._files.read import Reading, read_file
from lqem._files.table import Table
from lqem._inference.stability import stability
from lqem._tables import fitting, saving
from lqem._tables.hints import give_hints
from lqem._tables.notes import Notes, for_python
from lqem._tables.options import Options
from lqem._tables.result import TableFit
from lqem._tables.source import check_outputs, in_python, open_table
from lqem._tables.task import Task, make_task

_RESAMPLES, _RESAMPLING_SECONDS = 50, 30
_READING = ("encoding", "decimal", "sheet")


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """A file as a DataFrame, read as `lqem fit` reads it.

    A column with cells such as "<0.5" stays text, which `fit_table` understands. What was
    assumed about the file is in `.attrs["notes"]`.
    """
    with in_python(Notes(for_python)):
        frame = to_frame(read_file(Path(path), Reading(encoding, decimal, sheet)))
    frame.attrs["notes"] = list(map(for_python, frame.attrs["notes"]))
    return frame


def fit_table(table_or_path: Any, target: Any = None, **options: Any) -> TableFit:
    """Fit a file or a DataFrame, as `lqem fit` does.

    The options are those of the command line, with _ for -. A list can stand for text with commas,
    and a dict for NAME=VALUE. Hints are given as warnings, and all that was assumed is in `notes_`.

    Returns a `SparseRegressor` that also has the `average_` over supports, and predicts from
    tables.
    """
    known = [*(each.name for each in fields(Options)), *_READING, "save", "report"]
    for name in sorted(options.keys() - known):
        near = difflib.get_close_matches(name, known, 1)
        cure = f"Did you mean {near[0]!r}?" if near else f"The options are {', '.join(known)}."
        raise TypeError(f"fit_table has no option {name!r}. {cure}")
    notes = Notes(for_python)
    with in_python(notes):
        return run_fit(table_or_path, options | {"target": target}, notes)


def run_fit(source: Any, settings: dict[str, Any], notes: Notes) -> TableFit:
    """All the work of `lqem fit` but the printing."""
    settings = dict(settings)
    save, report = settings.pop("save", None), settings.pop("report", None)
    check_outputs([source], [save, report])
    wanted = None if settings["target"] is None else str(settings["target"])
    reading = Reading(**{name: settings.pop(name, None) for name in _READING}, wanted=wanted)
    options = Options(**settings)
    with notes.hearing_warnings():
        notes.stage("Reading")
        table = open_table(source, reading, notes)
        task = make_task(table, options, notes)
        fit, seconds = _fit(table, task, options, notes)
    if save is not None:
        saving.save(fit, save)
        notes.say(f"Saved the model as {save}.")
    if report is not None:
        notes.stage("Drawing the report")
        place = f" in {Path(source).name}" if isinstance(source, str | os.PathLike) else ""
        _write_report(Path(report), task.target.name + place, fit, task, seconds, notes)
        notes.say(f"Wrote the report {report}.")
    return fit


def _fit(table: Table, task: Task, options: Options, notes: Notes) -> tuple[TableFit, float]:
    """And the seconds that the fit to all rows took."""
    start = time.perf_counter()
    sparse, average = fitting.fit_task(task, notes)
    seconds = time.perf_counter() - start
    if average is not None:
        before, task = task, fitting.with_confounders_kept(task, sparse, average, notes)
        if task is not before:
            sparse, average = fitting.fit_task(task, notes)
    notes.stage("Checking the fit")
    give_hints(table, task, sparse, options, notes)
    r2 = None if average is None else fitting.held_out_r2(task, notes)
    return TableFit._of(sparse, task.recipe, average, r2, list(notes.said)), seconds


def _write_report(
    path: Path, title: str, fit: TableFit, task: Task, seconds: float, notes: Notes
) -> None:
    from lqem._report.page import render_page  # Matplotlib is slow to import

    shares = None
    if fit.average_ is None and seconds * _RESAMPLES < _RESAMPLING_SECONDS:
        try:
            with warnings.catch_warnings(action="ignore"):
                estimator = fitting.sparse_estimator(task)
                shares = stability(
                    estimator,
                    task.X,
                    task.y,
                    n_resamples=_RESAMPLES,
                    progress=False,
                    **task.arguments,
                )
        except ValueError as error:
            notes.say(
                "The report has no selection frequencies, as half of the rows cannot be fitted: "
                f"{error}"
            )
    by_row = {name: task.by_row.get(name) for name in ("groups", "offset")}
    write_atomically(path, render_page(title, fit, task.X, task.y, by_row, shares))
