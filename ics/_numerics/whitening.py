"""Whitening that stays accurate on ill-conditioned rows, and their numerical rank."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
# Whitened rows whose mean is this close to 0 are not worth centring again.
_NO_OFFSET = 1e-11
_PILOT_ROWS = 2048
_LEAST_PILOT_STEP = 8

Spectrum = tuple[Array, Array]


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


@dataclass(frozen=True, eq=False)
class _Survey:
    """What is known of the columns (x − centre) · scale.

    `spectrum(columns)` gives the singular values and directions of those columns, once they are
    centred and divided by their norms.
    """

    centre: Array
    scale: Array
    mean: Array
    norms: Array
    spectrum: Callable[[NDArray[np.bool_]], Spectrum]


def whiten(rows: Rows, epsilon: Array | float, max_rank: int | None = None) -> Whitening:
    """Whiten unmapped `rows` whose columns were stored with relative precision `epsilon`."""
    with rows.between_passes():
        return _whiten(rows, epsilon, max_rank)


def _whiten(rows: Rows, epsilon: Array | float, max_rank: int | None) -> Whitening:
    n, p = rows.n, rows.p
    survey = _survey_by_pilot(rows, epsilon) or _survey(rows)
    offsets = np.sqrt(n) * (survey.centre * survey.scale)
    rounding = _ROUNDING_MARGIN * epsilon * np.hypot(survey.norms, offsets)
    varies = survey.norms > rounding
    norms = survey.norms[varies]

    singular, directions = np.empty(0), np.empty((0, 0))
    if len(norms):
        singular, directions = survey.spectrum(varies)
        floor = np.sqrt(squared_norms(directions * (rounding[varies] / norms)))
        real = singular > np.maximum(_LEAST_SINGULAR_RATIO * singular[0], floor)
        singular, directions = singular[real], directions[real]
    dependent = 1 - squared_norms(directions.T) > _LEAST_DEPENDENT_SHARE
    singular, directions = singular[:max_rank], directions[:max_rank]

    spreads = singular / np.sqrt(n - 1)
    units = norms / survey.scale[varies]
    matrix = np.zeros((len(spreads), p))
    matrix[:, varies] = directions / spreads[:, None] / units
    inverse = np.zeros((p, len(spreads)))
    inverse[varies] = directions.T * spreads * units[:, None]
    shift = survey.mean / survey.scale
    mean = survey.centre + shift
    # What rounding the mean has lost, which matters in narrow directions far from the origin.
    offset = matrix @ (survey.centre - mean + shift)
    whitened = rows.about(mean, matrix)
    return Whitening(
        rows=replace(whitened, offset=offset) if offset @ offset > _NO_OFFSET**2 else whitened,
        mean=mean,
        matrix=matrix,
        inverse=inverse,
        constant=(~varies).nonzero()[0],
        dependent=varies.nonzero()[0][dependent],
    )


def _survey(rows: Rows) -> _Survey:
    """Survey any rows: by cross-products where they are accurate, and otherwise by QR."""
    low, high, centre = rows.reduce(
        partial(_extent, share=1 / rows.n),
        lambda a, b: (np.minimum(a[0], b[0]), np.maximum(a[1], b[1]), a[2] + b[2]),
    )
    centre = np.where(low == high, low, centre)
    scale = _scale_for(high / 2 - low / 2)
    centred = rows.about(centre)
    wide = rows.n <= rows.p
    mean, products = _centred_products(centred, scale, diagonal_only=wide)
    norms = np.sqrt(np.maximum(products if wide else products.diagonal(), 0))

    def spectrum(columns: NDArray[np.bool_]) -> Spectrum:
        kept = norms[columns]
        if not wide:
            chosen = products if len(kept) == len(norms) else products[columns][:, columns]
            if cheap := _cheap_spectrum(chosen / kept / kept[:, None]):
                return cheap
        return _spectrum(_triangular_factor(centred, scale, columns) / kept)

    return _Survey(centre, scale, mean, norms, spectrum)


def _survey_by_pilot(rows: Rows, epsilon: Array | float) -> _Survey | None:
    """Survey a long table in one pass, or return None if a sample does not represent it.

    Whitening by the sample leaves the rows well conditioned, so their cross-products are accurate.
    """
    count = max(_PILOT_ROWS, 10 * rows.p)
    if rows.n < _LEAST_PILOT_STEP * count or (sample := rows.sample(count)).n <= rows.p:
        return None
    pilot = whiten(sample, epsilon)
    if pilot.rank < rows.p:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        mean, products = _centred_products(rows.about(pilot.mean, pilot.matrix))
    if not np.isfinite(products).all() or (found := _cheap_spectrum(products)) is None:
        return None
    scale = _scale_for(np.abs(pilot.inverse).max(axis=1))
    back = pilot.inverse.T * scale
    factor = found[0][:, None] * found[1] @ back
    norms = np.sqrt(squared_norms(factor.T))
    return _Survey(
        pilot.mean,
        scale,
        mean @ back,
        norms,
        lambda columns: _spectrum((factor / norms)[:, columns]),
    )


def _scale_for(spreads: Array) -> Array:
    """Powers of two scale without rounding, and keep squares from overflow and underflow."""
    return np.ldexp(1.0, np.minimum(np.maximum(-np.frexp(spreads)[1], -1000), 1000))


def _extent(block: Array, share: float) -> tuple[Array, Array, Array]:
    """Return each column's least and greatest value, and its sum times `share`."""
    # Reductions run several times faster along contiguous memory.
    columns = np.ascontiguousarray(block.T)
    return columns.min(axis=1), columns.max(axis=1), columns @ np.full(len(block), share)


def _centred_products(
    rows: Rows, scale: Array | None = None, diagonal_only: bool = False
) -> tuple[Array, Array]:
    """Return the mean that the first centring left in the scaled rows, and products about it."""

    def kernel(block: Array) -> tuple[Array, Array]:
        scaled = block if scale is None else block * scale
        products = squared_norms(scaled.T) if diagonal_only else np.dot(scaled.T, scaled)
        return np.dot(np.ones(len(block)), scaled), products

    total, products = rows.reduce(kernel)
    mean = total / rows.n
    return mean, products - (total if diagonal_only else total[:, None]) * mean


def _cheap_spectrum(products: Array) -> Spectrum | None:
    """Return singular values and directions from cross-products, if that is accurate."""
    values, directions = eigh_decreasing(products)
    if values[-1] < _LEAST_EIGENVALUE_RATIO * values[0]:
        return None
    return np.sqrt(values), directions


def _spectrum(factor: Array) -> Spectrum:
    _, singular, directions = np.linalg.svd(factor, full_matrices=False)
    return singular, directions


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _triangular_factor(rows: Rows, scale: Array, columns: NDArray[np.bool_]) -> Array:
    """Return R of a QR factorization, by blocks, of these columns scaled and centred."""

    def kernel(block: Array) -> Array:
        # Factoring out a leading column of ones is the second centring.
        padded = np.ones((len(block), columns.sum() + 1), order="F")
        padded[:, 1:] = (block * scale)[:, columns]
        return _triangle(padded)

    return rows.reduce(kernel, lambda a, b: _triangle(np.vstack([a, b])))[1:, 1:]
