"""A scatter is a value: it cannot change, and is found again only as what it was."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ics
from ics._scatters import registry
from ics._scatters.scatter import PROPERTIES
from tests.support import skewed_sources

X = skewed_sources(100, 3)


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def damped(X, *, power: Annotated[float, ics.Range(0)] = 1.0, spare=None):
    c = X - X.mean(axis=0)
    r2 = np.sum(c @ np.linalg.inv(np.cov(X.T)) * c, axis=1)
    return 10 * (c.T / (1 + r2) ** power) @ c / len(c)


@pytest.mark.parametrize("name", PROPERTIES)
def test_equality_covers_every_declaration(name):
    one = ics.scatter(damped)
    assert one == ics.scatter(damped) != replace(one, **{name: True})


def test_a_cutoff_that_was_simulated_for_one_scatter_never_serves_another():
    def cutoff(**declared):
        ics.register_scatter("damped", affine=True, replace=True, **declared)(damped)
        return ics.outliers(X, "damped", "cov", components=1, n_simulations=20).cutoff

    assert cutoff(shape=True) > 2 * cutoff()


def test_parameters_cannot_be_changed_even_from_within():
    with pytest.raises(TypeError, match="cannot be changed"):
        ics.scatter("t").parameters["df"] = 30
    with pytest.raises(TypeError, match="cannot be changed"):
        ics.available_scatters()["t"].parameters.update(df=30)
    for lags in ([1, 2], np.array([1, 2])):
        scatter = ics.scatter("sobi", lags=lags)
        lags[0] = scatter.parameters["lags"][1] = 9
        dict(scatter.parameters)["lags"][0] = next(iter(scatter.parameters.values()))[0] = 9
        assert list(scatter.parameters["lags"]) == [1, 2]


@pytest.mark.parametrize(
    ("scatter", "parameters"),
    [
        (ics.symmetrized("t"), {"pairs_per_row": -1}),
        (ics.symmetrized("t"), {"pairs_per_row": 2.5}),
        (ics.m_scatter(np.sqrt), {"shrinkage": 7}),
        (partial(damped, spare=1), {"power": -1}),
    ],
)
def test_the_parameters_of_any_callable_are_checked(scatter, parameters):
    with pytest.raises(ics.ScatterError, match=f"{next(iter(parameters))} .* must be"):
        ics.scatter(scatter, **parameters)


@pytest.mark.parametrize("g", [["pow3"], ["tanh", "skew"], "gauss"])
def test_a_loaded_adaptive_fit_refits_with_the_same_nonlinearities(g, tmp_path):
    result = ics.fastica(X, "adaptive", g=g)
    result.save(tmp_path / "fit.nc")
    loaded = ics.load(tmp_path / "fit.nc")
    assert_allclose(*(r.standard_errors("bootstrap", n_resamples=3) for r in (loaded, result)))


def test_a_loaded_fit_never_refits_with_something_else(tmp_path):
    def reloaded(scatter):
        ics.fit(X, scatter, "cov").save(tmp_path / "fit.nc")
        return ics.load(tmp_path / "fit.nc")

    ours, errors = reloaded("t"), ics.fit(X, "t", "cov").standard_errors(n_resamples=3)
    ics.register_scatter("t", affine=True, replace=True)(damped)
    theirs, odd = reloaded("t"), reloaded(ics.scatter("t", spare=object()))
    assert_allclose(ours.standard_errors(n_resamples=3), errors)
    assert theirs.standard_errors(n_resamples=3).shape == (3, 3)
    with pytest.raises(ics.DataError, match="did not survive"):
        odd.standard_errors()
    ics.register_scatter("t", affine=True, shape=True, replace=True)(damped)
    with pytest.raises(ics.DataError, match="did not survive"):
        theirs.standard_errors()
    registry._registered.clear()
    with pytest.raises(ics.DataError, match="did not survive"):
        theirs.standard_errors()


@pytest.mark.parametrize(("left", "scatter"), [(0, "t"), (1, "t"), (3, "t"), (7, "mcd")])
def test_too_few_rows_after_omission_are_put_down_to_the_columns_that_cost_them(left, scatter):
    frame = pd.DataFrame(skewed_sources(100, 5), columns=["a", "b", "c", "early", "late"])
    frame.loc[60:, "early"] = frame.loc[: 59 - left, "late"] = np.nan
    said = (
        f"{100 - left} of the 100 rows were omitted.* 'late' lacks {60 - left}, .*'early' lacks 40"
    )
    with pytest.raises((ics.DataError, ics.ScatterError), match=said) as error:
        ics.fit(frame, scatter, nan_policy="omit")
    assert "transposed" not in str(error.value)
