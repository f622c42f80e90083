"""The time of default fits on data that hide something, and of the first fit after installing."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from duels import HERE, ONE_THREAD, Row, duel, measure, tabulate
from pages import publish, table

RELEASE = "074fcd1"
ERROR = "error {:.3g} against {:.3g}"
MOST_OF_LASSO = {  # at 1,000 rows, and at 10,000
    "Censored": (0.5, 1.5),
    "StudentT": (0.5, 1.5),
    "NoisyCovariates": (0.5, 1.5),
    "MissingCovariates": (1, 5),
}
STATES = ("HiddenGain", "PhaseNoise", "HiddenRegressors")


def beside_others() -> Iterator[Row]:
    for name, limits in MOST_OF_LASSO.items():
        for n, most in zip((1000, 10_000), limits, strict=True):
            yield duel(
                f"`{name}`, {n:,} rows", "sklearn LassoCV", 1 / most, ERROR, "hidden_fit", name, n
            )
    work = '`"cv"` with `Lq(q=None)`, 1,000 rows'
    yield duel(work, "sklearn LassoCV", 1 / 3, ERROR, "hidden_fit", "cv", 1000)
    for response, rival in (("Logistic", "sklearn LogisticRegressionCV"), ("Poisson", "glum CV")):
        yield duel(f"`{response}`, wide", rival, 5, ERROR, "wide_fit", response)


def beside_their_parts() -> Iterator[Row]:
    responses, hiding = (
        ("Censored", "StudentT", "Logistic"),
        ("MissingCovariates", "RandomIntercept"),
    )
    alone = {name: measure("ours", "hidden_fit", name, 1000)[0] for name in responses + hiding}
    for parts in ((response, other) for other in hiding for response in responses):
        seconds, slower = (
            measure("ours", "hidden_fit", "+".join(parts), 1000)[0],
            max(parts, key=alone.get),
        )
        yield Row("`{}` + `{}`".format(*parts), seconds, f"`{slower}`", alone[slower], 1 / 3)


def beside_the_release(source: Path) -> Iterator[Row]:
    tasks = [(f"`{name}`, {n:,} samples", 8, name, n) for name in STATES for n in (256, 2560)]
    tasks += [
        ("`HiddenRegressors` by particles, 256 samples", 8, "particles", 256),
        ("`HiddenGain` at 40 dB", 15, "HiddenGain", 256, 1.6e-4),
        ("`HiddenGain`, a million samples, `strength=100`", 15, "HiddenGain", 10**6, 0.1, 100),
    ]
    for work, target, *job in tasks:
        (ours, our), (theirs, their) = (
            measure("ours", "state_fit", *job, source=each) for each in (None, source)
        )
        yield Row(work, ours, f"lqem {RELEASE}", theirs, target, ERROR.format(our, their))


def beside_one_thread() -> Iterator[Row]:
    for work, *job in (
        ("`HiddenGain`, 30,000 samples", "state_fit", "HiddenGain", 30_000),
        ("`MissingCovariates`, 100,000 rows", "hidden_fit", "MissingCovariates", 100_000),
        ("`BayesianRegressor`, 1,000 × 3,000", "average", 1000, 3000, 40, 0.9, 5),
        ("`Logistic`, 400,000 rows", "hidden_fit", "Logistic", 400_000),
        ("`HiddenRegressors` by particles, 256 samples", "state_fit", "particles", 256),
    ):
        two, one = (measure("ours", *job, threads=count)[0] for count in (2, 1))
        yield Row(work, two, "one thread", one, 1.6)
    two, one = (
        measure("ours", "hidden_fit", "Censored", 10_000, strength="cv", n_jobs=count)[0]
        for count in (2, 1)
    )
    yield Row('`Censored`, `"cv"`, `n_jobs=2`, 10,000 rows', two, "`n_jobs=1`", one, 1.6)


def first_fit(job: str, *arguments: object) -> float:
    """Seconds of compiling: what a new process takes longer with no kernel in its cache."""
    code = f"import jobs, contenders.ours as ours; ours.{job}(*jobs.{job}(*{arguments}).arguments)"
    with tempfile.TemporaryDirectory() as cache:
        marks, environment = (
            [time.perf_counter()],
            os.environ | ONE_THREAD | {"NUMBA_CACHE_DIR": cache},
        )
        for _ in range(2):
            subprocess.run([sys.executable, "-c", code], cwd=HERE, env=environment, check=True)
            marks.append(time.perf_counter())
    return 2 * marks[1] - marks[0] - marks[2]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=HERE.parent)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        rows = [*beside_others(), *beside_their_parts(), *beside_the_release(Path(folder, "src"))]
    publish("benchmarks.md", "default fits", tabulate(rows))
    publish("benchmarks.md", "threads", tabulate(beside_one_thread()))
    firsts = {
        name: first_fit("hidden_fit", name, 300)
        for name in ("Gaussian", "Censored", "MissingCovariates")
    }
    firsts |= {name: first_fit("state_fit", name, 64) for name in STATES}
    cells = ["Compiling, s", *(f"{seconds:.1f}" for seconds in firsts.values())]
    publish("benchmarks.md", "first fit", table(["", *(f"`{name}`" for name in firsts)], [cells]))


if __name__ == "__main__":
    main()
