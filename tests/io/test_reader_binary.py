"""Workbooks, npy and NetCDF."""

import mmap
import os
import re
from pathlib import Path
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import ics
from ics._io.reader import read_file
from ics._io.reader.model import ColumnChoice, Hints
from tests.support import skewed_sources

pytestmark = pytest.mark.usefixtures("no_trial")

# openpyxl writes only 16 digits.
VALUES = skewed_sources(12, 4).round(9)
ROWS = [list("abcd"), *VALUES.tolist()]


def read(path, **hints):
    return read_file(path, Hints(**hints), ColumnChoice())


def workbook(path, cells=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for place in cells:
        sheet[place] = cells[place]
    book.save(path)
    return path


def test_a_table_is_found_among_notes_titles_and_margins(tmp_path):
    rows = [["Results"], [], *([None, *row] for row in ROWS)]
    typed = {"B5": repr(ROWS[2][0]).replace(".", ",")}
    table = read(workbook(tmp_path / "book", typed, notes=[["version", 3]], data=rows))
    np.testing.assert_array_equal(table.numbers, VALUES)
    assert table.origin.place(0) == "sheet row 4"


def test_a_margin_is_no_column(tmp_path):
    table = read(workbook(tmp_path / "book", data=[[None, None, *row] for row in ROWS[1:]]))
    assert (list(table.numbers), table.left_out) == (["V1", "V2", "V3", "V4"], {})


def test_one_of_several_tables_must_be_named(tmp_path):
    path = workbook(tmp_path / "book", one=ROWS[:6], two=ROWS)
    with pytest.raises(ics.DataError, match=r"'one', 'two'.*--sheet"):
        read(path)
    with pytest.raises(ics.DataError, match="no sheet 'three'"):
        read(path, sheet="three")
    np.testing.assert_array_equal(read(path, sheet="two").numbers, VALUES)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"B5": "#DIV/0!"}, "'b' has '#DIV/0!' in sheet row 5"),
        ({"B5": pd.Timestamp("2024-03-01")}, "'b' has '2024-03-01' in sheet row 5"),
        ({f"B{i}": "#REF!" for i in range(2, 6)}, "'b' has '#REF!' in sheet row 2"),
        ({"B5": "#N/A"}, "'b' has no value in sheet row 5"),
        ({"B5": "=A5"}, "'b' has a formula without a stored result in sheet row 5"),
        ({"B5": True}, "'b' has 'True' in sheet row 5"),
        ({"XFD1048576": 1}, "limit"),
    ],
)
def test_bad_cells_of_a_sheet(tmp_path, cells, message):
    with pytest.raises(ics.DataError, match=message):
        read(workbook(tmp_path / "book", cells, data=ROWS))


def with_formulas(path, stored, calculated):
    """Write a workbook whose column e holds formulas, each with this XML for its result."""
    formulas = {f"E{i}": "=A1" for i in range(2, 14)}
    with ZipFile(workbook(path, {"E1": "e"} | formulas, data=ROWS)) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    with ZipFile(path, "w") as archive:
        for name, xml in members.items():
            xml = re.sub("><f>A1</f>.*?</c>", f"{stored}</c>", xml)
            archive.writestr(name, xml.replace('fullCalcOnLoad="1"', "") if calculated else xml)
    return path


@pytest.mark.parametrize(
    ("stored", "calculated"),
    [("><f>A1</f>", True), ("><f>A1</f><v>0</v>", False), (' t="str"><f>A1</f>', False)],
)
def test_a_column_of_formulas_without_results_is_refused(tmp_path, stored, calculated):
    path = with_formulas(tmp_path / "book", stored, calculated)
    with pytest.raises(ics.DataError, match=r"'e' has a formula without .* sheet row 2"):
        read(path)
    np.testing.assert_array_equal(
        read_file(path, Hints(), ColumnChoice(exclude=["e"])).numbers, VALUES
    )


def test_the_stored_results_of_formulas_are_read(tmp_path):
    zeros = with_formulas(tmp_path / "book", "><f>A1</f><v>0</v>", calculated=True)
    assert read(zeros).numbers["e"].tolist() == [0] * 12
    blanks = with_formulas(tmp_path / "book", ' t="str"><f>A1</f><v></v>', calculated=True)
    assert read(blanks).left_out == {"e": "empty"}


def test_a_workbook_is_read_from_a_pipe(tmp_path):
    reading, writing = os.pipe()
    with open(reading, "rb"):
        with open(writing, "wb") as pipe:
            pipe.write(workbook(tmp_path / "book", data=ROWS).read_bytes())
        np.testing.assert_array_equal(read(Path(f"/dev/fd/{reading}")).numbers, VALUES)


def test_npy_is_mapped_and_keeps_its_precision(tmp_path):
    np.save(tmp_path / "x.npy", VALUES.astype(np.float32))
    values = read(tmp_path / "x.npy").numbers.to_numpy()
    np.testing.assert_array_equal(values, VALUES.astype(np.float32), strict=True)
    while isinstance(values, np.ndarray):
        values = values.base
    assert isinstance(values, mmap.mmap)


def test_npy_of_records(tmp_path):
    np.save(tmp_path / "x.npy", np.array([(b"A", 1.5), (b"B", 2)], [("part", "S1"), ("x", ">f8")]))
    table = read(tmp_path / "x.npy")
    assert (table.labels["part"].tolist(), table.numbers["x"].tolist()) == (["A", "B"], [1.5, 2])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (VALUES.astype(object), "pickled"),
        (VALUES + 1j, "complex"),
        (VALUES.reshape(2, 6, 4), r"\(2, 6, 4\)"),
        (VALUES[:0], "no rows"),
        (np.vstack([VALUES[:3], [1, np.nan, 1, 1]]), "'V2' has no value in row 3"),
    ],
)
def test_bad_npy(tmp_path, array, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(ics.DataError, match=message):
        read(tmp_path / "x.npy")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_of_columns_or_of_a_matrix(tmp_path, engine):
    frame = pd.DataFrame(VALUES, columns=list("abcd"))
    frame.to_xarray().to_netcdf(tmp_path / "columns.nc", engine=engine)
    matrix = xr.DataArray(VALUES.T, {"test": list("abcd")}, ("test", "part"))
    matrix.to_netcdf(tmp_path / "matrix.nc", engine=engine)
    for table in read(tmp_path / "columns.nc"), read(tmp_path / "matrix.nc", dim="part"):
        pd.testing.assert_frame_equal(table.numbers, frame, check_exact=True)


def test_arrays_without_names(tmp_path):
    xr.DataArray(VALUES).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    assert list(read(tmp_path / "x.nc").numbers) == [f"V[dim_1={j}]" for j in range(4)]
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = VALUES
    np.testing.assert_array_equal(read(tmp_path / "x.h5").numbers, VALUES)


@pytest.mark.filterwarnings("ignore:Duplicate dimension")
def test_a_matrix_with_one_dimension_twice_is_not_flattened(tmp_path):
    xr.Dataset({"cov": (("k", "k"), np.eye(3))}).to_netcdf(tmp_path / "x.nc", engine="scipy")
    with pytest.raises(ics.DataError, match=r"'k' once: cov\(k, k\)"):
        read(tmp_path / "x.nc")


def test_a_cube_is_stacked_without_its_empty_cells(tmp_path):
    cube = VALUES.reshape(12, 2, 2).copy()
    cube[:, 1, 0] = np.nan
    coords = {"time": pd.date_range("2024-01-01", periods=12), "lat": [10, 20]}
    coords["lon"] = np.float32([0.1, 0.2])
    variables = {"t": (list(coords), cube), "mask": (("lat", "lon"), np.eye(2))}
    xr.Dataset(variables, coords).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    with pytest.raises(ics.DataError, match=r"t\(time, lat, lon\), mask\(lat, lon\).*--variable"):
        read(tmp_path / "x.nc")
    table = read(tmp_path / "x.nc", variable=["t"])
    np.testing.assert_array_equal(table.numbers, VALUES[:, [0, 1, 3]])
    assert table.left_out == {"time": "labels", "t[lat=20 lon=0.1]": "empty"}
    assert table.labels["time"][1] == "2024-01-02"


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"\x93NUMPY", b"CDF\x01", b"\x89HDF\r\n\x1a\n"])
def test_truncated_files(tmp_path, start):
    (tmp_path / "x").write_bytes(start)
    with pytest.raises(ics.DataError, match="damaged"):
        read(tmp_path / "x")
