"""Small dense matrices."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
EPS = float(np.finfo(np.float64).eps)
# A standardized value is held within this, so that its square is finite.
FARTHEST = 1e100

# Whitening keeps no direction that is narrower than the square root of this.
_LEAST_VARIANCE_RATIO = 1e-26


def eigh_decreasing(matrix: Array) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues, largest first, and its eigenvectors as rows."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors.T[::-1]


def roots(matrix: Array) -> tuple[Array, Array]:
    """Return W with W S Wᵀ = I, and its inverse, for a symmetric S. For S = I they are one array.

    Raises `LinAlgError` unless S is positive definite beyond rounding.
    """
    identity = np.eye(len(matrix))
    if not np.count_nonzero(matrix != identity):
        return identity, identity
    variances = matrix.diagonal()
    if not variances.min() > _LEAST_VARIANCE_RATIO * np.abs(variances).max():
        raise np.linalg.LinAlgError("not positive definite")
    spreads = np.sqrt(variances)
    correlations = matrix / spreads / spreads[:, None]
    values = np.linalg.eigvalsh(correlations)
    if not values[0] > 4 * len(values) * EPS * values[-1]:
        raise np.linalg.LinAlgError("not positive definite")
    # Far outliers make a robust scatter tiny along the first principal axes. An upper triangular
    # root keeps that scale out of the other axes, where it would swamp their digits.
    root = np.asarray(np.linalg.cholesky(correlations[::-1, ::-1]))[::-1, ::-1]
    return np.asarray(np.linalg.inv(root)) / spreads, root * spreads[:, None]


def inverse_factors(factors: Array) -> Array:
    """Invert lower triangular matrices. Many small ones go faster together, a row at a time."""
    count, p, _ = factors.shape
    if count < max(2 * p, 40):
        return np.asarray(np.linalg.inv(factors))
    lower = np.ascontiguousarray(factors.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for i in range(p):
        inverse[i, i] = 1
        inverse[i, :i] = -np.einsum("kb,kjb->jb", lower[i, :i], inverse[:i, :i])
        inverse[i, : i + 1] /= lower[i, i]
    return np.ascontiguousarray(inverse.transpose(2, 0, 1))


def nearest_orthogonal(matrix: Array) -> Array:
    """Return (T Tᵀ)^(-1/2) T, the orthogonal factor of T."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def product(left: Array, right: Array) -> Array:
    """Return the product of two matrices, within a pass over threads.

    `np.dot` copies a block that is a view, and `@` keeps other threads waiting if it gives up to
    500 entries.
    """
    return left @ right if len(left) * right.shape[1] > 500 else np.dot(left, right)


@lru_cache(maxsize=32)
def pair_places(p: int) -> tuple[tuple[Indices, ...], Indices]:
    """Return the pairs k ≤ m of p columns, ordered by k, and their `places_of`."""
    pairs = np.triu_indices(p)
    return pairs, places_of(*pairs)


def places_of(k: Indices, m: Indices) -> Indices:
    """Return the place of each pair of columns, either way round, in a list of them all."""
    places = np.empty((k.max() + 1,) * 2, dtype=np.intp)
    places[k, m] = places[m, k] = np.arange(len(k))
    return places


def pair_products(columns: Array) -> Array:
    """Return z_k z_m for the pairs of `pair_places`. Columns, and their products, are rows here."""
    p, height = columns.shape
    products = np.empty((p * (p + 1) // 2, height), columns.dtype)
    start = 0
    for k in range(p):
        np.multiply(columns[k], columns[k:], out=products[start : start + p - k])
        start += p - k
    return products


def squared_norms(block: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("...j,...j->...", block, block)
