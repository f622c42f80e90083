"""Random problems over every model, shape and noise level, for finding crashes and stalls.

`python tests/sweep.py FIRST LAST` runs those seeds and lists the failures.
"""

import sys
import time
import traceback
import warnings

import numpy as np
from cases import Dropouts, ar1
from pairs import HIDING, RESPONSES

import lqem

SHAPES = [(6, 3), (15, 40), (30, 10), (60, 25), (50, 120), (120, 12), (200, 30)]


def _plain(rng, X, signal, noise):
    return lqem.Gaussian(), X, signal + noise


def _complex(rng, X, signal, noise):
    return lqem.Gaussian(), X, signal * (1 + 2j) + noise + 1j * rng.permutation(noise)


def _censored(rng, X, signal, noise):
    limit = np.quantile(signal + noise, rng.uniform(0.1, 0.8))
    return lqem.Censored(limit), X, np.maximum(signal + noise, limit)


def _quantized(rng, X, signal, noise):
    step = signal.std() * rng.choice([0.1, 0.5, 2])
    return lqem.Quantized(step), X, step * np.round((signal + noise) / step)


def _one_bit(rng, X, signal, noise):
    y = signal + noise
    return lqem.Quantized(thresholds=[0], noise_var=noise.var() or 1), X, np.sign(y - np.median(y))


def _interval(rng, X, signal, noise):
    widths = rng.choice([0, 0.3, 2, np.inf], (signal.size, 2), p=[0.5, 0.2, 0.2, 0.1])
    return lqem.Interval(), X, (signal + noise)[:, None] + widths * [-1, 1]


def _outliers(rng, X, signal, noise):
    return lqem.StudentT(), X, signal + noise / rng.uniform(0, 1, noise.size)


def _missing(rng, X, signal, noise):
    gaps = rng.random(X.shape) < rng.choice([0.02, 0.25, 0.5])
    gaps[:2] = False
    return lqem.MissingCovariates(), np.where(gaps, np.nan, X), signal + noise


def _noisy(rng, X, signal, noise):
    sd = rng.choice([0.01, 0.2, 0.5])
    return lqem.NoisyCovariates(sd**2), X + sd * rng.standard_normal(X.shape), signal + noise


def _custom(rng, X, signal, noise):
    return Dropouts(), X, signal * (rng.random(signal.size) > 0.2) + noise


def _gain(rng, X, signal, noise):
    state = [lqem.AR1(), lqem.AR1(0.9, 0.02), lqem.RandomWalk()][rng.integers(3)]
    y = (1 + ar1(rng, signal.size, 0.9, 0.02)) * signal + noise
    return lqem.HiddenGain(rng.choice(["linear", "exp"]), state), X, y


def _phase(rng, X, signal, noise):
    turn = np.exp(1j * ar1(rng, signal.size, 1, 1e-3))
    return lqem.PhaseNoise(), X, turn * signal + noise + 1j * rng.permutation(noise)


def _particles(rng, X, signal, noise):
    model = lqem.HiddenRegressors(lambda z, x, k: x * (1 + z), lqem.AR1(0.9, 0.02), n_particles=50)
    return model, X[:40, :8], ((1 + ar1(rng, signal.size, 0.9, 0.02)) * signal + noise)[:40]


def _pair(rng, X, signal, noise):
    """Any response with any hiding part but particles, on a signal of moderate size."""
    name = rng.choice([name for name in RESPONSES if name not in ("custom", "censored-t")])
    model, draw = RESPONSES[name]
    eta = (signal - signal.mean()) * rng.choice([0.3, 1, 2.5]) / signal.std()
    hiding = rng.choice([name for name in HIDING if name not in ("regressors", "cells-and-groups")])
    if hiding in ("missing", "all-cells"):
        X = np.where(rng.random(X.shape) < 0.15, np.nan, X)
    return sum(HIDING[hiding], model), X, draw(rng, eta)


KINDS = [
    *(_plain, _complex, _censored, _quantized, _one_bit, _interval, _outliers),
    *(_missing, _noisy, _custom, _gain, _phase, _particles),
    *[_pair] * 7,
]


def problem(seed):
    """An estimator, X and y. Successive seeds go through the kinds of model in turn."""
    rng = np.random.default_rng(seed)
    n, p = SHAPES[rng.integers(len(SHAPES))]
    X, rho = rng.standard_normal((n, p)), rng.choice([0, 0.6, 0.95])
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    if rng.random() < 0.2:
        X[:, ::2] = X[:, ::2] > 0.5
    k = rng.integers(1, min(p, 6) + 1)
    signal = X[:, rng.choice(p, k, replace=False)] @ rng.uniform(0.5, 1.5, k)
    signal += 1e-3 * X[:, 1]  # never constant
    noise = signal.std() * rng.choice([0, 1e-3, 0.05, 0.3, 0.3, 1, 5]) * rng.standard_normal(n)
    model, X, y = KINDS[seed % len(KINDS)](rng, X, signal, noise)
    settings = [
        *[{}] * 4,
        {"strength": "bic"},
        {"strength": 3.0},
        {"strength": 0},
        {"strength": "cv", "cv": 3},
        {"prior": lqem.Lq(1)},
        {"prior": lqem.Lq(positive=not np.iscomplexobj(y))},
        {"strength": 3.0, "solver": rng.choice(["ecm", "map-em"]), "max_iter": 100},
    ][rng.integers(11)]
    return lqem.SparseRegressor(model, fit_intercept=rng.random() < 0.8, **settings), X, y


REFUSALS = (
    "cannot be estimated from",
    "larger than the data allow",
    "All rows are censored",
    "only one class",
    "Every count is zero",
    "no observed value",
)
"""The data may be unusable by chance. Any other error is a fault."""


def run(seed, averaged=False):
    """The fit and its predictions, or None if the data were refused for a stated reason."""
    estimator, X, y = problem(seed)
    if averaged:
        estimator = lqem.BayesianRegressor(estimator.model, fit_intercept=estimator.fit_intercept)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        try:
            estimator.fit(X, y, groups=np.arange(len(y)) // 2).summary()
        except ValueError as error:
            if type(error) is ValueError and any(words in str(error) for words in REFUSALS):
                return None
            raise
        return estimator, estimator.predict_observed(X)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        start, outcome = time.perf_counter(), ""
        try:
            result = run(seed)
            outcome = "" if result is None or np.isfinite(result[1]).all() else "not finite"
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[-5:]
            outcome = f"{error!r} in {' > '.join(f'{f.name}:{f.lineno}' for f in frames)}"
        seconds = time.perf_counter() - start
        if outcome or seconds > 5:
            estimator, X, _ = problem(seed)
            settings = " ".join(repr(estimator).split())
            sys.stdout.write(f"{seed}: {seconds:.0f} s, {X.shape}, {settings} {outcome}\n")
