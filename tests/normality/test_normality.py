import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import linalg, stats

import ics
from ics import moments, normality
from ics._normality.henze_zirkler import stack_excess
from ics._normality.verdict import DEFAULT_TESTS
from ics._null.tables import NullTables
from tests.support import REFERENCE_TABLES, reference, skewed_sources, table

TESTS = [getattr(normality, f"{name}_test") for name in DEFAULT_TESTS]


def winsorized(X):
    centred = X - X.mean(axis=0)
    r2 = np.sum(centred @ np.linalg.inv(np.cov(X.T)) * centred, axis=1)
    return 7 * (centred.T / (1 + r2)) @ centred / len(X)


@pytest.mark.parametrize("name", REFERENCE_TABLES)
def test_statistics_match_r(name):
    X, expected = table(name), reference(name)
    found = [test.statistic for test in normality.report(X, method="asymptotic").tests.values()]
    keys = ["skewness", "kurtosis", "mardia_b1", "mardia_b2"]
    np.testing.assert_allclose(found[:4], [expected["normality"][key] for key in keys], rtol=1e-7)
    assert [moments.mardia_skewness(X), moments.mardia_kurtosis(X)] == found[2:4]
    np.testing.assert_allclose(moments.mean3(X), expected["mean3"], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "statistic", "pvalue"),
    [("iris", 2.336394, 4.1413e-19), ("synthetic_normal", 0.868145, 0.409069)],
)
def test_henze_zirkler_matches_pingouin(name, statistic, pvalue):
    found = normality.henze_zirkler_test(table(name), method="asymptotic")
    assert found.statistic == pytest.approx(statistic, abs=1e-6)
    assert found.pvalue == pytest.approx(pvalue, rel=2e-5, abs=0)


@pytest.mark.parametrize(("n", "p"), [(200, 3), (150, 14)])
def test_moments_and_limits_match_their_definitions(n, p):
    X = skewed_sources(n, p) @ np.random.default_rng(1).normal(size=(p, p))
    z = (X - X.mean(axis=0)) @ np.linalg.inv(linalg.sqrtm(np.cov(X.T, bias=True)))
    r2, b1 = (z**2).sum(axis=1), np.mean((z @ z.T) ** 3)
    np.testing.assert_allclose(moments.mori_skewness(X), r2 @ z / n, atol=1e-8)
    expected = (z.T * r2) @ z / n - (p + 2) * np.eye(p)
    np.testing.assert_allclose(moments.mori_kurtosis(X), expected, atol=1e-8)
    tests = normality.report(X, method="asymptotic").tests
    tail = stats.chi2.logsf(n * b1 / 6, p * (p + 1) * (p + 2) / 6)
    assert tests["mardia_skewness"].log_pvalue == pytest.approx(tail)
    score = (np.mean(r2**2) - p * (p + 2)) / np.sqrt(8 * p * (p + 2) / n)
    assert tests["mardia_kurtosis"].log_pvalue == pytest.approx(np.log(2 * stats.norm.sf(score)))


def test_mori_skewness_in_graded_units():
    """As the units part, the symmetric root tends to Gram-Schmidt from the largest column down."""
    X = skewed_sources(200, 4) @ np.random.default_rng(1).normal(size=(4, 4))
    z = (X - X.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(X.T, bias=True))).T
    order = [2, 0, 3, 1]
    found = moments.mori_skewness((X * [1e18, 1e6, 1e-6, 1e-18])[:, order])
    np.testing.assert_allclose(found, ((z**2).sum(axis=1) @ z / 200)[order], atol=1e-9)


def literal_statistics(tables):
    """The five statistics of each table, up to increasing maps that depend on its size alone."""
    _, n, p = tables.shape
    z = np.sqrt(n) * np.linalg.qr(tables - tables.mean(axis=1, keepdims=True)).Q
    r2, products = np.sum(z**2, axis=2), z @ z.mT
    cov4 = (z.mT * r2[:, None]) @ z / (n * (p + 2)) * (1 - 1 / n) ** 2
    b2 = ((2 * p + 1) * n / 4) ** (2 / (p + 4)) / 2
    pairs = np.exp(-b2 / 2 * (r2[:, None] + r2[..., None] - 2 * products)).mean(axis=(1, 2))
    singles = np.exp(-b2 / (2 + 2 * b2) * r2).mean(axis=1) / (1 + b2) ** (p / 2)
    return np.column_stack(
        [
            np.sum((r2[:, None] @ z) ** 2, axis=(1, 2)),
            np.sum((cov4 - np.eye(p)) ** 2, axis=(1, 2)),
            np.mean(products * products * products, axis=(1, 2)),
            np.mean(r2**2, axis=1),
            pairs - 2 * singles,
        ]
    )


def test_a_default_pvalue_is_the_share_of_normal_tables_with_a_larger_statistic():
    tables = np.random.default_rng(0).normal(size=(10_000, 20, 3))
    statistics = literal_statistics(tables)
    for X, observed in zip(tables[:10], statistics, strict=False):
        shares = np.mean(statistics >= observed, axis=0)
        # Mardia's kurtosis has two sides.
        shares[3] = 2 * min(shares[3], 1 - shares[3])
        found = [test.pvalue for test in normality.report(X).tests.values()]
        # Two simulations of 10,000 differ by at most 0.007 in a tail, as a standard error.
        assert (np.abs(found - shares) < 0.03 * np.array([1, 1, 1, 2, 1])).all()


@pytest.mark.parametrize("test", TESTS)
def test_simulation_agrees_with_the_limit_on_a_long_table(test):
    X = np.random.default_rng(0).normal(size=(600 if "henze" in test.__name__ else 3000, 2))
    limit, simulated = (test(X, method=m, n_simulations=999) for m in ("asymptotic", "monte_carlo"))
    assert (limit.method, simulated.method) == ("asymptotic", "monte_carlo")
    assert simulated.pvalue == pytest.approx(limit.pvalue, abs=0.08)


@pytest.mark.parametrize("method", ["monte_carlo", "asymptotic"])
def test_other_pairs_agree_with_the_default_where_they_are_the_same(method):
    X = np.random.default_rng(0).normal(size=(1000, 3))

    def third(Y):
        return ics.Estimate(np.cov(Y.T), moments.mean3(Y))

    fourth = dataclasses.replace(ics.scatter("cov4"), theory=None)
    options = {"method": method, "n_simulations": 499}
    for test, other in [(normality.kurtosis_test, fourth), (normality.skewness_test, third)]:
        assert test(X, "cov", other, **options).pvalue == pytest.approx(
            test(X, **options).pvalue, abs=0.07
        )


def test_a_scatter_that_is_not_consistent_is_centred_on_its_mean_for_normal_tables():
    n, p = 1000, 3
    X = np.random.default_rng(0).normal(size=(n, p))
    # covw is a multiple of cov4, whose mean eigenvalue follows from E b2 (Mardia 1970).
    mean = (n - 1) ** 3 / (n * n * (n + 1))
    statistic = n * np.sum((ics.fit(X).kurtosis / mean - 1) ** 2)
    draws = np.random.default_rng(1).chisquare([p * (p + 1) / 2 - 1, 1], size=(100_000, 2))
    expected = np.mean(draws @ [4 * (p + 4) / (p + 2) ** 2, 8 / (p + 2)] > statistic)
    found = normality.kurtosis_test(X, "cov", "covw", method="asymptotic", n_simulations=1999)
    assert found.pvalue == pytest.approx(expected, abs=0.04)


def test_a_users_scatter_holds_its_level_and_has_power():
    rng = np.random.default_rng(0)

    def pvalue(X, count, seed=0):
        options = {"n_simulations": count, "rng": seed}
        return normality.kurtosis_test(X * [1, 50, 3] + 9, winsorized, "cov", **options).pvalue

    # Each normal table has its own 19 others, among which its rank is then uniform.
    pvalues = [pvalue(X, 19, seed) for seed, X in enumerate(rng.normal(size=(60, 60, 3)))]
    ranks = np.rint(20 * np.array(pvalues)).astype(int) - 1
    assert stats.chisquare(np.bincount(ranks // 4, minlength=5)).pvalue > 0.01
    assert pvalue(rng.standard_t(2, size=(60, 3)), 299) < 0.01


@pytest.mark.parametrize("test", TESTS)
def test_awkward_tables(test):
    X = skewed_sources(60, 3)
    clean = test(X, n_simulations=99)
    assert pickle.loads(pickle.dumps(clean)) == clean
    assert "99 simulations" in repr(clean)
    with pytest.warns(ics.RankWarning):
        redundant = test(np.column_stack([X, X.sum(axis=1)]), n_simulations=99)
    gaps = np.vstack([X, [1, np.nan, 1]])
    omitted = test(gaps, nan_policy="omit", n_simulations=99)
    for found in (redundant, omitted, test(X * [1e-170, 1, 1e170], n_simulations=99)):
        assert (found.statistic, found.pvalue) == pytest.approx((clean.statistic, clean.pvalue))
    for method in ("asymptotic", "monte_carlo"):
        assert test(X[:, 0], method=method, n_simulations=99).pvalue < 0.05
    for bad in (gaps, X[:4]):
        with pytest.raises(ics.DataError):
            test(bad)


@pytest.mark.parametrize("test", [test for test in TESTS if "henze" not in test.__name__])
def test_log_pvalue_outlives_the_pvalue(test):
    found = test(skewed_sources(100_000, 3))
    assert (found.method, found.pvalue) == ("asymptotic", 0)
    assert -np.inf < found.log_pvalue < -1000
    assert "p-value 1e-" in repr(found)


@pytest.mark.parametrize(("n", "p"), [(20, 1), (1000, 2), (300, 30), (200, 60)])
def test_simulated_henze_zirkler_is_the_statistic_of_the_callers_table(n, p):
    tables = NullTables(n, p).whitened(np.random.default_rng(0), 3)
    expected = [normality.henze_zirkler_test(X.T, method="asymptotic").statistic for X in tables]
    excess = np.array(expected) - 1
    # The statistic itself rounds at 1e-16, which with many columns is a good part of its excess.
    np.testing.assert_allclose(stack_excess(tables), excess, rtol=1e-3, atol=1e-15)


def test_henze_zirkler_never_holds_all_pairs():
    X = skewed_sources(10_000, 2)
    normality.henze_zirkler_test(X[:50], method="asymptotic")
    tracemalloc.start()
    found = normality.henze_zirkler_test(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(X) ** 2 / 20
    assert -np.inf < found.log_pvalue < -100


def test_henze_zirkler_still_discriminates_where_its_statistic_rounds_to_one():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 150))
    X[1] = X[0] + 0.7 * rng.normal(size=150)
    assert normality.henze_zirkler_test(X, n_simulations=19).pvalue == 0.05


def test_report():
    found = normality.report(skewed_sources(100, 3), n_simulations=999)
    assert found.rejected
    assert found.pvalue == pytest.approx(5 / 1000) == pytest.approx(np.exp(found.log_pvalue))
    assert "not normal" in repr(found)
    assert pickle.loads(pickle.dumps(found)) == found
    assert "Left out" in repr(normality.report(skewed_sources(300_001, 1)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: normality.skewness_test(X, "mean", "MEAN"), "Both locations"),
        (lambda X: normality.skewness_test(X, "mean", "cov", n_simulations=9), "agree on every"),
        (lambda X: normality.skewness_test(X, "mean", "tcov"), "no location"),
        (lambda X: normality.skewness_test(X, "meen"), "A location is"),
        (lambda X: normality.skewness_test(X, "t", method="asymptotic", n_simulations=9), "Raise"),
        (lambda X: normality.kurtosis_test(X, "cov", "cov"), "same scatter"),
        (lambda X: normality.kurtosis_test(X, "cov", "jade"), "family"),
        (lambda X: normality.kurtosis_test(X, method="exact"), "method must be"),
        (lambda X: normality.report(X, level=5), "level must be"),
        (lambda X: normality.henze_zirkler_test(np.zeros(300_001)), "at most 300,000"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ics.DataError, ics.ScatterError), match=message):
        call(skewed_sources(50, 2))
