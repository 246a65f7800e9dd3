"""NetCDF's missing values, flags, filters and damage."""

import io
import json
import subprocess
import sys

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ics
from ics._io.reader.model import ColumnChoice
from tests.io.writers import netcdf
from tests.support import skewed_sources

OMIT = ColumnChoice(missing="omit")
NUMBERS = pd.DataFrame(skewed_sources(60, 3), columns=list("abc"))
CODES = np.arange(60) % 3
NAN = np.nan


def of_variables(cases, kind="NETCDF4"):
    """Return a file with a variable for each type, attributes and stored values."""

    def build(file):
        file.createDimension("t", len(next(iter(cases.values()))[2]))
        for name, (dtype, attrs, stored, *_) in cases.items():
            x = file.createVariable(name, dtype, ("t",), fill_value=attrs.get("_FillValue"))
            x[:] = np.array(stored, dtype)
            # Unlike an assignment, this keeps an attribute's own type.
            x.setncatts({key: value for key, value in attrs.items() if key != "_FillValue"})

    return netcdf(build, kind)


UNSIGNED = {"_Unsigned": "true"}
PACKED = {"scale_factor": np.float32(0.5), "add_offset": np.float32(10)}
SOUND = {
    "several": ("f4", {"missing_value": np.float32([-9, -8])}, [-9, 1, -8, 2]),
    "both": ("i2", {"_FillValue": -1, "missing_value": np.int16(-2)}, [-1, 1, -2, 2]),
    "default_too": ("i2", {"missing_value": np.int16(-2)}, [-32767, 1, -2, 2]),
    "packed": ("i2", {"_FillValue": -1, "valid_range": np.int16([0, 5]), **PACKED}, [-1, 1, 6, 5]),
    "packed_long": ("i4", {"scale_factor": np.float32(0.5)}, [-2147483647, 1, 6, 5]),
    "packed_float": ("f4", {"missing_value": np.float32(1e20), **PACKED}, [1e20, 1, 6, 5]),
    "unsigned_fill": ("i1", {"_FillValue": -1, **UNSIGNED, **PACKED}, [-1, -2, 1, 2]),
    "unsigned_missing": ("i1", {"missing_value": np.int8(-1), **UNSIGNED}, [-1, -2, 1, 2]),
    "unsigned_range": ("i2", {"valid_range": np.int16([2, -3]), **UNSIGNED}, [1, -2, -3, 2]),
    "nan": ("f8", {"_FillValue": NAN, "valid_min": 0.0}, [NAN, -1, 1, 2]),
}


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_values_are_masked_and_unpacked_as_netcdf4_does(read, tmp_path, kind):
    found = read(of_variables(SOUND, kind), choice=OMIT).numbers
    with netCDF4.Dataset(tmp_path / "table.csv") as file:
        for name in SOUND:
            np.testing.assert_array_equal(
                found[name], file[name][:].astype(float).filled(NAN), name
            )


# netCDF4 ignores most of these attributes, and xarray several.
MISTYPED = {
    "double": ("f4", {"missing_value": 1e20}, [1e20, 1, 2], [NAN, 1, 2]),
    "doubles": ("f4", {"missing_value": [-99.9, 1e300]}, [-99.9, 1, 2], [NAN, 1, 2]),
    "single": ("f8", {"missing_value": np.float32(0.1)}, [0.1, np.float32(0.1), 2], [NAN, NAN, 2]),
    "float": ("i2", {"missing_value": [-9.0, 1.5, 1e20, NAN]}, [-9, 1, 2], [NAN, 1, 2]),
    "integer": ("f4", {"missing_value": np.int32(99999999)}, [99999999, 1, 2], [NAN, 1, 2]),
    "wide": ("i1", {"missing_value": np.int32(257)}, [3, 1, 2], [3, 1, 2]),
    "text": ("f4", {"missing_value": "-99.9"}, [-99.9, 1, 2], [NAN, 1, 2]),
    "word": ("f4", {"missing_value": "none"}, [3, 1, 2], [3, 1, 2]),
    "meant": ("i1", {"missing_value": np.int16(255), **UNSIGNED}, [-1, -2, 2], [NAN, 254, 2]),
    "stored": ("i1", {"missing_value": np.int16(-1), **UNSIGNED}, [-1, -2, 2], [NAN, 254, 2]),
    "range": ("i1", {"valid_range": np.int16([0, 254]), **UNSIGNED}, [-1, -2, 2], [NAN, 254, 2]),
    "unwritten": ("i2", UNSIGNED, [-32767, -2, 2], [NAN, 65534, 2]),
    "limit": ("f8", {"valid_max": np.float32(0.7)}, [0.7, 0.8, 0.5], [0.7, NAN, 0.5]),
}


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_an_attribute_of_another_type_counts_all_the_same(read, kind):
    found = read(of_variables(MISTYPED, kind), choice=OMIT).numbers
    for name, (*_, expected) in MISTYPED.items():
        np.testing.assert_array_equal(found[name], expected, name)


def test_a_fill_value_of_another_precision_is_missing(read):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["x"] = np.float32([1e20, 1, 2])
        file["x"].attrs["_FillValue"] = 1e20
    np.testing.assert_array_equal(read(buffer.getvalue(), choice=OMIT).numbers["x"], [NAN, 1, 2])


def test_flags_enums_and_booleans_are_labels(read):
    def build(file):
        file.createDimension("t", 60)
        kind = file.createEnumType("u1", "sky", {"clear": 0, "cloudy": 1, "fog": 2})
        words = {"flag_values": np.int8([0, 1, 2]), "flag_meanings": "good suspect bad"}
        for name, dtype, attrs, values in [
            ("a", "f8", {"units": "mm"}, NUMBERS["a"]),
            (
                "ice",
                "i2",
                {"flag_values": np.int16([0]), "flag_meanings": "land"},
                np.arange(60) % 20,
            ),
            ("quality", "i1", words | {"missing_value": np.int8(9)}, [9, *CODES[1:]]),
            ("bits", "i1", {"flag_masks": np.int8([1, 2]), "flag_meanings": "hot wet"}, CODES),
            ("weather", kind, {}, CODES.astype("u1")),
            ("passed", "i1", {"dtype": "bool"}, CODES > 0),
        ]:
            x = file.createVariable(name, dtype, ("t",))
            x[:] = np.array(values)
            x.setncatts(attrs)

    content = netcdf(build)
    table = read(content)
    assert (list(table.numbers), table.units) == (["a", "ice"], {"a": "mm"})
    assert table.labels[:3].to_dict("list") == {
        "quality": ["", "suspect", "bad"],
        "bits": ["0", "1", "2"],
        "weather": ["clear", "cloudy", "fog"],
        "passed": ["False", "True", "True"],
    }
    chosen = read(content, choice=ColumnChoice(columns=["a,weather,passed"])).numbers
    np.testing.assert_array_equal(chosen, np.c_[NUMBERS["a"], CODES, CODES > 0])


def test_plain_hdf5_has_booleans_and_enums_too(read):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["a"], file["passed"] = NUMBERS["a"], CODES > 0
        file["sky"] = CODES.astype(h5py.enum_dtype({"clear": 0, "cloudy": 1, "fog": 2}))
    table = read(buffer.getvalue())
    assert list(table.numbers) == ["a"]
    assert table.labels.loc[1].to_dict() == {"passed": "True", "sky": "cloudy"}


def test_booleans_are_variables_where_there_are_no_others(read):
    passed = NUMBERS.gt(NUMBERS.median())
    table = read(bytes(passed.to_xarray().to_netcdf(engine="scipy")))
    np.testing.assert_array_equal(table.numbers, passed)


@pytest.mark.usefixtures("no_trial")
def test_our_own_files_are_read(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = ics.screen(NUMBERS)
    found.to_xarray().to_netcdf("rows.nc", engine="h5netcdf")
    assert "flagged" in json.loads(run("fit rows.nc --json").out)["left_out"]
    found.save("model.nc")
    assert json.loads(run("fit model.nc --variable scores --json").out)["n_obs"] == len(NUMBERS)


def test_each_compression_of_netcdf4_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as file:
        file.createDimension("t", 600)
        names = ["zlib"]
        for name in "zstd", "bzip2", "blosc_lz4", "szip":
            if getattr(file, f"has_{name.removesuffix('_lz4')}_filter")():
                names.append(name)
        values = np.random.default_rng(0).poisson(9, (600, len(names)))
        for name, column in zip(names, values.T, strict=True):
            file.createVariable(name, "i4", ("t",), compression=name)[:] = column
    # Importing netCDF4 has set a variable that a user's shell lacks.
    program = "import os; os.environ.pop('HDF5_PLUGIN_PATH', 0); import ics._cli as c; c.main()"
    command = [sys.executable, "-c", program, "fit", tmp_path / "x.nc", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stderr == ""
    np.testing.assert_allclose(json.loads(done.stdout)["location"], values.mean(axis=0))


@pytest.mark.parametrize(
    ("number", "message"), [(32015, r"Zstandard.*ics-toolkit\[netcdf\]"), (32999, "filter 32999")]
)
def test_a_filter_that_is_not_installed_is_named(read, monkeypatch, number, message):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["a"] = NUMBERS["a"]
        file.create_dataset("b", (60,), "f8", compression=number, allow_unknown_filter=True)
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda each: each != number)
    with pytest.raises(ics.DataError, match=f"^Variable 'b' is compressed with .*{message}"):
        read(buffer.getvalue())
    assert list(read(buffer.getvalue(), variable=["a"]).numbers) == ["a"]


def test_a_text_that_declares_gigabytes_is_refused(read, tmp_path):
    path = tmp_path / "x.nc"
    xr.Dataset({"a": ("t", [1.0, 2.0])}, {"t": ["x", "y"]}).to_netcdf(path, engine="h5netcdf")
    with h5py.File(path) as file:
        start = file["t"].id.get_offset()
    content = bytearray(path.read_bytes())
    content[start : start + 4] = b"\xff\xff\xff\xf0"
    with pytest.raises(ics.DataError, match="damaged"):
        read(bytes(content))
