"""One small problem for each model. The contract tests run over `CASES`."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import lqem
from lqem._core.parts import Model
from lqem._models.assembly import Assembly

REFERENCE = Path(__file__).parent / "reference"
TRUTH = np.array([1.5, 0, -1.0, 0, 0, 0.8])


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def paper_case():
    table = np.loadtxt(REFERENCE / "paper_case.csv", delimiter=",", skiprows=1)
    return table[:, 1:], table[:, 0]


def linear(n=80, p=6, noise=0.5, seed=0):
    """Correlated columns off centre, of which those of TRUTH matter."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    X[:, 1:] += 0.4 * X[:, :-1]
    X += 0.3
    return X, 0.5 + X[:, :6] @ TRUTH + noise * rng.standard_normal(n)


def ar1(rng, n, coef, noise_var):
    state = np.sqrt(noise_var) * rng.standard_normal(n)
    state[0] /= np.sqrt(1 - coef**2) if abs(coef) < 1 else 1
    for k in range(1, n):
        state[k] += coef * state[k - 1]
    return state


def likelihood_of(model, X, y, sample_weight=None, fit_intercept=True, groups=None):
    estimator = lqem.SparseRegressor(model, fit_intercept=fit_intercept)
    assembly = Assembly(model)
    return assembly.bind(estimator._read(assembly, X, y, sample_weight, None, groups, reset=True))


class Dropouts(lqem.CustomModel):
    """A fifth of the rows, nobody knows which, carry no signal."""

    def e_step(self, y, signal, intercept, noise_var):
        live = np.log(0.8) + stats.norm.logpdf(y, intercept + signal, np.sqrt(noise_var))
        dead = np.log(0.2) + stats.norm.logpdf(y, intercept, np.sqrt(noise_var))
        total = np.logaddexp(live, dead)
        chance = np.exp(live - total)
        return lqem.Posterior(total, y, gain=chance, gain_var=chance * (1 - chance))


@dataclass(frozen=True)
class Case:
    name: str
    model: Model
    hide: object = None
    """(rng, X, y) → what is recorded of them."""
    plain: object = None
    """y → a model of the same class that hides nothing, and y in its form."""

    def data(self, n=80, p=6, seed=0):
        X, y = linear(n, p, seed=seed)
        return (X, y) if self.hide is None else self.hide(np.random.default_rng(seed + 1), X, y)

    @property
    def ordered(self):
        return self.model._accepts.ordered


def _drift(rng, X, y):
    return X, y + ar1(rng, len(y), 0.8, 0.05) * (X[:, :6] @ TRUTH)


def _drop_out(rng, X, y):
    return X, y - (rng.random(len(y)) < 0.2) * (X[:, :6] @ TRUTH)


def _bracket(rng, X, y):
    """Exact rows, brackets of several widths, and rows open below."""
    width = rng.choice([0.5, 1, 2], y.size)
    lower = np.floor(y / width) * width
    bounds = np.where(
        rng.random((y.size, 1)) < 0.3, y[:, None], np.column_stack([lower, lower + width])
    )
    bounds[y < -1] = -np.inf, -1
    return X, bounds


CASES = [
    Case("gaussian", lqem.Gaussian(), plain=lambda y: (lqem.Gaussian(), y)),
    Case(
        "hidden-gain",
        lqem.HiddenGain("linear", lqem.AR1()),
        _drift,
        lambda y: (lqem.HiddenGain(lambda z, k: 1.0, lqem.AR1(0.5, 1.0)), y),
    ),
    Case("random-walk", lqem.HiddenGain("exp", lqem.RandomWalk(1e-3)), _drift),
    Case("custom", Dropouts(), _drop_out),
    Case(
        "censored",
        lqem.Censored(0, 3),
        lambda rng, X, y: (X, y.clip(0, 3)),
        lambda y: (lqem.Censored(-99, 99), y),
    ),
    Case("quantized", lqem.Quantized(step=1), lambda rng, X, y: (X, y.round())),
    Case(
        "interval", lqem.Interval(), _bracket, lambda y: (lqem.Interval(), np.column_stack([y, y]))
    ),
    Case(
        "student-t",
        lqem.StudentT(),
        lambda rng, X, y: (X, y + 0.2 * rng.standard_t(1.5, y.size)),
        lambda y: (lqem.StudentT(1e10), y),
    ),
    Case(
        "missing",
        lqem.MissingCovariates(),
        lambda rng, X, y: (np.where(rng.random(X.shape) < 0.1, np.nan, X), y),
        lambda y: (lqem.MissingCovariates(), y),
    ),
    Case(
        "noisy",
        lqem.NoisyCovariates(0.01),
        lambda rng, X, y: (X + 0.1 * rng.standard_normal(X.shape), y),
        lambda y: (lqem.NoisyCovariates(0), y),
    ),
]


def name_of(case):
    return case.name
