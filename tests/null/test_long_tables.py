"""The limits that take the place of simulations on long tables."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import ics
from ics._null import normal_fits
from ics._null.normal_fits import (
    normal_eigenvalues,
    pair_of,
)
from ics._null.tables import NullTables
from ics._outliers.cutoffs import Plan, find_cutoffs

X = np.random.default_rng(0).normal(size=(21_000, 3))
FOBI, T = pair_of("cov", "cov4"), pair_of("t", "cov")


@pytest.mark.parametrize(
    ("control", "level", "error"), [("row", 0.025, 0.004), ("table", 0.5, 0.02)]
)
def test_the_limit_agrees_with_a_simulation_at_full_size(control, level, error):
    options = {"components": 1, "control": control, "level": level, "n_simulations": 400}
    limit, simulated = (ics.outliers(X, method=m, **options) for m in ("auto", "monte_carlo"))
    assert (limit.method, simulated.method) == ("asymptotic", "monte_carlo")
    assert "asymptotic distribution" in repr(limit)
    assert limit.cutoff == pytest.approx(simulated.cutoff, rel=error)
    assert limit.score(X).cutoff == pytest.approx(simulated.score(X).cutoff, rel=0.002)


def test_cutoffs_for_a_hundred_million_rows_are_those_of_chi_squared():
    plan = Plan.of(FOBI, 10**8, 3, "auto", 50, 0)
    for control, tail in (("row", 0.025), ("table", 1 - 0.975**1e-8)):
        cutoffs = find_cutoffs(plan, 2, 0.025, control, False)
        assert cutoffs.fitted == pytest.approx(stats.chi2.isf(tail, 2), rel=0.003)
        assert cutoffs.unseen(10**8) == pytest.approx(stats.chi2.isf(tail, 2), rel=0.02)


def test_the_limit_allows_for_a_scatter_that_is_not_consistent():
    found = ics.outliers(X, "t", "cov", components=2, level=0.1, n_simulations=20)
    assert found.flagged.mean() == pytest.approx(0.1, abs=0.008)
    assert found.score(X[::-1, ::-1]).flagged.mean() == pytest.approx(0.1, abs=0.008)


def test_eigenvalues_of_a_long_table_come_from_shorter_ones():
    found = Plan.of(FOBI, len(X), 3, "auto", 300, 0).eigenvalues(False)
    expected = normal_eigenvalues(FOBI, NullTables(len(X), 3), count=300, rng=1)
    np.testing.assert_allclose(found.mean(axis=0) - 1, expected.mean(axis=0) - 1, atol=0.002)
    np.testing.assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=0.2)


def test_the_unit_of_an_inconsistent_pair_is_freed_of_its_bias():
    # This second scatter is the covariance with divisor n, so its eigenvalues are 1 − 1 / n.
    pair = pair_of("cov", ics.scatter("covw", alpha=0))
    options = {"count": 5, "rng": 0}
    normal = normal_eigenvalues(pair, NullTables(60, 3), **options)
    for n in (60, 200, 10**8):
        assert normal_fits.normal_unit(
            pair, n, NullTables(60, 3), normal, options
        ) == pytest.approx((1 - 1 / n, 0))


def test_any_pair_is_tested_by_its_limit_on_a_long_table():
    for test in (
        ics.normality.kurtosis_test(X, "cov", "scov", n_simulations=99),
        ics.normality.skewness_test(X, "mean", "huber", n_simulations=99),
    ):
        assert test.method == "asymptotic"
        assert test.pvalue > 0.001


def test_the_fitted_centre_of_a_long_table_errs_as_the_mean_of_all_its_rows():
    shifts = find_cutoffs(Plan.of(FOBI, 10**8, 3, "auto", 50, 0), 2, 0.025, "row", False).shifts
    # A hundred squares give a variance to 14%.
    assert 10**8 * np.mean(shifts**2) == pytest.approx(1, rel=0.5)


def test_the_limit_for_two_locations_gives_normal_tables_uniform_pvalues():
    options = {"method": "asymptotic", "n_simulations": 99}
    tables = X[:6000].reshape(30, 200, 3)
    pvalues = [ics.normality.skewness_test(x, "mean", "huber", **options).pvalue for x in tables]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


def test_the_kurtosis_limit_allows_for_the_error_of_its_simulated_unit():
    # At this height the unit errs by several times as much as the table's own eigenvalue.
    x = np.random.default_rng(0).normal(size=1_000_000)
    for seed in range(3):
        assert (
            ics.normality.kurtosis_test(x, "cov", "scov", n_simulations=99, rng=seed).pvalue > 1e-3
        )


def test_eigenvalues_of_a_long_table_allow_for_the_error_of_their_simulated_unit():
    # Weights exp(−β r² / 2) turn a normal law into one with 1 / (1 + β) of its variance.
    plan = Plan(pair_of("cov", "scov"), 10**12, 2, height=200, uses_limit=True, asked=50, seed=0)
    found = plan.eigenvalues(False)
    assert (np.abs(found.mean(axis=0) - 1 / 1.2) < 5 * found.std(axis=0)).all()


def test_the_limit_for_a_pair_that_differs_in_shape_alone_agrees_with_its_simulation():
    # The eigenvalues of this pair sum to p, so the limit is one χ² with a simulated weight.
    test = partial(ics.normality.kurtosis_test, scatter2="covaxis", n_simulations=499)
    limit, simulated = (
        [test(x, method=method).pvalue for x in X[:4000, :2].reshape(20, 200, 2)]
        for method in ("asymptotic", "monte_carlo")
    )
    np.testing.assert_allclose(limit, simulated, atol=0.08)


@pytest.mark.parametrize(
    ("test", "least"),
    [
        (ics.normality.skewness_test, 2425),
        (ics.normality.kurtosis_test, 5080),
        (ics.normality.mardia_skewness_test, 2271),
        (ics.normality.mardia_kurtosis_test, 2060),
        (ics.normality.henze_zirkler_test, 2000),
        (partial(ics.normality.kurtosis_test, scatter2="covaxis"), 20_200),
    ],
)
def test_limits_are_taken_from_the_sizes_that_the_docs_give(test, least):
    assert test(X[: least - 1, :2], n_simulations=1).method == "monte_carlo"
    assert test(X[:least, :2], n_simulations=99).method == "asymptotic"
