"""The p-values of `screen`: their level, their power, and what leaves them unchanged."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import ics
from benchmarks import screen_study as study
from ics._screen.bulk_distribution import fit_distribution
from tests.support import table

LEVEL = 0.025


def planted(n=400, seed=0):
    """Skewed columns, with gross errors in rows 7 and 42."""
    X = np.random.default_rng(seed).gamma(4, size=(n, 4))
    X[7, 3] += 80
    X[42, 1] -= 70
    return X


@pytest.mark.parametrize(
    "law",
    [stats.chi2(6), stats.f(6, 5), stats.f(1, 4, scale=1e-9), stats.chi2(40, scale=3)],
    ids=["normal", "t rows", "t column", "wide"],
)
def test_the_fitted_law_has_the_tail_of_the_true_one(law):
    distances = law.ppf((np.arange(4000) + 0.5) / 4000)
    fitted, tails = fit_distribution(distances, law.args[0]), np.array([0.3, 0.05, 0.01])
    np.testing.assert_allclose(np.exp(fitted.log_tail(law.isf(tails))), tails, rtol=0.25)
    # Far out it errs on the side of caution, and it never stops falling.
    assert fitted.log_tail(law.isf([1e-6])) > np.log(1e-6)
    logs = fitted.log_tail(np.geomspace(1e-30, 1e250, 500))
    assert np.isfinite(logs).all()
    assert (np.diff(logs) < 0).all()


def test_fewer_rows_leave_a_heavier_tail_possible():
    laws = [
        fit_distribution(stats.chi2(5).ppf((np.arange(n) + 0.5) / n), 5) for n in (30, 100, 1000)
    ]
    assert (np.diff([law.log_tail(np.array(60.0)) for law in laws]) < -1).all()


def test_outliers_beyond_a_gap_leave_the_law_alone():
    clean = stats.chi2(5).ppf((np.arange(850) + 0.5) / 850)
    law = fit_distribution(np.r_[clean, np.linspace(70, 90, 150)], 5)
    assert np.exp(law.log_tail(stats.chi2(5).isf(0.02))) == pytest.approx(0.02, rel=0.4)


def test_a_second_group_is_not_called_outliers():
    clean = stats.chi2(5).ppf((np.arange(190) + 0.5) / 190)
    law = fit_distribution(np.r_[clean, np.linspace(700, 900, 60)], 5)
    assert law.log_tail(900.0) > np.log(LEVEL)


@pytest.mark.parametrize("law", study.LAWS)
def test_clean_rows_are_flagged_no_more_than_the_level_allows(law):
    fitted, unseen, _ = study.false_alarms(law, 1000, 6, 3)
    assert 0.003 < fitted <= 0.035
    assert 0.003 < unseen <= 0.04


def test_short_clean_tables_rarely_raise_an_alarm():
    shares = np.mean([study.false_alarms(law, 100, 5, 4) for law in study.LAWS], axis=0)
    assert (shares <= [0.035, 0.04, 0.1]).all()


@pytest.mark.parametrize("plant", study.PLANTED)
def test_planted_rows_are_found(plant):
    assert study.found_and_false(plant, "row", LEVEL, 1)[0] >= 0.95


def test_the_false_discovery_rate_is_held():
    found, false = study.found_and_false(study.scattered, "fdr", 0.1, 4)
    assert found > 0.9
    assert 0.01 < false < 0.15


def test_each_control_is_its_rule_on_the_same_pvalues():
    X, _ = study.scattered(np.random.default_rng(1))
    found = {control: ics.screen(X, control=control) for control in ("row", "table", "fdr")}
    pvalues = found["row"].pvalues
    expected = {
        "row": pvalues <= LEVEL,
        "table": pvalues <= LEVEL / len(X),
        "fdr": multipletests(pvalues, LEVEL, "fdr_bh")[0],
    }
    assert len({flags.sum() for flags in expected.values()}) == 3
    for control, flags in expected.items():
        np.testing.assert_array_equal(found[control].flagged, flags)
        np.testing.assert_array_equal(found[control].pvalues <= found[control].cutoff, flags)
    assert f": {expected['fdr'].sum()} significant at a false discovery rate" in repr(found["row"])


@pytest.mark.filterwarnings("ignore::ics.RankWarning")
@pytest.mark.parametrize("name", study.DEFECTIVE)
def test_the_defective_parts_are_flagged_among_the_first(name):
    found, defective = ics.screen(table(name)), study.DEFECTIVE[name]
    assert found.flagged[defective].all()
    assert set(defective) <= set(np.argsort(found.log_pvalues)[:20])


def test_units_origins_and_the_order_of_the_columns_change_nothing():
    X = study.mixture(np.random.default_rng(0), "all kinds", 400, 6)
    X[:2, 3:] += 30
    plain = ics.screen(X)
    moved = ics.screen(((X + 7) * [1e-170, 1e9, 1e-9, 1e170, 0.1, 3])[:, ::-1])
    np.testing.assert_allclose(moved.log_pvalues, plain.log_pvalues, rtol=1e-6)
    np.testing.assert_allclose(moved.drivers[:, ::-1], plain.drivers, rtol=1e-6, atol=1e-9)


def test_distances_are_chi_squared_for_normal_rows_and_withstand_outliers():
    X = np.random.default_rng(0).normal(size=(5000, 4))
    assert stats.kstest(ics.screen(X).distances, stats.chi2(4).cdf).statistic < 0.03
    X[:500] += 20
    assert ics.screen(X).distances[:500].min() > 0.5 * 4 * 20**2


@pytest.mark.parametrize("name", study.MIXTURES)
def test_clean_mixed_columns_are_no_flood(name):
    rows, tables = study.mixture_alarms(name, 600, 8, 4)
    assert 0.003 < rows <= 0.035
    assert tables <= 1 / 4


@pytest.mark.parametrize("kind", study.COLUMNS)
def test_no_kind_of_column_hides_a_far_value_or_a_broken_relation(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 3))
    X[:, 1] = X[:, 0] + 0.05 * X[:, 1]
    X[:5, 2], X[5:10, 1] = 12, X[5:10, 0] + 1
    X = np.c_[X, np.transpose([study.COLUMNS[kind](rng, 1000) for _ in range(6)])]
    assert ics.screen(X).flagged[:10].all()


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_large_error_in_a_close_relation_hides_no_small_one(noise):
    rng = np.random.default_rng(0)
    X = rng.normal(0, 100, (500, 3))
    X = np.c_[X, X.sum(axis=1) + noise * rng.normal(size=500)]
    X[:3, 3] += 1000, 0.2, 0.1
    assert np.flatnonzero(ics.screen(X, control="fdr").flagged).tolist() == [0, 1, 2]


def test_a_wild_cell_is_flagged_in_every_kind_of_column():
    X = study.mixture(np.random.default_rng(0), "all kinds", 1000, 6)
    model, wild = ics.screen(X), X.max(axis=0) + 10 * np.ptp(X, axis=0)
    np.fill_diagonal(X, wild)
    for found in (ics.screen(X), model.score(X)):
        assert found.flagged[:6].all()
        assert np.abs(found.drivers[:6]).argmax(axis=1).tolist() == list(range(6))


@pytest.mark.parametrize("idle", [250, 500, 900])
def test_idle_rows_hide_no_outlier_and_make_none(idle):
    X = np.random.default_rng(0).normal([50, 20, 300], [2, 1, 10], (1000, 3))
    X[:idle], X[-1, 0] = 0, 80
    found = ics.screen(X)
    assert found.pvalues[-1] < 1e-3
    assert found.flagged.mean() <= 0.035
    assert found.score([[0, 0, 0], [0, 20, 300]]).flagged.tolist() == [False, True]


@pytest.mark.parametrize("affine", [False, True])
def test_a_class_is_about_as_odd_as_it_is_rare(affine):
    X = np.random.default_rng(0).normal(size=(1000, 4))
    for size in (3, 9, 10, 50):
        found = ics.screen(np.c_[X, np.arange(1000) < size], affine=affine)
        assert 0.2 < np.median(found.pvalues[:size]) / (size / 1000) < 10


def test_later_rows_of_a_slow_process_are_allowed_for():
    X = study.slow_series(np.random.default_rng(0), 0.95, 1500, 20)
    found, assumed = (ics.screen(X[:500], ordered=ordered) for ordered in ("auto", False))
    assert found.score(X[500:]).flagged.mean() <= 0.05 < assumed.score(X[500:]).flagged.mean()
    assert found.score(X[500:] + 30 * np.eye(20)[0]).flagged.mean() > 0.9
    assert "taken to be in time order" in " ".join(repr(found).split())
    assert "assumed to be independent, and are not" in " ".join(repr(assumed).split())


def test_independent_rows_are_in_time_order_only_on_request():
    X = planted()
    found, told, denied = (ics.screen(X, ordered=each) for each in ("auto", True, False))
    np.testing.assert_array_equal(found.score(X).pvalues, denied.score(X).pvalues)
    assert (found.score(X).pvalues != told.score(X).pvalues).any()
    assert "autocorrelation" not in repr(found)


def test_the_report_says_when_hardly_anything_could_be_flagged():
    X = np.random.default_rng(0).normal(size=(300, 4))
    assert "very wide" in repr(ics.screen(np.exp(3 * X)))
    assert "very wide" not in repr(ics.screen(X, control="table"))


def test_a_saved_model_keeps_its_columns_idle_row_and_time_order(tmp_path):
    X = np.exp(study.slow_series(np.random.default_rng(0), 0.9, 800, 3) / 4)
    X[::3] = 0
    found = ics.screen(X[:400])
    found.save(tmp_path / "model.nc", rows=False)
    for copy in (ics.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(found))):
        np.testing.assert_array_equal(copy.score(X).log_pvalues, found.score(X).log_pvalues)


def test_log_pvalues_rank_rows_however_far_they_are():
    logs = ics.screen(planted()).score(np.geomspace(1e3, 1e90, 8)[:, None] * np.ones(4)).log_pvalues
    assert np.isfinite(logs).all()
    assert (np.diff(logs) < 0).all()
    assert ics.screen(planted()).score([[1e308, -1e308, 0, 0]]).flagged.all()


@pytest.mark.parametrize("affine", [False, True])
def test_a_rare_class_is_no_flood_and_hides_no_outlier(affine):
    X = np.c_[np.random.default_rng(0).normal(size=(1000, 4)), np.arange(1000) % 11 == 0]
    X[1, 0], X[2, 0] = 1e7, 10
    found = ics.screen(X, affine=affine)
    assert found.flagged[1]
    assert found.flagged.mean() < 0.035
    assert found.flagged[2]
    assert "shrunk" in repr(found)


@pytest.mark.parametrize("huge", [1e9, 1e15, 9.97e36])
def test_a_huge_cell_hides_no_row_in_its_column(huge):
    X = np.random.default_rng(0).normal(size=(300, 4))
    X[:2, 0] = huge, 10
    assert np.flatnonzero(ics.screen(X, control="table").flagged).tolist() == [0, 1]


def test_a_column_that_one_row_alone_moves_flags_that_row():
    X = np.c_[np.random.default_rng(0).normal(size=(300, 3)), np.arange(300) == 5]
    found = ics.screen(X)
    assert found.log_pvalues.argmin() == 5
    assert found.flagged.mean() <= 0.035


def test_copies_of_a_row_get_one_pvalue():
    X = planted()
    X[100:110] = X[0]
    assert np.ptp(ics.screen(X).log_pvalues[100:110]) == 0


@pytest.mark.parametrize("p", [1, 2])
def test_tables_of_few_distinct_rows_are_no_flood(p):
    rng = np.random.default_rng(p)
    for X in (rng.poisson(1, (500, p)), rng.integers(1, 6, (500, p)), rng.random((500, p)) < 0.3):
        assert ics.screen(X).flagged.mean() <= 0.035


def wide(rng, n, loadings):
    return 3 * rng.normal(size=(n, len(loadings))) @ loadings + rng.normal(size=(n, 300))


def test_a_wide_table_is_also_judged_off_the_kept_directions():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(3, 300))
    X, new = wide(rng, 100, loadings), wide(rng, 500, loadings)
    X[5, 17] += 40
    new[0, 200] += 40
    found = ics.screen(X, rank=3)
    unseen = found.score(new)
    assert found.log_pvalues.argmin() == 5
    assert unseen.log_pvalues.argmin() == 0
    assert found.flagged.sum() <= 6
    assert unseen.flagged.mean() <= 0.04
    assert np.abs(unseen.drivers[0]).argmax() == 200
    assert "column 17 (+" in repr(found)


@pytest.mark.parametrize("lazily", ["dask", "memory map"])
def test_a_long_table_is_fitted_on_a_sample_and_judged_whole(lazily, tmp_path, monkeypatch):
    monkeypatch.setattr("ics._outliers.reference._SAMPLE_ROWS", 500)
    monkeypatch.setattr("ics._rows.blocks.LEAST_STREAMED_BYTES", 0)
    X = planted(4000)
    X[3, 0] = np.nan
    # The sample misses the one row that spans this column.
    X = np.c_[X, np.arange(4000) == 3999]
    np.save(tmp_path / "X.npy", X)
    lazy = da.from_array(X, (900, 5)) if lazily == "dask" else np.load(tmp_path / "X.npy", "r")
    found, expected = (ics.screen(Y, control="fdr", nan_policy="omit") for Y in (lazy, X))
    assert isinstance(found.pvalues, da.Array) == (lazily == "dask")
    assert np.flatnonzero(expected.flagged).tolist() == [7, 42, 3999]
    np.testing.assert_allclose(found.log_pvalues, expected.log_pvalues, rtol=1e-6)
    np.testing.assert_allclose(np.asarray(found.drivers), expected.drivers, rtol=1e-6)
    np.testing.assert_allclose(found.score(lazy).pvalues, expected.score(X).pvalues, rtol=1e-6)
    assert str(found.summary()) == str(expected.summary())
    assert "a sample of 500 of 3,999 rows" in str(found.summary())


def test_labels_omitted_rows_and_empty_columns_stay_aligned():
    X = pd.DataFrame(planted(), [f"r{i}" for i in range(400)], list("abcd"))
    X.insert(0, "empty", np.nan)
    X.iloc[0, 2] = np.nan
    found = pickle.loads(pickle.dumps(ics.screen(X, control="fdr", nan_policy="omit")))
    assert found.flagged.index[found.flagged].tolist() == ["r7", "r42"]
    assert found.pvalues.isna().tolist() == [True] + [False] * 399
    assert np.abs(found.drivers).argmax(axis=1).tolist() == [4, 2]
    assert " d (+" in repr(found)
    assert found.score(X.iloc[[7, 8], ::-1]).flagged.to_dict() == {"r7": True, "r8": False}
    np.testing.assert_array_equal(found.to_xarray()["pvalues"], found.pvalues)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((15, 2), {}, "at least 20 rows .* there are 15. Add rows."),
        ((40, 20), {"rank": 20}, "at least 50 rows .* rank=15 or less"),
        ((19, 100), {}, "transposed"),
        ((50, 2), {"control": "column"}, "'fdr'"),
        ((50, 2), {"affine": "yes"}, "affine must be True or False, not 'yes'"),
        ((50, 2), {"ordered": "time"}, 'ordered must be True or False, or "auto"'),
        ((50, 2), {"clean": "yes"}, "clean must be True or False"),
        ((50, 2), {"level": 1}, "level must be"),
    ],
)
def test_refusals(shape, options, message):
    with pytest.raises(ics.DataError, match=message):
        ics.screen(np.random.default_rng(0).normal(size=shape), **options)
