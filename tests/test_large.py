"""Sparse and Dask input, and jobs that are too large."""

import os
import tracemalloc
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from cases import CASES, TRUTH, linear, name_of
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from pairs import Pair
from scipy import sparse
from sklearn.base import clone

import lqem
from lqem import SparseRegressor

BY_NAME = {case.name: case for case in CASES}


@pytest.mark.parametrize(
    "case", [case for case in CASES if case.model._accepts.sparse], ids=name_of
)
def test_sparse_input_gives_the_dense_fit(case):
    X, y = case.data()
    X[np.abs(X) < 0.3] = 0
    dense, thin = (SparseRegressor(case.model).fit(x, y) for x in (X, sparse.coo_array(X)))
    assert_allclose([thin.intercept_, *thin.coef_], [dense.intercept_, *dense.coef_], atol=1e-6)
    assert_allclose(thin.predict(sparse.csr_matrix(X)), dense.predict(X), atol=1e-5)


def peak_bytes(X, y):
    SparseRegressor().fit(X[:50], y[:50])  # so that loading the kernels is not counted
    tracemalloc.start()
    fitted = SparseRegressor().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fitted.support_[[0, 2, 5]].all()
    return peak


def test_sparse_input_is_never_made_dense():
    X = sparse.random_array((5000, 20_000), density=0.002, format="csr", random_state=0)
    y = X @ np.pad(TRUTH, (0, 19_994)) + 0.01 * np.random.default_rng(0).standard_normal(5000)
    assert peak_bytes(X, y) < 8 * 5000 * 20_000 / 8


@pytest.mark.parametrize("order", "CF")
def test_dense_input_is_copied_once(order):
    X, y = linear(2000, 4000)
    assert peak_bytes(X.copy(order), y) < 1.5 * X.nbytes


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        (None, (10**6, 10**6)),
        (
            lqem.HiddenRegressors(lambda z, x, k: z, lqem.AR1(), n_particles=10**9),
            (10**4, 1),
        ),
    ],
)
def test_a_job_beyond_memory_is_refused_at_once(model, shape):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GB"):
        SparseRegressor(model).fit(np.broadcast_to(1.0, shape), np.arange(shape[0]))


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.xdist_group("cluster")
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.usefixtures("client")
class TestOnACluster:
    @pytest.mark.parametrize(
        ("name", "strength"),
        [("gaussian", "auto"), ("censored", 3), ("interval", 0), ("student-t", 3), ("missing", 3)],
    )
    def test_arrays_give_the_in_memory_fit(self, name, strength):
        X, y = BY_NAME[name].data(200)
        local = SparseRegressor(BY_NAME[name].model, strength=strength).fit(X, y)
        chunked = da.from_array(X, chunks=(70, 4))
        remote = SparseRegressor(BY_NAME[name].model, strength=strength).fit(
            chunked, da.from_array(y)
        )
        assert_allclose(remote.coef_, local.coef_, atol=1e-6)
        assert_allclose(remote.stderr_, local.stderr_, atol=1e-6)
        assert_allclose(remote.predict(chunked), local.predict(X), atol=1e-6)

    def test_a_data_frame_keeps_its_names_and_is_checked(self):
        X, y = linear(200)
        frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcdef")).assign(y=y), npartitions=3)
        fitted = SparseRegressor(strength=20).fit(frame.drop(columns="y"), frame.y)
        assert fitted.feature_names_in_[fitted.support_].tolist() == ["a", "c", "f"]
        with pytest.raises(ValueError, match="column 1"):
            SparseRegressor().fit(frame.assign(b=np.nan), frame.y)

    def test_rows_stay_together_after_a_merge_between_workers(self):
        X, y = linear(200)
        left = dd.from_pandas(pd.DataFrame(X, columns=list("abcdef")).reset_index(), 4)
        right = dd.from_pandas(pd.DataFrame({"y": y}).reset_index(), 4)
        both = left.merge(right, on="index")
        fitted = SparseRegressor(strength=0).fit(both[list("abcdef")], both.y)
        assert_allclose(fitted.coef_, SparseRegressor(strength=0).fit(X, y).coef_, atol=1e-6)
        with pytest.raises(ValueError, match="no fixed order"):
            fitted.predict(both[list("abcdef")])

    def test_a_rechunk_between_workers_is_no_shuffle(self):
        X, y = linear(200)
        chunked = da.from_array(X, chunks=(200, 2)).rechunk((100, 6), method="p2p")
        fitted = SparseRegressor().fit(X, y)
        assert_allclose(fitted.predict(chunked), fitted.predict(X))

    def test_folds_and_resamples_run_through_joblib(self):
        estimator = SparseRegressor(strength="cv", cv=3, n_jobs=2)
        with joblib.parallel_config(backend="dask"):
            remote = estimator.fit(*linear()).coef_
            shares = lqem.stability(
                SparseRegressor(), *linear(), n_resamples=4, n_jobs=2, progress=False
            )
        assert_allclose(remote, estimator.set_params(n_jobs=1).fit(*linear()).coef_)
        assert shares[0] == 1

    def test_a_worker_killed_in_the_middle_of_a_pass(self, tmp_path):
        X, y = BY_NAME["censored"].data(200)

        def read(chunk, block_id=None):
            """The third time that one chunk is read, its worker dies."""
            if block_id == (2, 0):
                count = len(list(tmp_path.iterdir()))
                (tmp_path / str(count)).touch()
                if count == 2:
                    os._exit(1)
            return chunk

        chunked = da.from_array(X, chunks=50).map_blocks(read, meta=np.empty((0, 0)))
        remote, local = (
            SparseRegressor(lqem.Censored(0, 3), strength=0).fit(x, y) for x in (chunked, X)
        )
        assert len(list(tmp_path.iterdir())) > 3
        assert_allclose(remote.coef_, local.coef_, atol=1e-6)

    def test_a_worker_killed_in_the_one_pass_of_least_squares(self, tmp_path):
        X, y = linear(120_000)

        def read(chunk, block_id=None):
            if block_id == (3, 0) and not (tmp_path / "killed").exists():
                (tmp_path / "killed").touch()
                os._exit(1)
            return chunk

        chunked = da.from_array(X, chunks=20_000).map_blocks(read, meta=np.empty((0, 0)))
        remote, local = (SparseRegressor(strength=0).fit(x, y) for x in (chunked, X))
        assert (tmp_path / "killed").exists()
        assert_allclose(remote.coef_, local.coef_, atol=1e-10)


def fits_by_chunks(estimator, X, y, **more):
    """The fit on threads, after a check against that in memory; and how often X was read."""
    reads = []

    def read(chunk):
        reads.append(None)
        return chunk

    chunked = da.from_array(X, chunks=(-(-len(X) // 11), -1)).map_blocks(read, meta=X[:0, :0])
    local = clone(estimator).fit(X, y, **more)
    with dask.config.set(scheduler="synchronous"):
        estimator.fit(chunked, y, **more)
    for name in ("coef_", "stderr_", "intercept_"):
        assert_allclose(getattr(estimator, name), getattr(local, name), rtol=1e-6, atol=1e-7)
    return len(reads) / 11


@pytest.mark.parametrize(("model", "most"), [(None, 3), (lqem.Censored(0), 15)])
def test_a_default_fit_reads_the_chunks_few_times(model, most):
    X, y = linear(5000, 40)
    assert fits_by_chunks(SparseRegressor(model), X, y.clip(0) if model else y) <= most


@pytest.mark.parametrize("settings", [{}, {"fit_intercept": False}, {"strength": "cv", "cv": 2}])
@pytest.mark.parametrize("kind", [float, complex])
def test_chunks_with_weights_offsets_and_odd_columns(settings, kind):
    X, y = linear(1200, 20)
    if kind is complex:
        X, y = X + 1j * X[::-1], y + 1j * y[::-1]
    X[:, 10] += 1e3
    X[:, 11], X[:, 12] = 0.1, 0
    weights = np.r_[np.zeros(150), np.tile([1, 2], 525)]
    more = {"sample_weight": weights, "offset": X[:, 7].real}
    with warnings.catch_warnings(action="ignore"):  # of the weights
        fits_by_chunks(SparseRegressor(**settings), X, y, **more)


@pytest.mark.parametrize("value", [0.1, 1 / 3, 1e5 + 0.7])
def test_a_constant_column_in_long_chunks_is_left_out(value):
    X, y = linear(200_000)
    X[:, 1] = value
    fitted = SparseRegressor(strength=0).fit(da.from_array(X, chunks=(100_000, -1)), y)
    assert fitted.coef_[1] == 0


def test_chunks_with_a_random_intercept():
    X, y = linear(200)
    groups = np.arange(200) // 3 % 25
    y = y + np.random.default_rng(1).standard_normal(25)[groups]
    fits_by_chunks(SparseRegressor(lqem.RandomIntercept(), strength=0), X, y, groups=groups)


@pytest.mark.parametrize(
    ("response", "hiding", "strength"),
    [
        ("gaussian", "missing", "auto"),
        ("gaussian", "noisy", "auto"),
        ("censored", "missing", 3),
        ("logistic", "noisy", 3),
    ],
)
def test_chunks_with_hidden_cells(response, hiding, strength):
    pair = Pair(response, hiding)
    X, y, _ = pair.data(400)
    estimator = SparseRegressor(pair.model, strength=strength)
    local, chunked = clone(estimator).fit(X, y), da.from_array(X, chunks=(150, 2))
    estimator.fit(chunked, y)
    for name in ("coef_", "stderr_", "intercept_", "log_likelihood_"):
        assert_allclose(getattr(estimator, name), getattr(local, name), rtol=1e-5, atol=1e-6)
    assert_allclose(
        estimator.model_.columns_.covariance, local.model_.columns_.covariance, atol=1e-5
    )
    assert_allclose(estimator.predict_observed(chunked), local.predict_observed(X), atol=1e-5)
    assert_allclose(estimator.log_likelihood(chunked, y), local.log_likelihood(X, y), rtol=1e-6)


def test_chunks_whose_only_gap_is_in_a_row_of_no_weight():
    X, y = linear(200)
    X[5, 1], weights = np.nan, np.arange(200) != 5
    estimator = SparseRegressor(lqem.MissingCovariates(), strength=0)
    estimator.fit(da.from_array(X, chunks=70), y, sample_weight=weights)
    assert_allclose(estimator.coef_, SparseRegressor(strength=0).fit(X[weights], y[weights]).coef_)


def test_chunks_with_gaps_groups_and_a_column_that_repeats_another():
    X, y, _ = Pair("gaussian", "missing").data(120)
    X, groups = np.c_[X, np.arange(120) % 2, 1 - np.arange(120) % 2], np.arange(120) // 6
    y = y + np.random.default_rng(1).standard_normal(20)[groups]
    estimator = SparseRegressor(lqem.MissingCovariates() + lqem.RandomIntercept(), strength=3)
    local = clone(estimator).fit(X, y, groups=groups)
    estimator.fit(da.from_array(X, chunks=(50, -1)), y, groups=groups)
    # Either of the last two columns can stand for both.
    assert_allclose(estimator.predict(X), local.predict(X), atol=1e-6)


@pytest.mark.parametrize(
    ("cell", "width", "cause"),
    [
        (np.inf, 6, "infinity"),
        (np.nan, 6, "no observed value in column 1"),
        (0, 501, "500 columns"),
    ],
)
def test_unusable_chunks_with_gaps_are_refused(cell, width, cause):
    X, y = linear(40, width)
    X[:, 1] = cell
    with pytest.raises(ValueError, match=cause):
        SparseRegressor(lqem.MissingCovariates()).fit(da.from_array(X, chunks=20), y)
