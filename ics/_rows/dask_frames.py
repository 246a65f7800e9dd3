"""Dask frames as arrays and back, with the same rows in the same order in every computation.

A shuffle, as in `set_index` or `merge`, leaves each chunk's rows in the order in which they came
in. Places that one pass found would then point at other rows in the next. So a first pass notes
each chunk's order, and later ones restore it, or refuse if they cannot.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._records import Record
from ics._rows.dask_arrays import compute, is_chunked

# How Dask names the tasks of its shuffles on disk and between workers.
_SHUFFLES = ("zpartd", "shuffle-transfer", "hash-join-transfer")
# A sum whose terms came in another order differs in its last bits, so those are rounded off.
_DROPPED_BITS = 24
# Any odd number whose bits look random spreads a value over the whole word. This is 2⁶⁴ / φ.
_SPREADER = 0x9E3779B97F4A7C15

# Enough chunks to keep the workers busy, and few enough for the caller's memory.
_FETCHED_BYTES = 2**28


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


def is_partitioned(data: Any) -> bool:
    """Whether this is a Dask frame or series."""
    module = sys.modules.get("dask.dataframe")
    return isinstance(data, (getattr(module, "DataFrame", ()), getattr(module, "Series", ())))


def is_lazy(data: Any) -> bool:
    """Whether Dask holds this: an array, a frame, or an xarray object."""
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(data)


@dataclass(frozen=True, eq=False)
class Partitioned(Record, kind="partitioned", in_files=False):
    """A Dask frame whose plan is fixed.

    Dask plans anew for each use, and may then join or shuffle partitions otherwise. Values and
    labels that were planned apart might not belong together.
    """

    # An array of one axis, whose chunks are the partitions.
    parts: Any
    divisions: tuple[Any, ...]
    empty_index: Any
    # Whether the caller, computing the frame, may get its rows in another order.
    shuffled: bool = False

    def values(self, width: int) -> Any:
        """Return the lazy array of the partitions' numbers."""
        chunks = self.parts.chunks[0], (width,)
        return self.parts.map_blocks(np.asarray, chunks=chunks, new_axis=1, meta=np.empty((0, 0)))

    def indexes(self, places: Sequence[int]) -> tuple[Any, ...]:
        """Compute the indexes of these partitions."""
        return compute(*self._indexes().to_delayed()[list(places)])

    def _indexes(self) -> Any:
        return self.parts.map_blocks(attrgetter("index"), meta=np.empty(0, object))

    def like(self, values: Any, build: Callable[[Any, Any], Any]) -> Any:
        """Return the Dask frame or series whose partitions are ``build(rows, index)``."""
        import dask
        import dask.array as da
        import dask.dataframe as dd

        values = da.asarray(values).rechunk((self.parts.chunks[0], *[-1] * (values.ndim - 1)))
        arguments = values, "ij"[: values.ndim], self._indexes(), "i"
        meta = np.empty(0, object)
        built = da.blockwise(
            build, "i", *arguments, concatenate=True, align_arrays=False, meta=meta
        )
        (built,) = dask.optimize(built)
        empty = build(np.empty((0, *values.shape[1:]), values.dtype), self.empty_index)
        return dd.from_graph(dict(built.dask), empty, self.divisions, built.__dask_keys__(), "ics")


class PartitionNotes(NamedTuple):
    """What the first pass found in a partition."""

    order: Order
    # Its index if that is empty or only counts, and so takes no room; else None.
    index: Any
    # Whether its labels rise, without repeats.
    rising: bool
    description: Any


def first_pass(
    frame: Any, convert: Callable[[Any], Any], describe: Callable[[Any], Any]
) -> tuple[Partitioned, list[PartitionNotes]]:
    """Note each partition's rows in one pass, with what `describe` says of it.

    The result's partitions are the frames of numbers that `convert` makes.
    """
    import dask
    import dask.array as da

    planned = frame.optimize()
    parts = planned.to_delayed()
    name = f"partitions-{dask.base.tokenize([part.key for part in parts])}"
    graph = {**parts[0].dask, **{(name, i): part.key for i, part in enumerate(parts)}}

    def array(heights: Sequence[int]) -> Any:
        return da.Array(graph, name, (tuple(heights),), meta=np.empty(0, object))

    unmeasured = array([1] * len(parts))
    shuffled = is_shuffled(unmeasured)

    def note(part: Any) -> PartitionNotes:
        index = part.index
        rising = shuffled and index.is_monotonic_increasing and index.is_unique
        return PartitionNotes(
            order_of(convert(part), shuffled), _as_range(index), rising, describe(part)
        )

    found = notes_on(unmeasured, note)
    measured = array([each.order.height for each in found])
    steady = with_notes(measured, found, partial(_as_noted, convert))
    # `set_index` sorts the rows, which leaves only those of equal labels to chance.
    settled = planned.known_divisions and all(each.rising for each in found)
    shuffled = shuffled and not settled
    return Partitioned(steady, planned.divisions, frame._meta.index, shuffled), found


def _as_range(index: Any) -> Any:
    import pandas as pd

    if isinstance(index, pd.RangeIndex) or not len(index):
        return index
    if index.dtype == np.int64 and (np.diff(index) == 1).all():
        return pd.RangeIndex(index[0], index[-1] + 1, name=index.name)
    return None


def _as_noted(convert: Callable[[Any], Any], part: Any, found: PartitionNotes) -> Any:
    part = restored(convert(part), found.order)
    if found.order.ranks is not None and found.index is not None:
        # A merge numbers the rows as they come, so its labels must not move with them.
        part.index = found.index
    return part


def fetched(arrays: Sequence[Any]) -> Iterator[tuple[int, tuple[slice, ...], Any]]:
    """Yield each chunk of some Dask arrays: which array it is of, its place there, its values."""
    from dask.array.core import slices_from_chunks

    wanted = []
    for which, array in enumerate(arrays):
        chunks = array.to_delayed(optimize_graph=False).ravel()
        for i, place in enumerate(slices_from_chunks(array.chunks)):
            size = array.itemsize * np.prod([span.stop - span.start for span in place])
            wanted.append((i / len(chunks), size, which, place, chunks[i]))
    # Chunks that come from the same rows are computed together, so that those are read once.
    wanted.sort(key=lambda each: each[0])
    ends = np.cumsum([each[1] for each in wanted]) // _FETCHED_BYTES
    for batch in np.unique(ends):
        taken = [wanted[i][2:] for i in np.flatnonzero(ends == batch)]
        for (which, place, _), values in zip(taken, compute(*(x[2] for x in taken)), strict=True):
            yield which, place, values
