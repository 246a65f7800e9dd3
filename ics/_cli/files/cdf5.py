"""A check of a CDF-5 file's header against its size.

The NetCDF library allocates whatever a header declares, and reads zeros past the end of a file.
"""

import math
from pathlib import Path

from ics._errors import DataError

# By the number of each type: byte, char, short, int, float, double, and the five of CDF-5.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_LONGEST_NAME = 256


def check_whole(path: Path) -> None:
    """Refuse a file that is shorter than its header says."""
    size = path.stat().st_size
    with path.open("rb") as file:

        def require(end: int) -> None:
            if end > size:
                raise DataError(
                    f"The CDF-5 file is truncated or damaged: it has {size:,} bytes, and declares "
                    f"at least {end:,}. Copy it again."
                )

        def number(width: int = 8) -> int:
            require(file.tell() + width)
            return int.from_bytes(file.read(width))

        def skip(count: int) -> None:
            require(file.tell() + count)
            file.seek(count + -count % 4, 1)

        def skip_name() -> None:
            if not 0 < (length := number()) <= _LONGEST_NAME:
                raise ValueError(f"a name of {length} bytes")
            skip(length)

        def entries() -> range:
            skip(4)
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip_name()
                skip(_SIZES[number(4)] * number())

        skip(4)
        records, lengths = number(), []
        for _ in entries():
            skip_name()
            require((length := number()) * (length >= 2**63))
            lengths.append(length)
        skip_attributes()
        # The variables along the unlimited dimension, whose length is given as 0, take turns.
        turns = []
        for _ in entries():
            skip_name()
            shape = [lengths[number()] for _ in range(number())]
            skip_attributes()
            count = _SIZES[number(4)] * math.prod(filter(None, shape))
            skip(8)
            if shape[:1] == [0]:
                turns.append((number(), count))
            else:
                require(number() + count)
        stride = sum(count + -count % 4 * (len(turns) > 1) for _, count in turns)
        for start, count in turns if records else ():
            require(start + (records - 1) * stride + count)
