"""Every function that takes data, each reduced to the numbers that it finds."""

import numpy as np

import ics
from ics import asymptotics, dimension, moments, normality


def of_fit(result):
    return result.kurtosis, result.unmixing, result.mixing, result.location, result.scores


def of_test(test):
    return test.statistic, test.log_pvalue


def of_estimate(estimate):
    return estimate.matrix, 0 if estimate.location is None else estimate.location


def of_outliers(found):
    return found.distances, found.cutoff, found.flagged, found.drivers


def of_clusters(found):
    return found.labels, found.probabilities, found.centres, found.fit.kurtosis


def call(function, numbers, *arguments, **fixed):
    return lambda X, **options: numbers(function(X, *arguments, **fixed, **options))


def alone(value):
    return (value,)


def gentle(r2):
    return 1 / (1 + r2)


def cauchy_like(r2):
    return 7 / (3 + r2)


FEW = {"n_simulations": 19}

# These pass over the rows a block at a time.
BLOCKWISE = {
    "fit": call(ics.fit, of_fit),
    "fit by medians": call(ics.fit, of_fit, "scov", "cov", signs="median"),
    "fit of a list": call(ics.fit, of_fit, "cov", ["cov4", "covaxis", "ucov"]),
    "fit of a weight": call(ics.fit, of_fit, "cov", ics.weighted_scatter(gentle)),
    "fit of t": call(ics.fit, of_fit, ics.scatter("t", df=3), "covw"),
    "fobi": call(ics.fobi, of_fit),
    "jade": call(ics.jade, of_fit),
    "kjade": call(ics.kjade, of_fit, 2),
    "fastica": call(ics.fastica, of_fit, g="tanh"),
    "deflation": call(ics.fastica, of_fit, "deflation"),
    "ica": call(ics.ica, of_fit),
    "huber": call(ics.scatter("huber"), of_estimate),
    "tyler": call(ics.scatter("tyler"), of_estimate),
    "m_scatter": call(ics.m_scatter(cauchy_like), of_estimate),
    "errors": call(ics.jade, lambda result: (result.standard_errors(),)),
    "select": call(ics.fit, lambda result: of_fit(ics.select(result))),
    "outliers": call(ics.outliers, of_outliers, components=2, **FEW),
    "cluster": call(ics.cluster, of_clusters, 2),
    "screen": call(ics.screen, lambda found: (found.distances, found.log_pvalues, found.drivers)),
    "skewness_test": call(normality.skewness_test, of_test, **FEW),
    "kurtosis_test": call(normality.kurtosis_test, of_test, **FEW),
    "omnibus_test": call(normality.omnibus_test, of_test, **FEW),
    "doornik_hansen_test": call(normality.doornik_hansen_test, of_test, **FEW),
    "mardia_skewness_test": call(normality.mardia_skewness_test, of_test, **FEW),
    "mardia_kurtosis_test": call(normality.mardia_kurtosis_test, of_test, **FEW),
    "report": call(
        normality.report, lambda report: of_test(report.tests["kurtosis"]), n_simulations=99
    ),
    **{name: call(getattr(moments, name), alone) for name in moments.__all__},
    "asymptotic_test": call(dimension.asymptotic_test, of_test, 1),
    "estimate": call(dimension.estimate, lambda found: (found.k, *of_test(found.tests[0]))),
    "recommend": call(asymptotics.recommend, lambda found: (found.variances,)),
}
# These need all the rows at once.
GATHERING = {
    "mcd": call(ics.fit, of_fit, "mcd", "cov"),
    "tcov": call(ics.fit, of_fit, "tcov", "cov"),
    "lcov": call(ics.scatter("lcov"), of_estimate),
    "symmetrized": call(ics.symmetrized("cov4"), of_estimate),
    "plain function": call(ics.fit, of_fit, "cov", lambda X: np.diag(np.ptp(X, axis=0) ** 2)),
    "plain function alone": call(ics.scatter(lambda X: np.cov(X.T)), of_estimate),
    "energy_test": call(normality.energy_test, of_test, **FEW),
    "royston_test": call(normality.royston_test, of_test, **FEW),
    "henze_zirkler_test": call(normality.henze_zirkler_test, of_test, **FEW),
    "bootstrap_test": call(dimension.bootstrap_test, of_test, 1, **FEW),
    "ladle": call(dimension.ladle, lambda found: (found.criterion,), **FEW),
    "estimate by ladle": call(dimension.estimate, lambda found: (found.k,), "ladle", **FEW),
}
CALLS = BLOCKWISE | GATHERING
# These take in their table, and give back their rows, by the same code as another of the calls.
_VARIANTS = {
    *("fit by medians", "fit of a list", "fit of a weight", "fit of t", "mcd", "tcov"),
    *("fobi", "jade", "kjade", "deflation", "tyler", "huber", "m_scatter", "lcov"),
    *("kurtosis_test", "mardia_skewness_test", "mardia_kurtosis_test", "estimate by ladle"),
}
# One call for each way in, which is enough for a container that becomes an array at once.
ENTRIES = [name for name in CALLS if name not in _VARIANTS]


def assert_same(found, expected, tolerance=1e-7):
    """Compare the numbers of two calls, each array relative to its largest entry."""
    for ours, theirs in zip(found, expected, strict=True):
        ours, theirs = (np.asarray(x).astype(float) for x in (ours, theirs))
        size = np.nanmax(np.abs(theirs), initial=0)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * size, strict=True)
