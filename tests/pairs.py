"""Every response with every hiding part: the model, and data that follow it."""

from dataclasses import dataclass

import numpy as np
from cases import Dropouts, ar1
from scipy.special import expit

import lqem

TRUTH, INTERCEPT = np.array([1.2, 0, -0.8, 0]), 0.3


def _noisy(rng, eta):
    return eta + 0.5 * rng.standard_normal(eta.size)


def _heavy(rng, eta):
    return eta + 0.4 * rng.standard_t(3, eta.size)


def _bracket(rng, eta):
    y = _noisy(rng, eta)
    return np.where(rng.random((y.size, 1)) < 0.5, y[:, None], np.c_[np.floor(y), np.ceil(y)])


def _drop_out(rng, eta, signal):
    return _noisy(rng, eta) - signal * (rng.random(eta.size) < 0.2)


RESPONSES = {
    "gaussian": (lqem.Gaussian(), _noisy),
    "censored": (lqem.Censored(-0.5), lambda rng, eta: _noisy(rng, eta).clip(-0.5)),
    "quantized": (lqem.Quantized(1), lambda rng, eta: _noisy(rng, eta).round()),
    "interval": (lqem.Interval(), _bracket),
    "student-t": (lqem.StudentT(), _heavy),
    "censored-t": (
        lqem.Censored(-0.5) + lqem.StudentT(),
        lambda rng, eta: _heavy(rng, eta).clip(-0.5),
    ),
    "log-scale": (
        lqem.Censored(0.6) + lqem.LogScale(),
        lambda rng, eta: np.exp(_noisy(rng, eta)).clip(0.6),
    ),
    "logistic": (lqem.Logistic(), lambda rng, eta: 1 * (rng.random(eta.size) < expit(eta))),
    "probit": (lqem.Probit(), lambda rng, eta: 1 * (eta > rng.standard_normal(eta.size))),
    "ordinal": (
        lqem.Ordinal(),
        lambda rng, eta: np.digitize(eta + rng.logistic(size=eta.size), [-1, 0.5, 2]),
    ),
    "poisson": (lqem.Poisson(), lambda rng, eta: rng.poisson(np.exp(eta))),
    "negative-binomial": (
        lqem.NegativeBinomial(),
        lambda rng, eta: rng.poisson(np.exp(eta) * rng.gamma(4, 0.25, eta.size)),
    ),
    "custom": (Dropouts(), _drop_out),
}


def own_regressors(z, x, k):
    return x * (1 + z)


HIDING = {
    "nothing": [],
    "missing": [lqem.MissingCovariates()],
    "noisy": [lqem.NoisyCovariates(0.04)],
    "censored-cells": [lqem.CensoredCovariates(lower=-1)],
    "groups": [lqem.RandomIntercept()],
    "gain": [lqem.HiddenGain("linear", lqem.AR1(0.9, 0.01))],
    "gridded": [lqem.HiddenRegressors(own_regressors, lqem.AR1(0.9, 0.01))],
    "regressors": [
        lqem.HiddenRegressors(own_regressors, lqem.LinearState([[0.9]], 0.01), n_particles=200)
    ],
}
HIDING["all-cells"] = [*HIDING["missing"], *HIDING["noisy"], *HIDING["censored-cells"]]
HIDING["cells-and-groups"] = [*HIDING["all-cells"], *HIDING["groups"]]


@dataclass(frozen=True)
class Pair:
    response: str
    hiding: str

    def __str__(self):
        return f"{self.response}+{self.hiding}"

    @property
    def model(self):
        return sum(HIDING[self.hiding], RESPONSES[self.response][0])

    def has(self, kind):
        return any(isinstance(part, kind) for part in HIDING[self.hiding])

    def data(self, n=200, seed=0):
        """X, y and the group of each row."""
        rng = np.random.default_rng(seed)
        X, groups = rng.standard_normal((n, 4)), np.arange(n) // 5
        X[:, 1:] += 0.4 * X[:, :-1]
        signal = X @ TRUTH
        if self.has((lqem.HiddenGain, lqem.HiddenRegressors)):
            signal *= 1 + ar1(rng, n, 0.9, 0.01)
        eta = INTERCEPT + signal
        if self.has(lqem.RandomIntercept):
            eta += 0.7 * rng.standard_normal(n)[groups]
        y = RESPONSES[self.response][1](rng, eta, *[signal] * (self.response == "custom"))
        if self.has(lqem.NoisyCovariates):
            X += 0.2 * rng.standard_normal(X.shape)
        if self.has(lqem.CensoredCovariates):
            X = X.clip(-1)
        if self.has(lqem.MissingCovariates):
            X[rng.random(X.shape) < 0.1] = np.nan
        return X, y, groups


PAIRS = [Pair(response, hiding) for response in RESPONSES for hiding in HIDING]
