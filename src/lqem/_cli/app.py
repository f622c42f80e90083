"""The commands and their options. Numerical code is imported only once a command runs."""

import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import lqem
from lqem._cli.options import FitOptions

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Mark(StrEnum):
    point = "point"
    comma = "comma"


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
    q: Annotated[
        str, Option(metavar="Q", help="Power of the penalty, in (0, 2], or auto.")
    ] = "0.5",
    strength: Annotated[
        str,
        Option(metavar="RULE", help="auto, aic, bic, ebic, cv, or a number; 0 keeps every term."),
    ] = "auto",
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
    error_var: Annotated[
        str | None, _text("Variance of the errors in the features.", "V|COL=V,...")
    ] = None,
    noise_var: Annotated[float | None, _text("Variance of the noise, if it is known.", "V")] = None,
    lags: Annotated[
        str | None, _text("Add lags 0 to N of the features and 1 to M of the target.", "N[,M]")
    ] = None,
    gain: Annotated[str | None, _text("A hidden gain drifts: linear, exp or sine.", "NAME")] = None,
    complete_rows: Annotated[
        bool, Option("--complete-rows", help="Leave out rows with empty features.")
    ] = False,
    save: Annotated[Path | None, _text("Save the model for lqem predict.", "FILE")] = None,
    report: Annotated[Path | None, _text("Write an HTML page with pictures.", "FILE")] = None,
    as_json: Annotated[bool, Option("--json", help="Print the result as JSON.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Fit a table, and print the terms that matter."""
    from lqem._cli.fitting import run_fit

    options = FitOptions(
        target=target,
        features=features,
        drop=drop,
        q=q,
        strength=strength,
        lower=lower,
        upper=upper,
        interval=interval,
        step=step,
        thresholds=thresholds,
        robust=robust,
        error_var=error_var,
        noise_var=noise_var,
        lags=lags,
        gain=gain,
        complete_rows=complete_rows,
    )
    run_fit(file, _reading(encoding, decimal, sheet), options, save, report, as_json)


@app.command()
def predict(
    model: Annotated[Path, Argument(metavar="MODEL", help="A file written by lqem fit --save.")],
    file: File,
    observed: Annotated[
        bool, Option("--observed", help="Predict what would be recorded, after clipping.")
    ] = False,
    out: Annotated[
        Path | None, _text("Write to this file, not to standard output.", "FILE")
    ] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
) -> None:
    """Predict each row of a table, as CSV. Columns are matched by name."""
    from lqem._cli.fitting import run_predict

    run_predict(model, file, _reading(encoding, decimal, sheet), observed, out)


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


def _reading(encoding: str | None, decimal: Mark | None, sheet: str | None) -> dict[str, Any]:
    return {
        "encoding": encoding,
        "decimal": {Mark.point: ".", Mark.comma: ",", None: None}[decimal],
        "sheet": sheet,
    }


def main(arguments: list[str] | None = None) -> None:
    """Bad input ends with status 2 and a line or two, never a traceback."""
    from lqem._cli.console import in_flags, kept_notes, say

    kept_notes.clear()
    if hasattr(sys.stdout, "reconfigure"):  # a name may be beyond the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {in_flags(str(message))}")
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
            say(f"Error: {in_flags(str(error))}")
            sys.exit(2)
