"""The squared distances by which `screen` looks at a row, and how they are found on a sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._inference.dimension.dagostino import critical_values, skewness_z
from ics._inference.outliers.bulk_law import BulkLaw, fit_law
from ics._numerics.linalg import EPS, Array, roots, squared_norms
from ics._numerics.moments import fobi_rotation
from ics._numerics.rows import Rows
from ics._numerics.whitening import whiten
from ics._records import Record

# The share of the rows to which each distance is fitted.
SUPPORT = 0.75
# The j-th coordinate is tested for skewness at this level over j.
COMPONENT_LEVEL = 0.05

# Each view's part in the level. The last needs little, as what it finds is many rows at once.
_SHARES = {"all": 0.45, "leading": 0.45, "lopsided": 0.1}
_STEPS = 2
_POWER_STEPS, _POWER_ROWS = 10, 2000
# Below this, in the robust scatter's units, a direction's variance is mostly shrinkage.
_THIN = 0.5
# Rows that differ by less than this, in the same units, are copies but for rounding.
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class View(Record, kind="view"):
    """The squared length of ``matrix · y − offset``, its law, and its part in the level."""

    name: str
    matrix: Array
    offset: Array
    law: BulkLaw
    share: float

    def distances(self, points: Array) -> Array:
        """Return each point's squared distance."""
        return _Ellipsoid(self.matrix, self.offset).distances(points)


class _Ellipsoid(NamedTuple):
    matrix: Array
    offset: Array

    def distances(self, points: Array) -> Array:
        return squared_norms(points @ self.matrix.T - self.offset)


def folds(n: int, p: int) -> list[NDArray[np.bool_]]:
    """Return which of n shuffled rows each fold holds out. Short tables can spare fewer."""
    count = min(n, 10 if n < 20 * p else 5)
    return [np.arange(n) % count == fold for fold in range(count)]


def find_views(points: Array, shrunk: bool) -> tuple[list[View], Array]:
    """Return the views of shuffled points, and each point's distances when it is held out.

    The points are centred and whitened by their robust scatter. A row that helped to choose a
    direction lies far along it by that very choice, and rows that shaped a scatter lie nearer than
    others. So the laws are fitted to distances from fits that did not see the row: they then hold
    for these rows and for new ones alike.
    """
    n, p = points.shape
    first = _Ellipsoid(np.eye(p), np.zeros(p))
    floor, apart = _shrinkage(points, shrunk)
    leading = _leading_directions(points, None)
    # On tied data the most lopsided direction is one more tie. In one column it is nothing new.
    names = [name for name in _SHARES if name != "lopsided" or (p > 1 and not shrunk)]

    def fitted(rows: Array, whole: _Ellipsoid, leading: Array) -> list[_Ellipsoid]:
        found = [whole, _within(rows, leading, whole.distances(rows), floor)]
        if "lopsided" in names:
            found.append(_lopsided(rows, whole.distances(rows), floor))
        return found

    held_out = np.empty((n, len(names)))
    for fold in folds(n, p):
        rows = points[~fold]
        whole = _within(rows, np.eye(p), squared_norms(rows), floor)
        others = fitted(rows, whole, _leading_directions(rows, len(leading)))
        held_out[fold] = np.column_stack([each.distances(points[fold]) for each in others])

    total = sum(_SHARES[name] for name in names)
    views = [
        View(name, *found, fit_law(seen, len(found.matrix), apart), _SHARES[name] / total)
        for name, found, seen in zip(names, fitted(points, first, leading), held_out.T, strict=True)
    ]
    return views, _shared_by_copies(held_out, points)


def _shared_by_copies(values: Array, points: Array) -> Array:
    """Give the copies of a row, which were in different folds, the mean of their values."""
    order = np.argsort(squared_norms(points))
    ordered = points[order]
    differs = squared_norms(np.diff(ordered, axis=0)) > _SAME**2 * (1 + squared_norms(ordered[1:]))
    starts = np.flatnonzero(np.r_[True, differs])
    counts = np.diff(starts, append=len(order))
    values[order] = np.repeat(np.add.reduceat(values[order], starts) / counts[:, None], counts, 0)
    return values


def _nearest(distances: Array, dimension: int) -> NDArray[np.intp]:
    """Return the places of the `SUPPORT` least distances, in the order of the rows."""
    h = min(max(round(SUPPORT * len(distances)), dimension + 2), len(distances))
    return np.sort(np.argpartition(distances, h - 1)[:h])


def _moments(points: Array, distances: Array) -> tuple[Array, Array]:
    """Return the mean of the nearest points, and their covariance as it is for a normal law."""
    from scipy.special import chdtr, chdtri

    k = points.shape[1]
    inner = points[_nearest(distances, k)]
    centre = inner.mean(axis=0)
    inner -= centre
    factor = SUPPORT / chdtr(k + 2, chdtri(k, 1 - SUPPORT))
    return centre, inner.T @ inner * (factor / (len(inner) - 1))


def _shrinkage(points: Array, shrunk: bool) -> tuple[Array, NDArray[np.bool_] | None]:
    """Return what to add to the scatter of a part of the points, and which lie off the bulk's flat.

    One row's worth of the whole scatter keeps a part from being singular by chance.
    """
    from scipy.special import chdtri

    n, p = points.shape
    if not shrunk:
        return np.eye(p) / n, None
    variances, axes = np.linalg.eigh(_moments(points, squared_norms(points))[1])
    thin = axes[:, variances < _THIN]
    apart = squared_norms(points @ thin) > chdtri(max(thin.shape[1], 1), 1e-6)
    return axes * (np.maximum(1 - variances, 0) + 1 / n) @ axes.T, apart


def _within(points: Array, directions: Array, start: Array, floor: Array) -> _Ellipsoid:
    """Take concentration steps within some directions, from the points of least `start`."""
    basis = np.linalg.qr(directions.T).Q.T
    inside, distances = points @ basis.T, start
    for _ in range(_STEPS + (len(basis) < points.shape[1])):
        centre, scatter = _moments(inside, distances)
        whitener = roots(scatter + basis @ floor @ basis.T)[0]
        distances = squared_norms((inside - centre) @ whitener.T)
    return _Ellipsoid(whitener @ basis, whitener @ centre)


def _fobi(points: Array) -> tuple[Array, Array]:
    """Return the points' coordinates under cov and cov4, and the matrix that gives them."""
    whitening = whiten(Rows(points), EPS)
    if whitening.rank == 0:
        return np.zeros((len(points), 1)), np.eye(1, points.shape[1])
    white = whitening.rows.to_array()
    rotation = fobi_rotation(Rows(white))
    return white @ rotation.T, rotation @ whitening.matrix


def _leading_directions(points: Array, count: int | None) -> Array:
    """Return `count` leading directions of cov and cov4: by default the skewed ones, or one."""
    scores, unmixing = _fobi(points)
    if count is None:
        n, p = scores.shape
        skewness = np.einsum("ij,ij,ij->j", scores, scores, scores) / n * (n / (n - 1)) ** 1.5
        skewed = skewness_z(skewness, n, "Add rows.") > critical_values(COMPONENT_LEVEL, p)
        count = max(1, int(np.logical_and.accumulate(skewed).sum()))
    return unmixing[:count]


def _lopsided(points: Array, distances: Array, floor: Array) -> _Ellipsoid:
    """Return the distance along the direction in which the nearest points are most skewed.

    A tight cluster lowers the determinant, so the MCD takes it in, and its kurtosis may be a normal
    law's. But it leaves the rows that were taken in lopsided.
    """
    scores, unmixing = _fobi(points[_nearest(distances, points.shape[1])[:_POWER_ROWS]])
    trials = np.eye(scores.shape[1])
    for _ in range(_POWER_STEPS):
        pulls = (trials @ scores.T) ** 2 @ scores
        skewness = np.sqrt(squared_norms(pulls))
        trials = np.divide(pulls, skewness[:, None], out=trials, where=skewness[:, None] > 0)
    direction = trials[[skewness.argmax()]] @ unmixing
    along = points @ direction[0]
    return _within(points, direction, np.abs(along - np.median(along)), floor)
