"""How well the defaults recover a sparse truth, beside LassoCV, abess and an oracle."""

import argparse
import warnings

import numpy as np
from abess import LinearRegression
from joblib import Parallel, delayed
from pages import publish, table
from recipes import judge
from scenarios import SCENARIOS
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

import lqem

SEED = 2027
TARGETS = {  # error as a share of LassoCV's, and F1
    "wide": (0.3, 0.95),
    "correlated": (0.25, 0.95),
    "weak": (1.1, 0.6),
    "censored": (0.05, 0.95),
    "quantised": (0.05, 0.95),
    "outliers": (0.05, 0.95),
    "missing": (0.1, 0.95),
    "noisy": (0.1, 0.95),
}


def one_run(name: str, run: int, rivals: bool) -> dict[str, np.ndarray]:
    data, model = SCENARIOS[name](np.random.default_rng([SEED, run]))
    real = data.truth != 0
    ours = lqem.SparseRegressor(model).fit(data.X, data.y)
    known = lqem.Lq(weights=np.where(real, 1, np.inf))
    coefs = {
        "lqem": ours.coef_,
        "oracle": lqem.SparseRegressor(model, known, strength=0).fit(data.X, data.y).coef_,
    }
    if rivals:
        filled = np.where(np.isnan(data.X), np.nanmean(data.X, axis=0), data.X)
        with warnings.catch_warnings(category=ConvergenceWarning, action="ignore"):
            coefs["LassoCV"] = LassoCV().fit(filled, data.y).coef_
        if isinstance(model, lqem.Gaussian):
            coefs["abess"] = LinearRegression().fit(data.X, data.y).coef_
    covered = np.abs(ours.coef_ - data.truth) <= 1.96 * ours.stderr_
    return {who: judge(coef, data.truth) for who, coef in coefs.items()} | {
        "cover": covered[real].sum() / max(real.sum(), 1)
    }


def means(name: str, runs: int, rivals: bool) -> dict[str, np.ndarray]:
    results = Parallel(-1)(delayed(one_run)(name, run, rivals) for run in range(runs))
    return {key: np.mean([result[key] for result in results], axis=0) for key in results[0]}


def main(runs: int) -> None:
    rows = []
    for name, (most, least) in TARGETS.items():
        mean = means(name, runs, rivals=True)
        shown = [
            f"{mean[who][0]:.3f} ({mean[who][1]:.2f})" if who in mean else ""
            for who in ("lqem", "LassoCV", "abess")
        ]
        ratio = mean["lqem"][0] / mean["LassoCV"][0]
        met = "met" if ratio <= most and mean["lqem"][1] >= least else "**missed**"
        rows.append(
            (
                name,
                f"{mean['oracle'][0]:.3f}",
                *shown,
                f"{ratio:.3f}",
                f"{most}, {least}: {met}",
                f"{mean['cover']:.1%}",
            )
        )
    header = (
        "Scenario",
        "Oracle",
        "lqem",
        "LassoCV",
        "abess",
        "lqem / LassoCV",
        "Target ratio, F1",
        "Coverage",
    )
    paper, noise, censored = (
        means(name, 4 * runs, rivals=False) for name in ("paper", "pure noise", "censored")
    )
    more = [
        ("paper's experiment: exactly the right zeros", f"{paper['lqem'][2]:.1%}", "88% or more"),
        (
            "paper's experiment: error / oracle's",
            f"{paper['lqem'][0] / paper['oracle'][0]:.2f}",
            "1.25 or less",
        ),
        ("paper's experiment: coverage", f"{paper['cover']:.1%}", "92% to 98%"),
        ("censored: coverage", f"{censored['cover']:.1%}", "92% to 98%"),
        ("pure noise, 200 × 1,000: no term chosen", f"{noise['lqem'][2]:.1%}", "90% or more"),
    ]
    text = f"Means over {runs} runs:\n\n{table(header, rows)}\n\nOver {4 * runs} runs:\n\n"
    publish("benchmarks.md", "recovery", text + table(("Measure", "lqem", "Target"), more))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    main(parser.parse_args().runs)
