"""The robust centre and scatter in which `screen` measures rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import ColumnProfile
from ics._data.whitening import whiten
from ics._fit.fitted import in_used_columns
from ics._linalg.dense import EPS, Array, Indices, squared_norms
from ics._linalg.rounding import TIE
from ics._outliers.reference import Reference
from ics._rows.rows import Rows
from ics._screen import constants as constants
from ics._screen.column_distributions import ColumnSample
from ics._screen.statistics import FIRST_STEPS, concentrate, firm_roots

# A row counts as no more than this many robust spreads out while the sample is fitted, and in the
# covariance as its square root. It is just as plainly an outlier, and spares the others' digits.
_CLIPPED_AT_SPREADS = 1e8
# A variance below this share of the table's is rounding.
_FLAT = 100 * TIE**2


class Frame(NamedTuple):
    """A sample's rows as `points`, ``whitener · (x − centre)``. `mixing` is the way back."""

    centre: Array
    whitener: Array
    mixing: Array
    points: Array
    # The part of the points' scatter, which is the identity, that was added to what the rows give.
    floor: Array
    # A number for each row, which its copies share.
    copies: Indices
    # False for the copies of a row that is so common, like an idle machine's, that it is left out.
    active: NDArray[np.bool_]
    # Which active rows leave a hyperplane that holds most of them.
    apart: NDArray[np.bool_]

    def columns(self) -> tuple[Array, Array]:
        """Return each column's robust deviation, and its unit direction among the points."""
        deviations = np.hypot.reduce(self.mixing, axis=1, initial=np.finfo(float).tiny)
        return deviations, self.mixing / deviations[:, None]


def robust_frame(reference: Reference, columns: list[ColumnSample]) -> Frame:
    """Concentrate on the nearest rows, from the covariance. No direction is left without spread.

    `columns` are those whose ties are to be allowed for.
    """
    centre, whitener, mixing, points = _covariance_frame(reference)
    (n, rank), copies = points.shape, _copies(points)
    counts = np.bincount(copies)
    active = copies != counts.argmax()
    common = counts.max() > constants.MOST_OUTLIERS * n
    if not common or active.sum() < constants.rows_to_calibrate(rank):
        active[:] = True
    rows = points[active]
    tied = _capped(whitener * _tied_spreads(reference, columns, active))
    # One row's worth of the covariance keeps the scatter of a part from being singular by chance.
    ridge = 1 / len(rows)
    floor = ridge * np.eye(rank) + tied
    middle, scatter = concentrate(rows, squared_norms(rows), floor, FIRST_STEPS)
    variances, axes = np.linalg.eigh(scatter + tied)
    flat, centred = variances < _FLAT, rows - middle
    off = centred @ axes[:, flat]
    apart = squared_norms(off) > np.sqrt(_FLAT)
    # Where gross errors swell the covariance, the ridge must stay a small part of the scatter.
    ridges = np.where(flat, ridge, np.minimum(ridge, variances / 4))
    if apart.any() or (ridges < ridge).any():
        floor = axes * ridges @ axes.T + tied + _spread_off(centred[apart], off[apart]) / len(rows)
        start = squared_norms(centred @ firm_roots(scatter + floor)[0].T)
        middle, scatter = concentrate(rows, start, floor, FIRST_STEPS)
    forward, back = firm_roots(scatter + floor)
    points, floor = (points - middle) @ forward.T, forward @ floor @ forward.T
    centre = centre + mixing @ middle
    return Frame(centre, forward @ whitener, mixing @ back, points, floor, copies, active, apart)


def _covariance_frame(reference: Reference) -> tuple[Array, Array, Array, Array]:
    """Return the first four parts of a `Frame`, for the covariance."""
    fit, sample, _, cells, _, profile, _ = reference
    location, unmixing, mixing = in_used_columns(fit)
    n, (rank, p) = len(cells), unmixing.shape
    extents = np.abs(profile.in_spreads(cells)).max(axis=1, keepdims=True)
    far_out, drawn_in = (
        (cells - profile.usual) * (most / np.maximum(extents, most))
        for most in (_CLIPPED_AT_SPREADS, np.sqrt(_CLIPPED_AT_SPREADS))
    )
    origin, forward, back = location, unmixing, mixing
    if rank == p:
        spreads = fit.spreads[sample.used_columns, 0]
        origin, forward, back = profile.usual, np.diag(1 / spreads), np.diag(spreads)
    rows = (drawn_in + (profile.usual - origin)) @ forward.T

    white = whiten(Rows(rows), EPS)
    if white.rank < rank:
        # The sample has missed the few rows that span some directions. Far rows stand in for them.
        scores = (drawn_in - drawn_in.mean(axis=0)) @ unmixing.T
        missed = np.linalg.svd(scores, full_matrices=False).Vh[white.rank :]
        missed *= np.sign(np.take_along_axis(missed, np.abs(missed).argmax(1, keepdims=True), 1))
        far = rows.mean(axis=0) + np.sqrt(n) * missed @ (forward @ mixing).T
        white = whiten(Rows(np.vstack([rows, far])), EPS)
    points = ((far_out + (profile.usual - origin)) @ forward.T - white.mean) @ white.matrix.T
    return origin + back @ white.mean, white.matrix @ forward, back @ white.inverse, points


def _copies(points: Array) -> Indices:
    """Give rows that differ by rounding only the same number."""
    # Along a direction with no pattern to it, nothing comes between two copies.
    order = np.argsort(points @ np.sin(np.arange(1.0, points.shape[1] + 1)))
    ordered = points[order]
    differs = ~are_copies(ordered[1:], ordered[:-1])
    numbers = np.empty(len(order), np.intp)
    numbers[order] = np.r_[0, np.cumsum(differs)]
    return numbers


def are_copies(points: Array, others: Array) -> NDArray[np.bool_]:
    """Return which whitened rows differ from the `others` by rounding only."""
    return squared_norms(points - others) <= TIE**2 * (1 + squared_norms(others))


def _spread_off(rows: Array, off: Array) -> Array:
    """Return the sums of products of rows, as far as their way `off` a hyperplane explains them.

    The nearest rows do not vary there at all, so this stands in. No row counts as farther off than
    the typical one, or it would hide the others.
    """
    from scipy.linalg import orth

    if not len(rows):
        return np.zeros((rows.shape[1],) * 2)
    lengths = np.sqrt(squared_norms(off))[:, None]
    factors = np.minimum(np.median(lengths) / lengths, 1)
    moves = orth(off * factors, TIE).T @ (rows * factors)
    return np.asarray(moves.T @ moves)


def _capped(factor: Array) -> Array:
    """Return the scatter that has this factor, but in no direction more than the covariance.

    Other columns may determine a tied one more closely than its spread.
    """
    axes, spreads, _ = np.linalg.svd(factor, full_matrices=False)
    return np.asarray(axes * np.minimum(spreads, 1) ** 2 @ axes.T)


def _tied_spreads(
    reference: Reference, columns: list[ColumnSample], active: NDArray[np.bool_]
) -> Array:
    """Return the spread of each column that is mostly one value, and 0 for the others.

    The nearest rows hardly vary in such a column, so all of its spread is added to their scatter.
    """
    cells = reference.cells[active]
    profile = reference.profile if active.all() else ColumnProfile.of(cells)
    shares = (np.abs(profile.in_spreads(cells)) <= TIE).mean(axis=0)
    known = np.isin(np.arange(len(shares)), [column.place for column in columns])
    return np.where(known & (shares > 1 / 2) & (shares < 1), profile.spreads, 0)
