"""Least squares against scikit-learn, statsmodels and NIST."""

import numpy as np
import pytest
import statsmodels.api as sm
from cases import linear
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import toeplitz
from sklearn.linear_model import Lasso, Ridge, lasso_path

from lqem import Gaussian, Lq, LqRegression, SparseRegressor, lq_path

# The certified coefficients of NIST's Statistical Reference Datasets.
CERTIFIED = {
    "longley": [
        -3482258.63459582,
        15.0618722713733,
        -0.035819179292591,
        -2.02022980381683,
        -1.03322686717359,
        -0.0511041056535807,
        1829.15146461355,
    ],
    "pontius": [0.000673565789473684, 7.32059160401003e-07, -3.16081871345029e-15],
    "wampler1": [1.0, 1.0, 1.0, 1.0, 1.0, 1.0],
}


def nist(name):
    if name == "longley":
        data = sm.datasets.longley.load()
        return data.exog.to_numpy(), data.endog.to_numpy()
    if name == "pontius":
        load = np.tile(150_000.0 * np.arange(1, 21), 2)
        # No package ships the measurements. Each load was applied twice, so opposite errors of
        # their size give data with the same design, scatter and least-squares solution.
        X, errors = load[:, None] ** [1, 2], np.random.default_rng(0).normal(0, 2e-4, 20)
        return X, CERTIFIED[name][0] + X @ CERTIFIED[name][1:] + np.r_[errors, -errors]
    X = np.arange(21.0)[:, None] ** np.arange(1, 6)
    return X, 1 + X.sum(axis=1)


@pytest.mark.parametrize("name", CERTIFIED)
@pytest.mark.parametrize("solver", ["auto", "map-em"])
def test_eight_digits_of_nist(name, solver):
    fitted = SparseRegressor(strength=0, solver=solver).fit(*nist(name))
    assert_allclose([fitted.intercept_, *fitted.coef_], CERTIFIED[name], rtol=1e-8)


@pytest.mark.parametrize("shape", [(80, 6), (40, 120)])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
def test_q_1_is_the_lasso(shape, options):
    X, y = linear(*shape)
    weights = np.linspace(0.2, 3, len(y))
    ours = LqRegression(0.05, q=1, **options).fit(X, y, weights)
    theirs = Lasso(0.05, tol=1e-13, max_iter=100_000, **options).fit(X, y, weights)
    assert 0 < np.count_nonzero(theirs.coef_) < shape[1]
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "ecm", "map-em"])
@pytest.mark.parametrize(("q", "rival"), [(1, Lasso(0.1, tol=1e-13)), (2, Ridge(16))])
def test_every_solver_gives_the_lasso_and_ridge(solver, q, rival):
    X, y = linear()
    ours = SparseRegressor(Gaussian(1.0), Lq(q), strength=8, solver=solver, standardize=False)
    assert_allclose(ours.fit(X, y).coef_, rival.fit(X, y).coef_, atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "map-em"])
def test_ridge_on_more_columns_than_one_gram_block(solver):
    X, y = linear(30, 2100)
    ours = SparseRegressor(Gaussian(1.0), Lq(2), strength=500, solver=solver, standardize=False)
    assert_allclose(ours.fit(X, y).coef_, Ridge(1000).fit(X, y).coef_, atol=1e-7)


@pytest.mark.parametrize("shape", [(60, 300), (400, 40)])
def test_the_lasso_path(shape):
    X, y = linear(*shape)
    path = lq_path(X, y, q=1)
    assert not path.coefs[0].any()
    assert path.coefs[1].any()
    theirs = lasso_path(X, y, alphas=path.alphas, tol=1e-13, max_iter=100_000)[1]
    assert_allclose(path.coefs, theirs.T, atol=1e-6)


@pytest.mark.parametrize("q", [0.2, 0.5, 0.8, 1.5])
@pytest.mark.parametrize("shape", [(60, 300), (400, 40)])
def test_no_single_coordinate_improves_a_point_of_the_path(q, shape):
    X, y = linear(*shape, noise=2)
    path, grid = lq_path(X, y, q=q), np.linspace(-3, 3, 2401)[:, None]
    assert path.coefs[-1].any()
    for alpha, coef in zip(path.alphas[::7], path.coefs[::7], strict=True):
        slope, bend, step = X.T @ (y - X @ coef) / len(y), np.mean(X**2, axis=0), grid - coef
        change = step * (bend * step / 2 - slope) + alpha * (np.abs(grid) ** q - np.abs(coef) ** q)
        assert change.min() > -1e-10


def test_a_known_covariance_is_generalised_least_squares():
    X, y = linear()
    covariance = 0.4 * toeplitz(0.7 ** np.arange(80))
    ours = SparseRegressor(Gaussian(noise_cov=covariance), strength=0).fit(X, y)
    theirs = sm.GLS(y, sm.add_constant(X), sigma=covariance).fit()
    assert_allclose([ours.intercept_, *ours.coef_], theirs.params, rtol=1e-9)
    misfit = theirs.resid @ np.linalg.solve(covariance, theirs.resid)
    expected = -(np.linalg.slogdet(2 * np.pi * covariance)[1] + misfit) / 2
    assert_allclose([ours.log_likelihood_, ours.log_likelihood(X, y)], expected, rtol=1e-10)


def test_a_variance_per_row_is_weighted_least_squares():
    X, y = linear()
    variances = np.geomspace(0.1, 5, 80)
    ours = SparseRegressor(Gaussian(variances), strength=0).fit(X, y)
    theirs = sm.WLS(y, sm.add_constant(X), 1 / variances).fit()
    assert_allclose([ours.intercept_, *ours.coef_], theirs.params, rtol=1e-9)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["spectra", "units", "repeats", "tiny"])
def test_the_lasso_path_on_awkward_columns(kind, order):
    X, y = linear(50, 400)
    X = {
        "spectra": X.cumsum(axis=1) + 30 * X[:, :1],
        "units": X * np.geomspace(1e-6, 1e3, 400),
        "repeats": np.c_[X, X[:, :6], np.zeros(50)],
        "tiny": X * 1e-30,
    }[kind].copy(order)
    path = lq_path(X, y, q=1, alphas=np.abs(X.T @ y).max() / 50 * np.geomspace(2, 1e-3, 20))
    slopes = (y - path.coefs @ X.T) @ X / 50 / path.alphas[:, None]
    assert np.count_nonzero(path.coefs[-1]) > 2
    assert np.abs(slopes).max() < 1 + 1e-4
    assert_allclose(slopes[path.coefs != 0], np.sign(path.coefs[path.coefs != 0]), atol=1e-4)


def test_the_path_of_sparse_input_and_of_an_empty_response():
    X, y = linear(60, 100)
    assert_allclose(lq_path(sparse.csr_array(X), y, q=1).coefs, lq_path(X, y, q=1).coefs, atol=1e-6)
    assert not lq_path(X, 0 * y).coefs.any()
    assert not lq_path(0 * X, y).coefs.any()
    X[3, 2] = np.nan
    with pytest.raises(ValueError, match="NaN at row 3, column 2"):
        lq_path(X, y)
