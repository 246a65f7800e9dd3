"""Known groups and covariates, under the fits, the tests, the detector and the clustering."""

import json
import pickle
from functools import partial
from unittest.mock import patch

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import ics
import ics.plot
from ics import normality
from ics._cli import main
from ics._covariates import stage
from tests.support import conditioned_matrix, mixed_sources

NAMES, KNOWN = ["a", "b", "c"], ["machine", "shift", "heat"]
close = partial(assert_allclose, rtol=1e-7, atol=1e-7)


def plant(n=150, seed=0, noise=None):
    """Three measurements that depend on a machine, a shift and a temperature."""
    rng = np.random.default_rng(seed)
    machine, shift, heat = rng.integers(4, size=n), rng.integers(2, size=n), rng.normal(20, 3, n)
    centres = np.array([[0, 0, 0], [30, 0, 10], [0, 30, 20], [30, 30, -20]])
    values = rng.normal(size=(n, 3)) if noise is None else noise
    values = values + centres[machine] + np.outer(shift, [3, 0, -2]) + np.outer(heat, [1, 2, 0])
    return pd.DataFrame(values + 100, columns=NAMES).assign(
        machine=np.array(list("ABCD"))[machine], shift=np.where(shift, "day", "night"), heat=heat
    )


def residuals(table):
    fits = (smf.ols(f"{y} ~ machine + shift + heat", table).fit() for y in NAMES)
    return pd.concat([each.resid for each in fits], axis=1, keys=NAMES)


TABLE = plant(noise=mixed_sources(150, 3))


@pytest.mark.parametrize("second", ["cov4", "jade", "tcov", "sobi", lambda X: np.cov(X.T**3)])
def test_with_least_squares_the_fit_is_that_of_the_residuals(second):
    found = ics.fit(TABLE, "cov", second, covariates=KNOWN)
    expected = ics.fit(residuals(TABLE), "cov", second)
    assert_allclose(found.scores, expected.scores, atol=1e-6)
    assert_allclose(found.transform(TABLE), expected.scores, atol=1e-6)
    assert found.columns == tuple(NAMES)


@pytest.mark.parametrize("first", ["cov", "t"])
def test_a_whole_weight_repeats_its_row(first):
    counts = np.arange(len(TABLE)) % 4
    found = ics.fit(TABLE, first, weights=counts, covariates=KNOWN)
    repeated = ics.fit(TABLE.loc[TABLE.index.repeat(counts)], first, covariates=KNOWN)
    assert_allclose(found.scores, repeated.transform(TABLE), atol=1e-6)


def test_every_way_to_give_them_agrees():
    X, known = TABLE[NAMES], TABLE[KNOWN]
    expected = ics.fit(TABLE, covariates=KNOWN).kurtosis
    dummies = pd.get_dummies(known, drop_first=True).to_numpy(float)
    coded = known.assign(machine=pd.Categorical(pd.factorize(known.machine)[0]))
    first = known["shift"][0]
    labelled = TABLE.set_axis([f"part {i}" for i in TABLE.index])
    for table, covariates in [
        (X, known),
        (X, coded),
        (X, known.assign(shift=known["shift"].mask(X.index == 0, "e\u0301").replace(first, "é"))),
        (X.to_numpy(), dummies),
        (X.to_numpy(), known.to_numpy()),
        (X, known.to_numpy().tolist()),
        (X, known.to_dict("list")),
        (labelled[NAMES], labelled[KNOWN][::-1]),
        (pl.DataFrame(TABLE.to_dict("list")), KNOWN),
        (pa.table(TABLE.to_dict("list")), KNOWN),
        (TABLE.to_xarray(), KNOWN),
    ]:
        close(ics.fit(table, covariates=covariates).kurtosis, expected)
    one = ics.fit(TABLE[[*NAMES, "machine"]], covariates="machine").kurtosis
    for covariates in (known.machine, known.machine.tolist(), known.machine.to_numpy()):
        close(ics.fit(X, covariates=covariates).kurtosis, one)


def of_report(X, known):
    names = [*normality.report(X, n_simulations=199, level=0.5).tests, "energy"]
    found = normality.report(X, covariates=known, tests=names, n_simulations=39, level=0.5)
    return [[test.statistic, test.pvalue] for test in found.tests.values()]


INVARIANT = {
    "fobi": lambda X, known: ics.fit(X, covariates=known).scores,
    "t": lambda X, known: ics.fit(X, "t", "cov", covariates=known).scores,
    "screen": lambda X, known: ics.screen(X, covariates=known, affine=True).log_pvalues,
    "cluster": lambda X, known: ics.cluster(X, 2, covariates=known).probabilities,
    "report": of_report,
}


@pytest.mark.parametrize("name", INVARIANT)
@settings(max_examples=max(3, settings().max_examples // 4))
@given(st.integers(0, 2**32 - 1), st.sampled_from([1000, 1]))
def test_no_affine_map_and_no_effect_of_the_covariates_changes_a_result(name, seed, size):
    rng, known = np.random.default_rng(seed), plant(90, seed)[KNOWN]
    X = rng.gamma([1, 2, 5], size=(90, 3)) + [6, 0, 0] * (rng.random((90, 1)) < 0.4)
    effects = pd.get_dummies(known).to_numpy(float) @ rng.normal(0, size, (7, 3))
    moved = (X + effects) @ conditioned_matrix(3, size, seed).T * [1e-6, 1, 1e6]
    other = known.assign(heat=5e4 - 1e3 * known.heat, machine=known.machine.str.lower())
    found = INVARIANT[name](moved, other[KNOWN[::-1]])
    assert_allclose(found, INVARIANT[name](X, known), rtol=1e-4, atol=1e-4)


DESIGNS = {
    "pairs": (60, lambda rng: (np.arange(60) // 2).astype(str)),
    "unequal groups": (40, lambda rng: np.repeat(list("abcdefg"), [2, 2, 2, 3, 3, 4, 24])),
    "ten numbers": (30, lambda rng: rng.exponential(size=(30, 10))),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_tests_hold_their_level(name):
    rng, (n, design) = np.random.default_rng(0), DESIGNS[name]
    known, test = design(rng), partial(normality.report, n_simulations=1999, level=0.5)
    tests = ["kurtosis", "mardia_skewness", "mardia_kurtosis", "henze_zirkler", "doornik_hansen"]
    reports = [test(X, covariates=known, tests=tests) for X in rng.normal(size=(300, n, 3))]
    pvalues = np.array([[each.pvalue for each in x.tests.values()] for x in reports])
    if name == "pairs":
        # Their residuals are symmetric, so only rounding could tell their skewness from others'.
        assert (pvalues[:, 1] == 1).all()
        pvalues = np.delete(pvalues, 1, axis=1)
    # Four standard errors, of 300 tables and of the simulation that they share.
    assert_allclose((pvalues <= 0.2).mean(axis=0), 0.2, atol=0.1)


def test_long_tables_of_pairs_are_simulated_and_those_of_large_groups_are_not():
    X, rows = np.random.default_rng(0).normal(size=(6000, 2)), np.arange(6000)
    pairs, halves = (rows // 2).astype(str), rows % 2 == 0
    assert normality.mardia_kurtosis_test(X, covariates=halves).method == "asymptotic"
    assert normality.mardia_kurtosis_test(X, covariates=pairs).method == "monte_carlo"
    forced = normality.mardia_kurtosis_test(X, covariates=pairs, method="asymptotic")
    assert "independent rows" in forced.note


def test_explain_finds_the_cause_within_the_groups():
    table, explain = plant(300), partial(normality.explain, covariates=KNOWN, n_simulations=199)
    assert normality.report(table[NAMES]).rejected
    assert explain(table).causes == ()
    slipped = table.copy()
    slipped.loc[7, "b"] *= 1000
    assert explain(slipped).rows.tolist() == [7]
    grown = explain(table.assign(c=np.exp(table.c / 8)))
    assert (grown.causes, grown.powers, grown.passes) == (("powers",), {"c": 0}, True)


def test_a_wrong_label_is_flagged_and_reported_in_the_columns_units(tmp_path):
    table = plant()
    row = int(table.machine.eq("A").idxmax())
    table.loc[row, "machine"] = "B"
    assert not ics.screen(table[NAMES], control="fdr").flagged[row]
    found = ics.screen(table, covariates=KNOWN, control="fdr")
    assert np.flatnonzero(found.flagged).tolist() == [row]
    found.save(tmp_path / "model.nc")
    loaded = ics.load(tmp_path / "model.nc")
    for each in (found, loaded, loaded.score(table), pickle.loads(pickle.dumps(found))):
        first = each._report(1).drivers[0][0]
        assert (first.column, first.value) == (0, table.a[row])
        truth = 130 + table.heat[row] + 3 * (table["shift"][row] == "day")
        assert first.usual == pytest.approx(truth, abs=1)
        assert "machine (4 levels), shift (2 levels), heat (a number)" in " ".join(
            str(each).split()
        )


@pytest.mark.parametrize("n", [200, 6000], ids=["all rows", "iterated on a sample"])
@pytest.mark.parametrize("size", [30, 1e9])
def test_outliers_do_not_move_the_regression(size, n):
    table = plant(n)
    table.loc[0, "heat"] = 60
    table.loc[:9, "a"] += size
    found = ics.screen(table, covariates=KNOWN, control="fdr")
    assert np.flatnonzero(found.flagged).tolist() == list(range(10))
    assert found.score(plant(2000, 1)).flagged.sum() <= 2


def test_small_groups_and_high_leverage_are_flagged_as_often_as_other_rows():
    rng, rates = np.random.default_rng(0), []
    groups = np.minimum(np.arange(600) // 3, 100)
    for _ in range(8):
        known = {"group": groups.astype(str), "dose": rng.standard_t(2, 600)}
        pvalues = ics.screen(rng.normal(size=(600, 3)), covariates=known).pvalues
        kinds = groups < 100, groups == 100, np.abs(known["dose"]) > 2
        rates.append([np.mean(pvalues[kind] < 0.1) for kind in kinds])
    assert_allclose(np.mean(rates, axis=0), 0.1, atol=0.04)


def test_known_groups_are_not_found_again(tmp_path):
    table, hidden = plant(300), np.arange(300) % 3 == 0
    assert ics.cluster(table, covariates=KNOWN).n_clusters == 1
    table["c"] += 9 * hidden
    found = ics.cluster(table, covariates=KNOWN)
    assert_array_equal(found.labels, hidden)
    assert_allclose(found.sizes @ found.centres / 300, table[NAMES].mean(), rtol=0.01)
    found.save(tmp_path / "groups.nc")
    assert_array_equal(ics.load(tmp_path / "groups.nc").predict(table), hidden)


@pytest.mark.parametrize("paired", [False, True])
def test_the_bootstrap_repeats_the_regression(paired, tmp_path):
    rng, rows = np.random.default_rng(0), np.arange(600)
    known = (rows // 2).astype(str) if paired else rng.normal(size=(600, 10))

    def fit():
        return ics.fit(rng.normal(size=(600, 1)), covariates=known)

    spread, result = np.std([abs(fit().unmixing[0, 0]) for _ in range(300)]), fit()
    with patch.object(stage, "_clear_constants", wraps=stage._clear_constants) as regressions:
        errors = result.standard_errors("bootstrap")
    assert regressions.call_count >= 200
    # One table's estimate is itself off by about a tenth.
    others = [fit().standard_errors("bootstrap", n_resamples=50) for _ in range(7)]
    assert np.mean([errors, *others]) == pytest.approx(spread, rel=0.2)
    result.save(tmp_path / "fit.nc")
    close(ics.load(tmp_path / "fit.nc").standard_errors("bootstrap"), errors)


def test_missing_cells_are_imputed_for_their_own_group():
    table = plant(400)
    holed = table.copy()
    holed[NAMES] = table[NAMES].mask(np.random.default_rng(1).random((400, 3)) < 0.1)
    options = {"covariates": KNOWN, "nan_policy": "fill"}
    result = ics.fit(holed, **options)
    assert_allclose(result.mixing @ result.mixing.T, np.eye(3), atol=0.25)
    close(result.transform(holed), result.scores)
    assert np.isfinite(result.standard_errors(n_resamples=5)).all()
    assert not ics.screen(holed, control="fdr", **options).flagged.any()
    assert ics.cluster(holed, **options).n_clusters == 1
    assert not normality.report(holed, level=0.01, **options).rejected
    slipped = holed.assign(b=holed.b.mask(holed.index == 3, 1e9))
    assert np.flatnonzero(ics.screen(slipped, control="fdr", **options).flagged).tolist() == [3]
    omitted = ics.fit(holed, covariates=KNOWN, nan_policy="omit")
    close(omitted.unmixing, ics.fit(holed.dropna(), covariates=KNOWN).unmixing)


@pytest.mark.parametrize("policy", ["omit", "fill"])
@pytest.mark.parametrize("name", ["machine", "heat"])
def test_a_row_that_lacks_a_covariate_gets_no_verdict(name, policy):
    table = TABLE.assign(**{name: TABLE[name].mask(TABLE.index == 5)})
    with pytest.raises(ics.DataError, match=f"'{name}' is missing, first at row 5"):
        ics.screen(table, covariates=KNOWN)
    result = ics.fit(table, covariates=KNOWN, nan_policy=policy)
    close(result.scores.drop(5), ics.fit(TABLE.drop(5), covariates=KNOWN).scores)
    found = ics.screen(table, covariates=KNOWN, nan_policy=policy)
    for each in (found, found.score(table)):
        assert np.flatnonzero(each.pvalues.isna()).tolist() == [5]
    assert result.n_omitted == 1
    counts = 1 + TABLE.index % 3
    weighted = ics.fit(table, covariates=KNOWN, nan_policy=policy, weights=counts)
    close(
        weighted.mixing, ics.fit(TABLE.drop(5), covariates=KNOWN, weights=counts.delete(5)).mixing
    )
    assert np.isfinite(weighted.standard_errors("bootstrap", n_resamples=3)).all()


def test_a_level_that_is_alone_or_new_gets_no_verdict():
    table = TABLE.assign(machine=TABLE.machine.mask(TABLE.index == 5, "E"))
    with pytest.warns(UserWarning, match="No other row shares .* row 5"):
        alone = ics.screen(table, covariates=KNOWN)
    assert np.flatnonzero(alone.pvalues.isna()).tolist() == [5]
    assert "1 row left out" in str(alone) and "missing" not in str(alone)
    unseen = ics.screen(TABLE, covariates=KNOWN)
    for model, fault in [(alone, "say nothing of .* row 5"), (unseen, "'E' at row 5.* not seen")]:
        with pytest.raises(ics.DataError, match=fault):
            model.score(table)
        with pytest.warns(UserWarning, match=fault):
            judged = model.score(table, nan_policy="omit")
        assert np.flatnonzero(judged.pvalues.isna()).tolist() == [5]


def test_covariates_that_repeat_each_other_change_nothing():
    table = TABLE.assign(kelvin=TABLE.heat + 273.15, hall=TABLE.machine < "C")
    with pytest.warns(ics.RankWarning, match="'kelvin' is constant, or the other covariates"):
        result = ics.fit(table, covariates=[*KNOWN, "kelvin", "hall"])
    close(result.scores, ics.fit(TABLE, covariates=KNOWN).scores)
    with pytest.raises(ics.DataError, match="none had that combination"):
        result.transform(table.assign(kelvin=300))


@pytest.mark.parametrize("function", [ics.fit, ics.screen, ics.cluster, normality.omnibus_test])
@pytest.mark.parametrize(
    ("X", "covariates", "message"),
    [
        (TABLE.assign(c=2 * TABLE.heat + (TABLE.machine == "A")), KNOWN, "explain column 'c' exac"),
        (TABLE.assign(shift=None), KNOWN, "'shift' is empty"),
        (TABLE, ["machine", "haet"], "no column 'haet'"),
        (TABLE[NAMES], TABLE.heat[:9].to_numpy(), "each of the 150 rows"),
        (TABLE[NAMES], TABLE.index.astype(str), "as an identifier would"),
        (TABLE[NAMES], TABLE.heat.replace(TABLE.heat[3], np.inf), "infinite at row 3"),
        (da.from_array(TABLE[NAMES].to_numpy()), TABLE.heat, r"Dask.*X\.compute"),
    ],
)
def test_bad_input_is_refused(function, X, covariates, message):
    with pytest.raises(ics.DataError, match=message):
        function(X, covariates=covariates)


def test_what_does_not_go_with_covariates_is_refused():
    X, known = np.hsplit(np.random.default_rng(0).normal(size=(12, 11)), [3])
    with pytest.raises(ics.DataError, match="use up 8 of the 12 rows"):
        ics.fit(X, covariates=known)
    with pytest.raises(ics.DataError, match="location cannot be fixed"):
        ics.fit(TABLE, covariates=KNOWN, location=0)
    with pytest.raises(ics.DataError, match="new rows need covariates"):
        ics.fit(TABLE, covariates=KNOWN).transform(TABLE[NAMES])
    with pytest.raises(ics.DataError, match="took out no covariates"):
        ics.fit(X).transform(X, covariates=known)


def test_the_page_and_its_plot_allow_for_them():
    page = ics.report(plant(), covariates=KNOWN)
    assert "allows for machine (4 levels)" in page.findings[0]
    assert (page.clusters.n_clusters, page.normality.passes) == (1, True)
    X = np.random.default_rng(0).normal(size=(200, 3))
    X[42] += 20
    figure = ics.plot.normality(X, covariates=(np.arange(200) // 2).astype(str), figure=Figure())
    assert {label.get_text() for label in figure.axes[0].texts} == {"42", "43"}


def test_the_command_keeps_them_in_a_model(tmp_path, capsys):
    def run(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    old, new = (plant(seed=seed).replace({"day": "1", "night": "2"}) for seed in (0, 1))
    first, second, model = (tmp_path / name for name in ("old.csv", "new.csv", "model.nc"))
    old.to_csv(first, index=False)
    new.to_csv(second, index=False)
    flag = "--covariates", "machine,C(shift),heat"
    found = ics.screen(old, covariates=KNOWN)
    printed = run("screen", first, *flag, "--save", model)
    assert (printed["columns"], printed["covariates"]) == (NAMES, KNOWN)
    close(printed["pvalues"], found.pvalues)
    close(run("score", model, second)["pvalues"], found.score(new).pvalues)
    assert run("cluster", first, *flag, "--save", model)["n_clusters"] == 1
    assert run("score", model, second)["sizes"] == [150]
    close(run("fit", first, *flag)["kurtosis"], ics.fit(old, covariates=KNOWN).kurtosis)
    tested = run("test", first, "--covariates", "machine,heat", "--by", "shift")
    assert [group["covariates"] for group in tested["groups"]] == [["machine", "heat"]] * 2


@pytest.mark.parametrize(("count", "heat"), [(5, -999), (10, 60)])
def test_wrong_values_of_a_covariate_do_not_vouch_for_each_other(count, heat):
    table = plant(200)
    table.loc[: count - 1, "heat"] = heat
    found = ics.screen(table, covariates=KNOWN, control="fdr")
    assert np.flatnonzero(found.flagged).tolist() == list(range(count))


def test_the_types_in_which_values_are_stored_do_not_matter():
    days = np.datetime64("2020-01-01") + np.arange(len(TABLE))
    X = TABLE[NAMES].to_numpy() + np.arange(len(TABLE))[:, None]
    result = ics.fit(X, covariates=days)
    close(result.transform(X, covariates=days.astype("M8[ns]")), result.scores)
    pressure = (101_325 + 0.2 * mixed_sources(150, 2)).astype(np.float32)
    assert ics.fit(pressure, covariates=TABLE.machine).rank == 2


@pytest.mark.parametrize("size", [1e3, 1e8, 1e11])
def test_a_slope_that_rests_on_far_rows_alone_keeps_its_digits(size):
    table = plant()
    table["trial"] = table.index < 2
    table.loc[:1, "a"] += [size, -size]
    result = ics.fit(table, "t", covariates=[*KNOWN, "trial"])
    rebuilt = result._fit.adjustment.applied(table[NAMES].to_numpy(), result._fit.design)[0]
    assert np.abs(rebuilt[:, 1:]).max() < 5
    assert np.abs(rebuilt[2:, 0]).max() < 5


@pytest.mark.parametrize("size", [1e3, 1e9, 1e30])
def test_a_gross_error_in_a_single_column_does_not_move_its_group(size):
    x = np.random.default_rng(0).normal(size=200)
    x[0] = size
    groups = (np.arange(200) % 5).astype(str)
    centres = ics.screen(x, covariates=groups).fit._fit.adjustment.coefficients.centres
    assert np.abs(centres).max() < 0.6


def test_an_imputed_zero_does_not_make_rounding_a_columns_spread():
    # Half of the first column is 0, and the robust regression predicts that but for rounding.
    rng, machine = np.random.default_rng(0), np.arange(41) % 2
    X = rng.normal(size=(41, 3))
    X[:, 0] = np.where(machine, 0.4, 0)
    X[[0, 1, 3], 0] = 0.1, 0, 0
    X[[2, 4, 6], 0] = np.nan
    found = ics.screen(X, covariates=machine.astype(str), nan_policy="fill")
    assert found._profile.spreads[0] > 0.01 and np.isfinite(found.log_pvalues).all()
