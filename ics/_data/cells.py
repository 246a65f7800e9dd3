"""The cells of an array as real numbers, with NaN for those that are masked or missing."""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from ics._data.labels import Labels
from ics._errors import DataError
from ics._rows.dask_arrays import is_chunked

_KIND_NAMES = {"c": "complex numbers", "M": "dates", "m": "durations"}
_WIDENED_CELLS = 2**23
_LARGEST = int(np.finfo(float).max)


def not_numbers(columns: Labels, place: int, what: str) -> DataError:
    """Return the error for a column that holds `what`."""
    return DataError(
        f"Column {columns.quote(place)} holds {what}. Convert it to real numbers or leave it out."
    )


def kind_name(dtype: Any) -> str:
    """Say what a type holds, if that is not real numbers."""
    return _KIND_NAMES.get(dtype.kind, "text")


def split_mask(data: Any) -> tuple[Any, Any]:
    """Return anything like an array as a NumPy array, and which cells it masks: None if none."""
    if type(data) is np.ndarray:
        return data, None
    if isinstance(data, Sequence) and not isinstance(data, str | bytes | memoryview):
        return _split_rows(data) if _may_hide_masks(data) else (np.asarray(data), None)
    # What wraps a masked array, as to add units, gives it up or passes on its `mask`.
    array = np.asanyarray(_read(data))
    for holder in (array, data):
        mask = getattr(holder, "mask", None)
        if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and mask.any():
            return np.asarray(array), np.broadcast_to(mask, array.shape)
    return np.asarray(array), None


def _read(data: Any) -> Any:
    # netCDF4's variables. NumPy would read one of several files by rows, without the masks.
    return data[:] if hasattr(data, "ncattrs") and hasattr(data, "shape") else data


def as_objects(labels: Any) -> Any:
    """Return labels in any container as an array of objects, with None for those that it masks."""
    labels = labels.to_pylist() if hasattr(labels, "to_pylist") else _read(labels)
    if isinstance(labels, list | tuple):
        labels = [None if label is np.ma.masked else label for label in labels]
    objects = np.asarray(labels, dtype=object)
    return np.where(labels.mask, np.array(None), objects) if np.ma.is_masked(labels) else objects


def _may_hide_masks(rows: Sequence[Any]) -> bool:
    kinds = set(map(type, rows))
    if kinds <= {list, tuple}:
        kinds = set(map(type, chain.from_iterable(rows)))
    plain = (int, float, complex, str, bytes, Decimal, np.generic, type(None))
    return not all(kind is np.ndarray or issubclass(kind, plain) for kind in kinds)


def _split_rows(rows: Sequence[Any]) -> tuple[Any, Any]:
    parts = [split_mask(row) for row in rows]
    values = np.asarray([row[()] for row, _ in parts])
    if all(mask is None for _, mask in parts):
        return values, None
    masks = [np.zeros(row.shape, bool) if mask is None else mask for row, mask in parts]
    return values, np.array(masks)


def unmasked(data: Any) -> Any:
    """Return a NumPy array, or a Dask array if it is one, with NaN in the masked cells."""
    if is_chunked(data):
        # Dask does not know whether its chunks are masked, as those of a netCDF4 variable are.
        data = _lazy_floats(data) if data.dtype.kind in "biu" else data
        return data.map_blocks(unmasked, meta=np.empty((0,) * data.ndim, data.dtype))
    values, mask = split_mask(data)
    if mask is None or values.dtype.kind not in "biufO":
        return values
    return np.where(mask, np.nan, values)


def _lazy_floats(integers: Any) -> Any:
    """Make room for NaN. That takes up to eight times the bytes, so large chunks are first cut."""
    if integers.ndim and not math.isnan(integers.size) and integers.size:
        most = max(1, _WIDENED_CELLS // math.prod(integers.chunksize[1:]))
        heights = [min(most, h - start) for h in integers.chunks[0] for start in range(0, h, most)]
        if max(integers.chunks[0]) > most:
            integers = integers.rechunk({0: tuple(heights)})
    return integers.astype(float)


def as_numbers(columns: Labels, start: int, locate: Callable[[int], str] | None, block: Any) -> Any:
    """Return the block of `columns` that begins at `start` as real numbers, or refuse it.

    `locate` names a row. A Dask array stays lazy, so its cells are checked when they are read.
    """
    kind, lazy = block.dtype.kind, is_chunked(block)
    if kind in "biuf":
        return block
    if kind != "O":
        column = np.iscomplex(block).any(axis=0).argmax() if kind == "c" and not lazy else 0
        raise not_numbers(columns, start + int(column), kind_name(block.dtype))
    if lazy:
        return block.map_blocks(partial(as_numbers, columns, start, None), meta=np.empty((0, 0)))
    kinds = set(map(type, block.flat))
    if kinds <= {float, bool}:
        return block.astype(float)
    numbers = np.empty(block.shape)
    for (row, column), cell in np.ndenumerate(block):
        if isinstance(cell, Real | Decimal | np.bool_):
            # An integer too large for a float is then refused as infinite.
            huge = isinstance(cell, int) and abs(cell) > _LARGEST
            numbers[row, column] = np.inf if huge else float(cell)
        elif cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType":
            numbers[row, column] = np.nan
        else:
            where = f" at {locate(row)}" if locate else ""
            what = f"{cell!r:.60}{where}, which is not a real number"
            raise not_numbers(columns, start + column, what)
    return numbers
