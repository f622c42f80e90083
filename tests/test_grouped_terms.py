"""`Lq(groups=...)`: terms that enter and leave together."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pairs import Pair
from scipy.special import comb

import lqem
from lqem import Lq, SparseRegressor

RNG = np.random.default_rng(0)
LEVELS = RNG.integers(0, 4, (120, 6))
LABELS = np.repeat(np.arange(6), 3)
Y = np.array([0, 1.5, -1, 0.1])[LEVELS[:, 1]] + np.array([0, 0, 0, 1.5])[LEVELS[:, 4]]
Y = Y + 0.7 * RNG.standard_normal(120)


def indicators(reference=0):
    return np.hstack([np.delete(np.eye(4)[column], reference, axis=1) for column in LEVELS.T])


X = indicators()


def chosen(fitted):
    by_group = fitted.support_.reshape(6, 3)
    assert np.array_equal(by_group.any(axis=1), by_group.all(axis=1))
    return np.flatnonzero(by_group.any(axis=1)).tolist()


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
@pytest.mark.parametrize("standardize", [True, False])
def test_the_group_lasso_meets_its_conditions_of_optimality(solver, standardize):
    prior, strength = Lq(1, groups=LABELS), 60 if standardize else 15
    settings = {"strength": strength, "solver": solver, "standardize": standardize}
    fitted = SparseRegressor(lqem.Gaussian(0.5), prior, **settings).fit(X, Y)
    slopes, penalty = X.T @ (Y - fitted.predict(X)) / 0.5, 0
    assert 0 < len(chosen(fitted)) < 6
    for cols in np.arange(18).reshape(6, 3):
        metric = np.cov(X[:, cols].T, ddof=0) / Y.var() if standardize else np.eye(3)
        coef, slope = fitted.coef_[cols], slopes[cols]
        penalty += (norm := np.sqrt(coef @ metric @ coef))
        if norm:
            assert_allclose(slope, strength * metric @ coef / norm, atol=1e-4)
        else:
            assert slope @ np.linalg.solve(metric, slope) <= strength**2
    assert_allclose(fitted.objective_, strength * penalty - fitted.log_likelihood_)


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
@pytest.mark.parametrize("q", [0.5, 1, 1.5])
@pytest.mark.parametrize("model", [lqem.Gaussian(), lqem.Censored(0)], ids=str)
def test_the_objective_never_rises(model, q, solver):
    estimator = SparseRegressor(model, Lq(q, groups=LABELS), strength=10, solver=solver)
    objective = estimator.fit(X, Y.clip(0)).history_.objective
    assert objective[-1] < objective[0]
    assert np.diff(objective).max() <= 1e-9 * abs(objective[0])


@pytest.mark.parametrize("q", [0.5, 1])
@pytest.mark.parametrize("strength", ["auto", "aic", "bic", "ebic", "cv", 20])
def test_the_reference_level_does_not_matter(strength, q):
    fits = [
        SparseRegressor(prior=Lq(q, groups=LABELS), strength=strength).fit(indicators(level), Y)
        for level in (0, 3)
    ]
    assert {1, 4} <= set(chosen(fits[0]))
    assert_allclose(fits[0].predict(X), fits[1].predict(indicators(3)), atol=1e-5)


@pytest.mark.parametrize("rule", ["aic", "bic", "ebic"])
def test_a_criterion_finds_the_best_of_all_sets_of_groups(rule):
    y = Y + 1.5 * np.random.default_rng(1).standard_normal(120)

    def score(groups):
        k, design = len(groups), np.c_[np.ones(120), X[:, np.isin(LABELS, groups)]]
        charge = 3 * k * (2 if rule == "aic" else np.log(120))
        return charge + 2 * np.log(comb(6, k)) * (rule == "ebic") - 2 * sm.OLS(y, design).fit().llf

    best = min((list(each) for k in range(7) for each in combinations(range(6), k)), key=score)
    fitted = SparseRegressor(prior=Lq(groups=LABELS), strength=rule).fit(X, y)
    assert chosen(fitted) == best != []
    assert_allclose(fitted.path_.scores.min(), score(best))


def test_a_full_set_of_indicators_gets_a_reference_level():
    full = np.hstack([np.eye(4)[column] for column in LEVELS.T])
    fitted = SparseRegressor(prior=Lq(groups=np.repeat(np.arange(6), 4))).fit(full, Y)
    expected = SparseRegressor(prior=Lq(groups=LABELS)).fit(X, Y)
    assert_allclose(fitted.predict(full), expected.predict(X), atol=1e-6)
    assert np.isfinite(fitted.stderr_).all()


def test_groups_of_one_are_no_groups():
    alone, plain = (SparseRegressor(prior=Lq(groups=g)).fit(X, Y) for g in (np.arange(18), None))
    assert np.array_equal(alone.coef_, plain.coef_)


def test_weights_keep_and_exclude():
    weights = np.repeat([0, np.inf, 1, 1, 1, 1], 3)
    assert chosen(SparseRegressor(prior=Lq(weights=weights, groups=LABELS)).fit(X, Y)) == [0, 4]


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
@pytest.mark.parametrize("strength", ["auto", 10])
def test_positive_groups(strength, solver):
    prior = Lq(positive=True, groups=LABELS)
    coef = SparseRegressor(prior=prior, strength=strength, solver=solver).fit(X, Y).coef_
    assert coef.min() == coef[4] == 0
    assert min(coef[3], coef[14]) > 1


def test_complex_groups():
    rng = np.random.default_rng(2)
    Z, truth = rng.standard_normal((80, 36)).view(complex), np.zeros(18, complex)
    Z[:, 1:] += 0.5j * Z[:, :-1]
    truth[6:9] = [1, 0.02j, -0.5]
    w = Z @ truth + 0.3 * rng.standard_normal(160).view(complex)
    fitted = SparseRegressor(prior=Lq(groups=LABELS)).fit(Z, w)
    assert chosen(fitted) == [2]
    assert_allclose(fitted.coef_, truth, atol=0.1)


@pytest.mark.parametrize(
    "pair",
    [Pair("logistic", "missing"), Pair("poisson", "groups"), Pair("gaussian", "gain")],
    ids=str,
)
def test_a_term_comes_in_with_its_group_under_any_model(pair):
    X, y, groups = pair.data(300)
    prior = Lq(groups=["a", "a", "b", None])
    fitted = SparseRegressor(pair.model, prior).fit(X, y, groups=groups)
    assert fitted.support_.tolist() == [True, True, True, False]


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_groups_by_name_are_saved(labelled, tmp_path):
    table = pd.DataFrame(X).add_prefix("x")
    prior = Lq(groups=labelled({"x14": "site", "x13": "site", "x12": "site"}))
    lqem.save(SparseRegressor(prior=prior).fit(table, Y), tmp_path / "fit.json")
    again = lqem.load(tmp_path / "fit.json").fit(table, Y)
    assert again.support_[12:15].all()
    assert not again.support_[:3].any()


def test_groups_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match=r"Lq groups must have one label per column \(18\)"):
        SparseRegressor(prior=Lq(groups=[0, 0, 1])).fit(X, Y)
