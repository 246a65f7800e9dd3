"""The one pass over tiles of pairs of rows, in memory that is linear in their number."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ics._numerics.linalg import Array, squared_norms
from ics._numerics.machine import threaded_fold
from ics._numerics.rows import Rows, Weight, WeightedSums, add

_TILE = 256
# ‖x‖² + ‖y‖² − 2xᵀy keeps ten digits while it is at least this share of ‖x‖².
_CANCELLATION = 1e-6


def _fold_tiles(points: Array, kernel: Callable[[slice, slice, Array], Array]) -> Array:
    """Sum `kernel(rows, columns, squared distances)` over the tiles on or above the diagonal."""
    n = len(points)
    norms, ones = squared_norms(points)[:, None], np.ones((n, 1))
    left, right = np.hstack([points, norms, ones]), np.hstack([-2 * points, ones, norms])

    def strip(start: int) -> Array:
        rows = slice(start, start + _TILE)

        def tiles() -> Iterator[Array]:
            for other in range(start, n, _TILE):
                columns = slice(other, other + _TILE)
                yield kernel(rows, columns, left[rows] @ right[columns].T)

        return reduce(add, tiles())

    return threaded_fold(strip, range(0, n, _TILE), add)


def pair_weight_sum(points: Array, weight: Weight) -> float:
    """Return Σ weight(‖x_i − x_j‖²) over i < j. `weight` may overwrite its argument."""

    def kernel(rows: slice, columns: slice, distances: Array) -> Array:
        weights = weight(distances)
        return (np.triu(weights, 1) if rows == columns else weights).sum()

    return float(_fold_tiles(points, kernel))


def _pair_products(points: Array, weight: Weight) -> tuple[Array, float]:
    """Return Σ w d dᵀ and Σ w over the differences d of rows i < j, with w = weight(‖d‖²).

    The first is Xᵀ(D − W)X, for the weights W and the diagonal D of their sums.
    """
    # Any centre gives the same differences. The median keeps most rows near it, and so accurate.
    points = points - np.median(points, axis=0)
    n, p = points.shape
    padded = np.hstack([points, np.ones((n, 1))])
    near = _CANCELLATION * squared_norms(points)

    def kernel(rows: slice, columns: slice, distances: Array) -> Array:
        x, y = points[rows], points[columns]
        sums = np.zeros((p + 1, p))
        counted = np.triu(np.ones(distances.shape, dtype=bool), 1) if rows == columns else None
        if (distances.min(axis=1) <= near[rows]).any():
            # Close pairs are subtracted directly, since their weights may be huge.
            close = distances <= near[rows, None]
            i, j = np.nonzero(close if counted is None else close & counted)
            differences = x[i] - y[j]
            weights = weight(squared_norms(differences))
            sums[:p], sums[p, 0] = (differences.T * weights) @ differences, weights.sum()
            counted = ~close if counted is None else counted & ~close
            distances[close] = 1.0
        weights = weight(distances)
        if counted is not None:
            weights = np.where(counted, weights, 0.0)
        pulled = weights @ padded[columns]
        row_sums, column_sums = pulled[:, p], np.ones(len(x)) @ weights
        crossed = x.T @ pulled[:, :p]
        sums[:p] += (x.T * row_sums) @ x + (y.T * column_sums) @ y - crossed - crossed.T
        sums[p, 0] += row_sums.sum()
        return sums

    sums = _fold_tiles(points, kernel)
    return (sums[:p] + sums[:p].T) / 2, sums[p, 0]


@dataclass(frozen=True, eq=False)
class _Differences:
    """The first `count` differences x_i − x_(i + gap), by gap, indices taken round a circle.

    It makes them when sliced. If `mirrored`, each is followed by its negative.
    """

    points: Array
    count: int
    mirrored: bool

    @property
    def shape(self) -> tuple[int, int]:
        return self.count * (1 + self.mirrored), self.points.shape[1]

    def __getitem__(self, span: slice) -> Array:
        pair, mirror = np.divmod(np.arange(span.start, span.stop), 1 + self.mirrored)
        gap, first = np.divmod(pair, len(self.points))
        second = (first + gap + 1) % len(self.points)
        first, second = np.where(mirror, [second, first], [first, second])
        return self.points[first] - self.points[second]


class Pairs(Rows):
    """Rows ±(x_i − x_j)/√2, which have mean 0 and the covariance of the x."""

    source: _Differences

    @classmethod
    def of(cls, points: Array, per_row: int | None) -> "Pairs":
        """Pair each point with the `per_row` that follow it, or with all others."""
        n = len(points)
        count = min(n * (n - 1) // 2, n * (per_row or n))
        return cls(_Differences(np.ascontiguousarray(points) / np.sqrt(2), count, mirrored=True))

    def settled(self) -> "Pairs":
        """Differences are never stored."""
        return self

    def weighted_sums(self, weight: Weight, location_weight: Weight | None = None) -> WeightedSums:
        """As for any rows, but by tiles. By symmetry the location is always 0."""
        points, count = self.source.points, self.source.count
        if self.matrix is not None:
            points = points @ self.matrix.T
        if 2 * count == len(points) * (len(points) - 1):
            products, total = _pair_products(points, weight)
        else:
            half = Rows(_Differences(points, count, mirrored=False))
            products, total, _ = half.weighted_sums(weight)
        return WeightedSums(2 * products, 2 * total, np.zeros(self.p))
