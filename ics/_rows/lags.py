"""Sums of lagged products, from pieces of a series that may have any length, and gaps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ics._linalg.dense import Array, Indices, squared_norms


class LaggedSums(NamedTuple):
    """By period and by lag: Σ z_t z_{t+lag}ᵀ, and the number of products in that sum."""

    products: Array
    counts: Array


class _Run(NamedTuple):
    """Rows, and their increasing positions."""

    values: Array
    positions: Indices

    def within(self, low: int, high: int) -> "_Run":
        span = slice(*np.searchsorted(self.positions, [low, high]))
        return _Run(self.values[span], self.positions[span])

    def then(self, other: "_Run") -> "_Run":
        return _Run(
            np.vstack([self.values, other.values]), np.append(self.positions, other.positions)
        )

    def laid_out(self, low: int, high: int) -> tuple[Array, Array]:
        """Return positions `low` to `high` as columns, 0 in the gaps, and where rows are."""
        values, positions = self.within(low, high)
        if len(values) == high - low:
            return values.T, np.ones(len(values))
        columns, present = np.zeros((values.shape[1], high - low)), np.zeros(high - low)
        columns[:, positions - low], present[positions - low] = values.T, 1
        return columns, present


class _Piece(NamedTuple):
    """The sums within a stretch of the series, by period, and the rows near its two ends."""

    sums: dict[int, LaggedSums]
    head: _Run
    tail: _Run


@dataclass(frozen=True, eq=False)
class Lagging:
    """The kernel and the combination of a pass. No product crosses one of the `edges`."""

    lags: list[int]
    # Where each period starts, and then where the last one ends.
    edges: Indices
    # Whether the products are ‖z_t‖² z_{t+lag} z_{t+lag}ᵀ.
    fourth: bool = False

    def kernel(self, block: Array, positions: Indices, **_: object) -> _Piece:
        """Sum the products within one block."""
        run, first, end = _Run(block, positions), positions[0], positions[-1] + 1
        sums = {}
        for period in range(self._period(first), self._period(end - 1) + 1):
            low, high = max(first, self.edges[period]), min(end, self.edges[period + 1])
            sums[period] = self._sums(*run.laid_out(low, high))
        return self._piece(sums, run, run)

    def join(self, earlier: _Piece, later: _Piece) -> _Piece:
        """Add the sums of two stretches, and the products that cross from one to the other."""
        sums, seam, reach = dict(earlier.sums), later.head.positions[0], max(self.lags)
        period = self._period(seam)
        low, high = max(seam - reach, self.edges[period]), min(seam + reach, self.edges[period + 1])
        crossing = self._sums(*earlier.tail.then(later.head).laid_out(low, high), seam - low)
        for key, (products, counts) in [*later.sums.items(), (period, crossing)]:
            before = sums.get(key, (0, 0))
            sums[key] = LaggedSums(products + before[0], counts + before[1])
        return self._piece(sums, earlier.head.then(later.head), earlier.tail.then(later.tail))

    def finish(self, whole: _Piece) -> LaggedSums:
        """Return the sums of all periods. Those without rows are zero."""
        empty = [np.zeros_like(part) for part in next(iter(whole.sums.values()))]
        periods = [whole.sums.get(period, empty) for period in range(len(self.edges) - 1)]
        return LaggedSums(*map(np.array, zip(*periods, strict=True)))

    def _period(self, position: int) -> int:
        return int(np.searchsorted(self.edges, position, side="right")) - 1

    def _piece(self, sums: dict[int, LaggedSums], head: _Run, tail: _Run) -> _Piece:
        first, end, reach = head.positions[0], tail.positions[-1] + 1, max(1, *self.lags)
        # Copies let the block go.
        ends = head.within(first, first + reach), tail.within(end - reach, end)
        return _Piece(sums, *(_Run(values.copy(), places.copy()) for values, places in ends))

    def _sums(self, columns: Array, present: Array, seam: int | None = None) -> LaggedSums:
        """Sum all products, or those that start before the `seam` and end at or after it."""
        p, length = columns.shape
        sums = LaggedSums(np.zeros((len(self.lags), p, p)), np.zeros(len(self.lags)))
        norms = np.sqrt(squared_norms(columns.T)) if self.fourth else None
        for place, lag in enumerate(self.lags):
            low, high = 0, length - lag
            if seam is not None:
                low, high = max(0, seam - lag), min(seam, high)
            if low < high:
                early, late = slice(low, high), slice(low + lag, high + lag)
                left, right = columns[:, early], columns[:, late]
                if norms is not None:
                    left = right = right * norms[early]
                np.matmul(left, right.T, out=sums.products[place])
                sums.counts[place] = present[early] @ present[late]
        return sums
