"""Censored, quantised and heavy-tailed responses."""

import mpmath
import numpy as np
import pytest
import statsmodels.api as sm
from cases import TRUTH, linear
from numpy.testing import assert_allclose
from real_data import SHIPPED, SURVREG, survreg_case
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning

from lqem import Censored, Interval, Quantized, SparseRegressor, StudentT
from lqem._core.truncated import truncated_normal

X, Y = linear(200)


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("solver", ["auto", "map-em", "ecm"])
def test_maximum_likelihood_matches_survreg(name, solver):
    model, X, y = survreg_case(name)
    fitted, want = SparseRegressor(model, strength=0, solver=solver).fit(X, y), SURVREG[name]
    assert_allclose(
        [fitted.intercept_, *fitted.coef_], [want["intercept"], *want["coef"]], rtol=1e-5
    )
    assert_allclose(fitted.model_.noise_var, want["noise_var"], rtol=1e-5)
    assert_allclose([fitted.log_likelihood_, fitted.log_likelihood(X, y)], want["log_likelihood"])


@pytest.mark.parametrize(
    "bounds",
    [
        (-1, 2),
        (0.5, 0.6),
        (3, np.inf),
        (40, np.inf),
        (-np.inf, -40),
        (-41, -40),
        (40, 40.001),
        (1, 1 + 1e-9),
        (-np.inf, 5),
    ],
)
def test_truncated_moments_against_high_precision(bounds):
    ours = truncated_normal(*np.array(bounds, float)[:, None])
    with mpmath.workdps(50):
        a, b = map(mpmath.mpf, bounds)
        mass = mpmath.ncdf(b) - mpmath.ncdf(a) if a < 0 else mpmath.ncdf(-a) - mpmath.ncdf(-b)
        ends = [(sign, x) for sign, x in ((1, a), (-1, b)) if mpmath.isfinite(x)]
        mean = sum(sign * mpmath.npdf(x) for sign, x in ends) / mass
        variance = 1 + sum(sign * x * mpmath.npdf(x) for sign, x in ends) / mass - mean**2
        assert_allclose(
            [ours.log_mass[0], ours.m1[0]], [float(mpmath.log(mass)), float(mean)], rtol=1e-12
        )
        assert_allclose(ours.m2 - ours.m1**2, float(variance), rtol=1e-7, atol=1e-11)


def test_a_row_forty_deviations_into_the_tail():
    bounds = np.column_stack([Y, Y])
    bounds[0] = Y[0] + 22, np.inf
    fitted = SparseRegressor(Interval(0.25), strength=0).fit(X, bounds)
    mean = fitted.predict(X)
    assert bounds[0, 0] - mean[0] > 40 * 0.5
    expected = (
        stats.norm.logsf(bounds[0, 0], mean[0], 0.5) + stats.norm.logpdf(Y, mean, 0.5)[1:].sum()
    )
    assert_allclose(fitted.log_likelihood_, expected, rtol=1e-12)
    assert 0 < fitted.hidden_.mean[0] - bounds[0, 0] < 0.5 / 40


def test_ninety_five_percent_censored_converges_promptly():
    X, y = linear(2000)
    limit = np.quantile(y, 0.95)
    fitted = SparseRegressor(Censored(limit), strength=0).fit(X, np.maximum(y, limit))
    assert fitted.n_iter_ < 25
    assert_allclose(fitted.coef_, TRUTH, atol=0.2)


def test_one_bit_data_is_the_probit_model():
    bits = np.sign(Y + np.random.default_rng(0).standard_normal(200))
    ours = SparseRegressor(Quantized(thresholds=[0], noise_var=1), strength=0).fit(X, bits)
    theirs = sm.Probit(bits > 0, sm.add_constant(X)).fit(disp=False)
    assert_allclose([ours.intercept_, *ours.coef_], theirs.params, rtol=1e-6)
    assert_allclose(ours.predict_observed(X), 2 * theirs.predict() - 1, atol=1e-6)


def test_the_fronts_are_intervals():
    limits = np.resize([0.0, 1.0, -0.5], 200)
    edges = np.array([-np.inf, -1, 0.2, 3, np.inf])
    cells, half = np.searchsorted(edges, Y) - 1, np.floor(Y) + 0.5
    for model, y, bounds in [
        (
            Censored(limits),
            np.maximum(Y, limits),
            [np.where(limits > Y, -np.inf, Y), np.maximum(Y, limits)],
        ),
        (
            Quantized(thresholds=edges[1:-1]),
            np.array([-7, 0, 0.3, 9])[cells],
            [edges[cells], edges[cells + 1]],
        ),
        (Quantized(step=1), half, [half - 0.5, half + 0.5]),
        (Quantized(step=1), Y, [Y.round() - 0.5, Y.round() + 0.5]),
        (Censored(0), np.maximum(Y, 0), [np.where(Y < 0, -1e30, Y), np.maximum(Y, 0)]),
    ]:
        front, plain = (
            SparseRegressor(model).fit(X, y),
            SparseRegressor(Interval()).fit(X, np.transpose(bounds)),
        )
        assert_allclose(front.coef_, plain.coef_, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "record"),
    [
        (Censored(0, 2), lambda y: y.clip(0, 2)),
        (Quantized(step=2), lambda y: 2 * np.floor(y / 2) + 1),
        (Quantized(thresholds=[0, 1]), lambda y: np.select([y < 0, y < 1], [-3, 0.5], 2)),
    ],
)
def test_the_observed_prediction_is_the_mean_of_what_is_recorded(model, record):
    fitted = SparseRegressor(model).fit(X, record(Y))
    noise = np.sqrt(fitted.model_.noise_var) * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    simulated = record(fitted.predict(X[:20])[:, None] + noise).mean(axis=1)
    assert_allclose(fitted.predict_observed(X[:20]), simulated, atol=1e-3)


def test_learned_degrees_of_freedom_match_direct_maximisation():
    y = X @ TRUTH + 0.5 * np.random.default_rng(3).standard_t(2.5, 200)
    ours = SparseRegressor(StudentT(), strength=0, fit_intercept=False).fit(X, y)
    best = optimize.minimize(
        lambda v: -stats.t.logpdf(y, np.exp(v[7]), X @ v[:6], np.exp(v[6] / 2)).sum(),
        [*TRUTH, 0, 1],
    )
    assert_allclose(ours.log_likelihood_, -best.fun, rtol=1e-9)
    assert_allclose(
        [*ours.coef_, *np.log([ours.model_.noise_var, ours.model_.df])], best.x, atol=1e-4
    )


@pytest.mark.parametrize("df", [None, 3])
def test_gross_outliers_decide_nothing(df):
    X, y = linear(120, 200)
    gross, grosser = (
        SparseRegressor(StudentT(df)).fit(X, y + size * (np.arange(120) < 12))
        for size in (1e4, 1e12)
    )
    assert_allclose(grosser.coef_, gross.coef_, atol=1e-3)
    assert_allclose(grosser.strength_, gross.strength_, rtol=0.01)
    assert_allclose(gross.coef_[:6], TRUTH, atol=0.25)
    assert gross.hidden_.mean[:12].max() < 1e-4


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (Censored(99), np.full(200, 99), "All rows are censored"),
        (Quantized(thresholds=[50, 60]), Y, "All rows are censored"),
        (Censored(2, 1), Y, "lower=2 and upper=1"),
        (
            Interval(),
            np.column_stack([Y, Y - (np.arange(200) == 7)]),
            "above the upper bound in row 7",
        ),
        (Interval(), Y, r"shape \(n, 2\)"),
        (Censored(lower=0), Y, "beyond the lower limit in row"),
        (Censored(upper=np.ones(3)), Y, r"one per row \(200\)"),
        (Quantized(thresholds=[1, 0]), Y, "sorted.*1 is followed by 0"),
        (Quantized(thresholds=[0]), Y, "scale cannot be identified. Give noise_var"),
        (Quantized(), Y, "exactly one of step and thresholds"),
        (StudentT(df=0), Y, "df must be"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(model, y, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(model).fit(X, y)


@pytest.mark.parametrize("strength", [0, "auto"])
@pytest.mark.parametrize("model", [Quantized(thresholds=[0], noise_var=1), Quantized(step=1)])
def test_perfect_separation_is_reported(model, strength):
    with pytest.warns(ConvergenceWarning) as caught:
        fitted = SparseRegressor(model, strength=strength).fit(X, X @ TRUTH)
    assert any("Perfect separation" in str(warning.message) for warning in caught)
    assert np.isfinite(fitted.coef_).all()
    assert not fitted.converged_


def test_a_group_that_is_censored_throughout_is_reported():
    group = (np.arange(200) < 15) * 1.0
    with pytest.warns(ConvergenceWarning, match="Perfect separation"):
        SparseRegressor(Censored(0), strength=0).fit(
            np.c_[X, group], np.maximum(Y, 0) * (1 - group)
        )


def test_few_uncensored_rows_among_many_columns_are_not_overfitted():
    X, y = linear(150, 300)
    limit = np.quantile(y, 0.8)
    assert np.flatnonzero(
        SparseRegressor(Censored(limit)).fit(X, y.clip(limit)).support_
    ).tolist() == [0, 2, 5]


def test_plain_em_learns_large_degrees_of_freedom_promptly():
    fitted = SparseRegressor(StudentT(), strength=0, solver="map-em").fit(X, Y)
    assert fitted.n_iter_ < 100
    assert fitted.model_.df > 10
