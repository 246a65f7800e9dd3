"""What must hold for every scatter in the registry."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import ics
from tests.support import affine_cases, conditioned_matrix, relative_eigenvalues, skewed_sources

REGISTRY = list(ics.available_scatters().values())
BUILT = [
    ics.weighted_scatter(lambda r2: 1 / (1 + r2)),
    ics.m_scatter(lambda r2: 8 / (3 + r2)),
    ics.symmetrized("t"),
    ics.scatter("duembgen", pairs_per_row=5),
    ics.scatter("mcd", reweight=False),
]
EVERY = REGISTRY + BUILT
SINGLE = [scatter for scatter in EVERY if not scatter.family]


def partner(scatter):
    return "cov4" if scatter.name == "cov" else "cov"


def assert_same_scores(result, other):
    # An eigenvector moves by the matrix's error over the gap to the next eigenvalue.
    gap = np.abs(np.diff(result.kurtosis)).min() / np.abs(result.kurtosis).max()
    assert_allclose(other.scores, result.scores, atol=1e-7 / gap)


def assert_equivariant(scatter, X, A, b):
    before, after = scatter(X), scatter(X @ A.T + b)
    back = np.linalg.inv(A)
    # Undoing A on both sides squares its condition number.
    tolerance = 1e-7 + 1e-14 * np.linalg.cond(A) ** 2
    found = relative_eigenvalues(before.matrix, back @ after.matrix @ back.T)
    assert_allclose(found, 1, atol=tolerance)
    if before.location is not None:
        assert_allclose(back @ (after.location - b), before.location, atol=1e-7)


def assert_invariant_scores(scatter, X, A, b):
    assert_same_scores(*(ics.fit(Y, partner(scatter), scatter) for Y in (X, X @ A.T + b)))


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
    result = ics.fit(X, partner(scatter), scatter)
    reordered = ics.fit(X[order], partner(scatter), scatter)
    gap = np.abs(np.diff(result.kurtosis)).min() / np.abs(result.kurtosis).max()
    assert_allclose(reordered.scores, result.scores[order], atol=1e-7 / gap)
    assert_allclose(result.transform(X), result.scores, atol=1e-9)
    assert_allclose(result.inverse_transform(result.scores), X, atol=1e-9)


@pytest.mark.parametrize("scatter", SINGLE, ids=str)
@given(affine_cases())
def test_pair_is_diagonalized_and_swapping_inverts_the_eigenvalues(scatter, case):
    X, other = case[0], ics.scatter(partner(scatter))
    result = ics.fit(X, scatter, other)
    W = result.unmixing
    assert_allclose(W @ scatter(X).matrix @ W.T, np.eye(len(W)), atol=1e-8)
    assert_allclose(
        W @ other(X).matrix @ W.T, np.diag(result.kurtosis), atol=1e-8 * result.kurtosis[0]
    )
    assert_allclose(ics.fit(X, other, scatter).kurtosis[::-1], 1 / result.kurtosis, rtol=1e-8)


@pytest.mark.parametrize("scatter", SINGLE, ids=str)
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
    spread = scatter(x).matrix.item()
    assert spread > 0
    assert_allclose(scatter(1 - 3 * x).matrix.item(), 9 * spread, rtol=1e-6)


@pytest.mark.parametrize("check", [assert_equivariant, assert_invariant_scores])
def test_the_properties_fail_for_a_scatter_that_is_not_equivariant(check):
    def spatial_signs(X):
        signs = X - X.mean(axis=0)
        signs /= np.linalg.norm(signs, axis=1, keepdims=True)
        return signs.T @ signs / len(X)

    with pytest.raises(AssertionError):
        check(ics.scatter(spatial_signs), skewed_sources(200, 3), conditioned_matrix(3, 10), 1.0)
