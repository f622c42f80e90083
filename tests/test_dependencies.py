"""What lqem takes from other packages and some versions get wrong. See `make test-lowest`."""

import narwhals as nw
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import linear
from numpy.testing import assert_allclose

import lqem
from lqem._cli.app import main

X, Y = linear(120)
COLUMNS = dict(zip("abcdef", X.T, strict=True))


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("--help", 0, "predict"),
        ("--version", 0, lqem.__version__),
        ("fit --help", 0, "--target"),
        ("predict --help", 0, "--observed"),
        ("paper --help", 0, "--runs"),
        ("fit", 2, "Missing argument"),
        ("fit data.csv --no-such-flag", 2, "--no-such-flag"),
        ("fit data.csv --decimal colon", 2, "'point', 'comma'"),
        ("demo --seed -1", 2, "--seed"),
    ],
)
def test_help_and_misuse_end_in_a_message(command, status, words, capsys):
    with pytest.raises(SystemExit) as ending:
        main(command.split())
    assert ending.value.code == status
    assert words in "".join(capsys.readouterr())


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("estimator", [lqem.SparseRegressor(), lqem.LqRegression(0.01)])
def test_a_frame_keeps_its_column_names(frame, estimator):
    fit = estimator.fit(frame(COLUMNS), Y)
    assert list(fit.feature_names_in_) == list(COLUMNS)
    with pytest.raises(ValueError, match="same order"):
        fit.predict(frame(dict(reversed(COLUMNS.items()))))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_narwhals_reads_every_kind_of_frame(frame):
    table = nw.from_native(frame(COLUMNS))
    assert [name for name, kind in table.schema.items() if kind.is_numeric()] == list(COLUMNS)
    assert_allclose(table.to_numpy(), X, rtol=0)
