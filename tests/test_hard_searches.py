"""Problems on which single moves and plain sweeps get stuck."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal
from sklearn.linear_model import LassoLars

from lqem import Lq, LqRegression, SparseRegressor
from lqem.signals import FIR


def test_the_taps_behind_a_speech_like_input():
    poles, taps = [0.95 * np.exp(0.3j), 0.85 * np.exp(1.2j)], np.zeros(64)
    taps[[3, 10, 11, 30, 50]] = [1, -0.6, 0.4, 0.3, -0.2]
    right = 0
    for rng in np.random.default_rng(0).spawn(10):
        u = signal.lfilter([1], np.poly([*poles, *np.conj(poles)]).real, rng.standard_normal(1000))
        u /= u.std()
        y = signal.lfilter(taps, [1], u) + 0.3 * rng.standard_normal(1000)
        right += np.array_equal(SparseRegressor().fit(*FIR(64).matrix(u, y)).support_, taps != 0)
    assert right >= 8


@pytest.mark.parametrize(("p", "k"), [(256, 16), (256, 19), (80, 38)])
def test_compressed_sensing_is_exact_as_often_as_basis_pursuit(p, k):
    ours = theirs = 0
    for rng in np.random.default_rng(k).spawn(10):
        X, truth = rng.standard_normal((64, p)), np.zeros(p)
        truth[rng.choice(p, k, replace=False)] = rng.choice([-1, 1], k)
        halves = optimize.linprog(np.ones(2 * p), A_eq=np.c_[X, -X], b_eq=X @ truth).x
        theirs += np.allclose(halves[:p] - halves[p:], truth, atol=1e-6)
        coef = SparseRegressor(fit_intercept=False).fit(X, X @ truth).coef_
        ours += np.allclose(coef, truth, atol=1e-6)
    assert ours >= theirs > 0


@pytest.mark.parametrize("kind", ["complex", "positive", "with a kept term"])
def test_other_kinds_of_compressed_sensing(kind):
    rng = np.random.default_rng(1)
    X, truth = rng.standard_normal((64, 256)), np.repeat([1.0, 0], [15, 241])
    if kind == "complex":
        X, truth = X + 1j * rng.standard_normal(X.shape), truth * np.exp(1j * np.arange(256))
    weights = np.r_[np.ones(255), kind != "with a kept term"]
    fitted = SparseRegressor(prior=Lq(weights=weights, positive=kind == "positive"))
    assert_allclose(fitted.fit(X, X @ truth).coef_, truth, atol=1e-8)


@pytest.mark.parametrize("positive", [True, False])
@pytest.mark.parametrize("alpha", [0.1, 1e-3])
def test_a_lasso_that_takes_as_many_terms_as_rows(alpha, positive):
    rng = np.random.default_rng(5)
    X = rng.lognormal(1.5, 0.25, (60, 600))
    y, settings = X @ rng.lognormal(1.5, 0.25, 600), {"positive": positive, "fit_intercept": False}
    ours = LqRegression(alpha, q=1, max_iter=20, **settings).fit(X, y)
    assert_allclose(ours.coef_, LassoLars(alpha, **settings).fit(X, y).coef_, atol=1e-5)


def test_positive_least_squares_on_overlapping_peaks():
    X = np.exp(-(np.subtract.outer(np.linspace(0, 1, 50), np.linspace(0, 1, 300)) ** 2) / 0.02)
    y = X[:, [30, 100, 170]] @ [1, 2, 1] + 1e-3 * np.random.default_rng(0).standard_normal(50)
    fitted = LqRegression(0, q=1, positive=True, fit_intercept=False, max_iter=50).fit(X, y)
    # These columns are dependent to rounding error, so the fits agree and not the coefficients.
    assert_allclose(fitted.predict(X), X @ optimize.nnls(X, y)[0], atol=1e-4)
