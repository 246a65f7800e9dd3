"""The rank of tables with repeated rows, too many columns, or values from single precision."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ics
from tests.support import conditioned_matrix, skewed_sources

POINTS = np.random.default_rng(0).normal(size=(12, 30))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (np.r_[POINTS, POINTS[:3]], {}),
        (POINTS.repeat(20, axis=0), {}),
        (POINTS[:, :11].repeat(2000, axis=0), {}),
        (da.from_array(POINTS.repeat(20, axis=0), (70, -1)), {}),
        (POINTS, {"weights": np.full(12, 50)}),
        (np.r_[POINTS, POINTS, 2 * POINTS], {"weights": np.arange(36) < 24}),
        (np.r_[POINTS, POINTS], {"rank": 11}),
    ],
    ids=["few", "many", "long", "dask", "weights", "weight 0", "rank"],
)
def test_repeats_do_not_hide_that_distinct_rows_are_too_few(table, options):
    with pytest.raises(ics.DataError, match=r"Too few rows.* rank 11|Too few rows.*weight 0"):
        ics.fit(table, **options)


def test_one_more_distinct_row_is_enough_wherever_it_stands():
    table = np.r_[POINTS[:, :11].repeat(2000, axis=0), POINTS[:1, 11:22]]
    assert ics.fit(table).rank == ics.fit(da.from_array(table, (9000, -1))).rank == 11


def test_a_single_column_of_two_values_has_its_kurtosis():
    assert_allclose(ics.fit(np.arange(1000) % 2).kurtosis, 0.999**2 / 3)


def factors(n, p, k):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, k)) @ rng.normal(size=(k, p)) + rng.normal(size=(n, p))


@pytest.mark.parametrize(("n", "p", "k"), [(40, 200, 3), (60, 40, 2), (30, 500, 6)])
def test_screen_keeps_the_directions_that_stand_out_where_rows_are_too_few(n, p, k):
    X = factors(n, p, k)
    X[7, ::2] += 6
    with pytest.warns(ics.RankWarning, match="too few distinct rows") as seen:
        found = ics.screen(X * 10.0 ** (np.arange(p) % 19 - 9))
    assert len(seen) == 1 and seen[0].filename == __file__
    # The odd row may bring a direction of its own.
    assert found.fit.rank in (k, k + 1) and found.log_pvalues.argmin() == 7
    assert_allclose(found.log_pvalues, ics.screen(X, rank=found.fit.rank).log_pvalues, 1e-6)


def test_cluster_chooses_the_rank_that_fit_suggests():
    X, groups = factors(45, 300, 0), np.arange(45) % 3
    X += np.random.default_rng(1).normal(size=(3, 300))[groups]
    with pytest.raises(ics.DataError, match="Try rank=2"):
        ics.fit(X)
    for table in X, np.r_[X, X[:3]]:
        with pytest.warns(ics.RankWarning, match="rank=2"):
            assert_array_equal(ics.cluster(table, 3).labels[:45], groups)


def referenced(n):
    """Channels less their mean, so that one direction holds nothing but rounding."""
    channels = 1e-5 * skewed_sources(n, 6) @ conditioned_matrix(6, 30)
    return (channels - channels.mean(axis=1, keepdims=True)).astype(np.float32)


@pytest.mark.parametrize("n", [100, 20_000])
@pytest.mark.parametrize("calibration", [1, 1e-6, np.linspace(0.31, 7.7, 6)])
def test_widened_values_have_the_rank_of_their_single_precision_table(n, calibration):
    with pytest.warns(ics.RankWarning, match="have rank 5"):
        expected = ics.fit(referenced(n))
    with pytest.warns(ics.RankWarning, match="have rank 5"):
        found = ics.fit(referenced(n).astype(np.float64) * calibration)
    assert_allclose(found.kurtosis, expected.kurtosis, 1e-5)


def test_one_column_that_went_through_single_precision_is_enough():
    X = skewed_sources(200, 3)
    with pytest.warns(ics.RankWarning, match="have rank 3"):
        ics.fit(np.c_[X, X.sum(axis=1).astype(np.float32)])


@pytest.mark.parametrize("unit", [1, 0.01, 0.37])
def test_exact_values_that_would_fit_in_single_precision_keep_a_narrow_direction(unit):
    parts = np.random.default_rng(0).integers(10**6, 2 * 10**6, size=(200, 2))
    total = parts.sum(axis=1) + (np.arange(200) < 5)
    assert ics.fit(np.c_[parts, total] * unit).rank == 3
