"""Dask arrays: the block pass, run on each chunk of rows."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ics._rows.machine import borrow_blas_threads
from ics._rows.progress import counting

# Chunks that must be joined across columns are cut down to this many numbers: 64 MB.
_JOINED_CELLS = 2**23
_FAN_IN = 8


def is_chunked(array: Any) -> bool:
    """Whether this is a Dask array."""
    module = sys.modules.get("dask.array")
    return isinstance(array, getattr(module, "Array", ()))


def whole_rows(array: Any) -> Any:
    """Return the array with chunks of known size, cut along its first axis only, and unmasked."""
    import dask.array as da

    if math.isnan(array.size):
        # This works in place, and the caller's array must stay as it is.
        array = array.copy().compute_chunk_sizes()
    if isinstance(array._meta, np.ma.MaskedArray):
        array = da.ma.filled(array.astype(np.result_type(array.dtype, 1.0)), np.nan)
    if array.size == 0 or math.prod(array.numblocks[1:]) == 1:
        return array
    most = max(1, _JOINED_CELLS // math.prod(array.shape[1:]))
    heights = [min(most, h - start) for h in array.chunks[0] for start in range(0, h, most)]
    return array.rechunk((tuple(heights), *array.shape[1:]))


def side_by_side(blocks: Sequence[Any]) -> Any:
    """Join tables of equal height, of which some may be NumPy arrays."""
    import dask.array as da

    return whole_rows(da.concatenate(blocks, axis=1))


def compute(*arrays: Any) -> tuple[Any, ...]:
    """Compute on the caller's scheduler. On Dask's own threads, keep to BLAS's thread limit."""
    import dask

    with counting(1) as meter, borrow_blas_threads() as threads:
        unset = dask.base.get_scheduler() is None and not dask.config.get("num_workers", None)
        results = dask.compute(*arrays, **({"num_workers": threads} if unset else {}))
        meter.advance()
    return results


def _guarded(function: Callable[..., Any], errors: Any, *chunks: Any) -> Any:
    # Workers do not share the caller's np.errstate.
    with np.errstate(**errors):
        return function(*chunks)


def _shared(function: Callable[..., Any]) -> Any:
    """Return the function as a task of its own, which goes to each worker once.

    Within each chunk's task, it would be sent and kept as often as there are chunks.
    """
    import dask

    return dask.delayed(partial(_guarded, function, np.geterr()), traverse=False)


def _applied(chunk: Any, function: Callable[..., Any]) -> Any:
    return function(chunk)


def _placed(chunk: Any, function: Callable[..., Any], block_info: Any = None) -> Any:
    return function(chunk, block_info[0]["array-location"][0][0])


def map_chunks(
    array: Any, function: Callable[..., Any], shape: tuple[int, ...], placed: bool = False
) -> Any:
    """Return the lazy array in which `function` has turned each row into a value of `shape`.

    If `placed`, it is also given the position of its chunk's first row.
    """
    return array.map_blocks(
        _placed if placed else _applied,
        _shared(function),
        chunks=(array.chunks[0], *((size,) for size in shape)),
        drop_axis=[] if shape else [1],
        meta=np.empty((0,) * (1 + len(shape))),
    )


def _boxed(chunk: Any, function: Callable[..., Any], share: Any = None) -> Any:
    box = np.empty((1, 1), dtype=object)
    box[0, 0] = function(chunk, *(() if share is None else share[0, 0]))
    return box


def fold_chunks(
    array: Any,
    work: Callable[..., Any],
    combine: Callable[[Any, Any], Any],
    shares: Sequence[tuple[Any, ...]] = (),
) -> Any:
    """Run `work` on each chunk, and combine the outcomes in a tree that keeps their order.

    Each outcome travels in a 1 x 1 array, so that Dask fuses `work` with the reading of its chunk.
    `shares` holds further arguments of `work`, for each chunk.
    """
    import dask.array as da

    def step(chunks: Any, function: Callable[..., Any], *others: Any) -> Any:
        meta = np.empty((0, 0), dtype=object)
        return da.map_blocks(_boxed, chunks, _shared(function), *others, chunks=(1, 1), meta=meta)

    boxes = np.fromiter(shares, dtype=object)[:, None]
    outcomes = step(array, work, *([da.from_array(boxes, 1, name=False)] if shares else []))
    while len(outcomes) > 1:
        groups = outcomes.rechunk((_FAN_IN, 1), method="tasks")
        outcomes = step(groups, lambda group: reduce(combine, group[:, 0]))
    return compute(outcomes)[0][0, 0]
