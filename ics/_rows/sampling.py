"""The one row sampler, for rows in memory, in a memory map or in a Dask array."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ics._linalg.dense import Array, Indices
from ics._rows.dask_arrays import compute, is_chunked
from ics._rows.rows import Rows

# The start and the end of a recording may be unlike its middle.
_STRETCHES = 4
# Fewer runs of a series than this would give a standard error to no better than a sixth.
FEWEST_RUNS = 20


def widening_for(runs: int) -> float:
    """Return what makes an error from so few runs as wide as Student's t."""
    return math.sqrt(runs / max(runs - 3, 1))


def draw_places(rows: Rows, count: int, generator: np.random.Generator) -> Indices:
    """Return the places of `count` of the rows that count, or of all, in random order.

    Rows that were left out change nothing: the same ones are drawn as from a table without them.
    """
    return _places_of(rows, generator.choice(rows.n, min(count, rows.n), replace=False))


def even_places(rows: Rows, count: int) -> Indices:
    """Return the places of `count` of the rows that count, at even steps."""
    return _places_of(rows, np.arange(count) * rows.n // count)


def _places_of(rows: Rows, ranks: Indices) -> Indices:
    """Return the places of the rows that have these ranks among those that count."""
    if rows.n == rows.length:
        return ranks
    if rows.row_values is not None and rows.row_values.counted is not None:
        return np.flatnonzero(rows.row_values.counted)[ranks]
    gaps = Rows(rows.source).reduce(_incomplete, np.append, positions=True)
    return ranks + np.searchsorted(gaps - np.arange(len(gaps)), ranks, side="right")


def _incomplete(block: Array, positions: Indices) -> Indices:
    return positions[np.isnan(block).any(axis=1)]


def evenly_by_weight(weights: Array, total: float, count: int) -> Indices:
    """Return `count` places, evenly spaced through the first `total` of the weights."""
    return np.searchsorted(weights.cumsum(), (np.arange(count) + 0.5) * (total / count))


def rows_at(source: Any, places: Indices) -> Array:
    """Return these rows, as a new array in memory."""
    if not len(places):
        return np.empty((0, source.shape[1]))
    if not is_chunked(source):
        return np.array(source[places], dtype=np.float64)
    # In any other order, Dask would shuffle its chunks.
    order = np.argsort(places)
    return np.asarray(compute(source[places[order]])[0], dtype=np.float64)[np.argsort(order)]


def stretches(rows: Rows, count: int) -> Array:
    """Return the mapped rows that count, in order: all, or `count` in a few unbroken stretches."""
    if rows.n <= count:
        return rows.to_array()
    length = count // _STRETCHES
    starts = np.arange(_STRETCHES) * (rows.n - length) // (_STRETCHES - 1)
    places = _places_of(rows, (starts[:, None] + np.arange(length)).ravel())
    taken = rows_at(rows.source, places)
    return replace(rows, source=taken, incomplete=0, row_values=None).to_array()


def patched(values: Any, places: Indices, column: int, new: Array) -> Any:
    """Put `new` in one column of these rows: in place, or lazily for a Dask array."""
    if is_chunked(values):
        return values.map_blocks(partial(patch_chunk, places, column, new), meta=np.empty((0, 0)))
    values[places, column] = new
    return values


def patch_chunk(
    places: Indices, column: int, new: Array, block: Array, block_info: Any = None
) -> Array:
    start, stop = block_info[0]["array-location"][0]
    inside = (start <= places) & (places < stop)
    return patched(np.array(block), places[inside] - start, column, new[inside])
