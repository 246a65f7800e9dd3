"""Blocks of rows, and arrays such as memory maps that are read a block at a time."""

import math
import mmap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._rows.machine import threaded_fold, usable_memory

# A smaller map is treated as any array, so that results do not depend on its file afterwards.
LEAST_STREAMED_BYTES = 2**24
# A megabyte of float64, so that a block stays in cache between operations. It is no power of two,
# since the columns of a block of such a height all compete for the same lines of the cache.
_BLOCK_CELLS = 130_000
# Wide tables still need blocks tall enough for matrix products to run at full speed.
LEAST_BLOCK_ROWS = 1000


def block_slices(n: int, p: int) -> list[slice]:
    """Cut n rows of p columns into blocks of nearly equal height."""
    count = max(1, -(-n // max(LEAST_BLOCK_ROWS, _BLOCK_CELLS // max(p, 1))))
    # Two threads then finish together.
    count += count % 2 * (count > 1)
    return [slice(i * n // count, (i + 1) * n // count) for i in range(count)]


def fold_blocks(
    work: Callable[[slice], Any], n: int, p: int, combine: Callable[[Any, Any], Any], threaded: bool
) -> Any:
    """Fold `work` over the blocks of n rows."""
    return threaded_fold(work, block_slices(n, p), combine, threaded)


def is_large_map(array: Any) -> bool:
    """Whether this is a memory map, or a view of one, that is worth streaming."""
    owner = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    return isinstance(owner, mmap.mmap) and array.nbytes >= LEAST_STREAMED_BYTES


@dataclass(frozen=True, eq=False)
class Stream:
    """An array whose rows are made by `function` from those of `base`, when it is sliced.

    With a `start`, the function is also given the rows' positions, counted from that.
    """

    base: Any
    shape: tuple[int, ...]
    function: Callable[..., Any] = np.asarray
    start: int | None = None

    def __getitem__(self, part: Any) -> NDArray[Any]:
        if self.start is None:
            return self.function(self.base[part])
        places = np.arange(*part.indices(self.shape[0])) if isinstance(part, slice) else part
        return self.function(self.base[part], self.start + places)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled memory map would hold its values anyway.
        return np.asarray, (self.gather(),)

    def gather(self, threaded: bool = True) -> NDArray[np.float64]:
        """Return all the rows, as a new array."""
        n, size = self.shape[0], 8 * math.prod(self.shape)
        if size > usable_memory():
            raise DataError(
                f"The values for all {n:,} rows need {size / 2**30:,.1f} GiB, more than this "
                "process may use. Take a subset of the coordinates, or transform the rows a slice "
                "at a time."
            )
        result = np.empty(self.shape, order="F")

        def fill(part: slice) -> None:
            result[part] = self[part]

        width = max((*self.base.shape[1:], *self.shape[1:]))
        fold_blocks(fill, n, width, lambda *_: None, threaded)
        return result


def gathered(values: Any) -> Any:
    """Return a stream's rows as an array, and anything else as it is."""
    return values.gather() if isinstance(values, Stream) else values


def read_only(values: Any) -> Any:
    """Return an array that can no longer be written to, or a Dask array as it is."""
    if isinstance(values, np.ndarray):
        values.setflags(write=False)
    return values
