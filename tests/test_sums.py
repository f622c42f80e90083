"""How parts add, what a sum is called, and what it refuses."""

import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import Dropouts
from numpy.testing import assert_allclose, assert_array_equal
from pairs import TRUTH, Pair
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import GammaRegressor
from sklearn.model_selection import GridSearchCV

import lqem
from lqem import (
    Censored,
    CensoredCovariates,
    Gaussian,
    HiddenGain,
    Logistic,
    LogScale,
    MissingCovariates,
    NegativeBinomial,
    Ordinal,
    Poisson,
    Quantized,
    RandomIntercept,
    SparseRegressor,
    StudentT,
)

X, Y, GROUPS = Pair("gaussian", "groups").data()
COUNTS = Pair("poisson", "groups").data()[1]
GAIN = HiddenGain("linear", lqem.AR1(0.9, 0.01))


def test_parts_are_named_as_in_a_pipeline():
    X, y, groups = Pair("log-scale", "cells-and-groups").data()
    model = Censored(lower=0.6) + LogScale() + MissingCovariates() + RandomIntercept()
    fitted = SparseRegressor(model).fit(X, y, groups=groups)
    assert 0.1 < fitted.model_.randomintercept.variance == fitted.model_.variance < 1
    assert fitted.model_.noise_var == fitted.model_.censored.noise_var > 0.2
    assert model.noise_var is None
    assert [record.name for record in fitted.hidden_.others] == ["group", "response"]
    assert fitted.hidden_["response"].mean[y == 0.6].max() < 0.6
    fitted.set_params(model__censored__lower=1.0, model__noise_var=0.3)
    assert repr(clone(fitted).model).startswith("Censored(lower=1.0, noise_var=0.3) + LogScale()")
    assert fitted.get_params()["model__censored__lower"] == 1
    assert pickle.loads(pickle.dumps(fitted)).model_.variance == fitted.model_.variance


def test_a_search_reaches_into_a_sum():
    X, y, _ = Pair("student-t", "nothing").data()
    estimator = SparseRegressor(StudentT() + MissingCovariates(), strength=1)
    search = GridSearchCV(estimator, {"model__studentt__df": [3, 30]}, cv=2).fit(X, y)
    assert search.best_estimator_.model_.df == search.best_params_["model__studentt__df"]


def test_neither_the_order_nor_the_holder_of_noise_var_matters():
    X, y, groups = Pair("censored", "cells-and-groups").data(60)
    fits = []
    for first, *rest in permutations([Censored(-0.5), MissingCovariates(), RandomIntercept()]):
        model = sum(rest, clone(first).set_params(noise_var=0.3))
        fits.append(SparseRegressor(model, strength=1).fit(X, y, groups=groups))
    assert fits[0].support_.any()
    assert all(np.array_equal(fit.coef_, fits[0].coef_) for fit in fits)
    assert {fit.model_.noise_var for fit in fits} == {0.3}


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (Censored(0) + Poisson(), COUNTS, "Censored and Poisson are two responses"),
        (Censored(0) + Quantized(1), COUNTS, "two responses.*thresholds"),
        (Gaussian() + StudentT(), Y, "two responses"),
        (Logistic() + StudentT(), Y > 0, "is for a continuous response"),
        (Dropouts() + LogScale(), Y, "is for a continuous response"),
        (LogScale() + LogScale(), Y, "LogScale stands twice"),
        (GAIN + MissingCovariates(), Y, "no other hiding part"),
        (Gaussian(1) + MissingCovariates(2), Y, "different values of noise_var"),
        (Poisson() + RandomIntercept(noise_var=1), COUNTS, "Poisson has no noise variance"),
        (Gaussian(noise_cov=np.eye(200)) + RandomIntercept(), Y, "needs independent noise"),
        (LogScale(), Y, "needs a positive y.* row 1"),
        (Censored(0) + LogScale(), Y.clip(0), "needs a positive y"),
        (Poisson(), COUNTS + 0.5, "needs counts, but y is fractional in row 0"),
        (NegativeBinomial(), COUNTS - 1, "needs counts, but y is negative"),
        (Poisson(), 0 * COUNTS, "Every count is zero"),
        (NegativeBinomial(-1), COUNTS, "dispersion must be"),
        (Logistic(), np.ones(200), "only one class"),
        (lqem.Probit(), COUNTS, "Only binary.*use Ordinal"),
        (Logistic(), np.where(Y > 2, np.nan, Y > 0), "y contains NaN"),
        (Ordinal(), np.array(["low", "mid", "high"])[COUNTS % 3], "cannot tell the order"),
        (Ordinal([0, 1, 2]), COUNTS % 3, "takes 2 thresholds"),
        (Ordinal([1, 0]), COUNTS % 3, "strictly increasing"),
        (Ordinal(), Y, "up to 100 levels"),
        (CensoredCovariates(), Y, "needs a limit"),
        (CensoredCovariates(9), Y, "every cell is at or past its limit"),
        (CensoredCovariates(1, 0), Y, "must be below the upper"),
        (CensoredCovariates([0, 0]), Y, r"one per column \(4\)"),
        (Quantized(1) + StudentT(), Y * 1j, "complex data only if y is exact"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(model, y, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(model).fit(X, y, groups=GROUPS)


@pytest.mark.parametrize(
    ("groups", "cause"),
    [(None, "pass groups"), (np.zeros(200), "single group"), (np.arange(200), "only one row")],
)
def test_groups_that_say_nothing_are_refused(groups, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(RandomIntercept()).fit(X, Y, groups=groups)


def test_only_instances_add():
    with pytest.raises(TypeError, match="Only instances"):
        Censored(0) + LogScale


@pytest.mark.parametrize("labels", [lambda g: np.char.add("site ", g.astype(str)), pd.to_datetime])
def test_a_known_group_has_its_own_offset_and_a_new_one_has_none(labels, tmp_path):
    lqem.save(SparseRegressor(RandomIntercept()).fit(X, Y, groups=labels(GROUPS)), tmp_path / "f")
    fitted = lqem.load(tmp_path / "f")
    average, own = fitted.predict(X), fitted.predict(X, groups=labels(GROUPS))
    shrinkage = 1 / (1 + fitted.model_.noise_var / (5 * fitted.model_.variance))
    assert_allclose(
        own - average, shrinkage * (Y - average).reshape(40, 5).mean(1)[GROUPS], atol=1e-6
    )
    assert_array_equal(fitted.predict(X, groups=labels(GROUPS + 100)), average)


def test_a_term_that_is_constant_within_groups_is_found_and_its_noise_twins_are_not():
    rng = np.random.default_rng(0)
    groups = np.arange(600) // 15
    between = rng.standard_normal((40, 10))[groups]
    y = between[:, 3] + rng.standard_normal(40)[groups] + 0.3 * rng.standard_normal(600)
    for table in (between, sparse.csr_array(between)):
        fitted = SparseRegressor(RandomIntercept()).fit(table, y, groups=groups)
        assert np.flatnonzero(fitted.support_).tolist() == [3]
        assert 0.12 < fitted.stderr_[3] < 0.22


def test_limits_of_columns_go_by_name_and_may_leave_some_out(tmp_path):
    table = pd.DataFrame(X, columns=list("abcd")).assign(c=lambda t: t.c.clip(-0.5))
    expected = SparseRegressor(CensoredCovariates([None, None, -0.5, None])).fit(table, Y)
    for limits in ({"c": -0.5}, pd.Series({"c": -0.5})):
        lqem.save(SparseRegressor(CensoredCovariates(limits)).fit(table, Y), tmp_path / "f")
        assert_array_equal(lqem.load(tmp_path / "f").predict(table), expected.predict(table))
    assert expected.hidden_.mean[table.c == -0.5, 2].max() < -0.5


@pytest.mark.parametrize("p", [6, 150, 520], ids=["unrestricted", "shrunk", "factors"])
def test_censored_cells_leave_no_bias_under_any_law_of_the_columns(p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, p)) + 0.5 * rng.standard_normal((300, 1))
    y = X[:, :4] @ TRUTH + 0.3 * rng.standard_normal(300)
    X[:, :6] = X[:, :6].clip(-0.3, 1.2)
    limits = np.where(np.arange(p) < 6, [[-0.3], [1.2]], np.nan)
    assert SparseRegressor().fit(X, y).coef_[0] > 1.8
    assert_allclose(
        SparseRegressor(CensoredCovariates(*limits)).fit(X, y).coef_[:4], TRUTH, atol=0.25
    )


@pytest.mark.parametrize(
    "ordered",
    [
        lambda y, levels: pd.Categorical(y, levels, ordered=True),
        lambda y, levels: pl.Series(y, dtype=pl.Enum(levels)),
    ],
)
def test_ordered_categories_keep_their_order(ordered):
    X, codes, _ = Pair("ordinal", "nothing").data()
    levels = ["none", "mild", "severe", "fatal"]
    fitted = SparseRegressor(Ordinal()).fit(X, ordered(np.array(levels)[codes], levels))
    assert_array_equal(fitted.coef_, SparseRegressor(Ordinal()).fit(X, codes).coef_)
    assert fitted.model_.classes_.tolist() == levels
    assert fitted.intercept_ == 0
    assert "(intercept)" not in fitted.summary()


def test_given_thresholds_stay():
    X, y, _ = Pair("ordinal", "nothing").data()
    learned = SparseRegressor(Ordinal(), strength=0).fit(X + 3, y)
    given = SparseRegressor(Ordinal(learned.model_.thresholds), strength=0).fit(X + 3, y)
    assert_allclose(given.coef_, learned.coef_, atol=1e-6)


def test_a_dropped_sample_goes_with_any_response():
    X, y, _ = Pair("log-scale", "gain").data(80)
    estimator, dropped = (
        SparseRegressor(Censored(0.6) + LogScale() + GAIN, strength=0),
        np.arange(80) % 7 == 0,
    )
    expected = clone(estimator).fit(X, y, sample_weight=~dropped).coef_
    assert_allclose(estimator.fit(X, np.where(dropped, np.nan, y)).coef_, expected, atol=1e-6)


@pytest.mark.parametrize("hiding", ["nothing", "missing", "groups"])
def test_counts_that_vary_too_much_are_sent_to_the_negative_binomial(hiding):
    X, y, groups = Pair("poisson", hiding).data()
    y = np.random.default_rng(0).poisson((1 + y) * np.random.default_rng(1).gamma(1, 3, 200))
    with pytest.warns(UserWarning, match="Use NegativeBinomial"):
        SparseRegressor(Pair("poisson", hiding).model).fit(X, y, groups=groups)


def test_an_exposure_needs_its_logarithm():
    with pytest.raises(ValueError, match="Give the logarithm of the exposure"):
        SparseRegressor(Poisson()).fit(X, COUNTS, offset=1 + np.arange(200))


def test_huge_counts_follow_a_gamma_law():
    y = np.round(np.exp(33 + X @ TRUTH / 3) * np.random.default_rng(0).gamma(2, 0.5, 200))
    theirs = GammaRegressor(alpha=0, solver="newton-cholesky", tol=1e-10).fit(X, y)
    assert_allclose(
        SparseRegressor(NegativeBinomial(), strength=0).fit(X, y).coef_, theirs.coef_, atol=1e-6
    )


def test_counts_that_vary_too_little_have_no_dispersion():
    y = np.random.default_rng(0).binomial(20, 0.2 + 0.1 * np.tanh(X[:, 0]))
    ours, poisson = (
        SparseRegressor(m, strength=0).fit(X, y) for m in (NegativeBinomial(), Poisson())
    )
    assert ours.model_.dispersion < 1e-5
    assert_allclose([ours.coef_, ours.stderr_], [poisson.coef_, poisson.stderr_], atol=1e-5)


def test_a_score_without_the_offset_warns():
    fitted = SparseRegressor(NegativeBinomial()).fit(X, COUNTS, offset=X[:, 0])
    with pytest.warns(UserWarning, match="fitted with an offset"):
        assert fitted.score(X, COUNTS) < fitted.score(X, COUNTS, offset=X[:, 0])


@pytest.mark.parametrize(
    "response", ["logistic", "probit", "ordinal", "poisson", "negative-binomial"]
)
@pytest.mark.parametrize("hiding", ["nothing", "missing"])
def test_a_group_that_is_all_at_the_lowest_value_is_named(response, hiding):
    X, y, _ = (pair := Pair(response, hiding)).data()
    group = np.arange(200) < 40
    with pytest.warns(ConvergenceWarning, match="separation in 40 rows.* by x4, so"):
        SparseRegressor(pair.model).fit(np.c_[X, group], y * ~group)


def test_ordered_levels_that_are_separated_through_a_threshold():
    group = np.arange(200) % 2
    with pytest.warns(ConvergenceWarning, match="separation.* by x0"):
        SparseRegressor(Ordinal()).fit(group[:, None], group + (Y > 0))


@pytest.mark.parametrize("model", [Logistic(), lqem.Probit(), Poisson(), Gaussian()], ids=str)
def test_a_two_by_two_table(model):
    fitted = SparseRegressor(model).fit([[0], [0], [1], [1]], [0, 1, 0, 1], [70, 30, 40, 60])
    assert_allclose(fitted.predict([[0], [1]]), [0.3, 0.6], atol=0.01)


def test_errors_under_censored_cells_match_the_spread_of_the_estimates():
    results = []
    for rng in np.random.default_rng(0).spawn(60):
        X = rng.standard_normal((200, 2)) + rng.standard_normal((200, 1))
        y = X @ [1, -0.5] + 0.1 * rng.standard_normal(200)
        fitted = SparseRegressor(CensoredCovariates(0), strength=0).fit(X.clip(0), y)
        results.append((fitted.coef_ - [1, -0.5]) / fitted.stderr_)
    assert 0.8 < np.sqrt(np.mean(np.square(results))) < 1.2
