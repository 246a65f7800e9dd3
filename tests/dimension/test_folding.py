"""The folding test of unimodality, and the rule of `select` that rests on it."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize_scalar

import ics
from benchmarks.cluster_study import folding_rate
from ics._dimension.selection import double_folding, folding_pvalue, folding_ratio
from ics.sklearn import ICS


def literal_ratio(x):
    """The definition, minimized by a search between every two neighbouring values."""

    def variance(pivot):
        return np.abs(x - pivot).var()

    ordered, options = np.unique(x), {"xatol": 1e-12}
    between = pairwise(ordered)
    least = [minimize_scalar(variance, bounds=pair, options=options).fun for pair in between]
    return 4 * min(*least, *map(variance, ordered)) / x.var()


@given(st.integers(0, 2**32 - 1), st.integers(8, 40), st.booleans())
def test_agrees_with_the_definition(seed, n, rounded):
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=n) + rng.uniform(0, 5) * rng.integers(3, size=n)
    x = x.round(1) if rounded else x
    pivot = x.mean() + stats.moment(x, 3) / (2 * x.var())
    assert folding_ratio(x) == pytest.approx(literal_ratio(x), abs=1e-9)
    expected = min(literal_ratio(x), literal_ratio(np.abs(x - pivot)))
    assert double_folding(x) == pytest.approx(expected, abs=1e-9)
    assert double_folding(5 - 1e6 * x) == pytest.approx(expected, abs=1e-9)


def test_the_pvalue_is_that_of_the_smaller_of_two_normal_variables():
    both = stats.multivariate_normal(cov=[[1, -0.37], [-0.37, 1]])
    for u in (-2.5, -1, 0.5):
        expected = 1 - both.cdf([-u, -u])
        assert folding_pvalue(1 + 1.092 * u / 20, 400) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("n", [30, 500])
def test_holds_its_level_on_uniform_values(n):
    # Three standard errors of 3,000 samples are 0.012, about a true rate near 0.055.
    assert 0.04 < folding_rate(np.random.default_rng(0).random, n, 3000) < 0.07


def test_other_unimodal_laws_are_rejected_less():
    rng = np.random.default_rng(0)
    for draw in (rng.standard_normal, rng.standard_exponential):
        assert folding_rate(draw, 100, 300) < 0.02


def test_two_distinct_values_are_not_unimodal():
    for ones in (10, 50):
        assert double_folding((np.arange(100) < ones) * 1.0) == pytest.approx(0, abs=1e-12)


@pytest.fixture(scope="module")
def halves():
    X = np.random.default_rng(0).normal(size=(600, 5))
    X[:300, 0] += 7
    return X


def test_select_sees_equal_groups_that_skewness_misses(halves):
    result = ics.fit(halves)
    assert ics.select(result, "normal").rank == 0
    assert ics.select(result, "unimodal").indices == (4,)
    assert ics.select(ics.fit(halves, "tcov", "cov"), "unimodal").indices == (0,)
    assert ICS(select="unimodal").fit(halves).indices_ == (4,)


def test_select_sees_three_groups_in_a_line_and_stops_at_k():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 5))
    X[:, :2] += 8 * np.column_stack([rng.integers(3, size=900), rng.integers(2, size=900)])
    result = ics.fit(X, "tcov", "cov")
    assert ics.select(result, "unimodal").indices == (0, 1)
    assert ics.select(result, "unimodal", k=1).indices == (0,)


def test_select_keeps_nothing_of_skewed_sources():
    X = np.random.default_rng(0).exponential(size=(500, 4))
    assert ics.select(ics.fit(X), "unimodal").rank == 0


def test_select_passes_over_omitted_rows(halves):
    holed = np.vstack([halves, np.full(5, np.nan)])
    assert ics.select(ics.fit(holed, nan_policy="omit"), "unimodal").indices == (4,)


def test_select_refuses_too_few_rows_and_lazy_scores(halves):
    import dask.array

    with pytest.raises(ics.DataError, match="needs 8 rows"):
        ics.select(ics.fit(halves[:7, :2]), "unimodal")
    with pytest.raises(ics.DataError, match="needs all rows"):
        ics.select(ics.fit(dask.array.from_array(halves)), "unimodal")
