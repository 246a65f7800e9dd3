"""Rows that have places: `coords`, the scatters of neighbours, their bootstrap and their maps."""

import json
import pickle
import tracemalloc
from functools import partial
from itertools import pairwise

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.stats import special_ortho_group

import ics
import ics.plot
from benchmarks.coverage_study import MIXING, fields
from ics._cli import main
from ics._rows import places as places_module
from tests.support import shared_file

RNG = np.random.default_rng(0)
PLACES = RNG.uniform(0, 20, (400, 2))
X = fields(RNG, PLACES, (3, 1, 0.3)) @ MIXING.T
FRAME = pd.DataFrame(np.c_[PLACES, X], columns=["east", "north", *"abc"])
GRID = np.indices((20, 20)).reshape(2, -1).T.astype(float)


def ldiff(table, coords, radius="auto", **options):
    return ics.fit(table, "cov", ics.scatter("ldiff", radius=radius), coords=coords, **options)


def assert_literal(coords, distances, edges):
    centred = X - X.mean(axis=0)
    rings = [(a < distances) & (distances <= b) for a, b in pairwise(edges)]
    expected = [centred.T @ ring @ centred / np.sqrt(ring.sum()) for ring in rings]
    assert_allclose(ics.scatter("sbss", rings=edges)(X, coords=coords).matrix, expected, atol=1e-9)
    differences = (X[:, None] - X)[distances <= edges[1]]
    found = ics.scatter("ldiff", radius=edges[1])(X, coords=coords).matrix
    assert_allclose(found, differences.T @ differences / len(X), 1e-9)


@pytest.mark.parametrize(
    "points", [PLACES, PLACES[:, :1], np.c_[PLACES, X[:, 0]], PLACES.round(), GRID]
)
@pytest.mark.parametrize("edges", [[0, 1, 3], [0.5, 2]])
def test_the_scatters_are_their_sums_over_all_pairs(points, edges, monkeypatch):
    monkeypatch.setattr(places_module, "_PART_PAIRS", 2000)
    assert_literal(points, cdist(points, points), edges)


@pytest.mark.parametrize("names", [("lat", "lon"), ("decimalLatitude", "Longitude_deg")])
def test_latitude_and_longitude_lie_on_the_sphere(names):
    degrees = (PLACES - 10) * [8, 17] + [0, 180]
    north, east = np.radians(degrees).T[:, :, None]
    squares = np.sin((north - north.T) / 2) ** 2
    squares += np.cos(north) * np.cos(north.T) * np.sin((east - east.T) / 2) ** 2
    distances = 2 * 6371.0088 * np.arcsin(np.sqrt(squares))
    assert_literal(pd.DataFrame(degrees, columns=names), distances, [0, 3000, 12_000])
    flat = pd.DataFrame(PLACES, columns=["plateau", "along"])
    assert_literal(flat, cdist(PLACES, PLACES), [0, 2])


@pytest.mark.parametrize(
    "name", ["synthetic_map", "third/kola_moss", "synthetic_series", "third/weekly_returns"]
)
def test_rs_values(name):
    table = pd.read_csv(shared_file(f"data/{name}.csv"))
    known = json.loads(shared_file(f"reference/context/{name.split('/')[-1]}.json").read_text())
    for key, case in known.items():
        if "lags" in case:
            result = ics.fit(table, "cov", ics.scatter("gfobi", lags=case["lags"]))
        elif key == "differences":
            result = ldiff(table, list(table)[:2], case["edges"][1])
        else:
            result = ics.sbss(table, list(table)[:2], case["edges"])
        assert ics.metrics.md_index(np.array(case["W"]), result.mixing) < 1e-7


def test_gfobi_is_its_definition_also_across_gaps_and_chunks():
    table = X.copy()
    table[[3, 200, 201]] = np.nan
    c = table - np.nanmean(table, axis=0)
    norms = np.vecdot(c @ np.linalg.inv(np.cov(c[~np.isnan(c[:, 0])].T)), c)
    expected = [
        np.nanmean(norms[: 400 - k, None, None] * c[k:, None] * c[k:, :, None], axis=0)
        for k in range(3)
    ]
    for given in table, da.from_array(table, (67, 3)):
        found = ics.scatter("gfobi", lags=2)(given, nan_policy="omit").matrix
        assert_allclose(found, expected, 1e-9)


@pytest.mark.parametrize("fit", [ics.sbss, ldiff])
@pytest.mark.parametrize("points", [PLACES, GRID, np.c_[PLACES, X[:, 0]]])
@pytest.mark.parametrize("unit", [1, 1.609, 1e-170])
def test_moving_turning_or_scaling_the_map_changes_nothing(fit, points, unit):
    moved = unit * (points @ special_ortho_group.rvs(points.shape[1], random_state=0) + 1e5)
    assert_allclose(fit(X, moved).scores, fit(X, points).scores, atol=1e-6)


def test_the_chosen_rings_are_named_and_separate_normal_fields():
    # The map must be many times as wide as the widest pattern.
    wide = fields(np.random.default_rng(0), 100 * WIDE, (1.5, 0.5, 0.1)) @ MIXING.T
    assert ics.metrics.md_index(ics.sbss(wide, WIDE).unmixing, MIXING) < 0.1
    result = ics.sbss(X, PLACES)
    rings = json.loads(result.method.partition("=")[2][:-1])
    assert_allclose(ics.sbss(X, PLACES, rings).unmixing, result.unmixing)
    neighbours = [np.median((cdist(PLACES, PLACES) <= edge).sum(axis=1) - 1) for edge in rings]
    assert_allclose(neighbours, [0, 4, 12, 28], atol=1)
    # Repeats at one place are no neighbours in a ring, and cost nothing.
    repeated = ics.sbss(np.tile(X, (200, 1)), np.tile(PLACES, (200, 1)))
    assert repeated.method == result.method
    assert ics.metrics.md_index(repeated.unmixing, result.mixing) < 1e-6


def test_places_stay_with_their_rows():
    expected, shuffled = ics.sbss(X, PLACES).unmixing, FRAME.sample(frac=1, random_state=0)
    labelled = shuffled.set_axis([f"site {k}" for k in shuffled.index])
    stacked = xr.DataArray(PLACES, dims=("site", "axis"))
    for table, coords in [
        (shuffled, ["east", "north"]),
        (labelled[[*"abc"]], labelled[["east", "north"]].sort_index()),
        (X, {"east": PLACES[:, 0], "north": PLACES[:, 1]}),
        (X, PLACES.tolist()),
        (xr.DataArray(X, dims=("site", "metal")), stacked),
    ]:
        assert_allclose(ics.sbss(table, coords).unmixing, expected, 1e-6)
    gapped = FRAME.copy()
    gapped.loc[5, "east"] = gapped.loc[9, "b"] = np.nan
    result = ics.sbss(gapped, ["east", "north"], nan_policy="omit")
    assert result.n_omitted == 2
    assert_allclose(result.unmixing, ics.sbss(gapped.dropna(), ["east", "north"]).unmixing)
    filled = ics.sbss(gapped, ["east", "north"], nan_policy="fill")
    assert (filled.n_omitted, filled.n_filled) == (1, 1)
    assert np.isfinite(filled.standard_errors(n_resamples=3)).all()


def test_an_xarray_object_names_its_own_coordinates():
    axes = {"lat": 40 + np.arange(20) / 2, "lon": 175 + np.arange(20) / 2}
    cube = xr.DataArray(X.reshape(20, 20, 3), axes, ("lat", "lon", "band"))
    result = ics.sbss(cube, ["lat", "lon"], dim=["lat", "lon"])
    degrees = pd.DataFrame(GRID / 2 + [40, 175], columns=["lat", "lon"])
    assert_allclose(result.unmixing, ics.sbss(X, degrees).unmixing)
    for fit in result, ics.fit(cube, dim=["lat", "lon"]):
        ax = ics.plot.maps(fit, ["lat", "lon"], figure=Figure()).axes[0]
        assert_allclose(ax.collections[0].get_offsets(), degrees[["lon", "lat"]])


def test_a_stored_fit_keeps_its_places(tmp_path):
    (result := ics.sbss(X, PLACES)).save(tmp_path / "fit.nc")
    for stored in ics.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result)):
        assert_allclose(*(r.standard_errors(n_resamples=3) for r in (stored, result)))
        ax = ics.plot.maps(stored.subset([2]), figure=Figure()).axes[0]
        assert_allclose(ax.collections[0].get_offsets(), PLACES)
        assert_allclose(ax.collections[0].get_array(), result.scores[:, 2])


def test_the_bootstrap_draws_regions_and_follows_the_true_spread():
    def fitted(seed):
        rng = np.random.default_rng(seed)
        return ics.sbss(fields(rng, 1.5 * PLACES, (1.5, 0.2)), 1.5 * PLACES, [0, 2])

    spread = np.sqrt(np.mean([(np.abs(fitted(k).unmixing) - np.eye(2)) ** 2 for k in range(30)], 0))
    errors = np.mean([fitted(k).standard_errors(n_resamples=20) for k in range(4)], axis=0)
    assert_allclose(errors, spread, 0.4)
    assert "independent" not in fitted(0).summary().as_text()


def test_memory_does_not_grow_with_the_pairs(monkeypatch):
    monkeypatch.setattr(places_module, "_PART_PAIRS", 5000)
    points, table = np.random.default_rng(0).uniform(size=(2, 3000, 2))
    tracemalloc.start()
    ics.sbss(table, points, 0.3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The two million pairs' indices alone would take 32 MB.
    assert peak < 8e6


def test_a_users_scatter_can_ask_for_places(monkeypatch):
    monkeypatch.setattr("ics._scatters.registry._registered", {})

    @ics.register_scatter("steps", affine=True, coords=True)
    def steps(rows, coords, k=3):
        nearest = np.argsort(cdist(coords, coords), axis=1)[:, 1 : k + 1]
        return np.cov((rows[:, None] - rows[nearest]).reshape(-1, rows.shape[1]).T)

    assert ics.testing.check_scatter("steps") is None
    assert ics.fit(FRAME, "cov", "steps", coords=["east", "north"]).stability(1).shape == (3,)
    ics.register_scatter("blind", coords=True)(lambda rows, coords: np.cov(rows.T))
    with pytest.raises(AssertionError, match="coords: the agreement"):
        ics.testing.check_scatter("blind")
    # An earlier program's parameter of that name stays one.
    own = ics.scatter(lambda rows, coords, k=3: steps(rows, coords, k), coords=PLACES)
    assert_allclose(own(X).matrix, ics.scatter("steps")(X, coords=PLACES).matrix)


WIDE = np.random.default_rng(1).uniform(size=(20_000, 2))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(ics.fit, X, "cov", "sbss"), "needs the rows' places"),
        (partial(ics.fit, X, coords=PLACES), "would be ignored"),
        (partial(ics.sbss, X, PLACES[1:]), "one value for each of the 400 rows"),
        (partial(ics.sbss, X, np.where(GRID == 19, np.nan, GRID)), "missing, first at row 19"),
        (partial(ics.sbss, X, np.where(GRID == 19, np.inf, GRID)), "infinite at row 380"),
        (partial(ics.sbss, FRAME, ["east", "nroth"]), "no column 'nroth'"),
        (partial(ics.sbss, X, {"site": ["a"] * 400}), "'site' must be numbers"),
        (partial(ics.sbss, X, {"lat": 5 * GRID[:, 0], "lon": GRID[:, 1]}), "95 .* no latitude"),
        (partial(ics.sbss, X, np.ones((400, 2))), "same coordinates"),
        (partial(ics.sbss, X, GRID, [0, 1, 1.2, 3]), "over 1 and up to 1.2 apart.* typically 1"),
        (partial(ics.sbss, X, GRID, [0, 2, 1]), "increasing"),
        (partial(ldiff, X, GRID, 0.5), "no two rows within 0.5"),
        (partial(ldiff, WIDE, WIDE, 2), "100% of all"),
        (partial(ics.sbss, X, GRID, weights=np.ones(400)), "takes no weights"),
        (partial(ics.sbss, da.from_array(X), GRID), "all rows at once"),
        (partial(ics.normality.kurtosis_test, X, "cov", "ldiff"), "places"),
        (partial(ics.outliers, X, "ldiff", "cov"), "places"),
        (partial(ics.symmetrized, "ldiff"), "places"),
        (partial(ics.plot.maps, ics.fit(X), figure=Figure()), "no coords"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((ics.DataError, ics.ScatterError), match=words):
        call()


@pytest.mark.parametrize("coords", [WIDE[:, 0], WIDE])
def test_the_maps_of_many_rows_show_means_of_cells(coords):
    table, coords = np.tile(WIDE, (2, 1)), np.concatenate([coords, coords])
    result = ics.fit(table)
    means = ics.plot.maps(result, coords, figure=Figure()).axes[0].collections[0].get_array()
    assert_allclose([means.min(), means.max()], np.quantile(result.scores[:, 0], [0, 1]), 0.1)


def test_the_command(tmp_path, capsys):
    FRAME.to_csv(file := tmp_path / "soil.csv", index=False)
    command = ["fit", str(file), "--coords", "east,north", "--json"]
    assert main([*command, "--stability", "--plot", str(tmp_path / "maps.png")]) == 0
    said, result = json.loads(capsys.readouterr().out), ics.sbss(X, PLACES)
    assert_allclose(said["unmixing"], result.unmixing, 1e-6)
    assert_allclose(said["stability"], result.stability(), 1e-5)
    assert main([*command, "--scatter2", "sbss:rings=[0,2,4.5]"]) == 0
    assert json.loads(capsys.readouterr().out)["method"] == "cov and sbss(rings=[0, 2, 4.5])"
    assert main(["fit", str(file), "--scatter2", "ldiff"]) == 2
    assert "--coords" in capsys.readouterr().err
