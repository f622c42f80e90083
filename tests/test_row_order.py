"""X, y and all else that has rows must be in one order, or the user is told."""

import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lqem
from lqem import Censored, Gaussian, LqRegression, SparseRegressor

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"key": np.arange(400), "x": RNG.normal(size=400), "z": RNG.normal(size=400)})
TABLE = TABLE.assign(y=2 * TABLE.x + RNG.normal(0, 0.1, 400), w=1.0 + TABLE.key % 3)
TERMS = ["x", "z"]
X, Y, W = TABLE[TERMS], TABLE.y, TABLE.w
EXACT = SparseRegressor(strength=0).fit(X, Y, W)


def chunked():
    return dd.from_pandas(TABLE, 4)


def merged(**options):
    right = dd.from_pandas(TABLE[["key", "y", "w"]].sample(frac=1, random_state=0), 4)
    return chunked()[["key", *TERMS]].merge(right, on="key", **options)


MIXED = {
    "merge": merged,
    "merge by tasks": lambda: merged(shuffle_method="tasks"),
    "merge and filter": lambda: merged().query("key >= 0").assign(more=1),
    "shuffle": lambda: chunked().shuffle("key"),
    "sort with ties": lambda: chunked().sort_values("w"),
    "index with ties": lambda: chunked().assign(t=chunked().key % 7).set_index("t"),
    "groupby": lambda: chunked().groupby("key").mean(split_out=3),
}


@pytest.mark.parametrize("make", MIXED.values(), ids=MIXED)
def test_selections_from_one_shuffled_frame_give_the_fit_in_memory(make):
    frame = make()
    data = frame[TERMS], frame.y, frame.w
    assert_allclose(SparseRegressor(strength=0).fit(*data).coef_, EXACT.coef_, atol=1e-9)
    assert_allclose(EXACT.score(*data), EXACT.score(X, Y, W))
    assert_allclose(EXACT.log_likelihood(*data), EXACT.log_likelihood_)


def test_least_squares_paths_and_stability_after_a_merge():
    frame = merged()
    data = frame[TERMS], frame.y
    fitted = LqRegression(0).fit(*data, frame.w)
    assert_allclose(fitted.coef_, EXACT.coef_, atol=1e-7)
    assert_allclose(fitted.score(*data), fitted.score(X, Y))
    assert_allclose(*(lqem.lq_path(*each, alphas=[0.1]).coefs for each in (data, (X, Y))), 1e-6)
    shares = lqem.stability(fitted.set_params(alpha=0.2), *data, n_resamples=2, groups=frame.key)
    assert shares.tolist() == [1, 0]


def test_slices_of_one_shuffled_array():
    array = merged()[[*TERMS, "y", "w"]].to_dask_array(lengths=True)
    fitted = SparseRegressor(strength=0).fit(array[:, :2], array[:, 2], array[:, 3])
    assert_allclose(fitted.coef_, EXACT.coef_, atol=1e-9)


@pytest.mark.parametrize("how", ["sort_values", "set_index"])
def test_a_sort_without_ties_has_an_order(how):
    frame = getattr(dd.from_pandas(TABLE.sample(frac=1, random_state=1, ignore_index=True), 4), how)
    lazy = frame("key")[TERMS].repartition(npartitions=2).ffill()
    fitted = SparseRegressor(strength=0).fit(lazy, Y.to_numpy(), W.to_numpy())
    assert_allclose(fitted.predict(lazy), EXACT.predict(X))


def restless():
    return chunked().map_partitions(lambda part: part.sample(frac=1, ignore_index=True))


@pytest.mark.parametrize("make", [merged, restless])
@pytest.mark.parametrize(
    "call",
    [
        lambda f: EXACT.predict(f[TERMS]),
        lambda f: LqRegression(0).fit(f[TERMS], f.y.compute().to_numpy()).coef_,
        lambda f: LqRegression(0).fit(f[TERMS].compute().to_numpy(), f.y).coef_,
        lambda f: LqRegression(0).fit(f[TERMS].to_dask_array(), f.y.to_dask_array()).coef_,
    ],
)
def test_an_order_that_cannot_be_known_is_refused_and_the_cure_works(make, call):
    with pytest.raises(ValueError, match=r"order.*persist\(\)"):
        call(make())
    cured = make().persist()
    assert_allclose(call(cured), call(dd.from_pandas(cured.compute(), 1, sort=False)), atol=1e-7)


def test_dask_labels_in_another_order_are_refused():
    with pytest.raises(ValueError, match="another order"):
        LqRegression().fit(chunked()[TERMS], chunked().sort_values("y").y)


def test_parquet_is_not_loaded_and_a_merge_of_it_stays_in_step(tmp_path, monkeypatch):
    wide = TABLE.assign(**{f"unused{j}": RNG.normal(size=400) for j in range(8)})
    dd.from_pandas(wide, 8).to_parquet(tmp_path)
    for owner in (dask, dd.DataFrame, da.Array):
        monkeypatch.setattr(owner, "persist", lambda *_: pytest.fail("X was loaded"))
    frame = dd.read_parquet(tmp_path)
    keys = dd.from_pandas(TABLE[["key"]], 2)
    for each in (frame, frame.merge(keys, on="key", shuffle_method="tasks", broadcast=False)):
        fitted = SparseRegressor(strength=0).fit(each[TERMS], each.y, each.w)
        assert_allclose(fitted.coef_, EXACT.coef_, atol=1e-9)


@pytest.mark.parametrize(
    "call",
    [
        lambda mix: SparseRegressor().fit(X, mix(Y)),
        lambda mix: SparseRegressor().fit(X.to_numpy(), Y, mix(W)),
        lambda mix: SparseRegressor().fit(X, Y, groups=mix(W)),
        lambda mix: SparseRegressor(Gaussian(mix(W))).fit(X, Y),
        lambda mix: SparseRegressor(Censored(mix(W - 99))).fit(X, Y),
        lambda mix: EXACT.score(X, mix(Y)),
        lambda mix: LqRegression().fit(X, mix(Y)),
        lambda mix: LqRegression().fit(X, Y).score(X, mix(Y)),
        lambda mix: lqem.lq_path(X, mix(Y)),
        lambda mix: lqem.stability(LqRegression(), X, Y, sample_weight=mix(W), n_resamples=2),
        lambda mix: lqem.signals.FIR(2).matrix(X, mix(Y)),
    ],
)
def test_pandas_labels_in_another_order_warn_until_the_advice_is_followed(call):
    with pytest.warns(UserWarning, match=r"index.*\.loc\[\w\.index\]"):
        call(pd.Series.sort_values)
    call(lambda each: each.sort_values().loc[X.index])


def test_rows_are_still_taken_by_position_and_other_labels_do_not_warn():
    with pytest.warns(UserWarning, match="index"):
        relabelled = SparseRegressor(strength=0).fit(X, Y.set_axis(Y.index[::-1]), W)
    assert_allclose(relabelled.coef_, EXACT.coef_)
    SparseRegressor(strength=0).fit(X, Y.set_axis(pd.date_range("2020", periods=400)))


def test_repeated_labels_get_advice_that_does_not_multiply_rows():
    table = TABLE.set_axis(TABLE.key % 200)
    with pytest.warns(UserWarning, match="take both from one frame"):
        LqRegression().fit(table[TERMS], table.y.sort_values())


def test_a_worker_need_not_import_scikit_learn():
    code = "import sys, lqem._core.dask_chunks; sys.exit('sklearn' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_index_that_is_mostly_the_same_in_another_order():
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 2)))
    with pytest.warns(UserWarning, match="index of y"):
        SparseRegressor().fit(table[[0]].drop(3), table[1].sort_values().drop(7))
    SparseRegressor().fit(table[[0]][:-1], table[1][1:])
