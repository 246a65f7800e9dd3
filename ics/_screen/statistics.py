"""The squared distances by which `screen` looks at a row, and how they are found on a sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ics._dimension.dagostino import COMPONENT_LEVEL, critical_values, skewness_z
from ics._linalg.dense import Array, roots, squared_norms
from ics._linalg.rounding import TIE
from ics._records import Record
from ics._rows.rows import Rows
from ics._rows.statistics import fobi_rotation
from ics._scatters.mcd import concentrate
from ics._screen import constants as constants
from ics._screen.bulk_distribution import BulkDistribution

# Steps from a start that is nearly right. More change nothing much.
_STEPS = 2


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
    found = {
        "all": whole,
        "leading": _within(points, unmixing[:n_leading], start, floor, _STEPS + 1),
        "broad": _within(points, everywhere, start, floor, _STEPS, broad=True),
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


def _within(
    points: Array, directions: Array, start: Array, floor: Array, steps: int, broad: bool = False
) -> Distance:
    """Concentrate within some directions, from the points of least `start`."""
    basis = np.linalg.qr(directions.T).Q.T
    floor = basis @ floor @ basis.T
    support = constants.BROAD_SUPPORT if broad else constants.SUPPORT
    centre, root = concentrate(points @ basis.T, start, support, floor, steps)
    whitener = np.linalg.inv(root)
    return Distance(whitener @ basis, whitener @ centre, float(np.vdot(whitener @ floor, whitener)))


def _fobi(points: Array) -> tuple[Array, Array]:
    """Return the points' coordinates under cov and cov4, and the matrix that gives them."""
    # Drawn in to here, a gross error leaves the other directions their digits.
    near = points / np.sqrt(np.maximum(TIE * squared_norms(points), 1))[:, None]
    near -= near.mean(axis=0)
    # A fold may not vary in some direction.
    whitener = roots(near.T @ near / (len(near) - 1) + TIE * np.eye(near.shape[1]))[0]
    unmixing = fobi_rotation(Rows(near @ whitener.T)) @ whitener
    return near @ unmixing.T, unmixing
