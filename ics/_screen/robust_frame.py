"""The robust centre and scatter in which `screen` measures rows."""

from typing import NamedTuple

import numpy as np

from ics._data.columns import ColumnProfile, steps_of
from ics._data.whitening import whiten
from ics._fit.fitted import in_used_columns
from ics._linalg.dense import EPS, Array, Indices, Mask, squared_norms
from ics._linalg.rounding import TIE
from ics._outliers.reference import Reference
from ics._rows.rows import Rows
from ics._scatters.mcd import concentrate
from ics._screen import constants as constants

# A row counts as no more than this many robust spreads out while the sample is fitted, and in the
# covariance as its square root. It is just as plainly an outlier, and spares the others' digits.
_CLIPPED_AT_SPREADS = 1e8
# A variance below this share of the table's is rounding.
_FLAT = 100 * TIE**2
# Rows are on a hyperplane if they are this many times nearer to it than rounding would leave them.
_THIN = 4


class Frame(NamedTuple):
    """A sample's rows as `points`, ``whitener · (x − centre)``. `mixing` is the way back."""

    centre: Array
    whitener: Array
    mixing: Array
    points: Array
    # The part of the points' scatter, which is the identity, that was added to what the rows give;
    # and the part of that which ties and rounding call for.
    floor: Array
    tied: Array
    # How far one step of each column moves a point.
    steps: Array
    # Each row's place in the table, and a number that its copies share.
    places: Indices
    copies: Indices
    # False for the copies of a row that is so common, like an idle machine's, that it is left out.
    active: Mask
    # Which rows leave a hyperplane that holds most of them.
    apart: Mask

    def columns(self) -> tuple[Array, Array]:
        """Return each column's robust deviation, and its unit direction among the points."""
        deviations = np.hypot.reduce(self.mixing, axis=1, initial=np.finfo(float).tiny)
        return deviations, self.mixing / deviations[:, None]


def robust_frame(reference: Reference, affine: bool, bulk: Mask) -> Frame:
    """Concentrate on the nearest rows of the `bulk`. No direction is left without spread.

    If `affine`, the columns' rounding only says how thin a hyperplane must be to count as one.
    """
    from scipy.linalg import eigh

    centre, whitener, mixing, points = _covariance_frame(reference)
    (n, rank), copies = points.shape, _copies(points)
    counts = np.bincount(copies)
    active = copies != counts.argmax()
    common = counts.max() > constants.MOST_OUTLIERS * n
    if not common or active.sum() < constants.rows_to_calibrate(rank):
        active[:] = True
    used, apart = active & bulk, np.zeros(n, bool)
    rows = points[used]
    steps, spreads, rounding = (whitener * each for each in _resolutions(reference, used))
    # One row's worth of the covariance keeps the scatter of a part from being singular by chance.
    ridge, identity = 1 / len(rows), np.eye(rank)
    steps, tied = steps * (not affine), _capped(spreads) * (not affine)
    thin = _FLAT * identity + _capped(rounding) / _THIN**2
    # Each round finds hyperplanes that hold half of the rows, and gives them a width.
    for _ in range(rank):
        middle, root = concentrate(rows, squared_norms(rows), 1 / 2, ridge * identity + tied)
        scatter = root @ root.T - ridge * identity
        widths, normals = eigh(scatter, thin)
        normals = normals[:, widths < 1]
        if not (leave := squared_norms((rows - middle) @ normals) > _THIN**2).any():
            break
        apart[used] |= leave
        moves = _moves_off(rows[leave] - middle, np.linalg.qr(normals).Q)
        tied = tied + moves.T @ moves / len(rows)
        # Rounding moves rows to both sides of a hyperplane, and a group lies on one.
        steps = np.c_[steps, np.linalg.qr(moves - moves.mean(axis=0)).R.T / np.sqrt(len(moves))]
    # Where gross errors swell the covariance, the ridge must stay a small part of the scatter.
    variances, axes = np.linalg.eigh(scatter)
    floor = axes * np.where(variances < _FLAT, ridge, np.minimum(ridge, variances / 4)) @ axes.T
    middle, root = concentrate(rows, squared_norms(rows), constants.SUPPORT, floor := floor + tied)
    forward = np.linalg.inv(root)
    maps = centre + mixing @ middle, forward @ whitener, mixing @ root
    added = forward @ floor @ forward.T, forward @ tied @ forward.T, forward @ steps
    points = (points - middle) @ forward.T
    return Frame(*maps, points, *added, reference.places, copies, active, apart)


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


def are_copies(points: Array, others: Array) -> Mask:
    """Return which whitened rows differ from the `others` by rounding only."""
    return squared_norms(points - others) <= TIE**2 * (1 + squared_norms(others))


def _moves_off(rows: Array, normals: Array) -> Array:
    """Return the rows, as far as their way off a hyperplane explains them.

    The nearest rows do not vary there at all, so these stand in. No row counts as farther off than
    the typical one, or it would hide the others.
    """
    from scipy.linalg import orth

    lengths = np.sqrt(squared_norms(rows @ normals))[:, None]
    rows = rows * np.minimum(np.median(lengths) / lengths, 1)
    basis = orth(rows @ normals, TIE)
    return np.asarray(basis @ (basis.T @ rows))


def _capped(factor: Array) -> Array:
    """Return the scatter that has this factor, but in no direction more than the covariance.

    Other columns may determine a tied one more closely than its spread.
    """
    axes, spreads, _ = np.linalg.svd(factor, full_matrices=False)
    return np.asarray(axes * np.minimum(spreads, 1) ** 2 @ axes.T)


def _resolutions(reference: Reference, used: Mask) -> tuple[Array, Array, Array]:
    """Return each column's step, the least spread of a scatter in it, and that of its rounding.

    The last two are as a rule the same. But the nearest rows hardly vary in a column that is mostly
    one value, so there it is the column's whole spread, and the step is that to its other values.
    """
    sample, cells = reference.sample, reference.observed[used]
    profile = reference.profile if used.all() else ColumnProfile.of(cells, sample.epsilon)
    standard = profile.in_spreads(cells)
    others = (np.abs(standard) > TIE).sum(axis=0) / (~np.isnan(cells)).sum(axis=0)
    tied = np.where((others > 0) & (others < 1 / 2), profile.spreads, 0)
    if sample.adjusted is not None:
        # Residuals are on no grid, but have the rounding of the values that they come from.
        cells = sample.adjusted.given[reference.places[used]]
        profile = ColumnProfile.of(cells, sample.epsilon)
        standard = profile.in_spreads(cells)
    grid, between = profile.spreads * np.transpose([steps_of(column) for column in standard.T])
    steps = np.max([grid, between, tied / np.sqrt(np.maximum(others, TIE))], axis=0)
    return steps, np.where(tied > 0, tied, grid / np.sqrt(12)), grid / np.sqrt(12)
