"""Damage to a classic NetCDF file that its readers do not notice."""

import math
from pathlib import Path

from ics._errors import DataError

# By the number of each type: byte, char, short, int, float, double, and the five of CDF-5.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_LONGEST_NAME = 256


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
        stride = sum(count + (-count % 4 if len(turns) > 1 else 0) for _, count in turns)
        for start, count in turns if records else ():
            require(start + (records - 1) * stride + count)
