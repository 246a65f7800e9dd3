"""What a file says beside its values: categories, labels, an index, merged cells and headers."""

import datetime
import decimal
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from pyarrow import feather, parquet

from ics._io.reader.model import Aside, ColumnChoice
from tests.io.writers import csv, edited, ods, ods_cell, written
from tests.support import skewed_sources

pytestmark = pytest.mark.usefixtures("no_trial")

NUMBERS = pd.DataFrame(skewed_sources(12, 4).round(9), columns=list("abcd"))
OMIT = ColumnChoice(missing="omit")
LONG = [None, *range(2**60, 2**60 + 11)]


@pytest.fixture(params=[parquet.write_table, feather.write_feather], ids=["Parquet", "Feather"])
def arrow(request):
    """Write a frame as pandas does, or a dictionary of columns as other programs do."""
    return lambda columns: written(lambda file: request.param(pa.table(columns), file))


@pytest.mark.parametrize(
    "classes",
    [("<3", ">=3"), ("≤0.5", ">0.5"), ("<1.5", "1.5-3", ">3"), ("<5 mm", "> 5 mm"), ("<0.1",)],
)
def test_a_column_of_classes_is_a_label(read, classes):
    table = read(csv(NUMBERS.assign(size=np.resize(classes, 12))))
    assert table.left_out == {"size": "text"}


@pytest.mark.parametrize("n", [12, 12_000])
def test_one_measurement_among_bounds_shows_that_they_are_no_classes(read, n):
    column = ["<0.5", "0.7", *["<0.5"] * (n - 2)]
    table = read(csv(pd.DataFrame({"a": np.sqrt(np.arange(n)), "lead": column})))
    assert table.left_out == {"lead": "mostly beyond a limit"}


@pytest.mark.parametrize("levels", [["10", "20"], [10, 20]])
def test_a_declared_category_is_a_label_unless_chosen(read, arrow, levels):
    content = arrow(NUMBERS.assign(lot=pd.Categorical(levels * 6), typed=["1", "5"] * 6))
    table = read(content)
    assert (table.left_out, table.labels["lot"][1]) == ({"lot": "labels"}, "20")
    assert read(content, choice=ColumnChoice(columns=["a,lot"])).numbers["lot"][1] == 20
    response = ColumnChoice(aside=[Aside("--response", "lot", "either")])
    assert read(content, choice=response).aside["--response"][1] == "20"


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 136, 3),
        pd.RangeIndex(12, name="shot"),
        pd.Index([f"P{i}" for i in range(12)], name="part"),
        pd.Index(LONG[1:] + LONG[:1], dtype="Int64", name="serial"),
        pd.Index(np.arange(12) + 0.5, name="a"),
        pd.CategoricalIndex(list("xyz") * 4),
        pd.MultiIndex.from_product([["x", "y"], range(6)], names=["lot", None]),
        pd.date_range("2024-01-01 00:00:00.000000001", periods=12, freq="ns"),
        pd.date_range("2024-01-01 08:00", periods=12, freq="h", tz="Asia/Tokyo"),
        pd.period_range("2024-01", periods=12, freq="M"),
        pd.timedelta_range("1s", periods=12, freq="s"),
        pd.interval_range(0, 12),
    ],
    ids=lambda index: type(index).__name__,
)
def test_pandas_index_comes_back_as_labels(read, arrow, index):
    frame = NUMBERS.set_axis(index)
    table = read(arrow(frame))
    pd.testing.assert_frame_equal(table.numbers, NUMBERS)
    levels = [index.get_level_values(k) for k in range(index.nlevels)]
    expected = [["" if pd.isna(x) else str(x) for x in level] for level in levels]
    assert table.labels.to_numpy().T.tolist() == expected


def test_pandas_default_index_is_no_label(read, arrow):
    assert read(arrow(NUMBERS)).left_out == {}


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(20)], ids=str)
def test_long_integers_beside_nulls_keep_every_digit(read, arrow, kind):
    columns = dict(NUMBERS) | {"serial": pa.array(LONG).cast(kind)}
    table = read(arrow(columns), choice=ColumnChoice(label="serial"))
    assert table.labels["serial"].tolist() == ["", *map(str, LONG[1:])]
    chosen = ColumnChoice(columns=["serial"], missing="omit")
    assert read(arrow(columns), choice=chosen).numbers["serial"][1] == 2.0**60


def test_pandas_own_types(read, arrow):
    frame = pd.DataFrame(
        {
            "count": pd.array([None, 2], "Int8"),
            "size": pd.array([0.5, None], "Float32"),
            "mass": pd.array([1.5, None], "float64[pyarrow]"),
            "price": pd.array([decimal.Decimal("0.3")] * 2, pd.ArrowDtype(pa.decimal128(3, 1))),
            "ok": pd.array([True, None], "boolean"),
            "name": pd.array(["x", None], "string"),
            "day": [datetime.date(2024, 1, 31), None],
            "bin": pd.cut([1, 7], [0, 5, 10]).astype(str),
        }
    )
    table = read(arrow(frame), choice=OMIT)
    np.testing.assert_array_equal(
        table.numbers, [[np.nan, 0.5, 1.5, 0.3], [2, np.nan, np.nan, 0.3]]
    )
    assert table.labels.iloc[0].tolist() == ["True", "x", "2024-01-31", "(0, 5]"]
    assert table.labels.iloc[1].tolist() == ["", "", "", "(5, 10]"]


def test_a_dtype_of_another_package_is_not_needed(read, arrow):
    table = pa.table(NUMBERS)
    notes = table.schema.metadata[b"pandas"].replace(b'"float64"', b'"pint[meter]"')
    content = arrow(table.replace_schema_metadata({"pandas": notes}))
    pd.testing.assert_frame_equal(read(content).numbers, NUMBERS)


def test_times_keep_their_nanoseconds(read, arrow):
    times = {"at": pa.array([1, None], pa.timestamp("ns")), "t": pa.array([1, 2], pa.time64("ns"))}
    table = read(arrow({"a": [0.5, 1.5], **times}))
    assert table.labels.iloc[0].tolist() == ["1970-01-01 00:00:00.000000001", "00:00:00.000000001"]


def test_booleans_in_npy_are_labels_unless_there_is_nothing_else(read):
    frame = NUMBERS.assign(ok=[True, False] * 6)
    table, clean = read(written(np.save, arr=frame.to_records(index=False))), read(csv(frame))
    pd.testing.assert_frame_equal(table.labels, clean.labels)
    assert table.left_out == clean.left_out
    assert read(written(np.save, arr=NUMBERS.to_numpy() > 0)).numbers.shape == (12, 4)


@pytest.fixture(params=[114, 118])
def survey(request):
    """A Stata file with labels on some values, on all, and on a missing one, which is .a."""
    frame = pd.DataFrame(
        {
            "income": np.int32([5, 9, 2, 77_777, 4, 3]),
            "trust": np.int8([0, 10, 3, 4, 0, 7]),
            "region": np.int8([1, 2, 3, 3, 2, 1]),
        }
    )
    labels = {
        "income": {2147483622: "refused"},
        "trust": {0: "none", 10: "full"},
        "region": {1: "north", 2: "other", 3: "other"},
    }
    data = written(frame.to_stata, write_index=False, value_labels=labels, version=request.param)
    return data.replace(np.int32(77_777).tobytes(), np.int32(2147483622).tobytes())


def test_only_a_stata_variable_with_a_label_for_every_value_is_a_category(read, survey):
    table = read(survey, choice=OMIT)
    np.testing.assert_array_equal(table.numbers.T, [[5, 9, 2, np.nan, 4, 3], [0, 10, 3, 4, 0, 7]])
    assert table.labels["region"][:3].tolist() == ["north", "other (2)", "other (3)"]


def test_stata_gives_numbers_to_variables_and_words_to_labels(read, survey):
    table = read(
        survey, choice=ColumnChoice(columns=["region"], aside=[Aside("--by", "trust", "labels")])
    )
    assert table.numbers["region"].tolist() == [1, 2, 3, 3, 2, 1]
    assert table.aside["--by"][:3].tolist() == ["none", "full", "3"]


def merged_xlsx(rows, merges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for top, bottom, left, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    return written(book.save)


def merged_xls(rows, merges):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    for merge in merges:
        sheet.merge(*merge)
    sheet._cell_overwrite_ok = True
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            if value is not None:
                sheet.write(i, j, value)
    return written(book.save)


def merged_ods(rows, merges):
    cells = [[b"<table:covered-table-cell/>" if x is None else x for x in row] for row in rows]
    for top, bottom, left, right in merges:
        spans = (
            f'cell table:number-rows-spanned="{bottom - top + 1}" '
            f'table:number-columns-spanned="{right - left + 1}" '
        )
        cells[top][left] = ods_cell(rows[top][left]).replace("cell ", spans, 1).encode()
    return ods(pd.DataFrame(cells[1:], columns=cells[0], dtype=object))


def unusual_xlsx(rows, merges):
    return edited(merged_xlsx(rows, merges), (b"<sheetData>", b"<sheetData><!-- parsed -->"))


@pytest.mark.parametrize("write", [merged_xlsx, unusual_xlsx, merged_xls, merged_ods])
def test_a_merged_cell_holds_for_all_that_it_covers(read, write):
    rows = [
        ["Night shift", None, None, None, None, None],
        ["lot", "before", None, "after", None, None],
        [None, "x", "y", "x", "y", None],
        ["A", 1.5, 2.5, 3.5, 4.5, None],
        [None, None, 0.5, 7.5, None, None],
        ["B", 2.25, 1.25, 0.25, 6.5, None],
        [None, 8.5, 3.25, 5.5, 0.75, None],
    ]
    down = [(1, 2, 0, 0), (3, 4, 0, 0), (5, 8, 0, 0), (3, 4, 1, 1)]
    across = [(0, 0, 0, 4), (1, 1, 1, 2), (1, 1, 3, 4), (4, 4, 3, 4), (5, 5, 4, 5)]
    table = read(write(rows, down + across))
    assert table.labels.to_dict("list") == {"lot": ["A", "A", "B", "B"]}
    assert table.numbers.to_dict("list") == {
        "before x": [1.5, 1.5, 2.25, 8.5],
        "before y": [2.5, 0.5, 1.25, 3.25],
        "after x": [3.5, 7.5, 0.25, 5.5],
        "after y": [4.5, 7.5, 6.5, 0.75],
    }


def test_a_merged_remark_is_no_value(read):
    rows = [list("abcd"), *NUMBERS.to_numpy().tolist()]
    rows = [["part", *rows[0]], *([f"P{i}", *row] for i, row in enumerate(rows[1:]))]
    rows.insert(5, ["Second shift"])
    table = read(merged_xlsx(rows, [(5, 5, 0, 4)]), choice=OMIT)
    np.testing.assert_array_equal(table.numbers.dropna(), NUMBERS)


@pytest.mark.parametrize("index_name", [None, "shot"])
@pytest.mark.parametrize("method", ["to_csv", "to_excel"])
@pytest.mark.parametrize(
    "levels",
    [
        [["before", "after"], ["x", "y"]],
        [["p", "q", "r"], ["min", "max"]],
        [["2023", "2024"], ["x", "y"]],
        [["x", "y"], ["2023", "2024"]],
        [["p", "q"], ["x", "y", "z"], ["mean", "sd"]],
    ],
)
def test_every_row_of_pandas_header_is_in_the_names(read, levels, method, index_name):
    columns = pd.MultiIndex.from_product(levels)
    frame = pd.DataFrame(skewed_sources(20, len(columns)).round(6), columns=columns)
    table = read(written(getattr(frame.rename_axis(index_name), method)))
    names = [" ".join(column) for column in columns]
    pd.testing.assert_frame_equal(table.numbers, frame.set_axis(names, axis=1))
    assert table.row_names == (index_name or "row names")


def test_a_group_may_be_named_once_and_a_column_by_its_short_name(read):
    content = b"before,,after,\nx,y,x,y\n" + NUMBERS.to_csv(index=False, header=False).encode()
    assert list(read(content).numbers) == ["before x", "before y", "after x", "after y"]
    assert list(read(content, choice=ColumnChoice(columns=["x,x.1"])).numbers) == [
        "before x",
        "after x",
    ]
    assert list(read(content, header=2).numbers) == ["x", "y", "x.1", "y.1"]


def test_groups_above_distinct_names_are_reported(run, tmp_path):
    path = tmp_path / "t.csv"
    path.write_bytes(b"size,size,mass,mass\n" + csv(NUMBERS))
    assert "Headings: a, b (size); c, d (mass)" in run(["fit", str(path)]).out
    found = json.loads(run(["fit", str(path), "--json"]).out)
    assert (found["columns"], found["headings"]["c"]) == (list("abcd"), "mass")
