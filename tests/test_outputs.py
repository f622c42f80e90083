"""Several outputs with one support."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import MultiTaskLasso

import lqem
from lqem import BayesianRegressor, Lq, SparseRegressor
from lqem.signals import FIR


def antennas(n=120, p=20, m=3, noise=0.5, kind=float, seed=0):
    rng, parts = np.random.default_rng(seed), 1 + (kind is complex)
    X, truth = rng.standard_normal((n, p * parts)).view(kind), np.zeros((m, p), kind)
    truth[:, [2, 7]] = rng.standard_normal((m, 2 * parts)).view(kind)
    return (
        X,
        np.arange(m) + X @ truth.T + noise * rng.standard_normal((n, m * parts)).view(kind),
        truth,
    )


def test_the_group_lasso_is_scikit_learns():
    X, y, _ = antennas()
    ours = SparseRegressor(lqem.Gaussian(1.0), Lq(1), strength=12, standardize=False).fit(X, y)
    theirs = MultiTaskLasso(12 / 120, tol=1e-12).fit(X, y)
    assert 2 < ours.support_[0].sum() < 20
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-6)
    assert_allclose(ours.score(X, y), theirs.score(X, y), rtol=1e-6)


def test_each_output_has_its_own_units_and_noise():
    X, y, truth = antennas(noise=np.array([0.1, 0.5, 2]))
    y = pd.DataFrame(y * [1e-4, 1, 1e5], columns=list("abc"))
    fitted = SparseRegressor().fit(X, y)
    assert_array_equal(fitted.support_, truth != 0)
    assert fitted.output_names_ == list("abc")
    for j, name in enumerate(y):
        ols = sm.OLS(y[name], sm.add_constant(X[:, [2, 7]])).fit()
        assert (np.abs(fitted.coef_[j, [2, 7]] - ols.params[1:]) < 0.3 * ols.bse[1:]).all()
        assert_allclose(fitted.stderr_[j, [2, 7]], ols.bse[1:], rtol=0.03)
    assert_allclose(fitted.log_likelihood(X, y), fitted.log_likelihood_)


@pytest.mark.parametrize(
    ("model", "kind", "seen"),
    [
        (None, complex, lambda y: y),
        (lqem.Quantized(1), complex, np.round),
        (lqem.Censored(0), float, lambda y: y.clip(0)),
        (lqem.StudentT(), float, lambda y: y),
        (lqem.ARNoise(), float, lambda y: np.where(y > 4, np.nan, y)),
        (lqem.Logistic(), float, lambda y: 1 * (y > np.median(y, axis=0))),
    ],
    ids=["complex", "quantised", "censored", "t", "coloured", "logistic"],
)
@pytest.mark.parametrize("estimator", [SparseRegressor, BayesianRegressor])
def test_any_model_shares_its_support_and_is_saved(estimator, model, kind, seen, tmp_path):
    X, y, truth = antennas(200, 10, kind=kind, noise=1.0)
    fitted = estimator(model).fit(X, seen(y))
    assert_array_equal(getattr(fitted, "inclusion_", fitted.coef_ != 0) > 0.5, truth != 0)
    assert fitted.predict_observed(X).shape == y.shape
    lqem.save(fitted, tmp_path / "fit.json")
    loaded = lqem.load(tmp_path / "fit.json")
    assert_array_equal(loaded.predict(X), fitted.predict(X))
    assert "3 of 3" in loaded.summary()


def test_a_term_too_faint_for_any_one_output_is_found():
    X, y, _ = antennas(m=12, noise=1.0)
    y += 0.22 * X[:, [11]] * np.resize([1, -1], 12)
    assert np.mean([SparseRegressor().fit(X, each).support_[11] for each in y.T]) < 0.5
    assert SparseRegressor().fit(X, y).support_[:, 11].all()


def test_the_average_has_intervals_for_each_output():
    X, y, truth = antennas(300, noise=np.array([0.1, 1, 3]))
    fitted = BayesianRegressor().fit(X, y)
    bounds, new = fitted.interval(), fitted.predict_interval(X)
    assert np.mean((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])) > 0.9
    assert_allclose(np.mean((new[..., 0] < y) & (y < new[..., 1]), axis=0), 0.95, atol=0.03)
    assert_allclose(fitted.predict(X, return_std=True)[1].mean(axis=0), [0.1, 1, 3], rtol=0.1)


@pytest.mark.parametrize(
    "settings", [{"strength": "cv"}, {"fit_intercept": False}, {"prior": Lq(None)}]
)
def test_other_settings(settings):
    X, y, truth = antennas()
    fitted = SparseRegressor(**settings).fit(X, y - np.arange(3))
    assert_allclose(fitted.coef_, truth, atol=0.2)
    assert (fitted.support_ == fitted.support_[0]).all()
    assert not hasattr(fitted.fit(X, y[:, 0]), "outputs_")


def test_whole_inputs_are_chosen_for_several_outputs():
    rng = np.random.default_rng(0)
    u = pd.DataFrame(rng.standard_normal((300, 4)), columns=list("abcd"))
    y = np.column_stack([np.convolve(u.c, taps)[:300] for taps in ([1, 0.5, 0], [0, -1, 0.3])])
    X, target = FIR(5).matrix(u, y + 0.3 * rng.standard_normal(y.shape))
    fitted = SparseRegressor(prior=Lq(groups=X.columns.str.partition("[").levels[0].repeat(5))).fit(
        X, target
    )
    assert_array_equal(fitted.support_, [X.columns.str.startswith("c")] * 2)
    assert_allclose(FIR(5).simulate(fitted, u), y, atol=0.25)


@pytest.mark.filterwarnings("ignore:The outputs share noise")
def test_bounds_that_are_taken_for_two_outputs_are_warned_of():
    X, y, _ = antennas()
    with pytest.warns(UserWarning, match=r"Interval\(\)"):
        SparseRegressor().fit(X, np.column_stack([np.floor(y[:, 0]), np.ceil(y[:, 0])]))


@pytest.mark.parametrize("other", ["dead", "exact"])
def test_an_output_without_noise_leaves_the_average_of_another_alone(other):
    X, y, truth = antennas(200, m=1)
    y = np.c_[y, X[:, 2] * (other == "exact")]
    fitted = BayesianRegressor(random_state=0).fit(X, y)
    assert_allclose(fitted.coef_[0], truth[0], atol=0.15)
    assert_allclose(fitted.coef_[1], np.eye(20)[2] * (other == "exact"), atol=1e-6)


def test_noise_that_the_outputs_share_is_warned_of():
    X, y, _ = antennas(m=4)
    common = 0.5 * np.random.default_rng(1).standard_normal((120, 1))
    with pytest.warns(UserWarning, match="share noise"):
        SparseRegressor().fit(X, y + common)
