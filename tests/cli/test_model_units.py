"""`ics score` warns of a file in other units than its model's."""

from pathlib import Path

import pandas as pd
import pytest

import ics


@pytest.fixture
def numbers(parts):
    return parts[["length", "width", "mass"]].abs().round(4)


def write(numbers, name, form):
    numbers.assign(mass=numbers["mass"].map(form.format)).to_csv(name, index=False)


@pytest.mark.parametrize(
    "command",
    ["screen", "outliers --without-rows", "cluster --clusters 1"],
)
def test_every_model_knows_its_units(run, numbers, command):
    write(numbers, "old.csv", "{} g")
    write(numbers[["mass", "width", "length"]], "new.csv", "{} kg")
    run(f"{command} old.csv --save model.nc")
    assert run("score model.nc old.csv").err == ""
    assert "'kg' in column 'mass', where the model has 'g'" in run("score model.nc new.csv").err


@pytest.mark.parametrize(
    ("old", "new", "warns"),
    [
        ("{} mm", "{}", True),
        ("{}", "{}%", True),
        ("${}", "{} €", True),
        ("{} mW", "{} MW", True),
        ("{} µm", "{}μm", False),
        ("${}", "(${})", False),
    ],
)
def test_what_counts_as_another_unit(run, numbers, old, new, warns):
    write(numbers, "old.csv", old)
    write(numbers, "new.csv", new)
    run("screen old.csv --save model.nc --without-rows")
    assert ("units are not the model's" in run("score model.nc new.csv").err) == warns


@pytest.mark.parametrize(("method", "suffix"), [("to_csv", "csv"), ("to_excel", "xlsx")])
def test_a_skipped_row_of_units_counts(run, numbers, method, suffix):
    for name, unit in ("old", "mm"), ("new", "[cm]"):
        units = pd.DataFrame([[unit, "mm", "g"]], columns=numbers.columns)
        getattr(pd.concat([units, numbers]), method)(f"{name}.{suffix}", index=False)
    assert "length, width (mm); mass (g)" in run(f"screen old.{suffix} --skip 2 --save m.nc").out
    assert "'cm' in column 'length', where" in run(f"score m.nc new.{suffix}").err


def test_netcdfs_units_count(run, numbers):
    for name, unit in ("old", "K"), ("new", "degC"):
        dataset = numbers.to_xarray()
        dataset["mass"].attrs["units"] = unit
        Path(f"{name}.nc").write_bytes(dataset.to_netcdf(engine="scipy"))
    run("screen old.nc --save model.nc")
    assert "'degC' in column 'mass', where the model has 'K'" in run("score model.nc new.nc").err


def test_a_model_that_knows_no_units_takes_any(run, numbers):
    ics.screen(numbers).save("model.nc")
    write(numbers, "new.csv", "{} kg")
    assert run("score model.nc new.csv").err == ""
