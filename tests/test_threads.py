"""Threads change the time of a fit, and not its result."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pairs import Pair
from threadpoolctl import threadpool_info

import lqem
from lqem._columns import seen
from lqem._core import threads
from lqem._smoothers import lattice


@pytest.mark.parametrize("response", ["gaussian", "censored"])
@pytest.mark.parametrize("hiding", ["missing", "gain"])
def test_a_fit_in_pieces_is_the_same_on_any_number_of_threads(response, hiding, monkeypatch):
    pair = Pair(response, hiding)
    X, y, _ = pair.data(600)
    whole = lqem.SparseRegressor(pair.model, strength=3).fit(X, y)
    monkeypatch.setattr(seen, "SLAB", 1000)
    monkeypatch.setattr(lattice, "_CHUNK_CELLS", 20_000)
    monkeypatch.setattr(lattice, "_FIRST_LEAD", 8)
    pools, pool = [], threads.ThreadPoolExecutor
    monkeypatch.setattr(
        threads, "ThreadPoolExecutor", lambda n, **more: pools.append(n) or pool(n, **more)
    )
    one = lqem.SparseRegressor(pair.model, strength=3, n_jobs=1).fit(X, y)
    assert not pools
    three = lqem.SparseRegressor(pair.model, strength=3, n_jobs=3).fit(X, y)
    assert max(pools) == 3
    assert_array_equal(three.coef_, one.coef_)
    assert_array_equal(three.stderr_, one.stderr_)
    assert_allclose(one.coef_, whole.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("limit", "n_jobs", "alone"), [("1", None, True), ("1", 2, False), ("", None, False)]
)
def test_the_default_keeps_to_the_limit_of_a_worker(limit, n_jobs, alone, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    with threads.threads_for((9, 9), n_jobs):
        used = threads.in_threads(lambda _: threading.current_thread(), range(4))
    assert (threading.current_thread() in used) == alone


def test_threads_keep_the_state_of_errors_and_start_no_others():
    def inner(_):
        own = threads.in_threads(lambda _: threading.current_thread(), range(3))
        return np.geterr()["over"], set(own) == {threading.current_thread()}

    with threads.threads_for((9, 9), 2), np.errstate(over="ignore"):
        assert threads.in_threads(inner, range(2)) == [("ignore", True)] * 2


def test_blas_gets_its_threads_back():
    before = threadpool_info()
    first, second = threads.threads_for((9, 9), 1), threads.threads_for((9, 9), 1)
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"} == {1}
    second.__exit__(None, None, None)
    assert threadpool_info() == before
