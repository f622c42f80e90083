"""Faults that are peculiar to one format of file."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from test_released_files import RELEASED
from wells import DEPTH, LEVEL, PH, fit, wells

import lqem


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or a workbook."""

    def read(content):
        if isinstance(content, openpyxl.Workbook):
            content.save(tmp_path / "file")
        else:
            (tmp_path / "file").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        return lqem.read_table(tmp_path / "file")

    return read


def notes(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    ("cells", "expected", "note"),
    [
        (['"new casing', "ok", "ok", 'pipe 2"'], None, "never closed"),
        (["ok", '"open', "ok", "ok"], None, "never closed"),
        (['2" pipe', "ok", '3" pipe', "ok"], None, ""),
        (["clay", '"', '"', "sand"], ["clay", "clay", "clay", "sand"], "ditto"),
        (["clay", '""""', "sand", '"'], ["clay", "clay", "sand", "sand"], "ditto"),
        (
            ['"two\nlines, here"', "ok", '"a ""b"""', "ok"],
            ["two lines, here", "ok", 'a "b"', "ok"],
            "",
        ),
    ],
)
@pytest.mark.parametrize("row", ["{0},{1}", "{1},{0}", "{0},{1},{0}"])
def test_a_quote_swallows_no_row(read, cells, expected, note, row):
    header = row.format("x", "note").replace("note,x", "note,y" if row.count(",") > 1 else "note,x")
    frame = read("\n".join([header, *(row.format(*each) for each in enumerate(cells))]))
    assert (frame.x.tolist(), frame.note.tolist()) == ([0, 1, 2, 3], expected or cells)
    assert note in notes(frame)


@pytest.mark.parametrize(
    "text",
    [
        "PAR1,b\n1.5,2\n3,\n",
        "MATLAB a,b\n1.5,2\n3,\n",
        "a,b\nm,mg/L\n1.5,2\n3,\n",
        "a,b\n,(%)\n1.5,2\n3,\n",
        "a,b\n1.5,2\n3,#DIV/0!\n",
        "a;b\n1,5;2\n3;#WERT!\n",
        "a,b\n１．５,２\n３,\n",
    ],
)
def test_text_that_was_misread(read, text):
    assert_array_equal(read(text), [[1.5, 2], [3, np.nan]])


@pytest.mark.parametrize(
    ("above", "below"), [("", "Mean,2,5\nSD,1.3,2\nN,4,4"), ("", ",,20"), ("LOD,,0.5\n", "")]
)
def test_rows_that_sum_up_are_no_data(read, above, below):
    assert read(f"site,x,y\n{above}s1,1,2\ns2,2,4\ns3,3,6\ns4,4,8\n{below}").y.tolist() == [
        2,
        4,
        6,
        8,
    ]


def test_a_non_detect_in_the_first_row_is_no_unit(read):
    assert read("site,level\nA,ND\nB,2\nC,3\n").level.tolist() == ["ND", "2.0", "3.0"]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Größe", "température °C", "µg"]),
        ("cp1251", ["глубина", "концентрация", "скважина"]),
        ("cp1250", ["głębokość", "stężenie", "źródło"]),
        ("cp932", ["深さ", "濃度の測定値", "サンプル"]),
        ("gb18030", ["深度", "浓度", "采样地点"]),
    ],
)
def test_legacy_encodings(read, encoding, names):
    assert list(read((",".join(names) + "\n1,2,3" * 200).encode(encoding))) == names


def test_one_stray_byte_does_not_spoil_the_rest(read):
    assert list(read("größe,".encode() + b"\xb5g\n1,2")) == ["größe", "µg"]


@pytest.mark.parametrize(
    "cells",
    [
        ["0 days 00:05:00", "1 days 02:00:00"],
        ["5 min", "26 h"],
        ["0:05:00", "26:00:00"],
        pd.to_timedelta([300, 93600], "s"),
    ],
)
def test_durations_are_seconds(tmp_path, cells):
    pd.DataFrame({"t": cells, "y": [1, 2]}).to_parquet(tmp_path / "file")
    assert lqem.read_table(tmp_path / "file").t.tolist() == [300, 93600]


def book(*rows):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    return workbook, workbook.active


@pytest.mark.parametrize(
    ("value", "number_format", "expected"),
    [
        (0.5, '"<"0.0', "<0.5"),
        (0.5, r"\<\ 0.00", "<0.5"),
        (0.5, '0.0" U"', "<0.5"),
        (9, '">"General" mg/L"', ">9.0"),
        (0.2, '[<0.5]"<0.5";0.00', "<0.5"),
        (-0.5, '0.00;"<"0.00', "<0.5"),
        (0, '0.00;-0.00;"ND"', "ND"),
        (0.7, '[<0.5]"<0.5";0.00', 0.7),
        (-0.7, "#,##0.00_);[Red](#,##0.00)", -0.7),
        (datetime.timedelta(hours=26), "[h]:mm:ss", 93600),
    ],
)
def test_a_number_format_can_show_a_limit(read, value, number_format, expected):
    workbook, sheet = book(["a", "b"], [1, value], [2, 3])
    sheet["B2"].number_format = number_format
    assert read(workbook).b[0] == expected


def test_a_percentage_is_the_same_in_a_workbook_as_in_text(read):
    workbook, sheet = book(["a", "b"], [1, 0.3], [2, 0.07])
    sheet["B2"].number_format = sheet["B3"].number_format = "0%"
    assert read(workbook).b.tolist() == read("a,b\n1,30%\n2,7%").b.tolist() == [30, 7]


def test_a_model_of_version_1_still_takes_a_percentage_as_a_fraction(tmp_path):
    workbook, sheet = book(["a", "c", "site"], [0.3, 1, "n"], [0.5, 1, "s"])
    sheet["A2"].number_format = sheet["A3"].number_format = "0%"
    workbook.save(tmp_path / "new.xlsx")
    fitted = lqem.load(RELEASED / "074fcd1" / "table-limits.model")
    expected = fitted.intercept_ + np.array([[0.3, 1, 1], [0.5, 1, 0]]) @ fitted.coef_
    assert_allclose(fitted.predict(tmp_path / "new.xlsx"), expected)


def test_styled_empty_cells_do_not_choose_the_sheet(read):
    workbook, _ = book(["a", "b"], [1, 2], [3, 4])
    other = workbook.create_sheet("notes")
    other["A1"], other["A2"] = "made by", "the lab"
    other["XFD1000000"].font = openpyxl.styles.Font(bold=True)
    assert read(workbook).a.tolist() == [1, 3]


def test_merged_cells_and_hidden_rows(read):
    workbook, sheet = book(
        ["Survey"], ["site", "b", "c"], ["north", 1, 1], [None, 2, 2], ["south", 3, 3]
    )
    sheet.merge_cells("A1:C1")
    sheet.merge_cells("A3:A4")
    sheet.row_dimensions[5].hidden = True
    frame = read(workbook)
    assert frame.site.tolist() == ["north", "north", "south"]
    assert "1 rows, from row 5 on, are hidden" in notes(frame)


def test_a_formula_without_a_value_is_named(tmp_path):
    book(
        ["depth", "level", "twice"], *([d, y, "=2*A2"] for d, y in zip(DEPTH, LEVEL, strict=True))
    )[0].save(tmp_path / "f")
    with pytest.raises(ValueError, match="'twice' holds a formula whose value was never stored"):
        fit(tmp_path / "f")
    assert fit(tmp_path / "f", drop="twice")[0].n_features_in_ == 1


def test_structs_keep_their_fields_apart(tmp_path):
    structs = {
        "train": {"depth": DEPTH, "level": LEVEL},
        "test": {"depth": PH[:99], "level": PH[:99]},
    }
    savemat(tmp_path / "runs.mat", structs)
    with pytest.raises(ValueError, match=r"among 'train.level'"):
        fit(tmp_path / "runs.mat")
    found = fit(tmp_path / "runs.mat", "train.level")[0].to_dict()["coef"]
    assert found == pytest.approx({"train.depth": 1}, abs=0.1)


@pytest.mark.parametrize(("p", "transposed"), [(200, False), (200, True), (100, False)])
def test_wavelengths_are_no_column(tmp_path, p, transposed):
    X = np.random.default_rng(0).standard_normal((150, p))
    savemat(
        tmp_path / "s.mat", {"X": X.T if transposed else X, "y": LEVEL, "nm": np.arange(p) + 900}
    )
    assert_array_equal(lqem.read_table(tmp_path / "s.mat"), np.c_[X, LEVEL])


def test_parquet_gives_the_fit_of_the_same_table_as_text(tmp_path):
    wet = pd.array(PH > 0, "boolean")
    table = wells(wet=wet, level=LEVEL + (PH > 0), year=np.resize([2020, 2021], 150))
    table.to_csv(tmp_path / "t.csv", index=False)
    table.rename_axis("sample").set_axis(pd.Index(range(0, 300, 2), name="sample")).to_parquet(
        tmp_path / "t.parquet"
    )
    table.to_parquet(tmp_path / "folder", partition_cols=["year"])
    expected = fit(tmp_path / "t.csv")[0]
    for name in ("t.parquet", "folder"):
        fitted = fit(tmp_path / name)[0]
        assert list(fitted.feature_names_in_) == list(expected.feature_names_in_)
        assert_allclose(fitted.coef_, expected.coef_)
    assert_allclose(expected.predict(table.assign(wet=1 * (PH > 0))), expected.predict(table))
