"""The sizes that a saved file declares, checked before anything of that size is allocated."""

import math
import zlib
from pathlib import Path
from typing import Any

import h5py

from ics._errors import DataError
from ics._io.hdf5 import filters_of, lacking_filter
from ics._rows.machine import usable_memory
from ics._words import one_line

# A file may unpack to some free bytes, and this many times its own size.
MOST_PACKING = 32
# The manifest has fewer, since JSON takes many times its length once it is read.
FREE_BYTES, FREE_MANIFEST_BYTES = 2**28, 2**24


class Allowance:
    """How many bytes a file may still unpack to. A small one can declare any size."""

    def __init__(self, file: Path, free: int) -> None:
        self._size = file.stat().st_size
        self._left = free + MOST_PACKING * self._size

    def admit(self, size: int) -> None:
        """Count these bytes, or refuse them."""
        self._left -= max(size, 0)
        if self._left < 0:
            raise ValueError(f"it declares {size:,} bytes of values in a file of {self._size:,}")


def variable(root: Any, name: str) -> Any:
    """Return an array of numbers that is stored in this file itself."""
    if "/" not in name and isinstance(root.get(name, getlink=True), h5py.HardLink):
        stored = root[name]
        if stored.dtype.kind in "biuf" and not stored.is_virtual and not stored.external:
            return stored
    raise ValueError(f"it lacks the numbers of {name}")


def unpacked(stored: Any, allowance: Allowance) -> Any:
    """Return the values of a variable, once their size has been admitted."""
    # A chunk is unpacked whole, and may be larger than its array.
    chunk = stored.dtype.itemsize * math.prod(stored.chunks or ())
    size = max(stored.nbytes, chunk)
    allowance.admit(size)
    if size > (usable := usable_memory()):
        raise DataError(
            f"The saved {one_line(stored.name[1:])} need {size / 2**30:,.1f} GiB of memory, and "
            f"this process may use {usable / 2**30:,.1f} GiB. Load them where there is more."
        )
    if lacking := lacking_filter(stored):
        raise DataError(
            f"Another program has compressed the saved file with {lacking}, which cannot be read "
            "here. Unpack it with: nccopy -F none FILE NEW"
        )
    if stored.compression == "gzip":
        _require_true_chunks(stored, chunk)
    return stored[()]


def _require_true_chunks(stored: Any, declared: int) -> None:
    """HDF5 inflates a chunk to its end, whatever size was declared for it."""
    filters = filters_of(stored)
    if set(filters[filters.index(h5py.h5z.FILTER_DEFLATE) + 1 :]) - {h5py.h5z.FILTER_FLETCHER32}:
        raise ValueError(f"{stored.name[1:]} is packed more than once")
    # A checksum may be packed with the values.
    most = declared + 4

    def check(chunk: Any) -> None:
        skipped, packed = stored.id.read_direct_chunk(chunk.chunk_offset)
        inflated = not skipped >> filters.index(h5py.h5z.FILTER_DEFLATE) & 1
        if inflated and len(zlib.decompressobj().decompress(packed, most + 1)) > most:
            raise ValueError(f"{stored.name[1:]} unpacks to more than it declares")

    stored.id.chunk_iter(check)
