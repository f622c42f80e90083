"""Run lqem and its rivals side by side, and write the speed table and plot of the manual."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jobs import PATH_PROBLEMS
from matplotlib.figure import Figure
from pages import DOCS, hardware, publish, table

HERE = Path(__file__).parent
ENVIRONMENTS = {
    ".venv": ["lqem", "numpy", "numba", "scipy"],
    ".venv-rivals": ["skglm", "celer", "scikit-learn"],
    ".venv-numpy1": ["adelie", "particles"],
}
HOMES = dict.fromkeys(["skglm", "celer", "sklearn"], ".venv-rivals") | dict.fromkeys(
    ["adelie", "particles"], ".venv-numpy1"
)
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
DRAWS = 3  # of each problem at q = ½, where the local minimum that is found varies


@dataclass
class Row:
    work: str
    ours: float
    rival: str
    theirs: float
    target: float
    """The least ratio of their time to ours."""
    answers: str = ""


def python_of(environment: str) -> Path:
    return HERE.parent / environment / "bin" / "python"


def measure(who: str, job: str, *arguments: Any, **options: Any) -> tuple[float, Any]:
    """The median seconds, and the quality of the answer."""
    module, inputs = who if who == "ours" else f"with_{who}", map(json.dumps, (arguments, options))
    command = [python_of(HOMES.get(who, ".venv")), HERE / "worker.py", module, job, *inputs]
    result = json.loads(
        subprocess.check_output(command, env=os.environ | ONE_THREAD).splitlines()[-1]
    )
    return result["seconds"], np.array(result["quality"])


def fastest_lasso(problem: str, best: np.ndarray, who: str) -> tuple[float, str, float]:
    """At the loosest tolerance that brings every objective within 1e-8 of ours."""
    for tol in (1e-4, 1e-5, 1e-6, 1e-8):
        seconds, objectives = measure(who, "path", problem, 1, tol=tol)
        if (objectives / best - 1).max() < 1e-8:
            break
    return seconds, who, (best / objectives - 1).max()


def path_rows(problem: str) -> Iterator[Row]:
    ours, theirs = (
        np.mean(
            [
                (s, o.mean())
                for s, o in (measure(who, "path", problem, 0.5, draw) for draw in range(DRAWS))
            ],
            axis=0,
        )
        for who in ("ours", "skglm")
    )
    yield Row(
        f"path, q = ½, {problem}",
        ours[0],
        "skglm",
        theirs[0],
        15,
        f"mean objective {ours[1]:.4f} against {theirs[1]:.4f}",
    )
    seconds, best = measure("ours", "path", problem, 1)
    time, who, excess = min(
        fastest_lasso(problem, best, who) for who in ("adelie", "celer", "sklearn")
    )
    yield Row(
        f"path, q = 1, {problem}", seconds, who, time, 2, f"objective at most {excess:.0e} above"
    )
    slowest = max((measure("ours", "path", problem, q)[0], q) for q in (0.1, 0.75, 0.9))
    yield Row(
        f"path, q = {slowest[1]}, {problem}",
        slowest[0],
        "lqem, q = ½",
        ours[0],
        1 / 1.5,
        "slowest of q = 0.1, 0.75, 0.9",
    )


def other_rows() -> Iterator[Row]:
    def duel(work: str, rival: str, target: float, answers: str, job: str, *arguments: Any) -> Row:
        (ours, our), (theirs, their) = (
            measure(who, job, *arguments) for who in ("ours", rival.split()[0])
        )
        return Row(work, ours, rival, theirs, target, answers.format(float(our), float(their)))

    error = "error {:.3f} against {:.3f}"
    yield duel(
        "default fit, wide", "sklearn LassoCV", 10, error, "default_fit", 200, 1000, 10, 0.6, 8
    )
    yield duel(
        "default fit, correlated",
        "sklearn LassoCV",
        10,
        error,
        "default_fit",
        300,
        1000,
        10,
        0.9,
        10,
    )
    smoothing = duel(
        "one particle smoothing pass",
        "particles",
        3,
        "RMS error {:.4f} against {:.4f}",
        "smoothing_pass",
    )
    yield smoothing
    yield Row(
        "the paper's case, a whole fit",
        measure("ours", "paper_fit")[0],
        "particles, one pass",
        smoothing.theirs,
        10,
    )
    if shutil.which("Rscript"):
        yield duel(
            "Tobit, 100,000 × 50", "survreg", 5, "log-likelihood {:.3f} against {:.3f}", "tobit"
        )
    yield duel("new process, small fit", "sklearn Lasso", 1 / 1.5, "", "new_process")


def versions() -> Iterator[str]:
    code = "import sys, importlib.metadata as m; "
    code += "print(*(f'{n} {m.version(n)}' for n in sys.argv[1:]), sep=', ')"
    for environment, names in ENVIRONMENTS.items():
        yield subprocess.check_output(
            [python_of(environment), "-c", code, *names], text=True
        ).strip()
    if shutil.which("Rscript"):
        code = 'cat("R survival", format(packageVersion("survival")))'
        yield subprocess.check_output(["Rscript", "-e", code], text=True)


def draw(rows: list[Row]) -> None:
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes, places = figure.subplots(), range(len(rows))
    ratios, targets = np.array([(row.theirs / row.ours, row.target) for row in rows]).T
    axes.barh(places, ratios - 1, left=1, color=np.where(ratios >= targets, "C0", "C3"))
    axes.plot(targets, places, "k|", markersize=14, label="target (a red bar misses it)")
    axes.set_yticks(places, [f"{row.work} | {row.rival}" for row in rows])
    axes.set(xscale="log", xlabel="the rival's time / lqem's", ylim=(len(rows), -1))
    axes.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
    axes.legend(loc="lower right")
    figure.savefig(DOCS / "img" / "speed.png")


def main() -> None:
    rows = [*(row for problem in PATH_PROBLEMS for row in path_rows(problem)), *other_rows()]
    cells = [
        (
            row.work,
            f"{row.ours:.3f}",
            row.rival,
            f"{row.theirs:.3f}",
            f"{row.theirs / row.ours:.2f}",
            f"{row.target:.2g}" + ", **missed**" * bool(row.theirs < row.target * row.ours),
            row.answers,
        )
        for row in rows
    ]
    header = ("Work", "lqem, s", "Rival", "Rival, s", "Ratio", "Target", "Answers")
    publish(
        "benchmarks.md",
        "speed",
        f"{table(header, cells)}\n\n{hardware()}; {', '.join(versions())}.",
    )
    draw(rows)


if __name__ == "__main__":
    main()
