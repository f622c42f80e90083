"""The grid smoother against exact Gaussian algebra, and against a slow dense grid."""

import numpy as np
import pytest
from cases import TRUTH, ar1, linear
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import toeplitz
from sklearn.exceptions import ConvergenceWarning

from lqem import AR1, HiddenGain, RandomWalk, SparseRegressor
from lqem._smoothers import lattice
from lqem._smoothers.gain_grid import GainSmoother
from lqem._smoothers.grid_kernels import Samples


def smooth(gain, state, signal, y, noise_var):
    samples = Samples(signal, y, np.full(y.size, 1 / noise_var))
    result = GainSmoother(gain, np.array([y.size])).smooth(state._known_chain(), samples, True)
    return result, result.log_likelihood - y.size * np.log(2 * np.pi * noise_var) / 2


@pytest.mark.parametrize("decibels", [0, 20, 40])
@pytest.mark.parametrize("coef", [-0.8, 0, 0.9, 0.99, 1])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_linear_gain_matches_the_exact_posterior(decibels, coef, chunked, monkeypatch):
    if chunked:
        monkeypatch.setattr(lattice, "_CHUNK_CELLS", 3000)
    rng, n, noise_var = np.random.default_rng(1), 120, 10 ** (-decibels / 10)
    signal = rng.standard_normal(n)
    y = (1 + ar1(rng, n, coef, 0.1)) * signal + np.sqrt(noise_var) * rng.standard_normal(n)
    if coef == 1:
        state, prior = RandomWalk(0.1), 0.1 * (1 + np.minimum.outer(np.arange(n), np.arange(n)))
    else:
        state, prior = AR1(coef, 0.1), toeplitz(float(coef) ** np.arange(n)) * 0.1 / (1 - coef**2)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(signal**2 / noise_var))
    mean = covariance @ (signal * (y - signal)) / noise_var
    marginal = stats.multivariate_normal(
        signal, prior * np.outer(signal, signal) + noise_var * np.eye(n)
    )

    result, log_likelihood = smooth(lambda z, k: 1 + z, state, signal, y, noise_var)
    assert_allclose(log_likelihood, marginal.logpdf(y), rtol=0, atol=1e-6)
    assert_allclose(result.gain, 1 + mean, rtol=0, atol=1e-6)
    assert_allclose(result.state_var, covariance.diagonal(), rtol=1e-6)
    assert_allclose(result.sums.cross, covariance.trace(1) + mean[1:] @ mean[:-1], atol=1e-5)


@pytest.mark.parametrize(("coef", "noise_var"), [(0.9, 0.1), (0.9, 5e-5), (0.99, 5e-5)])
def test_a_sine_gain_matches_a_dense_grid(coef, noise_var):
    rng, n, q = np.random.default_rng(2), 40, 0.25 * (1 - coef**2)
    signal = rng.standard_normal(n)
    y = np.sin(np.arange(n) / 9 + ar1(rng, n, coef, q)) * signal
    y += np.sqrt(noise_var) * rng.standard_normal(n)
    z = np.linspace(-4, 4, 4001)
    step = stats.norm.pdf(z, coef * z[:, None], np.sqrt(q)) * (z[1] - z[0])
    gains = np.sin(np.arange(n)[:, None] / 9 + z)
    seen = stats.norm.pdf(y[:, None], gains * signal[:, None], np.sqrt(noise_var))
    forward, backward = np.empty_like(seen), np.ones_like(seen)
    forward[0] = stats.norm.pdf(z, 0, 0.5) * (z[1] - z[0]) * seen[0]
    for k in range(1, n):
        forward[k] = forward[k - 1] @ step * seen[k]
        backward[n - 1 - k] = step @ (seen[n - k] * backward[n - k])
    posterior = forward * backward / forward[-1].sum()

    result, log_likelihood = smooth(
        lambda z, k: np.sin(k / 9 + z), AR1(coef, q), signal, y, noise_var
    )
    assert_allclose(log_likelihood, np.log(forward[-1].sum()), rtol=0, atol=1e-6)
    assert_allclose(result.state, posterior @ z, rtol=0, atol=1e-6)
    assert_allclose(result.gain**2 + result.gain_var, (posterior * gains**2).sum(1), atol=1e-6)


@pytest.mark.parametrize("coef", [0.5, 0.95, 0.999, 1])
@pytest.mark.parametrize("jump", [0, 2.5])
def test_pieces_that_guess_their_ends_match_the_exact_posterior(coef, jump, monkeypatch):
    """With little signal in places, so that some guesses are wrong; a jump needs the deep cuts."""
    monkeypatch.setattr(lattice, "_CHUNK_CELLS", 20_000)
    monkeypatch.setattr(lattice, "_FIRST_LEAD", 16)
    rng, n, q = np.random.default_rng(3), 1500, 0.05
    signal = np.where(np.arange(n) // 200 % 3, rng.normal(3, 1, n), 0.02)
    y = (ar1(rng, n, coef, q) + jump * (np.arange(n) == 1000)) * signal + rng.normal(0, 0.4, n)
    steps = np.eye(n) - coef * np.eye(n, k=-1)
    steps[0, 0] = np.sqrt(1 - coef**2) or 1.0
    covariance = np.linalg.inv(steps.T @ steps / q + np.diag(signal**2 / 0.16))
    mean = covariance @ (signal * y) / 0.16

    state = RandomWalk(q) if coef == 1 else AR1(coef, q)
    result, _ = smooth(lambda z, k: z, state, signal, y, 0.16)
    assert_allclose(result.state, mean, rtol=0, atol=1e-6)
    assert_allclose(result.state_var, covariance.diagonal(), rtol=1e-6)
    assert_allclose(result.sums.cross, covariance.trace(1) + mean[1:] @ mean[:-1], rtol=1e-8)


def gain_data(gain, coef, state_var, noise_var, seed=0, n=256):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 6))
    factor = gain(ar1(rng, n, coef, state_var), np.arange(n))
    return X, factor * (X @ TRUTH) + np.sqrt(noise_var) * rng.standard_normal(n)


@pytest.mark.parametrize(
    "gain", [lambda z, k: 1 + z, lambda z, k: np.sin(k / 50 + z), lambda z, k: np.exp(z)]
)
@pytest.mark.parametrize("coef", [0.9, 0.99])
@pytest.mark.filterwarnings("ignore:The sign of the coefficients")
def test_a_fit_at_40_decibels_beats_the_truth(gain, coef):
    X, y = gain_data(gain, coef, 0.02, 2e-4)
    model = HiddenGain(gain, AR1(coef, 0.02), 2e-4)
    fitted = SparseRegressor(model, strength=0, fit_intercept=False).fit(X, y)
    found = fitted.log_likelihood_
    fitted.coef_ = TRUTH
    assert 0 < found - fitted.log_likelihood(X, y) < 15


def test_a_gain_of_mean_zero_is_found_up_to_sign():
    X, y = gain_data(lambda z, k: z, 0.9, 0.2, 0.05)
    with pytest.warns(UserWarning, match="sign of the coefficients is in doubt"):
        coef = SparseRegressor(HiddenGain(lambda z, k: z, AR1(0.9, 0.2))).fit(X, y).coef_
    assert_allclose(coef * np.sign(coef[0]), TRUTH, rtol=0.25)


def test_a_gain_with_a_jump_is_reported():
    X, y = gain_data(lambda z, k: 1 + (z > 0.3), 0.9, 0.1, 0.5, n=30)
    estimator = SparseRegressor(
        HiddenGain(lambda z, k: 1 + (z > 0.3), AR1(0.9, 0.1), 0.5), strength=0
    )
    with pytest.warns(ConvergenceWarning, match="kink or a jump"):
        assert not estimator.fit(X, y).converged_


@pytest.mark.parametrize(
    ("gain", "state", "cause"),
    [
        (lambda z, k: np.sqrt(z), AR1(), "gain returned NaN at z=-"),
        (lambda z, k: np.ones(3), AR1(), "broadcasts"),
        (lambda z: z, AR1(), r"gain\(z, k\)"),
        ("cosine", AR1(), "'linear', 'exp', 'sine'"),
        ("exp", AR1(1.2), r"AR1 coef must be a number in \(-1, 1\)"),
        ("exp", AR1(0.5, 0), "AR1 noise_var"),
        ("exp", None, "state must be"),
    ],
)
def test_an_unusable_gain_or_state_is_refused(gain, state, cause):
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(HiddenGain(gain, state)).fit(*linear())
