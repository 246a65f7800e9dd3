"""`normality.explain`, and the picture that goes with it."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import ics
from ics._normality.causes import search
from ics._normality.causes.powers import Power, best_powers
from ics.plot._normality import _band

N = 300
FEW = {"n_simulations": 199}
NORMAL = np.random.default_rng(0).normal(size=(N, 3)) @ (np.eye(3) + 0.3)


def planted(cause):
    rng, X = np.random.default_rng(1), NORMAL.copy()
    if "powers" in cause:
        X[:, 1] = np.exp(X[:, 1])
    if "rows" in cause:
        X[[5, 77], 0] += [14, -17]
    if "groups" in cause:
        X[:110, 2] += 9
    if "tails" in cause:
        X /= np.sqrt(rng.chisquare(4, (N, 1)))
    if "ties" in cause:
        X[:, 2] = X[:, 2] > 0
    return X


@pytest.mark.parametrize(
    "causes", ["rows", "powers", "groups", "tails", "ties", "ties rows", "powers rows", ""]
)
def test_it_names_what_was_planted_and_nothing_else(causes):
    why = ics.normality.explain(planted(causes), **FEW)
    assert set(why.causes) == set(causes.split())
    assert why.passes
    assert why.rows.tolist() == ([5, 77] if "rows" in causes else [])
    assert why.powers == ({1: 0} if "powers" in causes else {})
    assert why.n_groups == (2 if "groups" in causes else 1)
    assert (3 <= why.df <= 6) == ("tails" in causes)
    said = " ".join(repr(pickle.loads(pickle.dumps(why))).split())
    assert ("optimistic" in said) == (causes not in ("", "ties"))
    assert ("nothing to explain" in said) == (not causes)


def test_the_pvalue_after_a_remedy_is_that_of_the_mended_table():
    X = planted("rows")
    expected = ics.normality.report(np.delete(X, [5, 77], axis=0), **FEW).pvalue
    assert ics.normality.explain(X, **FEW).pvalue == pytest.approx(expected)


@pytest.mark.parametrize(
    ("inverse", "power"),
    [(np.exp, 0), (lambda z: (z + 4) ** 2, 0.5), (lambda z: 1 / (z + 4.5), -1)],
)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_power_is_found_in_any_units(inverse, power, unit):
    table = np.random.default_rng(0).normal(size=(2000, 2))
    table[:, 1] = unit * inverse(table[:, 1])
    assert best_powers(table)[0] == {1: Power(power)}


def test_a_frame_with_gaps_a_sum_and_a_shifted_column_gets_its_names():
    frame = pd.DataFrame(planted("powers"), [f"part {i}" for i in range(N)], list("abc"))
    frame = frame.assign(b=frame.b - 3, total=frame.a + frame.c)
    frame.iloc[::9, 1] = np.nan
    with pytest.warns(ics.RankWarning):
        why = ics.normality.explain(frame, nan_policy="fill", **FEW)
    assert why.powers == {"b": 0}
    assert why.origins["b"] == pytest.approx(-3, abs=0.1)
    assert f"log(b + {-why.origins['b']:g})" in " ".join(repr(why).split())


def test_far_rows_are_sought_beyond_the_sample(monkeypatch):
    monkeypatch.setattr(search, "SAMPLE_ROWS", 60)
    for table in (planted("rows"), da.from_array(planted("rows"), (100, 3))):
        assert ics.normality.explain(table, **FEW).rows.tolist() == [5, 77]


def test_light_tails_have_no_remedy():
    why = ics.normality.explain(np.random.default_rng(0).uniform(size=(N, 2)), **FEW)
    assert not why.passes
    assert "light tails" in repr(why)


def test_the_band_holds_nearly_all_normal_tables_and_is_no_wider_than_that_needs():
    n, p = 60, 3
    low, high = _band(n, p, np.arange(n), 0)
    tables = np.random.default_rng(0).normal(size=(400, n, p))
    white = np.linalg.qr(tables - tables.mean(axis=1, keepdims=True)).Q
    distances = np.sort((white**2).sum(axis=2) * (n - 1), axis=1)
    assert ((low <= distances) & (distances <= high)).all(axis=1).mean() > 0.95
    assert high[n // 2] < 1.8 * stats.chi2.median(p) and low[n // 2] > 0.5 * stats.chi2.median(p)


def test_the_plot_has_the_distances_the_far_rows_and_the_telling_column():
    X = planted("rows")
    frame = pd.DataFrame(X, [f"$p^{i}$" for i in range(N)], ["$x^$", "b", "c"])
    left, right = ics.plot.normality(frame, figure=Figure()).axes
    centred = X - X.mean(axis=0)
    expected = np.sort(np.vecdot(centred @ np.linalg.inv(np.cov(X.T)), centred))
    np.testing.assert_allclose(left.collections[1].get_offsets()[:, 1], expected)
    assert [label.get_text() for label in left.texts] == ["$p^77$", "$p^5$"]
    assert right.get_xlabel().endswith("$x^$")
    left.figure.canvas.draw()


def test_a_remedy_that_fails_by_chance_gets_no_second_one():
    # At this level the right remedy often fails, and cutting off the tail first may then pass.
    rng, found = np.random.default_rng(0), []
    for _ in range(4):
        X = rng.normal(size=(1500, 8)) / np.sqrt(rng.chisquare(3.5, (1500, 1)))
        found.append(ics.normality.explain(X, level=0.5, n_simulations=49))
    assert {why.causes for why in found} == {("tails",)}
    assert not all(why.passes for why in found)


def test_too_few_simulations_are_no_pass():
    with pytest.warns(UserWarning, match="too few to reject"):
        why = ics.normality.explain(planted("powers"), n_simulations=19)
    assert not why.passes
    assert "too few to decide" in repr(why)


@pytest.mark.parametrize("ceiling", [0, 100])
def test_a_long_lower_tail_is_mended_as_its_mirror_image_is(ceiling):
    X = planted("powers") - [0, ceiling, 0]
    upper, lower = (ics.normality.explain(side * X, **FEW) for side in (1, -1))
    assert (lower.causes, lower.powers, lower.passes) == (("powers",), {1: 0}, True)
    assert (upper.reflected, lower.reflected) == ((), (1,))
    assert lower.origins == {column: -origin for column, origin in upper.origins.items()}
    assert lower.pvalue == upper.pvalue
    origin = f"{lower.origins[1]:g} - " if ceiling else "-"
    assert f"log({origin}column 1)" in " ".join(repr(lower).split())


def test_each_power_is_the_best_given_the_other_columns():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(200, 1)) + 0.05 * rng.normal(size=(200, 6))
    table = z + 12
    table[:, ::2] = np.exp(z[:, ::2] / 10)
    # So mild a skewness shows only beside the columns that share the source.
    assert not best_powers(table[:, :1])[0]
    mended = best_powers(table)[1]
    assert np.linalg.slogdet(np.corrcoef(mended.T))[1] < np.linalg.slogdet(np.corrcoef(table.T))[1]


@pytest.mark.parametrize("how", ["groups", "donors", "long", "cut"])
def test_no_filled_cell_makes_its_row_far(how, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(N, 4))
    if how == "groups":
        X[:140, 1:] += 12
    # Similar rows lend their values, and to these only the far rows are similar.
    X[:3, 0], X[:3, 1] = 2.5, [30, 34, 38]
    X[-20:, 0], X[-20:, 1:] = np.linspace(2.2, 2.8, 20), np.nan
    if how == "long":
        monkeypatch.setattr(search, "SAMPLE_ROWS", 200)
    why = ics.normality.explain(X, nan_policy="fill", rank=3 if how == "cut" else "auto", **FEW)
    assert why.rows.tolist() == [0, 1, 2]


def test_groups_are_found_in_a_wide_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 32))
    X[:60, :8] += 5
    assert ics.normality.explain(X, **FEW).causes == ("groups",)


def test_a_two_sided_test_at_its_floor_is_undecided():
    X = np.random.default_rng(0).uniform(size=(40, 8))
    assert ics.normality.report(X).rejected
    with pytest.warns(UserWarning, match="Raise n_simulations to 199"):
        why = ics.normality.explain(X, n_simulations=150)
    assert why.report.tests["mardia_kurtosis"].pvalue == 2 / 151
    assert why.report.undecided and not why.passes
    assert ics.normality.report(X, n_simulations=199).rejected


def test_the_plot_names_no_row_that_only_a_draw_has_put_far(monkeypatch):
    monkeypatch.setattr("ics.plot._normality._band", lambda n, p, ranks, rng: np.full((2, n), 9.0))
    X = NORMAL.copy()
    X[100:, 0], X[100:, 1:], X[0, 0] = 0.1 * X[100:, 0], np.nan, 5
    left = ics.plot.normality(X, nan_policy="fill", figure=Figure()).axes[0]
    named = [int(label.get_text()) for label in left.texts]
    assert 0 in named and max(named) < 100


def test_a_direction_in_which_most_rows_are_one_point_is_explained():
    X = (np.random.default_rng(0).random((80, 2)) < 0.08).astype(float)
    assert not ics.normality.explain(X, rank=1, n_simulations=199).passes
