"""Moments, exact medians and distinct rows, found by passes over the blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import Array, eigh_decreasing, product, squared_norms
from ics._rows.rows import Rows
from ics._rows.values import value_at_rank, weighed

_BINS = 2**12
_MOST_GATHERED = 2**20

Measure = Callable[[Array], Array]


def power_sums(block: Array, weights: Array | None = None) -> Array:
    """Return each column's sums of squares, cubes and fourth powers."""
    columns = block.T
    squares = columns * columns
    shares = weighed(squares, weights)
    second = np.vecdot(weighed(columns, weights), columns)
    return np.array([second, np.vecdot(shares, columns), np.vecdot(shares, squares)])


def skewness_and_kurtosis(rows: Rows, sums: Array | None = None) -> tuple[Array, Array]:
    """Return the skewness and the excess kurtosis of centred columns, or of their `power_sums`."""
    second, third, fourth = (rows.reduce(power_sums) if sums is None else sums) / rows.total
    return third / second**1.5, fourth / second**2 - 3


def fobi_rotation(rows: Rows) -> Array:
    """Return, as rows, the eigenvectors of Σ_i C^{ii} for centred rows, by decreasing eigenvalue.

    On rows whose covariance is a multiple of I these are the directions of FOBI.
    """

    def kernel(block: Array, weights: Array | None = None) -> Array:
        columns = weighed(block.T, weights)
        return np.array([product(columns, block), product(columns * squared_norms(block), block)])

    with rows.between_passes():
        second, fourth = rows.reduce(kernel).astype(float) / rows.total
        return eigh_decreasing(fourth - np.trace(second) * second - 2 * second @ second)[1]


def median(rows: Rows, measure: Measure) -> float:
    """Return the median of `measure`, which gives each row a number that is not negative.

    Such floats are ordered as their bits are. Each pass counts those in bins, and keeps the bin of
    the middle value, until few enough are left to gather. As a rule that takes three passes.
    """
    rows = rows.without_response()
    if rows.weights is not None:
        # The weights are in memory, so as many values fit beside them.
        values = np.concatenate(rows.reduce(lambda block, weights: [measure(block)]))
        return float(value_at_rank(values, rows.weights, (rows.total - 1) / 2))
    n, below, inside = rows.n, 0, rows.n
    low, width = 0, 2**63
    while inside > _MOST_GATHERED and width > 1:
        step = max(1, width // _BINS)
        counts = rows.reduce(partial(_count, measure, low, width, step))
        chosen = int(np.searchsorted(below + counts.cumsum(), (n - 1) // 2, side="right"))
        below, inside = below + counts[:chosen].sum(), counts[chosen]
        low, width = low + chosen * step, step
    parts = rows.reduce(partial(_gather, measure, low, width), _join)
    # A bin of one value may hold any number of ties, which were not gathered.
    kept = np.sort(np.concatenate(parts[0])) if width > 1 else np.broadcast_to(_float(low), inside)
    middle = [kept[k - below] if k - below < inside else parts[1] for k in ((n - 1) // 2, n // 2)]
    return float(middle[0] / 2 + middle[1] / 2)


def _float(bits: int) -> Any:
    return np.uint64(bits).view(np.float64)


def _offsets(values: Array, low: int) -> NDArray[np.int64]:
    return values.view(np.int64) - low


def _count(measure: Measure, low: int, width: int, step: int, block: Array) -> NDArray[np.intp]:
    offsets = _offsets(measure(block), low)
    return np.bincount(offsets[(offsets >= 0) & (offsets <= width - 1)] // step, minlength=_BINS)


def _gather(measure: Measure, low: int, width: int, block: Array) -> tuple[list[Array], float]:
    """Return the values in the bin, and the least above it."""
    values = measure(block)
    offsets = _offsets(values, low)
    above = offsets > width - 1
    return [values[(offsets >= 0) & ~above & (width > 1)]], values[above].min(initial=np.inf)


def _join(left: tuple[list[Array], float], right: tuple[list[Array], float]) -> Any:
    return left[0] + right[0], min(left[1], right[1])


def distinct_rows(rows: Array) -> Array:
    """Return the first of each set of equal rows, in their order."""
    # Adding 0 turns -0.0, which has other bytes, into 0.0.
    packed = np.ascontiguousarray(rows + 0.0).view(f"V{8 * rows.shape[1]}")
    return rows[np.sort(np.unique(packed, return_index=True)[1])]


def first_distinct(rows: Rows, most: int) -> Array:
    """Return the first `most` distinct rows among those that count, or all if they are fewer."""
    return rows.reduce(partial(_firsts, most), lambda a, b: _firsts(most, np.vstack([a, b])))


def _firsts(most: int, block: Array, **_: Any) -> Array:
    return distinct_rows(block)[:most]


def count_distinct(rows: Rows, most: int, sample: Rows | None) -> int:
    """Return the number of distinct rows, up to `most`. As a rule a few rows settle it."""
    some = sample or rows.part(slice(4 * most))
    if len(set(some.source[:most, 0].tolist())) == most:
        return most
    if some.n and len(first_distinct(some, most)) == most:
        return most
    return len(first_distinct(rows, most))
