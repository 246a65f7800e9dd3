"""What `screen` and `outliers` share: new rows, the report, and saved detectors."""

import pickle
import re
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import ics
from ics._old_pickles import _outliers as from_first_release
from tests.support import affine_cases

pytestmark = pytest.mark.filterwarnings("ignore::ics.RankWarning")

OUTLIERS = partial(ics.outliers, n_simulations=40)
both = pytest.mark.parametrize("detect", [ics.screen, OUTLIERS], ids=["screen", "outliers"])


def normal(n=300, p=4, seed=0):
    return np.random.default_rng(seed).normal(size=(n, p))


def with_relations(X):
    """Add a constant column, and one that sums the first two."""
    return np.c_[X, np.full(len(X), 0.1), X[:, 0] + X[:, 1]]


def said(found):
    return " ".join(str(found.summary()).split())


def as_first_released(X, **options):
    """What a pickle of the first release becomes. It had no column for rows that are astray."""
    found = OUTLIERS(X, **options)
    names = "cutoff", "components", "method", "fit", "level", "control", "_cutoffs", "_layout"
    state = {name: getattr(found, name) for name in names}
    return from_first_release(state | {"_measures": found._measures[:, :-1]})


@pytest.mark.parametrize("detect", [ics.screen, OUTLIERS, as_first_released])
def test_no_absurd_new_row_passes(detect):
    found, new = detect(with_relations(normal())), with_relations(normal(8, seed=1) / 2)
    new[0] = with_relations(np.array([[0, 0, 1e4, 2e4]]))
    new[1, 4] += 0.01
    new[2, 5] += 0.5
    for rows in (new, new.astype(np.float32), new.round(5), da.from_array(new, (3, 6))):
        assert np.flatnonzero(np.asarray(found.score(rows).flagged)).tolist() == [0, 1, 2]
    report = said(found.score(new))
    assert re.search(r"column 4 \(\+\S+ 0.11 0.1 ", report)
    assert re.search(r"column 5 \(\+.* from column [01]", report)


@pytest.mark.parametrize("detect", [ics.screen, OUTLIERS, as_first_released])
def test_directions_that_rank_cut_off_are_watched_but_not_held_exact(detect):
    X = normal(600, 2) @ normal(2, 8, 1) + 0.3 * normal(600, 8, 2)
    found, new = detect(X[:300], rank=2), X[300:]
    assert found.score(new).flagged.mean() < 0.06
    off = np.linalg.svd(found.fit.unmixing).Vh[-1]
    assert found.score(found.fit.location + 1e3 * off).flagged.all()


def test_heavy_tailed_new_rows_are_rarely_astray():
    X = np.random.default_rng(0).standard_t(5, (6000, 4))
    assert OUTLIERS(X[:1000], components=0).score(X[1000:]).flagged.mean() < 0.002


@both
def test_the_report_shows_each_value_beside_the_usual_one(detect):
    X = pd.DataFrame(normal() + 50, columns=list("abcd"))
    X.loc[7, "c"] = 71.25
    report = said(detect(X, control="table"))
    size, usual = re.search(r"row 7 .* c \(\+(\S+)\) 71.25 (\S+)", report).groups()
    assert float(usual) == pytest.approx(X["c"].median(), abs=0.02)
    assert float(size) == pytest.approx(21.25, rel=0.15)
    assert "Distances are squared" in report
    assert "combination" not in report


@both
def test_an_odd_combination_of_ordinary_values_is_called_so(detect):
    X = pd.DataFrame(normal(), columns=list("abcd"))
    X["d"] = 2 * X["b"] + 0.01 * X["d"]
    X.loc[7, ["b", "d"]] = 0.5, -0.5
    report = said(detect(X, control="table"))
    named = re.search(r"row 7 .*? ([bd]) \(\S+ (\S+) \S+ (\S+) from ([bd]) ", report)
    column, value, expected, partner = named.groups()
    assert {column, partner} == {"b", "d"}
    assert float(value) == X.loc[7, column]
    assert float(expected) == pytest.approx({"b": -0.25, "d": 1}[column], abs=0.03)
    assert "the combination is what is odd" in report


def test_the_wrong_cell_is_found_among_collinear_columns():
    X = normal(500, 2) @ normal(2, 8, 1) + 0.05 * normal(500, 8, 2)
    X[np.arange(8), np.arange(8)] += 1
    assert np.abs(ics.screen(X).drivers[:8]).argmax(axis=1).tolist() == list(range(8))


@both
def test_a_repeated_far_value_is_named(detect):
    X = pd.DataFrame(normal(), columns=list("abcd"))
    found = detect(X)
    assert "missing" not in said(found)
    for count in (2, 90):
        X.loc[: count - 1, "b"] = -999
        assert "-999 in column 'b'" in said(detect(X))
        assert "-999 in column 'b'" in said(found.score(X))


@pytest.mark.parametrize("side", [1, -1])
def test_a_repeat_within_a_far_group_is_no_code_but_one_beside_another_code_is(side):
    X = normal()
    X[:8, 0] = side * np.array([40, 40, 40.3, 40.9, 41.2, 42, 42.5, 44])
    assert "missing" not in said(OUTLIERS(X))
    X[:8, 0] = side * np.array([997, 997, 998, 998, 998, 999, 999, 999])
    assert f"{side * 997} in column 0" in said(OUTLIERS(X))


def test_the_long_tail_of_counts_is_no_code():
    X = np.random.default_rng(0).lognormal(size=(3000, 3)).round()
    assert "missing" not in said(OUTLIERS(X))


def test_a_flood_of_flags_is_explained():
    assert "far more than" not in said(OUTLIERS(normal(1000), components=2))
    report = said(OUTLIERS(np.exp(normal(1000)), "t", "cov", n_simulations=10))
    assert re.search("far more than the level explains.*skewed.*ics.screen", report)
    assert "change in the process" in said(ics.screen(normal()).score(2 * normal(seed=1)))


def test_a_flooded_column_of_two_values_is_named():
    X = pd.DataFrame(normal(1000)).assign(lot=np.arange(1000) % 11 == 0)
    with pytest.warns(UserWarning, match="Column 'lot' holds only two values"):
        found = OUTLIERS(X)
    assert "Column 'lot' holds only two values" in said(found)


def test_a_shrunk_fit_says_what_that_means_for_the_cutoff():
    X = normal()
    X[:280, 0] = 0
    with pytest.warns(ics.ShrinkageWarning, match="normal tables, which never shrink"):
        found = OUTLIERS(X, "t", "cov", n_simulations=10)
    assert "normal tables, which have no ties" in said(found)


def assert_same(loaded, found):
    assert type(loaded) is type(found)
    assert str(loaded.summary()) == str(found.summary())
    xr.testing.assert_identical(loaded.to_xarray().compute(), found.to_xarray().compute())
    np.testing.assert_array_equal(np.asarray(loaded.drivers), np.asarray(found.drivers))


@both
@pytest.mark.parametrize("container", [pd.DataFrame, xr.DataArray, da.from_array])
def test_a_saved_detector_comes_back_whole(detect, container, tmp_path):
    X = with_relations(normal())
    X[7, 2] = 30
    found, new = detect(container(X)), container(2 * X[:20])
    for result in (found, found.score(new)):
        result.save(tmp_path / "model.nc")
        loaded = ics.load(tmp_path / "model.nc")
        assert_same(loaded, result)
        assert_same(pickle.loads(pickle.dumps(loaded)).score(new), found.score(new))


@given(affine_cases())
def test_a_loaded_detector_gives_the_same_pvalues(tmp_path_factory, case):
    X, A, b = case
    path, found = tmp_path_factory.mktemp("saved") / "model.nc", ics.screen(X @ A.T + b)
    found.save(path)
    np.testing.assert_array_equal(ics.load(path).pvalues, found.pvalues)
    np.testing.assert_array_equal(ics.load(path).score(X).pvalues, found.score(X).pvalues)


@both
def test_a_detector_can_be_shared_without_its_rows(detect, tmp_path):
    X = pd.DataFrame(normal(), [f"patient {i}" for i in range(300)], list("abcd"))
    X.iloc[7, 2] = 30
    found, path = detect(X, control="table"), tmp_path / "model.nc"
    found.save(path, rows=False)
    loaded = ics.load(path)
    assert_same(loaded.score(2 * X[:20]), found.score(2 * X[:20]))
    assert b"patient" not in pickle.dumps(loaded)
    assert len(loaded.flagged) == len(loaded.drivers) == loaded.fit._fit.rows.length == 0
    assert "not saved" in repr(loaded)
    with xr.open_dataset(path, engine="h5netcdf") as saved:
        assert 300 not in saved.sizes.values()
    with pytest.raises(ics.DataError, match="without its rows"):
        ics.plot.outliers(loaded)
