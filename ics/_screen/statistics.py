"""The squared distances by which `screen` looks at a row, and how they are found on a sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ics._dimension.dagostino import COMPONENT_LEVEL, critical_values, skewness_z
from ics._linalg.dense import EPS, Array, squared_norms
from ics._linalg.rounding import TIE, at_most
from ics._records import Record
from ics._rows.rows import Rows
from ics._rows.statistics import fobi_rotation
from ics._screen import constants as constants
from ics._screen.bulk_distribution import BulkDistribution

# Steps from a start that is nearly right, and from one that is not. More change nothing much.
_STEPS, FIRST_STEPS = 2, 10


@dataclass(frozen=True, eq=False)
class Statistic(Record, kind="view"):
    """‖matrix · y − offset‖² plus a base, with its distribution and Bonferroni weight."""

    name: str
    matrix: Array
    offset: Array
    base: float
    law: BulkDistribution
    share: float

    def distances(self, points: Array) -> Array:
        """Return each point's squared distance."""
        return Distance(self.matrix, self.offset, self.base).of(points)


class Distance(NamedTuple):
    """A statistic without its distribution."""

    matrix: Array
    offset: Array
    # What the floor's share of the scatter would add to a distance on average. Without it, tied
    # rows would be at no distance in one fold's directions, and far in another's.
    base: float

    def of(self, points: Array) -> Array:
        """Return each point's squared distance."""
        seen = points @ self.matrix.T
        seen -= self.offset
        return squared_norms(seen) + self.base


def find_distances(
    points: Array, floor: Array, measured: Array, n_leading: int | None = None
) -> dict[str, Distance]:
    """Return each statistic's distance, for points that are centred and whitened robustly.

    `floor` is added to every scatter. `measured` is an orthonormal basis of the columns that are
    measurements, as rows. It is empty if they need no statistic of their own. By default the
    leading coordinates are counted on these points.
    """
    everywhere = np.eye(points.shape[1])
    whole = _within(points, everywhere, squared_norms(points), floor, _STEPS)
    start = whole.of(points)
    scores, unmixing = _fobi(points)
    n_leading = n_leading or _count_leading(scores)
    lopsided = _most_skewed(scores) @ unmixing
    along = points @ lopsided
    off_centre = np.abs(along - np.median(along))
    found = {
        "all": whole,
        "leading": _within(points, unmixing[:n_leading], start, floor, _STEPS + 1),
        "broad": _within(points, everywhere, start, floor, _STEPS, broad=True),
        "lopsided": _within(points, lopsided[None], off_centre, floor, _STEPS + 1),
    }
    if len(measured):
        start = squared_norms(points @ measured.T)
        found["measurements"] = _within(points, measured, start, floor, _STEPS + 1)
    return found


def _count_leading(scores: Array) -> int:
    """Return how many of the first coordinates under cov and cov4 are skewed, and at least 1."""
    n, p = scores.shape
    skewness = np.einsum("ij,ij,ij->j", scores, scores, scores) / n * (n / (n - 1)) ** 1.5
    skewed = skewness_z(skewness, n, "Add rows.") > critical_values(COMPONENT_LEVEL, p)
    return max(1, int(np.logical_and.accumulate(skewed).sum()))


def concentrate(
    points: Array, distances: Array, floor: Array, steps: int, broad: bool = False
) -> tuple[Array, Array]:
    """Return the mean of the nearest points, and their covariance as it is for normal data.

    Each step takes the distances anew, from the last step's covariance plus the `floor`.
    """
    from scipy.special import chdtr, chdtri

    (n, k), support = points.shape, constants.BROAD_SUPPORT if broad else constants.SUPPORT
    last = min(max(round(support * n), k + 2), n) - 1
    factor = support / chdtr(k + 2, chdtri(k, 1 - support))
    for step in range(steps):
        inner = points[at_most(distances, np.partition(distances, last)[last])]
        centre = inner.mean(axis=0)
        inner -= centre
        scatter = inner.T @ inner * (factor / (len(inner) - 1))
        if step < steps - 1:
            distances = squared_norms((points - centre) @ firm_roots(scatter + floor)[0].T)
    return centre, scatter


def firm_roots(scatter: Array) -> tuple[Array, Array]:
    """Return a whitener and its inverse, also where the narrow directions are only rounding."""
    variances, axes = np.linalg.eigh(scatter)
    spreads = np.sqrt(np.maximum(variances, len(scatter) * EPS * variances[-1]))
    return (axes / spreads).T, axes * spreads


def _within(
    points: Array, directions: Array, start: Array, floor: Array, steps: int, broad: bool = False
) -> Distance:
    """Concentrate within some directions, from the points of least `start`."""
    basis = np.linalg.qr(directions.T).Q.T
    floor = basis @ floor @ basis.T
    centre, scatter = concentrate(points @ basis.T, start, floor, steps, broad)
    whitener = firm_roots(scatter + floor)[0]
    return Distance(whitener @ basis, whitener @ centre, float(np.vdot(whitener @ floor, whitener)))


def _fobi(points: Array) -> tuple[Array, Array]:
    """Return the points' coordinates under cov and cov4, and the matrix that gives them."""
    # Drawn in to here, a gross error leaves the other directions their digits.
    centred = points / np.sqrt(np.maximum(TIE * squared_norms(points), 1))[:, None]
    centred -= centred.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / (len(points) - 1))
    varies = variances > TIE
    if not varies.any():
        return np.zeros((len(points), 1)), np.eye(1, points.shape[1])
    whitener = (axes[:, varies] / np.sqrt(variances[varies])).T
    unmixing = fobi_rotation(Rows(centred @ whitener.T)) @ whitener
    return centred @ unmixing.T, unmixing


def _most_skewed(scores: Array) -> Array:
    """Return the direction in which white scores are most skewed, by power iterations.

    A tight cluster lowers a scatter's determinant, so concentration takes it in, and its kurtosis
    may be a normal distribution's. But it leaves the rows lopsided.
    """
    axes = np.eye(scores.shape[1])
    trials = np.vstack([axes[[0, -1]], squared_norms(scores) @ scores])
    for _ in range(FIRST_STEPS):
        pulls = (trials @ scores.T) ** 2 @ scores
        sizes = np.sqrt(squared_norms(pulls))
        trials = pulls / np.maximum(sizes, EPS)[:, None]
    # Where the rows are symmetric, the pulls are only rounding.
    return np.asarray(trials[sizes.argmax()] if sizes.max() > 1e-8 * len(scores) else axes[0])
