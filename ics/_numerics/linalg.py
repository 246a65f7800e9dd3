"""Small dense matrices."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
EPS = float(np.finfo(np.float64).eps)


def eigh_decreasing(matrix: Array) -> tuple[Array, Array]:
    """Return a symmetric matrix's eigenvalues, largest first, and its eigenvectors as rows."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors.T[::-1]


def roots(matrix: Array) -> tuple[Array, Array]:
    """Return W with W S Wᵀ = I, and its inverse, for a symmetric S.

    Raises `LinAlgError` unless S is positive definite beyond rounding.
    """
    identity = np.eye(len(matrix))
    if (matrix == identity).all():
        return identity, identity
    values, vectors = eigh_decreasing(matrix)
    if not values[-1] > len(values) * EPS * values[0]:
        raise np.linalg.LinAlgError("not positive definite")
    lengths = np.sqrt(values)
    return vectors / lengths[:, None], vectors.T * lengths


def nearest_orthogonal(matrix: Array) -> Array:
    """Return (T Tᵀ)^(-1/2) T, the orthogonal factor of T."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def squared_norms(block: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("...j,...j->...", block, block)
