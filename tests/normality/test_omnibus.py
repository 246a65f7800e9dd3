"""The omnibus test, the three tests that are asked for by name, and `tests=`."""

import json
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import ics
from ics import normality
from ics._cli import main
from ics._normality import columns, energy, omnibus, shapiro
from ics._normality.verdict import ALL_TESTS, DEFAULT_TESTS
from ics._null.tables import NullTables
from tests.support import affine_cases, reference, skewed_sources, table

NEW = [getattr(normality, f"{name}_test") for name in ALL_TESTS[5:]]
FEW = {"n_simulations": 199}


def normal(n, p, seed=0):
    return np.random.default_rng(seed).normal(size=(n, p))


def under_a_ceiling():
    X = pd.DataFrame(normal(100, 8) + normal(100, 1, 1)).add_prefix("x")
    return X.assign(x5=X.x5.clip(upper=X.x5.quantile(0.75)))


@pytest.mark.parametrize("name", ["iris", "crabs", "synthetic_clusters", "synthetic_normal"])
def test_energy_and_royston_match_r(name):
    X, expected = table(name), reference(f"context/normality_{name}")
    assert_allclose(normality.energy_test(X, n_simulations=1).statistic, expected["energy"], 1e-6)
    found = normality.royston_test(X, method="asymptotic")
    assert_allclose([found.statistic, found.pvalue], list(expected["royston"].values()), 1e-6)


def test_doornik_hansen_gives_the_published_value_for_setosa():
    found = normality.doornik_hansen_test(table("iris")[:50], method="asymptotic")
    assert (found.statistic, found.df) == (pytest.approx(24.4145, abs=5e-5), 8)
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 8))


@pytest.mark.parametrize("p", [1, 4, 100, 900])
def test_the_mean_distance_to_a_normal_point_is_that_of_a_noncentral_chi(p):
    radii = np.array([0.01, 1, 12, 40])
    # A Poisson mixture of central χ variables.
    k = np.arange(2000)[:, None]
    means = np.sqrt(2) * np.exp(special.gammaln(p / 2 + k + 0.5) - special.gammaln(p / 2 + k))
    expected = (stats.poisson.pmf(k, radii**2 / 2) * means).sum(axis=0)
    assert_allclose(energy._mean_distance(p, radii), expected, rtol=1e-8)


@pytest.mark.parametrize("n", [4, 5, 6, 11, 12, 1000, 4000])
def test_shapiro_wilk_is_scipys(n):
    x = stats.zscore(normal(3, n), axis=1)
    # Long columns are rounded, which moves their scores by a few hundredths.
    scores = stats.norm.isf(np.exp(shapiro.log_pvalues(x.copy())))
    expected = stats.norm.isf(stats.shapiro(x, axis=1).pvalue)
    assert_allclose(scores, expected, atol=0.1 if n > 1000 else 1e-4)


@pytest.mark.parametrize(("n", "p"), [(9, 1), (300, 5), (150, 100)])
def test_a_null_table_gets_the_statistic_that_a_callers_would(n, p, monkeypatch):
    drawn = NullTables(n, p).whitened(np.random.default_rng(0), 1)
    monkeypatch.setattr(NullTables, "whitened", lambda *_: drawn.copy())
    monkeypatch.setattr("ics._rows.simulation._Cache.put", lambda *_: None)
    seen = []
    for module in (energy, columns):
        result = module.simulated_result
        monkeypatch.setattr(
            module, "simulated_result", lambda *x, f=result: seen.append(x) or f(*x)
        )
    # With these correlations, the columns are the null table's own after either kind of root.
    lower = np.linalg.cholesky(0.5 + 0.5 * np.eye(p))
    for test, root in zip(NEW, [lower, lower, linalg.sqrtm(lower @ lower.T)], strict=False):
        test(drawn[0].T @ root.T, n_simulations=1, rng=123)
    assert len(seen) == 3
    for _, observed, simulated in seen:
        assert simulated == pytest.approx(observed, rel=1e-3)


@pytest.mark.parametrize(("n", "p", "correlation"), [(25, 4, 0.95), (9, 6, 0.5)])
@pytest.mark.parametrize("test", NEW)
def test_a_normal_table_has_a_uniform_rank_among_its_null_tables(test, n, p, correlation):
    root = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(p))
    tables = np.random.default_rng(0).normal(size=(400, n, p)) @ root.T
    pvalues = [test(X, n_simulations=4, rng=seed).pvalue for seed, X in enumerate(tables)]
    counts = np.bincount(np.rint(5 * np.array(pvalues)).astype(int), minlength=6)[1:]
    assert stats.binomtest(counts[0], 400, 0.2).pvalue > 0.001
    assert stats.binomtest(counts[:2].sum(), 400, 0.4).pvalue > 0.001


def planted(part):
    rng, X = np.random.default_rng(1), normal(200, 4)
    if part == "columns":
        return under_a_ceiling()
    if part == "heavy_tails":
        X /= np.sqrt(rng.chisquare(8, (200, 1)))
    if part == "light_tails":
        X = rng.uniform(size=X.shape)
    if part == "skewness":
        X[:, 0] += X[:, 1] * X[:, 2]
    if part in ("coordinates", "two_groups", "henze_zirkler"):
        X[:, 0] = rng.exponential(size=200) if part == "coordinates" else X[:, 0] + [0, 6] * 100
        X[:, 0] /= 30
    return X @ linalg.hadamard(4)


@pytest.mark.parametrize("part", omnibus.WEIGHTS)
def test_each_part_sees_its_kind_of_table(part):
    found = normality.omnibus_test(planted(part), **FEW)
    assert list(found.parts) == list(omnibus.WEIGHTS)
    assert found.parts[part] == 1 / 200 and found.pvalue <= 0.02
    assert "reacted most" in repr(found)


def test_a_table_far_beyond_all_others_in_one_part_has_the_least_pvalue():
    X = under_a_ceiling()
    found = normality.omnibus_test(X, **FEW)
    assert found.pvalue == 1 / 200
    assert "column 'x5'" in " ".join(str(found.summary()).split())
    assert "columns" not in normality.omnibus_test(X, affine=True, **FEW).parts


@given(affine_cases())
def test_the_units_and_the_order_of_the_rows_do_not_matter(case):
    X, A, b = case
    turned = np.random.default_rng(0).permutation(X)

    def outcome(test, Y):
        found = test(Y, n_simulations=39)
        return [found.statistic, found.pvalue, *found.parts.values()]

    for test in NEW:
        assert_allclose(outcome(test, turned * np.abs(A[0]) + b), outcome(test, X), 1e-5)


@pytest.mark.parametrize("test", NEW)
def test_awkward_tables(test):
    X = skewed_sources(60, 3)
    clean = test(X, n_simulations=99)
    assert pickle.loads(pickle.dumps(clean)) == clean
    with pytest.warns(ics.RankWarning):
        redundant = test(np.column_stack([np.ones(60), X, X.sum(axis=1)]), n_simulations=99)
    omitted = test(np.vstack([X, [1, np.nan, 1]]), nan_policy="omit", n_simulations=99)
    for found in (redundant, omitted, test(X * [1e-170, 1, 1e170], n_simulations=99)):
        assert (found.statistic, found.pvalue) == pytest.approx((clean.statistic, clean.pvalue))
    close = np.column_stack([X[:, 0], X[:, 0] + 1e-5 * X[:, 1]])
    with pytest.warns(ics.RankWarning):
        doubled = test(np.column_stack([close, 2 * X[:, 0]]), n_simulations=99)
    assert doubled.statistic == pytest.approx(test(close, n_simulations=99).statistic, rel=1e-3)
    holed = np.where(normal(60, 3) > 1.5, np.nan, X)
    lattice = np.array(np.meshgrid(*[[0, 1]] * 4)).reshape(4, -1).T.repeat(5, axis=0)
    wide = X[:, :1] * normal(1, 90) + 0.01 * normal(60, 90, 1)
    for Y, options in [(X[:, 0], {}), (holed, {"nan_policy": "fill"}), (wide, {"rank": 2})]:
        assert test(Y, n_simulations=99, **options).pvalue <= 0.05
    assert test(lattice, n_simulations=99).pvalue == 0.01


def test_a_sample_of_a_long_table_is_named_and_a_far_row_beyond_it_is_seen(monkeypatch):
    monkeypatch.setattr(omnibus, "_MOST_CELLS", 1200)
    X = normal(6000, 3)
    assert "sample of 400" in normality.omnibus_test(X, n_simulations=9).note
    # The sample also misses the only direction in which this row varies.
    Y = np.c_[X, np.arange(6000) == 17]
    for data in (Y, da.from_array(Y, (2500, -1))):
        found = normality.omnibus_test(data, n_simulations=99)
        assert found.pvalue == found.parts["heavy_tails"] == 0.01


def test_the_moments_of_all_rows_are_judged_rightly_by_shorter_null_tables(monkeypatch):
    monkeypatch.setattr(omnibus, "_MOST_CELLS", 2400)
    tests = [normality.omnibus_test(normal(8000, 2, k), affine=True, **FEW) for k in range(60)]
    for part in ("skewness", "heavy_tails"):
        assert stats.kstest([test.parts[part] for test in tests], "uniform").pvalue > 0.001


def test_on_dask_it_gives_what_it_gives_in_memory():
    X = skewed_sources(90, 2)
    lazy = normality.report(da.from_array(X, (40, -1)), tests="all", **FEW)
    assert set(ALL_TESTS) - set(lazy.tests) == {"henze_zirkler", "energy", "royston"}
    assert repr(lazy).count("Left out") == 3
    for name, expected in normality.report(X, tests=list(lazy.tests), **FEW).tests.items():
        assert lazy.tests[name].statistic == pytest.approx(expected.statistic)


def test_the_verdict_is_the_omnibus_tests_and_the_others_stay_as_they_were():
    X = normal(30, 2)
    usual, every = normality.report(X), normality.report(X, tests="all")
    assert tuple(usual.tests) == DEFAULT_TESTS and tuple(every.tests) == ALL_TESTS
    assert usual.tests.items() <= every.tests.items()
    assert every.pvalue == normality.omnibus_test(X).pvalue
    two = normality.report(X, tests=["energy", "royston"], **FEW)
    assert two.pvalue == min(1, 2 * min(test.pvalue for test in two.tests.values()))
    with pytest.warns(UserWarning, match="Raise n_simulations to 19"):
        assert normality.report(X**5, tests="omnibus", n_simulations=9).undecided


def test_where_only_the_omnibus_test_rejects_the_summary_and_the_page_say_so(monkeypatch):
    X = under_a_ceiling()
    why = normality.explain(X, **FEW)
    assert not why.report.rejected
    for found in (why, why.report):
        assert "omnibus test, which is stronger" in " ".join(repr(found).split())
    assert normality.explain(X, tests="all", **FEW).report.rejected
    assert "omnibus" not in repr(normality.report(normal(100, 8), **FEW))
    monkeypatch.setattr("ics._page.as_body", lambda page: "")
    assert any("not multivariate normal" in each for each in ics.report(X).findings)


def test_a_remedy_is_judged_by_the_tests_that_gave_the_verdict():
    X = normal(150, 3)
    X[:, 1] = np.exp(X[:, 1])
    why = normality.explain(X, tests="all", **FEW)
    X[:, 1] = np.log(X[:, 1])
    assert why.powers == {1: 0}
    assert why.pvalue == pytest.approx(normality.omnibus_test(X, **FEW).pvalue)


def test_the_command_takes_tests(tmp_path, capsys):
    under_a_ceiling().to_csv(path := str(tmp_path / "parts.csv"), index=False)
    assert main(["test", path, "--tests", "omnibus,royston", "--simulations", "99", "--json"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert list(said["tests"]) == ["omnibus", "royston"] and said["rejected"]
    assert said["parts"]["columns"]["pvalue"] == 0.01
    assert main(["test", path, "--simulations", "199"]) == 0
    assert "--tests all" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: normality.omnibus_test(normal(6, 4)), "needs 7 rows"),
        (lambda: normality.omnibus_test(normal(9, 2), method="asymptotic"), "no asymptotic"),
        (lambda: normality.omnibus_test(normal(9, 2), affine="yes"), "True or False"),
        (lambda: normality.energy_test(normal(20_001, 1)), "at most 20,000"),
        (lambda: normality.royston_test(normal(3, 1)), "needs 4 rows"),
        (lambda: normality.doornik_hansen_test(normal(7, 2)), "needs 8 rows"),
        (lambda: normality.report(normal(7, 2), tests=["doornik_hansen"]), "at least 8 rows"),
        (lambda: normality.report(normal(9, 2), tests=["shapiro"]), "one of"),
        (lambda: normality.report(normal(9, 2), tests=[]), "names no test"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ics.DataError, match=message):
        call()
