"""Awkward and bad tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ics
from tests.support import conditioned_matrix, skewed_sources

X = skewed_sources(500, 4) @ conditioned_matrix(4, 5)
X.flags.writeable = False


def assert_same(result, expected, tolerance=1e-9):
    assert_allclose(result.kurtosis, expected.kurtosis, rtol=tolerance)
    assert_allclose(result.scores, expected.scores, atol=100 * tolerance)


def with_cell(value, dtype=float):
    table = X.astype(dtype)
    table[7, 2] = value
    return table


@pytest.mark.parametrize("fit", [ics.fit, ics.jade])
@pytest.mark.parametrize("units", [np.geomspace(1e-9, 1e9, 4), 1e-170, 1e170, 1e300])
def test_units_do_not_matter(fit, units):
    result = fit(X * units)
    assert_same(result, fit(X))
    assert_allclose(result.inverse_transform(result.scores) / units, X, atol=1e-9)


@pytest.mark.parametrize("units", [1e-170, 1e170])
def test_a_scatter_that_float64_cannot_hold_is_refused(units):
    with pytest.raises(ics.DataError, match="Rescale"):
        ics.scatter("cov")(X * units)


@pytest.mark.parametrize("change", ["none", "huge", "tiny", "offset", "spike", "rare column"])
def test_a_long_table_is_whitened_whatever_a_sample_of_it_misses(change):
    table = skewed_sources(50_000, 3) @ conditioned_matrix(3, 1e4)
    if change == "spike":
        table[1, 0] = 1e200
    elif change == "rare column":
        table[:, 0] = np.arange(50_000) == 1
    table = table * {"huge": 1e170, "tiny": 1e-170}.get(change, 1) + 1e6 * (change == "offset")
    scores = ics.fit(table).scores
    assert_allclose(np.cov(scores.T), np.eye(3), atol=1e-9)
    assert_allclose(scores.mean(axis=0), 0, atol=1e-10)


def test_a_large_offset_costs_only_its_digits():
    assert_same(ics.fit(X + 1e8), ics.fit(X), 1e-7)


@pytest.mark.parametrize("n", [500, 100_000])
@pytest.mark.parametrize("condition", [9e2, 1e5, 1e9])
def test_ill_conditioned_mixing(n, condition):
    sources = skewed_sources(n, 6)
    found = ics.fit(sources @ conditioned_matrix(6, condition)).kurtosis
    assert_allclose(found, ics.fit(sources).kurtosis, rtol=max(1e-9, condition * 1e-15))


@pytest.mark.parametrize(
    "table",
    [
        *((X / np.abs(X).max() * 0.99 * np.iinfo(t).max).astype(t) for t in "bhiq"),
        np.quantile(X, [0.9, 0.8, 0.7, 0.6], axis=0).diagonal() < X,
        X.astype(np.float32),
        X.astype(object),
        X.astype(">f8"),
        np.asfortranarray(X),
        X[::-2, ::-1],
        X.tolist(),
        np.ma.masked_invalid(X),
    ],
)
def test_types_and_layouts(table):
    assert_same(ics.fit(table), ics.fit(np.array(table, dtype=float, order="C")))


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        (np.full(500, 0.1), "constant: column 4"),
        (np.where(X[:, 0] > 0, 0.1 + 0.2, 0.3), "constant: column 4"),
        (X[:, 1], "dependent: columns 1, 4"),
        (X[:, 0] + X[:, 2] + 1e6, "dependent: columns 0, 2, 4"),
        (1 - X.sum(axis=1), "dependent: columns 0, 1, 2, 3, 4"),
    ],
)
def test_redundant_columns(extra, named):
    table = np.column_stack([X, extra])
    with pytest.warns(ics.RankWarning, match=named) as caught:
        result = ics.fit(table)
    assert [warning.filename for warning in caught] == [__file__]
    assert_same(result, ics.fit(X))
    assert_allclose(result.inverse_transform(result.scores), table, atol=1e-8)


def test_rank_follows_the_precision_of_the_input():
    channels = skewed_sources(5000, 8).astype(np.float32)
    with pytest.warns(ics.RankWarning):
        assert ics.fit(channels - channels.mean(axis=1, keepdims=True)).rank == 7


def test_an_integer_rank_keeps_principal_directions_of_the_standardized_columns():
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    components = np.linalg.svd(standard, full_matrices=False).U[:, :2]
    assert_same(ics.fit(X, rank=2), ics.fit(components))
    assert ics.fit(X.T, rank=2).scores.shape == (4, 2)


@pytest.mark.parametrize(
    "table",
    [
        with_cell(np.nan),
        with_cell(None, object),
        with_cell(pd.NA, object),
        np.ma.masked_equal(with_cell(99), 99),
    ],
)
def test_missing_values(table):
    with pytest.raises(ics.DataError, match=r'row 7, column 2.*nan_policy="omit"'):
        ics.fit(table)
    result = ics.fit(table, nan_policy="omit")
    assert result.n_obs == 499
    assert np.isnan(result.scores[7]).all()
    assert_allclose(np.delete(result.scores, 7, 0), ics.fit(np.delete(X, 7, 0)).scores, atol=1e-9)
    assert_allclose(result.transform(table), result.scores, atol=1e-9)
    assert np.isnan(result.transform(table[7])).all()


def test_a_column_that_is_missing_throughout_is_left_out():
    table = np.insert(X, 1, np.nan, axis=1)
    result = ics.fit(table, nan_policy="omit")
    assert_same(result, ics.fit(X))
    assert_allclose(result.transform(table), result.scores, atol=1e-9)
    assert_allclose(result.inverse_transform(result.scores), table, atol=1e-9)
    assert_allclose(ics.scatter("cov")(table, nan_policy="omit").matrix, np.cov(table.T))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_cell(np.inf), "infinity.*row 7, column 2"),
        (with_cell(1j, complex), "Column 2 holds complex"),
        (with_cell("n/a", object), "Column 2 holds 'n/a' at row 7"),
        ([[1, "a"], [2, "b"]], "Column 1 holds 'a'"),
        (np.arange(9).astype("datetime64[D]"), "dates"),
        (X[:5], "transposed.*rank="),
        (X.T, "transposed.*rank="),
        (X[:1], "Too few rows"),
        (X[:0], "no rows"),
        (X[:, :0], "no columns"),
        (np.full((50, 3), 0.1), "constant"),
        (X.reshape(50, 10, 4), "shape"),
        ([[1, 2], [3]], "unequal"),
        ("table.csv", "got str"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(ics.DataError, match=message):
        ics.fit(table)


@pytest.mark.parametrize(
    "option",
    [
        {"rank": 0},
        {"rank": 5},
        {"rank": 1.5},
        {"signs": "up"},
        {"nan_policy": "drop"},
        {"algorithm": "fast"},
        {"tol": 0},
        {"max_iter": 0},
    ],
    ids=str,
)
def test_bad_options_are_named(option):
    with pytest.raises(ics.DataError, match=next(iter(option))):
        ics.fit(X, **option)


@pytest.mark.parametrize("fit", [ics.fit, ics.jade, ics.kjade])
def test_one_column(fit):
    x = skewed_sources(100, 1)[:, 0]
    result = fit(x)
    assert_allclose(result.scores[:, 0], (x - x.mean()) / x.std(ddof=1))
    assert_allclose(result.transform(x), result.scores)


def test_transform_takes_one_row_and_refuses_another_width():
    result = ics.fit(X)
    assert_allclose(result.transform(X[3]), result.scores[3:4])
    assert_array_equal(result.transform(X[3]), result.transform(X[3:4]))
    with pytest.raises(ics.DataError, match="Expected 4 columns"):
        result.transform(X[:, :3])


def test_jade_refuses_a_table_that_is_too_wide_for_memory():
    with pytest.raises(ics.DataError, match=r"GiB.*k-JADE"):
        ics.jade(np.zeros((2100, 2000), dtype=np.int8))


def test_an_integer_beyond_any_float_is_refused_where_it_stands():
    with pytest.raises(ics.DataError, match="infinity, first at row 1, column 0"):
        ics.fit([[1, 2], [10**400, 1], [3, 5], [0, 4]])


def test_an_empty_column_does_not_lend_its_precision_to_the_next():
    # In single precision, nothing of X would be left beside this offset.
    table = pd.DataFrame(X + 1e8, columns=list("abcd"))
    table.insert(0, "empty", np.full(len(X), np.nan, dtype=np.float32))
    assert_same(ics.fit(table, nan_policy="omit"), ics.fit(X), 1e-7)


def test_small_integers_with_nulls_are_exact():
    counts = [None, *(60_000 + (row % 100 == 0) for row in range(1, len(X)))]
    table = pl.DataFrame(X).with_columns(pl.Series("count", counts, pl.UInt16))
    expected = ics.fit(np.column_stack([X[1:], counts[1:]]))
    assert_allclose(ics.fit(table, nan_policy="omit").kurtosis, expected.kurtosis, rtol=1e-9)
