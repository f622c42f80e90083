"""Run lqem and its rivals side by side, and write the speed table and plot of the manual."""

import shutil
import subprocess
from collections.abc import Iterator

import numpy as np
from duels import Row, duel, measure, python_of, tabulate
from jobs import PATH_PROBLEMS
from matplotlib.figure import Figure
from pages import DOCS, hardware, publish

ENVIRONMENTS = {
    ".venv": ["lqem", "numpy", "numba", "scipy"],
    ".venv-rivals": ["skglm", "celer", "scikit-learn", "glum"],
    ".venv-numpy1": ["adelie", "particles"],
}
DRAWS = 3  # of each problem at q = ½, where the local minimum that is found varies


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
        25,
        f"mean objective {ours[1]:.4f} against {theirs[1]:.4f}",
    )
    seconds, best = measure("ours", "path", problem, 1)
    time, who, excess = min(
        fastest_lasso(problem, best, who) for who in ("adelie", "celer", "sklearn")
    )
    yield Row(
        f"path, q = 1, {problem}", seconds, who, time, 3, f"objective at most {excess:.0e} above"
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
        15,
    )
    if shutil.which("Rscript"):
        yield duel(
            "Tobit, 100,000 × 50", "survreg", 5, "log-likelihood {:.3f} against {:.3f}", "tobit"
        )
    yield duel("new process, small fit", "sklearn Lasso", 1 / 1.3, "", "new_process")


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
    text = f"{tabulate(rows)}\n\n{hardware()}; {', '.join(versions())}."
    publish("benchmarks.md", "speed", text)
    draw(rows)


if __name__ == "__main__":
    main()
