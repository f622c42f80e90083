"""Condensed rows and the search on a quadratic change the cost of a fit, and not its result."""

import numpy as np
import pytest
from cases import likelihood_of
from numpy.testing import assert_allclose, assert_array_equal
from pairs import TRUTH, Pair
from scipy import signal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from sklearn.model_selection import KFold, cross_val_predict

import lqem
from lqem._core import moments
from lqem._selection import by_criterion, by_cv


@pytest.mark.parametrize("response", ["gaussian", "censored", "log-scale"])
@pytest.mark.parametrize("hiding", ["nothing", "missing", "noisy"])
def test_condensed_rows_give_the_same_fit(response, hiding, monkeypatch):
    pair = Pair(response, hiding)
    X, y, _ = pair.data(2000)
    arguments = {"sample_weight": np.resize([1, 1, 0, 2], 2000), "offset": np.sin(np.arange(2000))}
    assert likelihood_of(pair.model, X, y)._condensed is not None
    ours = lqem.SparseRegressor(pair.model, strength=3).fit(X, y, **arguments)
    monkeypatch.setattr(moments, "_LEAST_ROWS", np.inf)
    plain = lqem.SparseRegressor(pair.model, strength=3).fit(X, y, **arguments)
    for name in ("coef_", "intercept_", "stderr_", "log_likelihood_"):
        assert_allclose(getattr(ours, name), getattr(plain, name), rtol=1e-5, err_msg=name)
    if plain.hidden_ is not None:
        assert_allclose(ours.hidden_.mean, plain.hidden_.mean, atol=1e-5)


def test_condensed_rows_keep_the_digits_of_an_exact_fit():
    X = Pair("gaussian", "nothing").data(1000)[0]
    assert_allclose(lqem.SparseRegressor().fit(X, 1e3 + X @ TRUTH).coef_, TRUTH, atol=1e-11)


@pytest.mark.parametrize("response", ["censored", "student-t", "logistic", "negative-binomial"])
@pytest.mark.parametrize("hiding", ["nothing", "missing", "groups"])
def test_the_quadratic_chooses_as_the_likelihood_does(response, hiding, monkeypatch):
    pair = Pair(response, hiding)
    X, y, groups = pair.data(300, seed=2)
    X = np.column_stack([X, np.random.default_rng(0).standard_normal((300, 6))])
    ours = lqem.SparseRegressor(pair.model).fit(X, y, groups=groups)
    monkeypatch.setattr(by_criterion, "first_quadratic", lambda _: None)
    plain = lqem.SparseRegressor(pair.model).fit(X, y, groups=groups)
    assert not np.array_equal(ours.path_.scores, plain.path_.scores)
    assert_array_equal(ours.support_, plain.support_)
    assert_allclose(ours.coef_, plain.coef_, atol=1e-3)


@pytest.mark.parametrize("response", ["censored", "logistic"])
def test_with_ample_rows_a_faint_term_is_still_found(response, monkeypatch):
    pair = Pair(response, "nothing")
    X, y, _ = pair.data(3000, seed=2)
    X[:, 0] -= 0.15 * X[:, 1]  # so that the second column has a faint effect
    ours = lqem.SparseRegressor(pair.model).fit(X, y)
    monkeypatch.setattr(by_criterion, "first_quadratic", lambda _: None)
    assert ours.support_[1]
    assert_allclose(ours.coef_, lqem.SparseRegressor(pair.model).fit(X, y).coef_, atol=1e-3)


@pytest.mark.parametrize("seed", [8, 12, 13])  # the quadratic alone errs on these
def test_a_law_that_is_held_lets_no_false_term_stay(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    X = signal.lfilter([0.8], [1, -0.6], rng.standard_normal((1000, 50)))
    y = X[:, ::7] @ rng.choice([-1.4, -0.7, 0.7, 1.4], 8) + rng.standard_normal(1000)
    X, estimator = rng.normal(X, 0.5), lqem.SparseRegressor(lqem.NoisyCovariates(0.25))
    ours = estimator.fit(X, y).support_
    monkeypatch.setattr(by_criterion, "first_quadratic", lambda _: None)
    assert_array_equal(ours, estimator.fit(X, y).support_)


def unlike_columns():
    rng = np.random.default_rng(4)
    X = rng.normal(1, np.geomspace(0.1, 10, 12), (300, 12))
    return X, X[:, ::4] @ [5, -1, 0.2] + rng.standard_normal(300)


@pytest.mark.parametrize("intercept", [True, False])
def test_folds_on_gram_matrices_score_as_the_lasso_does(intercept, monkeypatch):
    monkeypatch.delattr(by_cv, "_by_e_steps")
    (X, y), weights = unlike_columns(), np.resize([1.0, 2.0], 12)
    fit = lqem.SparseRegressor(
        prior=lqem.Lq(1, weights),
        strength="cv",
        cv=KFold(3),
        fit_intercept=intercept,
        standardize=False,
    ).fit(X, y)
    for strength, score in zip(fit.path_.strengths[::9], fit.path_.scores[::9], strict=True):
        alpha = strength * fit.model_.noise_var / y.size
        lasso = Lasso(alpha, fit_intercept=intercept, tol=1e-12, max_iter=10**6)
        variance = np.mean((y - cross_val_predict(lasso, X / weights, y, cv=KFold(3))) ** 2)
        assert_allclose(score, y.size * (np.log(2 * np.pi * variance) + 1), atol=1e-3)


@pytest.mark.parametrize("noise_var", [None, np.resize([0.5, 2.0], 300)])
def test_folds_on_gram_matrices_choose_as_those_by_e_steps(noise_var, monkeypatch):
    estimator = lqem.SparseRegressor(lqem.Gaussian(noise_var), strength="cv")
    ours = clone(estimator).fit(*unlike_columns())
    monkeypatch.setattr(by_cv, "_on_grams", lambda *_: None)
    plain = estimator.fit(*unlike_columns())
    assert_allclose(ours.coef_, plain.coef_, atol=1e-6)
    # Now and then, a fold of one finds another local minimum.
    assert np.quantile(np.abs(ours.path_.scores - plain.path_.scores), 0.9) < 0.01


def test_a_quadratic_that_outliers_mislead_does_not_empty_the_fit():
    rng = np.random.default_rng(0)
    X = rng.choice([-1.0, 1.0], (600, 8)) + rng.normal(0, 0.5, (600, 1))
    gain = 1 + signal.lfilter([0.1], [1, -0.95], rng.standard_normal(600))
    y = gain * (X[:, [1, 4, 6]] @ [1, -0.6, 0.15]) + rng.normal(0, 0.3, 600)
    y[[100, 300, 301]] += [30, -100, 50]
    with pytest.warns(ConvergenceWarning, match="StudentT"):
        fitted = lqem.SparseRegressor(lqem.HiddenGain("linear", lqem.AR1())).fit(X, y)
    assert fitted.log_likelihood_ > lqem.SparseRegressor(strength=0).fit(X, y).log_likelihood_


def test_the_shrinkage_of_a_lasso_is_not_taken_for_an_error_of_approximation(recwarn):
    X = unlike_columns()[0]
    lqem.SparseRegressor(prior=lqem.Lq(1), strength="cv").fit(X, X[:, 4] - X[:, 5])
    assert not recwarn.list
