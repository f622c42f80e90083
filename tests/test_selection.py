"""The choice of strength, of support and of q."""

from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from cases import CASES, TRUTH, linear, name_of
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from scipy.special import comb
from sklearn.base import clone
from sklearn.linear_model import Lasso
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_predict

from lqem import Gaussian, Lq, SparseRegressor
from lqem._core.data import Data
from lqem._estimators.folds import make_folds

X, Y = linear()
every_model = pytest.mark.parametrize("case", CASES, ids=name_of)


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
@pytest.mark.parametrize("seed", range(3))
def test_a_criterion_finds_the_best_of_all_subsets(rule, seed):
    X, y = linear(60, 7, noise=2.5, seed=seed)

    def score(cols):
        k = len(cols)
        charge = {
            "aic": 2 * k,
            "bic": k * np.log(60),
            "ebic": k * np.log(60) + 2 * np.log(comb(7, k)),
        }
        return charge[rule] - 2 * sm.OLS(y, np.c_[np.ones(60), X[:, cols]]).fit().llf

    best = min((list(cols) for k in range(8) for cols in combinations(range(7), k)), key=score)
    fitted = SparseRegressor(strength=rule).fit(X, y)
    assert np.flatnonzero(fitted.support_).tolist() == best
    assert_allclose(fitted.path_.scores.min(), score(best))


def test_two_columns_that_nearly_cancel_are_found():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 60))
    X[:, 1] = X[:, 0] + 0.15 * rng.standard_normal(200)
    y = 4 * (X[:, 0] - X[:, 1]) + X[:, 7] + 0.5 * rng.standard_normal(200)
    assert np.flatnonzero(SparseRegressor().fit(X, y).support_).tolist() == [0, 1, 7]


def test_pure_noise_seldom_gives_a_term():
    rng = np.random.default_rng(0)
    fits = [
        SparseRegressor().fit(rng.standard_normal((200, 1000)), rng.standard_normal(200))
        for _ in range(30)
    ]
    assert np.mean([not fit.support_.any() for fit in fits]) >= 0.9


def test_cv_scores_are_the_held_out_likelihood_of_lasso_fits():
    folds = KFold(4)
    fitted = SparseRegressor(Gaussian(0.3), Lq(1), strength="cv", cv=folds, standardize=False)
    path = fitted.fit(X, Y).path_
    for strength, score in zip(path.strengths[::9], path.scores[::9], strict=True):
        predicted = cross_val_predict(Lasso(strength * 0.3 / 80, tol=1e-12), X, Y, cv=folds)
        assert_allclose(
            score, np.sum((Y - predicted) ** 2 / 0.3 + np.log(2 * np.pi * 0.3)), rtol=1e-4
        )


@every_model
@pytest.mark.parametrize("rule", ["bic", "cv"])
def test_every_model_has_a_path_that_holds_its_fit(case, rule):
    fitted = SparseRegressor(case.model, strength=rule, cv=3).fit(*case.data(150))
    path, best = fitted.path_, fitted.path_.scores.argmin()
    assert (np.diff(path.strengths) < 0).all()
    assert_allclose(path.strengths[best], fitted.strength_)
    assert np.array_equal(path.coefs[best], fitted.coef_)
    assert_allclose(fitted.coef_, TRUTH, atol=0.35)


@every_model
def test_a_fit_is_repeated_from_its_strength_and_coefficients(case):
    X, y = case.data(150, 20)
    first = SparseRegressor(case.model).fit(X, y)
    again = SparseRegressor(case.model, strength=first.strength_).fit(X, y, coef_init=first.coef_)
    assert_allclose(again.coef_, first.coef_, atol=1e-6)


def test_any_splitter_and_any_number_of_jobs():
    estimator = SparseRegressor(strength="cv", cv=TimeSeriesSplit(3))
    serial, parallel = (clone(estimator).set_params(n_jobs=jobs).fit(X, Y) for jobs in (1, 2))
    assert serial.support_[[0, 2, 5]].all()
    assert_allclose(parallel.path_.scores, serial.path_.scores)


def test_a_time_series_is_cut_into_blocks():
    folds = make_folds(4, Data(X, Y, np.ones(80), np.array([80]), True, ordered=True))
    assert [np.flatnonzero(test).tolist() for _, test in folds] == np.arange(80).reshape(
        4, 20
    ).tolist()


def test_q_is_the_one_that_predicts_best():
    chosen = set()
    for seed in range(4):
        data = linear(40, 12, noise=0.3 if seed % 2 else 3, seed=seed)
        fits = {
            q: SparseRegressor(prior=Lq(q), strength="cv", cv=3).fit(*data)
            for q in (None, 0.5, 0.75, 1)
        }
        free = fits.pop(None)
        assert_allclose(
            free.path_.scores.min(), min(fit.path_.scores.min() for fit in fits.values())
        )
        assert_allclose(free.coef_, fits[free.prior_.q].coef_)
        chosen.add(free.prior_.q)
    assert {0.5, 1} <= chosen
    with pytest.raises(ValueError, match="q=None"):
        SparseRegressor(prior=Lq(None), strength=1).fit(X, Y)


@pytest.mark.parametrize("strength", [0, 1e6, "auto", "cv"])
@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
def test_a_weight_of_zero_frees_a_term_and_infinity_excludes_it(strength, solver):
    prior = Lq(weights=[np.inf, 0, 1, 1, 1, 1])
    fitted = SparseRegressor(prior=prior, strength=strength, solver=solver).fit(X, Y)
    assert fitted.support_[:2].tolist() == [False, True]
    assert abs(X[:, 1] @ (Y - fitted.predict(X))) < 1e-4


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
def test_positive_maximum_likelihood_is_nnls(solver):
    fitted = SparseRegressor(
        prior=Lq(positive=True), strength=0, fit_intercept=False, solver=solver
    )
    assert_allclose(fitted.fit(X, Y).coef_, nnls(X, Y)[0], atol=1e-7)


@every_model
def test_positive_holds_for_every_model(case):
    coef = SparseRegressor(case.model, Lq(positive=True)).fit(*case.data()).coef_
    assert coef.min() == 0
    assert coef[0] > 0.5


def test_weights_that_sum_to_one_bring_a_warning():
    with pytest.warns(UserWarning, match="counts rows"):
        SparseRegressor().fit(X, Y, sample_weight=np.full(80, 1 / 80))


def test_a_dense_truth_is_kept_whole():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 100))
    assert SparseRegressor().fit(X, X.sum(axis=1) + rng.standard_normal(200)).support_.all()
