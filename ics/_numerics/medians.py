"""The exact median of a value of each row, also where those values would not fit in memory."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.weighting import value_at_rank

# The median size of a standard normal value.
NORMAL_MAD = 0.6745

_BINS = 2**12
_MOST_GATHERED = 2**20

Measure = Callable[[Array], Array]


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
