"""The squared distances by which `screen` looks at a row, and how they are found on a sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._dimension.dagostino import critical_values, skewness_z
from ics._numerics.linalg import EPS, Array, roots, squared_norms
from ics._numerics.moments import fobi_rotation
from ics._numerics.ordering import smallest
from ics._numerics.rows import Rows
from ics._numerics.whitening import whiten
from ics._outliers.bulk_law import BulkLaw, fit_law
from ics._records import Record

# The share of the rows to which a distance is fitted. Where outliers are few, that discards many
# good rows and with them the bulk's true shape, so one view takes more.
SUPPORT, _BROAD_SUPPORT = 0.75, 0.9
# The j-th coordinate is tested for skewness at this level over j.
COMPONENT_LEVEL = 0.05

# Each view's part in the level. The last two are for plain cases that the first would miss.
_SHARES = {"all": 0.3, "leading": 0.3, "broad": 0.3, "lopsided": 0.1, "untied": 0.01}
# A cluster is at least this share and number of the MCD's rows, beyond a gap at these deviations.
_LEAST_CLUSTER, _FEWEST_IN_CLUSTER, _GAP = 0.04, 10, (2.2, 3.2)
_STEPS = 2
_POWER_STARTS, _POWER_STEPS, _POWER_ROWS = 50, 10, 2000
# Below this, in the robust scatter's units, a direction's variance is mostly shrinkage.
_THIN = 0.5
# Rows that differ by less than this, in the same units, are copies but for rounding.
_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class View(Record, kind="view"):
    """The squared length of ``matrix · y − offset`` plus a base; its law and its share."""

    name: str
    matrix: Array
    offset: Array
    base: float
    law: BulkLaw
    share: float

    def distances(self, points: Array) -> Array:
        """Return each point's squared distance."""
        return _Ellipsoid(self.matrix, self.offset, self.base).distances(points)


class _Ellipsoid(NamedTuple):
    matrix: Array
    offset: Array
    # What the shrinkage's share of the scatter would add to a distance on average. Without it,
    # tied rows would be at no distance in one fold's directions, and far in another's.
    base: float

    def distances(self, points: Array) -> Array:
        return squared_norms(points @ self.matrix.T - self.offset) + self.base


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
    # One row's worth of the whole scatter keeps that of a part from being singular by chance.
    floor, apart, untied = np.eye(p) / n, None, np.empty((0, p))
    if shrunk:
        floor, apart, untied = _ties(points)
    leading, names = _leading_directions(points, None), ["all", "leading", "broad"]
    # Shrinkage makes the distance off a tie so large that it would drown any other.
    if 0 < len(untied) < p:
        names.append("untied")
    cluster = None if shrunk or p == 1 else _hidden_cluster(points, floor)
    if cluster is not None:
        names.append("lopsided")

    def fitted(rows: Array, whole: _Ellipsoid, leading: Array) -> list[_Ellipsoid]:
        distances = whole.distances(rows)
        found = [whole, _within(rows, leading, distances, floor, _STEPS + 1)]
        found.append(_within(rows, np.eye(p), distances, floor, _STEPS, _BROAD_SUPPORT))
        if "untied" in names:
            found.append(_within(rows, untied, distances, floor, 1))
        if cluster is not None:
            found.append(_along(rows, cluster, floor))
        return found

    held_out = np.empty((n, len(names)))
    for fold in folds(n, p):
        rows = points[~fold]
        whole = _within(rows, np.eye(p), squared_norms(rows), floor, _STEPS)
        others = fitted(rows, whole, _leading_directions(rows, len(leading)))
        held_out[fold] = np.column_stack([each.distances(points[fold]) for each in others])

    first = _Ellipsoid(np.eye(p), np.zeros(p), float(np.trace(floor)))
    total = sum(_SHARES[name] for name in names)
    views = []
    for name, found, seen in zip(names, fitted(points, first, leading), held_out.T, strict=True):
        law = fit_law(seen, len(found.matrix), None if name == "untied" else apart)
        views.append(View(name, *found, law, _SHARES[name] / total))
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


def _nearest(distances: Array, dimension: int, support: float = SUPPORT) -> NDArray[np.intp]:
    """Return the places of the least distances, a share `support`, in the order of the rows."""
    h = min(max(round(support * len(distances)), dimension + 2), len(distances))
    return np.sort(smallest(distances, h))


def _moments(points: Array, distances: Array, support: float = SUPPORT) -> tuple[Array, Array]:
    """Return the mean of the nearest points, and their covariance as it is for a normal law."""
    from scipy.special import chdtr, chdtri

    k = points.shape[1]
    inner = points[_nearest(distances, k, support)]
    centre = inner.mean(axis=0)
    inner -= centre
    factor = support / chdtr(k + 2, chdtri(k, 1 - support))
    return centre, inner.T @ inner * (factor / (len(inner) - 1))


def _ties(points: Array) -> tuple[Array, NDArray[np.bool_], Array]:
    """Return a shrunk scatter's floor, the points off the bulk's flat, and the directions in it."""
    from scipy.special import chdtri

    variances, axes = np.linalg.eigh(_moments(points, squared_norms(points))[1])
    thin = variances < _THIN
    apart = squared_norms(points @ axes[:, thin]) > chdtri(max(thin.sum(), 1), 1e-6)
    floor = axes * (np.maximum(1 - variances, 0) + 1 / len(points)) @ axes.T
    return floor, apart, axes.T[~thin]


def _within(
    points: Array,
    directions: Array,
    start: Array,
    floor: Array,
    steps: int,
    support: float = SUPPORT,
) -> _Ellipsoid:
    """Take concentration steps within some directions, from the points of least `start`."""
    basis = np.linalg.qr(directions.T).Q.T
    inside, distances = points @ basis.T, start
    for _ in range(steps):
        centre, scatter = _moments(inside, distances, support)
        whitener = roots(scatter + basis @ floor @ basis.T)[0]
        distances = squared_norms((inside - centre) @ whitener.T)
    matrix = whitener @ basis
    return _Ellipsoid(matrix, whitener @ centre, float(np.vdot(matrix @ floor, matrix)))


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


def _along(points: Array, direction: Array, floor: Array) -> _Ellipsoid:
    scores = points @ direction
    return _within(points, direction[None], np.abs(scores - np.median(scores)), floor, _STEPS + 1)


def _hidden_cluster(points: Array, floor: Array) -> Array | None:
    """Return the direction in which the MCD's own rows hold a cluster beyond a gap, if they do.

    A tight cluster lowers the determinant, so the MCD takes it in, and its kurtosis may be a normal
    law's. But it leaves those rows lopsided, so it lies at a local maximum of their skewness. No
    one row makes this direction, so the folds share it.
    """
    inner = points[_nearest(squared_norms(points), points.shape[1])[:_POWER_ROWS]]
    scores, unmixing = _fobi(inner)
    # Some of the rows that start the search belong to the cluster, and so point at it.
    trials = np.vstack([np.eye(scores.shape[1]), scores[:_POWER_STARTS]])
    visited = []
    for _ in range(_POWER_STEPS):
        pulls = (trials @ scores.T) ** 2 @ scores
        trials = pulls / np.maximum(np.sqrt(squared_norms(pulls)), EPS)[:, None]
        visited.append(trials)
    # Skewness only leads the way: further on, it may prefer the bulk's chance tails to the gap.
    along = np.vstack(visited[::3]) @ scores.T
    # The cluster lies above, so these are about one deviation apart, up to the bulk's middle.
    low, middle = np.quantile(along, [0.12, 0.4], axis=1, keepdims=True)
    within, beyond = (along - middle > edge * (middle - low) for edge in _GAP)
    clearness = beyond.sum(axis=1) - 3 * (within & ~beyond).sum(axis=1)
    if clearness.max() < max(_LEAST_CLUSTER * len(inner), _FEWEST_IN_CLUSTER):
        return None
    # On whitened rows, this is Fisher's discriminant between the cluster and the others.
    return scores[beyond[clearness.argmax()]].mean(axis=0) @ unmixing
