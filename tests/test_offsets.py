"""Dense, sparse and Dask X agree on a column that is far from zero."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from cases import CASES, linear, name_of
from numpy.testing import assert_allclose
from scipy import sparse

from lqem import LqRegression, SparseRegressor

N = 120
TICKS = np.arange(N)
STORES = [sparse.csr_array, lambda X: da.from_array(X, chunks=(70, -1))]


def timed(unit=1.0):
    X, y = linear(N)
    X[np.abs(X) < 0.7] *= 0.1
    X[np.abs(X) < 0.07] = 0
    return np.c_[X, unit * (1.7e9 + TICKS)], y + 0.05 * TICKS


@pytest.mark.parametrize("store", STORES, ids=["sparse", "dask"])
@pytest.mark.parametrize("unit", [1, 1e3, 1e9])
@pytest.mark.parametrize("phase", [1, 1j])
def test_the_slope_of_a_unix_time_is_that_of_least_squares(store, unit, phase):
    X, y = timed(unit)
    expected = np.linalg.lstsq(np.c_[X[:, :-1], TICKS, np.ones(N)], y)[0]
    fitted = SparseRegressor(strength=0).fit(store(X * phase), y)
    assert_allclose(fitted.coef_[-1] * unit * phase, expected[-2], rtol=1e-6)
    assert_allclose(
        fitted.predict(store(X * phase)), np.c_[X[:, :-1], TICKS, np.ones(N)] @ expected, atol=1e-5
    )


@pytest.mark.parametrize(
    "case",
    # Under a hidden gain, a shift of a column is no change of the intercept.
    [
        c
        for c in CASES
        if c.model._accepts.sparse and not c.model._accepts.ordered and c.name != "custom"
    ],
    ids=name_of,
)
def test_every_model_keeps_the_column(case):
    X, y = case.data()
    X[:, 0] += 1.7e9
    dense, thin = (SparseRegressor(case.model).fit(x, y) for x in (X, sparse.csc_array(X)))
    assert thin.support_[0]
    assert_allclose([thin.coef_, thin.stderr_], [dense.coef_, dense.stderr_], atol=1e-6)
    assert_allclose(thin.log_likelihood(sparse.csc_array(X), y), dense.log_likelihood_, atol=1e-3)


@pytest.mark.parametrize("estimator", [SparseRegressor(strength="cv"), LqRegression(0.01)], ids=str)
@pytest.mark.parametrize("gaps", [0, 3, 80])
@pytest.mark.filterwarnings("ignore:sample_weight counts rows")
def test_a_column_that_is_empty_in_rows_of_no_weight(estimator, gaps):
    X, y = timed()
    X[:gaps, -1] = 0
    weights = (1 + TICKS % 3) * (gaps <= TICKS)
    dense = estimator.fit(X, y, weights).coef_
    assert_allclose(dense[-1], 0.05, atol=0.01)
    assert_allclose(estimator.fit(sparse.csr_array(X), y, weights).coef_, dense, atol=1e-6)


def test_only_the_full_column_is_filled_and_the_input_is_kept():
    time = 1.7e9 + np.arange(4000.0)[:, None]
    X = sparse.hstack(
        [sparse.random_array((4000, 5000), density=0.002, random_state=0), time], format="csc"
    )
    y = 0.01 * np.arange(4000) + np.random.default_rng(0).standard_normal(4000)
    before = X.data.copy()
    LqRegression(1.0).fit(X[:50], y[:50])  # so that loading the kernels is not counted
    tracemalloc.start()
    slope = LqRegression(1.0).fit(X, y).coef_[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(slope, 0.01, rtol=0.01)
    assert peak < 8 * 4000 * 5000 / 8
    assert np.array_equal(X.data, before)
