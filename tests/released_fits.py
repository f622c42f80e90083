"""One fit of every released model, and the script that records them at a release.

`python tests/released_fits.py FOLDER`, run with the released code, writes each fit as a pickle
and as a saved model, with its data and its answers. Recorded folders are never edited. Their
pickles name the functions and the class below, so those must stay here.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.model_selection import KFold

import lqem
from lqem import SparseRegressor
from lqem._cli.app import main

TRUTH = np.array([1.5, 0, -1.0, 0])


def own_gain(z, k):
    return 1 + 0.5 * z


def own_regressors(z, x, k):
    return x * (1 + z[:, :1])


def own_transition(z, k):
    return 0.8 * np.tanh(z)


def own_penalty(t):
    return np.log1p(25 * t**2)


def own_derivative(t):
    return 50 * t / (1 + 25 * t**2)


class OwnModel(lqem.CustomModel):
    def __init__(self, rate=0.1, noise_var=None):
        self.rate = rate
        self.noise_var = noise_var

    def e_step(self, y, signal, intercept, noise_var):
        sd = np.sqrt(noise_var)
        live = np.log1p(-self.rate) + stats.norm.logpdf(y, intercept + signal, sd)
        total = np.logaddexp(live, np.log(self.rate) + stats.norm.logpdf(y, intercept, sd))
        chance = np.exp(live - total)
        return lqem.Posterior(
            total, response=y, response_var=0.0, gain=chance, gain_var=chance - chance**2, weight=1
        )


def problems():
    """Name → estimator, X and y. Every argument of every released part is given somewhere."""
    rng = np.random.default_rng(0)
    n = 60
    X, noise = rng.standard_normal((n, 4)), 0.3 * rng.standard_normal(n)
    y, state = 0.5 + X @ TRUTH + noise, np.zeros(n)
    for k in range(1, n):
        state[k] = 0.8 * state[k - 1] + 0.25 * rng.standard_normal()
    drifted = y + state * (X @ TRUTH)
    Z = X + 1j * rng.standard_normal((n, 4))
    w = Z @ TRUTH + noise + 0.3j * rng.standard_normal(n)
    gaps = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    wide = np.c_[gaps, rng.standard_normal((n, 500))][:25].round(2)
    lags = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    ar1, walk = lqem.AR1(coef=0.8, noise_var=None), lqem.RandomWalk(noise_var=1e-3)
    moments = {"noise_cov": [0.01], "initial_mean": 0, "initial_cov": 0.03}

    def by_particles(state):
        model = lqem.HiddenRegressors(
            regressors=own_regressors, state=state, noise_var=0.1, n_particles=200
        )
        return SparseRegressor(model, strength=2, random_state=0), X, drifted

    def of(model, X, y):
        return SparseRegressor(model), X, y

    cauchy = lqem.MixturePrior(penalty=own_penalty, derivative=own_derivative, location=0, skew=0)
    mixed = lqem.MixturePrior.from_mixing(mixing=stats.expon(scale=2), scale=1, location=0, skew=0)
    return {
        "gaussian": of(None, pd.DataFrame(X, columns=list("abcd")), y),
        "complex": of(lqem.Gaussian(noise_var=0.2), Z, w),
        "noise-cov": of(lqem.Gaussian(noise_cov=0.1 * 0.2**lags), X, y),
        "censored": of(lqem.Censored(lower=0, upper=3, noise_var=None), X, y.clip(0, 3)),
        "step": of(lqem.Quantized(step=1), X, y.round()),
        "thresholds": of(lqem.Quantized(thresholds=[-1, 0, 1], noise_var=0.1), X, y.round() + 0.5),
        "interval": of(lqem.Interval(noise_var=None), X, np.c_[np.floor(y), np.ceil(y)]),
        "student-t": of(lqem.StudentT(df=None, noise_var=None), X, y + 9 * (np.arange(n) < 3)),
        "missing": of(lqem.MissingCovariates(noise_var=None), gaps, y),
        "missing-wide": of(lqem.MissingCovariates(), wide, y[:25]),
        "noisy": of(lqem.NoisyCovariates(error_var=0.01, noise_var=None), X, y),
        "hidden-gain": of(lqem.HiddenGain(gain="linear", state=ar1, noise_var=None), X, drifted),
        "random-walk": of(lqem.HiddenGain("exp", walk), X, drifted),
        "phase-noise": of(
            lqem.PhaseNoise(step_var=None, frequency_offset=None, noise_var=None),
            Z,
            w * np.exp(1j * np.cumsum(0.02 + 0.15 * rng.standard_normal(n))),
        ),
        "cv": (
            SparseRegressor(
                prior=lqem.Lq(q=None, weights=[1, 0, 1, np.inf], positive=False),
                strength="cv",
                cv=KFold(3),
            ),
            X,
            y,
        ),
        "least-squares": (lqem.LqRegression(0.05), X, y),
        "own-gain": of(lqem.HiddenGain(own_gain, lqem.AR1(0.8, 0.04)), X, drifted),
        "own-model": of(OwnModel(), X, y),
        "own-linear-state": by_particles(lqem.LinearState(transition=[[0.8]], **moments)),
        "own-nonlinear-state": by_particles(
            lqem.NonlinearState(transition=own_transition, **moments)
        ),
        "own-prior": (SparseRegressor(prior=cauchy, strength=2), X, y),
        "own-mixing": (SparseRegressor(prior=mixed, strength=2), X, y),
    }


def answers(fitted, X, y):
    """All that a fit tells of itself and of its data, as arrays."""
    told = {"predict": fitted.predict(X), "score": fitted.score(X, y)}
    told |= {name: getattr(fitted, name) for name in ("coef_", "intercept_", "n_iter_")}
    if isinstance(fitted, SparseRegressor):
        told |= {
            "predict_observed": fitted.predict_observed(X),
            "log_likelihood": fitted.log_likelihood(X, y),
            "stderr_": fitted.stderr_,
            "support_": fitted.support_,
            "numbers": [fitted.strength_, fitted.objective_, fitted.log_likelihood_],
            "history_": fitted.history_.objective,
        }
        if fitted.hidden_ is not None:
            told["hidden_"] = [fitted.hidden_.mean, fitted.hidden_.sd]
        if fitted.path_ is not None:
            told["path_"] = fitted.path_.scores
    return told


def record(folder):
    folder.mkdir(parents=True)
    for name, (estimator, X, y) in problems().items():
        fitted = estimator.fit(X, y)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(fitted, protocol=5))
        if not name.startswith("own-"):  # these hold functions, which only pickle can keep
            lqem.save(fitted, folder / f"{name}.json")
        np.savez_compressed(folder / f"{name}.npz", X=X, y=y, **answers(fitted, X, y))
    X, y = problems()["censored"][1:]
    table = pd.DataFrame({"a": X[:, 0], "c": X[:, 2], "site": np.where(X[:, 1] > 0, "n", "s")})
    table.assign(y=y).round(4).to_csv(folder / "table.csv", index=False)
    for name, options in {"limits": ["--lower", "0"], "lags": ["--lags", "1"]}.items():
        data, model = str(folder / "table.csv"), str(folder / f"table-{name}.model")
        command("fit", data, "--target", "y", *options, "--save", model)
        command("predict", model, data, "--out", str(folder / f"table-{name}.csv"))


def command(*words):
    try:
        main(list(words))
    except SystemExit as end:
        if end.code:
            raise


if __name__ == "__main__":
    from released_fits import record  # so that pickles do not name __main__

    record(Path(sys.argv[1]))
