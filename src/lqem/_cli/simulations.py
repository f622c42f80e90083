"""`lqem demo` and `lqem paper`."""

from pathlib import Path

import numpy as np
from rich.progress import track
from sklearn.linear_model import LassoCV

from lqem._cli.console import err, out, print_table, say, working
from lqem._estimators.regressor import SparseRegressor
from lqem._paper import experiment, system


def run_demo(seed: int) -> None:
    X, y = system.simulate(np.random.default_rng(seed))
    out.print("256 samples of y = sin(5k/256 + z) · xᵀθ + noise. The state z is never seen.\n")
    with working("Fitting"):
        ours = SparseRegressor(system.model()).fit(X, y)
    columns = {"truth": system.TRUTH, "lqem": ours.coef_, "lasso": LassoCV().fit(X, y).coef_}
    rows = [
        [f"θ[{j}]", *(f"{coef[j]:.3f}" if coef[j] else "0" for coef in columns.values())]
        for j in range(system.TRUTH.size)
    ]
    errors = (f"{np.sum((coef - system.TRUTH) ** 2):.4f}" for coef in list(columns.values())[1:])
    print_table(["", *columns], [*rows, ["squared error", "", *errors]])


def run_paper(runs: int, seed: int, folder: Path) -> None:
    from lqem._paper.figures import draw_convergence

    folder.mkdir(parents=True, exist_ok=True)
    with working("Preparing"):
        paths = draw_convergence(np.random.default_rng(seed), folder)
    streams = np.random.default_rng(seed).spawn(runs)
    results = [experiment.one_run(rng) for rng in track(streams, "Simulating", console=err)]
    out.print(f"Mean squared error per coefficient, over {runs} runs\n")
    print_table(("Method", "Paper", "Here", "Right zeros"), experiment.summarise(results))
    say(f"Wrote {', '.join(map(str, paths))}")
