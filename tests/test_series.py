"""Rows in time order: the rule that finds them, and the errors and tests that allow for them."""

import json
from functools import partial
from itertools import product

import dask.array as da
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import ics
import ics.plot
from benchmarks.series_study import (
    CASES,
    FITS,
    MIXED,
    MIXING,
    autoregression,
    by_column,
    covered,
    in_groups,
    sources,
    taken_for_series,
)
from ics._cli import main
from ics._normality.verdict import ALL_TESTS
from ics._precision.influence import _autocovariances

NORMAL, UNIFORM = stats.norm(), stats.uniform()
COVAXIS = partial(ics.fit, scatter2="covaxis")


def generator():
    return np.random.default_rng(0)


def twice_sorted(rng):
    X = rng.normal(size=(300, 1)) + rng.normal(size=(300, 2))
    X[:, 1] = X[:, 1].round(1)
    return X[np.lexsort(X.T)]


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (lambda rng: rng.standard_t(2, (600, 20)), False),
        (partial(by_column, 600, 1), False),
        (partial(by_column, 20_000, 3), False),
        (partial(in_groups, 3, 150, 4), False),
        (partial(in_groups, 10, 20_000, 4), False),
        (twice_sorted, False),
        (lambda rng: rng.normal(size=(200, 3)).repeat(5, axis=0), False),
        (partial(autoregression, n=100, p=5, phi=0.9), True),
        (partial(autoregression, n=600, p=2, phi=-0.8), True),
        (lambda rng: rng.normal(size=(600, 2)).cumsum(axis=0), True),
        (lambda rng: np.c_[autoregression(rng, 600, 1, 0.9), rng.normal(size=(600, 9))], True),
        (lambda rng: np.exp(autoregression(rng, 9000, 1, 0.98)) * rng.normal(size=(9000, 3)), True),
    ],
)
def test_a_series_is_told_from_a_sorted_table_in_any_coordinates(table, expected):
    X = table(rng := generator())
    assert taken_for_series(X) is expected
    assert taken_for_series(X @ rng.normal(size=(X.shape[1],) * 2) * 1e9 + 1) is expected


def test_neither_counts_nor_pairs_are_a_series():
    X = autoregression(generator(), 600, 3, 0.9)
    assert "time series" in ics.fobi(X).summary().as_text()
    assert "time series" not in ics.fobi(X, weights=np.full(600, 2)).summary().as_text()
    X, pairs = generator().normal(size=(600, 3)), (np.arange(600) // 2).astype(str)
    assert "time series" not in ics.fit(X, covariates=pairs).summary().as_text()
    assert not ics.normality.skewness_test(X, covariates=pairs, n_simulations=19).note


def influence_of(result):
    return result._fit.precision.assuming(True)._influence


@pytest.mark.parametrize("fit", [*FITS.values(), partial(ics.fastica, method="deflation")])
def test_bartletts_formula_is_the_variance_over_all_shifts_of_the_sources(fit):
    n = 30
    found = influence_of(fit(sources(MIXED, n, 0.7, generator())))
    z, terms = found.lagged, found.terms
    means = [
        terms.total(np.c_[z[:, 0], np.roll(z[:, 1], a), np.roll(z[:, 2], b)], None) / n
        for a, b in product(range(n), repeat=2)
    ]
    formula = terms.variances(_autocovariances(z.T, terms.centred(z).T)) / n
    apart = ~np.eye(3, dtype=bool)
    # For FOBI the formula takes the other source's mean square to be 1, and it is (n − 1)/n.
    tolerance = 0.15 if terms.rest is not None else 1e-8
    np.testing.assert_allclose(formula[apart], np.var(means, axis=0)[apart], tolerance)
    np.testing.assert_allclose(
        terms.of_rows(np.eye(3), [0, 1, 2], 1, z)[0], terms.total(z, None), atol=1e-9
    )


@pytest.mark.parametrize(
    ("case", "today"), [("skewed, 300 rows", {"method": "influence"}), ("φ = 0.98", {})]
)
def test_intervals_cover_where_the_terms_of_single_rows_do_not(case, today):
    table = CASES[case] if today else partial(sources, (NORMAL, UNIFORM, UNIFORM), 4000, 0.95)
    share, ratio = covered(ics.jade, table, 60)
    assert share > 0.91 and 0.8 < ratio < 1.25
    assert covered(ics.jade, table, 60, ordered=False, **today)[0] < share - 0.04


@pytest.mark.parametrize("method", ["symmetric", "squared", "deflation"])
@pytest.mark.parametrize("g", ["tanh", "skew"])
def test_the_errors_of_any_built_in_g_are_the_bootstraps(method, g):
    shapes = stats.beta(0.3, 2), stats.beta(0.5, 1), stats.beta(0.3, 0.4)
    result = ics.fastica(sources(shapes, 2000, 0, generator()) @ MIXING.T, method, g)
    resampled = result.standard_errors("bootstrap", n_resamples=60)
    np.testing.assert_allclose(result.standard_errors("influence"), resampled, 0.4)


def test_the_bootstrap_of_any_scatter_draws_runs_of_a_series():
    X = sources((stats.expon(), UNIFORM), 4000, 0.95, generator())
    errors = partial(COVAXIS(X).standard_errors, n_resamples=40)
    assert np.mean(errors() / errors(ordered=False)) > 2
    np.testing.assert_array_equal(errors(), errors(ordered=True))


def test_the_order_of_a_sorted_table_changes_no_error():
    X = sources(MIXED, 1000, 0, generator()) @ MIXING.T
    found = ics.jade(X[X[:, 0].argsort()]).standard_errors()
    np.testing.assert_allclose(found, ics.jade(X).standard_errors(), 1e-5)


def test_the_errors_of_a_series_on_dask_are_those_in_memory():
    X = sources(MIXED, 9000, 0.9, generator()) @ MIXING.T
    X[100:900] = np.nan
    lazy, eager = (ics.fobi(x, nan_policy="omit") for x in (da.from_array(X, (1300, 3)), X))
    np.testing.assert_allclose(lazy.standard_errors(), eager.standard_errors(), 1e-6)
    assert (eager.standard_errors() > 1.5 * eager.standard_errors(ordered=False)).all()


@pytest.mark.parametrize("fit", [ics.jade, ics.ica, partial(ics.fastica, method="adaptive")])
def test_slow_normal_sources_are_marked_and_look_ordinary(fit):
    result = fit(sources((NORMAL, NORMAL, stats.bernoulli(0.5)), 10_000, 0.98, generator()))
    said = result.summary().as_text()
    assert said.count("ordinary   ") == 2 and "not identifiable from" in said
    assert "taken to be a time series" in said and "stability()" in said
    assert "taken to be independent" in result.summary(ordered=False).as_text()


def test_a_steady_wave_still_has_light_tails():
    X = np.c_[np.sin(np.arange(2000) / 3), autoregression(generator(), 2000, 5, 0.5)]
    assert "Far from normal: IC6" in ics.jade(X).summary().as_text()


@pytest.mark.parametrize(
    "fit",
    [
        ics.jade,
        partial(ics.fobi, weights=np.arange(3000) % 3),
        partial(ics.fit, covariates=(np.arange(3000) // 3).astype(str)),
        partial(ics.fit, scatter1="t", scatter2="cov"),
    ],
)
def test_real_sources_are_stable_and_normal_ones_are_not(fit):
    X = generator().normal(size=(3000, 6))
    X[:, 0] **= 3
    result = fit(X)
    found = result.stability()
    assert found[0] > 0.95 and (found[1:] < 0.9).all()
    np.testing.assert_array_equal(result.subset([3, 0]).stability(), found[[3, 0]])
    assert not np.array_equal(result.stability(rng=1), found)


def test_a_direction_that_only_one_row_spans_is_not_stable():
    X = np.c_[generator().uniform(size=(400, 2)), np.arange(400) == 7]
    found = ics.jade(X @ MIXING + 5).stability()
    assert found[0] == 0 and found[1:].min() > 0.95


def test_the_halves_of_a_series_share_no_slow_accident():
    result = ics.jade(autoregression(generator(), 4000, 5, 0.98))
    assert result.stability().mean() < 0.75 < 0.9 < result.stability(ordered=False).mean()


def test_stability_is_shown_in_the_summary_and_the_plot():
    waves = np.sin(np.arange(1000)[:, None] * [0.1, 0.5]) @ [[1, 2], [1, -1]]
    result = ics.sobi(waves)
    assert result.stability().min() > 0.99
    said = result.summary(stability=np.array([0.5, 0.95])).as_text()
    assert "Stable:      IC2\n" in said.replace(" " * 11, " " * 6) and "stability()" not in said
    figure = ics.plot.signals(result, coordinates=[1], stability=[0.5, 0.95], figure=Figure())
    assert figure.axes[0].get_ylabel() == "IC2\nstability 0.95"


def test_refusals():
    X = generator().exponential(size=(10, 4))
    for call, words in [
        (ics.fit(X).stability, "Half of the rows cannot be fitted"),
        (partial(ics.fit(X).stability, 0), "n_splits"),
        (partial(ics.fit(X).standard_errors, ordered="yes"), "ordered"),
        (partial(ics.fit(X).summary, stability=[1.0]), "each of the 4 coordinates"),
        (ics.fit(da.from_array(X)).stability, "not in memory"),
        (partial(ics.normality.report, da.from_array(X), ordered=True), "time series needs all"),
    ]:
        with pytest.raises(ics.DataError, match=words):
            call()


def test_the_tests_hold_their_level_on_slow_normal_series():
    def rejected(seed, ordered):
        rng = np.random.default_rng(seed)
        # The slow direction is no column's own, and the null tables must keep it so.
        X = np.c_[autoregression(rng, 200, 1, 0.95), rng.normal(size=200)] @ [[1, 0.1], [0.1, 1]]
        options = {"tests": ALL_TESTS[6:], "n_simulations": 19, "rng": seed, "level": 0.2}
        tests = ics.normality.report(X, ordered=ordered, **options).tests
        return [test.pvalue <= 0.2 for test in tests.values()]

    allowed = np.mean([rejected(seed, True) for seed in range(50)], axis=0)
    # Three standard errors.
    assert (np.abs(allowed - 0.2) < 0.17).all()
    assert np.mean([rejected(seed, False) for seed in range(8)]) > 0.4


def test_a_skewed_series_is_rejected_and_explained():
    X = autoregression(generator(), 1000, 3, 0.8)
    normal = ics.normality.omnibus_test(X, ordered=True, n_simulations=99)
    X[:, 1] = np.exp(X[:, 1])
    why = ics.normality.explain(X, tests=["omnibus"], ordered=True, n_simulations=99)
    assert why.report.rejected and why.report.ordered
    assert (why.causes, list(why.powers), round(why.pvalue, 9)) == (("powers",), [1], normal.pvalue)


@pytest.mark.parametrize("name", [*ALL_TESTS[:6], "omnibus"])
def test_the_pvalue_of_a_series_is_affine_invariant(name):
    X, options = autoregression(generator(), 150, 3, 0.8), {"ordered": True, "n_simulations": 39}
    test = partial(getattr(ics.normality, f"{name}_test"), **options)
    if name == "omnibus":
        test = partial(test, affine=True)
    assert test(X).pvalue == test(X @ MIXING + 5).pvalue


@pytest.mark.parametrize(
    "call",
    [
        partial(ics.normality.report, n_simulations=199),
        partial(ics.normality.explain, n_simulations=199),
        partial(ics.normality.royston_test, n_simulations=19),
        partial(ics.dimension.asymptotic_test, k=1),
        partial(ics.dimension.bootstrap_test, k=1, n_simulations=19),
        partial(ics.dimension.ladle, n_simulations=19),
        ics.dimension.estimate,
        partial(ics.dimension.estimate, method="ladle", n_simulations=19),
        partial(ics.outliers, n_simulations=40),
    ],
)
def test_what_takes_rows_to_be_independent_says_when_they_look_like_a_series(call):
    X = autoregression(generator(), 200, 3, 0.9)
    for table, times in (X, 1), (generator().permutation(X), 0):
        found = call(table)
        for said in repr(found), found.summary().as_text():
            assert " ".join(said.split()).count("look like a time series") == times


def test_a_series_that_is_short_for_its_memory_gets_a_caution():
    test = partial(ics.normality.skewness_test, ordered=True, n_simulations=19)
    assert "short for its memory" in test(autoregression(generator(), 300, 3, 0.995)).note
    assert not test(autoregression(generator(), 3000, 3, 0.9)).note


def test_the_commands(tmp_path, capsys):
    X = sources((stats.expon(), NORMAL, NORMAL, NORMAL), 1000, 0.8, generator())
    np.savetxt(file := str(tmp_path / "series.csv"), X, delimiter=",")
    assert main(["ica", file]) == 0
    assert "--stability does" in " ".join(capsys.readouterr().out.split())
    assert main(["ica", file, "--stability", "--json"]) == 0
    np.testing.assert_allclose(
        json.loads(capsys.readouterr().out)["stability"][0], ics.ica(X).stability()[0], 1e-3
    )
    test = ["test", file, "--columns", "V2:V4", "--tests", "kurtosis", "--simulations", "39"]
    for answer, ordered in ("yes", True), ("auto", True), ("no", False):
        assert main([*test, "--ordered", answer, "--json"]) == 0
        said = json.loads(capsys.readouterr().out)
        assert said["ordered"] is ordered
        assert any("--ordered yes" in each for each in said["cautions"]) is not ordered
