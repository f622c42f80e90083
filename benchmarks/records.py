"""Records as a bench gives them: coloured noise, a noisy output, many outputs, a long filter."""

import argparse
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from joblib import Parallel, delayed
from pages import publish, table
from recipes import sparse_truth
from scipy.signal import fftconvolve, lfilter
from sklearn.linear_model import MultiTaskLassoCV

import lqem
from lqem.signals import ARX, FIR, OutputError

SEED = 2027
Row = tuple[str, str, str]


def over_runs(one: Callable[[np.random.Generator], list[float]], runs: int) -> np.ndarray:
    def quietly(run: int) -> list[float]:
        with warnings.catch_warnings(action="ignore"):
            return one(np.random.default_rng([SEED, run]))

    return np.array(Parallel(-1)(delayed(quietly)(run) for run in range(runs)), float)


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def decibels(ratio: float) -> float:
    return 10 * np.log10(ratio)


def one_coloured(rng: np.random.Generator) -> list[float]:
    u, noise = lfilter([1], [1, -0.9], rng.standard_normal((2, 1263)))[:, 200:]
    truth, X = sparse_truth(rng, 64, 5), FIR(64).matrix(u, u)[0].to_numpy()
    y, taps = X @ truth + noise[63:], truth != 0
    white = lfilter([1, -0.9], [1], np.column_stack([y, np.ones(1000), X[:, taps]]), axis=0)[1:]
    oracle = np.linalg.lstsq(white[:, 1:], white[:, 0])[0][1:]
    ours, plain = (lqem.SparseRegressor(model).fit(X, y) for model in (lqem.ARNoise(), None))
    covered = (np.abs(ours.coef_ - truth) < 1.96 * ours.stderr_)[taps].mean()
    errors = (np.sum((each.coef_ - truth) ** 2) for each in (ours, plain))
    return [np.sum((oracle - truth[taps]) ** 2), *errors, covered, ours.coef_[~taps].any()]


def coloured(runs: int) -> Row:
    oracle, ours, plain, covered, false = over_runs(one_coloured, runs).mean(axis=0)
    loss = decibels(ours / oracle)
    return (
        "`ARNoise()`: 1,000 samples, 5 of 64 taps, input and noise both AR(0.9)",
        f"{loss:.1f} dB above an oracle that knows taps and filter (white noise assumed: "
        f"{decibels(plain / oracle):.1f} dB); coverage {covered:.1%}; a false tap in {false:.0%}",
        verdict("1 dB, 92%", loss <= 1 and covered >= 0.92),
    )


def one_plant(rng: np.random.Generator) -> list[float]:
    poles, zeros = np.poly(0.9 * np.exp([0.3j, -0.3j])).real, [0, 1, rng.uniform(0.3, 0.8)]
    u, later = rng.standard_normal((2, 2000))
    clean, expected = lfilter(zeros, poles, [u, later])
    y = clean + clean.std() / np.sqrt(10) * rng.standard_normal(2000)
    ours, shape = OutputError(8, 8).fit(u, y), ARX(8, 8)
    free = (
        ours.simulate(later),
        shape.simulate(lqem.SparseRegressor().fit(*shape.matrix(u, y)), later),
    )
    shares = [1 - np.linalg.norm(each - expected) / np.linalg.norm(expected) for each in free]
    return [*shares, np.flatnonzero(ours.coef_).tolist() == [0, 1, 8, 9]]


def plant(runs: int) -> Row:
    ours, arx, right = over_runs(one_plant, runs).mean(axis=0)
    return (
        "`OutputError(8, 8)`: poles at 0.9·exp(±0.3i), one zero, 2,000 samples at 10 dB",
        f"free-run fit {ours:.1%} to a new clean output (ARX: {arx:.1%}); just the right terms "
        f"in {right:.0%}",
        verdict("95%, 80%", ours >= 0.95 and right >= 0.8),
    )


def one_array(rng: np.random.Generator) -> list[float]:
    u, truth = rng.standard_normal(227), np.zeros((8, 128))
    truth[:, rng.choice(128, 6, replace=False)] = rng.standard_normal((8, 6))
    X = FIR(128).matrix(u, u)[0].to_numpy()
    y = X @ truth.T + (X @ truth.T).std() / 10**0.25 * rng.standard_normal((100, 8))
    fits = [each.fit(X, y).coef_ for each in (lqem.SparseRegressor(), MultiTaskLassoCV())]
    apart = [lqem.SparseRegressor().fit(X, each).coef_ for each in y.T]
    return [np.sum((coef - truth) ** 2) for coef in (*fits, apart)]


def array(runs: int) -> Row:
    ours, *others = over_runs(one_array, runs).mean(axis=0)
    lasso, apart = decibels(np.array(others) / ours)
    return (
        "8 outputs share 6 of 128 taps; 100 samples at 5 dB",
        f"{apart:.1f} dB better than one at a time, and {lasso:.1f} dB than MultiTaskLassoCV",
        verdict("3 dB, 0 dB", apart >= 3 and lasso > 0),
    )


def one_long(n: int, formed: bool) -> tuple[float, float, bool]:
    """Seconds, peak gigabytes, and whether the taps are right. It needs a process of its own."""
    rng = np.random.default_rng(SEED)
    u, truth = rng.standard_normal(n), sparse_truth(rng, 4096, 40)
    y = fftconvolve(u, truth)[:n] + 2 * rng.standard_normal(n)
    lqem.SparseRegressor().fit(FIR(20).operator(u[:200]), y[19:200])
    start, shape = time.perf_counter(), FIR(4096)
    X = shape.matrix(u, y)[0] if formed else shape.operator(u)
    found = lqem.SparseRegressor().fit(X, y[4095:]).support_
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return time.perf_counter() - start, peak, np.array_equal(found, truth != 0)


def long(runs: int) -> Row:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        ours, formed, million = pool.map(one_long, (50_000, 50_000, 10**6), (False, True, False))
    shown = ["{:.1f} s and {:.2f} GB".format(*each) for each in (ours, formed, million)]
    met = formed[0] >= 10 * ours[0] and ours[1] <= 0.5 and ours[2] and million[2]
    return (
        "`FIR(4096).operator`: 40 taps, 50,000 samples; one run",
        "{}; with the matrix, {}; a million samples, {}".format(*shown),
        verdict("10 times faster, 0.5 GB", met),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60)
    runs = parser.parse_args().runs
    rows = [task(runs) for task in (coloured, plant, array, long)]
    publish(
        "benchmarks.md",
        "records",
        f"Over {runs} runs:\n\n" + table(("Task", "Result", "Target"), rows),
    )
