"""What must hold for every scatter in the registry."""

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
    conditioned_matrix,
    least_gap,
    relative_eigenvalues,
    response_for,
    skewed_sources,
)

pytestmark = pytest.mark.usefixtures("one_blas_thread")

# Short tables need few lags and blocks.
SMALLER = {"sobi": {"lags": [1, 2, 7]}, "nss": {"blocks": 3, "lags": 2}}
REGISTRY = [ics.scatter(name, **SMALLER.get(name, {})) for name in ics.available_scatters()]
BUILT = [
    ics.weighted_scatter(lambda r2: 1 / (1 + r2)),
    ics.m_scatter(lambda r2: 8 / (3 + r2)),
    ics.symmetrized("t"),
    ics.scatter("duembgen", pairs_per_row=5),
    ics.scatter("mcd", reweight=False),
]
EVERY = REGISTRY + BUILT
SINGLE = [scatter for scatter in EVERY if not scatter.family]
# These can whiten. The matrices of the others need not be positive definite.
DEFINITE = [scatter for scatter in SINGLE if scatter.name not in ("autocov", "sir")]
BLOCKWISE = [scatter for scatter in EVERY if not scatter.gathers]
FAMILIES = ["jade", "kjade", ["cov", "cov4", "tcov"]]
TABLE = skewed_sources(100, 3)
MAP = conditioned_matrix(3, 100)


def partner(scatter):
    return "cov4" if scatter.name == "cov" else "cov"


def assert_same_scores(result, other):
    assert_allclose(other.scores, result.scores, atol=1e-7 / least_gap(result.kurtosis))


def fitted(scatter, X, like=None, **options):
    """The fit of X, with the response of the rows `like` if the scatter needs one."""
    options = response_for(scatter, X if like is None else like) | options
    return ics.fit(X, partner(scatter), scatter, **options)


def counts_for(X):
    return np.random.default_rng(len(X)).integers(0, 4, len(X))


def assert_equivariant(scatter, X, A, b, before, after):
    back = np.linalg.inv(A)
    # Undoing A on both sides squares its condition number.
    tolerance = 1e-7 + 1e-14 * np.linalg.cond(A) ** 2
    unit = before.matrix if scatter in DEFINITE else np.cov(X.T)
    found = relative_eigenvalues(unit, back @ after.matrix @ back.T - before.matrix)
    assert_allclose(found, 0, atol=tolerance)
    if before.location is not None:
        assert_allclose(back @ (after.location - b), before.location, atol=1e-7)


def assert_diagonalized(result, first, second):
    W, kurtosis = result.unmixing, result.kurtosis
    assert_allclose(W @ first @ W.T, np.eye(len(W)), atol=1e-8)
    assert_allclose(W @ second @ W.T, np.diag(kurtosis), atol=1e-8 * abs(kurtosis).max())


@pytest.mark.parametrize("scatter", EVERY, ids=str)
@given(affine_cases())
def test_the_scatter_and_its_fit_follow_an_affine_map_and_the_order_of_the_rows(scatter, case):
    X, A, b = case
    order = np.random.default_rng(0).permutation(len(X))
    order = np.arange(len(X)) if scatter.ordered else order
    moved = X[order] @ A.T + b
    result, other = fitted(scatter, X), fitted(scatter, moved, X[order])
    assert_allclose(other.scores, result.scores[order], atol=1e-7 / least_gap(result.kurtosis))
    assert_allclose(other.transform(moved), other.scores, atol=1e-9)
    assert_allclose(other.inverse_transform(other.scores), moved, atol=1e-9)
    if not scatter.family:
        before = scatter(X, **response_for(scatter, X))
        after = scatter(moved, **response_for(scatter, X[order]))
        assert_equivariant(scatter, X, A, b, before, after)
        assert_diagonalized(result, ics.scatter(partner(scatter))(X).matrix, before.matrix)


@pytest.mark.parametrize("scatter", DEFINITE, ids=str)
def test_it_whitens_as_the_first_scatter_and_swapping_inverts_the_eigenvalues(scatter):
    other, y = ics.scatter(partner(scatter)), response_for(scatter, TABLE)
    result = ics.fit(TABLE, scatter, other, **y)
    assert_diagonalized(result, scatter(TABLE, **y).matrix, other(TABLE).matrix)
    assert_allclose(fitted(scatter, TABLE).kurtosis[::-1], 1 / result.kurtosis, rtol=1e-8)


@pytest.mark.parametrize(
    ("scatter", "family"),
    list(zip([s for s in DEFINITE if not s.response], cycle(FAMILIES))),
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
    assert spread > 0 or scatter.ordered
    assert_allclose(scatter(1 - 3 * x, **y).matrix.item(), 9 * spread, rtol=1e-6)


def test_the_properties_fail_for_a_scatter_that_is_not_equivariant():
    @ics.scatter
    def spatial_signs(X):
        signs = X - X.mean(axis=0)
        signs /= np.linalg.norm(signs, axis=1, keepdims=True)
        return signs.T @ signs / len(X)

    tables = TABLE, TABLE @ MAP.T + 1
    with pytest.raises(AssertionError):
        assert_equivariant(spatial_signs, TABLE, MAP, 1, *map(spatial_signs, tables))
    with pytest.raises(AssertionError):
        assert_same_scores(*(fitted(spatial_signs, X) for X in tables))


def takes_location(scatter):
    return scatter.location or scatter.location_free


@pytest.mark.parametrize("scatter", [s for s in EVERY if s.weights or takes_location(s)], ids=str)
@given(affine_cases(), st.booleans())
def test_whole_weights_are_repeated_rows_and_a_location_moves_with_them(scatter, case, fixed):
    X, A, b = case
    options, moved_options, rows = {}, {}, np.arange(len(X))
    if takes_location(scatter) and (fixed or not scatter.weights):
        point = X[:3].mean(axis=0)
        options["location"], moved_options["location"] = point, A @ point + b
    if scatter.weights:
        options["weights"] = counts_for(X)
        # Repeated rows would be given other partners.
        if scatter.parameters.get("pairs_per_row"):
            moved_options["weights"] = options["weights"]
        else:
            rows = rows.repeat(options["weights"])
    moved = X @ A.T + b
    result = fitted(scatter, X, **options)
    other = fitted(scatter, moved[rows], X[rows], **moved_options)
    assert_allclose(other.kurtosis, result.kurtosis, rtol=1e-6)
    assert_allclose(other.transform(moved), result.scores, atol=1e-7 / least_gap(result.kurtosis))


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
