"""Whitening that stays accurate on ill-conditioned rows, and their numerical rank."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import EPS, Array, eigh_decreasing, product, squared_norms
from ics._linalg.rounding import SINGLE_EPS, was_single
from ics._rows.rows import Rows
from ics._rows.values import weighed

# Cross-products square the condition number: at this ratio of eigenvalues ten digits remain.
_LEAST_EIGENVALUE_RATIO = 1e-6
# A direction is real if it stands this far above the factorization's own rounding ...
_LEAST_SINGULAR_RATIO = 1e-13
# ... and this many times above the rounding of the stored values.
_ROUNDING_MARGIN = 30
# A float64 column that proves to have been float32 is given that precision, unless its floor would
# be over this share of its spread: it would then take sound directions with it.
_COARSE = 0.01
# A column takes part in a dependence if this share of it lies outside the kept directions.
_LEAST_DEPENDENT_SHARE = 1e-8
# Whitened rows whose mean is this close to 0 are not worth centring again.
_NO_OFFSET = 1e-11
_PILOT_ROWS = 2048
# A direction that the pilot lost may be this wide, in standard deviations, and keep its digits.
_NARROW = 1e-5
# Below this size all eigenvectors cost little more than a few.
_FEWEST_TRUNCATED = 200
_LEAST_PILOT_STEP = 8

Spectrum = tuple[Array, Array]


class NotFinite(ValueError):
    """The rows hold NaN or infinity."""


@dataclass(frozen=True, eq=False)
class Whitening:
    """Coordinates z = matrix · (x − mean), in which the covariance (divisor n − 1) is I.

    They are the principal directions of the standardized columns, largest first. For rows with a
    fixed location, `mean` is that point, and the divisor is n.
    """

    rows: Rows
    mean: Array
    matrix: Array
    inverse: Array
    constant: NDArray[np.intp]
    dependent: NDArray[np.intp]
    # Of a long table, the sample by which it was first whitened.
    pilot: Rows | None
    # Each column's standard deviation.
    spreads: Array

    @property
    def rank(self) -> int:
        """The number of directions kept."""
        return len(self.matrix)


@dataclass(frozen=True, eq=False)
class _Moments:
    """What is known of the columns (x − centre) · scale.

    `spectrum(columns)` gives the singular values and directions of those columns, once they are
    centred and divided by their norms.
    """

    centre: Array
    scale: Array
    mean: Array
    norms: Array
    spectrum: Callable[[NDArray[np.bool_]], Spectrum]
    pilot: Rows | None = None


def whiten(
    rows: Rows,
    epsilon: Array | float,
    max_rank: int | None = None,
    blur: Array | float = 0.0,
    scanned: bool = True,
) -> Whitening:
    """Whiten unmapped `rows` whose columns were stored with relative precision `epsilon`.

    No direction is kept that is narrower than its columns' `blur`, which is in their units. Rows
    that were not `scanned` for NaN and infinity raise `NotFinite` if they hold any.
    """
    plain = rows.without_response()
    with rows.between_passes():
        if (moments := _moments_by_pilot(plain, epsilon)) is None:
            # The one pass over a long table has shown that it holds none.
            if not scanned and plain.reduce(_count_not_finite):
                raise NotFinite
            moments = _moments(plain, max_rank)
        return _whiten(rows, moments, epsilon, max_rank, blur)


def _count_not_finite(block: Array) -> int:
    return block.size - int(np.count_nonzero(np.isfinite(block)))


def _whiten(
    rows: Rows,
    moments: _Moments,
    epsilon: Array | float,
    max_rank: int | None,
    blur: Array | float,
) -> Whitening:
    n, p, fixed = rows.total, rows.p, rows.location is not None
    offsets = math.sqrt(n) * (moments.centre * moments.scale)
    sizes = np.hypot(moments.norms, offsets)
    rounding = _ROUNDING_MARGIN * epsilon * sizes
    varies = moments.norms > rounding
    norms = moments.norms[varies]

    singular, directions = np.empty(0), np.empty((0, 0))
    dependent = np.empty(0, dtype=np.intp)
    if len(norms):
        singular, directions = moments.spectrum(varies)
        floors = np.maximum(rounding, math.sqrt(n) * blur * moments.scale)[varies] / norms
        single = _ROUNDING_MARGIN * SINGLE_EPS * sizes[varies] / norms
        # As a rule no direction comes near any column's floor.
        if singular[-1] <= max(floors.max(), single.max(), _LEAST_SINGULAR_RATIO * singular[0]):
            real = _stand_out(singular, directions, floors)
            if (real & ~_stand_out(singular, directions, single)).any():
                some = (
                    (moments.pilot or rows.part(slice(_PILOT_ROWS))).source[:, varies].astype(float)
                )
                widened = np.array(list(map(was_single, some.T))) & (single < _COARSE)
                real = _stand_out(singular, directions, np.maximum(widened * single, floors))
            singular, directions = singular[real], directions[real]
        if len(singular) < len(norms):
            outside = 1 - squared_norms(directions.T) > _LEAST_DEPENDENT_SHARE
            dependent = varies.nonzero()[0][outside]
    singular, directions = singular[:max_rank], directions[:max_rank]

    spreads = singular / math.sqrt(n if fixed else n - 1)
    units = norms / moments.scale[varies]
    matrix, inverse = directions / spreads[:, None] / units, directions.T * spreads * units[:, None]
    if len(norms) < p:
        parts = matrix, inverse
        matrix, inverse = np.zeros((len(spreads), p)), np.zeros((p, len(spreads)))
        matrix[:, varies], inverse[varies] = parts
    shift = moments.mean / moments.scale
    mean = moments.centre + shift
    # What rounding the mean has lost, which matters in narrow directions far from the origin.
    offset = matrix @ (moments.centre - mean + shift)
    whitened = Rows(
        rows.source,
        mean,
        matrix,
        offset if offset @ offset > _NO_OFFSET**2 else None,
        rows.incomplete,
        rows.row_values,
        np.zeros(len(matrix)) if fixed else None,
        matrix / moments.scale * (_ROUNDING_MARGIN * EPS / n**0.5 * sizes),
    )
    return Whitening(
        rows=whitened,
        mean=mean,
        matrix=matrix,
        inverse=inverse,
        constant=(~varies).nonzero()[0],
        dependent=dependent,
        pilot=moments.pilot,
        spreads=varies * moments.norms / math.sqrt(max(n - (not fixed), 1)) / moments.scale,
    )


def _stand_out(singular: Array, directions: Array, floors: Array) -> NDArray[np.bool_]:
    """Return which directions are wider than the `floors` that rounding sets in each column."""
    floor = np.sqrt(squared_norms(directions * floors))
    return np.asarray(singular > np.maximum(_LEAST_SINGULAR_RATIO * singular[0], floor))


def _moments(rows: Rows, max_rank: int | None) -> _Moments:
    """Survey any rows: by cross-products where they are accurate, and otherwise by QR.

    Given `max_rank`, the spectrum may stop there.
    """
    low, high, centre = rows.reduce(
        partial(_extent, share=1 / rows.total),
        lambda a, b: (np.minimum(a[0], b[0]), np.maximum(a[1], b[1]), a[2] + b[2]),
    )
    if rows.location is not None:
        centre = rows.location
        low, high = np.minimum(low, centre), np.maximum(high, centre)
    centre = np.where(low == high, low, centre)
    scale = _scale_for(high / 2 - low / 2)
    centred, fixed = rows.about(centre), rows.location is not None
    wide = rows.n <= rows.p
    mean, products = _centred_products(centred, scale, wide, fixed)
    norms = np.sqrt(np.maximum(products if wide else products.diagonal(), 0))

    def spectrum(columns: NDArray[np.bool_]) -> Spectrum:
        kept = norms[columns]
        if not wide:
            chosen = products if len(kept) == len(norms) else products[columns][:, columns]
            if cheap := _cheap_spectrum(chosen / kept / kept[:, None], max_rank):
                return cheap
        elif max_rank is not None and max_rank < rows.n - 1 and not rows.lazy:
            table = centred.to_array()
            table = table if len(kept) == len(norms) else table[:, columns]
            table *= scale[columns] / kept
            table -= mean[columns] / kept
            if leading := _leading_spectrum(weighed(table.T, rows.weights, 1 / 2).T, max_rank):
                return leading
        return _spectrum(_centred_factor(centred, scale, columns, fixed) / kept)

    return _Moments(centre, scale, mean, norms, spectrum)


def _moments_by_pilot(rows: Rows, epsilon: Array | float) -> _Moments | None:
    """Survey a long table in one pass, or return None if a sample does not represent it.

    Whitening by the sample leaves the rows well conditioned, so their cross-products are accurate.
    """
    count = max(_PILOT_ROWS, 10 * rows.p)
    if rows.n < _LEAST_PILOT_STEP * count or rows.location is not None:
        return None
    # Evenly spaced rows, unless they would cost a pass. Whichever they are, the answer is the same.
    sample = rows.part(slice(count) if rows.lazy else slice(0, None, rows.length // count))
    if min(sample.n, sample.total) <= rows.p:
        return None
    if not np.isfinite(sample.source).all() or not (pilot := whiten(sample, epsilon)).rank:
        return None
    scale = _scale_for(np.abs(pilot.inverse).max(axis=1))
    scale[pilot.constant] = _scale_for(np.abs(pilot.mean[pilot.constant]))
    forth, back = _completed(pilot, scale)
    moved = rows.about(pilot.mean, forth)
    with np.errstate(over="ignore", invalid="ignore"):
        mean, products = _centred_products(moved)
    if not np.isfinite(products).all():
        return None
    sizes, kept = np.sqrt(np.maximum(products.diagonal(), 0)), slice(pilot.rank)
    narrow = sizes[pilot.rank :] < _NARROW * np.sqrt(rows.total)
    if not narrow.all() or _cheap_spectrum(products[kept, kept]) is None:
        return None
    # Scaled so, each direction keeps its own digits, however narrow it is.
    divisors = np.where(sizes > 0, sizes, 1)
    values, vectors = eigh_decreasing(products / divisors / divisors[:, None])
    factor = (np.sqrt(np.maximum(values, 0))[:, None] * vectors * sizes) @ back
    norms = np.sqrt(squared_norms(factor.T))
    return _Moments(
        pilot.mean,
        scale,
        mean @ back,
        norms,
        lambda columns: _spectrum(factor[:, columns] / norms[columns]),
        sample,
    )


def _completed(pilot: Whitening, scale: Array) -> tuple[Array, Array]:
    """Return the pilot's matrix with the directions that it lost, and the way back, scaled."""
    back, p = pilot.inverse.T * scale, len(scale)
    if pilot.rank == p:
        return pilot.matrix, back
    varies = np.setdiff1d(np.arange(p), pilot.constant)
    units = np.ones(p)
    units[varies] = np.sqrt(squared_norms(back.T[varies]))
    lost = np.zeros((len(varies) - pilot.rank, p))
    lost[:, varies] = np.linalg.svd((back / units)[:, varies]).Vh[pilot.rank :]
    lost = np.vstack([lost, np.eye(p)[pilot.constant]])
    return np.vstack([pilot.matrix, lost / units * scale]), np.vstack([back, lost * units])


def _scale_for(spreads: Array) -> Array:
    """Powers of two scale without rounding, and keep squares from overflow and underflow."""
    return np.ldexp(1.0, np.minimum(np.maximum(-np.frexp(spreads)[1], -1000), 1000))


def _extent(block: Array, share: float, weights: Array | None = None) -> tuple[Array, Array, Array]:
    """Return each column's least and greatest value, and its sum times `share`."""
    # Reductions run several times faster along contiguous memory.
    columns = np.ascontiguousarray(block.T)
    return (
        columns.min(axis=1),
        columns.max(axis=1),
        columns @ weighed(np.full(len(block), share), weights),
    )


def _centred_products(
    rows: Rows, scale: Array | None = None, diagonal_only: bool = False, fixed: bool = False
) -> tuple[Array, Array]:
    """Return the mean that the first centring left in the scaled rows, and products about it."""

    def kernel(block: Array, weights: Array | None = None) -> tuple[Array, Array]:
        scaled = weighed((block if scale is None else block * scale).T, weights, 1 / 2).T
        products = squared_norms(scaled.T) if diagonal_only else product(scaled.T, scaled)
        return np.dot(weighed(np.ones(len(block)), weights, 1 / 2), scaled), products

    total, products = rows.reduce(kernel)
    mean = np.zeros_like(total) if fixed else total / rows.total
    return mean, products - (total if diagonal_only else total[:, None]) * mean


def _cheap_spectrum(products: Array, count: int | None = None) -> Spectrum | None:
    """Return singular values and directions from cross-products, if the first `count` hold."""
    p = len(products)
    if count is not None and p > max(_FEWEST_TRUNCATED, 4 * count):
        from scipy.linalg import eigh

        values, vectors = eigh(products, subset_by_index=(p - count, p - 1), check_finite=False)
        values, directions = values[::-1], vectors.T[::-1]
    else:
        values, directions = eigh_decreasing(products)
        values, directions = values[:count], directions[:count]
    if values[-1] < _LEAST_EIGENVALUE_RATIO * values[0]:
        return None
    return np.sqrt(values), directions


def _leading_spectrum(table: Array, count: int) -> Spectrum | None:
    """Return the first singular values and directions of a wide table, from its rows' products."""
    if (found := _cheap_spectrum(table @ table.T, count)) is None:
        return None
    # Projecting the table itself wins back the digits that its products lost.
    return _spectrum(found[1] @ table)


def _spectrum(factor: Array) -> Spectrum:
    _, singular, directions = np.linalg.svd(factor, full_matrices=False)
    return singular, directions


def _triangle(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def triangular_factor(rows: Rows, part: Callable[[Array], tuple[Array, Array]]) -> Array:
    """Return R of a QR factorization, by blocks, of a column of ones beside a part of the rows.

    `part(block)` gives the values to factor, and a weight of 0 or 1 for each row. Factoring out
    the ones centres the values: R[1:, 1:] is the factor about their mean, R[0, 1:] / R[0, 0].
    """

    def kernel(block: Array, weights: Array | None = None) -> Array:
        values, chosen = part(block)
        padded = np.empty((len(block), values.shape[1] + 1), order="F")
        padded[:, 0] = weighed(chosen, weights, 1 / 2)
        np.multiply(values, padded[:, :1], out=padded[:, 1:])
        return _triangle(padded)

    return rows.reduce(kernel, lambda a, b: _triangle(np.vstack([a, b])))


def _centred_factor(rows: Rows, scale: Array, columns: NDArray[np.bool_], fixed: bool) -> Array:
    """Return the factor of these columns, scaled, and centred again unless the centre is fixed."""
    factor = triangular_factor(
        rows, lambda block: ((block * scale)[:, columns], np.ones(len(block)))
    )
    return factor[0 if fixed else 1 :, 1:]
