"""The paper's four figures: how each method's estimate of a zero coefficient converges."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lqem._paper import system
from lqem._paper.experiment import METHODS, fit_method

_ITERATIONS = 40
_STYLES = ("-", "--", "-.", ":")


def draw_convergence(rng: np.random.Generator, folder: Path) -> list[Path]:
    """Write one figure for each zero, all from one record, and return their paths."""
    X, y = system.simulate(rng)
    histories = {m.name: fit_method(m, X, y).history_.coef for m in METHODS if m.published}
    paths = []
    for number, j in enumerate(np.flatnonzero(system.TRUTH == 0), start=1):
        figure = Figure(figsize=(6.4, 3.6), layout="constrained")
        axes = figure.subplots()
        axes.axhline(0, color="0.8", linewidth=0.8)
        for (name, coefs), style in zip(histories.items(), _STYLES, strict=True):
            steps = np.minimum(np.arange(_ITERATIONS + 1), len(coefs) - 1)
            axes.plot(coefs[steps, j], style, label=name, linewidth=1.8)
        axes.set(xlabel="EM iteration", ylabel=f"estimate of θ[{j}]", title=f"Zero {number} of 4")
        axes.legend(frameon=False, fontsize="small")
        paths.append(folder / f"zero-{number}.png")
        figure.savefig(paths[-1], dpi=110)
    return paths
