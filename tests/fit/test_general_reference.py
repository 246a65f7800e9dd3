"""Weights, a location, a response, time order and squared FastICA, against R's values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ics
from tests.support import distance, reference, table


@pytest.fixture(scope="module", params=["synthetic_sources", "synthetic_series"])
def case(request):
    return table(request.param), reference(f"general/{request.param}")


def assert_close(found, expected):
    assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def assert_pair(result, expected):
    assert_close(result.kurtosis, expected.get("kurtosis", expected.get("eigenvalues")))
    assert distance(result.unmixing, expected["W"]) < 1e-6


@pytest.mark.parametrize("key", ["repeated", "origin", "about_point"])
def test_weights_and_a_fixed_location(case, key):
    X, R = case
    options = {
        "repeated": {"weights": R["weights"]},
        "origin": {"location": 0},
        "about_point": {"location": R["point"]},
    }[key]
    for name in ("cov", "cov4"):
        assert_close(ics.scatter(name)(X, **options).matrix, R[key][name])
    assert_pair(ics.fit(X, **options), R[key]["pair"])


def test_rs_weighted_scatters_differ_only_by_their_divisors(case):
    X, R = case
    result = ics.fit(X, weights=R["weights"])
    assert_close(result.location, R["weighted"]["mean"])
    assert distance(result.unmixing, R["weighted"]["pair_ml"]["W"]) < 1e-6
    for name in ("cov", "cov4"):
        about = ics.scatter(name)(X, weights=R["weights"], location=R["point"])
        assert_close(about.matrix, R["weighted"][f"{name}_ml_point"])


@pytest.mark.parametrize(
    ("key", "parameters"),
    [
        ("default", {}),
        ("tails", {"q1": 0.25, "q2": 0.75}),
        ("middle", {"q1": 0.25, "q2": 0.75, "outside": False}),
    ],
)
def test_scovq(case, key, parameters):
    X, R = case
    scatter = ics.scatter("scovq", **parameters)
    assert_close(scatter(X, y=R["y"]).matrix, R["scovq"][key]["matrix"])
    assert_pair(ics.fit(X, "cov", scatter, y=R["y"]), R["scovq"][key]["pair"])


@pytest.mark.parametrize("slices", [10, 7])
def test_sir_and_its_test(case, slices):
    X, R = case
    scatter, expected = ics.scatter("sir", slices=slices), R[f"sir_{slices}"]
    assert_close(scatter(X, y=R["y"]).matrix, expected["matrix"])
    assert_pair(ics.fit(X, "cov", scatter, y=R["y"]), expected["pair"])
    for k, statistic, df, pvalue in zip(*expected["test"].values(), strict=True):
        test = ics.dimension.sir_test(X, R["y"], k, slices=slices)
        assert_allclose([test.statistic, test.df, test.pvalue], [statistic, df, pvalue], rtol=1e-7)


@pytest.mark.parametrize("lag", [1, 3])
def test_amuse(case, lag):
    X, R = case
    assert_pair(ics.amuse(X, lag), R[f"amuse_{lag}"])


@pytest.mark.parametrize(
    ("key", "name", "parameters"),
    [
        ("sobi_12", "sobi", {}),
        ("sobi_lags", "sobi", None),
        ("nss_jd", "nss", {}),
        ("nss_jd_4", "nss", {"blocks": 4}),
        ("nss_td_jd", "nss", {"lags": 11}),
        ("nss_td_jd_4", "nss", {"blocks": 4, "lags": 2}),
    ],
)
def test_families_of_time_series(case, key, name, parameters):
    X, R = case
    scatter = ics.scatter(name, **({"lags": R[key]["lags"]} if parameters is None else parameters))
    result = ics.fit(X, "cov", scatter)
    assert distance(result.unmixing, R[key]["W"]) < 1e-4
    diagonals = np.einsum("ij,kjl,il->ki", result.unmixing, scatter(X).matrix, result.unmixing)
    assert_allclose(result.kurtosis, (diagonals**2).sum(axis=0))
    assert (np.diff(result.kurtosis) <= 0).all()


@pytest.mark.parametrize("g", ["pow3", "tanh", "gauss"])
def test_squared_fastica_and_its_variances(g):
    X, R = table("synthetic_sources"), reference("general/synthetic_sources")
    assert distance(ics.fastica(X, "squared", g).unmixing, R["sym2"][g[:4]]["W"]) < 1e-4
    expected = R["sym2_laws"][g[:4]]
    known = {"exponential": stats.expon(), "uniform": stats.uniform(), "laplace": stats.laplace()}
    known |= {"logistic": stats.logistic(), "normal": stats.norm(), "gaussian": stats.norm()}
    found = ics.asymptotics.variances("squared", [known[law] for law in expected["laws"]], g=g)
    assert_allclose(found, expected["variances"], rtol=1e-5)
