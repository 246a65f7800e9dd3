"""Mistakes that people make, which must not end in a silently wrong answer."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ics
from ics._cli import main
from tests.support import skewed_sources

X = skewed_sources(200, 3)
NORMAL = np.random.default_rng(0).normal(size=(200, 3))
STATIONS = xr.DataArray(X, {"name": ("station", list("abc"))}, ("time", "station"))


def test_a_verdict_has_the_simulations_that_its_level_needs():
    table = X[:20, :2] ** 5
    assert ics.normality.report(table, level=4e-4).rejected
    with pytest.warns(UserWarning, match="Raise n_simulations to 199"):
        assert "undecided" in repr(ics.normality.report(table, n_simulations=49))


@pytest.mark.parametrize("dim", ["time", "name"])
def test_a_saved_fit_whose_numbers_have_moved_is_refused(dim, tmp_path):
    ics.fit(STATIONS.swap_dims(station="name")).save(tmp_path / "fit.nc")
    turned = xr.load_dataset(tmp_path / "fit.nc").isel({dim: slice(None, None, -1)})
    turned.to_netcdf(tmp_path / "turned.nc", engine="h5netcdf")
    with pytest.raises(ics.DataError, match="not those that were saved"):
        ics.load(tmp_path / "turned.nc")


def test_stations_are_matched_by_a_coordinate_that_is_no_index():
    result = ics.fit(STATIONS)
    assert result.columns == ("a", "b", "c")
    assert_allclose(result.transform(STATIONS[:, ::-1]), result.scores, atol=1e-12)


def test_labels_that_read_alike_are_matched(tmp_path):
    cube = xr.DataArray(X, {"lat": [10.1, 20.2, 30.3]}, ("time", "lat"), "heat")
    result = ics.fit(cube)
    single = cube.assign_coords(lat=cube.lat.astype(np.float32))[:, ::-1]
    assert_allclose(result.transform(single), result.scores, atol=1e-12)
    cube.expand_dims(lon=[5], axis=2).to_netcdf(tmp_path / "cube.nc")
    assert main(["fit", str(tmp_path / "cube.nc"), "--save", str(tmp_path / "fit.nc")]) == 0
    scores = ics.load(tmp_path / "fit.nc").transform(xr.load_dataset(tmp_path / "cube.nc"))
    assert_allclose(scores, result.scores, atol=1e-10)


@pytest.mark.parametrize(
    "judge",
    [
        lambda *arguments, **options: ics.outliers(*arguments, components=1, **options),
        ics.normality.kurtosis_test,
        lambda X, *pair, **options: ics.dimension.bootstrap_test(X, 0, *pair, **options),
    ],
)
def test_a_scatter_that_is_not_equivariant_cannot_be_calibrated(judge):
    with pytest.warns(UserWarning, match="affine equivariant"):
        judge(NORMAL * 100, lambda X: np.corrcoef(X.T), "cov", n_simulations=9)
    judge(NORMAL * 100, lambda X: np.cov(X.T), "cov4", n_simulations=9)


def test_a_report_of_no_outliers_says_what_could_hide_them():
    table = np.vstack([NORMAL, [[50, 0, 0], [-50, 0, 0]]])
    assert 'components="simulation"' in repr(ics.outliers(table, components="skewness"))
    assert ics.outliers(table).flagged[-2:].all()
    assert ics.outliers(table, components="simulation").flagged[-2:].all()


@pytest.mark.parametrize("shift", [15, 100, 1e6])
def test_the_coordinate_of_one_far_row_is_not_tied(shift):
    table = NORMAL.copy()
    table[0, 0] += shift
    (line,) = (x for x in str(ics.fit(table).summary()).splitlines() if x.startswith("IC1"))
    assert line.count("IC") == 1


def test_groups_in_another_order_are_aligned():
    table = pd.DataFrame(X).sample(frac=1, random_state=0)
    for k in (0, 2):
        groups = pd.Series(ics.fit(X).scores[:, k] > 0)
        assert ics.select(ics.fit(table), "discriminatory", groups=groups).indices == (k,)


def test_scores_are_matched_by_name_everywhere():
    result = ics.fit(STATIONS)
    with pytest.raises(ics.DataError, match=r"lacks column 'IC1'.*subset first"):
        result.subset(0).inverse_transform(result.scores.sel(component="IC2"))
    model = ics.sklearn.ICS().set_output(transform="pandas")
    assert_allclose(model.fit(X).inverse_transform(model.transform(X).iloc[:, ::-1]), X)


def test_a_repeated_dimension_is_refused():
    with pytest.warns(UserWarning, match="Duplicate dimension"):
        cube = xr.DataArray(NORMAL.reshape(-1, 2, 2), dims=("time", "k", "k"))
    with pytest.raises(ics.DataError, match="repeat a name"):
        ics.fit(cube)


def test_chunks_that_are_shorter_than_declared_are_refused():
    filtered = da.from_array(X, chunks=50).map_blocks(lambda block: block[block[:, 0] > 0.5])
    with pytest.raises(ics.DataError, match="compute_chunk_sizes"):
        ics.fit(filtered)
    assert ics.fit(filtered.compute_chunk_sizes()).n_obs == (X[:, 0] > 0.5).sum()


def test_a_row_of_error_codes_is_named():
    table = NORMAL.copy()
    table[17] = 9.9e37
    with pytest.warns(ics.RankWarning, match="error code in row 17"):
        ics.fit(table)
    with pytest.warns(ics.RankWarning, match=r"are used\.$"):
        ics.fit(X[:, [0, 1, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ics.fit(STATIONS.T), r"dim=\['station'\]"),
        (lambda: ics.fit(xr.DataTree(STATIONS.to_dataset(name="x"))), "got DataTree"),
        (lambda: ics.fit("parts.csv"), "read_csv"),
        (lambda: ics.fit(X, np.cov), "rowvar=False"),
        (lambda: ics.metrics.md_index(ics.fit(X), np.eye(3)), r"result\.unmixing"),
    ],
)
def test_the_message_points_the_right_way(call, message):
    with pytest.raises((ics.DataError, ics.ScatterError), match=message):
        call()
