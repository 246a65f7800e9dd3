"""The same rows in the same order, in every computation of a Dask table.

A shuffle, as in `set_index` or `merge`, leaves each chunk's rows in the order in which they came
in. Places that one pass found would then point at other rows in the next. So a first pass notes
each chunk's order, and later ones restore it, or refuse if they cannot.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._numerics.chunks import compute, is_chunked

# How Dask names the tasks of its shuffles on disk and between workers.
_SHUFFLES = ("zpartd", "shuffle-transfer", "hash-join-transfer")
# A sum whose terms came in another order differs in its last bits, so those are rounded off.
_DROPPED_BITS = 24
# Any odd number whose bits look random spreads a value over the whole word. This is 2⁶⁴ / φ.
_SPREADER = 0x9E3779B97F4A7C15


class Order(NamedTuple):
    """What a chunk's rows were in the first pass."""

    height: int
    checksum: int
    # For a shuffled table, each row's rank when they are sorted by `_ranked`.
    ranks: NDArray[Any] | None


def is_shuffled(data: Any) -> bool:
    """Whether Dask holds this, and computes it by a shuffle that keeps no order."""
    if "dask.dataframe" not in sys.modules or not sys.modules["dask"].is_dask_collection(data):
        return False
    graph = (data.optimize() if hasattr(data, "divisions") else data).__dask_graph__() or {}
    layers = [graph]
    if hasattr(graph, "layers"):
        # Layers that are not yet spelled out as tasks work chunk by chunk.
        layers = [layer for layer in graph.layers.values() if layer.is_materialized()]
    names = {str(key[0] if isinstance(key, tuple) else key) for layer in layers for key in layer}
    return any(shuffle in name for name in names for shuffle in _SHUFFLES)


def _hashes(chunk: Any) -> NDArray[np.uint64]:
    """Return a number for each row, which depends on all its values."""
    values, half = np.asarray(chunk), np.uint64(2 ** (_DROPPED_BITS - 1))
    hashes = np.zeros(len(values), np.uint64)
    for column in values.T:
        hashes += (column.astype(float, copy=False).view(np.uint64) + half) >> _DROPPED_BITS
        hashes *= _SPREADER
    hashes ^= hashes >> 32
    return hashes


def _checksum(hashes: NDArray[np.uint64]) -> int:
    return int(hashes @ np.arange(1, 2 * len(hashes), 2, dtype=np.uint64))


def _ranked(chunk: Any, hashes: NDArray[np.uint64]) -> NDArray[np.intp]:
    """Return the rows' places, sorted by what they hold. Labels tell equal rows apart."""
    if not hasattr(chunk, "index"):
        return np.argsort(hashes)
    from pandas.util import hash_pandas_object

    return np.lexsort((hash_pandas_object(chunk.index).to_numpy(), hashes))


def order_of(chunk: Any, shuffled: bool) -> Order:
    """Note the rows of an array or a frame of numbers."""
    hashes, ranks = _hashes(chunk), None
    if shuffled:
        ranks = np.argsort(_ranked(chunk, hashes)).astype(np.min_scalar_type(len(hashes)))
    return Order(len(hashes), _checksum(hashes), ranks)


def restored(chunk: Any, order: Order) -> Any:
    """Return the chunk with its rows as they were noted, or refuse it."""
    hashes = _hashes(chunk)
    if order.ranks is not None and len(hashes) == order.height:
        places = _ranked(chunk, hashes)[order.ranks]
        chunk, hashes = chunk.take(places, axis=0), hashes[places]
    if (len(hashes), _checksum(hashes)) != (order.height, order.checksum):
        raise DataError(
            "The rows of this Dask table, or their order, change from one computation to the "
            "next. Pass X.persist(), or write the table to files and read those."
        )
    return chunk


def _noted(note: Callable[[Any], Any], chunk: Any) -> Any:
    box = np.empty((1,) * chunk.ndim if isinstance(chunk, np.ndarray) else 1, object)
    box.flat[0] = note(chunk)
    return box


def notes_on(array: Any, note: Callable[[Any], Any]) -> list[Any]:
    """Return what `note` says of each chunk of rows, in one pass."""
    meta = np.empty((0,) * array.ndim, object)
    boxes = array.map_blocks(partial(_noted, note), chunks=(1,) * array.ndim, meta=meta)
    return compute(boxes)[0].ravel().tolist()


def _with_note(function: Callable[[Any, Any], Any], chunk: Any, box: Any) -> Any:
    return function(chunk, box[0])


def with_notes(array: Any, notes: Sequence[Any], function: Callable[[Any, Any], Any]) -> Any:
    """Return the lazy array, of the same shape, whose chunks are ``function(chunk, note)``."""
    import dask.array as da

    boxes, axes = da.from_array(np.fromiter(notes, object), 1, name=False), "ij"[: array.ndim]
    task = partial(_with_note, function)
    return da.blockwise(task, axes, array, axes, boxes, "i", align_arrays=False, meta=array._meta)


def in_fixed_order(source: Any) -> Any:
    """Return a table's numbers as they are, unless they are a shuffled Dask array."""
    if not (is_chunked(source) and is_shuffled(source)):
        return source
    return with_notes(source, notes_on(source, partial(order_of, shuffled=True)), restored)
