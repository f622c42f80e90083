"""`BayesianRegressor` where the data cannot tell the support, beside LassoCV and RidgeCV."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import real_tables
from joblib import Parallel, delayed
from pages import publish, table
from recipes import Problem, decaying, dense, factor, linear
from scenarios import HIDDEN, SCENARIOS
from sklearn.linear_model import LassoCV, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from lqem import BayesianRegressor, SparseRegressor

SEED, NEW_ROWS = 2027, 500
DESIGNS = {  # from a number of rows; the rows to fit; and the target
    "wide": (lambda rng, n: linear(rng, n, 1000, 10, 0.6, 8), 200, 0.2),
    "correlated": (lambda rng, n: linear(rng, n, 1000, 10, 0.9, 10), 300, 0.2),
    "weak": (lambda rng, n: linear(rng, n, 500, 10, 0.35, 1), 200, 0.85),
    "decaying": (decaying, 200, 0.85),
    "many": (lambda rng, n: linear(rng, n, 600, 60, 0.3, 5), 300, 0.95),
    "dense": (dense, 200, 0.85),
    "small": (lambda rng, n: linear(rng, n, 30, 5, 0.5, 3), 40, 1.0),
    "factor": (factor, 150, 0.95),
}


def verdict(value: float, target: float) -> str:
    return f"{target}: {'met' if value <= target else '**missed**'}"


def contenders() -> list:
    return [BayesianRegressor(), SparseRegressor(), RidgeCV(np.logspace(-3, 5, 33)), LassoCV()]


def timed(estimator: object, X: np.ndarray, y: np.ndarray) -> float:
    """Fit, and return the processor time of all threads."""
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        estimator.fit(X, y)
    return time.process_time() - start


def covers(bounds: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (bounds[:, 0] <= values) & (values <= bounds[:, 1])


def error(fitted: object, data: Problem) -> float:
    return np.sum((fitted.coef_ - data.truth) ** 2)


def one_design(name: str, run: int) -> dict[str, np.ndarray]:
    make, n, _ = DESIGNS[name]
    data, fits = make(np.random.default_rng([SEED, run]), n + NEW_ROWS), contenders()
    seconds = [timed(each, data.X[:n], data.y[:n]) for each in fits]
    covered, true = covers(fits[0].interval(), data.truth), data.truth != 0
    new = covers(fits[0].predict_interval(data.X[n:]), data.y[n:])
    return {
        "errors": [error(each, data) for each in fits],
        "seconds": seconds,
        "coverage": [covered.mean(), covered[true].mean(), new.mean()],
        "inclusion": np.c_[fits[0].inclusion_, true],
    }


def likeliest_on_noise(run: int) -> float:
    data, _ = SCENARIOS["pure noise"](np.random.default_rng([SEED, run]))
    return BayesianRegressor().fit(data.X, data.y).inclusion_.max()


def designs(runs: int) -> str:
    rows, pooled = [], []
    for name, (_, _, target) in DESIGNS.items():
        results = Parallel(-1)(delayed(one_design)(name, run) for run in range(runs))
        found = {key: np.array([each[key] for each in results]) for key in results[0]}
        ratios = found["errors"].sum(axis=0) / found["errors"][:, -1].sum()
        seconds = np.median(found["seconds"], axis=0)
        coverage = ", ".join(f"{share:.1%}" for share in found["coverage"].mean(axis=0))
        shown = (f"{ratio:.2f}" for ratio in ratios[:3])
        rows.append(
            (name, *shown, verdict(ratios[0], target), coverage, f"{seconds[0] / seconds[-1]:.2f}")
        )
        if not found["inclusion"][..., 1].all():
            pooled.append(np.concatenate(found["inclusion"]))
    header = "Design", "Bayesian", "Sparse", "RidgeCV", "Target", "Coverage", "Time"
    chance, true = np.concatenate(pooled).T
    noise = np.array(Parallel(-1)(delayed(likeliest_on_noise)(run) for run in range(4 * runs)))
    calibration = [
        ("true, of the terms above 0.9", f"{true[chance > 0.9].mean():.1%}", "90% or more"),
        (
            "true, of those from 0.3 to 0.7",
            f"{true[abs(chance - 0.5) < 0.2].mean():.1%}",
            "35% to 65%",
        ),
        (
            f"pure noise, {noise.size} runs: none above 0.5",
            f"{np.mean(noise < 0.5):.1%}",
            "95% or more",
        ),
    ]
    return f"Over {runs} runs:\n\n{table(header, rows)}\n\n" + table(
        ("`inclusion_`, pooled over the sparse designs", "Share", "Target"), calibration
    )


def one_hidden(name: str, run: int, faint: bool) -> list[float]:
    rng = np.random.default_rng([SEED, run])
    data, model = HIDDEN[name](rng, snr=1) if faint else HIDDEN[name](rng)
    fits = BayesianRegressor(model), SparseRegressor(model)
    seconds = [timed(each, data.X, data.y) for each in fits]
    return [*(error(each, data) for each in fits), seconds[0] / seconds[1]]


def hidden(runs: int) -> str:
    rows = []
    for name in HIDDEN:
        row = [name]
        for faint, target in ((False, 1.2), (True, 1.0)):
            found = np.array(
                Parallel(-1)(delayed(one_hidden)(name, run, faint) for run in range(runs))
            )
            ratio = found[:, 0].sum() / found[:, 1].sum()
            row += [f"{ratio:.2f} ({verdict(ratio, target)})", f"{np.median(found[:, 2]):.1f}"]
        rows.append(row)
    return f"Over {runs} runs:\n\n" + table(
        ("Scenario", "Error", "Time", "Error at snr 1", "Time"), rows
    )


def one_split(X: np.ndarray, y: np.ndarray, run: int) -> list[float]:
    held, used = np.split(np.random.default_rng([SEED, run]).permutation(len(y)), [len(y) // 4])
    fits = [make_pipeline(StandardScaler(), each) for each in contenders()]
    for each in fits:
        timed(each, X[used], y[used])
    return [np.mean((each.predict(X[held]) - y[held]) ** 2) for each in fits]


def real(runs: int, files: list[Path]) -> str:
    tables = {name: real_tables.load(name) for name in real_tables.TABLES}
    for path in files:
        tables[path.stem] = real_tables.read(path)
    errors = np.array(
        [
            np.sum(Parallel(-1)(delayed(one_split)(X, y, run) for run in range(runs)), axis=0)
            for X, y in tables.values()
        ]
    )
    names, ratios = list(tables), errors[:, :3] / errors[:, 3:]
    means = np.exp(np.log(ratios).mean(axis=0))
    rows = [
        ("geometric mean", *(f"{mean:.3f}" for mean in means), verdict(means[0], 0.98)),
        ("median", *(f"{middle:.3f}" for middle in np.median(ratios, axis=0)), ""),
        ("best", *(f"{each.min():.2f} ({names[each.argmin()]})" for each in ratios.T), ""),
        (
            "worst",
            *(f"{each.max():.2f} ({names[each.argmax()]})" for each in ratios.T),
            verdict(ratios[:, 0].max(), 1.15),
        ),
    ]
    header = "", "Bayesian", "Sparse", "RidgeCV", "Target"
    return f"{len(tables)} tables, over {runs} splits:\n\n{table(header, rows)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["designs", "hidden", "real"])
    parser.add_argument("files", nargs="*", type=Path, help="more CSV tables, with y first")
    parser.add_argument("--runs", type=int, default=16)
    asked = parser.parse_args()
    parts = {"designs": designs, "hidden": hidden, "real": lambda runs: real(runs, asked.files)}
    publish("benchmarks.md", f"averaging {asked.part}", parts[asked.part](asked.runs))
