import pickle

import numpy as np
import pytest
from scipy import stats

import ics
from benchmarks.inference_study import three_sources
from ics import dimension
from ics._dimension.dagostino import skewness_z
from ics._null.normal_fits import (
    whiten_simulated,
)
from tests.support import REFERENCE_TABLES, reference, skewed_sources, table


@pytest.mark.parametrize("name", REFERENCE_TABLES)
def test_asymptotic_test_matches_r(name):
    for expected in reference(name)["dimension"]:
        found = dimension.asymptotic_test(table(name), expected["k"])
        assert found.statistic == pytest.approx(expected["statistic"], rel=1e-7)
        assert found.df == expected["df"]
        assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, found.df))


def test_estimate_finds_three_sources_among_eight():
    rng = np.random.default_rng(0)
    assert np.mean([dimension.estimate(three_sources(rng)).k == 3 for _ in range(300)]) >= 0.9


@pytest.mark.parametrize("method", ["bootstrap", "ladle"])
def test_resampling_estimates(method):
    rng = np.random.default_rng(0)
    tables = [np.c_[rng.exponential(size=(1500, 2)), rng.normal(size=(1500, 3))] for _ in range(5)]
    found = [dimension.estimate(X, method, n_simulations=39) for X in tables]
    assert np.median([one.k for one in found]) == 2
    assert pickle.loads(pickle.dumps(found)) == found


def test_the_last_coordinate_is_tested_at_its_level():
    rng = np.random.default_rng(0)
    tables = (np.c_[rng.exponential(size=2000), rng.normal(size=2000)] for _ in range(500))
    rejected = np.mean([dimension.asymptotic_test(X, 1).pvalue < 0.05 for X in tables])
    assert rejected == pytest.approx(0.05, abs=0.03)
    assert dimension.estimate(rng.exponential(size=2000)).k == 1


def test_resamples_may_miss_the_one_row_that_spans_a_direction():
    X = np.random.default_rng(0).normal(size=(100, 4))
    X[:, 0] = np.arange(100) == 5
    assert np.isfinite(dimension.ladle(X, n_simulations=20).criterion).all()
    assert 0 < dimension.bootstrap_test(X, 1, n_simulations=20).pvalue <= 1
    with pytest.raises(ics.DataError, match="lost a direction"):
        whiten_simulated(X[6:].T)


def test_dagostino_matches_scipy():
    X = skewed_sources(30, 4) * [1, -1, 1, -1]
    np.testing.assert_allclose(
        skewness_z(stats.skew(X), len(X), ""), np.abs(stats.skewtest(X).statistic)
    )


@pytest.fixture(scope="module")
def clusters():
    """A small group, which shows in the first coordinate, and two halves, in the last."""
    X = np.random.default_rng(0).normal(size=(2000, 6))
    small, half = np.arange(2000) % 20 == 0, np.arange(2000) < 700
    X[:, 0] += 8 * small
    X[:, 1] += 8 * half
    return ics.fit(X), small, half


def test_each_rule_finds_the_clusters(clusters):
    result, small, half = clusters
    assert ics.select(result).indices == (0, 5)
    assert ics.select(result, k=1).indices == (0,)
    for rule in ("median", "variance", "discriminatory"):
        assert ics.select(result, rule, k=2, groups=2 * small + half).indices == (0, 5)
        assert ics.select(result, rule, k=6, groups=half).rank == 6
    assert ics.select(result, "discriminatory", groups=np.where(half, "a", "b")).indices == (5,)
    assert ics.select(result.subset([5, 2, 0, 3]), "variance", k=2).indices == (5, 0)


def test_select_may_keep_nothing_and_skips_omitted_rows():
    X = np.random.default_rng(0).normal(size=(100, 3))
    X = np.vstack([X, -X, [np.nan] * 3])
    chosen = ics.select(ics.fit(X, nan_policy="omit"))
    assert chosen.indices == ()
    assert chosen.scores.shape == chosen.transform(X).shape == (201, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: dimension.asymptotic_test(X, 3), "from 0 to 2"),
        (lambda X: dimension.bootstrap_test(X, 2), "from 0 to 1"),
        (lambda X: dimension.estimate(X, scatter1="scov"), "bootstrap"),
        (lambda X: dimension.estimate(X, "bootstrap", 0.001), "Raise n_simulations"),
        (lambda X: ics.select(X), "result of ics.fit"),
        (lambda X: ics.select(ics.fit(X), "median"), "needs k"),
        (lambda X: ics.select(ics.fit(X), "discriminatory", k=1), "needs groups"),
        (lambda X: ics.select(ics.fit(X), "discriminatory", groups=[0, 1]), "each of the 50"),
        (lambda X: ics.select(ics.fit(X), "discriminatory", groups=[0] * 50), "at least two"),
        (lambda X: ics.select(ics.fit(X[:7])), "needs 8 rows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ics.DataError, ics.ScatterError), match=message):
        call(skewed_sources(50, 3))


def test_one_normal_column_has_the_kurtosis_term_of_jarque_and_bera():
    x = np.random.default_rng(0).normal(size=50_000)
    # The test estimates the variance 24, here to about 0.2%.
    expected = len(x) * stats.kurtosis(x) ** 2 / 24
    assert dimension.asymptotic_test(x, 0).statistic == pytest.approx(expected, rel=0.01)


def test_the_normal_rule_finds_the_ends_of_a_shuffled_subset(clusters):
    assert ics.select(clusters[0].subset([2, 5, 0, 3])).indices == (5, 0)


def test_groups_are_separated_by_their_share_of_the_variance_whatever_its_size():
    X, far = np.random.default_rng(0).normal(size=(200, 3)), np.arange(200) < 30
    X[far, 0] = 40 + 5 * X[far, 0]
    # Under a robust first scatter, the coordinate of this group also varies most within groups.
    result = ics.fit(X, "mcd", "cov")
    assert stats.f_oneway(result.scores[far], result.scores[~far]).statistic.argmax() == 0
    assert ics.select(result, "discriminatory", groups=far).indices == (0,)


def test_estimate_stops_at_the_first_test_that_passes_its_level():
    X = np.random.default_rng(0).normal(size=(200, 3))
    pvalue = dimension.asymptotic_test(X, 0).pvalue
    assert dimension.estimate(X, level=pvalue**1.01).k == 0
    assert dimension.estimate(X, level=pvalue**0.99).k > 0


def test_the_bootstrap_resamples_the_signal_beside_fresh_noise():
    X, distinct = np.random.default_rng(0).normal(size=(500, 3)), []
    X[:, 0] **= 3

    def spy(rows):
        distinct.append([len(np.unique(column)) / len(rows) for column in rows.T])
        return np.cov(rows.T)

    dimension.bootstrap_test(X, 1, spy, n_simulations=10)
    # Drawing with replacement misses a share 1 / e of the rows, with a standard error of 0.005.
    np.testing.assert_allclose(np.mean(distinct[-10:], axis=0), [1 - 1 / np.e, 1, 1], atol=0.02)


def test_the_ladle_is_its_definition():
    rng, n, p = np.random.default_rng(0), 200, 6

    def whitened(X):
        variances, axes = np.linalg.eigh(np.cov(X.T, bias=True))
        return (X - X.mean(axis=0)) @ (axes / np.sqrt(variances)) @ axes.T

    def spectrum(z):
        excess = (z.T * (z**2).sum(axis=1)) @ z / n - (p + 2) * np.eye(p)
        values, vectors = np.linalg.eigh(excess @ excess)
        return values[::-1], vectors[:, ::-1]

    X = np.c_[rng.exponential(size=n), rng.normal(size=(n, p - 1))]
    z = whitened(X)
    values, V = spectrum(z)
    resampled = np.array([spectrum(whitened(rng.choice(z, n)))[1] for _ in range(400)])
    f = np.array([1 - np.abs(np.linalg.det(V.T[:k] @ resampled[..., :k])).mean() for k in range(p)])
    found = dimension.ladle(X, n_simulations=1000)
    np.testing.assert_allclose(found.scree, values / (1 + values.sum()))
    # The two bootstraps differ by a standard error of under 0.008.
    np.testing.assert_allclose(found.instability, f / (1 + f.sum()), atol=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_the_median_rule_keeps_the_eigenvalues_farthest_from_their_median(seed):
    result = ics.fit(skewed_sources(200, 7, seed))
    farthest = np.argsort(-np.abs(result.kurtosis - np.median(result.kurtosis)))
    for k in range(1, 7):
        assert ics.select(result, "median", k=k).indices == tuple(sorted(farthest[:k]))


def test_the_normal_rule_keeps_an_end_from_the_level_of_its_skewness_test():
    result = ics.fit(np.random.default_rng(0).normal(size=(200, 3)))
    pvalue = stats.skewtest(result.scores[:, [0, -1]]).pvalue.min()
    assert ics.select(result, level=pvalue**1.01).rank == 0
    assert ics.select(result, level=pvalue**0.99).rank > 0
