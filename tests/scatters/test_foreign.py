"""Scatters whose code is not ours: a user's that changes, and other libraries'."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import EmpiricalCovariance, MinCovDet
from sklearn.preprocessing import StandardScaler

import ics
from ics._scatters import registry
from ics.sklearn import ICS

X = np.random.default_rng(3).normal(size=(80, 3))
Y = X[:, 0] - X[:, 1]
FEW = {"n_simulations": 19}


@pytest.mark.parametrize(
    "simulated",
    [
        lambda s: ics.normality.kurtosis_test(X, "cov", s, **FEW).statistic,
        lambda s: ics.normality.kurtosis_test(X[:20], "cov", ics.symmetrized(s), **FEW).statistic,
        lambda s: ics.normality.skewness_test(X, "mean", s, n_simulations=49).pvalue,
        lambda s: ics.outliers(X, s, "cov", components=1, **FEW).cutoff,
    ],
)
def test_a_scatter_that_has_changed_is_simulated_anew(simulated):
    def changing(X):
        return weighted(power, X)

    def weighted(power, X):
        r2 = np.sum(np.linalg.qr(X - X.mean(axis=0)).Q ** 2, axis=1) * len(X)
        return ics.Estimate(np.cov(X.T, aweights=r2**power), np.average(X, 0, r2**power))

    found = []
    for power in (0.2, 2.0):  # noqa: B007
        found.append(simulated(changing))
    assert found[0] != found[1] == simulated(partial(weighted, 2.0))


@pytest.mark.parametrize(
    "theirs",
    [
        partial(np.cov, rowvar=False),
        partial(np.ma.cov, rowvar=False),
        ics.scatter(np.cov, rowvar=False),
    ],
)
def test_a_librarys_y_is_not_the_response(theirs):
    assert_allclose(ics.fit(X, theirs, "sir", y=Y).kurtosis, ics.fit(X, "cov", "sir", y=Y).kurtosis)
    assert_allclose(ICS(theirs).fit(X, Y).result_.kurtosis, ics.fit(X).kurtosis)
    with pytest.raises(ics.ScatterError, match="y would be ignored"):
        ics.fit(X, theirs, "cov4", y=Y)


@pytest.mark.parametrize("option", ["y", "weights", "location"])
def test_a_users_function_gets_the_option_and_a_librarys_does_not(option):
    seen = {}

    def function(X, y=None, weights=None, location=None):
        seen.update(y=y, weights=weights, location=location)
        return np.cov(X.T)

    given = {option: np.ones(3) if option == "location" else np.arange(1.0, 81)}
    ics.fit(X, partial(function), "cov4", **given)
    assert_allclose(seen[option], given[option])
    function.__module__ = "scipy.stats"
    with pytest.raises(ics.ScatterError, match=option):
        ics.fit(X, partial(function), "cov4", **given)


def test_a_covariance_estimator_is_a_scatter_with_its_location(monkeypatch):
    estimator, expected = MinCovDet(), MinCovDet(random_state=0).fit(X)
    found = ics.scatter(estimator)(X)
    assert_allclose(found.matrix, expected.covariance_)
    assert_allclose(found.location, expected.location_)
    assert vars(estimator) == vars(MinCovDet())
    monkeypatch.setattr(registry, "_registered", {})
    ics.register_scatter("theirs")(estimator)
    for result in (ics.fit(X, "theirs", "cov"), ICS(estimator, "cov").fit(X).result_):
        assert_allclose(result.location, expected.location_)


def test_a_fit_keeps_the_estimator_as_it_was():
    estimator = EmpiricalCovariance()
    result = pickle.loads(pickle.dumps(ics.fit(X, estimator)))
    estimator.set_params(assume_centered=True)
    found = result.standard_errors("bootstrap", n_resamples=9)
    expected = ics.fit(X, lambda X: np.cov(X.T, ddof=0)).standard_errors("bootstrap", n_resamples=9)
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("pair", "reason"),
    [
        ((MinCovDet, "cov"), "not its class"),
        ((StandardScaler(), "cov"), "no covariance_"),
        ((MinCovDet(), MinCovDet()), "same scatter"),
    ],
)
def test_what_is_no_pair_of_estimators_is_refused(pair, reason):
    with pytest.raises(ics.ScatterError, match=reason):
        ics.fit(X, *pair)
