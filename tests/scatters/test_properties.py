"""What must hold for every scatter in the registry."""

import inspect

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ics
from ics._scatters import registry
from tests.support import (
    affine_cases,
    conditioned_matrix,
    least_gap,
    relative_eigenvalues,
    response_for,
    skewed_sources,
)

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


def partner(scatter):
    return "cov4" if scatter.name == "cov" else "cov"


def assert_same_scores(result, other):
    assert_allclose(other.scores, result.scores, atol=1e-7 / least_gap(result.kurtosis))


def assert_equivariant(scatter, X, A, b, **options):
    options |= response_for(scatter, X)
    before, after = scatter(X, **options), scatter(X @ A.T + b, **options)
    back = np.linalg.inv(A)
    # Undoing A on both sides squares its condition number.
    tolerance = 1e-7 + 1e-14 * np.linalg.cond(A) ** 2
    unit = before.matrix if scatter.name not in ("autocov", "sir") else np.cov(X.T)
    found = relative_eigenvalues(unit, back @ after.matrix @ back.T - before.matrix)
    assert_allclose(found, 0, atol=tolerance)
    if before.location is not None:
        assert_allclose(back @ (after.location - b), before.location, atol=1e-7)


def fitted(scatter, X, like=None, **options):
    """The fit of X, with the response of the rows `like` if the scatter needs one."""
    options = response_for(scatter, X if like is None else like) | options
    return ics.fit(X, partner(scatter), scatter, **options)


def assert_invariant_scores(scatter, X, A, b, **options):
    assert_same_scores(*(fitted(scatter, Y, X, **options) for Y in (X, X @ A.T + b)))


def counts_for(X):
    return np.random.default_rng(len(X)).integers(0, 4, len(X))


@pytest.mark.parametrize("scatter", SINGLE, ids=str)
@given(affine_cases())
def test_scatter_is_affine_equivariant(scatter, case):
    assert_equivariant(scatter, *case)


@pytest.mark.parametrize("scatter", EVERY, ids=str)
@given(affine_cases())
def test_scores_ignore_an_affine_map(scatter, case):
    assert_invariant_scores(scatter, *case)


@pytest.mark.parametrize("scatter", EVERY, ids=str)
@given(affine_cases())
def test_scores_follow_their_rows_and_give_them_back(scatter, case):
    X, A, b = case
    X = X @ A.T + b
    order = np.random.default_rng(0).permutation(len(X))
    order = np.arange(len(X)) if scatter.ordered else order
    result, reordered = fitted(scatter, X), fitted(scatter, X[order])
    gap = least_gap(result.kurtosis)
    assert_allclose(reordered.scores, result.scores[order], atol=1e-7 / gap)
    assert_allclose(result.transform(X), result.scores, atol=1e-9)
    assert_allclose(result.inverse_transform(result.scores), X, atol=1e-9)


@pytest.mark.parametrize("scatter", DEFINITE, ids=str)
@given(affine_cases())
def test_pair_is_diagonalized_and_swapping_inverts_the_eigenvalues(scatter, case):
    X, other = case[0], ics.scatter(partner(scatter))
    y = response_for(scatter, X)
    result = ics.fit(X, scatter, other, **y)
    W = result.unmixing
    assert_allclose(W @ scatter(X, **y).matrix @ W.T, np.eye(len(W)), atol=1e-8)
    assert_allclose(
        W @ other(X).matrix @ W.T, np.diag(result.kurtosis), atol=1e-8 * result.kurtosis[0]
    )
    assert_allclose(ics.fit(X, other, scatter, **y).kurtosis[::-1], 1 / result.kurtosis, rtol=1e-8)


@pytest.mark.parametrize("scatter", [s for s in DEFINITE if not s.response], ids=str)
@pytest.mark.parametrize("family", ["jade", "kjade", ["cov", "cov4", "tcov"]], ids=str)
def test_any_scatter_whitens_under_a_family(scatter, family):
    X = skewed_sources(150, 3)
    result = ics.fit(X, scatter, family)
    assert_allclose(result.unmixing @ scatter(X).matrix @ result.unmixing.T, np.eye(3), atol=1e-8)
    assert_same_scores(result, ics.fit(X @ conditioned_matrix(3, 100) + 1, scatter, family))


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


@pytest.mark.parametrize("check", [assert_equivariant, assert_invariant_scores])
def test_the_properties_fail_for_a_scatter_that_is_not_equivariant(check):
    def spatial_signs(X):
        signs = X - X.mean(axis=0)
        signs /= np.linalg.norm(signs, axis=1, keepdims=True)
        return signs.T @ signs / len(X)

    with pytest.raises(AssertionError):
        check(ics.scatter(spatial_signs), skewed_sources(200, 3), conditioned_matrix(3, 10), 1.0)


@pytest.mark.parametrize("scatter", EVERY, ids=str)
@given(affine_cases())
def test_whole_weights_are_repeated_rows_in_any_coordinates_or_are_refused(scatter, case):
    X, A, b = case
    counts = counts_for(X)
    if not scatter.weights:
        with pytest.raises(ics.ScatterError, match=f"{scatter.name}.* takes no weights"):
            fitted(scatter, X, weights=counts)
        return
    weighted = fitted(scatter, X, weights=counts)
    assert_same_scores(weighted, fitted(scatter, X @ A.T + b, X, weights=counts))
    if not scatter.parameters.get("pairs_per_row"):
        repeated = fitted(scatter, np.repeat(X, counts, axis=0))
        gap = least_gap(weighted.kurtosis)
        assert_allclose(weighted.kurtosis, repeated.kurtosis, rtol=1e-6)
        assert_allclose(weighted.scores, repeated.transform(X), atol=1e-7 / gap)


@pytest.mark.parametrize("scatter", EVERY, ids=str)
@given(affine_cases())
def test_a_fixed_location_moves_with_the_data_or_is_refused(scatter, case):
    X, A, b = case
    point = X[:3].mean(axis=0)
    if not (scatter.location or scatter.location_free):
        with pytest.raises(ics.ScatterError, match=f"{scatter.name}.* takes no fixed location"):
            fitted(scatter, X, location=point)
        return
    result = fitted(scatter, X, location=point)
    assert_allclose(result.location, point, rtol=1e-14)
    assert_same_scores(result, fitted(scatter, X @ A.T + b, X, location=A @ point + b))
    if not scatter.family:
        about = scatter(X, location=point, **response_for(scatter, X)).matrix
        own = scatter(X, **response_for(scatter, X)).matrix
        assert np.allclose(about, own, 1e-9, 0) == scatter.location_free
        diagonal = result.unmixing @ about @ result.unmixing.T
        assert_allclose(diagonal, np.diag(result.kurtosis), atol=1e-7 * abs(result.kurtosis).max())


@pytest.mark.parametrize("scatter", [s for s in EVERY if not s.gathers], ids=str)
@settings(max_examples=max(2, settings().max_examples // 8))
@given(affine_cases(), st.lists(st.integers(1, 9), min_size=2, max_size=3))
def test_dask_with_any_chunks_gives_the_answer_in_memory(scatter, case, heights):
    X = case[0]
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


@pytest.mark.parametrize("scatter", REGISTRY, ids=str)
def test_a_user_can_declare_all_that_a_built_in_does(scatter, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    names = inspect.signature(ics.register_scatter).parameters.keys() - {"name", "replace"}

    def function(rows):
        return scatter.function(rows, **scatter.parameters)

    declared = {name: getattr(scatter, name) for name in names - {"check_size"}}
    ics.register_scatter("copy", **declared)(function)
    assert vars(scatter).keys() - names == {"name", "function", "parameters"}
    X = skewed_sources(150, 3)
    options = response_for(scatter, X)
    ours, theirs = (ics.fit(X, partner(scatter), each, **options) for each in (scatter, "copy"))
    assert np.array_equal(ours.scores, theirs.scores)
    assert np.array_equal(*(each.standard_errors(n_resamples=2) for each in (ours, theirs)))
