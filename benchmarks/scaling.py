"""Time and peak memory of each model at a usual size and at ten times it, and of large jobs."""

import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import recipes
from pages import publish, table
from scipy import sparse

import lqem

Job = tuple[Any, Any, Any]
DASK = "Dask: 1,000,000 × 200 in Parquet (1.6 GB), two workers of 0.6 GB"


def tabular(name: str, n: int, p: int = 50) -> Job:
    rng = np.random.default_rng(0)
    data = recipes.linear(rng, n, p, 5, 0.5, 10)
    X, y = data.X, data.y
    model, X, y = {
        "Gaussian": lambda: (lqem.Gaussian(), X, y),
        "Censored": lambda: (lqem.Censored(0), X, y.clip(0)),
        "Quantized": lambda: (lqem.Quantized(step=1), X, y.round()),
        "Interval": lambda: (lqem.Interval(), X, np.floor(y)[:, None] + [0, 1]),
        "StudentT": lambda: (lqem.StudentT(), X, y + rng.standard_t(2, n)),
        "MissingCovariates": lambda: (
            lqem.MissingCovariates(),
            np.where(rng.random(X.shape) < 0.1, np.nan, X),
            y,
        ),
        "NoisyCovariates": lambda: (lqem.NoisyCovariates(0.09), rng.normal(X, 0.3), y),
    }[name]()
    return lqem.SparseRegressor(model), X, y


def timed_series(name: str, n: int, strength: Any = "auto") -> Job:
    rng = np.random.default_rng(0)
    data, state = recipes.paper(rng, n), lqem.AR1(0.9, 0.1)
    if name == "PhaseNoise":
        turn = np.exp(1j * np.cumsum(rng.normal(0.01, 0.03, n)))
        y = turn * (data.X @ data.truth) + 0.1 * rng.standard_normal(2 * n).view(complex)
        return lqem.SparseRegressor(lqem.PhaseNoise()), data.X, y
    general = lqem.HiddenRegressors(lambda z, x, k: np.sin(5 * k / 256 + z) * x, state, 0.1)
    model = lqem.HiddenGain("sine", state, 0.1) if name == "HiddenGain" else general
    return lqem.SparseRegressor(model, strength=strength), data.X, data.y


def thin() -> Job:
    rng = np.random.default_rng(0)
    X = sparse.random_array(
        (20_000, 200_000), density=0.001, format="csr", rng=rng, data_sampler=rng.standard_normal
    )
    return (
        lqem.SparseRegressor(),
        X,
        X @ recipes.sparse_truth(rng, 200_000, 50) + rng.normal(0, 0.1, 20_000),
    )


def in_memory(make: Callable[[], Job], warm: bool = True) -> str:
    estimator, X, y = make()
    if warm:  # so that loading the kernels is not timed
        estimator.fit(X[:200], y[:200])
    start = time.perf_counter()
    terms = estimator.fit(X, y).support_.sum()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"{seconds:.3g} s, {peak:.2f} GB, {terms} terms"


def from_parquet() -> list[tuple[str, str]]:
    """1.6 GB of columns on two workers that may each hold 0.6 GB."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    rng = np.random.default_rng(0)
    truth, names = recipes.sparse_truth(rng, 200, 5), [f"x{j}" for j in range(200)]
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "600MB"}
    with tempfile.TemporaryDirectory() as folder:
        for part in range(50):
            X = rng.standard_normal((20_000, 200))
            frame = pd.DataFrame(X, columns=names).assign(y=X @ truth + rng.standard_normal(20_000))
            frame.to_parquet(
                Path(folder, f"{part:02}.parquet"), compression=None, use_dictionary=False
            )
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
            Client(cluster),
        ):
            data, rows = dd.read_parquet(folder), []
            squares = data[names].map_partitions(lambda part: part.T @ part, meta=data[names]._meta)
            one_pass = min(timed(squares.compute)[0] for _ in range(2))
            for model, y, target in (
                (lqem.Gaussian(), data["y"], 2),
                (lqem.Censored(0), data["y"].clip(lower=0), 15),
            ):
                seconds, fitted = timed(partial(lqem.SparseRegressor(model).fit, data[names], y))
                missed = ", **missed**" * (seconds > target * one_pass)
                result = (
                    f"{seconds:.0f} s, or {seconds / one_pass:.1f} passes that compute XᵀX (target "
                    f"{target}{missed}); {fitted.support_.sum()} terms, largest error "
                    f"{abs(fitted.coef_ - truth).max():.3f}"
                )
                rows.append((f"{DASK}, `{type(model).__name__}`", result))
    return rows


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start, result = time.perf_counter(), work()
    return time.perf_counter() - start, result


def alone(make: Callable[[], Job], warm: bool = True) -> str:
    """In a process of its own, so that the peak is its own."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        return pool.submit(in_memory, make, warm).result()


def main() -> None:
    tables = [
        "Gaussian",
        "Censored",
        "Quantized",
        "Interval",
        "StudentT",
        "MissingCovariates",
        "NoisyCovariates",
    ]
    usual = [(tabular, name, 1000, 50) for name in tables]
    usual += [
        (timed_series, name, 256, 7) for name in ("HiddenGain", "PhaseNoise", "HiddenRegressors")
    ]
    rows = [
        (f"`{name}`", f"{n:,} × {p}", *(alone(partial(make, name, size)) for size in (n, 10 * n)))
        for make, name, n, p in usual
    ]
    text = table(("Model", "Usual size", "At that size", "With ten times the rows"), rows)
    large = [
        ("sparse 20,000 × 200,000 at 0.1%, 50 true terms", alone(thin, warm=False)),
        (
            "`MissingCovariates`, 200 × 2,000, 10% missing",
            alone(partial(tabular, "MissingCovariates", 200, 2000), warm=False),
        ),
        (
            "`HiddenGain`, a million samples, `strength=100`",
            # Its time is among the default fits.
            alone(partial(timed_series, "HiddenGain", 10**6, 100), warm=False).split(", ", 1)[1],
        ),
        *from_parquet(),
    ]
    publish("benchmarks.md", "scaling", f"{text}\n\n{table(('Large job', 'Result'), large)}")


if __name__ == "__main__":
    main()
