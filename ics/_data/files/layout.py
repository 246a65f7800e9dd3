"""Where a table starts among the first lines of a text file or a sheet, and its columns' names."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from ics._data.files.model import NO_HEADER, Decimal, check_width
from ics._data.files.spelling import MISSING, is_integer, looks_numeric, marks_of, to_number
from ics._errors import DataError

_HEAD_ROWS, _FEWEST_HEAD_ROWS, _HEAD_CELLS = 400, 10, 20_000
# What pandas calls an unnamed column, and writes when the table is saved again.
_PANDAS_UNNAMED = re.compile(r"Unnamed: \d+")
# By chance, this many numbers are seldom in order.
_LONG_RUN = 6


class Record(NamedTuple):
    """The cells that start on one line."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Layout:
    """A table's columns, and its first rows."""

    names: list[str]
    row_names: tuple[str, ...]
    rows: list[Record]
    description: str

    def sample(self) -> list[list[str]]:
        """Return the first cells of each column."""
        return [[_cell(row, j) for row in self.rows] for j in range(len(self.names))]


def take_head(records: Iterable[Record]) -> list[Record]:
    """Return the first records that are not blank, stripped: enough to tell a layout."""
    head: list[Record] = []
    count = 0
    for line, cells in records:
        if any(stripped := [cell.strip() for cell in cells]):
            head.append(Record(line, stripped))
            count += len(cells)
        full = len(head) >= _HEAD_ROWS or (len(head) >= _FEWEST_HEAD_ROWS and count > _HEAD_CELLS)
        if full:
            break
    return head


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells, less the empty ones at the end."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j].strip()), 0)


def _cell(record: Record, column: int) -> str:
    return record.cells[column] if column < len(record.cells) else ""


def find_layout(head: list[Record], header_line: int | None, word: str) -> Layout:
    """Find the header and the first row. `word` is what the format calls a line."""
    if not head:
        raise DataError("The file is empty.")
    check_width(max(len(record.cells) for record in head))
    # Titles lie at the top, so the later records show what a row is like.
    later = head[len(head) // 2 :]
    width = Counter(len(record.cells) for record in later).most_common(1)[0][0]
    if header_line is None:
        header, start = _detect(head, [r for r in later if len(r.cells) == width], word)
    elif header_line == NO_HEADER:
        header, start = None, 0
    elif head[0].line == header_line:
        header, start = head[0], 1
    else:
        raise DataError(f"--header {header_line} names a {word} that is empty or skipped.")
    if not (rows := head[start:]):
        raise DataError("The file has no rows of numbers.")

    full = [row for row in rows if len(row.cells) == width]
    width = max(filled_width(row.cells) for row in full or rows)
    if header is None:
        above = f", from {word} {rows[0].line}" * (start > 0)
        return Layout(distinct_names([""] * width), (), rows, f"no header{above}")
    given = _header_cells(header, rows, width, word)
    first = min(j for j in range(len(given)) if given[j] or any(_cell(row, j) for row in rows))
    unnamed = not given[first]
    given[first] = given[first] or "row names"
    names = distinct_names(given)
    return Layout(names, (names[first],) * unnamed, rows, f"header in {word} {header.line}")


def _detect(head: list[Record], typical: list[Record], word: str) -> tuple[Record | None, int]:
    """Return the header, and the place of the first row in `head`."""
    width = len(typical[0].cells)
    columns = [[r.cells[j] for r in typical if r.cells[j] not in MISSING] for j in range(width)]
    numeric = [j for j, c in enumerate(columns) if 2 * sum(map(looks_numeric, c)) >= max(len(c), 1)]
    if not numeric:
        return head[0], 1

    def numbers(record: Record) -> int:
        return sum(looks_numeric(_cell(record, j)) for j in numeric)

    def texts(record: Record) -> int:
        return sum(_cell(record, j) not in MISSING for j in numeric) - numbers(record)

    def filled(record: Record) -> int:
        return sum(map(bool, record.cells))

    def fits(record: Record) -> bool:
        return len(record.cells) >= used - 1 and filled_width(record.cells) <= width + 1

    used = max(filled_width(record.cells) for record in typical)
    usual = min(map(filled, typical))
    first = next(
        (
            i
            for i, r in enumerate(head)
            if 2 * numbers(r) >= len(numeric) and 2 * filled(r) > usual and fits(r)
        ),
        len(head) // 2,
    )
    # A header has words above the numbers. It may lack the cell above the row names.
    named = [
        i
        for i, r in enumerate(head[:first])
        if fits(r)
        and not (numbers(r) and len(r.cells) >= used)
        and not any(map(marks_of, r.cells[-1:]))
        and 2 * (texts(r) + (len(r.cells) == used - 1)) >= len(numeric)
        and filled(r) >= min(2, usual - (len(r.cells) < used))
    ]
    if named:
        # Of adjacent lines (groups, names, units) the names are those that differ most.
        last = named[-1]
        block = [i for i in named if head[last].line - head[i].line == last - i]
        best = max(
            block,
            key=lambda i: (
                len(set(head[i].cells) - {"", "#"}) if filled_width(head[i].cells) <= width else 0,
                len(head[i].cells) == width,
            ),
        )
        if _is_title(head[best], head[last], width):
            best = last
        return head[best], best + 1

    start = first
    while start and fits(above := head[start - 1]) and (numbers(above) or not texts(above)):
        if filled(above) == 1 < usual and not numbers(above) and above.cells[0] not in MISSING:
            break
        start -= 1
    if start and filled(above := head[start - 1]) > 1 and not above.cells[0].startswith("#"):
        raise _unfit_header(above, used, word)
    return _numbered_header(head, start, numeric, word)


def _is_title(upper: Record, lower: Record, width: int) -> bool:
    """Return whether the upper of two lines of words is a remark, and not a header above units."""
    return upper.cells[0].startswith("#") or len(upper.cells) != width == len(lower.cells)


def _numbered_header(
    head: list[Record], start: int, numeric: list[int], word: str
) -> tuple[Record | None, int]:
    """Tell a first row of data from a header of years, wavelengths or pandas' 0, 1, 2."""
    first, *rest = ([_cell(record, j) for j in numeric] for record in head[start:])
    cells = [cell for cell in head[start].cells if cell]
    counts = len(cells) > 1 and cells == [str(j) for j in range(len(cells))]
    if counts and not head[start].cells[0]:
        return head[start], start + 1

    def ordered(row: list[str]) -> bool:
        values = [to_number(cell.replace(",", "."), Decimal()) for cell in row if cell]
        steps = {(a < b) - (a > b) for a, b in pairwise(v for v in values if v is not None)}
        return steps in ({1}, {-1})

    def whole(row: list[str]) -> bool:
        return all(is_integer(cell) for cell in row if cell)

    def unusual(count: int) -> bool:
        return 10 * count < len(rest)

    if counts or (
        ordered(first)
        and (
            (whole(first) and unusual(sum(map(whole, rest))))
            or (len(first) >= _LONG_RUN and unusual(sum(map(ordered, rest))))
        )
    ):
        line = head[start].line
        raise DataError(
            f"The numbers in {word} {line} ({', '.join(cells[:4])}) may be the columns' names. "
            f"If so pass --header {line}, and if they are data, --header none."
        )
    return None, start


def _header_cells(header: Record, rows: list[Record], width: int, word: str) -> list[str]:
    """Return a name for each column, empty where it has none."""
    cells = ["" if _PANDAS_UNNAMED.fullmatch(cell) else cell for cell in header.cells]
    # NumPy writes its header as a comment.
    if cells[0] == "#" and len(cells) > width:
        del cells[0]
    cells[0] = cells[0].removeprefix("# ")
    if len(cells) == width - 1:
        # R's write.table leaves out the cell above its row names.
        names = [row.cells[0] for row in rows]
        if len(set(names)) == len(names) and all(is_integer(n) or not marks_of(n) for n in names):
            return ["", *cells]
    if len(cells) < width or filled_width(cells) > max(len(row.cells) for row in rows):
        raise _unfit_header(header, width, word)
    return cells[: max(width, filled_width(cells))]


def _unfit_header(header: Record, width: int, word: str) -> DataError:
    return DataError(
        f"The header, {word} {header.line}, has {filled_width(header.cells)} names for rows of "
        f"{width} cells. Put quotes around cells that hold the separator, or check --separator. "
        f"If it is no header, pass --skip {header.line}."
    )


def tidy_name(name: str) -> str:
    """Return a name as it would be typed: on one line, with composed accents."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def distinct_names(given: Iterable[str]) -> list[str]:
    """Name unnamed columns V1, V2, … by their place, as R does, and repeats x.1, x.2, …"""
    names = [tidy_name(name) or f"V{j + 1}" for j, name in enumerate(given)]
    taken = set(names)
    repeats: Counter[str] = Counter()
    for j, name in enumerate(names):
        if repeats[name]:
            while (new := f"{name}.{repeats[name]}") in taken:
                repeats[name] += 1
            names[j] = new
            taken.add(new)
        repeats[name] += 1
    return names
