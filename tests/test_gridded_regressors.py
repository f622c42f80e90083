"""`HiddenRegressors` with a scalar state: on a grid where that is exact, and else by particles."""

import numpy as np
import pytest
from cases import ar1, paper_case, reference
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.linalg import toeplitz

import lqem
from lqem import AR1, HiddenGain, HiddenRegressors, LinearState, RandomWalk, SparseRegressor
from lqem._hidden import gridded
from lqem._smoothers import lattice


def sine(z, x, k):
    return np.sin(5 * k / 256 + z) * x


def test_the_papers_case_has_the_reference_maximum():
    want = reference("paper_case")["ml"]
    model = HiddenRegressors(sine, AR1(0.9, 0.1), 0.1)
    fitted = SparseRegressor(model, strength=0, fit_intercept=False).fit(*paper_case())
    assert_allclose(fitted.coef_, want["limit"], atol=1e-5)
    assert_allclose(fitted.stderr_, want["stderr"], rtol=1e-3)
    assert_allclose(fitted.log_likelihood_, want["log_likelihood"], atol=1e-5)
    assert_allclose(fitted.log_likelihood(*paper_case()), fitted.log_likelihood_, atol=1e-6)
    assert fitted.hidden_.mean.shape == fitted.hidden_.sd.shape == (256, 1)


@pytest.mark.parametrize("dtype", [float, complex])
def test_terms_that_the_state_moves_unequally_have_the_exact_gaussian_answer(dtype):
    rng, n, parts = np.random.default_rng(0), 90, 2 if dtype is complex else 1
    X, noise = (rng.standard_normal((n, k * parts)).view(dtype) for k in (2, 1))
    loads, prior = np.array([1.0, -0.3]), toeplitz(0.8 ** np.arange(n)) * 0.05 / 0.36
    y = X * (1 + np.outer(ar1(rng, n, 0.8, 0.05), loads)) @ [1.0, -0.7] + 0.3 * noise[:, 0]

    def exact(vector):
        coef = vector[:-1].copy().view(dtype)
        moved, residual = np.diag(X @ (loads * coef)), y - X @ coef
        moved, residual = (np.r_[a.real, a.imag][: n * parts] for a in (moved, residual))
        covariance = moved @ prior @ moved.T + np.exp(vector[-1]) / parts * np.eye(n * parts)
        return -stats.multivariate_normal(cov=covariance).logpdf(residual)

    best = optimize.minimize(exact, np.r_[np.array([1, -0.7], dtype).view(float), -2])
    model = HiddenRegressors(lambda z, x, k: x * (1 + z * loads), AR1(0.8, 0.05))
    fitted = SparseRegressor(model, strength=0, fit_intercept=False).fit(X, y)
    assert_allclose(fitted.coef_, best.x[:-1].view(dtype), atol=1e-5)
    assert_allclose(fitted.log_likelihood_, -best.fun, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The sign of the coefficients")
@pytest.mark.parametrize("state", [AR1(), RandomWalk()], ids=str)
def test_records_in_pieces_with_gaps_give_the_fit_of_the_same_gain(state, monkeypatch):
    monkeypatch.setattr(lattice, "_CHUNK_CELLS", 20_000)
    monkeypatch.setattr(lattice, "_BLOCK_CELLS", 5000)
    rng, lengths = np.random.default_rng(1), [100, 150]
    X, k = rng.standard_normal((250, 4)), np.r_[:100, :150]
    z = np.concatenate([ar1(rng, n, getattr(state, "coef", 1) or 0.9, 0.02) for n in lengths])
    y = 3 + np.sin(5 * k / 256 + z) * (X @ [2, 0, 0, -1]) + 0.3 * rng.standard_normal(250)
    y[5::20] = np.nan
    gain, regressors = (
        SparseRegressor(model, strength=0).fit(X, y, lengths=lengths)
        for model in (HiddenGain("sine", state), HiddenRegressors(sine, state))
    )
    for name in ("coef_", "stderr_", "intercept_", "log_likelihood_"):
        assert_allclose(getattr(regressors, name), getattr(gain, name), atol=2e-4)
    assert_allclose(regressors.hidden_.mean[:, 0], gain.hidden_.mean, atol=1e-3)


def by_table(z, x, k):
    return x * np.linspace(0.2, 1.8, 400)[((z + 1.6) * 125).astype(int).clip(0)]


@pytest.mark.parametrize(
    "regressors",
    [lambda z, x, k: x * (1 + 0.5 * np.sign(z)), lambda z, x, k: x * np.sqrt(1.6 + z), by_table],
    ids=["a jump", "NaN far out", "an error far out"],
)
def test_particles_take_over_where_the_grid_would_not_do(regressors):
    rng = np.random.default_rng(2)
    X, z = rng.standard_normal((60, 2)), ar1(rng, 60, 0.5, 0.05)
    y = regressors(z[:, None], X, 0) @ [2, -1] + 0.3 * rng.standard_normal(60)
    scalar, vector = (
        SparseRegressor(HiddenRegressors(regressors, state, 0.09, 200), strength=0).fit(X, y)
        for state in (AR1(0.5, 0.05), LinearState([[0.5]], 0.05))
    )
    assert_allclose(scalar.coef_, vector.coef_, atol=0.02)
    assert_allclose(scalar.log_likelihood(X, y), vector.log_likelihood(X, y), atol=1)
    assert np.ptp(scalar.history_.objective[-5:]) > 1e-3  # the noise of particles


def test_particles_take_over_if_only_the_fit_shows_that_the_grid_is_too_coarse(monkeypatch):
    monkeypatch.setattr(gridded, "_MOST_POINTS", 80)
    model = HiddenRegressors(sine, AR1(0.9, 0.1), 0.1, n_particles=20)
    with pytest.warns(UserWarning, match="particles degenerated"):
        SparseRegressor(model, strength=0).fit(*paper_case())


@pytest.mark.parametrize("seed", [0, 3])
def test_a_very_small_noise_gives_the_fit_of_the_same_gain(seed):
    rng = np.random.default_rng(seed)
    X, state = rng.standard_normal((120, 2)), AR1(0.9, 0.05)
    y = (1 + ar1(rng, 120, 0.9, 0.05)) * (X @ [1.5, -1]) + 0.01 * rng.standard_normal(120)
    gain, regressors = (
        SparseRegressor(model, strength=0).fit(X, y)
        for model in (
            HiddenGain("linear", state),
            HiddenRegressors(lambda z, x, k: x * (1 + z), state),
        )
    )
    assert_allclose([regressors.coef_, regressors.stderr_], [gain.coef_, gain.stderr_], atol=1e-3)


def test_several_outputs_are_refused_on_the_grid_too():
    X, y = paper_case()
    with pytest.raises(ValueError, match="takes one output"):
        SparseRegressor(lqem.HiddenRegressors(sine, AR1(0.9, 0.1))).fit(X, np.c_[y, -y])
