"""Text files of separated cells."""

import re
import warnings
from array import array
from collections.abc import Collection, Iterator, Sequence
from io import BufferedReader, BytesIO
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._io.reader.blocks import Block, regular_blocks
from ics._io.reader.encoding import read_text
from ics._io.reader.faults import MOST_SKIPPED, FaultsError, in_lines
from ics._io.reader.layout import (
    Arrangement,
    filled_width,
    find_layout,
    take_head,
    tidy_name,
)
from ics._io.reader.model import Cells, Decimal, Hints, Origin, Text, reading
from ics._io.reader.numbers import MISSING, find_decimal, marks_of
from ics._io.reader.roles import may_name_codes
from ics._io.reader.separator import SEPARATORS, find_separator, long_cells, records
from ics._rows.machine import threaded_fold
from ics._words import plural

_EXCEL_SEPARATOR = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', re.IGNORECASE)
# A serial number that a float would not spell as the file does.
_SERIAL = re.compile(r"0\d+|\d{16,}")

if TYPE_CHECKING:
    from pandas import DataFrame


@long_cells()
def read_delimited(file: BufferedReader, hints: Hints, labels: Collection[str]) -> Cells:
    """Read a text file. The columns in `labels` keep their spelling, such as leading zeros."""
    text, encoding = read_text(file, hints.encoding)
    separator = hints.separator
    if declared := _EXCEL_SEPARATOR.match(text):
        text, separator = text[declared.end() :], separator or declared[1].decode()
    skipped = b""
    if hints.skip or hints.header:
        text, skipped = _split_skipped(text[:], hints)
    guessed = separator is None
    separator = separator or find_separator(text, hints)
    if separator == " ":
        text = text[:].replace(b"\t", b" ")

    layout = find_layout(take_head(records(text, separator)), hints, "line")
    decimal = find_decimal(layout.sample(), hints.decimal, separator)
    text, blocks, lines = _table_text(text, separator, layout)
    if guessed and len(layout.names) == 1 and not hints.decimal:
        _refuse_second_cells(text[blocks[0].text.start :], lines, decimal)
    as_text = {*layout.row_names, *(layout.short_names.get(n, n) for n in map(tidy_name, labels))}
    missing = MISSING | {code for code in hints.missing_codes if not marks_of(code)}
    plain = [] if decimal.mark == separator else _plain_columns(layout, decimal, as_text)
    dialect = Dialect(separator, decimal.mark, missing, len(layout.names), plain)
    with reading("a table of separated cells"):
        frame = parse(text, blocks, dialect).set_axis(layout.names, axis=1)
    name = next((k for k, mark in SEPARATORS.items() if mark == separator), repr(separator))
    facts = [
        f"{encoding} text",
        f"{name}-separated" if len(layout.names) > 1 else "",
        "decimal comma" if decimal.mark == "," else "",
        layout.description,
    ]
    origin = Origin(", ".join(filter(None, facts)), lines, skipped=layout.skipped)
    # A line may have been skipped for its stray quotation mark.
    units = layout.units(records(skipped.replace(b'"', b""), separator))
    return Cells(
        frame,
        origin,
        decimal,
        layout.row_names,
        units=units,
        short_names=layout.short_names,
        headings=layout.headings,
    )


def _plain_columns(layout: Arrangement, decimal: Decimal, as_text: Collection[str]) -> list[int]:
    """Return the places of the columns that begin with nothing but plain numbers."""
    return [
        j
        for j, (name, cells) in enumerate(zip(layout.names, layout.sample(), strict=True))
        if name not in as_text
        and all(cell in MISSING or decimal.mark in marks_of(cell) for cell in cells)
        and not (any(map(_SERIAL.fullmatch, cells)) and may_name_codes(name))
    ]


def _refuse_second_cells(text: bytes, lines: NDArray[np.int64], decimal: Decimal) -> None:
    """Refuse 7,474.4 or 7 474.4 in a lone column, where no other line shows the separator."""
    second, word = (rb"[ ,]\d{3}(?!\d)", "point")
    if decimal.mark == ",":
        second, word = rb" \d{3}(?!\d)", "comma"
        # A single comma among whole numbers does not show that it is the decimal mark.
        if text.count(b",") == 1:
            second += rb"|,\d"
    if found := re.search(rb"(?m)^ *[-+]?\d+(?:%s).*" % second, text):
        line = lines[min(text.count(b"\n", 0, found.start()), len(lines) - 1)]
        raise DataError(
            f"Line {line}, {found[0].decode().strip()[:40]!r}, may be one number or two. Correct "
            f"it, or pass --decimal {word} if it is one."
        )


def _split_skipped(text: bytes, hints: Hints) -> tuple[bytes, bytes]:
    """Return the lines in use and those that the user ruled out, each under its own number."""
    last = max([hints.header or 0, *(lines.stop for lines in hints.skip)])
    parts = text.split(b"\n", min(last, len(text)))
    skipped = [b""] * len(parts)
    for lines in range(1, hints.header or 0), *hints.skip:
        for i in range(lines.start - 1, min(lines.stop - 1, len(parts))):
            parts[i], skipped[i] = b"", parts[i] or skipped[i]
    return b"\n".join(parts), b"\n".join(skipped)


def _table_text(
    text: Text, separator: str, layout: Arrangement
) -> tuple[Text, list[Block], NDArray[np.int64]]:
    """Return a text with the rows, the blocks that they form in it, and their line numbers.

    pandas would pad a short row, which shifts its cells unseen, and it keeps no line numbers.
    """
    width, first = len(layout.names), layout.rows[0].line
    start = 0
    for _ in range(first - 1):
        start = text.find(b"\n", start) + 1
    if blocks := regular_blocks(text, start, separator, width):
        return text, blocks, first + np.arange(blocks[-1].rows.stop)
    text = text[start:]
    lines, blank, ragged = array("q"), set(), {}
    for line, cells in records(text, separator, first):
        if len(cells) != width or not cells[-1].strip():
            if not (filled := filled_width(cells)):
                blank.add(line)
                continue
            if len(cells) < width or filled > width:
                ragged[line] = min(len(cells), max(filled, width))
                if len(ragged) > MOST_SKIPPED:
                    break
        lines.append(line)
    if ragged:
        line, count = next(iter(ragged.items()))
        found = (
            f"Line {line} has {count} {plural('cell', count)}, and the table has {width} "
            f"{plural('column', width)}"
        )
        advice = "Correct it, or pass {}. If the file was misread, see --separator and --header."
        raise FaultsError(in_lines(found, list(ragged), "line", advice))
    if blank:
        text = b"".join(row for line, row in enumerate(BytesIO(text), first) if line not in blank)
    return text, [Block(slice(0, len(text)), slice(0, len(lines)), exact=False)], np.array(lines)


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
