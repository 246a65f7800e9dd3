"""Whitening that stays accurate on ill-conditioned rows, and their numerical rank."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array, eigh_decreasing, squared_norms
from ics._numerics.rows import Rows

# Cross-products square the condition number: at this ratio of eigenvalues ten digits remain.
_LEAST_EIGENVALUE_RATIO = 1e-6
# A direction is real if it stands this far above the factorization's own rounding ...
_LEAST_SINGULAR_RATIO = 1e-13
# ... and this many times above the rounding of the stored values.
_ROUNDING_MARGIN = 30
# A column takes part in a dependence if this share of it lies outside the kept directions.
_LEAST_DEPENDENT_SHARE = 1e-8


@dataclass(frozen=True, eq=False)
class Whitening:
    """Coordinates z = matrix · (x − mean), in which the covariance (divisor n − 1) is I.

    They are the principal directions of the standardized columns, largest first.
    """

    rows: Rows
    mean: Array
    matrix: Array
    inverse: Array
    constant: NDArray[np.intp]
    dependent: NDArray[np.intp]

    @property
    def rank(self) -> int:
        """The number of directions kept."""
        return len(self.matrix)


def whiten(rows: Rows, epsilon: float, max_rank: int | None = None) -> Whitening:
    """Whiten unmapped `rows` whose values were stored with relative precision `epsilon`."""
    n, p = rows.n, rows.p
    low, high, centre = rows.reduce(
        partial(_extent, share=1 / n),
        lambda a, b: (np.minimum(a[0], b[0]), np.maximum(a[1], b[1]), a[2] + b[2]),
    )
    centre = np.where(low == high, low, centre)
    # Powers of two scale without rounding, and keep squares from overflow and underflow.
    scale = np.ldexp(1.0, -np.clip(np.frexp(high / 2 - low / 2)[1], -1000, 1000))
    centred = Rows(rows.source, centre)

    wide = n <= p
    residual, products = _centred_products(centred, scale, diagonal_only=wide)
    norms = np.sqrt(np.maximum(products if wide else products.diagonal(), 0))
    rounding = _ROUNDING_MARGIN * epsilon * np.hypot(norms, np.sqrt(n) * (centre * scale))
    varies = norms > rounding
    norms = norms[varies]
    noise = rounding[varies] / norms

    singular, directions = np.empty(0), np.empty((0, 0))
    if varies.any():
        spectrum = None if wide else _cheap_spectrum(products[varies][:, varies], norms)
        singular, directions = spectrum or _exact_spectrum(centred, scale, varies, norms)
        floor = np.sqrt(squared_norms(directions * noise))
        real = singular > np.maximum(_LEAST_SINGULAR_RATIO * singular[0], floor)
        singular, directions = singular[real], directions[real]
    dependent = 1 - squared_norms(directions.T) > _LEAST_DEPENDENT_SHARE
    singular, directions = singular[:max_rank], directions[:max_rank]

    spreads = singular / np.sqrt(n - 1)
    units = norms / scale[varies]
    matrix = np.zeros((len(spreads), p))
    matrix[:, varies] = directions / spreads[:, None] / units
    inverse = np.zeros((p, len(spreads)))
    inverse[varies] = directions.T * spreads * units[:, None]
    residual = residual / scale
    return Whitening(
        rows=Rows(rows.source, centre, matrix, matrix @ residual),
        mean=centre + residual,
        matrix=matrix,
        inverse=inverse,
        constant=np.flatnonzero(~varies),
        dependent=np.flatnonzero(varies)[dependent],
    )


def _extent(block: Array, share: float) -> tuple[Array, Array, Array]:
    """Return each column's least and greatest value, and its sum times `share`."""
    # Reductions run several times faster along contiguous memory.
    columns = np.ascontiguousarray(block.T)
    return columns.min(axis=1), columns.max(axis=1), columns @ np.full(len(block), share)


def _centred_products(rows: Rows, scale: Array, diagonal_only: bool) -> tuple[Array, Array]:
    """Return the mean that the first centring left in the scaled rows, and products about it."""

    def kernel(block: Array) -> tuple[Array, Array]:
        scaled = block * scale
        products = squared_norms(scaled.T) if diagonal_only else scaled.T @ scaled
        return np.ones(len(block)) @ scaled, products

    total, products = rows.reduce(kernel)
    mean = total / rows.n
    return mean, products - (total if diagonal_only else total[:, None]) * mean


def _cheap_spectrum(products: Array, norms: Array) -> tuple[Array, Array] | None:
    """Return singular values and directions from the correlations, if that is accurate."""
    values, directions = eigh_decreasing(products / norms / norms[:, None])
    if values[-1] < _LEAST_EIGENVALUE_RATIO * values[0]:
        return None
    return np.sqrt(values), directions


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _exact_spectrum(
    rows: Rows, scale: Array, columns: NDArray[np.bool_], norms: Array
) -> tuple[Array, Array]:
    """Return singular values and directions from a QR factorization by blocks."""

    def kernel(block: Array) -> Array:
        # Factoring out a leading column of ones is the second centring.
        padded = np.ones((len(block), len(norms) + 1), order="F")
        padded[:, 1:] = (block * scale)[:, columns]
        return _triangle(padded)

    factor = rows.reduce(kernel, lambda a, b: _triangle(np.vstack([a, b])))
    _, singular, directions = np.linalg.svd(factor[1:, 1:] / norms, full_matrices=False)
    return singular, directions
