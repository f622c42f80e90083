"""Files as people really save them."""

import contextlib
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat
from wells import written

from lqem._files.columns import is_numeric, read_numbers
from lqem._files.read import parse_table

CLEAN = "größe,dose\n1234.5,0.125\n-2,\n3e2,1.234\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))


VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "european": "größe;dose\n1.234,5;0,125\n−2;n/a\n300;1,234\n".encode(),
    "declared": "sep=;\ngröße;dose\n1 234,5;0,125\n-2;-\n300;1,234\n".encode(),
    "thousands": 'größe,dose\n"1,234.5",0.125\n-2,NULL\n300,1.234\n'.encode(),
    "title": f"Trial 7 results,\n\n,\n{CLEAN}\n,\nTotal,9\n".encode(),
    "spaces": " GRÖßE , Dose \n 1234.5 , 0.125\n-2, NA \n\n300,1.234,\n".encode(),
    "whitespace": "  größe   dose\n1234.5  0.125\n -2   NaN\n3D2 1.234\n".encode(),
    "r": '"größe" "dose"\n"1" 1234.5 0.125\n"2" -2 NA\n"3" 300 1.234\n'.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": written(lambda to: FRAME.to_excel(to, index=False, startrow=2, startcol=1)),
    "parquet": written(FRAME.to_parquet),
    "npz": written(lambda to: np.savez(to, **FRAME)),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_every_spelling_gives_the_same_numbers(name):
    table = parse_table(VARIANTS[name])
    for column in FRAME:
        assert_array_equal(read_numbers(table, table.find(column)).values, FRAME[column])


def test_a_matlab_matrix_becomes_numbered_columns():
    X = np.arange(8).reshape(4, 2) * 1j
    table = parse_table(written(lambda to: savemat(to, {"X": X, "y": np.ones(4), "rate": 8000})))
    assert table.names == ["X1", "X2", "y"]
    assert_array_equal(read_numbers(table, 1).values, X[:, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n1,2\nlost,3\n4,5\n", "row 3, column 'a': 'lost' is not a number"),
        ("a;b\n1.234;2\n5.678;3\n", "--decimal"),
        ('a,b\n"1,234",2\n"5,678",3\n', "--decimal"),
        ('a,b\n1.5,2\n2.5,2\n"3,5",3\n', "'3,5' is not a number"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3 has 3 cells"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "row 4 has 2 cells"),
        ("a,b\n1,2\n<3,4\n", "only the target and"),
        ("a,b\n1,2\n1_0,4\n", "not a number"),
        ("a,b\n0.5,2\n50%,4\n", "with and without %"),
        ("a,a\n1,2\n", "2 columns are named"),
        ("a,b\n", "no rows"),
        ("\n\n", "empty"),
        ("PK\x03\x04 cut short", "damaged"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(text, cause):
    def read():
        table = parse_table(text.encode())
        assert is_numeric(table, table.find("a"))
        read_numbers(table, 0)

    with pytest.raises(ValueError, match=cause):
        read()


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=6
    ),
    style=st.sampled_from(
        [(",", "."), ("\t", "."), (" ", "."), (";", ","), ("\t", ","), ("|", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_numbers_survive_any_style(rows, style, encoding):
    rows = [*rows, (0.5, 0.25)]
    lines = [style[0].join(repr(value).replace(".", style[1]) for value in row) for row in rows]
    table = parse_table("\n".join([f"é{style[0]}b", *lines]).encode(encoding))
    assert_array_equal(
        [read_numbers(table, table.find(name)).values for name in "éb"], np.transpose(rows)
    )


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.text(',;\t "\n\r.-<e019aé#%', max_size=40).map(str.encode) | st.binary(max_size=40))
def test_any_bytes_give_a_table_or_our_own_error(content):
    try:
        table = parse_table(content)
    except ValueError as error:
        message = str(error)
    else:
        message = "."
        for place, column in enumerate(table.columns):
            assert len(column) == len(table.rows)
            with contextlib.suppress(ValueError):
                assert not np.isinf(read_numbers(table, place, limits=True).values).any()
    assert message.endswith("."), "an error from a library, not one of ours"
