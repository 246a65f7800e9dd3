"""A table's rows at given places, whether it is in memory, mapped or a Dask array."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._numerics.chunks import compute, is_chunked
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows

Places = NDArray[np.intp]


def rows_at(source: Any, places: Places) -> Array:
    """Return these rows, as a new array in memory."""
    if not len(places):
        return np.empty((0, source.shape[1]))
    if not is_chunked(source):
        return np.array(source[places], dtype=np.float64)
    # In any other order, Dask would shuffle its chunks.
    order = np.argsort(places)
    return np.asarray(compute(source[places[order]])[0], dtype=np.float64)[np.argsort(order)]


def drawn(rows: Rows, count: int, seed: int) -> tuple[Places, Array]:
    """Return the places and values of about `count` complete rows, or of all, in random order."""
    wanted = min(-(-count * rows.length // rows.n), rows.length)
    places = np.random.default_rng(seed).choice(rows.length, wanted, replace=False)
    cells = rows_at(rows.source, places)
    if not rows.incomplete:
        return places, cells
    complete = ~np.isnan(cells).any(axis=1)
    return places[complete], cells[complete]


def patched(values: Any, places: Places, column: int, new: Array) -> Any:
    """Put `new` in one column of these rows: in place, or lazily for a Dask array."""
    if is_chunked(values):
        return values.map_blocks(partial(patch_chunk, places, column, new), meta=np.empty((0, 0)))
    values[places, column] = new
    return values


def patch_chunk(
    places: Places, column: int, new: Array, block: Array, block_info: Any = None
) -> Array:
    start, stop = block_info[0]["array-location"][0]
    inside = (start <= places) & (places < stop)
    return patched(np.array(block), places[inside] - start, column, new[inside])
