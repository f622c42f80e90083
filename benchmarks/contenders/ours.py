import subprocess
import sys
from typing import Any

import numpy as np

import lqem
from lqem._smoothers.particle import smooth_record


def path(X: np.ndarray, y: np.ndarray, q: float, alphas: np.ndarray) -> np.ndarray:
    return lqem.lq_path(X, y, q=q, alphas=alphas).coefs


def paper_fit(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    model = lqem.HiddenGain(lambda z, k: np.sin(5 * k / 256 + z), lqem.AR1(0.9, 0.1), 0.1)
    estimator = lqem.SparseRegressor(
        model, lqem.Lq(0.1), strength=10, fit_intercept=False, standardize=False
    )
    return estimator.fit(X, y).coef_


def default_fit(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return lqem.SparseRegressor().fit(X, y).coef_


def average(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return lqem.BayesianRegressor().fit(X, y).coef_


def hidden_fit(
    names: list[str], X: np.ndarray, y: np.ndarray, groups: np.ndarray, **options: Any
) -> np.ndarray:
    if names == ["cv"]:
        return lqem.SparseRegressor(prior=lqem.Lq(None), strength="cv").fit(X, y).coef_
    settings = {"Censored": [0], "NoisyCovariates": [0.25]}
    first, *rest = (getattr(lqem, name)(*settings.get(name, [])) for name in names)
    more = {"groups": groups} if "RandomIntercept" in names else {}
    return lqem.SparseRegressor(sum(rest, first), **options).fit(X, y, **more).coef_


def wide_fit(response: str, X: np.ndarray, y: np.ndarray) -> np.ndarray:
    return lqem.SparseRegressor(getattr(lqem, response)()).fit(X, y).coef_


def state_fit(
    name: str, X: np.ndarray, y: np.ndarray, noise_var: float, strength: float | str
) -> np.ndarray:
    def regressors(z: np.ndarray, x: np.ndarray, k: int) -> np.ndarray:
        return np.sin(5 * k / 256 + z) * x

    state = lqem.AR1(0.9, 0.1)
    model = {
        "HiddenGain": lqem.HiddenGain("sine", state, noise_var),
        "PhaseNoise": lqem.PhaseNoise(),
        "HiddenRegressors": lqem.HiddenRegressors(regressors, state, noise_var),
        "particles": lqem.HiddenRegressors(regressors, lqem.LinearState([[0.9]], 0.1), noise_var),
    }[name]
    return lqem.SparseRegressor(model, strength=strength).fit(X, y).coef_


def smoothing_pass(X: np.ndarray, y: np.ndarray, coef: np.ndarray) -> np.ndarray:
    signal, dynamics = X @ coef, lqem.LinearState([[0.9]], 0.1)._dynamics()
    paths = smooth_record(
        dynamics,
        lambda z, k: np.sin(5 * k / 256 + z[:, 0]) * signal[k],
        y,
        np.full(len(y), 10.0),
        1000,
        np.random.default_rng(),
    )
    return np.sin(5 * np.arange(len(y))[:, None] / 256 + paths.states[:, :, 0]).mean(axis=1)


def tobit(X: np.ndarray, y: np.ndarray) -> float:
    return lqem.SparseRegressor(lqem.Censored(0), strength=0).fit(X, y).log_likelihood_


def new_process(data: str) -> int:
    code = f"{data}; import lqem; lqem.SparseRegressor().fit(X, y)"
    return subprocess.run([sys.executable, "-c", code], check=True).returncode
