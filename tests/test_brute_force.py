"""Log-likelihoods and predictions of sums of parts, against plain integration of SciPy's laws."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pairs import RESPONSES, Pair
from scipy import stats
from scipy.special import expit

import lqem
from lqem import SparseRegressor

Z = np.linspace(-8, 8, 801)
MASS = stats.norm.pdf(Z) * (Z[1] - Z[0])
every_response = pytest.mark.parametrize("name", RESPONSES)


def density(name, fitted, y, signal, offset=0.0):
    """p(y) for one row, over an array of signals or of offsets."""
    model, level = fitted.model_, fitted.intercept_ + offset
    eta, sd = signal + level, np.sqrt(getattr(model, "noise_var", None) or 1)
    law = stats.t(model.df, eta, sd) if name.endswith("-t") else stats.norm(eta, sd)
    match name:
        case "gaussian" | "student-t":
            return law.pdf(y)
        case "censored" | "censored-t":
            return law.cdf(y) if y == -0.5 else law.pdf(y)
        case "quantized":
            return law.cdf(y + 0.5) - law.cdf(y - 0.5)
        case "interval":
            return law.pdf(y[0]) if y[0] == y[1] else law.cdf(y[1]) - law.cdf(y[0])
        case "log-scale":
            law = stats.lognorm(sd, scale=np.exp(eta))
            return law.cdf(y) if y == 0.6 else law.pdf(y)
        case "logistic" | "probit":
            return stats.bernoulli(expit(eta) if name == "logistic" else law.sf(0)).pmf(y)
        case "ordinal":
            edges = [-np.inf, *model.thresholds, np.inf]
            return expit(edges[y + 1] - eta) - expit(edges[y] - eta)
        case "poisson":
            return stats.poisson(np.exp(eta)).pmf(y)
        case "negative-binomial":
            return stats.nbinom(1 / model.dispersion, 1 / (1 + model.dispersion * np.exp(eta))).pmf(
                y
            )
        case "custom":
            return 0.8 * law.pdf(y) + 0.2 * stats.norm(level, sd).pdf(y)


def signal_given(fitted, row, error=0.0):
    """Points of the signal's normal law, by conditioning on the cells that were seen."""
    law, seen = fitted.model_.columns_, ~np.isnan(row)
    lean = law.covariance[:, seen] @ np.linalg.inv(
        (law.covariance + error * np.eye(4))[seen][:, seen]
    )
    mean = law.mean + lean @ (row - law.mean)[seen]
    variance = fitted.coef_ @ (law.covariance - lean @ law.covariance[seen]) @ fitted.coef_
    return mean @ fitted.coef_ + np.sqrt(max(variance, 0)) * Z


def fit(name, *parts, hiding):
    X, y, groups = Pair(name, hiding).data(100)
    model = sum(parts, RESPONSES[name][0])
    return SparseRegressor(model, strength=0).fit(X, y, groups=groups), X, y, groups


@every_response
@pytest.mark.parametrize("error", [0, 0.04])
def test_missing_and_noisy_cells(name, error):
    noisy = [lqem.NoisyCovariates(error)] * bool(error)
    fitted, X, y, _ = fit(name, lqem.MissingCovariates(), *noisy, hiding="missing")
    X = np.r_[X[:15], [[np.nan] * 4]]
    logs = [
        np.log(MASS @ density(name, fitted, y[i], signal_given(fitted, X[i], error)))
        for i in range(16)
    ]
    assert_allclose(fitted.log_likelihood(X, y[:16]), sum(logs), rtol=1e-6)


@every_response
def test_a_random_intercept(name):
    fitted, X, y, _ = fit(name, lqem.RandomIntercept(), hiding="groups")
    offsets = np.sqrt(fitted.model_.variance) * Z
    rows = np.array([density(name, fitted, y[i], X[i] @ fitted.coef_, offsets) for i in range(100)])
    joint = rows.reshape(20, 5, -1).prod(axis=1) * MASS
    assert_allclose(fitted.log_likelihood_, np.log(joint.sum(axis=1)).sum(), rtol=1e-6)
    assert_allclose(fitted.hidden_.mean, joint @ offsets / joint.sum(axis=1), atol=1e-4)


@every_response
def test_missing_cells_under_a_random_intercept(name):
    fitted, X, y, _ = fit(name, lqem.MissingCovariates(), hiding="missing")
    fitted.model_ += lqem.RandomIntercept(0.3)
    rows = np.flatnonzero(np.isnan(X).any(axis=1))[:3]
    offsets = np.sqrt(0.3) * Z[::4, None]
    each = [density(name, fitted, y[i], signal_given(fitted, X[i]), offsets) @ MASS for i in rows]
    expected = np.log(np.prod(each, axis=0) @ MASS[::4] * 4)
    assert_allclose(fitted.log_likelihood(X[rows], y[rows], groups=[0, 0, 0]), expected, rtol=1e-6)


def by_forward_pass(likelihoods, z, coef, step_var, first_var):
    """log p of a chain on the points z, with a dense matrix of transitions."""
    transition = stats.norm(coef * z, np.sqrt(step_var)).pdf(z[:, None]) * (z[1] - z[0])
    mass, total = stats.norm(0, np.sqrt(first_var)).pdf(z) * (z[1] - z[0]), 0.0
    for likelihood in likelihoods:
        total += np.log(mass @ likelihood)
        mass = transition @ (mass * likelihood) / (mass @ likelihood)
    return total


@every_response
def test_a_hidden_gain(name):
    fitted, X, y, _ = fit(name, lqem.HiddenGain("linear", lqem.AR1(0.9, 0.01)), hiding="gain")
    z = Z / 4
    rows = [density(name, fitted, y[k], (1 + z) * (X[k] @ fitted.coef_)) for k in range(100)]
    assert_allclose(
        fitted.log_likelihood_, by_forward_pass(rows, z, 0.9, 0.01, 0.01 / 0.19), rtol=1e-7
    )


def test_a_quantised_output_under_phase_noise():
    rng, k = np.random.default_rng(0), np.arange(80)
    X = rng.standard_normal((80, 6)).view(complex)
    phase = np.cumsum(0.1 * rng.standard_normal(80)) + 0.05 * k
    analogue = np.exp(1j * phase) * (X @ [1, 0, 0.5j]) + 0.3 * rng.standard_normal(160).view(
        complex
    )
    edges = np.array([-np.inf, -1, 0, 1, np.inf])
    cells = np.digitize(analogue.view(float), edges).reshape(80, 2)
    y = (cells - 2.5).view(complex)[:, 0]
    fitted = SparseRegressor(lqem.Quantized(thresholds=edges[1:-1]) + lqem.PhaseNoise()).fit(X, y)
    model, z = fitted.model_, Z * 0.6
    assert fitted.support_.tolist() == [True, False, True]
    assert_allclose(np.abs(fitted.coef_), [1, 0, 0.5], atol=0.15)

    turn = np.exp(1j * (z + 2 * np.pi * model.frequency_offset * k[:, None]))
    mean, rows = fitted.intercept_ + turn * (X @ fitted.coef_)[:, None], 1.0
    for part, cell in zip((mean.real, mean.imag), cells.T, strict=True):
        law = stats.norm(part, np.sqrt(model.noise_var / 2))
        rows = rows * (law.cdf(edges[cell, None]) - law.cdf(edges[cell - 1, None]))
    expected = by_forward_pass(rows, z, 1, model.step_var, model.step_var)
    assert_allclose(fitted.log_likelihood_, expected, rtol=1e-7)


@pytest.mark.parametrize("name", ["gaussian", "censored", "logistic", "poisson"])
def test_censored_cells_against_draws_from_their_exact_law(name):
    """The cells' law is matched in two moments only, which is all that this allows for."""
    fitted, X, y, _ = fit(name, lqem.CensoredCovariates(lower=-1), hiding="censored-cells")
    law, rng = fitted.model_.columns_, np.random.default_rng(0)
    rows, gaps = np.flatnonzero((X <= -1).any(axis=1)), []
    for i in rows:
        low = X[i] <= -1
        lean = law.covariance[low][:, ~low] @ np.linalg.inv(law.covariance[~low][:, ~low])
        spread = law.covariance[low][:, low] - lean @ law.covariance[~low][:, low]
        cells = rng.multivariate_normal(
            law.mean[low] + lean @ (X[i] - law.mean)[~low], spread, 200_000
        )
        signals = (
            cells[(cells < -1).all(axis=1)] @ fitted.coef_[low] + X[i, ~low] @ fitted.coef_[~low]
        )
        exact = np.log(density(name, fitted, y[i], signals).mean())
        gaps.append(fitted.log_likelihood(X[[i]], y[[i]]) - exact)
        if name == "gaussian":
            assert_allclose(fitted.predict(X[[i]]), fitted.intercept_ + signals.mean(), atol=0.05)
    assert abs(np.mean(gaps)) < 0.03
    assert np.median(np.abs(gaps)) < 0.03


@pytest.mark.parametrize(
    ("recording", "student", "logarithmic"),
    [each for each in product(["censored", "step", "thresholds"], [0, 1], [0, 1]) if not all(each)],
)
def test_the_mean_of_what_is_recorded(recording, student, logarithmic):
    part, record = {
        "censored": (lqem.Censored(0.8, 4), lambda y: y.clip(0.8, 4)),
        "step": (lqem.Quantized(0.5), lambda y: np.round(2 * y) / 2),
        "thresholds": (lqem.Quantized(thresholds=[1, 2]), lambda y: np.digitize(y, [1, 2]) + 0.5),
    }[recording]
    rng, scale = np.random.default_rng(0), np.exp if logarithmic else np.asarray
    model = sum([lqem.StudentT(5)] * student + [lqem.LogScale()] * logarithmic, part)
    X, groups = rng.standard_normal((200, 1)), np.arange(200) // 4
    y = record(
        scale(1 + 0.4 * (X[:, 0] + rng.standard_normal(50)[groups] + rng.standard_normal(200)))
    )
    fitted = SparseRegressor(model + lqem.RandomIntercept(0.1)).fit(X, y, groups=groups)
    noise = rng.standard_t(5, 10**6) if student else rng.standard_normal(10**6)
    noise = np.sqrt(fitted.model_.noise_var) * noise + np.sqrt(0.1) * rng.standard_normal(10**6)
    draws = scale((fitted.intercept_ + X[:4] @ fitted.coef_)[:, None] + noise)
    assert_allclose(fitted.predict(X[:4]), draws.mean(axis=1), rtol=5e-3)
    assert_allclose(fitted.predict_observed(X[:4]), record(draws).mean(axis=1), rtol=5e-3)


def test_a_non_detect_is_imputed_in_the_units_of_y():
    fitted, X, y, _ = fit("log-scale", hiding="nothing")
    i, sd = int(np.argmax(y == 0.6)), np.sqrt(fitted.model_.noise_var)
    law = stats.lognorm(sd, scale=np.exp(fitted.intercept_ + X[i] @ fitted.coef_))
    mean, square = (law.expect(lambda y, k=k: y**k, ub=0.6, conditional=True) for k in (1, 2))
    assert_allclose(
        [fitted.hidden_.mean[i], fitted.hidden_.sd[i] ** 2], [mean, square - mean**2], rtol=1e-6
    )
    assert_allclose(fitted.hidden_.mean[y > 0.6], y[y > 0.6])
