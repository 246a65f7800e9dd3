"""Moments of rows, each in one pass."""

import numpy as np

from ics._numerics.linalg import Array, eigh_decreasing, product, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.weighting import weighed


def power_sums(block: Array, weights: Array | None = None) -> Array:
    """Return each column's sums of squares, cubes and fourth powers."""
    columns = block.T
    squares = columns * columns
    shares = weighed(squares, weights)
    second = np.vecdot(weighed(columns, weights), columns)
    return np.array([second, np.vecdot(shares, columns), np.vecdot(shares, squares)])


def skewness_and_kurtosis(rows: Rows, sums: Array | None = None) -> tuple[Array, Array]:
    """Return the skewness and the excess kurtosis of centred columns, or of their `power_sums`."""
    second, third, fourth = (rows.reduce(power_sums) if sums is None else sums) / rows.total
    return third / second**1.5, fourth / second**2 - 3


def fobi_rotation(rows: Rows) -> Array:
    """Return, as rows, the eigenvectors of Σ_i C^{ii} for centred rows, by decreasing eigenvalue.

    On rows whose covariance is a multiple of I these are the directions of FOBI.
    """

    def kernel(block: Array, weights: Array | None = None) -> Array:
        columns = weighed(block.T, weights)
        return np.array([product(columns, block), product(columns * squared_norms(block), block)])

    with rows.between_passes():
        second, fourth = rows.reduce(kernel).astype(float) / rows.total
        return eigh_decreasing(fourth - np.trace(second) * second - 2 * second @ second)[1]
