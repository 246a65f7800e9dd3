"""What must hold for every scatter in the registry. Equivariance has a file of its own."""

from itertools import cycle

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ics
from tests.support import (
    affine_cases,
    built_scatters,
    conditioned_matrix,
    least_gap,
    partner,
    registered_scatters,
    response_for,
    skewed_sources,
    takes_location,
)

pytestmark = pytest.mark.usefixtures("one_blas_thread")

REGISTRY = registered_scatters()
EVERY = REGISTRY + built_scatters()
SINGLE = [scatter for scatter in EVERY if not scatter.family]
# These can whiten. The matrices of the others need not be positive definite.
DEFINITE = [scatter for scatter in SINGLE if scatter.name not in ("autocov", "sir")]
BLOCKWISE = [scatter for scatter in EVERY if not scatter.gathers]
FAMILIES = ["jade", "kjade", ["cov", "cov4", "tcov"]]
TABLE = skewed_sources(100, 3)
MAP = conditioned_matrix(3, 100)


def assert_same_scores(result, other):
    assert_allclose(other.scores, result.scores, atol=1e-7 / least_gap(result.kurtosis))


def fitted(scatter, X, **options):
    return ics.fit(X, partner(scatter), scatter, **response_for(scatter, X), **options)


def counts_for(X):
    return np.random.default_rng(len(X)).integers(0, 4, len(X))


def assert_diagonalized(result, first, second):
    W, kurtosis = result.unmixing, result.kurtosis
    assert_allclose(W @ first @ W.T, np.eye(len(W)), atol=1e-8)
    assert_allclose(W @ second @ W.T, np.diag(kurtosis), atol=1e-8 * abs(kurtosis).max())


@pytest.mark.parametrize("scatter", SINGLE, ids=str)
def test_its_fit_diagonalizes_it_and_the_first_scatter(scatter):
    own = scatter(TABLE, **response_for(scatter, TABLE)).matrix
    assert_diagonalized(fitted(scatter, TABLE), ics.scatter(partner(scatter))(TABLE).matrix, own)


@pytest.mark.parametrize("scatter", DEFINITE, ids=str)
def test_it_whitens_as_the_first_scatter_and_swapping_inverts_the_eigenvalues(scatter):
    other, y = ics.scatter(partner(scatter)), response_for(scatter, TABLE)
    result = ics.fit(TABLE, scatter, other, **y)
    assert_diagonalized(result, scatter(TABLE, **y).matrix, other(TABLE).matrix)
    assert_allclose(fitted(scatter, TABLE).kurtosis[::-1], 1 / result.kurtosis, rtol=1e-8)


@pytest.mark.parametrize(
    ("scatter", "family"),
    list(zip([s for s in DEFINITE if not (s.response or s.coords)], cycle(FAMILIES))),
    ids=str,
)
def test_any_scatter_whitens_under_a_family(scatter, family):
    result = ics.fit(TABLE, scatter, family)
    W = result.unmixing
    assert_allclose(W @ scatter(TABLE).matrix @ W.T, np.eye(3), atol=1e-8)
    assert_same_scores(result, ics.fit(TABLE @ MAP + 1, scatter, family))


@pytest.mark.parametrize("scatter", REGISTRY, ids=str)
def test_declared_properties_hold(scatter):
    assert ics.testing.check_scatter(scatter) is None


@pytest.mark.parametrize("scatter", SINGLE, ids=str)
def test_one_column_works(scatter):
    x = skewed_sources(101, 1)[:, 0]
    y = response_for(scatter, x[:, None])
    spread = scatter(x, **y).matrix.item()
    # An autocovariance may have either sign.
    assert (abs(spread) if scatter.ordered else spread) > 0
    assert_allclose(scatter(1 - 3 * x, **y).matrix.item(), 9 * spread, rtol=1e-6)


# With sampled pairs, repeated rows would be given other partners.
@pytest.mark.parametrize(
    "scatter", [s for s in EVERY if s.weights and not s.parameters.get("pairs_per_row")], ids=str
)
@given(affine_cases(), st.booleans())
def test_whole_weights_are_repeated_rows(scatter, case, fixed):
    X, weights = case[0], counts_for(case[0])
    options = {"location": X[:3].mean(axis=0)} if fixed and takes_location(scatter) else {}
    result = fitted(scatter, X, weights=weights, **options)
    other = fitted(scatter, X.repeat(weights, axis=0), **options)
    assert_allclose(other.kurtosis, result.kurtosis, rtol=1e-6)
    assert_allclose(other.transform(X), result.scores, atol=1e-7 / least_gap(result.kurtosis))


@pytest.mark.parametrize("scatter", [s for s in EVERY if not s.weights], ids=str)
def test_weights_that_a_scatter_cannot_take_are_refused(scatter):
    with pytest.raises(ics.ScatterError, match=f"{scatter.name}.* takes no weights"):
        fitted(scatter, TABLE, weights=counts_for(TABLE))


@pytest.mark.parametrize("scatter", EVERY, ids=str)
def test_a_fixed_location_is_used_or_refused(scatter):
    point = TABLE[:3].mean(axis=0)
    if not takes_location(scatter):
        with pytest.raises(ics.ScatterError, match=f"{scatter.name}.* takes no fixed location"):
            fitted(scatter, TABLE, location=point)
        return
    result = fitted(scatter, TABLE, location=point)
    assert_allclose(result.location, point, rtol=1e-14)
    if not scatter.family:
        about = scatter(TABLE, location=point, **response_for(scatter, TABLE)).matrix
        own = scatter(TABLE, **response_for(scatter, TABLE)).matrix
        assert np.allclose(about, own, 1e-9, 0) == scatter.location_free
        diagonal = result.unmixing @ about @ result.unmixing.T
        assert_allclose(diagonal, np.diag(result.kurtosis), atol=1e-7 * abs(result.kurtosis).max())


def assert_same_on_dask(scatter, X, heights):
    X = X.copy()
    options = response_for(scatter, X) | {"nan_policy": "omit"}
    options |= {"weights": counts_for(X)} if scatter.weights else {}
    X[[0, 11, 12, 40], 1] = np.nan
    lazy = da.from_array(X, ((30, *heights, len(X) - 30 - sum(heights)), -1))
    with dask.config.set(scheduler="synchronous"):
        found, expected = scatter(lazy, **options).matrix, scatter(X, **options).matrix
    if scatter.name == "kjade":
        # Each member has the sign of two eigenvectors.
        found, expected = found**2, expected**2
    assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("scatter", BLOCKWISE, ids=str)
def test_dask_gives_the_answer_in_memory(scatter):
    assert_same_on_dask(scatter, TABLE, [1, 5])


@given(
    st.sampled_from(BLOCKWISE), affine_cases(), st.lists(st.integers(1, 9), min_size=2, max_size=3)
)
def test_any_chunks_give_the_answer_in_memory(scatter, case, heights):
    assert_same_on_dask(scatter, case[0], heights)
