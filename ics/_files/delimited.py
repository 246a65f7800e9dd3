"""Text files of separated cells."""

import re
from array import array
from collections.abc import Collection
from io import BufferedReader, BytesIO

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._files.blocks import Block, regular_blocks
from ics._files.encoding import read_text
from ics._files.layout import (
    Arrangement,
    filled_width,
    find_layout,
    is_counter_name,
    take_head,
    tidy_name,
)
from ics._files.model import Cells, Decimal, Hints, Origin, Text, reading
from ics._files.parsing import Dialect, parse
from ics._files.separator import SEPARATORS, find_separator, long_cells, records
from ics._files.spelling import MISSING, marks_of
from ics._files.units import find_decimal
from ics._words import plural

_EXCEL_SEPARATOR = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', re.IGNORECASE)
# A serial number that a float would not spell as the file does.
_SERIAL = re.compile(r"0\d+|\d{16,}")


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
    origin = Origin(", ".join(filter(None, facts)), lines)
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
        and not (is_counter_name(name) and any(map(_SERIAL.fullmatch, cells)))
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
    for i in range(min(last, len(parts))):
        if hints.skips(i + 1):
            parts[i], skipped[i] = b"", parts[i]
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
    lines, blank = array("q"), set()
    for line, cells in records(text, separator, first):
        if len(cells) != width or not cells[-1].strip():
            if not (filled := filled_width(cells)):
                blank.add(line)
                continue
            if len(cells) < width or filled > width:
                count = min(len(cells), max(filled, width))
                raise DataError(
                    f"Line {line} has {count} {plural('cell', count)}, and the table has {width} "
                    f"{plural('column', width)}. Correct it, or pass --skip {line}. If the file "
                    "was misread, see --separator and --header."
                )
        lines.append(line)
    if blank:
        text = b"".join(row for line, row in enumerate(BytesIO(text), first) if line not in blank)
    return text, [Block(slice(0, len(text)), slice(0, len(lines)), exact=False)], np.array(lines)
