"""Coloured noise, against statsmodels and dense normal laws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import likelihood_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from scipy.linalg import toeplitz
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.arima.model import ARIMA

import lqem
from lqem import ARNoise, SparseRegressor

TRUTH = np.array([1.0, 0, -0.7, 0])


def record(n=300, coef=(1.2, -0.5), kind=float, seed=0):
    rng, parts = np.random.default_rng(seed), 1 + (kind is complex)
    X = signal.lfilter([1], [1, -0.6], rng.standard_normal((n, 4 * parts)).view(kind), axis=0)
    white = 0.4 * rng.standard_normal((n + 200) * parts).view(kind)
    return X, 2 + X @ TRUTH + signal.lfilter([1], np.append(1, -np.array(coef)), white)[200:]


def covariance(coef, noise_var, n):
    response = signal.lfilter([1], np.append(1, -np.array(coef)), np.eye(1, 3000)[0])
    return noise_var * toeplitz([np.vdot(response[: 3000 - j], response[j:]) for j in range(n)])


def slopes_agree(likelihood, point, tolerance=1e-5):
    """Whether an E-step's slopes are the gradient of its log-likelihood."""
    dtype, size = likelihood.dtype, likelihood.parts * (point.coef.size + 1)

    def at(vector):
        linear = vector[:size].view(dtype)
        return replace(point, coef=linear[:-1], intercept=linear[-1], psi=vector[size:])

    vector = np.r_[np.append(point.coef, point.intercept).astype(dtype).view(float), point.psi]
    found = likelihood.e_step(at(vector))
    surrogate, every = found.surrogate, np.arange(point.coef.size)
    linear = (
        np.append(surrogate.slope(), 0)
        + np.append(surrogate.lean(every), 1) * surrogate.intercept_slope
    )
    free = np.r_[np.ones(size, bool), likelihood.psi_lower < likelihood.psi_upper]
    numeric = approx_fprime(
        vector, lambda v: likelihood.e_step(at(v)).log_likelihood, 1e-4, centered=True
    )
    assert np.abs(numeric).max() > 1
    ours = np.r_[linear.view(float), found.psi_slope]
    return np.allclose(ours[free], numeric[free], rtol=tolerance, atol=10 * tolerance)


@pytest.mark.parametrize("dropped", [[], [0, 17, 18, 19, 150, 299]])
def test_the_fit_is_that_of_statsmodels(dropped):
    X, y = record()
    y[dropped] = np.nan
    ours = SparseRegressor(ARNoise(), strength=0).fit(X, y)
    model = ARIMA(y, X, (2, 0, 0))
    estimates = np.r_[ours.intercept_, ours.coef_, ours.model_.coef, ours.model_.noise_var]
    theirs = model.smooth(estimates, cov_type="approx")
    assert ours.model_.order == 2
    assert_allclose(ours.log_likelihood_, theirs.llf, rtol=1e-9)
    assert np.abs(model.score(estimates) * theirs.bse).max() < 1e-4
    assert_allclose(ours.stderr_, theirs.bse[1:5], rtol=2e-3)
    assert_allclose(ours.log_likelihood(X, y), theirs.llf, rtol=1e-9)


def test_complex_records_with_gaps_have_the_dense_likelihood():
    coef, lengths = np.array([0.9j, 0.3]), [40, 1, 19]
    X, y = record(60, coef, complex)
    y[[3, 4, 45]] = np.nan
    fitted = SparseRegressor(ARNoise(coef=coef, noise_var=0.3), strength=0).fit(
        X, y, lengths=lengths
    )
    expected = 0.0
    for rest in np.split(y - fitted.predict(X), [40, 41]):
        seen = ~np.isnan(rest)
        matrix = covariance(coef, 0.3, rest.size)[np.ix_(seen, seen)]
        expected -= (
            np.linalg.slogdet(np.pi * matrix)[1]
            + np.vdot(rest[seen], np.linalg.solve(matrix, rest[seen])).real
        )
    assert_allclose(fitted.log_likelihood_, expected, rtol=1e-9)


@pytest.mark.parametrize("model", [lqem.Censored(1.5), lqem.Quantized(1)], ids=str)
def test_bounds_have_nearly_the_likelihood_of_a_dense_normal(model):
    X, y = record(12, [0.8])
    quantised = isinstance(model, lqem.Quantized)
    y = y.round() if quantised else y.clip(1.5)
    fitted = SparseRegressor(model + ARNoise(coef=[0.8], noise_var=0.16), strength=0).fit(
        X[:, :3], y
    )
    rest, matrix = y - fitted.predict(X[:, :3]), covariance([0.8], 0.16, 12)
    hidden = (y == 1.5) | quantised
    assert hidden.sum() > 3
    exact, given = matrix[np.ix_(~hidden, ~hidden)], matrix[np.ix_(hidden, ~hidden)]
    lean = np.linalg.solve(exact, given.T).T
    law = stats.multivariate_normal(
        lean @ rest[~hidden], matrix[np.ix_(hidden, hidden)] - lean @ given.T, seed=0
    )
    bounds = (
        (rest + 0.5, rest - 0.5) if quantised else (rest[hidden], np.full(hidden.sum(), -np.inf))
    )
    expected = np.log(law.cdf(bounds[0], lower_limit=bounds[1]))
    expected += 0 if quantised else stats.multivariate_normal.logpdf(rest[~hidden], cov=exact)
    assert abs(fitted.log_likelihood_ - expected) < 0.03


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("seen", ["exact", "gaps", "quantised"])
def test_slopes_are_the_gradient(kind, seen):
    X, y = record(40, kind=kind)
    y, model = (
        (y.round(), lqem.Quantized(1) + ARNoise(2)) if seen == "quantised" else (y, ARNoise(2))
    )
    weights = 1.0 * (np.arange(40) % 7 > 0) if seen != "exact" else None
    likelihood = likelihood_of(model, X, y, weights)
    assert slopes_agree(likelihood, likelihood.point_at((0.8 * TRUTH + 0.05).astype(kind)))


@pytest.mark.parametrize(
    ("model", "seen"),
    [
        (ARNoise(), lambda y: y),
        (ARNoise() + lqem.Censored(1.5), lambda y: y.clip(1.5)),
        (ARNoise() + lqem.Quantized(0.5), lambda y: (2 * y).round() / 2),
        (ARNoise() + lqem.LogScale(), np.exp),
    ],
    ids=["gaussian", "censored", "quantised", "log"],
)
def test_the_default_finds_terms_and_filter_and_is_saved(model, seen, tmp_path):
    X, y = record(400)
    for estimator in (SparseRegressor(model), lqem.BayesianRegressor(model)):
        fitted = estimator.fit(X, seen(y))
        assert_array_equal(np.abs(fitted.coef_) > 0.1, TRUTH != 0)
        assert (np.abs(fitted.coef_ - TRUTH) < 3.5 * fitted.stderr_)[TRUTH != 0].all()
        assert_allclose(fitted.model_.coef, [1.2, -0.5], atol=0.15)
        lqem.save(fitted, tmp_path / "fit.json")
        assert_array_equal(
            lqem.load(tmp_path / "fit.json").predict_observed(X), fitted.predict_observed(X)
        )
        assert abs(fitted.predict_observed(X).mean() / seen(y).mean() - 1) < 0.15


def test_intervals_for_new_rows_hold_the_whole_noise():
    X, y = record(2000)
    bounds = lqem.BayesianRegressor(ARNoise()).fit(X, y).predict_interval(X)
    assert 0.93 < np.mean((bounds[:, 0] < y) & (y < bounds[:, 1])) < 0.97


def test_white_noise_gets_no_filter():
    X, y = record(coef=[0])
    fitted = SparseRegressor(ARNoise()).fit(X, y)
    assert fitted.model_.order == 0
    assert_allclose(fitted.coef_, SparseRegressor().fit(X, y).coef_, rtol=1e-3)


def test_a_plain_fit_points_here_and_so_does_the_table():
    X, y = record()
    with pytest.warns(UserWarning, match=r"Add ARNoise\(\)"):
        SparseRegressor().fit(X, y, lengths=[300])
    y[7] = np.nan
    fitted = lqem.fit_table(pd.DataFrame(X).assign(y=y), "y", noise="ar", strength="bic")
    assert_allclose(fitted.coef_, SparseRegressor(ARNoise(), strength="bic").fit(X, y).coef_)


def test_noise_that_drifts_is_warned_of():
    with pytest.warns(UserWarning, match="random walk"):
        SparseRegressor(ARNoise(1)).fit(*record(coef=[1]))


@pytest.mark.parametrize(
    ("model", "arguments", "cause"),
    [
        (ARNoise(coef=[1.1]), {}, "unstable"),
        (ARNoise(2, [0.5]), {}, "order=2"),
        (ARNoise(200), {}, "too high"),
        (ARNoise() + lqem.StudentT(), {}, "needs normal noise"),
        (ARNoise() + lqem.MissingCovariates(), {}, "no other hiding part"),
        (ARNoise(), {"sample_weight": 2}, "one sample in time"),
    ],
)
def test_what_makes_no_sense_is_refused(model, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(model).fit(*record(), **arguments)


def test_a_stable_resonance_is_not_taken_for_a_tone():
    fitted = SparseRegressor(ARNoise(2)).fit(*record(coef=[1.9 * np.cos(1), -(0.95**2)]))
    assert "steady tone" not in str(fitted.summary())
