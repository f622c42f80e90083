"""How well the defaults recover a sparse truth under sums of parts, beside an oracle."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from pages import publish, table
from recipes import Problem, judge, linear, paper, phase_noise
from scipy import special

import lqem

SEED = 2027


@dataclass
class Task:
    data: Problem
    model: Any
    fit_arguments: dict[str, Any] = field(default_factory=dict)
    term_groups: Any = None


def censored_and_missing(rng: np.random.Generator) -> Task:
    data = linear(rng, 600, 50, 8, 0.6, 10)
    data.X, data.y = np.where(rng.random(data.X.shape) < 0.2, np.nan, data.X), data.y.clip(0)
    return Task(data, lqem.Censored(0) + lqem.MissingCovariates())


def non_detects(rng: np.random.Generator) -> Task:
    data = linear(rng, 600, 30, 5, 0.5, 10)
    limit, limits = np.quantile(np.exp(data.y), 0.3), np.quantile(data.X, 0.3, axis=0)
    data.X, data.y = data.X.clip(limits), np.exp(data.y).clip(limit)
    return Task(data, lqem.Censored(limit) + lqem.LogScale() + lqem.CensoredCovariates(limits))


def logistic_and_noisy(rng: np.random.Generator) -> Task:
    data = linear(rng, 3000, 50, 5, 0.5, 1)
    data.y = rng.random(3000) < special.expit(data.X @ data.truth)
    data.X = data.X + 0.5 * rng.standard_normal(data.X.shape)
    return Task(data, lqem.Logistic() + lqem.NoisyCovariates(0.25))


def counts_in_groups(rng: np.random.Generator) -> Task:
    data, groups = linear(rng, 1000, 200, 5, 0.5, 1), np.arange(1000) // 20
    data.truth /= 3
    mean = np.exp(data.X @ data.truth + np.sqrt(0.5) * rng.standard_normal(50)[groups])
    data.y = rng.poisson(mean * rng.gamma(1 / 0.3, 0.3, 1000))
    return Task(data, lqem.NegativeBinomial() + lqem.RandomIntercept(), {"groups": groups})


def quantised_gain(rng: np.random.Generator) -> Task:
    data = paper(rng)
    data.y = 0.5 * np.round(data.y / 0.5)
    return Task(data, lqem.Quantized(0.5) + lqem.HiddenGain("sine", lqem.AR1(0.9, 0.1), 0.1))


def categories(rng: np.random.Generator) -> Task:
    X, truth = np.eye(5)[rng.integers(5, size=(300, 60)), 1:].reshape(300, 240), np.zeros((60, 4))
    effects = rng.choice([-1, 1], (4, 4)) * rng.uniform(0.5, 1.5, (4, 4))
    truth[rng.choice(60, 4, replace=False)] = effects
    signal = X @ truth.ravel()
    y = signal + np.sqrt(signal.var() / 5) * rng.standard_normal(300)
    return Task(Problem(X, y, truth.ravel()), lqem.Gaussian(), term_groups=np.arange(240) // 4)


TASKS: dict[str, Callable[[np.random.Generator], Task]] = {
    "`Censored` + `MissingCovariates`": censored_and_missing,
    "`Censored` + `LogScale` + `CensoredCovariates`": non_detects,
    "`Logistic` + `NoisyCovariates`": logistic_and_noisy,
    "`NegativeBinomial` + `RandomIntercept`": counts_in_groups,
    "`Quantized` + `HiddenGain`": quantised_gain,
    "`Lq(groups=...)`": categories,
}


def one_run(make: Callable[[np.random.Generator], Task], run: int) -> list[float]:
    """Our error and F1, the oracle's error, and our coverage."""
    task = make(np.random.default_rng([SEED, run]))
    data, real = task.data, task.data.truth != 0
    settings = (
        {"prior": lqem.Lq(groups=task.term_groups)},
        {"prior": lqem.Lq(weights=np.where(real, 1, np.inf)), "strength": 0},
    )
    with warnings.catch_warnings(action="ignore"):
        ours, oracle = (
            lqem.SparseRegressor(task.model, **each).fit(data.X, data.y, **task.fit_arguments)
            for each in settings
        )
    covered = np.abs(ours.coef_ - data.truth) <= 1.96 * ours.stderr_
    error, f1, _ = judge(ours.coef_, data.truth)
    return [error, f1, judge(oracle.coef_, data.truth)[0], covered[real].mean()]


def quantised_channel(run: int) -> list[float]:
    """The error with 3 bits in each part, and unquantised with the same total noise."""
    rng = np.random.default_rng([SEED, run])
    data, gain = phase_noise(rng)
    step = 0.586 * np.sqrt(np.mean(np.abs(data.y) ** 2) / 2)  # the best for a normal input
    thresholds = step * np.arange(-3, 4)
    recorded = (step * (np.searchsorted(thresholds, data.y.view(float)) - 3.5)).view(complex)
    clean = gain * (data.X @ data.truth)
    noise = (data.y - clean) * np.linalg.norm(recorded - clean) / np.linalg.norm(data.y - clean)
    cases = {lqem.Quantized(thresholds=thresholds): recorded, lqem.Gaussian(): clean + noise}
    fits = (lqem.SparseRegressor(m + lqem.PhaseNoise()).fit(data.X, y) for m, y in cases.items())
    turned = (f.coef_ * np.exp(1j * np.angle(np.vdot(f.coef_, data.truth))) for f in fits)
    return [np.sum(np.abs(coef - data.truth) ** 2) for coef in turned]


def main(runs: int) -> None:
    rows = []
    for name, make in TASKS.items():
        results = Parallel(-1)(delayed(one_run)(make, run) for run in range(runs))
        error, f1, oracle, cover = np.mean(results, axis=0)
        met = (
            "met"
            if f1 >= 0.95 and error <= 1.3 * oracle and 0.92 <= cover <= 0.98
            else "**missed**"
        )
        rows.append(
            (name, f"{f1:.3f}", f"{error:.4f}", f"{error / oracle:.2f}", f"{cover:.1%}", met)
        )
    text = table(("Model", "F1", "Error", "Over the oracle's", "Coverage", "Targets"), rows)
    errors = Parallel(-1)(delayed(quantised_channel)(run) for run in range(runs // 6))
    ours, plain = 10 * np.log10(np.mean(errors, axis=0))
    channel = (
        f"`Quantized` + `PhaseNoise`, over {runs // 6} runs: a channel error of {ours:.1f} dB, "
        f"against {plain:.1f} dB unquantised ({'met' if ours <= plain + 3 else '**missed**'})."
    )
    publish("benchmarks.md", "sums", f"Means over {runs} runs:\n\n{text}\n\n{channel}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    main(parser.parse_args().runs)
