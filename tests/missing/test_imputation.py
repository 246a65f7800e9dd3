"""``nan_policy="fill"``: what is drawn, what is expected, and what each method makes of it."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_t

import ics
from ics._missing.conditional import Regression
from ics._missing.em import fit_normal
from ics._missing.imputation import drawn
from ics._rows import blocks
from ics._rows.rows import Rows
from tests.calls import BLOCKWISE, CALLS, ENTRIES, assert_same, of_fit
from tests.support import conditioned_matrix, distance, series, shared_file, skewed_sources

FILL = {"nan_policy": "fill"}
SEEDS = st.integers(0, 2**32 - 1)


def gapped(X, share=0.1, seed=0):
    gaps = np.random.default_rng(seed).random(X.shape) < share
    gaps[gaps.all(axis=1), 0] = False
    return np.where(gaps, np.nan, X)


def mixed_normal(n, p, seed=0):
    return np.random.default_rng(seed).normal(size=(n, p)) @ conditioned_matrix(p, 10, seed)


def expected(row, centre, scatter):
    """The textbook's conditional mean, by the scatter itself and not by its inverse."""
    m = np.isnan(row)
    found = row.copy()
    slopes = np.linalg.solve(scatter[~m][:, ~m], scatter[~m][:, m])
    found[m] = centre[m] + (row[~m] - centre[~m]) @ slopes
    return found


X = skewed_sources(300, 4) @ conditioned_matrix(4, 5)
GAPPED = gapped(X)


@pytest.mark.parametrize(("n", "p", "rank"), [(400, 5, 5), (9, 30, 30), (50, 30, 3)])
def test_expected_values_are_the_conditional_means(n, p, rank):
    mixing, centre = conditioned_matrix(p, 10)[:, :rank], np.arange(p, dtype=float)
    noise = None if rank == p else np.linspace(0.05, 0.2, p)
    scatter = mixing @ mixing.T + np.diag(np.zeros(p) if noise is None else noise**2)
    rows = gapped(mixed_normal(n, p), 0.5)
    found = Regression.of(centre, np.linalg.pinv(mixing), mixing, noise).completed(rows)
    assert_allclose(found, [expected(row, centre, scatter) for row in rows], atol=1e-8)


def test_the_law_is_the_likeliest_for_gaps_in_one_column():
    # Anderson (1957): the complete column's moments, and the regression on it in the complete rows.
    rows = mixed_normal(20_000, 2) / 0.7
    seen = rows[:, 0] < 0.5
    slope, intercept = np.polyfit(*rows[seen].T, 1)
    residual = np.var(rows[seen, 1] - slope * rows[seen, 0])
    mean, variance = rows[:, 0].mean(), rows[:, 0].var()
    rows[~seen, 1] = np.nan
    regression, root = fit_normal(rows, None, 1e-6, None)
    # The prior weighs as much as a row or two.
    assert_allclose(regression.centre, [mean, intercept + slope * mean], atol=2e-3)
    second = [slope * variance, residual + slope**2 * variance]
    assert_allclose((root.T @ root)[1], second, rtol=1e-2)


@given(SEEDS, st.booleans(), st.sampled_from([(120, 4), (12, 30)]))
def test_draws_follow_units_and_origins_and_leave_the_other_cells(seed, normal, shape):
    rng = np.random.default_rng(seed)
    table = skewed_sources(*shape, seed)
    table[:, 0], table[:, 1] = table[:, 0] > 1, table[:, 1].round()
    table, p = gapped(table, 0.15, seed), shape[1]
    units, origins = 10.0 ** rng.integers(-30, 30, p), rng.normal(0, 9, p)
    found = drawn(Rows(table), normal, 0).values
    assert_array_equal(found[~np.isnan(table)], table[~np.isnan(table)])
    moved = drawn(Rows((table + origins) * units), normal, 0).values
    assert_allclose(moved / units - origins, found, atol=1e-6)


@given(SEEDS)
def test_answers_do_not_depend_on_units_or_origins(seed):
    rng = np.random.default_rng(seed)
    table = gapped(skewed_sources(150, 3, seed) @ conditioned_matrix(3, 5, seed), 0.15, seed)
    moved = (table + rng.normal(0, 9, 3)) * 10.0 ** rng.integers(-30, 30, 3)
    for numbers, signs in [
        (lambda X: (ics.fit(X, **FILL).kurtosis,), [1, -1, 1]),
        (lambda X: (ics.moments.mardia_kurtosis(X, **FILL),), [1, -1, 1]),
        (lambda X: (ics.screen(X, **FILL).log_pvalues,), 1),
        (lambda X: (ics.cluster(X, 2, **FILL).probabilities,), 1),
    ]:
        assert_same(numbers(moved * signs), numbers(table), 1e-6)


@given(st.lists(st.integers(1, 299), max_size=3, unique=True), st.sampled_from(list(BLOCKWISE)))
def test_dask_gives_the_answer_in_memory(cuts, name):
    table = np.vstack([GAPPED[:-1], np.full(4, np.nan)])
    lazy = da.from_array(table, (tuple(np.diff([0, *sorted(cuts), 300])), 2))
    if name != "errors":
        assert_same(CALLS[name](lazy, **FILL), CALLS[name](table, **FILL), 1e-6)


def test_a_long_memory_map_gives_the_answer_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "LEAST_STREAMED_BYTES", 0)
    table = gapped(mixed_normal(2500, 3))
    np.save(tmp_path / "table.npy", table)
    mapped = np.load(tmp_path / "table.npy", mmap_mode="r")
    for numbers in (
        lambda X: (ics.screen(X, **FILL).log_pvalues,),
        lambda X: (ics.moments.mardia_kurtosis(X, **FILL),),
        lambda X: of_fit(ics.fit(X, **FILL)),
    ):
        assert_same(numbers(mapped), numbers(table))


@pytest.mark.parametrize("name", ENTRIES)
def test_every_call_takes_gaps_and_is_unchanged_without_them(name):
    assert_same(CALLS[name](X, **FILL), CALLS[name](X), 0)
    before = GAPPED.copy()
    assert all(np.isfinite(np.asarray(x, float)).all() for x in CALLS[name](GAPPED, **FILL))
    assert_array_equal(GAPPED, before)


def test_scores_are_those_of_the_expected_values_and_stay_through_saving(tmp_path):
    result = ics.fit(GAPPED, "mcd", "cov", **FILL)
    scatter = result.mixing @ result.mixing.T
    rows = np.array([expected(row, result.location, scatter) for row in GAPPED])
    assert_allclose(result.scores, (rows - result.location) @ result.unmixing.T, atol=1e-9)
    result.save(tmp_path / "fit.nc")
    errors = result.standard_errors(n_resamples=3)
    for each in (ics.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result))):
        assert each.n_filled == np.isnan(GAPPED).sum()
        assert_allclose(each.subset([1]).transform(GAPPED), result.scores[:, [1]], atol=1e-9)
        assert_allclose(each.standard_errors(n_resamples=3), errors)


def test_draws_keep_ties_exact_sums_and_constants():
    rng = np.random.default_rng(0)
    table = np.c_[X, X[:, :3].sum(axis=1), np.full(300, 7.0), rng.random(300) < 0.3]
    found = drawn(Rows(gapped(table)), False, 0).values
    assert set(found[:, 5]) == {7}
    assert set(found[:, 6]) == {0, 1}
    with pytest.warns(ics.RankWarning, match="rank 5 .*columns 0, 1, 2, 4"):
        screening = ics.screen(gapped(table), **FILL)
    assert screening.flagged.mean() < 0.05
    new = table[[0, 0]]
    new[1, 0] += 1
    new[:, 3] = np.nan
    assert screening.score(new).flagged.tolist() == [False, True]
    assert not screening.score(gapped(table[:1].repeat(30, axis=0), 0.3)).flagged.any()


def test_fobi_keeps_its_sources_where_gaps_depend_on_another_column():
    rng, mixing = np.random.default_rng(0), conditioned_matrix(3, 3)
    sources = np.c_[
        rng.exponential(size=9000), rng.uniform(0, 12**0.5, 9000), rng.normal(size=9000)
    ]
    table = sources @ mixing.T
    table[rng.random(9000) < np.where(table[:, 0] > np.median(table[:, 0]), 0.5, 0.1), 1] = np.nan
    assert ics.metrics.md_index(ics.fobi(table, **FILL).unmixing, mixing) < 0.15


def test_normal_draws_undo_gaps_that_depend_on_another_column():
    table = mixed_normal(30_000, 3)
    holed = table.copy()
    holed[table[:, 0] > np.quantile(table[:, 0], 0.7), 1] = np.nan
    options = {"method": "asymptotic"}
    assert ics.normality.skewness_test(holed, nan_policy="omit", **options).pvalue < 1e-9
    for test in (ics.normality.skewness_test, ics.normality.kurtosis_test):
        assert test(holed, **FILL, **options).pvalue > 1e-3


def test_errors_grow_with_the_gaps_and_come_from_the_bootstrap():
    table = skewed_sources(400, 1) @ np.ones((1, 2)) + skewed_sources(400, 2, 1) * [0, 3]
    table[:300, 1] = np.nan
    filled = ics.fit(table, **FILL)
    as_if_observed = ics.fit(drawn(Rows(table), False, 0).values)
    ours, naive = (x.standard_errors("bootstrap", n_resamples=40) for x in (filled, as_if_observed))
    assert np.linalg.norm(ours[:, 1]) > 1.2 * np.linalg.norm(naive[:, 1])
    with pytest.raises(ics.DataError, match="with imputed cells has no influence terms"):
        filled.standard_errors("influence")


def test_rows_that_do_not_count_change_nothing_and_a_response_guides_the_draws():
    weights = np.arange(300) % 3
    kept = ics.fit(GAPPED[weights > 0], weights=weights[weights > 0], **FILL)
    result = ics.fit(GAPPED, weights=weights, **FILL)
    assert_allclose(result.unmixing, kept.unmixing)
    assert np.isfinite(result.scores).all()
    assert_allclose(
        ics.fit(GAPPED, weights=np.ones(300), **FILL).scores, ics.fit(GAPPED, **FILL).scores
    )
    table = np.random.default_rng(0).normal(size=(2000, 3))
    y, holed = table[:, 0] + table[:, 1], table.copy()
    holed[::2, 0] = np.nan
    for response in (y, np.where(y > 0, "high", "low")):
        first = ics.fit(holed, "cov", "sir", y=response, **FILL).unmixing[0]
        assert first[0] / first[1] == pytest.approx(1, abs=0.25)


def test_a_series_is_fitted_on_its_complete_rows_and_says_so():
    table = gapped(series(600) @ conditioned_matrix(3, 3), 0.05)
    filled, omitted = ics.sobi(table, **FILL), ics.sobi(table, nan_policy="omit")
    assert distance(filled.unmixing, omitted.unmixing) < 1e-7
    assert np.isfinite(filled.scores).all()
    assert "breaks in the series" in " ".join(str(filled.summary()).split())
    errors = [each.standard_errors(n_resamples=5) for each in (filled, omitted)]
    assert_allclose(*errors, rtol=1e-4)


def test_what_is_too_empty_is_left_out_and_named():
    frame = pd.DataFrame(GAPPED, [f"r{i}" for i in range(300)], list("abcd"))
    frame["rare"] = np.where(np.arange(300) < 9, 1.0 * np.arange(300), np.nan)
    frame.iloc[5, :4] = np.nan
    for table in (frame, xr.DataArray(frame)):
        with pytest.warns(UserWarning, match="Too empty.*'rare'"):
            found = ics.screen(table, **FILL)
        said = " ".join(str(found).split())
        assert "rare (9)" in said
        assert "row 'r5'" in said
        assert f"a ({frame.a.isna().sum() - 1})" in said
        assert np.flatnonzero(np.isnan(found.pvalues)).tolist() == [5]
    with pytest.raises(ics.DataError, match="no value"):
        ics.fit(np.full((9, 2), np.nan), **FILL)


@pytest.mark.parametrize("rank", ["auto", 2])
@pytest.mark.parametrize("detect", [ics.screen, ics.outliers])
def test_a_model_of_complete_rows_judges_new_ones_on_their_cells(detect, rank, tmp_path):
    table = mixed_normal(400, 2) @ np.ones((2, 1)) + 0.1 * mixed_normal(400, 5, 1)
    options = {"components": 2, "n_simulations": 50} if detect is ics.outliers else {}
    detect(table, rank=rank, **options).save(tmp_path / "model.nc", rows=False)
    model = ics.load(tmp_path / "model.nc")
    new = np.full((4, 5), 1.0)
    new[:2, 0], new[1:, 2], new[3] = [np.nan, 60], np.nan, np.nan
    for rows in (new, da.from_array(new, (2, 5))):
        found = model.score(rows, **FILL)
        assert np.asarray(found.flagged).tolist() == [False, True, False, False]
        assert np.isnan(np.asarray(found.distances)).tolist() == [False, False, False, True]
        assert np.asarray(found.drivers)[0, 2] == 0
        said = str(found.summary())
        assert "3 missing cells, in 3 rows" in said
        assert "column 2" not in said.partition("Cells imputed")[0]


def test_rows_with_gaps_are_flagged_about_as_often_as_the_others():
    table, new = np.split(mixed_normal(22_000, 8), [2000])
    found = ics.screen(gapped(table), **FILL)
    rates = [found.score(rows).flagged.mean() for rows in (new, gapped(new, 0.4))]
    assert 0.01 < min(rates) <= max(rates) < 0.035


def test_the_groups_of_a_row_with_gaps_follow_the_marginal_laws():
    table = mixed_normal(300, 3)
    table[:120] = 3 * table[:120] + [7, 0, 2]
    groups = ics.cluster(table, 2)
    rule, new = groups._rule, gapped(table[::20], 0.4)
    assert rule.separate
    back = np.linalg.inv(rule.matrix)
    for row, found in zip(new, groups.predict_proba(new, **FILL), strict=True):
        seen = ~np.isnan(row)
        densities = [
            multivariate_t.pdf(
                row[seen],
                (rule.centre + back @ centre)[seen],
                (back @ np.linalg.solve(precision, back.T))[seen][:, seen],
                rule.degrees,
            )
            for centre, precision in zip(rule.centres, rule.precisions, strict=True)
        ]
        assert_allclose(found, rule.shares * densities / (rule.shares @ densities), atol=1e-9)
    holed = gapped(table)
    groups = ics.cluster(holed, 2, **FILL)
    assert_array_equal(groups.labels, groups.predict(holed))
    assert_array_equal(groups.sizes, np.bincount(groups.labels))


def test_copies_of_few_donors_are_no_groups():
    for seed in range(3):
        table = mixed_normal(150, 3, seed)
        table[:110, 0], table[60:, 1] = np.nan, np.nan
        assert ics.cluster(table, **FILL).n_clusters == 1


def test_a_wide_table_with_gaps_gets_a_rank_and_its_odd_rows():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 400)) + 0.1 * rng.normal(size=(60, 400))
    table[7] += rng.normal(size=400)
    with pytest.warns(ics.RankWarning, match="rank=3"):
        found = ics.screen(gapped(table), control="table", **FILL)
    assert np.flatnonzero(found.flagged).tolist() == [7]


@pytest.mark.parametrize("share", [0.5, 0.9, 0.999])
def test_a_share_keeps_the_fewest_directions_that_hold_it(share):
    table = mixed_normal(200, 8) * np.arange(1, 9)
    held = np.linalg.eigvalsh(np.corrcoef(table.T))[::-1].cumsum() / 8
    result = ics.fit(table, rank=share)
    assert result.rank == np.flatnonzero(held >= share)[0] + 1
    assert_same(of_fit(result), of_fit(ics.fit(table, rank=result.rank)), 0)


def test_screen_flags_the_octane_samples_with_alcohol():
    frame = pd.read_csv(shared_file("data/more/wide/octane.csv"))
    with pytest.warns(ics.RankWarning):
        flagged = ics.screen(frame.drop(columns="label")).flagged
    assert flagged[frame.label > 0].all()
    assert flagged.sum() <= 7


def test_a_short_table_shows_its_cluster_of_gross_errors():
    table = np.random.default_rng(0).normal(size=(30, 3))
    table[:4, 0] += [30, 35, 40, 45]
    assert np.flatnonzero(ics.screen(table).flagged)[:4].tolist() == [0, 1, 2, 3]
