"""The fast routes for long and for wide tables give what the plain ones do."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ics
from ics._data import whitening
from ics._engine import diagonalization
from ics._ica import fastica, fastica_solver
from ics._rows import rows
from ics._scatters import mcd_steps
from tests.calls import assert_same, of_fit
from tests.support import (
    condition,
    conditioned_matrix,
    cross_product_error,
    distance,
    least_gap,
    relative_eigenvalues,
    skewed_sources,
)

LONG = skewed_sources(20_000, 4) @ conditioned_matrix(4, 1e3) + 7


@pytest.mark.parametrize(
    "extra",
    [LONG[:, :1], LONG.sum(axis=1, keepdims=True), np.full((20_000, 2), [0.1, 0]), 1e-15 * LONG],
    ids=["repeated", "sum", "constant", "four"],
)
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_long_table_of_lower_rank_takes_one_pass_to_whiten(extra, kind, monkeypatch):
    table = np.hstack([skewed_sources(20_000, 2, 1), LONG, extra]).astype(kind)
    with pytest.warns(ics.RankWarning) as plain, monkeypatch.context() as patch:
        patch.setattr(whitening, "_LEAST_PILOT_STEP", 10**9)
        expected = ics.fit(table)
    moments, heights = whitening._moments, []
    monkeypatch.setattr(whitening, "_moments", lambda r, k: heights.append(r.n) or moments(r, k))
    with pytest.warns(ics.RankWarning) as fast:
        found = ics.fit(table)
    assert max(heights) < 5000 and str(fast[0].message) == str(plain[0].message)
    # Once constant columns are set aside, the plain route takes cross-products. Dependent columns
    # send it to QR, which does not square the condition number.
    by_products = cross_product_error(table[:, :6]) / least_gap(expected.kurtosis)
    assert_same(of_fit(found), of_fit(expected), 1e-9 if np.ptp(extra[:, 0]) else by_products)


@pytest.mark.parametrize("size", [1, 1e-4, 1e-8])
def test_a_direction_that_the_pilot_misses_is_found(size):
    rare = np.zeros(20_000)
    rare[[1, 2, 3]] = size
    for column in (rare, LONG[:, 0] + rare):
        found = ics.fit(np.c_[LONG, column])
        assert_allclose(found.kurtosis, ics.fit(np.c_[LONG, rare / size]).kurtosis, rtol=1e-3)


@pytest.mark.parametrize("row", [0, 1, 19_999])
@pytest.mark.parametrize(("cell", "message"), [(np.nan, "missing"), (np.inf, "infinity")])
def test_a_long_table_is_refused_for_one_bad_cell_wherever_it_is(row, cell, message):
    table = LONG.copy()
    table[row, 2] = cell
    with pytest.raises(ics.DataError, match=f"{message}.*row {row}, column 2"):
        ics.fit(table)


@pytest.mark.parametrize(("n", "p"), [(60, 300), (250, 400), (300, 220)])
@pytest.mark.parametrize("weakest", [1, 1e-2, 1e-7])
def test_a_truncated_decomposition_is_as_accurate_as_the_whole(n, p, weakest, monkeypatch):
    rng = np.random.default_rng(0)
    signal = skewed_sources(n, 4) * np.geomspace(1, weakest, 4) @ rng.normal(size=(4, p))
    table = (signal + weakest / 10 * rng.normal(size=(n, p))) * rng.lognormal(size=p) + 3
    standard = (table - table.mean(axis=0)) / table.std(axis=0)
    expected = ics.fit(np.linalg.svd(standard, full_matrices=False).U[:, :4])
    if weakest > 1e-3:
        monkeypatch.setattr(whitening, "_centred_factor", lambda *_: pytest.fail("It took QR."))
    found = ics.fit(table, rank=4)
    assert_allclose(found.scores, expected.scores, atol=1e-10 if weakest > 1e-3 else 1e-5)


def test_early_steps_in_single_precision_do_not_move_jade(monkeypatch):
    exact = ics.jade(LONG)
    monkeypatch.setattr(diagonalization, "_FEWEST_ROUGH_CELLS", 0)
    assert_same(of_fit(ics.jade(LONG)), of_fit(exact), 1e-8)


@pytest.mark.parametrize("typo", [0, 30, 1e4])
def test_jade_on_many_columns_is_a_rotation_and_equivariant_beside_a_typing_error(typo):
    X = np.random.default_rng(0).exponential(size=(3000, 26))
    X[7, 3] += typo
    found = ics.jade(X)
    assert found.converged
    assert_allclose(np.cov(found.scores.T), np.eye(26), atol=1e-12)
    assert_allclose(ics.jade(X @ conditioned_matrix(26, 10)).scores, found.scores, atol=1e-5)


@pytest.mark.parametrize("dominance", [1, 30, 1e3])
def test_light_steps_reach_the_optimum_of_full_ones(dominance, monkeypatch):
    rng = np.random.default_rng(0)
    noise = rng.normal(scale=0.1, size=(30, 6, 6))
    family = noise + noise.mT + rng.normal(size=(30, 6, 1)) * np.diag([dominance, 1, 1, 1, 1, 1])
    start = np.linalg.qr(np.eye(6) + rng.normal(scale=0.2, size=(6, 6))).Q
    solve = partial(diagonalization.joint_diagonalize, family, start, "auto", 1e-9, 200)
    expected, sums, light = solve()[0], diagonalization._sums_if_turned, []
    monkeypatch.setattr(diagonalization, "_FEWEST_ROUGH_CELLS", 0)
    monkeypatch.setattr(
        diagonalization, "_sums_if_turned", lambda *given: light.append(1) or sums(*given)
    )
    found, _, converged = solve()
    assert converged and light and distance(found, expected) < 1e-8


def test_a_long_table_near_the_origin_gives_what_it_gives_far_from_it():
    near = ics.fit(LONG - LONG.mean(axis=0) + LONG.std(axis=0) / 2)
    assert_allclose(near.scores, ics.fit(LONG + 100).scores, atol=1e-8)


def test_fastica_from_a_start_on_a_sample_reaches_the_same_optimum(monkeypatch):
    exact = ics.fastica(LONG, g="tanh")
    monkeypatch.setattr(fastica, "_START_ROWS", 50)
    assert distance(ics.fastica(LONG, g="tanh").unmixing, exact.unmixing) < 1e-7


@pytest.mark.parametrize(
    ("n", "p", "copies", "shrinkage"),
    [
        (60, 2, 1, 0),
        (400, 6, 1, 0),
        (4000, 3, 1, 0),
        (150, 17, 1, 0),
        (600, 2, 3, 0),
        (90, 3, 1, 0.2),
    ],
)
def test_the_mcd_chooses_the_same_rows_by_either_kind_of_step(n, p, copies, shrinkage, monkeypatch):
    mcd = ics.scatter("mcd", reweight=False, shrinkage=shrinkage)
    table = np.repeat(skewed_sources(n, p), copies, axis=0)
    found = mcd(table).matrix
    monkeypatch.setattr(mcd_steps, "_WIDEST", 0)
    assert_allclose(relative_eigenvalues(found, mcd(table).matrix), 1, 1e-12)


def test_the_least_are_marked_exactly_where_single_precision_ties_them():
    ranks = np.array([[1 + 2e-12, 1, 5, 1 + 1e-12, -1e-17], [4, 3, 2, 1, 0]])
    assert mcd_steps._least(ranks, 3).tolist() == [[0, 1, 0, 1, 1], [0, 0, 1, 1, 1]]


@pytest.mark.parametrize("method", ["symmetric", "squared", "reloaded"])
def test_early_steps_in_single_precision_do_not_move_fastica(method, monkeypatch):
    exact = ics.fastica(LONG, method, "tanh")
    monkeypatch.setattr(rows, "_FEWEST_ROUGH_CELLS", 0)
    found = ics.fastica(LONG, method, "tanh")
    assert found.converged and distance(found.unmixing, exact.unmixing) < 1e-7
    # The narrowest direction's spread is known to eps times the condition number, and its
    # variance to twice that.
    error = 2 * np.finfo(float).eps * condition(LONG)
    assert_allclose(np.cov(found.scores.T), np.eye(4), rtol=0, atol=10 * error)


def test_only_the_last_steps_of_fastica_are_in_double_precision(monkeypatch):
    measure, seen = fastica_solver._measure, []
    monkeypatch.setattr(rows, "_FEWEST_ROUGH_CELLS", 0)
    monkeypatch.setattr(
        fastica_solver, "_measure", lambda r, *rest: seen.append(r.precision) or measure(r, *rest)
    )
    ics.fastica(LONG, g="tanh")
    assert seen[:2] == [np.float32] * 2 and seen[-1] == np.float64
