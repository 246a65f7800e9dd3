"""Every format gives the clean CSV's result, or is refused by its name."""

import datetime
import decimal
import gzip
import json
import pickle
import struct
import tarfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

import ics
from ics import _errors
from ics._io.reader import survey
from ics._io.reader.formats import find_format
from ics._io.reader.model import ColumnChoice
from tests.io.writers import WRITERS, csv, edited, netcdf, ods, written, xls, xlsx, zipped
from tests.support import skewed_sources

pytestmark = pytest.mark.usefixtures("no_trial")

NUMBERS = pd.DataFrame(skewed_sources(12, 3).round(9), columns=list("abc"))
FRAME = NUMBERS.assign(part=[f"é{i}" for i in range(12)])
OMIT = ColumnChoice(missing="omit")


def with_cell(value):
    frame = FRAME.astype(object)
    frame.loc[3, "b"] = value
    return frame


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_clean_csvs_table(read, kind):
    frame = FRAME.assign(b=FRAME["b"].mask(FRAME.index == 3))
    table, clean = read(WRITERS[kind](frame), choice=OMIT), read(csv(frame), choice=OMIT)
    pd.testing.assert_frame_equal(table.numbers, frame[list("abc")], check_exact=True)
    if "NetCDF" not in kind:
        pd.testing.assert_frame_equal(table.labels, clean.labels)
        assert (table.left_out, table.row_names) == (clean.left_out, "part")
    with pytest.raises(ics.DataError, match=r"'b' has no value in (line 5|sheet row 5|row 3)"):
        read(WRITERS[kind](frame))


@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_is_refused(read, kind):
    data = WRITERS[kind](FRAME)
    with pytest.raises(ics.DataError, match="damaged"):
        read(data[: len(data) // 3 if kind == "xls" else -100])


def test_npz_of_one_array_is_read_and_of_two_is_not(read):
    table = read(written(np.savez_compressed, x=NUMBERS.to_numpy()))
    np.testing.assert_array_equal(table.numbers, NUMBERS)
    assert table.origin.description == "zip of npy array"
    with pytest.raises(ics.DataError, match=r"zip archive of 2 files.*'x\.npy', 'y\.npy'"):
        read(written(np.savez, x=[1], y=[2]))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"$FL2@(#) IBM SPSS", "SPSS"),
        (bytes(12) + b"\xc2\xea\x81\x60", "SAS"),
        (b"HEADER RECORD*******LIBRARY", "SAS transport"),
        (gzip.compress(b"X\n\0\0\0\x03\0\x04"), "R data"),
        (gzip.compress(tarfile.TarInfo("t.csv").tobuf()), "tar archive"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (written(savemat, mdict={"x": np.eye(3)}, format="4"), "MAT version 4"),
        (struct.pack(">5i", 1000, 1, 1, 0, 2) + b"x\0" + bytes(8), "MAT version 4"),
        (b"ASCII SPSS PORT FILE".ljust(40) * 5, "SPSS portable"),
        ((b"0" * 80 + b"\r\n") * 5 + b"0" * 56 + b"SPSSPORT", "SPSS portable"),
        ("<?xml version".encode("utf-16"), "XML"),
        (b"SQLite format 3\0", "SQLite"),
        (b"\x28\xb5\x2f\xfd", "Zstandard"),
        (b"\xff\xff\xff\xff\xe0\x01\0\0", "Arrow stream"),
        (pickle.dumps([1.5], protocol=2), "pickle"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "Word"),
        (edited(ods(FRAME), (b"opendocument.spreadsheet", b"opendocument.text")), "OpenDocument"),
        (edited(ods(FRAME), (b"<m/>", b"<encryption-data/>")), "password"),
        (xls(FRAME).replace("Workbook".encode("utf-16-le"), b"W\0" * 8), "old Office"),
        (gzip.compress(gzip.compress(gzip.compress(b"a"))), "several times"),
        (zipped({}), "empty"),
    ],
    ids=lambda _: "",
)
def test_what_is_known_and_not_read_is_named(read, content, name):
    with pytest.raises(ics.DataError, match=name) as caught:
        read(content)
    assert "damaged" not in str(caught.value)


ROWS = NUMBERS.to_numpy().tolist()
JSON = {
    "arrays": json.dumps(ROWS),
    "indented": "\n" + json.dumps(ROWS * 50, indent=2),
    "numbers": json.dumps([1, -2.5e-9, np.nan, None, True] * 500),
    "a header": json.dumps([["a", "é]"], *ROWS], ensure_ascii=False),
    "lines": "".join(f"{json.dumps(row)}\r\n" for row in ROWS * 50),
    "lines of objects": FRAME.to_json(orient="records", lines=True),
    "columns": FRAME.to_json(),
    "empty": "{}",
    "deep": "[" * 5000,
}


@pytest.mark.parametrize("shape", JSON)
def test_json_of_any_shape_is_named(read, shape):
    for encoding in "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32":
        for pack in bytes, gzip.compress:
            with pytest.raises(ics.DataError, match="is JSON"):
                read(pack(JSON[shape].encode(encoding)))


def test_json_is_named_wherever_its_first_bytes_end():
    text = b'[[-1.5e-3, "a \\u00e9\\"", true, null, -Infinity],\n [2, []]]\n[3]'
    for end in range(1, len(text)):
        with pytest.raises(ics.DataError, match="is JSON"):
            find_format(text[:end])


@pytest.mark.parametrize(
    "head",
    ["[mm],[kg],[s]", "[1] a,[2] b,c", "{a},{b},{c}", "[Data]\na,b,c", "[1]\na,b,c"],
)
def test_a_table_that_begins_with_a_bracket_is_read(read, head):
    table = read(f"{head}\n{NUMBERS.to_csv(index=False, header=False)}")
    np.testing.assert_array_equal(table.numbers, NUMBERS)


def test_names_that_are_each_an_array_are_no_json(read):
    table = read(NUMBERS.to_csv(index=False, header=["[1]", "[2]", "[3]"]), header=1)
    assert list(table.numbers) == ["[1]", "[2]", "[3]"]


@pytest.mark.parametrize(
    ("owner", "mark"), [("/", "PYTABLES_FORMAT_VERSION"), ("t", "pandas_type")]
)
def test_pandas_hdf5_is_named(read, tmp_path, owner, mark):
    with h5py.File(tmp_path / "t.h5", "w") as file:
        file["t/block0_values"] = NUMBERS.to_numpy()
        file[owner].attrs[mark] = np.bytes_("2.1")
    with pytest.raises(ics.DataError, match="HDF5 as pandas"):
        read((tmp_path / "t.h5").read_bytes())


def test_a_folder_of_parquet_files_is_named(refusal, tmp_path):
    NUMBERS.to_parquet(tmp_path / "part-0.parquet")
    assert "folder of Parquet files" in refusal(["fit", str(tmp_path)])


@pytest.mark.parametrize("first", ["PAR1", "ORC", "GRIB", "FEA1", "CDF", "ID3", "X", "BZh", "PK"])
def test_a_header_that_begins_like_another_format_is_text(read, first):
    for separator in ",\t":
        assert (
            first
            in read(NUMBERS.rename(columns={"a": first}).to_csv(sep=separator, index=False)).numbers
        )


@pytest.mark.parametrize(
    ("kind", "extra"), [("Parquet", "arrow"), ("Feather", "arrow"), ("NetCDF CDF-5", "netcdf")]
)
def test_a_format_that_needs_an_extra_says_how_to_get_it(read, monkeypatch, kind, extra):
    monkeypatch.setattr(_errors, "find_spec", lambda _: None)
    with pytest.raises(ModuleNotFoundError, match=rf'pip install "ics-toolkit\[{extra}\]"'):
        read(WRITERS[kind](FRAME))


def test_arrows_types(read):
    columns = {
        "single": pa.array([0.5, 1.5], pa.float32()),
        "count": [None, 2],
        "price": [decimal.Decimal("0.30"), decimal.Decimal("1.10")],
        "typed": ["1.5", "2.5"],
        "void": pa.nulls(2),
        "ok": [True, None],
        "day": [datetime.datetime(2024, 1, 31), datetime.datetime(2024, 2, 1, 12)],
        "lot": pa.array(["x", "y"]).dictionary_encode(),
        "tags": [["p"], None],
    }
    table = read(written(lambda file: parquet.write_table(pa.table(columns), file)), choice=OMIT)
    np.testing.assert_array_equal(table.numbers, [[0.5, np.nan, 0.3, 1.5], [1.5, 2, 1.1, 2.5]])
    assert table.labels.to_dict("list") == {
        "ok": ["True", ""],
        "day": ["2024-01-31", "2024-02-01 12:00:00"],
        "lot": ["x", "y"],
        "tags": ["['p']", ""],
    }


@pytest.mark.parametrize("name", [None, "serial"])
def test_pandas_index_in_parquet_names_the_rows(read, name):
    table = read(written(NUMBERS.set_axis(pd.Index(np.arange(12) ** 2, name=name)).to_parquet))
    assert table.left_out == {name or "row names": "labels"}
    assert table.labels[table.row_names][3] == "9"


def test_pandas_periods_in_parquet_are_labels(read):
    months = pd.PeriodIndex(["2024-01", None], freq="M")
    table = read(written(NUMBERS[:2].assign(month=months).to_parquet))
    assert table.labels["month"].tolist() == ["2024-01", ""]


def test_statas_value_labels_and_index_are_labels(read):
    table = read(written(NUMBERS.assign(sex=pd.Categorical(["f", "m"] * 6)).to_stata))
    assert table.left_out == {"index": "labels", "sex": "text"}


ODS_ERROR = (
    b'<table:table-cell table:formula="of:=1/0" office:value-type="string" office:string-value=""'
    b' calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (xls(with_cell("#DIV/0!")), "has '#DIV/0!'"),
        (ods(with_cell(ODS_ERROR)), "has '#DIV/0!'"),
        (ods(with_cell(ODS_ERROR.replace(b"#DIV/0!", b"Err:502"))), "has '#ERROR!'"),
        (ods(with_cell(b'<table:table-cell table:formula="of:=1"/>')), "has a formula without"),
        (WRITERS["Strict xlsx"](with_cell("#REF!")), "has '#REF!'"),
        (edited(xlsx(with_cell("#REF!")), (b"#REF!", b"#SPILL!")), "has '#SPILL!'"),
        (edited(xlsx(with_cell("#REF!")), (b't="e"', b"t = 'e'")), "has '#REF!'"),
        (edited(xlsx(with_cell("#REF!")), (b' r="B5"', b"")), "has '#REF!'"),
    ],
    ids=lambda _: "",
)
def test_a_failed_cell_is_never_taken_for_an_empty_one(read, content, message):
    with pytest.raises(ics.DataError, match=f"'b' {message}.* in sheet row 5"):
        read(content, choice=OMIT)


def test_the_quick_survey_of_a_sheet_agrees_with_the_parsers(read, monkeypatch):
    surveys = []
    monkeypatch.setattr(survey, "_CHUNK", 100)
    monkeypatch.setattr(survey.Survey, "check", lambda found, _: surveys.append(found))
    read(edited(xlsx(FRAME), (b"<sheetData>", b"<sheetData><!-- unusual -->")))
    monkeypatch.setattr(survey, "_XlsxWalk", None)
    read(xlsx(FRAME))
    assert surveys == [survey.Survey(rows=13, columns=4, filled=52)] * 2


def test_the_columns_that_are_left_out_of_a_sheet_stay_as_labels(read):
    table = read(xlsx(FRAME.assign(lot=[7, 8] * 6)), choice=ColumnChoice(exclude=["lot"]))
    assert table.labels["lot"][:2].tolist() == ["7", "8"]


@pytest.mark.parametrize(
    ("dtype", "attrs", "stored", "expected"),
    [
        ("f4", {}, [1, 9.969209968386869e36, 2], [1, np.nan, 2]),
        ("i2", {"scale_factor": 0.5}, [2, -32767, 4], [1, np.nan, 2]),
        ("i2", {"_FillValue": 0}, [0, -32767, 4], [np.nan, -32767, 4]),
        ("i1", {}, [1, -127, 2], [1, -127, 2]),
        ("f8", {"valid_range": [0.0, 9.0]}, [-1, 9, 10], [np.nan, 9, np.nan]),
        ("f4", {"valid_min": 0.7}, [0.7, 0.5, 2], [np.float32(0.7), np.nan, 2]),
        ("i4", {"valid_max": 5, "missing_value": 3}, [3, 5, 6], [np.nan, 5, np.nan]),
        ("i2", {"valid_max": np.int16(8), "scale_factor": 0.5}, [2, 8, 10], [1, 4, np.nan]),
        ("i2", {"valid_max": 8.0, "scale_factor": 0.5}, [2, 10, 18], [1, 5, np.nan]),
        ("i1", {"valid_max": np.int8(-6), "_Unsigned": "true"}, [1, -6, -5], [1, 250, np.nan]),
        ("f8", {"valid_range": "any"}, [1, 5, 2], [1, 5, 2]),
    ],
)
def test_netcdfs_rules_for_missing_values(read, dtype, attrs, stored, expected):
    def build(file):
        file.createDimension("t", 3)
        x = file.createVariable("x", dtype, ("t",), fill_value=attrs.get("_FillValue"))
        x[:] = stored
        x.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})

    np.testing.assert_array_equal(read(netcdf(build), choice=OMIT).numbers["x"], expected)


@pytest.mark.parametrize(
    ("unit", "key", "name", "second"),
    [
        ("days", "bounds", "edges", "2000-01-02"),
        ("months", "bounds", "edges", "1.0"),
        ("months", "climatology", "edges", "1.0"),
        ("days", "comment", "time_bnds", "2000-01-02"),
    ],
)
def test_bounds_are_no_data(read, unit, key, name, second):
    dataset = NUMBERS.set_axis(pd.Index(np.arange(12.0), name="time")).to_xarray()
    dataset[name] = ("time", "nv"), np.arange(24.0).reshape(12, 2)
    dataset["time"].attrs = {"units": f"{unit} since 2000-01-01", key: name}
    table = read(bytes(dataset.to_netcdf(engine="scipy")))
    pd.testing.assert_frame_equal(table.numbers, NUMBERS)
    assert table.labels["time"][1] == second
