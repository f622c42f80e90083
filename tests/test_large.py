"""Sparse and Dask input, and jobs that are too large."""

import tracemalloc

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from cases import CASES, TRUTH, linear, name_of
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import sparse

import lqem
from lqem import SparseRegressor
from lqem._core.dask_design import DaskDesign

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
        (lqem.HiddenRegressors(lambda z, x, k: z, lqem.AR1(), n_particles=10**9), (10**4, 1)),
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
        [("gaussian", "auto"), ("censored", 3), ("interval", 0), ("student-t", 3)],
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

    def test_a_worker_lost_in_mid_fit(self, client, monkeypatch):
        X, y = BY_NAME["censored"].data(200)
        chunked, calls, each = (
            da.from_array(X, chunks=50).map_blocks(np.copy).persist(),
            [],
            DaskDesign._each,
        )

        def and_a_crash(design, *arguments):
            calls.append(None)
            if len(calls) == 12:
                holder = next(iter(next(iter(client.who_has(chunked).values()))))
                client.restart_workers([holder])
            return each(design, *arguments)

        monkeypatch.setattr(DaskDesign, "_each", and_a_crash)
        remote, local = (
            SparseRegressor(lqem.Censored(0, 3), strength=0).fit(x, y) for x in (chunked, X)
        )
        assert len(calls) > 12
        assert_allclose(remote.coef_, local.coef_, atol=1e-6)
