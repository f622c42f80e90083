"""Names, dates and nulls in the frames of pandas, polars, pyarrow and Dask."""

import datetime
import pickle
from contextlib import nullcontext

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import linear
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import lqem
from lqem import Lq, NoisyCovariates, SparseRegressor
from lqem.signals import FIR

X, Y = linear()
NAMES = list("abcdef")
FRAME = pd.DataFrame(X, columns=NAMES)
WEIGHTS = pd.Series([np.inf, 0, 1, 1, 1, 1], NAMES)
ERRORS = pd.Series([0.01, 0, 0.005, 0, 0, 0], NAMES)
MATRIX = pd.DataFrame(np.diag(ERRORS), NAMES, NAMES)


def with_weights(weights):
    return SparseRegressor(prior=Lq(weights=weights))


def with_errors(errors):
    return SparseRegressor(NoisyCovariates(errors))


@pytest.mark.parametrize(
    ("make", "named", "plain"),
    [
        (with_weights, WEIGHTS[::-1], WEIGHTS),
        (with_weights, WEIGHTS[::-1].to_dict(), WEIGHTS),
        (with_errors, ERRORS[::-1], ERRORS),
        (with_errors, MATRIX.loc[NAMES[::-1], list("badcfe")], MATRIX),
        (with_errors, MATRIX.iloc[::-1, ::-1].reset_index(drop=True), MATRIX),
    ],
)
def test_settings_go_by_name_also_in_every_copy(make, named, plain, tmp_path):
    expected, fitted = make(plain.to_numpy()).fit(X, Y), make(named).fit(FRAME, Y)
    lqem.save(fitted, tmp_path / "model")
    for copy in (fitted, lqem.load(tmp_path / "model"), pickle.loads(pickle.dumps(fitted))):
        assert_allclose(copy.predict_observed(FRAME), expected.predict_observed(X), atol=1e-9)
        assert copy.summary() == fitted.summary()
        again = clone(copy).fit(pl.from_pandas(FRAME[list("cabfed")]), Y)
        assert_allclose(again.coef_, expected.coef_[[2, 0, 1, 5, 4, 3]], atol=1e-6)


@pytest.mark.parametrize("labels", [None, list("uvwxyz")])
@pytest.mark.parametrize("data", [X, FRAME, pd.DataFrame(X, columns=[5, 4, 3, 2, 1, 0])])
def test_labels_that_name_no_column_go_by_position(labels, data):
    with pytest.warns(UserWarning, match="go by position") if labels else nullcontext():
        fitted = with_weights(pd.Series(WEIGHTS.to_numpy(), labels)).fit(data, Y)
    assert fitted.support_[:2].tolist() == [False, True]


@pytest.mark.parametrize(
    ("weights", "data", "cause"),
    [
        (WEIGHTS.rename({"a": "A"}), FRAME, "unknown names 'A' and is missing the columns 'a'"),
        ({"a": 0}, FRAME, "missing the columns 'b'"),
        (pd.concat([WEIGHTS, WEIGHTS[:1]]), FRAME, "repeats 'a'"),
        (WEIGHTS.to_dict(), X, "no names"),
    ],
)
def test_wrong_names_are_refused(weights, data, cause):
    with pytest.raises(ValueError, match=cause):
        with_weights(weights).fit(data, Y)


def test_the_start_goes_by_name():
    start = pd.Series(np.arange(1.0, 7), NAMES)
    fitted = SparseRegressor(strength=1, solver="map-em").fit(FRAME, Y, coef_init=start[::-1])
    assert_allclose(fitted.history_.coef[0], start)


LIBRARIES = {
    "polars": lambda table: table,
    "pyarrow": pl.DataFrame.to_arrow,
    "pandas": pl.DataFrame.to_pandas,
    "pandas on arrow": lambda table: table.to_pandas(use_pyarrow_extension_array=True),
}
TIMES = [
    datetime.date(2020, 1, 2),
    datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC),
    datetime.time(3),
    datetime.timedelta(4),
]


@pytest.mark.parametrize("time", TIMES, ids=str)
@pytest.mark.parametrize("library", [*LIBRARIES, "dask"])
def test_times_are_refused_by_column(time, library):
    table = pl.DataFrame({"a": X[:, 0], "when": [time] * 80})
    if library == "dask":
        table = dd.from_pandas(LIBRARIES["pandas on arrow"](table), 2)
    else:
        table = LIBRARIES[library](table)
    with pytest.raises(ValueError, match=r"'when'.* dates"):
        SparseRegressor().fit(table, Y)
    with pytest.raises(ValueError, match="'when', holds dates"):
        FIR(2).matrix(table, Y)
    for arguments in ((table["when"],), (Y, table["when"])):
        with pytest.raises(ValueError, match="holds dates"):
            SparseRegressor().fit(X, *arguments)


@pytest.mark.parametrize(
    "times",
    [
        da.from_array(np.arange(80).astype("M8[D]")[:, None]),
        pd.DataFrame({"t": pd.period_range("2020", periods=80)}),
        pd.DataFrame({"t": pd.Categorical(pd.date_range("2020", periods=80))}),
        pa.record_batch({"t": np.arange(80).astype("M8[D]")}),
    ],
    ids=["dask array", "period", "category", "batch"],
)
def test_times_in_other_containers_are_refused(times):
    with pytest.raises(ValueError, match="holds dates"):
        lqem.lq_path(times, Y)


@pytest.mark.parametrize(
    "convert",
    [
        *LIBRARIES.values(),
        lambda table: table.to_pandas().convert_dtypes(),
        lambda table: table.to_pandas().convert_dtypes().astype(object),
    ],
)
def test_nulls_are_nan(convert):
    plain = np.c_[X[:, 0], np.round(3 * X[:, 2]), X[:, 5] > 0]
    plain[[3, 4, 5], [0, 1, 2]] = np.nan
    table = pl.DataFrame(plain, list("abc"), nan_to_null=True).fill_nan(None)
    table = convert(table.cast({"b": pl.Int64, "c": pl.Boolean}))
    lags = FIR(2).matrix(table, Y)[0]
    assert lags.columns[-1] == "c[k-1]"
    assert_array_equal(lags, FIR(2).matrix(plain, Y)[0])
    fits = [SparseRegressor(lqem.MissingCovariates(), strength=0).fit(x, Y) for x in (table, plain)]
    assert_allclose(fits[0].coef_, fits[1].coef_, atol=1e-7)
    with pytest.raises(ValueError, match="y contains NaN in row 4"):
        SparseRegressor().fit(X, table["b"])


def test_the_advice_for_a_nan_bound_keeps_the_censored_rows():
    bounds = np.c_[np.where(Y < 0, np.nan, Y), np.maximum(Y, 0)]
    with pytest.raises(ValueError, match=r"use -inf as the lower bound.*keep the row"):
        SparseRegressor(lqem.Interval()).fit(X, bounds)
    mended = SparseRegressor(lqem.Interval()).fit(X, np.where(np.isnan(bounds), -np.inf, bounds))
    assert_allclose(mended.coef_, SparseRegressor(lqem.Censored(0)).fit(X, bounds[:, 1]).coef_)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (lqem.Censored(-99), "add MissingCovariates"),
        (lqem.HiddenGain("linear", lqem.AR1()), "y to NaN"),
    ],
)
def test_the_advice_for_a_missing_cell_keeps_the_model(model, advice):
    with pytest.raises(ValueError, match=advice):
        SparseRegressor(model).fit(np.where(X > 2, np.nan, X), Y)
