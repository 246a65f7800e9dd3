"""What a centre and a scatter imply for the cells that a row lacks, given those that it has.

Under any elliptical distribution their conditional mean is the point that makes the row's distance
least.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ics._linalg.dense import EPS, FARTHEST, Array, Indices, product, squared_norms

# An exact relation between columns counts as holding to this share of their spreads. Expected
# values then keep it to the square of that, and the other directions keep six digits.
EXACT = 1e-5
# The systems that are solved together hold at most so many numbers.
_BATCH_CELLS = 2**20
# Up to this size, elimination across many systems beats a call of LAPACK for each.
_LARGEST_ELIMINATED = 12


class MissingCells(NamedTuple):
    """The missing cells of a block, in reading order, but for those of rows that have no value."""

    # Their places in the flattened block, which are the quickest to index by.
    places: Indices
    rows: Indices
    columns: Indices
    # How many each row has of those.
    counts: Indices

    @classmethod
    def of(cls, block: Array) -> "MissingCells":
        """Find them."""
        n, p = block.shape
        places = np.flatnonzero(np.isnan(block))
        rows = places // p
        counts = np.bincount(rows, minlength=n)
        if (empty := counts == p).any():
            places, rows, counts = places[~empty[rows]], rows[~empty[rows]], counts * ~empty
        return cls(places, rows, places - rows * p, counts)

    def batches(self, least_size: int = 0) -> Iterator[tuple[Indices, Indices]]:
        """Yield rows that lack equally many cells, and the numbers of those, by cell and row."""
        firsts = self.counts.cumsum() - self.counts
        # Short integers are sorted in linear time.
        order = np.argsort(self.counts.astype(np.min_scalar_type(self.counts.max())), kind="stable")
        for k, (low, high) in enumerate(pairwise(np.bincount(self.counts).cumsum().tolist()), 1):
            height = max(1, _BATCH_CELLS // max(k, least_size) ** 2)
            for start in range(low, high, height):
                some = order[start : min(start + height, high)]
                yield some, firsts[some] + np.arange(k)[:, None]


@dataclass(frozen=True, eq=False)
class Regression(ABC):
    """Each column's regression on any others. `units` are the spreads given all the others."""

    centre: Array
    units: Array

    @staticmethod
    def of(
        centre: Array, whitener: Array, mixing: Array | None = None, noise: Array | None = None
    ) -> "Regression":
        """Return that of rows for which ``whitener · (x − centre)`` has scatter I.

        If those coordinates are fewer than the columns, the columns of `mixing` span the space in
        which the rows lie: exactly, or to within each column's `noise`.
        """
        rank, p = whitener.shape
        if rank == p:
            return Dense.of_whitener(centre, whitener)
        assert mixing is not None
        mixing = np.asarray(np.linalg.solve((whitener @ mixing).T, mixing.T).T, dtype=np.float64)
        spreads = np.hypot.reduce(mixing, axis=1, initial=0)
        # A constant column is tied to no other, so its unit is of no account.
        least = np.where(spreads > 0, EXACT * spreads, 1)
        if noise is not None:
            units = np.where(spreads > 0, np.maximum(noise, least), np.where(noise > 0, noise, 1))
            return LowRank(centre, units, mixing / units[:, None])
        off = (np.eye(p) - mixing @ whitener) / least[:, None]
        return Dense.of_whitener(centre, np.vstack([whitener, off]))

    def completed(
        self, block: Array, anchors: Array | None = None, missing: MissingCells | None = None
    ) -> Array:
        """Return the rows with missing cells at their expected values. A row of NaN stays one.

        With `anchors`, a row gets its anchor's values, moved as its other cells' differences from
        the anchor's imply. For an anchor from the distribution, that is a draw from the conditional
        distribution.
        """
        missing = missing or MissingCells.of(block)
        if not len(missing.rows):
            return block
        moves = self._expected(self._offsets(block, anchors, missing), missing)
        moves *= self.units.take(missing.columns)
        moves += (
            self.centre.take(missing.columns) if anchors is None else anchors.take(missing.places)
        )
        block = np.array(block, dtype=np.float64, order="C")
        block.ravel()[missing.places] = moves
        return block

    def _offsets(self, block: Array, anchors: Array | None, missing: MissingCells) -> Array:
        with np.errstate(over="ignore"):
            offsets = np.subtract(block, self.centre if anchors is None else anchors, order="C")
            offsets /= self.units
        offsets.ravel()[missing.places] = 0
        return np.clip(offsets, -FARTHEST, FARTHEST, out=offsets)

    @abstractmethod
    def _expected(self, offsets: Array, missing: MissingCells) -> Array:
        """Return the expected offset of each missing cell, from offsets in `units` with 0 there."""


@dataclass(frozen=True, eq=False)
class Dense(Regression):
    """The regressions under any scatter. `precision` is its inverse in `units`."""

    precision: Array

    @classmethod
    def of_whitener(cls, centre: Array, whitener: Array) -> "Dense":
        """Return those under which a squared distance is that of ``whitener · (x − centre)``."""
        # Unlike a sum of squares, hypot holds in any units.
        lengths = np.hypot.reduce(whitener, axis=0)
        pulls, p = whitener / lengths, len(lengths)
        # Rounding must not make the part that belongs to a row's missing values singular.
        return cls(centre, 1 / lengths, pulls.T @ pulls + 4 * p * EPS * np.eye(p))

    def _expected(self, offsets: Array, missing: MissingCells) -> Array:
        pulls = (offsets @ self.precision).take(missing.places)
        for _, numbers in missing.batches():
            among = self._among(missing.columns.take(numbers))
            pulls[numbers] = _solved(among, pulls.take(numbers)[..., None])[..., 0]
        return -pulls

    def _among(self, columns: Indices) -> Array:
        return self.precision.take(columns[:, None] * len(self.units) + columns)

    def log_volumes(self, missing: MissingCells) -> Array:
        """Return half the log-determinant of each row's missing cells' conditional scatter."""
        logs = np.log(self.units)[missing.columns]
        volumes = np.bincount(missing.rows, logs, len(missing.counts)).astype(np.float64)
        for rows, numbers in missing.batches():
            among = self._among(missing.columns[numbers]).transpose(2, 0, 1)
            volumes[rows] -= np.linalg.slogdet(among)[1] / 2
        return volumes

    def expected_sums(self, block: Array, weights: Array) -> tuple[float, Array, Array]:
        """Return Σ w, and the expected Σ w z and Σ w z zᵀ of normal rows, as offsets in `units`."""
        missing, p = MissingCells.of(block), len(self.units)
        offsets = self._offsets(block, None, missing)
        pulls, uncertainty = (offsets @ self.precision).take(missing.places), np.zeros(p * p)
        for rows, numbers in missing.batches():
            columns, (k, count) = missing.columns[numbers], numbers.shape
            identities = np.broadcast_to(np.eye(k)[:, None], (k, count, k))
            sides = np.concatenate([pulls[numbers, None], identities], axis=2)
            found = _solved(self._among(columns), sides)
            offsets[rows, columns] = -found[..., 0]
            pairs = columns[..., None] * p + columns.T
            uncertainty += np.bincount(
                pairs.ravel(), (found[..., 1:] * weights[rows, None]).ravel(), p * p
            )
        products = product(offsets.T * weights, offsets) + uncertainty.reshape(p, p)
        return float(weights.sum()), weights @ offsets, products


@dataclass(frozen=True, eq=False)
class LowRank(Regression):
    """The regressions under the scatter ``loadings · loadingsᵀ + I``, in `units`.

    It needs no matrix of columns by columns, so the table may be of any width.
    """

    loadings: Array

    def _expected(self, offsets: Array, missing: MissingCells) -> Array:
        loadings, rank = self.loadings, self.loadings.shape[1]
        whole, pulls = loadings.T @ loadings, offsets @ loadings
        # What is left of `whole` without a row's missing values is a difference, and has its
        # rounding.
        whole += np.diag(1 + len(loadings) * EPS * whole.diagonal())
        scores = np.zeros_like(pulls)
        for rows, numbers in missing.batches(rank):
            lacking = loadings[missing.columns[numbers].T]
            scores[rows] = np.linalg.solve(whole - lacking.mT @ lacking, pulls[rows, :, None])[
                ..., 0
            ]
        return (scores @ loadings.T).take(missing.places)


def lost_variances(regression: Regression, matrix: Array) -> Array:
    """Return the variance that ``matrix · x`` loses when each column is replaced by its mean."""
    return squared_norms((matrix * regression.units).T)


def _solved(matrices: Array, sides: Array) -> Array:
    """Solve positive definite systems, as k x k x count, for `sides` of k x count x several."""
    k, count, _ = sides.shape
    if k > _LARGEST_ELIMINATED or count < 4 * k:
        found = np.linalg.solve(matrices.transpose(2, 0, 1), sides.transpose(1, 0, 2))
        return np.asarray(found.transpose(1, 0, 2))
    both = np.concatenate([matrices, sides.transpose(0, 2, 1)], axis=1)
    for i in range(k):
        both[i, i + 1 :] /= both[i, i]
        both[i + 1 :, i + 1 :] -= both[i + 1 :, i, None] * both[i, i + 1 :]
    for i in range(k - 1, 0, -1):
        both[:i, k:] -= both[:i, i, None] * both[i, k:]
    return both[:, k:].transpose(0, 2, 1)
