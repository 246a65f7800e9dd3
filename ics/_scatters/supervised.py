"""Scatters that look at a response y, and so find the directions in which the rows predict it."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np

from ics._errors import ScatterError
from ics._linalg.dense import Array
from ics._rows.rows import Rows
from ics._rows.values import value_at_rank, weighed
from ics._scatters.estimate import Estimate
from ics._scatters.parameters import Range
from ics._scatters.registry import built_in

Share = Annotated[float, Range(0, 1, ends="[]")]

_supervised = partial(built_in, affine=True, response=True, blocks=True, weights=True)


def _slicing(rows: Rows, slices: int) -> tuple[int, Callable[[Any], Any]]:
    """Return the most slices that there can be, and what gives each response its slice."""
    y = rows.y
    edges = np.unique(y)
    if len(edges) == 1:
        raise ScatterError("Scatter sir needs a response that varies, and y has one value.")
    if y.dtype.kind == "f" and len(edges) > slices:
        ranks = (rows.total - 1) * np.arange(1, slices) / slices
        cuts = np.unique(value_at_rank(y, rows.weights, ranks))
        # Where nearly all responses are the largest, the others still get a slice.
        edges = np.append(cuts, edges[-1]) if cuts[0] < edges[-1] else edges[-2:]
    if len(edges) >= rows.total:
        raise ScatterError(
            "Scatter sir would give each row a slice of its own. Lower slices, or give labels in "
            "y that several rows share."
        )
    return len(edges), partial(np.searchsorted, edges)


def slice_means(rows: Rows, slices: int) -> tuple[Array, Array]:
    """Return the share of the rows in each slice of y that has any, and their mean."""
    count, slice_of = _slicing(rows, slices)

    def kernel(block: Array, y: Any, weights: Array | None = None) -> tuple[Any, Array]:
        places = slice_of(y)
        sums = [np.bincount(places, column, count) for column in weighed(block.T, weights)]
        return np.bincount(places, weights, count), np.transpose(sums)

    totals, sums = rows.reduce(kernel)
    return totals[totals > 0] / rows.total, sums[totals > 0] / totals[totals > 0, None]


@_supervised("sir", location=True)
def sir(rows: Rows, *, slices: Annotated[int, Range(1, integer=True)] = 10) -> Estimate:
    """Sliced inverse regression: the scatter of the rows' means within slices of y (Li 1991)."""
    shares, means = slice_means(rows, slices)
    between = (means.T * shares) @ means
    return Estimate((between + between.T) / 2, np.zeros(rows.p))


@_supervised("scovq", location_free=True)
def scovq(rows: Rows, *, q1: Share = 0.0, q2: Share = 0.5, outside: bool = True) -> Estimate:
    """The covariance of the rows whose y lies outside its quantiles q1 and q2, or between them."""
    if not q1 <= q2:
        raise ScatterError(f"Scatter scovq needs q1 ≤ q2, not q1={q1} and q2={q2}.")
    if rows.y.dtype.kind != "f":
        raise ScatterError('Scatter scovq needs numbers in y. For labels, use "sir".')
    low, high = value_at_rank(rows.y, rows.weights, (rows.total - 1) * np.array([q1, q2]))

    def kernel(block: Array, y: Array, weights: Array | None = None) -> tuple[float, Array, Array]:
        shares = weighed(((y < low) | (y > high)) == outside, weights).astype(float)
        return shares.sum(), shares @ block, (block.T * shares) @ block

    kept, sums, products = rows.reduce(kernel)
    if kept < 2:
        raise ScatterError(
            f"Scatter scovq needs at least 2 rows, and keeps {kept:g}: y's quantiles q1 and q2 are "
            f"{low:g} and {high:g}. Choose others."
        )
    return Estimate(((products + products.T) / 2 - np.outer(sums, sums) / kept) / (kept - 1))
