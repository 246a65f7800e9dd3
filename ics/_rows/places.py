"""Where rows lie, and the one pass over the pairs of them that are near each other.

Latitude and longitude become points on a sphere of the earth's radius, in km. Distances between
such points are measured along its surface.
"""

import math
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, Context, Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from ics._linalg.dense import Array, Indices
from ics._linalg.rounding import TIE
from ics._rows.machine import threaded_fold
from ics._rows.rows import add

EARTH_RADIUS = 6371.0088

# A part of the pass holds about so many pairs, which take some 10 MB.
_PART_PAIRS = 2**18
# The neighbours of one place in so many are counted, to cut the parts.
_COUNTED_EVERY = 64
# So many places give the typical distances between neighbours, and fewer the number of all pairs.
_SURVEYED, _GLANCED = 2000, 200


def on_sphere(latitude: Array, longitude: Array) -> Array:
    """Return the points of these degrees."""
    north, east = np.radians(latitude), np.radians(longitude)
    across = np.cos(north)
    return EARTH_RADIUS * np.c_[across * np.cos(east), across * np.sin(east), np.sin(north)]


def is_on_sphere(points: Array) -> bool:
    """Whether the first three coordinates of all points are those of `on_sphere`."""
    if points.shape[1] < 3:
        return False
    return not (np.abs(np.hypot.reduce(points[:, :3], axis=1) / EARTH_RADIUS - 1) > TIE).any()


def nearness_order(points: Array) -> Indices:
    """Return an order in which each half, quarter and so on of the points is a compact region."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(points, leafsize=1).indices)


class Places:
    """The distinct places of some rows, in an order in which neighbours are mostly close."""

    def __init__(self, coords: Array) -> None:
        from scipy.spatial import KDTree

        # Equal points have equal keys, and so come together.
        keys = sum(column / math.sqrt(j + 1.3) for j, column in enumerate(coords.T))
        order = np.argsort(keys)
        first = np.r_[True, np.diff(coords[order], axis=0).any(axis=1)]
        points = coords[order[first]]
        self._sphere = is_on_sphere(points)
        # Powers of two change no digit, and keep squares finite in any units.
        self._unit = math.ldexp(1, math.frexp(np.ptp(points, axis=0).max())[1])
        self._tree = KDTree(points / self._unit, balanced_tree=False)
        self._points, self.size = self._tree.data[self._tree.indices], len(points)
        self._ranks = np.empty(self.size, np.intp)
        self._ranks[self._tree.indices] = np.arange(self.size)
        # Each row's place.
        self.of_rows = np.empty(len(coords), np.intp)
        self.of_rows[order] = self._ranks[first.cumsum() - 1]

    def sums(self, values: Array) -> Array:
        """Return the sum of the rows' values at each place, and in a last column their count."""
        found = np.empty((self.size, values.shape[1] + 1))
        for j, column in enumerate([*values.T, None]):
            found[:, j] = np.bincount(self.of_rows, column)
        return found

    def reach(self, neighbours: int) -> float:
        """Return a distance within which half of the places have so many others.

        It has the fewest digits that take in the same pairs.
        """
        from scipy.spatial import KDTree

        some = self._some(_SURVEYED)
        exact = float(np.quantile(self._tree.query(some, [neighbours + 1])[0], 0.5, method="lower"))
        exact *= self._unit
        if self._sphere:
            exact = 2 * EARTH_RADIUS * math.asin(min(exact / (2 * EARTH_RADIUS), 1))
        above = Decimal(exact * (1 - TIE / 2))
        tried = [float(Context(digits, ROUND_CEILING).plus(above)) for digits in range(2, 11)]
        counts = KDTree(some).count_neighbors(self._tree, self._straight(tried))
        return tried[int(np.argmax(counts == counts[-1]))]

    def count_pairs(self, distance: float) -> float:
        """Estimate the number of ordered pairs of places within this distance."""
        return float(self._neighbours(self._some(_GLANCED), distance).mean() * self.size)

    def reduce(
        self, kernel: Callable[[slice, Array], Any], values: Array, edges: Sequence[float]
    ) -> Any:
        """Add up ``kernel(part, sums)`` over parts of the places.

        For each ring between two `edges`, `sums` holds the sum of the `values` of the places in
        that ring about each one. A ring takes its outer edge and not its inner one.
        """
        from scipy.sparse import coo_array
        from scipy.spatial import KDTree

        limits, rings = self._straight(edges), len(edges) - 1

        def work(part: slice) -> Any:
            tree = KDTree(self._points[part], balanced_tree=False)
            pairs = tree.sparse_distance_matrix(self._tree, limits[-1], output_type="ndarray")
            # What lies within the first edge goes to a ring of its own.
            rows, distances = pairs["i"].copy(), pairs["v"].copy()
            for limit in limits[:-1]:
                rows += (distances > limit) * tree.n
            entries = np.ones(len(rows)), (rows, self._ranks[pairs["j"]])
            sums = coo_array(entries, ((rings + 1) * tree.n, self.size)) @ values
            return kernel(part, sums.reshape(rings + 1, tree.n, -1)[1:])

        counts = self._neighbours(self._points[::_COUNTED_EVERY], edges[-1]) + rings
        parts = counts.repeat(_COUNTED_EVERY)[: self.size].cumsum() // _PART_PAIRS
        starts = [0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), self.size]
        return threaded_fold(work, [slice(*ends) for ends in pairwise(starts)], add)

    def _some(self, count: int) -> Array:
        """Return some places, chosen by their rows and so whichever way the map is turned."""
        if self.size <= count:
            return self._points
        rows = np.random.default_rng(0).choice(len(self.of_rows), count, replace=False)
        return np.asarray(self._points[self.of_rows[rows]])

    def _neighbours(self, points: Array, distance: float) -> Indices:
        (limit,) = self._straight([distance])
        return np.asarray(self._tree.query_ball_point(points, limit, return_length=True))

    def _straight(self, distances: Sequence[float]) -> Array:
        """Return the tree's distances. On a grid many lie at an edge, but for rounding."""
        found = np.array(distances, dtype=float)
        if self._sphere:
            angles = np.minimum(found / EARTH_RADIUS, np.pi)
            found = np.where(found > 0, 2 * EARTH_RADIUS * np.sin(angles / 2), found)
        return found * (1 + TIE) / self._unit
