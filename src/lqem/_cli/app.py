"""The commands and their options. Numerical code is imported only once a command runs."""

import gc
import io
import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import lqem

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Mark(StrEnum):
    point = "point"
    comma = "comma"


class Noise(StrEnum):
    white = "white"
    ar = "ar"


class Response(StrEnum):
    gaussian = "gaussian"
    logistic = "logistic"
    probit = "probit"
    ordinal = "ordinal"
    poisson = "poisson"
    negative_binomial = "negative-binomial"


def _text(help: str, metavar: str) -> Any:
    return Option(help=help, metavar=metavar, show_default=False)


File = Annotated[
    Path,
    Argument(metavar="FILE", help="CSV, TSV, xlsx, Parquet, .npz or .mat; - is standard input."),
]
Encoding = Annotated[str | None, _text("Of a text file, such as cp1251.", "NAME")]
Decimal = Annotated[Mark | None, Option(help="The decimal mark, where the file leaves it open.")]
Sheet = Annotated[str | None, _text("Of a workbook.", "NAME")]
Seed = Annotated[int, Option(min=0, help="Seed of the simulation.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"lqem {lqem.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find the few terms that matter when the data hide something."""


@app.command()
def fit(
    file: File,
    target: Annotated[str | None, _text("The column to explain.", "COL")] = None,
    features: Annotated[str | None, _text("Use only these columns.", "A,B")] = None,
    drop: Annotated[str | None, _text("Use all but these columns.", "A,B")] = None,
    keep: Annotated[str | None, _text("Always keep these, unshrunk.", "A,B")] = None,
    categorical: Annotated[str | None, _text("These hold codes of categories.", "A,B")] = None,
    log_features: Annotated[str | None, _text("Use the logarithms of these.", "A,B")] = None,
    response: Annotated[
        Response | None, Option(help="The kind of target: a measurement, yes or no, a count...")
    ] = None,
    levels: Annotated[str | None, _text("A target's words, from low to high.", "A,B")] = None,
    log: Annotated[bool, Option("--log", help="Model the logarithm of the target.")] = False,
    below: Annotated[
        str | None, _text("This column marks targets below a limit.", "COL[=VALUE]")
    ] = None,
    above: Annotated[str | None, _text("The same for those above one.", "COL[=VALUE]")] = None,
    limit: Annotated[
        str | None, _text("The limits of detection; a feature's as NAME=COL.", "COL|NUMBER")
    ] = None,
    lower: Annotated[
        str | None, _text("The target is censored at this lower limit.", "NUMBER|COL")
    ] = None,
    upper: Annotated[str | None, _text("The same for an upper limit.", "NUMBER|COL")] = None,
    interval: Annotated[
        str | None, _text("The target lies between these two columns.", "LO,HI")
    ] = None,
    step: Annotated[float | None, _text("The target is rounded to this step.", "NUMBER")] = None,
    thresholds: Annotated[
        str | None, _text("The target is binned at these edges.", "T1,T2")
    ] = None,
    robust: Annotated[bool, Option("--robust", help="The target has outliers.")] = False,
    offset: Annotated[str | None, _text("Add this column to the linear predictor.", "COL")] = None,
    exposure: Annotated[str | None, _text("A count is per unit of this column.", "COL")] = None,
    cluster: Annotated[str | None, _text("Rows that share this are related.", "COL")] = None,
    weights: Annotated[str | None, _text("The weight of each row.", "COL")] = None,
    error_var: Annotated[
        str | None, _text("Variance of the errors in the features.", "V|COL=V,...")
    ] = None,
    noise_var: Annotated[float | None, _text("Variance of the noise, if it is known.", "V")] = None,
    lags: Annotated[
        str | None, _text("Add lags 0 to N of the features and 1 to M of the target.", "N[,M]")
    ] = None,
    gain: Annotated[str | None, _text("A hidden gain drifts: linear, exp or sine.", "NAME")] = None,
    noise: Annotated[Noise | None, Option(help="ar: the noise is coloured, in row order.")] = None,
    complete_rows: Annotated[
        bool, Option("--complete-rows", help="Leave out rows with empty features.")
    ] = False,
    q: Annotated[
        str, Option(metavar="Q", help="Power of the penalty, in (0, 2], or auto.")
    ] = "0.5",
    strength: Annotated[
        str,
        Option(metavar="RULE", help="auto, aic, bic, ebic, cv, or a number; 0 keeps every term."),
    ] = "auto",
    save: Annotated[Path | None, _text("Save the model for lqem predict.", "FILE")] = None,
    report: Annotated[Path | None, _text("Write an HTML page with pictures.", "FILE")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Fit a table, and print the terms that matter."""
    settings = dict(locals())
    from lqem._cli import tables

    del settings["file"], settings["as_json"]
    choices = {name: each.value for name, each in settings.items() if isinstance(each, StrEnum)}
    tables.fit(file, settings | choices, as_json)


@app.command()
def predict(
    model: Annotated[Path, Argument(metavar="MODEL", help="A file written by lqem fit --save.")],
    file: File,
    observed: Annotated[
        bool, Option("--observed", help="Predict what would be recorded, after clipping.")
    ] = False,
    interval: Annotated[
        bool, Option("--interval", help="Add bounds that hold 95% of new rows.")
    ] = False,
    out: Annotated[
        Path | None, _text("Write to this file, not to standard output.", "FILE")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Predict each row of a table, as CSV. Columns are matched by name."""
    from lqem._cli import tables
    from lqem._files.read import Reading

    tables.predict(model, file, Reading(encoding, decimal, sheet), observed, interval, out)


@app.command()
def demo(seed: Seed = 0) -> None:
    """Fit simulated data with a hidden gain, beside a plain lasso."""
    from lqem._cli.simulations import run_demo

    run_demo(seed)


@app.command()
def paper(
    runs: Annotated[int, Option(min=1, help="Number of simulated records.")] = 100,
    seed: Seed = 0,
    out: Annotated[Path, Option(help="Folder for the four figures.")] = Path("lqem-paper"),
) -> None:
    """Repeat the experiment of the 2015 paper that lqem implements."""
    from lqem._cli.simulations import run_paper

    run_paper(runs, seed, out)


def main(arguments: list[str] | None = None) -> None:
    """Bad input ends with status 2 and a line or two, never a traceback."""
    from lqem._cli.console import say

    sys.stderr = sys.stderr or io.StringIO()  # NumPy 2.0 cannot be imported without one
    gc.set_threshold(200_000)  # imports and long tables make many objects, and little garbage
    if hasattr(sys.stdout, "reconfigure"):  # a name may be beyond the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        try:
            app(arguments, prog_name="lqem")
        except OSError as error:
            say(
                f"Error: {error.filename}: {error.strerror}."
                if error.filename
                else f"Error: {error}"
            )
            sys.exit(2)
        except (ValueError, MemoryError, FloatingPointError) as error:
            say(f"Error: {error}")
            sys.exit(2)
