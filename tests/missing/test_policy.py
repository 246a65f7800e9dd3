"""Every report counts the rows omitted and the cells filled, and its advice on gaps works."""

import json
import pickle
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import ics
from ics import dimension, normality
from ics._cli import main
from tests.support import skewed_sources

X = skewed_sources(300, 3)
GAPPED = X.copy()
GAPPED[:173, 1] = np.nan
SAID, OMIT, FEW = "173 rows with missing values", {"nan_policy": "omit"}, {"n_simulations": 99}
MODELS = {
    "fit": ics.fit,
    "screen": ics.screen,
    "outliers": lambda X, **options: ics.outliers(X, **FEW, **options),
    "cluster": lambda X, **options: ics.cluster(X, 1, **options),
}
REPORTS = MODELS | {
    "subset": lambda X, **options: ics.fastica(X, **options).subset([]),
    "weights": lambda X, **options: ics.fit(X, weights=np.arange(300) % 3, **options),
    "recommend": ics.asymptotics.recommend,
    "ladle": partial(dimension.ladle, n_simulations=9),
    "estimate": dimension.estimate,
    "estimate by ladle": lambda X, **options: dimension.estimate(
        X, "ladle", n_simulations=9, **options
    ),
    "asymptotic_test": lambda X, **options: dimension.asymptotic_test(X, 1, **options),
    "bootstrap_test": lambda X, **options: dimension.bootstrap_test(X, 1, **FEW, **options),
    "sir_test": lambda X, **options: dimension.sir_test(X, np.arange(300), 0, **options),
    **{
        name: partial(getattr(normality, name), **FEW)
        for name in normality.__all__
        if name.islower()
    },
}


def forms(found):
    return repr(found), str(found.summary()), found._repr_html_()


@pytest.mark.parametrize("name", REPORTS)
def test_every_form_of_every_report_counts_them_once(name):
    found = REPORTS[name](GAPPED, **OMIT)
    for each in (found, pickle.loads(pickle.dumps(found))):
        assert [text.count(SAID) for text in forms(each)] == [1, 1, 1]
    assert "mitted" not in repr(REPORTS[name](X, **OMIT))


@pytest.mark.parametrize("name", REPORTS)
def test_every_report_says_what_was_filled_and_on_what_assumption(name):
    found = REPORTS[name](GAPPED, nan_policy="fill")
    short, *long = (" ".join(text.split()) for text in forms(pickle.loads(pickle.dumps(found))))
    assert "173 missing cells" in short
    for text in long:
        assert [text.count(x) for x in ("173 missing", "column 1 (173)", "at random")] == [1, 1, 1]


@pytest.mark.parametrize("command", ["fit", "screen", "outliers", "cluster", "test"])
def test_the_command_fills_unasked_only_where_rows_are_judged(command, tmp_path, capsys):
    frame = pd.DataFrame(GAPPED, columns=list("abc")).assign(d=np.r_[1.0, 2, [np.nan] * 298])
    frame.to_csv(table := tmp_path / "table.csv", index=False)
    arguments, model = [command, str(table), "--json"], str(tmp_path / "model.nc")
    if command in ("screen", "cluster"):
        arguments += ["--save", model]
    else:
        assert main(arguments) == 2
        assert "--missing fill" in capsys.readouterr().err
        arguments += ["--missing", "fill"]
    assert main(arguments) == 0
    said = json.loads(capsys.readouterr().out)
    assert (said["n_obs"], said["filled"]) == (300, {"b": 173})
    assert said["left_out"] == {"d": "too empty to fill"}
    if "--save" in arguments:
        frame[:3].to_csv(table, index=False)
        assert main(["score", model, str(table), "--json"]) == 0
        said = json.loads(capsys.readouterr().out)
        assert (said["n_obs"], said["n_filled"]) == (3, 3)


@pytest.mark.parametrize("name", MODELS)
def test_lazy_and_saved_results_count_them(name, tmp_path):
    found = MODELS[name](da.from_array(GAPPED, (150, 3)), **OMIT)
    assert SAID in repr(found)
    assert SAID in str(found.summary())
    for options in [{}, {"rows": False}] if hasattr(found, "score") else [{}]:
        found.save(tmp_path / "found.nc", **options)
        loaded = ics.load(tmp_path / "found.nc")
        assert all(SAID in text for text in forms(loaded))
        assert ics.select(getattr(loaded, "fit", loaded)).n_omitted == 173


def test_a_missing_response_omits_a_row_and_weight_zero_does_not():
    y, weights = np.where(np.arange(300) < 290, X[:, 0], np.nan), np.arange(300) % 3
    for options in ({}, {"weights": weights}):
        assert ics.fit(GAPPED, "cov", "sir", y=y, **options, **OMIT).n_omitted == 183
    assert ics.fit(X, weights=weights, **OMIT).n_omitted == 0


@pytest.mark.parametrize("name", ["screen", "outliers"])
def test_a_report_of_new_rows_counts_its_own(name):
    found = MODELS[name](GAPPED, **OMIT)
    assert " 3 rows with" in repr(found.score(GAPPED[170:]))
    assert "1 row with" in repr(found.score(GAPPED[:1]))
    assert "Omitted" not in repr(found.score(X))


@pytest.mark.parametrize("command", ["fit", "screen", "outliers", "cluster", "test"])
def test_the_command_says_it_once(command, tmp_path, capsys):
    pd.DataFrame(GAPPED, columns=list("abc")).to_csv(tmp_path / "table.csv", index=False)
    few = ["--clusters", "1"] if command == "cluster" else []
    main([command, str(tmp_path / "table.csv"), "--missing", "omit", *few])
    assert capsys.readouterr().out.lower().count("omitted") == 1


@pytest.mark.parametrize("policy", ["raise", "omit"])
def test_new_rows_take_the_policy_that_the_refusal_names(policy):
    fit, screening, outliers, groups = (model(X, nan_policy=policy) for model in MODELS.values())
    for call in (
        fit.transform,
        fit.inverse_transform,
        lambda X, **options: screening.score(X, **options).distances,
        lambda X, **options: outliers.score(X, **options).distances,
        lambda X, **options: np.where(groups.predict(X, **options) < 0, np.nan, 0),
        groups.predict_proba,
    ):
        refusing, omitting = ({}, OMIT) if policy == "raise" else ({"nan_policy": "raise"}, {})
        with pytest.raises(ics.DataError, match='Pass nan_policy="omit"'):
            call(GAPPED, **refusing)
        values = call(GAPPED, **omitting)
        assert np.isnan(values[:173]).all()
        np.testing.assert_allclose(values[173:], call(X[173:]), atol=1e-9)
        with pytest.raises(ics.DataError, match="nan_policy must"):
            call(X, nan_policy="skip")


def test_a_weighted_test_does_not_count_filled_rows_as_omitted():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(80, 3))
    y, weights = table[:, 0].copy(), rng.integers(1, 4, 80)
    table[3], table[10:20, 1] = np.nan, np.nan
    assert ics.dimension.sir_test(table, y, 0, weights=weights, nan_policy="fill").n_omitted == 1
