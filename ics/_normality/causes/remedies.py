"""Four accounts of a table that is not normal. Each gives the table as it would be without that.

Each also gives its evidence: its log-likelihood over the normal distribution's, less BIC's cost.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ics._covariates.design import Design, LeastSquares
from ics._data.whitening import Whitening, whiten
from ics._distributions import t_log_peak
from ics._errors import ScatterError
from ics._linalg.dense import EPS, Array, Indices, Mask, roots, squared_norms
from ics._missing.conditional import Regression
from ics._normality.causes.powers import Power, best_powers
from ics._outliers.cutoffs import unseen_quantile
from ics._rows.rows import Rows
from ics._scatters.m_estimators import t_equations
from ics._scatters.mcd import concentrate

# The chance that a normal table has a row which is called far.
_FAR = 0.02
# More than this share of the rows are not "a few".
MOST_ROWS = 0.1
# The bulk is first fitted to this share of the rows, and then widened in rounds.
_SUPPORT, _ROUNDS = 0.75, 5
_DEGREES = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12, 16, 20, 30, 50])
_SCALES = np.geomspace(0.5, 2, 15)


@dataclass(frozen=True, eq=False)
class Remedy:
    """A cause, the table without it, and what was learnt of it."""

    cause: str
    table: Array
    evidence: float
    # The places of the rows that were left out.
    rows: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    powers: dict[int, Power] = field(default_factory=dict)
    # The number of groups, or the degrees of freedom.
    number: float = 0


def _log_volume(table: Array) -> float:
    """Return half the log-determinant of the covariance, with divisor n; −inf if it is singular."""
    (n, p), white = table.shape, whiten(Rows(table), EPS)
    if white.rank < p:
        return -math.inf
    volume = np.linalg.slogdet(white.inverse / white.spreads[:, None])[1]
    return float(volume + np.log(white.spreads).sum() + p / 2 * math.log1p(-1 / n))


@dataclass(frozen=True, eq=False)
class Bulk:
    """Rows that ``matrix · (x − centre)`` whitens. Past the squared distance `limit` one is far."""

    centre: Array
    matrix: Array
    inverse: Array
    limit: float
    # Each column's spread about the directions of `matrix`, if others were cut off.
    noise: Array | None = None

    def is_far(self, block: Array) -> Mask:
        """Judge rows by the cells that they have."""
        return squared_norms((self.completed(block) - self.centre) @ self.matrix.T) > self.limit

    def in_columns(self, white: Whitening, noise: Array | None = None) -> "Bulk":
        """Return the bulk of whitened rows as that of the rows from which they came."""
        centre, matrix = white.mean + white.inverse @ self.centre, self.matrix @ white.matrix
        return Bulk(centre, matrix, white.inverse @ self.inverse, self.limit, noise)

    def completed(self, block: Array) -> Array:
        """Return the rows with NaN at the values that bring them nearest."""
        if not np.isnan(block).any():
            return block
        block = Regression.of(self.centre, self.matrix, self.inverse, self.noise).completed(block)
        return np.where(np.isnan(block), self.centre, block)


def bulk_of(table: Array, n: int) -> Bulk:
    """Return where n normal rows would lie, if they were like most of the table's."""
    white = whiten(Rows(table), EPS)
    points, p = white.rows.to_array(), white.rank
    # Most rows may be one point, which is then as wide as its rounding.
    floor = EPS**2 * np.eye(p)
    centre, root = concentrate(points, squared_norms(points), _SUPPORT, floor)
    near, scatter = np.ones(len(points), dtype=bool), root @ root.T
    for _ in range(_ROUNDS):
        whitener, root = _firm_roots(scatter + floor)
        limit = unseen_quantile(int(near.sum()), p, _FAR / n)
        near = squared_norms((points - centre) @ whitener.T) <= limit
        if near.sum() <= p + 1:
            break
        centre, scatter = points[near].mean(axis=0), np.atleast_2d(np.cov(points[near].T))
    return Bulk(centre, whitener, root, limit).in_columns(white)


def _firm_roots(scatter: Array) -> tuple[Array, Array]:
    """Return a whitener and its inverse, also where the narrow directions are only rounding."""
    variances, axes = np.linalg.eigh(scatter)
    spreads = np.sqrt(np.maximum(variances, len(scatter) * EPS * variances[-1]))
    return (axes / spreads).T, axes * spreads


def far_rows(table: Array, drawn: Mask) -> tuple[Mask, Array]:
    """Return the rows that their own cells make far, and the table without far `drawn` cells."""
    bulk, own = bulk_of(table, len(table)), np.where(drawn, np.nan, table)
    far = bulk.is_far(own)
    if (stray := bulk.is_far(table) & ~far).any():
        # Their draws are scaled down to the usual size: each adds 1 to a squared distance.
        expected = bulk.completed(own[stray])
        draws = table[stray] - expected
        scales = np.sqrt(drawn[stray].sum(axis=1) / squared_norms(draws @ bulk.matrix.T))
        # Within each column's range, so that its logarithm can still be taken.
        limits, table = (table.min(axis=0), table.max(axis=0)), table.copy()
        table[stray] = (expected + np.minimum(scales, 1)[:, None] * draws).clip(*limits)
    return far, table


def without_far_rows(table: Array, drawn: Mask) -> Remedy | None:
    """A normal bulk, and a few rows from a normal distribution that is far wider."""
    (n, p), (far, table) = table.shape, far_rows(table, drawn)
    k, bulk = int(far.sum()), table[~far]
    if not 0 < k <= max(MOST_ROWS * n, 2) or (volume := _log_volume(bulk)) == -math.inf:
        return None
    white = whiten(Rows(bulk), EPS)
    width = np.log(squared_norms((table[far] - white.mean) @ white.matrix.T) / p).mean()
    shares = k * math.log(k / n) + (n - k) * math.log1p(-k / n)
    evidence = n * (_log_volume(table) - volume) - k * p / 2 * width + shares - math.log(k) / 2
    return Remedy("rows", bulk, evidence, rows=np.flatnonzero(far))


def with_powers(table: Array, design: Design | None) -> Remedy | None:
    """Columns that are normal, about what a `design` predicts, once they are transformed."""
    residuals = np.asarray if design is None else LeastSquares(design).residuals
    powers, found, cost = best_powers(table, residuals)
    if not powers or (volume := _log_volume(found)) == -math.inf:
        return None
    evidence = len(table) * (_log_volume(residuals(table)) - volume) - cost
    return Remedy("powers", found, evidence, powers=powers)


def within_groups(table: Array, drawn: Mask, labels: Indices) -> Remedy | None:
    """Normal groups, with one covariance or each with its own."""
    (n, p), groups = table.shape, [labels == label for label in np.unique(labels)]
    k, sizes, centred = len(groups), np.sum(groups, axis=1), table.copy()
    for group in groups:
        centred[group] -= table[group].mean(axis=0)
    if k > 1 and drawn.any():
        # A cell may have been drawn from another group than the one that its row is given.
        centred = far_rows(centred, drawn)[1]
    if k < 2 or (pooled := _log_volume(centred)) == -math.inf:
        return None
    base = n * _log_volume(table) + sizes @ np.log(sizes / n) - (k - 1) * (p + 1) / 2 * math.log(n)
    common = Remedy("groups", centred, base - n * pooled, number=k)
    volumes = np.array([_log_volume(centred[g]) if g.sum() > 2 * p else -math.inf for g in groups])
    # Akaike's cost: a covariance that differs at all would fail the tests.
    evidence = base - sizes @ volumes - (k - 1) * p * (p + 1) / 2
    if np.isinf(volumes).any() or evidence <= common.evidence:
        return common
    white = whiten(Rows(centred), EPS)
    points = white.rows.to_array()
    for group in groups:
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points[group].T)))
        if variances[0] <= p * EPS * variances[-1]:
            # A huge value has left only rounding of this group's spread.
            return common
        points[group] = points[group] @ (axes / np.sqrt(variances)) @ axes.T
    evidence -= (k - 1) * p * (p + 1) / 2 * (math.log(n) / 2 - 1)
    return Remedy("groups", points @ white.inverse.T, max(evidence, common.evidence), number=k)


def with_normal_tails(table: Array) -> Remedy | None:
    """A t distribution. Each row is drawn in to where a normal row of the same rank would lie."""
    from scipy.special import chdtri, fdtrc

    (n, p), white, df = table.shape, whiten(Rows(table), EPS), 4.0
    rows, start = white.rows.settled(), ()
    try:
        for _ in range(2):
            found = t_equations(p, df).solve(rows, 0.0, *start)
            whitener, root = roots(found.matrix)
            points, start = rows.mapped(whitener, found.location).to_array(), (found.location, root)  # type: ignore[assignment]
            squares = squared_norms(points)
            fits = [
                n * (t_log_peak(each, p) - p / 2 * np.log(_SCALES))
                - (each + p) / 2 * np.log1p(squares / (each * _SCALES[:, None])).sum(axis=1)
                for each in _DEGREES
            ]
            best = np.unravel_index(np.argmax(fits), np.shape(fits))
            df, scale = float(_DEGREES[best[0]]), _SCALES[best[1]]
    except (ScatterError, np.linalg.LinAlgError):
        return None
    normal = -n * p / 2 * math.log(2 * math.pi * math.e * (n - 1) / n)
    evidence = np.max(fits) - n * np.linalg.slogdet(root)[1] - normal - math.log(n) / 2
    wanted = chdtri(p, np.maximum(fdtrc(p, df, squares / scale / p), 1e-300))
    points *= np.sqrt(wanted / np.maximum(squares, 1e-300))[:, None]
    return Remedy("tails", points @ (white.inverse @ root).T, float(evidence), number=df)
