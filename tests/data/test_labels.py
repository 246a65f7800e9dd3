"""pandas, polars and xarray, in and out."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ics
from tests.calls import CALLS, ENTRIES, assert_same
from tests.support import skewed_sources

X = skewed_sources(120, 4)
NAMES = ["width", "height", "mass", "heat"]
ICS = ["IC1", "IC2", "IC3", "IC4"]
DAYS = pd.date_range("2020-01-01", periods=len(X), name="time")


def frame(values=X):
    return pd.DataFrame(values, index=[f"part {i}" for i in range(len(values))], columns=NAMES)


def cube(values=X):
    coords = {"time": DAYS, "lat": ("lat", [10.0, 20.0], {"units": "degrees"}), "lon": [5, 6]}
    coords |= {"month": ("time", DAYS.month), "area": (("lat", "lon"), [[1, 2], [3, 4]])}
    dims = ("time", "lat", "lon")
    return xr.DataArray(values.reshape(-1, 2, 2), coords, dims, "heat", {"units": "K"})


def dataset():
    return xr.Dataset(
        {"depth": ("time", X[:, 0]), "wind": (("level", "time"), X[:, 1:].T)},
        {"time": DAYS, "level": [100, 200, 300]},
    )


CONTAINERS = {
    "pandas": (frame(), {}),
    "polars": (pl.DataFrame(X, NAMES), {}),
    "cube": (cube().transpose("lat", "time", "lon"), {"dim": "time"}),
    "dataset": (dataset(), {}),
}


@pytest.mark.parametrize("name", ENTRIES)
def test_labelled_input_gives_the_numbers_of_the_bare_array(name):
    expected = CALLS[name](X)
    for data, options in CONTAINERS.values():
        assert_same(CALLS[name](data, **options), expected)


def test_a_frame_keeps_its_index_and_names():
    table, result = frame(), ics.fit(frame())
    expected = pd.DataFrame(ics.fit(X).scores, table.index, ICS)
    pd.testing.assert_frame_equal(result.scores, expected)
    pd.testing.assert_frame_equal(result.subset([0, -1]).scores, expected[["IC1", "IC4"]])
    pd.testing.assert_frame_equal(result.inverse_transform(result.scores[ICS[::-1]]), table)
    assert result.columns == tuple(NAMES)
    assert type(result.unmixing) is type(result.location) is type(result.transform(X)) is np.ndarray
    assert ics.fit(X).columns is None


def test_polars_comes_back_as_polars():
    table = pl.DataFrame(X, NAMES)
    result, found = ics.fit(table), ics.outliers(table, components=1, n_simulations=9)
    assert result.scores.columns == ICS
    assert result.inverse_transform(result.scores).columns == NAMES
    assert_allclose(result.transform(table[NAMES[::-1]]).to_numpy(), ics.fit(X).scores, atol=1e-12)
    assert (found.distances.dtype, found.flagged.dtype) == (pl.Float64, pl.Boolean)


def test_a_result_is_not_changed_through_its_scores_or_the_table():
    table = frame(X.copy())
    result = ics.fit(table)
    scores = result.scores
    scores["IC1"] = 0.0
    scores.index.name = table.index.name = "changed"
    table.iloc[:] = 0
    assert result.scores.index.name is None
    assert_allclose(result.scores, ics.fit(X).scores)


@pytest.mark.parametrize("container", CONTAINERS)
def test_labels_survive_pickling(container):
    data, options = CONTAINERS[container]
    result = ics.fit(data, **options)
    assert pickle.loads(pickle.dumps(result)).to_xarray().identical(result.to_xarray())


def test_named_columns_are_matched_by_name():
    result, scores = ics.fit(frame()), ics.fit(X).scores
    shuffled = frame()[["mass", "width", "heat", "height"]]
    as_array = xr.DataArray(shuffled.to_numpy(), {"q": list(shuffled)}, ("row", "q"))
    for table in (shuffled, as_array, xr.Dataset(shuffled), pd.DataFrame(X)):
        assert_allclose(result.transform(table), scores, atol=1e-12)
    assert_allclose(result.transform(shuffled.iloc[7]), scores[[7]], atol=1e-12)
    numbered = ics.fit(pd.DataFrame(X))
    assert_allclose(numbered.transform(pd.DataFrame(X)[[3, 1, 0, 2]]), scores, atol=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (frame().drop(columns="mass"), "lacks column 'mass'"),
        (frame().assign(age=1.0), "surplus column 'age'"),
        (frame().rename(columns={"mass": "Mass"}), "lacks column 'mass' and .* column 'Mass'"),
        (frame()[["heat", *NAMES]], "column 'heat' is repeated"),
        (X[:, :3], "Expected 4 columns"),
    ],
)
def test_other_columns_are_refused(table, message):
    with pytest.raises(ics.DataError, match=message):
        ics.fit(frame()).transform(table)


@pytest.mark.parametrize(
    "column",
    [
        "text",
        pd.Timestamp("2020-01-01"),
        pd.Timestamp("2020-01-01", tz="UTC"),
        pd.Categorical([1, 2] * 60),
        1j,
        np.inf,
        np.nan,
        pd.array([pd.NA, 1] * 60, dtype="Int64"),
    ],
    ids=lambda column: str(getattr(column, "dtype", column)),
)
def test_a_bad_column_is_refused_by_name(column):
    with pytest.raises(ics.DataError, match="olumn 'odd'"):
        ics.fit(frame().assign(odd=column))


def test_bad_columns_of_polars_and_xarray_are_refused_by_name():
    with pytest.raises(ics.DataError, match="Column 'odd' holds values of type String"):
        ics.fit(pl.DataFrame(X).with_columns(odd=pl.lit("a")))
    with pytest.raises(ics.DataError, match="Column 'odd' holds dates"):
        ics.fit(dataset().assign(odd=("time", DAYS)))
    with pytest.raises(ics.DataError, match="'crs' does not vary along 'time'"):
        ics.fit(dataset().assign(crs=0))
    with pytest.raises(ics.DataError, match="collect"):
        ics.fit(pl.LazyFrame(X))


def test_messages_use_the_labels():
    holed = X.copy()
    holed[3, 2] = np.nan
    with pytest.raises(ics.DataError, match=r"row 3 \('part 3'\), column 'mass'"):
        ics.fit(frame(holed))
    with pytest.raises(ics.DataError, match=r"row 3 \('part 3'\), column 'mass'"):
        ics.fit(frame()).transform(frame(holed)[NAMES[::-1]])
    with pytest.raises(ics.DataError, match=r"\('2020-01-04'\), column 'lat=20.0 lon=5'"):
        ics.fit(cube(holed))
    with pytest.warns(ics.RankWarning, match="constant: column 'fixed'"):
        ics.fit(frame().assign(fixed=0.1))


def test_columns_of_mixed_types():
    counts, flags = (10 * X[:, 1]).astype(int), X[:, 2] > 2
    bare = np.column_stack([X[:, 0], counts, flags, X[:, 3]])
    bare[5, 1] = np.nan
    counts = [None if i == 5 else int(count) for i, count in enumerate(counts)]
    table = pd.DataFrame({"a": X[:, 0], "b": pd.array(counts, "Int16"), "c": flags})
    table["d"] = [Decimal(x) for x in X[:, 3]]
    columns = {"a": X[:, 0], "b": pl.Series(counts, dtype=pl.Int16), "c": flags, "d": X[:, 3]}
    for data in (table, pl.DataFrame(columns)):
        assert_same(CALLS["fit"](data, nan_policy="omit"), CALLS["fit"](bare, nan_policy="omit"))


def test_each_column_keeps_its_own_precision():
    channels = X[:, :3].astype(np.float32)
    table = pd.DataFrame(channels - channels.mean(axis=1, keepdims=True))
    # In single precision this column would be constant.
    table["clock"] = 1e9 + X[:, 3]
    with pytest.warns(ics.RankWarning, match="rank 3 .linearly dependent: columns 0, 1, 2"):
        ics.fit(table)


def test_a_cube_with_cells_that_are_always_missing():
    holed = X.copy()
    holed[:, 1] = holed[7, 0] = np.nan
    data = cube(holed).transpose("lat", "lon", "time")
    result = ics.fit(data, dim="time", nan_policy="omit")
    bare, found = ics.fit(np.delete(X, 7, axis=0)[:, [0, 2, 3]]), result.to_xarray()
    assert result.scores.dims == ("time", "component")
    assert result.scores.month.identical(data.month)
    assert_allclose(result.scores.dropna("time"), bare.scores, atol=1e-10)
    assert found.mixing.dims == ("lat", "lon", "component")
    assert found.area.identical(data.area)
    assert found.lat.attrs == {"units": "degrees"}
    assert found.mixing.sel(lat=10, lon=6).isnull().all()
    assert_allclose(found.unmixing.sel(lat=20, lon=5), bare.unmixing[:, 1])
    rebuilt = result.inverse_transform(result.scores.T)
    xr.testing.assert_allclose(rebuilt, data.where(data.time != DAYS[7]))
    assert (rebuilt.name, rebuilt.attrs) == ("heat", {"units": "K"})


def test_new_cubes_are_matched_by_their_coordinates():
    result = ics.fit(cube())
    turned = cube().sortby("lat", ascending=False).transpose("lon", "lat", "time")
    xr.testing.assert_allclose(result.transform(turned), result.scores)
    xr.testing.assert_allclose(result.transform(turned.isel(time=4)), result.scores[4])
    assert_allclose(result.inverse_transform(result.scores[4]), cube()[4])
    with pytest.raises(ics.DataError, match=r"lacks columns 'lat=10\.0 lon=6'"):
        result.transform(cube().assign_coords(lon=[5, 7]))


def test_observations_along_several_dimensions():
    image = xr.DataArray(X.reshape(10, 12, 4), {"band": NAMES}, ("y", "x", "band"))
    options = {"dim": ["y", "x"], "components": 1, "n_simulations": 9}
    found = ics.outliers(image.transpose("band", "x", "y"), **options)
    assert found.flagged.dims == ("y", "x")
    assert_allclose(found.fit.scores.sel(component="IC2"), ics.fit(X).scores[:, 1].reshape(10, 12))
    groups = image.sel(band="heat") > 4
    chosen = ics.select(found.fit, "discriminatory", groups=groups.T)
    assert chosen.indices == ics.select(ics.fit(X), "discriminatory", groups=X[:, 3] > 4).indices


@pytest.mark.parametrize(
    ("data", "dim"), [(cube(), "depth"), (cube(), ["time", "time"]), (cube(), []), (X, "time")]
)
def test_a_wrong_dim_is_refused(data, dim):
    with pytest.raises(ics.DataError, match="dim"):
        ics.fit(data, dim=dim)


def test_a_dataset_comes_back_by_variable():
    result, bare = ics.fit(dataset()), ics.fit(X)
    xr.testing.assert_allclose(result.inverse_transform(result.scores), dataset())
    xr.testing.assert_allclose(result.transform(dataset()[["wind", "depth"]]), result.scores)
    assert_allclose(result.to_xarray().mixing_wind.sel(level=200), bare.mixing[2])
    alike = ics.fit(cube().to_dataset("lon").rename({5: "u", 6: "v"})).to_xarray()
    assert_allclose(alike.location.sel(variable="u", lat=20), bare.location[2])


def test_to_xarray_of_an_array_and_of_a_frame():
    result = ics.fit(X, ics.scatter("t", df=4), "cov")
    found = result.to_xarray()
    assert found.unmixing.dims == ("component", "variable")
    assert (found.attrs["scatter1"], found.attrs["n_obs"]) == ("t(df=4)", 120)
    for name in ("scores", "unmixing", "mixing", "location", "kurtosis"):
        assert_array_equal(found[name], getattr(result, name))
    named = ics.fit(frame()).to_xarray()
    assert_allclose(named.location.sel(variable="mass"), X[:, 2].mean())
    assert_allclose(named.scores.sel(observation="part 9"), ics.fit(X).scores[9])


def test_the_callers_names_are_never_overwritten():
    data = xr.DataArray(X, {"location": NAMES}, ("component", "location"))
    result = ics.fit(data)
    assert result.scores.dims == ("component", "component_")
    assert list(result.to_xarray().location) == NAMES
    assert_allclose(result.to_xarray().location_, X.mean(axis=0))
    xr.testing.assert_allclose(result.inverse_transform(result.scores), data)


def test_outliers_are_named():
    table = frame(np.random.default_rng(0).normal(size=(120, 4)))
    table.loc["part 17", "mass"] += 12
    table = table.rename(index={"part 17": "<b>\x1b[2J"})
    found = ics.outliers(table, control="table")
    assert list(table.index[found.flagged]) == ["<b>\x1b[2J"]
    assert found.distances.idxmax() == "<b>\x1b[2J"
    assert "<b>\\x1b[2J" in repr(found)
    assert "mass (+" in repr(found)
    assert "<b>" not in found._repr_html_()
    labelled = found.to_xarray()
    assert_array_equal(labelled.flagged, labelled.distances > labelled.cutoff)
    assert_allclose((labelled.scores**2).sum("component"), found.distances)
    assert list(found.score(table.iloc[15:19, ::-1]).flagged) == [False, False, True, False]


def test_a_variable_is_named_after_one_of_several_columns():
    data = dataset()[["wind", "depth"]].assign(gust=dataset()["wind"] ** 2)
    data["gust"][1] = 5.0
    with pytest.warns(ics.RankWarning, match=r"constant: column 'gust\[level=200\]'"):
        ics.fit(data, dim="time")


def with_outlier_named(name):
    table = frame(np.random.default_rng(0).normal(size=(120, 4)))
    table.loc["part 17", "mass"] += 12
    return ics.outliers(table.rename(index={"part 17": name}), components=1, n_simulations=19)


@pytest.mark.parametrize(
    "name", ["山田\u3000太郎", "Jean\xa0Dupont", "می\u200cخواهم", "👩\u200d🔬", "co\xadop\u200f"]
)
def test_spaces_and_joiners_are_part_of_a_name(name):
    assert name in repr(with_outlier_named(name))


@pytest.mark.parametrize("code", "\0\a\b\t\n\r\x1b\x7f\x85\x9b\u2028\u202e\u2067\uffff", ids=ascii)
def test_what_a_terminal_would_obey_is_escaped(code):
    assert ascii(f"a{code}b")[1:-1] in repr(with_outlier_named(f"a{code}b"))
