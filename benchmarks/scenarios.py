"""The recovery scenarios: data, and the model that says what they hide."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from recipes import Problem, linear, paper, sparse_truth, taps

import lqem

Made = tuple[Problem, Any]


def complete(*recipe: Any) -> Callable[[np.random.Generator], Made]:
    return lambda rng: (linear(rng, *recipe), lqem.Gaussian())


def hidden_gain(rng: np.random.Generator, snr: float = 16) -> Made:
    noise_var = 1.6 / snr  # the signal's variance is about 1.6
    return paper(rng, noise_var=noise_var), lqem.HiddenGain("sine", lqem.AR1(0.9, 0.1), noise_var)


def censored(rng: np.random.Generator, snr: float = 8) -> Made:
    data = linear(rng, 300, 500, 8, 0.5, snr)
    return replace(data, y=np.maximum(data.y, 0)), lqem.Censored(lower=0)


def quantised(rng: np.random.Generator, snr: float = 20) -> Made:
    X, truth, thresholds = (
        taps(rng.standard_normal(627), 128),
        sparse_truth(rng, 128, 8),
        [-1.5, 0, 1.5],
    )
    analogue = X @ truth + np.sqrt(np.var(X @ truth) / snr) * rng.standard_normal(500)
    y = 1.5 * np.searchsorted(thresholds, analogue) - 2.25
    return Problem(X, y, truth), lqem.Quantized(thresholds=thresholds)


def outliers(rng: np.random.Generator, snr: float = 10) -> Made:
    data = linear(rng, 200, 500, 8, 0.5, snr)
    y = data.X @ data.truth + data.noise_sd * rng.standard_t(1.5, 200)
    return replace(data, y=y), lqem.StudentT()


def missing(rng: np.random.Generator, snr: float = 10) -> Made:
    data = linear(rng, 400, 50, 8, 0.6, snr)
    X = np.where(rng.random(data.X.shape) < 0.25, np.nan, data.X)
    return replace(data, X=X), lqem.MissingCovariates()


def noisy(rng: np.random.Generator, snr: float = 10) -> Made:
    data = linear(rng, 1000, 50, 8, 0.6, snr)
    X = data.X + 0.5 * rng.standard_normal(data.X.shape)
    return replace(data, X=X), lqem.NoisyCovariates(0.25)


def pure_noise(rng: np.random.Generator) -> Made:
    data = linear(rng, 200, 1000, 1, 0.0, 1)
    return Problem(data.X, rng.standard_normal(200), np.zeros(1000)), lqem.Gaussian()


HIDDEN = {
    "paper": hidden_gain,
    **{each.__name__: each for each in (censored, quantised, outliers, missing, noisy)},
}
SCENARIOS = {
    "paper": hidden_gain,
    "wide": complete(200, 1000, 10, 0.6, 8),
    "correlated": complete(300, 1000, 10, 0.9, 10),
    "weak": complete(200, 500, 10, 0.35, 1),
    **HIDDEN,
    "pure noise": pure_noise,
}
