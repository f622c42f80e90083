"""Every method of the paper's comparison, on one simulated record."""

from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array
from lqem._estimators.regressor import SparseRegressor
from lqem._hidden.gains import GAINS
from lqem._paper import system
from lqem._priors.lq import Lq

_TAU = 0.1


@dataclass(frozen=True)
class Method:
    name: str
    solver: str
    q: float
    strength: float
    published: float | None = None
    """The error that the paper reports, for the four methods in its figures."""


METHODS = (
    Method("ML", "map-em", 1, 0, 3.56e-5),
    Method("MAP-EM, q = 1, τ = 1", "map-em", 1, 1, 1.12e-4),
    Method("MAP-EM, q = 0.1, strength τ^−q = 1.26", "map-em", 0.1, _TAU**-0.1, 1.96e-5),
    Method("ECM, q = 0.1, strength 1.26", "ecm", 0.1, _TAU**-0.1),
    Method("MAP-EM, q = 0.1, strength 10", "map-em", 0.1, 1 / _TAU),
    Method("ECM, q = 0.1, strength 1/τ = 10", "ecm", 0.1, 1 / _TAU, 3.48e-5),
)
BLIND, DEFAULT, ORACLE = "least squares that ignores z", "lqem's defaults", "oracle"


def fit_method(method: Method, X: Array, y: Array) -> SparseRegressor:
    """From the same default start for every method, on the columns as they are."""
    return SparseRegressor(
        system.model(),
        Lq(method.q),
        fit_intercept=False,
        standardize=False,
        strength=method.strength,
        solver=method.solver,
    ).fit(X, y)


def one_run(rng: np.random.Generator) -> dict[str, Array]:
    """The estimate of each method, by name."""
    X, y = system.simulate(rng)
    nominal = GAINS["sine"](np.zeros(len(y)), np.arange(len(y)))
    estimates = {BLIND: np.linalg.lstsq(nominal[:, None] * X, y)[0]}
    estimates |= {method.name: fit_method(method, X, y).coef_ for method in METHODS}
    estimates[DEFAULT] = SparseRegressor(system.model()).fit(X, y).coef_
    known = Lq(weights=np.where(system.TRUTH == 0, np.inf, 1))
    oracle = SparseRegressor(system.model(), known, strength=0, fit_intercept=False)
    estimates[ORACLE] = oracle.fit(X, y).coef_
    return estimates


def summarise(runs: list[dict[str, Array]]) -> list[tuple[str, str, str, str]]:
    """Rows of method, published error, mean squared error and share of right zeros."""
    published = {method.name: method.published for method in METHODS}
    rows = []
    for name in runs[0]:
        coefs = np.array([run[name] for run in runs])
        error = np.mean((coefs - system.TRUTH) ** 2)
        right = np.mean(((coefs == 0) == (system.TRUTH == 0)).all(axis=1))
        paper = published.get(name)
        rows.append((name, f"{paper:.2e}" if paper else "", f"{error:.2e}", f"{right:.0%}"))
    return rows
