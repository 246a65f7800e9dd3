"""Rows that lie together beyond a gap, and gaps that mean nothing."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ics
from benchmarks import screen_study as study
from benchmarks.screen_study import groups_of, with_group


def words(found):
    return " ".join(repr(found).split())


@pytest.mark.parametrize("name", ["stars", "animals", "wood", "forged_notes", "bushfire"])
def test_the_textbooks_outliers_are_flagged(name):
    if not study.DATA.exists():
        pytest.skip("needs the folder of other people's tables")
    X, known = study.textbook_table(name)
    flagged = ics.screen(X).flagged
    assert flagged[known].mean() >= (0.5 if name == "bushfire" else 0.9)
    assert flagged[~known].sum() <= 1


@pytest.mark.parametrize("law", ["normal", "t(3)", "lognormal", "Poisson(1)"])
@pytest.mark.parametrize(("n", "share"), [(100, 0.2), (1200, 0.1)])
def test_a_group_is_flagged_whatever_the_tails_and_so_are_new_rows_in_it(law, n, share):
    X, size = with_group(np.random.default_rng(0), law, 2 * n, 4, share)
    found, size = ics.screen(X[::2]), size // 2
    for each in (found, found.score(X[1::2])):
        assert each.flagged[:size].mean() > 0.9
        assert each.flagged[size:].mean() < 0.08


@pytest.mark.parametrize("options", [{"affine": True}, {"rank": 3}, {"nan_policy": "fill"}])
def test_a_group_is_flagged_under_each_option(options):
    rng = np.random.default_rng(0)
    X, size = with_group(rng, "t(3)", 400, 3, 0.15)
    X = X @ rng.normal(size=(3, 6)) + 0.3 * rng.normal(size=(400, 6))
    X[rng.random(X.shape) < 0.05 * ("nan_policy" in options)] = np.nan
    found = ics.screen(X, **options)
    assert found.flagged[:size].mean() > 0.9
    assert found.flagged[size:].mean() < 0.05


def test_a_group_is_found_beside_a_sixth_of_rows_that_differ_a_little():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 9))
    X[:70] = 0.7 * X[:70] + 9 * np.eye(9)[0]
    X[70:180, 1:4] = 1.6 * X[70:180, 1:4] + 2.5
    assert ics.screen(X @ rng.normal(size=(9, 9))).flagged[:70].all()


def test_the_report_names_each_group_and_its_columns_also_once_saved(tmp_path):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 4)), columns=list("abcd"))
    X.loc[:39, "b"] += 20
    X.loc[300:, "d"] -= 15
    found = ics.screen(X, control="fdr")
    assert np.flatnonzero(found.flagged).tolist() == list(range(40))
    assert sorted(groups_of(found), key=lambda group: group["size"]) == [
        {"size": 40, "outliers": True, "shifts": {"b": pytest.approx(20, abs=1.5)}},
        {"size": 200, "outliers": False, "shifts": {"d": pytest.approx(-15, abs=1.5)}},
    ]
    assert "200 rows (40%) form a group" in words(found)
    assert "too many to be outliers" in words(found)
    found.save(tmp_path / "model.nc", rows=False)
    for copy in (ics.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(found))):
        np.testing.assert_array_equal(copy.score(X).log_pvalues, found.score(X).log_pvalues)
        assert "40 reference rows (8%) form a group" in words(copy.score(X))


def test_a_table_of_small_groups_has_no_outlying_one():
    rng = np.random.default_rng(0)
    found = ics.screen(rng.normal(size=(480, 8)) + 30 * np.eye(8).repeat(60, axis=0))
    assert {group["outliers"] for group in groups_of(found)} == {False}


def test_a_group_keeps_affine_invariance_and_the_order_of_its_rows():
    rng = np.random.default_rng(0)
    X, size = with_group(rng, "lognormal", 200, 3, 0.15)
    plain, mixed = (ics.screen(Y, affine=True) for Y in (X, study.mixed(rng, X) + 5))
    np.testing.assert_allclose(mixed.log_pvalues, plain.log_pvalues, rtol=1e-5)
    assert plain.flagged[:size].all()
    assert len(set(plain.log_pvalues[:size])) == size


@pytest.mark.parametrize("affine", [False, True])
def test_counts_classes_copies_and_slow_series_make_no_groups(affine):
    rng = np.random.default_rng(0)
    tables = [
        rng.poisson(1, (1500, 2)),
        rng.binomial(4, 0.5, (300, 1)),
        np.c_[rng.normal(size=(300, 2)), rng.random(300) < 0.1],
        rng.normal(size=(30, 3)).repeat(5, axis=0),
        study.slow_series(rng, 0.97, 200, 10),
    ]
    assert not any(groups_of(ics.screen(X, affine=affine)) for X in tables)


def test_a_leap_of_a_slow_series_makes_a_group():
    X = study.slow_series(np.random.default_rng(0), 0.95, 400, 5)
    X[250:, 2] += 50
    assert [group["size"] for group in groups_of(ics.screen(X))] == [150]
