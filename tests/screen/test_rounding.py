"""Values that differ by rounding only are not odd, and hide nothing."""

import numpy as np
import pytest

import ics
from benchmarks.screen_study import with_total
from ics._data.columns import steps_of


@pytest.mark.parametrize("affine", [False, True])
@pytest.mark.parametrize("kind", ["plain", "fine", "three", "single", "missing", "covariates"])
def test_a_rounded_total_is_no_flood_and_a_mistyped_one_is_found(kind, affine):
    rng = np.random.default_rng(0)
    X = with_total(rng, 400, 3 if kind == "three" else 1, 7 if kind == "fine" else 1)
    X[1:][rng.random(X[1:].shape) < 0.05 * (kind == "missing")] = np.nan
    X[0, -2] += 10
    known = rng.normal(size=400) if kind == "covariates" else None
    X = X.astype(np.float32 if kind == "single" else float)
    found = ics.screen(X, affine=affine, nan_policy="fill", covariates=known)
    assert found.log_pvalues.argmin() == 0
    assert found.flagged[0]
    assert found.flagged.mean() < 0.05


def test_a_grid_is_found_without_ties_in_any_units_and_only_where_it_is():
    values = np.random.default_rng(0).normal(size=40)
    column = np.r_[values.round(3), 0.12345678] * np.pi + np.e
    assert steps_of(column) == (pytest.approx(1e-3 * np.pi), 0)
    assert steps_of(values) == (0, 0)


@pytest.mark.filterwarnings("ignore::ics.RankWarning")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("changed", [0, 1])
def test_a_column_that_is_constant_but_for_rounding_is_constant(dtype, changed):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3)).astype(dtype)
    X[:3] += 12 * np.eye(3, dtype=dtype)
    total = rng.dirichlet(np.ones(5), 300).astype(dtype).sum(axis=1)
    total[3] += changed
    assert len(set(total[4:])) > 1
    tables = np.c_[X, total], np.c_[X, total.round(3)]
    nearly, exactly = (ics.screen(Y, control="fdr") for Y in tables)
    assert nearly.flagged[:3].all()
    np.testing.assert_array_equal(nearly.flagged, exactly.flagged)
    assert not nearly.score(tables[0][4:]).flagged.any()
