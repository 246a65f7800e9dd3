"""From blocks of rows of text to columns, on all cores."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ics._errors import DataError
from ics._files.blocks import Block
from ics._files.model import Text
from ics._numerics.machine import threaded_fold

if TYPE_CHECKING:
    from pandas import DataFrame


class Dialect(NamedTuple):
    """How a file's rows are written."""

    separator: str
    decimal: str
    missing: Collection[str]
    width: int
    # The places of the columns that are expected to hold plain numbers.
    plain: list[int]


def parse(text: Text, blocks: list[Block], dialect: Dialect) -> "DataFrame":
    """Return as numbers the columns that prove plain, and the others as they are written."""
    import pandas as pd

    plain, others = dialect.plain, sorted(set(range(dialect.width)) - set(dialect.plain))
    # One array for all the numbers, which nothing after this needs to copy.
    numbers = np.empty((len(plain), blocks[-1].rows.stop))
    mixed: set[int] = set()
    options: dict[str, Any] = {
        "dtype": dict.fromkeys(others, object),
        "na_values": dict.fromkeys(plain, dialect.missing) if others else dialect.missing,
        "decimal": dialect.decimal,
    }
    # Before 3.1, pandas' default parser may miss the last digits; since, the option is deprecated.
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"

    def read_numbers(block: Block) -> list["DataFrame"]:
        frame = _read_csv(text, block, dialect, range(dialect.width), **options)
        for place, j in enumerate(plain):
            if (column := frame[j].to_numpy()).dtype.kind in "iuf":
                numbers[place, block.rows] = column
            else:
                mixed.add(j)
        return [frame[others]]

    def read_strings(block: Block) -> list["DataFrame"]:
        return [_read_csv(text, block, dialect, sorted(mixed), dtype=object, na_filter=False)]

    with warnings.catch_warnings():
        # A column of mixed types is read again, as strings.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        strings = [threaded_fold(read_numbers, blocks, list.__add__)]
    if mixed:
        strings.append(threaded_fold(read_strings, blocks, list.__add__))
    parts = [pd.DataFrame(numbers.T, columns=plain, copy=False).drop(columns=list(mixed))]
    parts += [pd.concat(pieces, ignore_index=True) for pieces in strings]
    filled = [part for part in parts if part.shape[1]]
    return pd.concat(filled, axis=1)[list(range(dialect.width))]


class _Window:
    """A block as a file. pandas would decode a `BytesIO`, and encode it again, on one core."""

    def __init__(self, text: Text, span: slice) -> None:
        self._text, self._at, self._stop = text, span.start, span.stop

    def read(self, size: int) -> bytes:
        start, self._at = self._at, min(self._at + size, self._stop)
        return self._text[start : self._at]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.read(self._stop).splitlines(keepends=True))


def _read_csv(
    text: Text, block: Block, dialect: Dialect, columns: Sequence[int], **options: Any
) -> "DataFrame":
    import pandas as pd

    frame = pd.read_csv(
        _Window(text, block.text),
        sep=r"\s+" if dialect.separator == " " else dialect.separator,
        header=None,
        # Each of these two slows pandas by a fifth, even where it changes nothing.
        usecols=None if block.exact and len(columns) == dialect.width else columns,
        skipinitialspace=text.find(b" ", block.text.start, block.text.stop) >= 0,
        skip_blank_lines=False,
        keep_default_na=False,
        **options,
    )
    if len(frame) != block.rows.stop - block.rows.start:
        raise DataError("The rows cannot be told apart. Check the quotation marks and --separator.")
    return frame
