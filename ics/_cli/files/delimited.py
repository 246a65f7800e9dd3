"""Text files of separated cells."""

import re
import warnings
from array import array
from collections.abc import Collection
from io import BufferedReader, BytesIO
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ics._cli.files.encoding import read_text
from ics._cli.files.layout import Arrangement, filled_width, find_layout, take_head, tidy_name
from ics._cli.files.model import Cells, Decimal, Hints, Origin, reading
from ics._cli.files.separator import SEPARATORS, find_separator, records
from ics._cli.files.spelling import MISSING, find_decimal, marks_of
from ics._errors import DataError

if TYPE_CHECKING:
    from pandas import DataFrame

_EXCEL_SEPARATOR = re.compile(rb'"?sep=([ -~\t])"?[,;\t]*(?=\n)', re.IGNORECASE)


def read_delimited(file: BufferedReader, hints: Hints, labels: Collection[str]) -> Cells:
    """Read a text file. The columns in `labels` keep their spelling, such as leading zeros."""
    text, encoding = read_text(file, hints.encoding)
    separator = hints.separator
    if declared := _EXCEL_SEPARATOR.match(text):
        text, separator = text[declared.end() :], separator or declared[1].decode()
    if hints.skip or hints.header:
        text = _blank_skipped(text, hints)
    guessed = separator is None
    separator = separator or find_separator(text, hints)
    if separator == " ":
        text = text.replace(b"\t", b" ")

    layout = find_layout(take_head(records(text, separator)), hints.header, "line")
    decimal = find_decimal(layout.sample(), hints.decimal, separator)
    text, lines = _table_text(text, separator, layout)
    if guessed and len(layout.names) == 1 and not hints.decimal:
        _refuse_second_cells(text, lines, decimal)
    as_text = {*layout.row_names, *map(tidy_name, labels)}
    with reading("a table of separated cells"):
        frame = _parse(text, separator, decimal, layout, as_text)
    if len(frame) != len(lines):
        raise DataError("The rows cannot be told apart. Check the quotation marks and --separator.")
    name = next((k for k, mark in SEPARATORS.items() if mark == separator), repr(separator))
    facts = [
        f"{encoding} text",
        f"{name}-separated" * (len(layout.names) > 1),
        "decimal comma" * (decimal.mark == ","),
        layout.description,
    ]
    return Cells(frame, Origin(", ".join(filter(None, facts)), lines), decimal, layout.row_names)


def _refuse_second_cells(text: bytes, lines: NDArray[np.int64], decimal: Decimal) -> None:
    """Refuse 7,474.4 or 7 474.4 in a lone column, where no other line shows the separator."""
    second, word = (rb"[ ,]\d{3}(?!\d)", "point")
    if decimal.mark == ",":
        # A single comma among whole numbers does not show that it is the decimal mark.
        second, word = rb" \d{3}(?!\d)" + rb"|,\d" * (text.count(b",") == 1), "comma"
    if found := re.search(rb"(?m)^ *[-+]?\d+(?:%s).*" % second, text):
        line = lines[min(text.count(b"\n", 0, found.start()), len(lines) - 1)]
        raise DataError(
            f"Line {line}, {found[0].decode().strip()[:40]!r}, may be one number or two. Correct "
            f"it, or pass --decimal {word} if it is one."
        )


def _blank_skipped(text: bytes, hints: Hints) -> bytes:
    """Empty the lines that the user ruled out, so that the others keep their numbers."""
    last = max([hints.header or 0, *(lines.stop for lines in hints.skip)])
    parts = text.split(b"\n", min(last, len(text)))
    return b"\n".join(
        b"" if line <= last and hints.skips(line) else part for line, part in enumerate(parts, 1)
    )


def _table_text(
    text: bytes, separator: str, layout: Arrangement
) -> tuple[bytes, NDArray[np.int64]]:
    """Return the text of the rows alone, and their line numbers.

    pandas would pad a short row, which shifts its cells unseen, and it keeps no line numbers.
    """
    width, first = len(layout.names), layout.rows[0].line
    text = text.split(b"\n", first - 1)[-1]
    if count := _count_regular_rows(text, separator.encode(), width):
        return text, first + np.arange(count)
    lines, blank = array("q"), set()
    for line, cells in records(text, separator, first):
        if len(cells) != width or not cells[-1].strip():
            if not (filled := filled_width(cells)):
                blank.add(line)
                continue
            if len(cells) < width or filled > width:
                count = min(len(cells), max(filled, width))
                raise DataError(
                    f"Line {line} has {count} cell{'s' * (count > 1)}, and the table has {width} "
                    f"column{'s' * (width > 1)}. Correct it, or pass --skip {line}. If the file "
                    "was misread, see --separator and --header."
                )
        lines.append(line)
    if blank:
        text = b"".join(row for line, row in enumerate(BytesIO(text), first) if line not in blank)
    return text, np.array(lines)


def _count_regular_rows(text: bytes, separator: bytes, width: int) -> int:
    """Return the number of lines if each is plainly one full row, and else 0.

    Most long files are so, and this is many times faster than splitting them.
    """
    irregular = rb'\n[\s"%s]*\n' % re.escape(separator)
    if re.search(irregular, text) or not text[text.rfind(b"\n", 0, -1) :].strip(
        b' \t\n"' + separator
    ):
        return 0
    if separator == b" " and (text[:1] == b" " or any(s in text for s in (b"  ", b"\n ", b" \n"))):
        return 0
    others = bytes(set(range(256)) - set(b'\n"' + separator))
    skeleton = text.translate(None, others).replace(b'""', b"") + b"\n" * (text[-1:] != b"\n")
    count = len(skeleton) // width
    return count if skeleton == (separator * (width - 1) + b"\n") * count else 0


def _parse(
    text: bytes, separator: str, decimal: Decimal, layout: Arrangement, as_text: Collection[str]
) -> "DataFrame":
    """Return as numbers the columns that pandas reads so, and the others as they are written."""
    import pandas as pd

    def read(columns: list[int], **options: Any) -> "DataFrame":
        return pd.read_csv(
            BytesIO(text),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            usecols=columns,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            **options,
        )

    plain = [
        j
        for j, cells in enumerate(layout.sample())
        if layout.names[j] not in as_text
        and decimal.mark != separator
        and all(cell in MISSING or decimal.mark in marks_of(cell) for cell in cells)
    ]
    # Before 3.1, pandas' default parser may miss the last digits; since, the option is deprecated.
    release = tuple(map(int, pd.__version__.split(".")[:2]))
    exact = {"float_precision": "round_trip"} if release < (3, 1) else {}
    everything = list(range(len(layout.names)))
    with warnings.catch_warnings():
        # A column of mixed types is read again below.
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = read(
            everything,
            dtype=dict.fromkeys(set(everything) - set(plain), object),
            na_values=dict.fromkeys(plain, MISSING),
            decimal=decimal.mark,
            **exact,
        )
    kinds = [dtype.kind for dtype in frame.dtypes]
    if mixed := [j for j in plain if kinds[j] not in "iuf"]:
        frame[mixed] = read(mixed, dtype=object, na_filter=False)
    return frame.set_axis(layout.names, axis=1)
