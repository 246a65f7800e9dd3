"""Moments of rows, each in one pass."""

from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ics._numerics.linalg import Array, eigh_decreasing, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.weighting import weighed

_LEAST_GROUP = 32


def power_sums(block: Array, weights: Array | None = None) -> Array:
    """Return each column's sums of squares, cubes and fourth powers."""
    columns = block.T
    squares = columns * columns
    shares = weighed(squares, weights)
    second = np.vecdot(weighed(columns, weights), columns)
    return np.array([second, np.vecdot(shares, columns), np.vecdot(shares, squares)])


def skewness_and_kurtosis(rows: Rows, sums: Array | None = None) -> tuple[Array, Array]:
    """Return the skewness and the excess kurtosis of centred columns, whose `sums` may be known."""
    second, third, fourth = (rows.reduce(power_sums) if sums is None else sums) / rows.total
    return third / second**1.5, fourth / second**2 - 3


def fobi_rotation(rows: Rows) -> Array:
    """Return, as rows, the eigenvectors of Σ_i C^{ii} for centred rows, by decreasing eigenvalue.

    On rows whose covariance is a multiple of I these are the directions of FOBI.
    """

    def kernel(block: Array, weights: Array | None = None) -> Array:
        columns = weighed(block.T, weights)
        return np.array([np.dot(columns, block), np.dot(columns * squared_norms(block), block)])

    with rows.between_passes():
        second, fourth = rows.reduce(kernel).astype(float) / rows.total
        return eigh_decreasing(fourth - np.trace(second) * second - 2 * second @ second)[1]


def cumulant_matrices(rows: Rows, band: int) -> Array:
    """Return the fourth cumulant matrices C^{ij}, 0 ≤ j − i < band, of centred rows.

    They are ordered by j − i. Those with i < j are multiplied by √2, since each stands for C^{ji}.
    """
    p = rows.p
    band = min(band, p)
    first = np.concatenate([np.arange(p - gap) for gap in range(band)])
    second = first + np.repeat(np.arange(band), p - np.arange(band))
    # Each moment of a full family appears three times, so only one in three need be summed.
    full = band == p
    moments = _sorted_moments if full else partial(_band_moments, first, second)

    def kernel(block: Array, weights: Array | None = None) -> tuple[Array, Array]:
        columns = weighed(block.T, weights, 1 / 4)
        fourth = np.zeros((len(first), p * (p + 1) // 2))
        # Products are p/2 times the size of their rows, so take fewer rows at a time.
        height = max(512, 2**20 // fourth.shape[1])
        for start in range(0, len(block), height):
            moments(np.ascontiguousarray(columns[:, start : start + height]), fourth)
        return weighed(block.T, weights) @ block, fourth

    covariance, fourth = (total / rows.total for total in rows.reduce(kernel))
    k, m = np.triu_indices(p) if full else _circular_pairs(p)
    position = np.empty((p, p), dtype=np.intp)
    position[k, m] = position[m, k] = np.arange(len(k))
    cumulants = np.empty((len(first), p, p))
    for row, (i, j) in enumerate(zip(first, second, strict=True)):
        found = fourth[row]
        if full:
            inner = np.maximum(i, k), np.minimum(j, m)
            b, c = np.minimum(*inner), np.maximum(*inner)
            found = fourth[b * (b + 1) // 2 + np.minimum(i, k), position[c, np.maximum(j, m)]]
        crossed = covariance[i, :, None] * covariance[j]
        cumulants[row] = found[position] - covariance[i, j] * covariance - crossed - crossed.T
    cumulants[p:] *= np.sqrt(2)
    return cumulants


def _column_products(columns: Array) -> Array:
    """Return z_k z_m for all k ≤ m, ordered by k and then m."""
    p, height = columns.shape
    products = np.empty((p * (p + 1) // 2, height), columns.dtype)
    start = 0
    for k in range(p):
        np.multiply(columns[k], columns[k:], out=products[start : start + p - k])
        start += p - k
    return products


def _circular_pairs(p: int) -> tuple[Any, Any]:
    """Return each pair of columns (k, m) once, ordered by their gap round a circle and then k."""
    gap, k = np.divmod(np.arange(p * (p + 1) // 2), p)
    return k, (k + gap) % p


def _band_moments(first: Any, second: Any, columns: Array, sums: Array) -> None:
    """Add Σ z_i z_j z_k z_m to `sums`, for the pairs (i, j) given, by the circular pairs."""
    p, height = columns.shape
    # In this order one multiplication makes all products, and threads seldom wait for each other.
    shifted = sliding_window_view(np.vstack([columns, columns[: p // 2]]), p, axis=0).mT
    products = np.multiply(shifted, columns, order="C").reshape(-1, height)[: sums.shape[1]]
    sums += (columns[first] * columns[second]) @ products.T


def _sorted_moments(columns: Array, sums: Array) -> None:
    """Add Σ z_a z_b z_c z_d for a ≤ b ≤ c ≤ d to `sums`, whose rows are ordered by b and then a.

    A few values of b go together, so that each matrix product is large enough to be fast.
    """
    p, right = len(columns), _column_products(columns)
    group: list[Array] = []
    top = left = 0
    for b in range(p):
        group.append(columns[b] * columns[: b + 1])
        bottom = (b + 1) * (b + 2) // 2
        if bottom - top >= _LEAST_GROUP or b == p - 1:
            sums[top:bottom, left:] += np.vstack(group) @ right[left:].T
            group, top, left = [], bottom, len(right) - (p - b - 1) * (p - b) // 2
