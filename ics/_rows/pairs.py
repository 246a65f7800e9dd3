"""The one pass over tiles of pairs of rows, in memory that is linear in their number."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ics._linalg.dense import Array, Indices, squared_norms
from ics._linalg.rounding import random_order
from ics._rows.blocks import block_slices
from ics._rows.machine import threaded_fold
from ics._rows.rows import Rows, Weight, WeightedSums, add
from ics._rows.values import RowValues

_TILE = 256
# ‖x‖² + ‖y‖² − 2xᵀy keeps ten digits while it is at least this share of ‖x‖².
_CANCELLATION = 1e-6

Tiles = Iterator[tuple[slice, Array]]


def _fold_strips(points: Array, kernel: Callable[[slice, Tiles], Array]) -> Array:
    """Sum `kernel(rows, tiles)` over strips of rows.

    A tile is some columns and their squared distances to the rows. The first is on the diagonal.
    """
    n = len(points)
    norms, ones = squared_norms(points)[:, None], np.ones((n, 1))
    left, right = np.hstack([points, norms, ones]), np.vstack([-2 * points.T, ones.T, norms.T])

    def strip(start: int) -> Array:
        rows = slice(start, start + _TILE)
        others = (slice(other, other + _TILE) for other in range(start, n, _TILE))
        return kernel(rows, ((columns, left[rows] @ right[:, columns]) for columns in others))

    return threaded_fold(strip, range(0, n, _TILE), add)


def pair_weight_sum(points: Array, weight: Weight) -> float:
    """Return Σ weight(‖x_i − x_j‖²) over i < j. `weight` may overwrite its argument."""

    def kernel(rows: slice, tiles: Tiles) -> Array:
        within = np.triu(weight(next(tiles)[1]), 1).sum()
        return within + sum(weight(distances).sum() for _, distances in tiles)

    return float(_fold_strips(points, kernel))


def _pair_products(points: Array, counts: Array | None, weight: Weight) -> tuple[Array, float]:
    """Return Σ w d dᵀ and Σ w over the differences d of rows i < j, with w = weight(‖d‖²).

    The first is Xᵀ(D − W)X, for the weights W and the diagonal D of their sums. With `counts`,
    a pair also weighs the product of its rows' counts.
    """
    # Any centre gives the same differences. The median keeps most rows near it, and so accurate.
    points = points - np.median(points, axis=0)
    n, p = points.shape
    padded = np.hstack([points, np.ones((n, 1))])
    near = _CANCELLATION * squared_norms(points)

    def close_sums(i: Indices, j: Indices) -> Array:
        """Close pairs are subtracted directly, since their weights may be huge."""
        differences = points[i] - points[j]
        weights = weight(squared_norms(differences))
        if counts is not None:
            weights = weights * counts[i] * counts[j]
        return np.vstack([(differences.T * weights) @ differences, np.full(p, weights.sum())])

    def kernel(rows: slice, tiles: Tiles) -> Array:
        x, limits = points[rows], near[rows, None]
        sums, pulled, column_sums = np.zeros((p + 1, p)), np.zeros((len(x), p + 1)), []
        for columns, distances in tiles:
            # The tile on the diagonal holds each of its pairs twice, and each row with itself.
            share = 0.5 if columns == rows else 1.0
            if columns == rows:
                np.fill_diagonal(distances, 1 + limits)
            close = distances <= limits if distances.min() <= limits.max() else None
            if close is not None and close.any():
                i, j = np.nonzero(close)
                sums += share * close_sums(rows.start + i, columns.start + j)
                distances[close] = 1.0
            weights = weight(distances)
            if counts is not None:
                weights = weights * counts[rows, None] * counts[columns]
            if close is not None:
                weights = np.where(close, 0.0, weights)
            if columns == rows:
                weights = share * weights
                np.fill_diagonal(weights, 0)
            pulled += weights @ padded[columns]
            column_sums.append(np.dot(padded[rows, p], weights))
        later, crossed = points[rows.start :], x.T @ pulled[:, :p]
        sums[:p] += (x.T * pulled[:, p]) @ x + (later.T * np.concatenate(column_sums)) @ later
        sums[:p] -= crossed + crossed.T
        sums[p] += pulled[:, p].sum()
        return sums

    sums = _fold_strips(points, kernel)
    return (sums[:p] + sums[:p].T) / 2, sums[p, 0]


@dataclass(frozen=True, eq=False)
class _Differences:
    """The first `count` differences x_i − x_(i + gap), by gap, indices taken round a circle.

    It makes them when sliced. If `mirrored`, each is followed by its negative. Points that have
    `counts` also differ from their own copies, for which one last difference of zero stands.
    """

    points: Array
    count: int
    mirrored: bool
    counts: Array | None = None

    @cached_property
    def copies(self) -> float:
        """The weight of the zero difference, in proportion to the share of pairs taken."""
        if self.counts is None:
            return 0.0
        n = len(self.points)
        return max(0.0, float(self.counts @ (self.counts - 1))) * self.count / (n * (n - 1))

    @property
    def shape(self) -> tuple[int, int]:
        return (self.count + (self.copies > 0)) * (1 + self.mirrored), self.points.shape[1]

    def ends(self, part: slice) -> Any:
        """Return the indices of each difference's two points."""
        pair, mirror = np.divmod(np.arange(*part.indices(self.shape[0])), 1 + self.mirrored)
        gap, first = np.divmod(pair, len(self.points))
        second = np.where(pair < self.count, (first + gap + 1) % len(self.points), first)
        return np.where(mirror, [second, first], [first, second])

    def __getitem__(self, part: slice) -> Array:
        first, second = self.ends(part)
        return self.points[first] - self.points[second]

    def row_values(self) -> RowValues | None:
        return None if self.counts is None else RowValues(_PairWeights(self, self.counts))


@dataclass(frozen=True, eq=False)
class _PairWeights:
    """The weights of differences, made when sliced."""

    differences: _Differences
    counts: Array

    def __getitem__(self, part: slice) -> Array:
        first, second = self.differences.ends(part)
        products = self.counts[first] * self.counts[second]
        return np.where(first == second, self.differences.copies, products)

    def sum(self, where: bool) -> float:
        return sum(float(self[part].sum()) for part in block_slices(self.differences.shape[0], 1))


class Pairs(Rows):
    """Rows ±(x_i − x_j)/√2, which have the covariance of the x about their known mean, 0."""

    source: _Differences

    @classmethod
    def of(cls, rows: Rows, per_row: int | None, rng: np.random.Generator) -> "Pairs":
        """Pair each whitened row with `per_row` others at random, or with all."""
        points, counts, n = rows.to_array(), rows.weights, rows.n
        order = random_order(points, rng)
        count = min(n * (n - 1) // 2, n * (per_row or n))
        counts = None if counts is None else counts[order]
        source = _Differences(np.ascontiguousarray(points[order]) / np.sqrt(2), count, True, counts)
        return cls(
            source,
            row_values=source.row_values(),
            location=np.zeros(rows.p),
            rounding=rows.rounding,
        )

    def settled(self) -> "Pairs":
        """Differences are never stored."""
        return self

    def observations(self) -> Rows:
        counts = self.source.counts
        row_values = None if counts is None else RowValues(counts)
        return Rows(np.sqrt(2) * self._points(), row_values=row_values, rounding=self.rounding)

    def weighted_sums(self, weight: Weight, location_weight: Weight | None = None) -> WeightedSums:
        """As for any rows, but by tiles. By symmetry the location is always 0."""
        half = replace(self.source, points=self._points(), mirrored=False)
        if 2 * half.count == len(half.points) * (len(half.points) - 1):
            products, total = _pair_products(half.points, half.counts, weight)
            if half.copies:
                total += half.copies * weight(np.zeros(1))[0]
        else:
            products, total, _ = Rows(half, row_values=half.row_values()).weighted_sums(weight)
        return WeightedSums(2 * products, 2 * total, np.zeros(self.p))

    def _points(self) -> Array:
        return self.source.points if self.matrix is None else self.source.points @ self.matrix.T
