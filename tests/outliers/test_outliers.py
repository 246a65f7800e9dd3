import pickle
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import ics
from benchmarks.screen_study import alarms_by_rule
from ics._null.normal_fits import (
    pair_of,
    unmixings,
)
from ics._null.tables import raw_tables
from ics._outliers.outliers import _count_components
from tests.support import reference, table


def spiked():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 5)) + rng.normal(size=(300, 1))
    X[7, 3] += 15
    X[42, 1] -= 12
    return X


@pytest.mark.parametrize("name", ["htp", "htp2", "htp3"])
def test_hard_tables_match_r(name):
    expected = reference("hard_tables")[name]
    with pytest.warns(ics.RankWarning) if name == "htp2" else nullcontext():
        found = ics.outliers(table(name), n_simulations=100)
    assert len(found.components) == expected["outlier_components"]
    assert found.cutoff == pytest.approx(expected["cutoff"], rel=0.03)
    assert found.flagged[expected["defective"]].all()
    assert np.argsort(-found.distances)[:5].tolist() == expected["largest_distances"]


def test_a_robust_pair_unmasks_hbk():
    found = ics.outliers(table("hbk"), "mcd", "cov", control="table", n_simulations=50)
    assert np.flatnonzero(found.flagged).tolist() == list(range(14))


def test_the_general_route_agrees_with_the_stacked_one():
    stacked, general = (
        ics.outliers(spiked(), "cov", s, n_simulations=50) for s in ("cov4", "covw")
    )
    # The stacked route is in single precision. Its p x p matrices are off by p eps, and their
    # eigenvectors by that over the gaps, which in a normal table are of the order of 1 / √n.
    n, p = spiked().shape
    error = p * float(np.finfo(np.float32).eps) * n**0.5
    assert general.cutoff == pytest.approx(stacked.cutoff, error)
    assert general.score(spiked()).cutoff == pytest.approx(stacked.score(spiked()).cutoff, error)


def literal_distances(tables, new, k):
    """Squared norms on each table's first k coordinates of FOBI, for its rows and for new ones."""
    mean = tables.mean(axis=1, keepdims=True)
    root = np.linalg.qr(tables - mean, mode="r") / np.sqrt(tables.shape[1] - 1)
    z, unseen = ((rows - mean) @ np.linalg.inv(root) for rows in (tables, new))
    leading = np.linalg.eigh((z.mT * np.sum(z**2, axis=2)[:, None]) @ z).eigenvectors[..., -k:]
    return [np.sum((rows @ leading) ** 2, axis=2) for rows in (z, unseen)]


@pytest.mark.parametrize(("control", "error"), [("row", 0.015), ("table", 0.05)])
def test_fitted_and_unseen_rows_of_normal_tables_pass_their_cutoffs_at_the_level(control, error):
    rng = np.random.default_rng(0)
    tables, new = rng.normal(size=(1500, 40, 8)), rng.normal(size=(1500, 200, 8))
    found = ics.outliers(tables[0], components=2, level=0.1, control=control)
    both = found, found.score(new[0])
    for judged, distances in zip(both, literal_distances(tables, new, 2), strict=True):
        np.testing.assert_allclose(judged.distances, distances[0])
        beyond = distances > judged.cutoff
        np.testing.assert_array_equal(judged.flagged, beyond[0])
        share = beyond.mean() if control == "row" else beyond.any(axis=1).mean()
        assert share == pytest.approx(0.1, abs=error)


def test_there_is_no_quota_to_fill():
    tables = np.random.default_rng(0).normal(size=(30, 100, 4))
    assert np.mean([ics.outliers(X).flagged.any() for X in tables]) < 0.5


@pytest.mark.parametrize("units", [1, [1e-170, 1e9, 1, 1e-9, 1e170]])
def test_the_report_names_the_variables_that_drive_each_row(units):
    found = ics.outliers(spiked() * units, control="table", components="simulation")
    assert np.flatnonzero(found.flagged).tolist() == [7, 42]
    assert np.abs(found.drivers).argmax(axis=1).tolist() == [3, 1]
    first, second = (line for line in repr(found).splitlines() if line.startswith("row "))
    assert "column 3 (+" in first
    assert "column 1 (-" in second


def test_omitted_rows_stay_aligned_and_results_pickle():
    X = np.vstack([[np.nan] * 5, spiked()])
    weighted = ics.weighted_scatter(lambda r2: r2)
    found = ics.outliers(X, "cov", weighted, nan_policy="omit", control="table", n_simulations=99)
    found = pickle.loads(pickle.dumps(found))
    assert np.flatnonzero(found.flagged).tolist() == [8, 43]
    assert np.isnan(found.distances[0])
    assert not found.distances.flags.writeable
    assert found.score(X[8]).flagged.tolist() == [True]
    np.testing.assert_allclose(found.score(X).distances, found.distances)


def test_no_coordinate_no_flag():
    found = ics.outliers(spiked(), components=0)
    assert not found.flagged.any()
    assert not found.score(spiked()).flagged.any()
    assert "0 of 300 rows" in repr(found)


def test_one_long_column():
    x = np.random.default_rng(0).normal(size=100_000)
    x[5] = 40
    assert np.flatnonzero(ics.outliers(x, control="table", n_simulations=99).flagged).tolist() == [
        5
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"components": 6}, "from 0 to 5"),
        ({"components": "all"}, "skewness"),
        ({"control": "column"}, "control must be"),
        ({"level": 0}, "level must be"),
        ({"control": "table", "level": 1e-5}, "at least 100,000"),
        ({"scatter2": "jade"}, "family"),
    ],
)
def test_refusals(options, message):
    with pytest.raises((ics.DataError, ics.ScatterError), match=message):
        ics.outliers(spiked(), **options)


def test_cutoffs_on_all_coordinates_are_those_of_the_mahalanobis_distance():
    # It follows a beta law for the fitted rows, and an F law for unseen ones.
    X = spiked()
    n, p = X.shape
    fitted = stats.beta(p / 2, (n - p - 1) / 2, scale=(n - 1) ** 2 / n)
    unseen = stats.f(p, n - p, scale=p * (n * n - 1) / (n * (n - p)))
    for level in (0.5, 0.1):
        found = ics.outliers(X, components=p, level=level, n_simulations=200)
        assert found.cutoff == pytest.approx(fitted.isf(level), rel=0.015)
        assert found.score(X).cutoff == pytest.approx(unseen.isf(level), rel=0.015)


def test_single_precision_does_not_move_a_simulated_fit():
    tables = raw_tables(np.random.default_rng(0), 3, 220, 24)
    assert tables.dtype == np.float32
    for pair in (pair_of("cov", "cov4"), pair_of("t", "cov")):
        fits = (unmixings(pair, each)[0][:, :3] @ tables for each in (tables, tables.astype(float)))
        np.testing.assert_allclose(
            *(np.sort(np.sum(x**2, axis=1))[:, -5:] for x in fits), rtol=1e-4
        )


def test_simulated_tables_are_fitted_as_the_callers_is():
    tables = np.random.default_rng(0).normal(size=(2, 3, 40))
    for pair in [
        ("cov", "cov4"),
        ("t", "cov"),
        ("huber", "covaxis"),
        ("cov", "t"),
        ("tyler", "cov"),
    ]:
        for X, unmixing, location in zip(tables, *unmixings(pair_of(*pair), tables), strict=True):
            expected = ics.fit(X.T, *pair)
            np.testing.assert_allclose(np.abs(unmixing), np.abs(expected.unmixing), atol=1e-7)
            np.testing.assert_allclose(location, expected.location, atol=1e-7)


@pytest.mark.parametrize(
    ("tails", "kept"),
    [
        ([0.051, 0, 0], 0),
        ([0.049, 0.026, 0], 1),
        ([0.049, 0.024, 0.017], 2),
        ([0.049, 0.024, 0.016], 3),
    ],
)
def test_the_jth_eigenvalue_is_tested_at_five_percent_over_j(tails, kept):
    uniform = SimpleNamespace(eigenvalues=lambda _: np.linspace([0, 0, 0], 1, 1001))
    result = SimpleNamespace(rank=3, coordinates=SimpleNamespace(kurtosis=1 - np.array(tails)))
    assert _count_components("simulation", result, None, uniform, False) == kept


def test_drivers_on_all_coordinates_are_the_standardized_rows():
    found = ics.outliers(spiked(), components=5, n_simulations=20)
    np.testing.assert_allclose(found.drivers, stats.zscore(spiked(), ddof=1)[found.flagged])


@pytest.mark.parametrize(
    "cells",
    [
        [(3, 0, -999), (9, 2, -999)],
        [(3, 1, 50), (9, 1, -50), (20, 2, 12)],
        [(row, row % 2, (-1) ** (row // 2) * 500) for row in range(12)],
    ],
)
def test_gross_errors_are_flagged_though_their_skewness_cancels(cells):
    rows, columns, values = map(list, zip(*cells, strict=True))
    for X in np.random.default_rng(0).normal(size=(5, 200, 5)):
        X[rows, columns] = values
        assert ics.outliers(X, n_simulations=50).flagged[rows].all()


def test_auto_raises_hardly_more_alarms_on_normal_tables_than_skewness():
    by_skewness, by_auto, _, _ = alarms_by_rule(100, 4, 100)
    assert by_skewness <= by_auto <= by_skewness + 0.02


def test_the_limit_law_needs_no_simulations_for_a_small_level():
    found = ics.outliers(spiked(), method="asymptotic", control="table", level=1e-4)
    assert np.flatnonzero(found.flagged).tolist() == [7, 42]
