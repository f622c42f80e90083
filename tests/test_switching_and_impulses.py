"""A gain that switches, and complex noise with impulses."""

import numpy as np
import pytest
from cases import likelihood_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from test_ar_noise import slopes_agree

import lqem
from lqem import HiddenGain, MarkovState, SparseRegressor

TRUTH = np.array([1.5, 0, -1, 0])
TRANSITION = np.array([[0.97, 0.03], [0.1, 0.9]])


def switching(levels=(1, 0.2), n=500, kind=float):
    rng, parts = np.random.default_rng(0), 1 + (kind is complex)
    X, states = rng.standard_normal((n, 4 * parts)).view(kind), np.zeros(n, int)
    for k in range(1, n):
        states[k] = rng.random() < TRANSITION[states[k - 1], 1]
    gain = np.take(levels, states)
    return X, 0.5 + gain * (X @ TRUTH) + 0.3 * rng.standard_normal(n * parts).view(kind), gain


def test_the_likelihood_and_the_state_are_those_of_statsmodels():
    X, y, _ = switching()
    fitted = SparseRegressor(HiddenGain("identity", MarkovState([1, 0.2]))).fit(X, y)
    found = fitted.model_.state.transition
    model = MarkovRegression(y - fitted.intercept_, 2, "n", X @ fitted.coef_)
    theirs = model.smooth([found[0, 0], found[1, 0], 1, 0.2, fitted.model_.noise_var])
    assert_allclose(fitted.log_likelihood_, theirs.llf, rtol=1e-9)
    assert_allclose(
        fitted.hidden_.mean, theirs.smoothed_marginal_probabilities @ [1, 0.2], atol=1e-8
    )
    assert_allclose(found, TRANSITION, atol=0.05)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(
    "response", [lqem.Gaussian(), lqem.StudentT(), lqem.Quantized(0.5)], ids=str
)
def test_slopes_are_the_gradient(kind, response):
    X, y, _ = switching(n=40, kind=kind)
    likelihood = likelihood_of(response + HiddenGain("linear", MarkovState([0, -0.8, 0.5])), X, y)
    point = likelihood.point_at((0.8 * TRUTH + 0.05).astype(kind))
    point.psi[-8] += 0.7
    assert slopes_agree(likelihood, point)


@pytest.mark.parametrize("estimator", [SparseRegressor, lqem.BayesianRegressor])
@pytest.mark.parametrize("transition", [None, TRANSITION])
def test_a_gain_that_drops_out_is_followed_and_saved(estimator, transition, tmp_path):
    X, y, gain = switching((1, 0))
    y[50:55] = np.nan
    fitted = estimator(HiddenGain("identity", MarkovState([1, 0], transition))).fit(
        X, y, lengths=[200, 300]
    )
    assert_allclose(fitted.coef_, TRUTH, atol=0.05)
    assert np.mean(fitted.hidden_.mean.round() == gain) > 0.95
    lqem.save(fitted, tmp_path / "fit.json")
    assert_array_equal(lqem.load(tmp_path / "fit.json").predict(X), fitted.predict(X))


def test_levels_of_either_sign_leave_the_sign_in_doubt():
    with pytest.warns(UserWarning, match="sign of the coefficients is in doubt"):
        fitted = SparseRegressor(HiddenGain("identity", MarkovState([1, -1]))).fit(
            *switching((1, -1))[:2]
        )
    assert_allclose(np.abs(fitted.coef_), np.abs(TRUTH), atol=0.05)


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (MarkovState([1, 1]), "different numbers"),
        (MarkovState([0, 1], [[0.9, 0.2], [0.1, 0.8]]), "sum to 1"),
    ],
)
def test_a_state_that_makes_no_sense_is_refused(state, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(HiddenGain("identity", state)).fit(*switching()[:2])


def impulsive(n=400):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((n, 8)).view(complex)
    noise = 0.2 * rng.standard_normal(2 * n).view(complex) / np.sqrt(rng.chisquare(1.5, n) / 1.5)
    return X, 1j + X @ (TRUTH * np.exp(0.4j)) + noise


def test_complex_impulses_follow_the_bivariate_t():
    X, y = impulsive()
    fitted = SparseRegressor(lqem.StudentT()).fit(X, y)
    law = stats.multivariate_t([0, 0], fitted.model_.noise_var / 2, fitted.model_.df)
    assert_allclose(
        fitted.log_likelihood_, law.logpdf((y - fitted.predict(X))[:, None].view(float)).sum()
    )
    assert fitted.model_.df == pytest.approx(1.5, abs=0.3)
    assert (np.abs(fitted.coef_ - TRUTH * np.exp(0.4j)) <= 3 * fitted.stderr_).all()
    assert_allclose(
        lqem.BayesianRegressor(lqem.StudentT()).fit(X, y).coef_, fitted.coef_, atol=0.01
    )
    likelihood = likelihood_of(lqem.StudentT(), X[:40], y[:40])
    assert slopes_agree(likelihood, likelihood.point_at(TRUTH + 0.1j))


def test_impulses_go_with_phase_noise():
    X, y = impulsive(200)
    turned = (y - 1j) * np.exp(1j * np.cumsum(0.05 * np.random.default_rng(2).standard_normal(200)))
    fitted = SparseRegressor(lqem.StudentT() + lqem.PhaseNoise()).fit(X, turned)
    assert_allclose(np.abs(fitted.coef_), np.abs(TRUTH), atol=0.06)


def test_a_state_that_never_switches_leaves_the_scale_in_doubt():
    X, y, _ = switching(levels=(0.2, 0.2))
    with pytest.warns(UserWarning, match="never seen to switch"):
        SparseRegressor(HiddenGain("identity", MarkovState([1, 0.2]))).fit(X, y)


@pytest.mark.filterwarnings("ignore:The common scale")
def test_the_average_keeps_the_scale_of_a_slow_exponential_gain():
    rng = np.random.default_rng(3)
    X = rng.standard_normal((300, 4))
    state = signal.lfilter([1], [1, -0.99], 0.14 * rng.standard_normal(1300))[1000:]
    y = np.exp(state) * (X @ TRUTH) + 0.3 * rng.standard_normal(300)
    model = HiddenGain("exp", lqem.AR1())
    average, best = lqem.BayesianRegressor(model, random_state=0), SparseRegressor(model).fit(X, y)
    assert_allclose(average.fit(X, y).coef_, best.coef_, atol=0.1 * best.stderr_[0])
    assert_allclose(average.stderr_[0], best.stderr_[0], rtol=0.2)
