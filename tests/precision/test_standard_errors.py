import copy
import pickle
from contextlib import suppress
from functools import partial
from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import ics
from benchmarks.variance_study import BOUNDED, ESTIMATORS, MIXING
from ics._precision.identifiability import _kurtosis_variances
from ics._precision.refits import matched
from ics._rows.rows import Rows
from tests.support import skewed_sources

TANH = partial(ics.fastica, g="tanh")
COVAXIS = partial(ics.fit, scatter2="covaxis")


def bounded_table(n):
    rng = np.random.default_rng(0)
    return np.column_stack([law.rvs(n, random_state=rng) for law in BOUNDED]) @ MIXING.T


@pytest.mark.parametrize("method", ESTIMATORS)
def test_errors_approach_the_asymptotic_variances(method):
    n, rng = 200_000, np.random.default_rng(0)
    sources = np.column_stack([law.rvs(n, random_state=rng) / law.std() for law in BOUNDED])
    found = n * ESTIMATORS[method](sources).standard_errors() ** 2
    np.testing.assert_allclose(found, ics.asymptotics.variances(method, BOUNDED), rtol=0.1)


@pytest.mark.parametrize("fit", [ics.kjade, partial(ics.fastica, method="reloaded")])
def test_bootstrap_agrees_with_influence_terms(fit):
    result = fit(bounded_table(3000))
    assert (result.standard_errors() >= result.standard_errors("influence")).all()
    # 200 resamples give a standard error to 5%.
    np.testing.assert_allclose(result.standard_errors("bootstrap"), result.standard_errors(), 0.2)


def test_bootstrap_matches_order_and_signs():
    # Equal, symmetric sources change places and signs from one resample to the next.
    X = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, size=(2000, 2))
    result, limits = ics.jade(X), ics.asymptotics.variances("jade", [stats.uniform()] * 2)
    found = result.standard_errors("bootstrap", n_resamples=100)[np.abs(result.unmixing) < 0.5]
    np.testing.assert_allclose(found, np.sqrt(limits[0, 1] / len(X)), rtol=0.25)


def test_bootstrap_is_seeded_whatever_the_threads():
    errors = partial(COVAXIS(bounded_table(300)).standard_errors, n_resamples=20)
    with threadpool_limits(1):
        alone = errors()
    np.testing.assert_array_equal(errors(), alone)
    assert not np.array_equal(errors(rng=1), alone)


def test_a_bare_callable_is_refitted_on_the_data_as_given():
    X, means = bounded_table(300) + 100, []

    def fourth(rows):
        means.append(rows.mean())
        return ics.scatter("cov4")(rows).matrix

    found = ics.fit(X, "cov", fourth).standard_errors(n_resamples=20)
    np.testing.assert_allclose(means, X.mean(), atol=0.1)
    np.testing.assert_allclose(found, ics.fobi(X).standard_errors("bootstrap", n_resamples=20))


@pytest.mark.parametrize("fit", [*ESTIMATORS.values(), TANH, COVAXIS])
def test_subsets_units_and_missing_values(fit):
    def errors(result):
        return result.standard_errors(n_resamples=10)

    X = bounded_table(300)
    expected = errors(fit(X))
    np.testing.assert_allclose(errors(fit(X).subset([2, 1, 0]).subset([0, 2])), expected[[2, 0]])
    units = np.array([1e-170, 1, 1e170])
    np.testing.assert_allclose(errors(fit(X * units)) * units, expected, rtol=1e-5)
    holed = np.pad(X, (0, 1), constant_values=np.nan)
    padded = np.pad(expected, [(0, 0), (0, 1)])
    np.testing.assert_allclose(errors(fit(holed, nan_policy="omit")), padded, rtol=1e-5)


def test_pickling_keeps_the_bootstrap_where_it_can():
    X = bounded_table(200)
    named = COVAXIS(X)
    twice = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(named))))
    np.testing.assert_array_equal(*(r.standard_errors(n_resamples=5) for r in (named, twice)))

    own = ics.fit(X, "cov", ics.weighted_scatter(lambda r2: 1 / (1 + r2)))
    assert copy.deepcopy(own).standard_errors(n_resamples=5).shape == (3, 3)
    loaded = pickle.loads(pickle.dumps(own))
    np.testing.assert_array_equal(loaded.scores, own.scores)
    assert "Not checked" in loaded.summary().as_text()
    with pytest.raises(ics.DataError, match="pickling"):
        loaded.standard_errors()


def test_refusals():
    result = COVAXIS(skewed_sources(12, 10))
    with pytest.raises(ics.DataError, match="too few distinct rows"):
        result.standard_errors(n_resamples=20)
    with pytest.raises(ics.DataError, match="no influence terms"):
        result.standard_errors("influence")
    with pytest.raises(ics.DataError, match="n_resamples"):
        result.standard_errors(n_resamples=1)


def ties(result, **options):
    """The rows of a summary that name a tie, as {coordinate: [others]}."""
    lines = result.summary(**options).as_text().replace(",", "").splitlines()
    rows = [[w for w in line.split() if w[:2] == "IC"] for line in lines if line[:2] == "IC"]
    return {first: others for first, *others in rows if others}


def sources(*laws, n=5000):
    rng = np.random.default_rng(0)
    return np.column_stack([law.rvs(n, random_state=rng) for law in laws])


@pytest.mark.parametrize("fit", [*ESTIMATORS.values(), ics.kjade, TANH, COVAXIS])
def test_summary_marks_gaussian_coordinates_only(fit):
    assert ties(fit(bounded_table(3000))) == {}
    result = fit(sources(stats.bernoulli(0.1), stats.norm(), stats.norm(), stats.bernoulli(0.5)))
    assert ties(result) == {"IC2": ["IC3"], "IC3": ["IC2"]}
    assert ties(result.subset([0, 1])) == {"IC2": ["IC3"]}
    assert "cannot tell" in result.summary().as_html()


@pytest.mark.parametrize("law", [stats.uniform(), stats.expon()])
def test_equal_kurtoses_tie_for_fobi_and_not_for_jade(law):
    X = sources(law, law)
    assert ties(ics.fobi(X)) == {"IC1": ["IC2"], "IC2": ["IC1"]}
    assert ties(ics.jade(X)) == {}


def test_summary_refits_a_large_table_only_when_asked():
    result = COVAXIS(sources(stats.norm(), stats.norm(), n=6000))
    assert "Not checked" in result.summary().as_text()
    assert ties(result, n_resamples=30) == {"IC1": ["IC2"], "IC2": ["IC1"]}


def test_a_coordinate_of_far_outliers_is_not_tied():
    X = np.random.default_rng(0).normal(size=(100, 3))
    X[:15, 0] += 30
    assert ties(ics.fit(X, "mcd", "cov")) == {"IC2": ["IC3"], "IC3": ["IC2"]}


def test_bootstrap_errors_follow_the_scale_of_the_first_scatter():
    # W S1 Wᵀ = I, so a hundred times the scatter gives a tenth of the unmixing, in every resample.
    X = bounded_table(300)
    plain, scaled = (
        ics.fit(X, ics.scatter("covw", alpha=0, factor=factor)).standard_errors(n_resamples=5)
        for factor in (1, 100)
    )
    np.testing.assert_allclose(scaled, plain / 10, rtol=1e-8)


def test_the_variance_of_a_skewed_scores_kurtosis_is_the_jackknifes():
    n = 1000
    z = stats.zscore(sources(stats.beta(1, 3), n=n))
    left_out = stats.kurtosis(
        np.broadcast_to(z.T, (n, n))[~np.eye(n, dtype=bool)].reshape(n, -1), 1
    )
    found = _kurtosis_variances(Rows(z), stats.kurtosis(z))
    np.testing.assert_allclose(found, (n - 1) * left_out.var(), rtol=0.05)


def test_a_subset_reports_the_ties_of_its_own_coordinates():
    X = sources(stats.bernoulli(0.1), stats.norm(), stats.norm(), stats.bernoulli(0.5))
    assert ties(ics.fobi(X).subset([2, 3])) == {"IC3": ["IC2"]}


def test_the_bootstrap_error_of_one_column_is_the_standard_deviation_of_its_refits():
    variances = []

    def spy(rows):
        variances.append(np.cov(rows.T))
        return variances[-1]

    found = ics.fit(skewed_sources(50, 1), spy).standard_errors(n_resamples=4)
    np.testing.assert_allclose(found, np.std(np.array(variances[-4:]) ** -0.5, ddof=1))


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_a_refit_is_matched_in_whatever_order_it_comes(order):
    gain = np.eye(3) + np.random.default_rng(0).uniform(-0.2, 0.2, size=(3, 3))
    np.testing.assert_array_equal(matched(gain[list(order)] * [[1], [-1], [-1]]), gain)


def test_the_bootstrap_warns_when_more_than_a_tenth_of_the_refits_fail():
    refusals = []

    def fickle(rows):
        if len(np.unique(rows, axis=0)) < len(rows):
            # Refits run in several threads, so looking before popping would be a race.
            with suppress(IndexError):
                raise refusals.pop()
        return np.cov(rows.T)

    result = ics.fit(bounded_table(200), fickle)
    refusals += [ics.DataError("Too many ties.")] * 2
    assert np.isfinite(result.standard_errors(n_resamples=20)).all()
    refusals += [ics.DataError("Too many ties.")] * 3
    with pytest.warns(ics.ConvergenceWarning, match="Of 20 resamples, 3 could not be fitted"):
        result.standard_errors(n_resamples=20)
