"""Robust and pairwise scatters against their definitions, and on the data they are made for."""

import re
import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from statsmodels.robust import norms, tools

import ics
from ics._scatters import local, m_estimators
from ics._scatters.s_estimators import mm_cutoff, s_cutoff
from tests import support
from tests.support import conditioned_matrix, relative_eigenvalues, skewed_sources

pytestmark = pytest.mark.usefixtures("one_blas_thread")

HIGH_BREAKDOWN = ["mcd", "s", "mm"]
X = skewed_sources(300, 3) @ conditioned_matrix(3, 10)


def standardized(X, estimate):
    location = X.mean(axis=0) if estimate.location is None else estimate.location
    z = np.linalg.solve(np.linalg.cholesky(estimate.matrix), (X - location).T).T
    return z, np.sum(z**2, axis=1)


def test_huber_solves_its_equations():
    z, r2 = standardized(X, ics.scatter("huber", q=0.8)(X))
    c = chi2.ppf(0.8, 3)
    weights = np.minimum(1, c / r2) / (chi2.cdf(c, 5) + c * 0.2 / 3)
    assert_allclose(np.minimum(1, np.sqrt(c / r2)) @ z / len(z), 0, atol=1e-8)
    assert_allclose((z.T * weights) @ z / len(z), np.eye(3), atol=1e-8)


@pytest.mark.parametrize("n", [300, 4000])
def test_s_and_mm_solve_their_equations(n):
    X = skewed_sources(n, 3)
    s, mm = ics.scatter("s")(X), ics.scatter("mm")(X)
    for estimate, c in ((s, s_cutoff(3, 0.5)), (mm, mm_cutoff(3, 0.95))):
        z, r2 = standardized(X, estimate)
        weights = np.maximum(1 - r2 / c**2, 0) ** 2
        assert_allclose(weights @ z / n, 0, atol=1e-8)
        assert_allclose(3 * (z.T * weights) @ z / (weights @ r2), np.eye(3), atol=1e-8)
    rho = 1 - np.maximum(1 - standardized(X, s)[1] / s_cutoff(3, 0.5) ** 2, 0) ** 3
    assert_allclose(rho.mean(), 0.5)
    assert_allclose(np.linalg.det(mm.matrix), np.linalg.det(s.matrix))


@pytest.mark.parametrize("p", [1, 10])
def test_biweight_cutoffs_are_those_of_statsmodels(p):
    biweight = norms.TukeyBiweight()
    assert_allclose(s_cutoff(p, 0.3), tools.tuning_s_cov(biweight, p, 0.3), rtol=1e-6)
    expected = tools.tuning_m_cov_eff(biweight, p, 0.95, eff_mean=False)
    assert_allclose(mm_cutoff(p, 0.95), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["huber", "tyler", *HIGH_BREAKDOWN])
def test_consistent_at_the_normal_law(name):
    estimate = ics.scatter(name)(np.random.default_rng(0).normal(size=(40_000, 3)))
    assert_allclose(estimate.matrix, np.eye(3), atol=0.04)


def test_raw_mcd_is_the_best_of_all_subsets():
    small = X[:14]
    best = min(combinations(small, 9), key=lambda rows: np.linalg.det(np.cov(rows, rowvar=False)))
    estimate = ics.scatter("mcd", reweight=False)(small)
    factor = 9 / 14 / chi2.cdf(chi2.ppf(9 / 14, 3), 5)
    assert_allclose(estimate.matrix, factor * np.cov(best, rowvar=False))
    assert_allclose(estimate.location, np.mean(best, axis=0))


def test_reweighted_mcd_and_full_support():
    _, r2 = standardized(X, ics.scatter("mcd", reweight=False)(X))
    cutoff = chi2.ppf(0.975, 3)
    expected = np.cov(X[r2 <= cutoff].T) * 0.975 / chi2.cdf(cutoff, 5)
    assert_allclose(ics.scatter("mcd")(X).matrix, expected)
    assert_allclose(ics.scatter("mcd", support=1, reweight=False)(X).matrix, np.cov(X.T))


def test_a_shape_has_the_median_distance_of_the_normal_law():
    for name in ("tyler", "duembgen", "lcov"):
        assert_allclose(np.median(standardized(X, ics.scatter(name)(X))[1]), chi2.median(3))


@pytest.mark.parametrize("name", HIGH_BREAKDOWN)
@pytest.mark.parametrize(("n", "p", "scattered"), [(200, 3, True), (2000, 25, False)])
def test_thirty_percent_of_far_rows_change_little(name, n, p, scattered):
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(n, p))
    moved = clean.copy()
    moved[: 3 * n // 10] += 1e6 * rng.normal(size=(3 * n // 10 if scattered else 1, p))
    result = ics.fit(moved, name, "cov")
    # The unmixing whitens the scatter, and that of the clean rows is near their covariance.
    ratios = np.linalg.eigvalsh(np.cov(result.transform(clean).T))
    assert ratios.min() > 1 / 4 and ratios.max() < 4
    assert result.rank == p
    assert np.abs(result.location).max() < 0.5


@pytest.mark.parametrize(("name", "p"), [("mcd", 30), ("s", 4), ("mm", 30)])
def test_how_far_the_outliers_are_makes_no_difference(name, p):
    def fit(distance):
        rows = np.random.default_rng(0).normal(size=(1000, p)) @ conditioned_matrix(p, 1e3)
        rows[:300] += distance
        return ics.fit(rows, name, "cov")

    near, far = fit(1e3), fit(1e6)
    assert_allclose(np.cov(far.scores[300:].T).trace(), np.cov(near.scores[300:].T).trace(), 0.02)
    assert_allclose(far.kurtosis[0], 1e6 * near.kurtosis[0], rtol=0.2)
    assert_allclose(far.kurtosis[1:], near.kurtosis[1:], rtol=0.2)


def test_mcd_unmasks_the_outliers_of_hbk():
    hbk = support.table("hbk")
    _, r2 = standardized(hbk, ics.scatter("mcd")(hbk))
    assert set(np.argsort(r2)[-14:]) == set(range(14))


def test_tcov_puts_three_clusters_in_two_coordinates():
    scores = ics.fit(support.table("synthetic_clusters"), "tcov", "cov").scores
    within = sum(len(part) * part.var(axis=0) for part in np.split(scores, [90, 150]))
    explained = 1 - within / (len(scores) * scores.var(axis=0))
    assert explained[:2].min() > 0.75 and explained[2:].max() < 0.05


def test_tcov_finds_the_planes_of_randu_and_cov4_does_not():
    randu, normal = support.table("randu"), np.array([9, -6, 1]) / np.sqrt(118)

    def cosines(second):
        W = ics.fit(randu, "cov", second).unmixing
        return np.abs(W @ normal) / np.linalg.norm(W, axis=1)

    assert cosines(ics.scatter("tcov", beta=50))[-1] > 0.999
    assert cosines("cov4")[-1] < 0.95


def test_symmetrized_scatters_separate_contaminated_sources_better_than_fobi():
    pair = [ics.symmetrized(name, pairs_per_row=20) for name in ("tyler", "huber")]
    errors = []
    for seed in range(2):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(3, 3))
        sources = rng.gamma([0.5, 2, 10], size=(5000, 3))
        mixed = sources / sources.std(axis=0) @ A.T
        mixed[:100] += 50 * rng.normal(size=(100, 3))
        fits = ics.fit(mixed, *pair), ics.fobi(mixed)
        errors.append([ics.metrics.md_index(result.unmixing, A) for result in fits])
    robust, fobi = np.mean(errors, axis=0)
    assert robust < fobi / 2


def test_symmetrized_is_the_scatter_of_the_literal_differences():
    small = X[:40]
    i, j = np.nonzero(~np.eye(40, dtype=bool))
    differences = (small[i] - small[j]) / np.sqrt(2)
    assert_allclose(ics.symmetrized("t")(small).matrix, ics.scatter("t")(differences).matrix, 1e-6)
    assert_allclose(ics.symmetrized("cov")(small).matrix, np.cov(small.T))
    assert_allclose(ics.symmetrized(lambda d: d.T @ d / len(d))(small).matrix, np.cov(small.T))
    assert ics.symmetrized("mcd")(small).location is None


@pytest.mark.parametrize("name", ["tcov", "duembgen", "symmetrized_huber"])
def test_some_pairs_per_row_approach_all_pairs_even_on_sorted_rows(name):
    rows = skewed_sources(1000, 3)
    rows = rows[np.argsort(rows[:, 0])]
    some = ics.scatter(name, pairs_per_row=30)(rows).matrix
    assert_allclose(relative_eigenvalues(ics.scatter(name)(rows).matrix, some), 1, atol=0.06)


def test_duembgen_is_exact_with_repeated_and_nearly_repeated_rows():
    rows = np.vstack([X, X[:20], X[20:40] + 1e-3 * skewed_sources(20, 3)])
    z, _ = standardized(rows, ics.scatter("duembgen")(rows))
    i, j = np.triu_indices(len(z), 1)
    d = (z[i] - z[j])[(rows[i] != rows[j]).any(axis=1)]
    d /= np.linalg.norm(d, axis=1, keepdims=True)
    assert_allclose(3 * d.T @ d / len(d), np.eye(3), atol=1e-8)


@pytest.mark.parametrize("name", ["covaxis", "tyler", "duembgen", "lcov"])
def test_repeated_rows_and_rows_at_the_centre_give_a_usable_scatter(name):
    centred = np.vstack([X, -X, np.zeros((1, 3))])
    for rows in (centred, np.vstack([X, np.tile(X[0], (50, 1))]), np.repeat(X, 3, axis=0)):
        assert np.linalg.eigvalsh(ics.scatter(name)(rows).matrix).min() > 0


@pytest.mark.parametrize(
    ("name", "n", "p"),
    [("mcd", 200, 1), ("s", 200, 1), ("mm", 200, 3), ("mcd", 5000, 6), ("s", 5000, 6)],
)
def test_rows_on_a_hyperplane_are_counted(name, n, p):
    rows = skewed_sources(n, p)
    rows[: 6 * n // 10, 0] = 0
    rows = rows @ conditioned_matrix(p, 10) + 1
    with pytest.raises(ics.ScatterError, match=f"{6 * n // 10} of the {n} rows.*support="):
        ics.fit(rows, ics.scatter(name, shrinkage=0))
    with pytest.warns(ics.ShrinkageWarning, match=f"{6 * n // 10} of the {n} rows"):
        ics.fit(rows, name)
    assert ics.fit(rows, ics.scatter("mcd", support=0.9, reweight=False)).rank == p


@pytest.mark.parametrize(
    "scatter",
    [k for k, s in ics.available_scatters().items() if k != "cov" and not (s.response or s.coords)],
)
@pytest.mark.parametrize("n", [6, 9, 11])
def test_few_rows_work_or_are_refused_with_the_rows_needed(scatter, n):
    try:
        result = ics.fit(skewed_sources(n, 4), "cov", scatter)
    except ics.ScatterError as error:
        (needed,) = map(int, re.findall(r"at least (\d+) rows", str(error)))
        assert needed > n
        result = ics.fit(skewed_sources(needed, 4), "cov", scatter)
    assert np.isfinite(result.scores).all()


@pytest.mark.parametrize("name", ["t", "mm", "mcd"])
def test_determinants_of_two_hundred_columns_do_not_overflow(name):
    rows = 1e3 * np.random.default_rng(0).normal(size=(600, 200))
    assert 0.7 < np.trace(ics.scatter(name)(rows).matrix) / 200e6 < 1.4


@pytest.mark.parametrize("scatter", ["tcov", "duembgen", "lcov", ics.symmetrized("t")], ids=str)
def test_hours_of_pairs_are_refused(scatter):
    with pytest.raises(ics.ScatterError, match=r"hours.*pairs_per_row="):
        ics.fit(np.random.default_rng(0).random((1_000_000, 2)), scatter)


def test_pairs_need_no_square_array():
    rows = skewed_sources(4000, 2)
    tracemalloc.start()
    ics.scatter("tcov")(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 4


def test_an_unfinished_iteration_reaches_the_fit(monkeypatch):
    assert ics.fit(X, "t").n_iter > 3
    monkeypatch.setattr(m_estimators, "_MAX_ITER", 3)
    with pytest.warns(ics.ConvergenceWarning, match="Scatter t"):
        assert not ics.fit(X, "t").converged


def test_an_iteration_that_collapses_is_refused():
    with pytest.raises(ics.ScatterError, match="no solution"):
        ics.scatter("t", shrinkage=0)(np.vstack([X, np.tile(X[0], (900, 1))]))


def test_raw_mcd_of_a_long_table_is_the_fit_of_its_own_nearest_rows():
    # Otherwise a concentration step would lower the determinant (Rousseeuw and Van Driessen 1999).
    rows = np.random.default_rng(0).normal(size=(16_000, 3))
    estimate = ics.scatter("mcd", reweight=False)(rows)
    nearest = rows[np.argsort(standardized(rows, estimate)[1])[: (16_000 + 3 + 1) // 2]]
    assert_allclose(estimate.location, nearest.mean(axis=0), atol=1e-10)


def test_lcov_on_a_lattice_does_not_let_units_choose_among_equally_far_rows():
    X = np.random.default_rng(0).poisson([9, 14], size=(150, 2)).astype(float)
    A = np.array([[0.3, 7.0], [-1.1, 0.01]])
    lcov = ics.scatter("lcov")
    assert_allclose(relative_eigenvalues(A @ lcov(X).matrix @ A.T, lcov(X @ A.T + 0.1).matrix), 1)


def test_lcov_in_many_strips_is_the_literal_mean(monkeypatch):
    monkeypatch.setattr(local, "_STRIP_CELLS", 10 * len(X))
    z = np.linalg.solve(np.linalg.cholesky(np.cov(X.T)), X.T).T
    covariances = [np.cov(X[np.argsort(np.sum((z - row) ** 2, axis=1))[:30]].T) for row in z]
    expected = np.mean([V / np.linalg.det(V) for V in covariances], axis=0)
    ratios = relative_eigenvalues(expected, ics.scatter("lcov")(X).matrix)
    assert_allclose(ratios, ratios[0], rtol=1e-9)
