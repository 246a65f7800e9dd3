"""Moments of rows, each in one pass."""

import numpy as np

from ics._numerics.linalg import Array, eigh_decreasing, squared_norms
from ics._numerics.rows import Rows


def skewness_and_kurtosis(rows: Rows) -> tuple[Array, Array]:
    """Return the skewness and the excess kurtosis of each column of centred rows."""

    def kernel(block: Array) -> Array:
        columns = block.T
        squares = columns * columns
        return np.array(
            [squares.sum(axis=1), np.vecdot(squares, columns), np.vecdot(squares, squares)]
        )

    second, third, fourth = rows.reduce(kernel) / rows.n
    return third / second**1.5, fourth / second**2 - 3


def fobi_rotation(rows: Rows) -> Array:
    """Return, as rows, the eigenvectors of Σ_i C^{ii} for centred rows, by decreasing eigenvalue.

    On rows whose covariance is a multiple of I these are the directions of FOBI.
    """

    def kernel(block: Array) -> Array:
        return np.array([block.T @ block, (block.T * squared_norms(block)) @ block])

    second, fourth = rows.reduce(kernel) / rows.n
    return eigh_decreasing(fourth - np.trace(second) * second - 2 * second @ second)[1]


def cumulant_matrices(rows: Rows, band: int) -> Array:
    """Return the fourth cumulant matrices C^{ij}, 0 ≤ j − i < band, of centred rows.

    Those with i < j are multiplied by √2, since each stands for C^{ji} too.
    """
    p = rows.p
    band = min(band, p)
    first, second = _pairs(p, p)
    count = len(_pairs(p, band)[0])

    def kernel(block: Array) -> tuple[Array, Array]:
        columns = np.ascontiguousarray(block.T)
        fourth = np.zeros((count, len(first)))
        # Products are p/2 times the size of their rows, so take fewer rows at a time.
        height = max(512, 2**17 // len(first))
        for start in range(0, len(block), height):
            products = _column_products(columns[:, start : start + height])
            fourth += products[:count] @ products.T
        return columns @ columns.T, fourth

    covariance, fourth = (total / rows.n for total in rows.reduce(kernel))
    position = np.empty((p, p), dtype=np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    cumulants = fourth[:, position]
    for matrix, i, j in zip(cumulants, first, second, strict=False):
        crossed = covariance[i, :, None] * covariance[j]
        matrix -= covariance[i, j] * covariance + crossed + crossed.T
    cumulants[p:] *= np.sqrt(2)
    return cumulants


def _pairs(p: int, band: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs (i, i + gap) with gap < band, ordered by gap: a band is then a prefix."""
    first = np.concatenate([np.arange(p - gap) for gap in range(band)])
    return first, first + np.repeat(np.arange(band), p - np.arange(band))


def _column_products(columns: Array) -> Array:
    """Return z_i z_j for all i ≤ j, in the order of `_pairs`."""
    p, height = columns.shape
    products = np.empty((p * (p + 1) // 2, height))
    start = 0
    for gap in range(p):
        np.multiply(columns[: p - gap], columns[gap:], out=products[start : start + p - gap])
        start += p - gap
    return products
