"""Least squares on a large Dask table: one pass, and y stays where it is."""

import re
import subprocess
import sys
import tracemalloc
import warnings
from itertools import count

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import TRUTH, linear
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.base import clone

import lqem
from lqem import SparseRegressor
from lqem._core import row_order
from lqem._estimators import base

N, CHUNK = 120_000, 10_000
NAMES = list("abcdef")


@pytest.fixture(autouse=True)
def _one_task_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def _on_the_cluster(monkeypatch):
    """Any fit of a Dask X that would bring y to the client fails."""

    def line_up(X, *arguments, **by_row):
        assert not dask.is_dask_collection(X)
        return row_order.line_up(X, *arguments, **by_row)

    monkeypatch.setattr(base, "line_up", line_up)


on_the_cluster = pytest.mark.usefixtures("_on_the_cluster")


class Counted:
    """Chunks of arrays, with a count of the passes over each."""

    def __init__(self):
        self._reads = []

    def __call__(self, values, name):
        def read(chunk):
            self._reads.append(name)
            return chunk

        return chunks(values).map_blocks(read, meta=values[(slice(0),) * values.ndim])

    def passes(self, name):
        return self._reads.count(name) * CHUNK / N


def chunks(values):
    return da.from_array(values, chunks=(CHUNK, -1)[: values.ndim], name=False)


def frame_of(X, y, **more):
    return dd.from_pandas(pd.DataFrame(X, columns=NAMES).assign(y=y, **more), chunksize=CHUNK)


def assert_same_fit(remote, local):
    for name in ("coef_", "stderr_", "intercept_", "log_likelihood_", "strength_"):
        assert_allclose(getattr(remote, name), getattr(local, name), rtol=1e-7, atol=1e-9)


def warnings_of(X, y, **more):
    with warnings.catch_warnings(record=True, action="always") as caught:
        SparseRegressor().fit(X, y, **more)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fit_intercept": False},
        {"strength": 300},
        {"strength": 0},
        {"prior": lqem.Lq(1), "strength": "bic"},
        {"model": lqem.Gaussian(0.3), "standardize": False},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", [float, complex])
def test_one_pass_gives_the_fit_in_memory(settings, kind):
    X, y = linear(N, 9)
    if kind is complex:
        X, y = X + 1j * X[::-1], y + 1j * y[::-1]
    X[:, 6] += 1e3
    X[:, 7], X[:, 8] = 0.1 * settings.get("fit_intercept", True), np.arange(N) > N / 2
    y, weights = y + X[:, 8], 1.0 * (np.arange(N) > 1.2 * CHUNK)
    counted = Counted()
    remote = SparseRegressor(**settings).fit(
        counted(X, "X"), counted(y, "y"), sample_weight=counted(weights, "weights")
    )
    local = clone(remote).fit(X, y, sample_weight=weights)
    assert_same_fit(remote, local)
    assert str(remote.summary()).split("\n")[0] == str(local.summary()).split("\n")[0]
    assert [counted.passes(name) for name in ("X", "y", "weights")] == [1 + CHUNK / N] * 3


@on_the_cluster
def test_the_unpenalised_fit_is_that_of_lstsq():
    X, y = linear(N)
    fitted = SparseRegressor(strength=0).fit(chunks(X), y)
    expected = np.linalg.lstsq(np.c_[X, np.ones(N)], y)[0]
    assert_allclose([*fitted.coef_, fitted.intercept_], expected, atol=1e-12)


@on_the_cluster
def test_an_exact_fit_is_found():
    X = linear(N)[0]
    assert_allclose(SparseRegressor().fit(chunks(X), chunks(X @ TRUTH)).coef_, TRUTH, atol=1e-12)


def test_no_vector_of_all_rows_is_ever_in_one_place():
    n = 4_000_000
    X = da.random.default_rng(0).standard_normal((n, 3), chunks=(25_000, 3))
    y = 2 * X[:, 1] + da.random.default_rng(1).standard_normal(n, chunks=25_000)
    weights = (X[:, 0] > -1).astype(float)
    SparseRegressor().fit(X[:N], y[:N])  # so that loading the kernels is not counted
    tracemalloc.start()
    fitted = SparseRegressor().fit(X, y, sample_weight=weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(fitted.coef_, [0, 2, 0], atol=0.003)
    assert peak < 8 * n / 2


@on_the_cluster
def test_parquet_with_a_filter_that_empties_some_files(tmp_path):
    X, y = linear(2 * N)
    frame_of(X, y, row=np.arange(2 * N), note="text").to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    frame = frame[frame.row > N / 2].astype({"b": "Float64"})
    remote = SparseRegressor().fit(frame[NAMES], frame.y)
    assert_same_fit(remote, SparseRegressor().fit(X[N // 2 + 1 :], y[N // 2 + 1 :]))
    assert remote.feature_names_in_.tolist() == NAMES


@on_the_cluster
def test_rows_stay_together_after_a_merge():
    X, y = linear(N)
    left = dd.from_pandas(pd.DataFrame(X, columns=NAMES).reset_index(), 4)
    both = left.merge(dd.from_pandas(pd.DataFrame({"y": y}).reset_index(), 4), on="index")
    assert_same_fit(SparseRegressor().fit(both[NAMES], both.y), SparseRegressor().fit(X, y))


@pytest.mark.parametrize("sizes", [7000, (CHUNK - 1, CHUNK + 1, *[CHUNK] * 10)])
@pytest.mark.parametrize("known", [True, False])
def test_a_y_in_other_chunks_is_paired_by_position(sizes, known):
    X, y = linear(N)
    remote_X, remote_y = chunks(X), da.from_array(y, chunks=(sizes,))
    if not known:
        remote_X, remote_y = remote_X[remote_X[:, 0] < np.inf], remote_y[remote_y < np.inf]
    assert_same_fit(SparseRegressor().fit(remote_X, remote_y), SparseRegressor().fit(X, y))


@on_the_cluster
def test_the_average_over_supports():
    X, y = linear(N)
    remote, local = (lqem.BayesianRegressor().fit(*data) for data in ((chunks(X), y), (X, y)))
    assert_allclose([remote.coef_, remote.stderr_], [local.coef_, local.stderr_], atol=2e-4)


def test_folds_get_the_rows_themselves():
    X, y = linear(N)
    estimator = SparseRegressor(strength="cv", cv=2)
    assert_same_fit(clone(estimator).fit(chunks(X), chunks(y)), estimator.fit(X, y))


def test_one_table_that_holds_both_is_read_once():
    counted = Counted()
    table = counted(np.column_stack(linear(N)), "table")
    SparseRegressor().fit(table[:, :-1], table[:, -1])
    assert counted.passes("table") == 1 + CHUNK / N


@on_the_cluster
@pytest.mark.filterwarnings("ignore:.* rows.* repeat")
@pytest.mark.parametrize("digits", [0, 15])
def test_a_few_rows_of_zeros_are_no_reason_to_fetch_y(digits):
    X, y = (each.round(digits) for each in linear(N, 12))
    X[:500], y[:500] = 0, 0
    assert_same_fit(SparseRegressor().fit(chunks(X), chunks(y)), SparseRegressor().fit(X, y))


def test_a_new_process_that_has_no_cluster():
    code = (
        "import dask.array as da, lqem; X = da.random.default_rng(0).random((120_000, 2)); "
        "lqem.SparseRegressor().fit(X, X[:, 0]); X.sum().compute()"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_one_row_that_fills_half_the_table_is_noticed():
    X, y = linear(N)
    X[N // 2 :], y[N // 2 :] = X[-1], y[-1]
    assert "59999 of the 120000 rows repeat" in warnings_of(chunks(X), chunks(y))


def test_large_weights_in_later_chunks_are_noticed():
    X, y = map(chunks, linear(N))
    weights = np.where(np.arange(N) < CHUNK, 1, 150.5)
    assert "sample_weight counts rows" in warnings_of(X, y, sample_weight=chunks(weights))


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (0, np.nan, "X contains NaN"),
        (0, 1e70, "X contains NaN, infinity or a value beyond"),
        (1, np.nan, "y contains NaN in row 70000"),
        (1, np.inf, "y contains infinity in row 70000"),
        (2, -1, "not negative, unlike in row 70000"),
        (2, np.nan, "sample_weight must hold numbers"),
    ],
)
def test_bad_values_are_named(place, value, message):
    arrays = [*linear(N), np.ones(N)]
    arrays[place][70_000] = value
    with pytest.raises(ValueError, match=message):
        SparseRegressor().fit(*map(chunks, arrays))


def test_a_masked_y_is_not_taken_for_its_hidden_values():
    X, y = linear(N)
    with pytest.raises(ValueError, match="y contains NaN"):
        SparseRegressor().fit(chunks(X), da.ma.masked_greater(chunks(y), 3))


@pytest.mark.parametrize("moving", [0, 1])
def test_rows_that_change_their_order_are_refused(moving):
    arrays, seeds = list(map(chunks, linear(N))), count()
    arrays[moving] = arrays[moving].map_blocks(
        lambda chunk: np.random.default_rng(next(seeds)).permutation(chunk), dtype=float
    )
    with pytest.raises(ValueError, match="change their order"):
        SparseRegressor().fit(*arrays)


def test_a_y_whose_index_is_in_another_order_is_refused():
    frame = frame_of(*linear(N))
    with pytest.raises(ValueError, match="in another order"):
        SparseRegressor().fit(frame[NAMES], frame.y.map_partitions(lambda part: part[::-1]))


def test_a_table_that_was_read_twice_is_noticed():
    X, y = linear(N // 2)
    assert "60000 of the 120000 rows repeat" in warnings_of(
        chunks(np.r_[X, X]), chunks(np.r_[y, y])
    )


@on_the_cluster
def test_survey_weights_are_noticed():
    X, y = linear(N)
    weights = np.random.default_rng(0).uniform(100, 200, N)
    said = warnings_of(chunks(X), chunks(y), sample_weight=chunks(weights))
    assert re.search(r"these 120000 rows count as 1\.8e\+07", said)


@on_the_cluster
def test_residuals_that_are_correlated_in_time_are_noticed():
    rng = np.random.default_rng(0)
    X, noise = (lfilter([1], [1, -0.9], rng.standard_normal(s), axis=0) for s in ((N, 6), N))
    assert "correlated in time (0.9" in warnings_of(chunks(X + 5), chunks(X @ TRUTH + noise))


@on_the_cluster
def test_an_error_of_approximation_is_noticed():
    X = linear(N)[0]
    y = X @ TRUTH + 1e-3 * np.sin(X[:, 0])
    assert "error of approximation" in warnings_of(chunks(X), chunks(y))
