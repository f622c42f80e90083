"""Phase noise against an oracle, a quantised echo path, and an ARX model of a real plant."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import recipes
from matplotlib.figure import Figure
from pages import DOCS, publish, table
from sklearn.linear_model import LassoCV, LinearRegression

import lqem
from lqem.signals import ARX, FIR

SEED, RUNS = 2027, 30


def phase_noise() -> tuple[str, str]:
    errors = []
    for rng in np.random.default_rng(SEED).spawn(RUNS):
        data, gain = recipes.phase_noise(rng)
        X, y, channel, taps = data.X, data.y, data.truth, data.truth != 0
        oracle = np.zeros(64, complex)
        oracle[taps] = np.linalg.lstsq(X[:, taps], y / gain)[0]
        estimates = lqem.SparseRegressor(lqem.PhaseNoise()).fit(X, y).coef_, oracle
        errors.append(
            [
                np.sum(abs(c * np.exp(1j * np.angle(np.vdot(c, channel))) - channel) ** 2)
                for c in estimates
            ]
        )
    ours, oracle = 10 * np.log10(np.mean(errors, axis=0))
    return (
        "`PhaseNoise()`: 512 samples, 6 of 64 taps, 20 dB, steps of 0.03 rad, offset 0.002; "
        f"{RUNS} runs",
        f"channel error {ours:.1f} dB; an oracle that knows phase and support {oracle:.1f} dB",
    )


def echo_path(file: Path) -> tuple[str, str]:
    response = pd.read_csv(file).query("model == 'D2'").h.to_numpy()
    echo, rng = np.pad(response, (200, 312 - response.size)), np.random.default_rng(SEED)
    far_end = rng.standard_normal(2000)
    line = np.convolve(far_end, echo)[:2000]
    line += 0.03 * line.std() * rng.standard_normal(2000)
    step = 0.4 * line.std()
    thresholds = step * np.arange(-3, 4)
    data = FIR(512).matrix(far_end, step * (np.searchsorted(thresholds, line) - 3.5), at_rest=True)
    estimators = {
        "least squares": LinearRegression(),
        "LassoCV": LassoCV(),
        "lqem": lqem.SparseRegressor(lqem.Quantized(thresholds=thresholds)),
    }
    figure, results = Figure(figsize=(9, 5), layout="constrained"), []
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(echo, color="0.3", linewidth=1)
    for (name, estimator), colour in zip(estimators.items(), ("C1", "C2", "C0"), strict=True):
        error = estimator.fit(*data).coef_ - echo
        results.append(f"{name} {10 * np.log10(error @ error / (echo @ echo)):.1f} dB")
        bottom.plot(error, color=colour, linewidth=1, label=name)
    top.set(ylabel="echo path")
    bottom.set(xlabel="tap", ylabel="error of the estimate")
    bottom.legend()
    figure.savefig(DOCS / "img" / "echo.png")
    return (
        "G.168 echo path D.2 in 512 taps, 2,000 samples, 3 bits; one run",
        "misalignment: " + ", ".join(results),
    )


def hair_dryer(file: Path) -> tuple[str, str]:
    record, plant, results = pd.read_csv(file), ARX(15, 15), []
    half = len(record) // 2
    later = record.y[half:].to_numpy()
    for name, strength in (("lqem", "auto"), ("least squares", 0)):
        fit = lqem.SparseRegressor(strength=strength).fit(
            *plant.matrix(record.u[:half], record.y[:half])
        )
        free = plant.simulate(fit, record.u[half - 15 :], record.y[half - 15 :])[15:]
        share = 1 - np.linalg.norm(later - free) / np.linalg.norm(later - later.mean())
        results.append(f"{name} {share:.1%} with {fit.support_.sum()} terms")
    return (
        "DaISy hair dryer, ARX with 15 + 15 lags, fitted to the first half",
        "free-run fit of the second half: " + ", ".join(results),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("echo", type=Path, help="CSV of G.168 responses, with columns model and h")
    parser.add_argument("dryer", type=Path, help="CSV of the hair dryer, with columns u and y")
    files = parser.parse_args()
    rows = [phase_noise(), echo_path(files.echo), hair_dryer(files.dryer)]
    publish("benchmarks.md", "signals", table(("Task", "Result"), rows))
