"""A program that uses every name, argument, attribute, flag and JSON key that was released.

Lines are added here at a release, and never changed or removed.
"""

import inspect
import json
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from released_fits import TRUTH, command, problems

import lqem
from lqem.signals import ARX, FIR

# A later release may add parameters at the end, with defaults.
SIGNATURES = {
    "SparseRegressor": "model=None, prior=None, *, strength='auto', solver='auto', "
    "fit_intercept=True, standardize=True, cv=5, tol=1e-08, max_iter=5000, zero_tol=None, "
    "n_jobs=None, random_state=None, verbose=False",
    "SparseRegressor.fit": "self, X, y, sample_weight=None, coef_init=None, lengths=None",
    "SparseRegressor.predict": "self, X, lengths=None",
    "SparseRegressor.predict_observed": "self, X, lengths=None",
    "SparseRegressor.score": "self, X, y, sample_weight=None",
    "SparseRegressor.log_likelihood": "self, X, y, sample_weight=None, lengths=None",
    "SparseRegressor.summary": "self",
    "LqRegression": "alpha=1.0, *, q=0.5, fit_intercept=True, precompute=False, copy_X=True, "
    "max_iter=1000, tol=1e-08, warm_start=False, positive=False, random_state=None, "
    "selection='cyclic'",
    "LqRegression.fit": "self, X, y, sample_weight=None",
    "LqRegression.predict": "self, X",
    "lq_path": "X, y, *, q=0.5, alphas=None, tol=1e-08",
    "stability": "estimator, X, y, *, n_resamples=100, block_length=None, sample_weight=None, "
    "lengths=None, n_jobs=None, random_state=0, progress=True",
    "save": "estimator, path",
    "load": "path",
    "Gaussian": "noise_var=None, noise_cov=None",
    "Censored": "lower=None, upper=None, noise_var=None",
    "Quantized": "step=None, thresholds=None, noise_var=None",
    "Interval": "noise_var=None",
    "StudentT": "df=None, noise_var=None",
    "MissingCovariates": "noise_var=None",
    "NoisyCovariates": "error_var, noise_var=None",
    "HiddenGain": "gain, state, noise_var=None",
    "HiddenRegressors": "regressors, state, noise_var=None, n_particles=1000",
    "PhaseNoise": "step_var=None, frequency_offset=None, noise_var=None",
    "CustomModel": "noise_var=None",
    "CustomModel.e_step": "self, y, signal, intercept, noise_var",
    "Posterior": "log_likelihood, response, response_var=0.0, gain=1.0, gain_var=0.0, weight=1.0",
    "AR1": "coef=None, noise_var=None",
    "RandomWalk": "noise_var=None",
    "LinearState": "transition, noise_cov, initial_mean=None, initial_cov=None",
    "NonlinearState": "transition, noise_cov, initial_mean=None, initial_cov=None",
    "Lq": "q=0.5, weights=None, positive=False",
    "MixturePrior": "penalty, derivative, location=0, skew=0",
    "MixturePrior.from_mixing": "mixing, *, scale=1.0, location=0, skew=0",
    "signals.ARX": "output_lags, input_lags, delay=1",
    "signals.FIR": "taps, delay=0",
    "signals.ARX.matrix": "self, u, y, *, at_rest=False",
    "signals.ARX.simulate": "self, fitted, u, y=None",
    "signals.ARX.to_dlti": "self, fitted, dt=1.0, input=0",
    "plot.coefficients": "fitted, ax=None",
    "plot.path": "fitted, ax=None",
    "plot.convergence": "fitted, ax=None",
    "plot.hidden": "fitted, ax=None",
    "plot.residuals": "fitted, X, y, ax=None, *, lengths=None",
    "plot.frequencies": "shares, names=None, ax=None",
}
PROBLEMS = problems()
_, X, Y = PROBLEMS["gaussian"]


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_call_still_binds_with_the_same_defaults(name):
    then = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    now = inspect.signature(attrgetter(name)(lqem)).parameters
    positional = [key for key, old in then.items() if old.kind is old.POSITIONAL_OR_KEYWORD]
    assert list(now)[: len(positional)] == positional
    assert all(now[key].kind is then[key].kind for key in positional)
    assert {key: now[key].default for key in then} == {key: then[key].default for key in then}
    assert all(now[key].default is not inspect.Parameter.empty for key in now.keys() - then.keys())


def test_the_attributes_of_a_fit():
    estimator, X, y = PROBLEMS["censored"]
    fitted = estimator.set_params(model__lower=0.0, prior__q=0.5).fit(X, y)
    assert fitted.support_.tolist() == [True, False, True, False]
    assert_allclose([fitted.intercept_, *fitted.coef_], [0.5, *TRUTH], atol=0.2)
    assert np.array_equal(fitted.stderr_ > 0, fitted.support_)
    assert (
        fitted.objective_ > -fitted.log_likelihood_ == pytest.approx(-fitted.log_likelihood(X, y))
    )
    assert (fitted.converged_, fitted.n_features_in_, fitted.prior_.q) == (True, 4, 0.5)
    assert (fitted.model_.lower, fitted.model_.upper) == (0, 3)
    assert 0.05 < fitted.model_.noise_var < 0.15
    assert fitted.hidden_.name == "response"
    assert fitted.hidden_.mean.shape == fitted.hidden_.sd.shape == y.shape
    path, history = fitted.path_, fitted.history_
    assert path.criterion == "auto"
    assert path.strengths[path.scores.argmin()] == pytest.approx(fitted.strength_)
    assert path.coefs.shape == (path.scores.size, 4)
    assert history.coef.shape == (fitted.n_iter_ + 1, 4) == (history.objective.size, 4)
    assert "<table>" in fitted.summary()._repr_html_()
    assert isinstance(lqem.__version__, str)


@pytest.mark.parametrize(
    ("problem", "attribute", "low", "high"),
    [
        ("step", "levels_", 0, 0),
        ("student-t", "df", 1, 3),
        ("missing", "columns_.mean", -0.4, 0.4),
        ("noisy", "columns_.covariance", -0.4, 1.4),
        ("hidden-gain", "state.coef", 0.79, 0.81),
        ("hidden-gain", "state.noise_var", 0.0061, 0.0062),
        ("phase-noise", "step_var", 0.005, 0.1),
        ("phase-noise", "frequency_offset", -0.01, 0.01),
    ],
)
def test_what_the_models_learn(problem, attribute, low, high):
    estimator, X, y = PROBLEMS[problem]
    value = attrgetter(attribute)(estimator.fit(X, y).model_)
    assert low <= np.min(value) <= np.max(value) <= high


@pytest.mark.parametrize("solver", ["auto", "map-em", "ecm"])
@pytest.mark.parametrize("strength", ["auto", "aic", "bic", "ebic", "cv", 5.0])
def test_the_settings_of_a_fit(strength, solver):
    settings = {"fit_intercept": True, "standardize": False, "cv": 3, "tol": 1e-6, "max_iter": 900}
    more = {"zero_tol": 1e-4, "n_jobs": 1, "random_state": 0, "verbose": True}
    estimator = lqem.SparseRegressor(strength=strength, solver=solver, **settings, **more)
    fitted = estimator.fit(X, Y, sample_weight=np.ones(60), coef_init=TRUTH, lengths=[20, 40])
    assert fitted.feature_names_in_.tolist() == list("abcd")
    assert_allclose(fitted.coef_, TRUTH, atol=0.15)
    assert_allclose(fitted.predict(X, lengths=[60]), fitted.predict_observed(X, lengths=[60]))
    assert fitted.score(X, Y, sample_weight=np.ones(60)) > 0.9


def test_least_squares_paths_and_stability():
    fitted = lqem.LqRegression(alpha=0.05, q=0.5, positive=True, warm_start=True).fit(X, Y)
    assert (fitted.coef_ > 0).tolist() == [True, False, False, False]
    assert (fitted.converged_, fitted.n_iter_ > 0) == (True, True)
    path = lqem.lq_path(X, Y, q=1, alphas=[0.01, 10], tol=1e-6)
    assert (path.alphas.tolist(), path.coefs.any(axis=1).tolist()) == ([10, 0.01], [False, True])
    shares = lqem.stability(lqem.SparseRegressor(), X, Y, n_resamples=4, block_length=2)
    assert shares[[0, 2]].tolist() == [1, 1]


def test_signals():
    u = np.random.default_rng(0).standard_normal(50)
    y = np.convolve(u, [0, 2, -1])[:50]
    for system, names in (
        (FIR(taps=2, delay=1), ["u[k-1]", "u[k-2]"]),
        (ARX(output_lags=0, input_lags=2, delay=1), ["u[k-1]", "u[k-2]"]),
    ):
        lags, rows = system.matrix(u=u, y=y, at_rest=True)
        fitted = lqem.SparseRegressor(strength=0).fit(lags, rows)
        assert (lags.columns.tolist(), system.input_lags, system.delay) == (names, 2, 1)
        assert_allclose(system.simulate(fitted=fitted, u=u, y=y), y, atol=1e-9)
        assert_allclose(system.to_dlti(fitted=fitted, dt=0.5, input=0).num, [2, -1])


def test_plots():
    estimator, X, y = PROBLEMS["censored"]
    fitted, axes = estimator.fit(X, y), Figure().subplots(6)
    drawn = [
        lqem.plot.coefficients(fitted=fitted, ax=axes[0]),
        lqem.plot.path(fitted=fitted, ax=axes[1]),
        lqem.plot.convergence(fitted=fitted, ax=axes[2]),
        lqem.plot.hidden(fitted=fitted, ax=axes[3]),
        lqem.plot.residuals(fitted=fitted, X=X, y=y, ax=axes[4], lengths=None),
        lqem.plot.frequencies(shares=[1, 0.5], names=["a", "b"], ax=axes[5]),
    ]
    assert drawn == list(axes)
    assert all(ax.has_data() for ax in drawn)


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = X.assign(y=Y, clipped=Y.clip(0, 3), whole=Y.round(), low=np.floor(Y), high=np.ceil(Y))
    frame.assign(gaps=X.b.mask(X.d > 1)).to_csv("table.csv", index=False)
    frame.to_csv("commas.csv", sep=";", decimal=",", encoding="cp1251", index=False)
    frame.to_excel("book.xlsx", sheet_name="wells", index=False)


@pytest.mark.usefixtures("table")
@pytest.mark.parametrize(
    "options",
    [
        "table.csv --target y --drop clipped,whole,low,high,gaps --q auto --strength cv",
        "table.csv --target y --features a,c,gaps --complete-rows --q 1 --strength 0.5",
        "table.csv --target y --features a,c,gaps",
        "table.csv --target clipped --features a,b,c --lower 0 --upper 3",
        "table.csv --interval low,high --features a,b,c",
        "table.csv --target whole --features a,b,c --step 1",
        "table.csv --target y --features a,b,c --thresholds=-2,-1,0,1,2 --noise-var 0.1",
        "table.csv --target y --features a,b,c --robust",
        "table.csv --target y --features a,b,c --error-var a=0.01,c=0.02",
        "table.csv --target y --features a,b,c --gain linear",
        "table.csv --target y --features a,b,c --lags 1,1",
        "commas.csv --target y --features a,b,c --encoding cp1251 --decimal comma",
        "book.xlsx --target y --features a,b,c --sheet wells",
    ],
)
def test_the_flags_of_fit_and_the_keys_of_its_json(options, capsys):
    command("fit", *options.split(), "--json")
    result = json.loads(capsys.readouterr().out)
    a = "a[k]" if "--lags" in options else "a"
    assert result["coef"][a] == pytest.approx(1.5, abs=0.25)
    assert result["stderr"].keys() == result["coef"].keys()
    assert result["intercept"] == pytest.approx(0.5, abs=0.25)
    assert min(result["noise_var"], -result["log_likelihood"], result["strength"]) > 0
    assert result["converged"] is True
    assert result["n_rows"] == 60 - ("--lags" in options) - 15 * ("--complete-rows" in options)


@pytest.mark.usefixtures("table")
def test_saving_reporting_and_predicting(tmp_path):
    options = "--target clipped --features a,c --lower 0 --upper 3 --save m.json --report r.html"
    command("fit", "table.csv", *options.split())
    assert "<img" in (tmp_path / "r.html").read_text("utf-8")
    expected = lqem.load("m.json").predict_observed(X[["a", "c"]])
    for source in ("commas.csv --encoding cp1251 --decimal comma", "book.xlsx --sheet wells"):
        command("predict", "m.json", *source.split(), "--observed", "--out", "out.csv")
        assert_allclose(pd.read_csv("out.csv").prediction, expected)


def test_the_other_commands(tmp_path, capsys):
    command("--version")
    command("demo", "--seed", "1")
    command("paper", "--runs", "1", "--seed", "1", "--out", str(tmp_path))
    printed = capsys.readouterr().out
    assert all(words in printed for words in (f"lqem {lqem.__version__}", "lasso", "Right zeros"))
    assert len(list(tmp_path.glob("*.png"))) == 4
