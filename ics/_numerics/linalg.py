"""Small dense matrices."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
EPS = float(np.finfo(np.float64).eps)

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


def nearest_orthogonal(matrix: Array) -> Array:
    """Return (T Tᵀ)^(-1/2) T, the orthogonal factor of T."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def squared_norms(block: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("...j,...j->...", block, block)
