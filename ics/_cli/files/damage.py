"""Damage to a NetCDF file that its readers do not notice, or do not survive."""

import math
import struct
from pathlib import Path

from ics._errors import DataError

# By the number of each type: byte, char, short, int, float, double, and the five of CDF-5.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_LONGEST_NAME = 256
_HEAP, _HEAP_OBJECT = b"GCOL\x01\0\0\0", struct.Struct("<H6xQ")
# The heaps that describe the variables are written first.
_SEARCHED_BYTES = 2**24


def check_heaps(path: Path) -> None:
    """Refuse an HDF5 file with zeros amid a global heap, on which the library loops for ever."""
    with path.open("rb") as file:
        data = file.read(_SEARCHED_BYTES)
    # The size of a length stands in the superblock, and is 8 unless a program asked otherwise.
    if data[14 if data[8] < 2 else 10] != 8:
        return
    start = -1
    while (start := data.find(_HEAP, start + 1)) >= 0:
        end, at = start + int.from_bytes(data[start + 8 : start + 16], "little"), start + 16
        while at + _HEAP_OBJECT.size <= min(end, len(data)):
            index, size = _HEAP_OBJECT.unpack_from(data, at)
            # Object 0 is the free space, whose size includes its own header.
            step = _HEAP_OBJECT.size + size + -size % 8 if index else size
            if not 0 < step <= end - at:
                raise ValueError(f"a broken heap at byte {at:,}")
            at += step
        start = max(start, at - 1)


def check_header(path: Path) -> None:
    """Refuse a classic or CDF-5 file that is shorter than its header says.

    The readers allocate whatever a header declares, and one reads zeros past the end of the file.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        version = file.read(4)[3]
        usual = 8 if version == 5 else 4

        def require(end: int) -> None:
            if end > size:
                raise DataError(
                    f"The NetCDF file is truncated or damaged: it has {size:,} bytes, and declares "
                    f"at least {end:,}. Copy it again."
                )

        def number(width: int = usual) -> int:
            require(file.tell() + width)
            return int.from_bytes(file.read(width))

        def skip(count: int) -> None:
            require(file.tell() + count)
            file.seek(count + -count % 4, 1)

        def skip_name() -> None:
            if (length := number()) > _LONGEST_NAME and version == 5:
                raise ValueError(f"a name of {length} bytes")
            skip(length)

        def entries() -> range:
            skip(4)
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip_name()
                skip(_SIZES[number(4)] * number())

        records, lengths = number(), []
        for _ in entries():
            skip_name()
            lengths.append(number())
        skip_attributes()
        # The variables along the unlimited dimension, whose length is given as 0, take turns.
        turns = []
        for _ in entries():
            skip_name()
            shape = [lengths[number()] for _ in range(number())]
            skip_attributes()
            count = _SIZES[number(4)] * math.prod(filter(None, shape))
            skip(usual)
            start = number(4 if version == 1 else 8)
            if shape[:1] == [0]:
                turns.append((start, count))
            else:
                require(start + count)
        stride = sum(count + -count % 4 * (len(turns) > 1) for _, count in turns)
        for start, count in turns if records else ():
            require(start + (records - 1) * stride + count)
