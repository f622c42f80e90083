"""The commands and their options. Numerical code is imported only once a command runs."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(
    help="Find the few terms that matter when the data hide something.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Seed = Annotated[int, typer.Option(min=0, help="Seed of the simulation.")]


@app.command()
def fit(file: Path, target: Annotated[str, typer.Option(help="The column to explain.")]) -> None:
    """Fit a CSV file, and print the chosen terms."""
    import pandas as pd

    from lqem._cli.console import print_table
    from lqem._estimators.regressor import SparseRegressor

    table = pd.read_csv(file)
    fitted = SparseRegressor().fit(table.drop(columns=target), table[target])
    terms = zip(fitted.feature_names_in_, fitted.coef_, strict=True)
    print_table(("term", "estimate"), [(name, f"{coef:.4g}") for name, coef in terms if coef])


@app.command()
def demo(seed: Seed = 0) -> None:
    """Fit simulated data with a hidden gain, beside a lasso that ignores it."""
    from lqem._cli.simulations import run_demo

    run_demo(seed)


@app.command()
def paper(
    runs: Annotated[int, typer.Option(min=1, help="Number of simulated records.")] = 100,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(help="Folder for the four figures.")] = Path("lqem-paper"),
) -> None:
    """Repeat the experiment of Carvajal et al. (2015): a table and four figures."""
    from lqem._cli.simulations import run_paper

    run_paper(runs, seed, out)


def main() -> None:
    app(prog_name="lqem")
