"""The rows of a table that differ from one another."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array
from ics._numerics.rows import Rows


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


def step_between(values: Array, counts: NDArray[np.intp]) -> float:
    """Return the step to which a column was rounded, from its sorted distinct values.

    It is their median gap. A gap counts by the rarer value beside it, so that neither a stray value
    nor the space between two groups passes for the step.
    """
    gaps = np.repeat(np.diff(values), np.minimum(counts[:-1], counts[1:]))
    return float(np.quantile(gaps, 0.5, method="lower"))
