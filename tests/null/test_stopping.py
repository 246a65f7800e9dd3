"""Simulations that cost what the answer needs."""

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import ics
from ics._normality.henze_zirkler import near_pairs_tail, stack_excess
from ics._null import normal_fits
from ics._null.calibration import Calibration
from ics._null.hypothesis import simulated_pvalue
from ics._null.tables import NullTables, raw_tables
from ics._rows.simulation import clear_cache, simulate
from tests.support import skewed_sources


def stopped(observed, seed, cost=2e6, **options):
    """The p-value of a uniform statistic, and the tables that it took."""
    plan = Calibration("auto", options.get("asked"), seed, False).plan(
        cost, lambda drawn: simulated_pvalue(observed, drawn)
    )
    drawn = simulate(lambda rng, size: rng.random(size), cells=1, key="uniform", **plan)
    return simulated_pvalue(observed, drawn), len(drawn)


def test_a_plain_answer_stops_early_and_a_close_one_goes_on():
    ordinary, extreme, close = (stopped(observed, 0)[1] for observed in (0.5, 2, 0.95))
    cheap = stopped(0.5, 0, cost=1)[1]
    assert ordinary < extreme < close / 5 and close <= cheap
    assert stopped(0.5, 0, asked=777)[1] == 777


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_stopping_keeps_the_level(level):
    grid = 1 - (np.arange(100) + 0.5) / 400
    shares = [np.sum([stopped(x, seed)[0] <= level for x in grid]) / 400 for seed in range(25)]
    assert np.mean(shares) == pytest.approx(level, abs=3 * np.std(shares) / 5 + 1 / 800)
    assert np.std(shares) < 0.006


def test_neither_threads_nor_the_cache_change_where_it_stops():
    X, found = np.random.default_rng(1).normal(size=(700, 8)), []
    for threads in (1, 2, 2):
        if len(found) < 2:
            clear_cache()
        with threadpool_limits(threads):
            found.append(ics.normality.kurtosis_test(X))
    assert found[0] == found[1] == found[2] and found[0].n_simulations < 9999


def test_the_moment_tests_share_their_tables(monkeypatch):
    drawn, raw = [], NullTables.raw
    monkeypatch.setattr(NullTables, "raw", lambda *given: drawn.append(given[2]) or raw(*given))
    clear_cache()
    X = skewed_sources(40, 2)
    for name in ("skewness", "kurtosis", "mardia_kurtosis"):
        assert getattr(ics.normality, f"{name}_test")(X, n_simulations=50).n_simulations == 50
    assert sum(drawn) == 50


def test_a_cutoff_stops_at_its_stated_precision_unless_the_caller_gave_a_number():
    X = skewed_sources(3000, 6)
    found, full = (ics.outliers(X, components=2, n_simulations=count) for count in (None, 400))
    assert found.n_simulations < full.n_simulations == 400
    assert found.cutoff == pytest.approx(full.cutoff, rel=0.03)
    assert f"{found.n_simulations} tables" in str(found)
    assert ics.outliers(X[:99], components=2, control="table").n_simulations == 1000
    assert ics.outliers(X, components=0).n_simulations == 0


def test_a_noisy_cutoff_takes_more_tables_than_a_steady_one():
    def tables(n, k):
        return ics.outliers(skewed_sources(n, 3), "ucov", "cov", components=k).n_simulations

    assert tables(150, 1) >= 4 * tables(2000, 3)


def test_the_estimate_of_the_dimension_stops_plain_tests_and_finds_the_same():
    X = np.random.default_rng(0).normal(size=(12_000, 12))
    X[:, :2] **= 3
    found = ics.dimension.estimate(X, "bootstrap")
    assert found.k == 2 and all(test.n_simulations < 50 for test in found.tests[:2])
    asked = ics.dimension.estimate(X[:500, :4], "bootstrap", n_simulations=50)
    assert {test.n_simulations for test in asked.tests} == {50}


def test_tables_in_single_precision_are_standard_normal():
    tables = raw_tables(np.random.default_rng(0), 3, 33_333, 3)
    assert tables.dtype == np.float32 and stats.kstest(tables.ravel(), "norm").pvalue > 0.01
    # The two draws of a pair lie half of the whole apart.
    halves = np.append(tables, 0).reshape(2, -1).astype(float)
    assert np.abs(np.corrcoef([*halves, *halves**2]) - np.eye(4)).max() < 0.015


def test_a_stack_with_a_tied_table_is_fitted_one_at_a_time():
    tables = np.random.default_rng(0).normal(size=(2, 3, 80))
    tables[1, 0, 3:] = 0
    with pytest.warns(ics.ShrinkageWarning):
        expected = [ics.fit(table.T, "t", "cov").kurtosis for table in tables]
    found = normal_fits.eigenvalues(normal_fits.pair_of("t", "cov"), tables)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_law_of_near_pairs_is_that_of_simulated_tables_in_many_columns():
    rng = np.random.default_rng(0)
    with threadpool_limits(1):
        excesses = np.sort(stack_excess(NullTables(400, 40).whitened(rng, 300)))
    pvalues = np.exp([near_pairs_tail(x, 400, 40) for x in excesses[[30, 150, 270]]])
    # Each is within three standard errors of a quantile of 300 draws.
    assert (np.abs(pvalues - [0.9, 0.5, 0.1]) < [0.052, 0.087, 0.052]).all()
    heavy = ics.normality.henze_zirkler_test(
        rng.standard_t(5, size=(2000, 1)) * rng.normal(size=(2000, 25))
    )
    assert (heavy.method, heavy.pvalue) == ("asymptotic", pytest.approx(1e-10))


def test_another_pair_stops_early_only_where_its_answer_is_plain():
    X = np.random.default_rng(0).normal(size=(400, 3))
    plain, extreme = (ics.normality.kurtosis_test(Y, "cov", "covw") for Y in (X, X**3))
    assert plain.n_simulations < extreme.n_simulations
    assert extreme.pvalue < 0.01 < plain.pvalue
