"""Where a table starts among the first lines of a text file or a sheet, and its columns' names."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

from ics._errors import DataError
from ics._io.reader.annotations import leading_annotations, names_no_observation
from ics._io.reader.headers import (
    UNNAMED,
    holds_units,
    join_header,
    named_from_below,
    names_groups,
    units_in,
)
from ics._io.reader.limits import check_width
from ics._io.reader.model import NO_HEADER, Decimal, Hints, TextRow
from ics._io.reader.numbers import (
    MISSING,
    is_integer,
    is_plain_unit,
    is_unit,
    looks_numeric,
    marks_of,
    split_unit,
    to_number,
)

_HEAD_ROWS, _FEWEST_HEAD_ROWS, _HEAD_CELLS = 400, 10, 20_000
# By chance, this many numbers are seldom in order.
_LONG_RUN = 6
_USUAL_SHARE = 0.1
# A row of data may have so many different words in place of numbers.
_FEW_BAD_CELLS = 2


@dataclass(frozen=True)
class Arrangement:
    """A table's columns, and its first rows."""

    names: list[str]
    row_names: tuple[str, ...]
    rows: list[TextRow]
    description: str
    header_line: int = 0
    # Units, limits and more headings, between the header and the rows.
    annotations: Sequence[TextRow] = ()
    # Under a header of several rows, each column's whole name by its name in the lowest row.
    short_names: dict[str, str] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)

    @property
    def skipped(self) -> list[int]:
        """The lines of the annotations."""
        return [row.line for row in self.annotations]

    def units(self, skipped: Iterable[TextRow]) -> dict[str, str]:
        """Return the units in a row between the header and the table, which may be `skipped`."""
        above = takewhile(lambda record: record.line < self.rows[0].line, skipped)
        rows = take_head(r for r in above if r.line > self.header_line)
        return units_in([*rows, *self.annotations], self.names)

    def sample(self) -> list[list[str]]:
        """Return the first cells of each column."""
        return [[_cell(row, j) for row in self.rows] for j in range(len(self.names))]


def take_head(records: Iterable[TextRow]) -> list[TextRow]:
    """Return the first records that are not blank, stripped: enough to tell a layout."""
    head: list[TextRow] = []
    count = 0
    for line, cells in records:
        check_width(len(cells))
        if any(stripped := [cell.strip() for cell in cells]):
            head.append(TextRow(line, stripped))
            count += len(cells)
        full = len(head) >= _HEAD_ROWS or (len(head) >= _FEWEST_HEAD_ROWS and count > _HEAD_CELLS)
        if full:
            break
    return head


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells, less the empty ones at the end."""
    return next((j + 1 for j in reversed(range(len(cells))) if cells[j].strip()), 0)


def _cell(record: TextRow, column: int) -> str:
    return record.cells[column] if column < len(record.cells) else ""


def find_layout(head: list[TextRow], hints: Hints, word: str) -> Arrangement:
    """Find the header and the first row. `word` is what the format calls a line."""
    header_line, as_written = hints.header, {record.line: record for record in head}
    if codes := set(hints.missing_codes):
        # A code of words must not make a row look like a header, or its column like text.
        words = {code for code in codes if not marks_of(code)}
        head = [TextRow(n, ["NA" if c in words else c for c in cells]) for n, cells in head]
    if not head:
        where = f" from {word} {header_line} on" if header_line else ""
        raise DataError(f"The file is empty{where}.")
    # Titles lie at the top, so the later records show what a row is like.
    later = head[len(head) // 2 :]
    width = Counter(len(record.cells) for record in later).most_common(1)[0][0]
    shape = _Shape.of([record for record in later if len(record.cells) == width])
    joined = None
    if header_line is None:
        header, start = _detect(head, shape, hints, word)
        if header is not None and shape.numeric:
            joined = join_header(head, start - 1, shape.numeric)
            start = joined.start if joined else start
    elif header_line == NO_HEADER:
        header, start = None, 0
    elif head[0].line == header_line:
        header, start = head[0], 1
    else:
        raise DataError(f"--header {header_line} names a {word} that is empty or skipped.")
    if not (rows := head[start:]):
        raise DataError("The file has no rows of numbers.")
    notes = []
    if shape.numeric:
        notes = leading_annotations(rows, shape.count, set(shape.numeric), header is not None, word)
        rows = rows[len(notes) :]

    full = [row for row in rows if len(row.cells) == width]
    width = max(filled_width(row.cells) for row in full or rows)
    if header is None:
        above = f", from {word} {rows[0].line}" if start > 0 else ""
        return Arrangement(distinct_names([""] * width), (), rows, f"no header{above}", 0, notes)
    found, header = as_written[header.line], joined.names if joined else as_written[header.line]
    given = before = _header_cells(header, rows, width, word)
    for note in notes:
        given = named_from_below(given, note.cells)
    # pandas writes one such column for each level of its index.
    unnamed = takewhile(lambda j: not given[j], range(len(given)))
    leading = [j for j in unnamed if any(_cell(row, j) for row in rows)]
    names = distinct_names("row names" if j in leading else name for j, name in enumerate(given))
    # When tables are joined, pandas' saved index may land in any place.
    leading += [
        j
        for j, name in enumerate(header.cells[: len(names)])
        if j not in leading and UNNAMED.fullmatch(name) and _counts([_cell(r, j) for r in rows])
    ]
    # Where the rows of units and limits have their labels, the observations have theirs.
    labelled = any(names_no_observation(note.cells[0]) for note in notes)
    if labelled and not leading and 0 in shape.numeric and _whole([row.cells[0] for row in rows]):
        leading = [0]
    row_names = tuple(names[j] for j in leading)
    # A model may have been saved from this file with the other rows of its header skipped.
    others = [["" if UNNAMED.fullmatch(cell) else cell for cell in found.cells]] if joined else []
    others.append(as_written[header.line].cells if joined else before)
    taken = set(names)
    pairs = (pair for cells in others for pair in zip(distinct_names(cells), names, strict=False))
    short_names = {short: name for short, name in pairs if short not in taken}
    if joined is None:
        description = f"header in {word} {header.line}"
        return Arrangement(names, row_names, rows, description, header.line, notes, short_names)
    description = f"header of several rows, down to {word} {header.line}"
    row_names = (*names[: joined.levels], *row_names)
    groups = zip(names, map(tidy_name, joined.groups), strict=False)
    headings = {name: group for name, group in groups if group not in ("", name)}
    return Arrangement(
        names, row_names, rows, description, header.line, notes, short_names, headings
    )


def _counts(cells: list[str]) -> bool:
    return all(map(is_integer, cells)) and min(_steps(cells), default=0) > 0


@dataclass(frozen=True)
class _Shape:
    """What a table's rows are like, against which the lines above them are judged."""

    width: int
    # The last of the `width` cells may be empty in every row.
    used: int
    fewest_filled: int
    numeric: list[int]
    # Above these columns of bare numbers, "10 cm" is a heading.
    bare: frozenset[int]

    @classmethod
    def of(cls, rows: list[TextRow]) -> "_Shape":
        columns = zip(*(row.cells for row in rows), strict=True)
        present = [[cell for cell in column if cell not in MISSING] for column in columns]
        numeric = [
            j for j, c in enumerate(present) if c and 2 * sum(map(looks_numeric, c)) >= len(c)
        ]
        used = max(filled_width(row.cells) for row in rows)
        bare = frozenset(j for j in numeric if all(map(marks_of, present[j])))
        return cls(len(rows[0].cells), used, min(map(_filled, rows)), numeric, bare)

    def count(self, record: TextRow) -> tuple[int, int]:
        """Return how many numbers and how many words stand in the columns of numbers."""
        cells = {j: cell for j in self.numeric if (cell := _cell(record, j)) not in MISSING}
        numbers = sum(
            bool(marks_of(cell))
            or (looks_numeric(cell) and not (j in self.bare and split_unit(cell).unit))
            for j, cell in cells.items()
        )
        return numbers, len(cells) - numbers

    def is_clean_row(self, record: TextRow) -> bool:
        numbers, words = self.count(record)
        full = 2 * _filled(record) > self.fewest_filled and len(record.cells) >= self.used
        return full and numbers > 0 and words == 0 and not names_no_observation(record.cells[0])

    def may_be_row(self, record: TextRow) -> bool:
        numbers, words = self.count(record)
        lone_word = _filled(record) == 1 and record.cells[0] not in MISSING
        fits = len(record.cells) >= self.used and filled_width(record.cells) <= self.width
        return fits and not _is_comment(record) and (numbers > 0 or not (words or lone_word))

    def is_mostly_names(self, record: TextRow) -> bool:
        """Return whether a line is a header with a few numbers for names, such as 2016."""
        numbers, words = self.count(record)
        distinct = len(set(record.cells)) == len(record.cells) == self.width
        return distinct and words > max(numbers, _FEW_BAD_CELLS) and not _is_comment(record)

    def may_be_header(self, record: TextRow) -> bool:
        if _is_comment(record):
            return len(_uncommented(record, self.width)) == self.width
        if len(record.cells) < self.used - 1 or filled_width(record.cells) > self.width + 1:
            return False
        # The cell above the row names may be absent or empty.
        if short := len(record.cells) < self.width and filled_width(record.cells) < self.used:
            record = TextRow(record.line, ["", *record.cells])
        numbers, words = self.count(record)
        unnamed = short or not record.cells[0]
        enough = _filled(record) + unnamed >= min(2, self.fewest_filled)
        return enough and numbers == 0 < words and 2 * (words + unnamed) >= len(self.numeric)


def _filled(record: TextRow) -> int:
    return sum(map(bool, record.cells))


def _is_comment(record: TextRow) -> bool:
    return record.cells[0] == "#" or record.cells[0].startswith("# ")


def _is_units(cells: list[str], numeric: list[int]) -> bool:
    """Return whether a line is labelled as units, and is no header whose first name is Unit."""
    others = [cell for j in numeric if j < len(cells) and (cell := cells[j])]
    return names_no_observation(cells[0]) and any(map(is_plain_unit, others))


def _only_units(cells: list[str], numeric: list[int]) -> bool:
    """Return whether most of what a line has above the numbers is units."""
    others = [cell for j in numeric if j < len(cells) and (cell := cells[j]) not in MISSING]
    return holds_units(cells) and 2 * sum(map(is_unit, others)) > len(others)


def _uncommented(header: TextRow, width: int) -> list[str]:
    """Return a header's cells. NumPy writes them as a comment."""
    first, *rest = header.cells
    return rest if first == "#" and len(rest) == width else [first.removeprefix("# "), *rest]


def _detect(
    head: list[TextRow], shape: _Shape, hints: Hints, word: str
) -> tuple[TextRow | None, int]:
    """Return the header, and the place of the first row in `head`."""
    if not shape.numeric:
        return head[0], 1
    start = next((i for i, r in enumerate(head) if shape.is_clean_row(r)), len(head) // 2)
    # Groups of columns may be named by numbers, such as years, and so look like a first row.
    if (
        start + 2 < len(head)
        and not any(map(shape.may_be_header, head[:start]))
        and shape.may_be_header(below := head[start + 1])
        and names_groups(head[start], [below], shape.numeric)
        and len(set(below.cells)) > 1
    ):
        start += 2
    if named := [i for i in range(start) if shape.may_be_header(head[i])]:
        # Of adjacent lines (a title, groups, names, units) the names fit best and differ most.
        top = named[-1]
        if len(named) > 1 and _only_units(head[top].cells, shape.numeric):
            # A blank line may part the units from the names.
            top = named[-2]
        while top and all(map(hints.skips, range(head[top - 1].line + 1, head[top].line))):
            top -= 1
        block = [i for i in named if i >= top]

        def merit(i: int) -> tuple[bool, bool, bool, int]:
            cells = head[i].cells
            fits, distinct = len(cells) == shape.width, len(set(cells) - {""})
            return not _is_comment(head[i]), fits, not _is_units(cells, shape.numeric), distinct

        best = max(block, key=merit)
        return head[best], best + 1
    if start and shape.is_mostly_names(head[start - 1]):
        return head[start - 1], start
    while start and shape.may_be_row(head[start - 1]):
        start -= 1
    if start and _filled(above := head[start - 1]) > 1 and not _is_comment(above):
        raise _unfit_header(above, shape.used, word)
    return _numbered_header(head, start, shape.numeric, word)


def _numbered_header(
    head: list[TextRow], start: int, numeric: list[int], word: str
) -> tuple[TextRow | None, int]:
    """Tell a first row of data from a header of years, wavelengths or pandas' 0, 1, 2."""
    first, *rest = ([_cell(record, j) for j in numeric] for record in head[start:])
    cells = [cell for cell in head[start].cells if cell]
    counts = len(cells) > 1 and cells == [str(j) for j in range(len(cells))]

    def unusual(trait: Callable[[list[str]], bool]) -> bool:
        return trait(first) and _USUAL_SHARE * len(rest) > sum(map(trait, rest))

    if counts and (not head[start].cells[0] or (len(cells) > 2 and unusual(_whole))):
        return head[start], start + 1
    long = len(first) >= _LONG_RUN
    if counts or (
        _in_order(first)
        and (unusual(_whole) or unusual(_evenly_spaced) or (long and unusual(_in_order)))
    ):
        line = head[start].line
        raise DataError(
            f"The numbers in {word} {line} ({', '.join(cells[:4])}) may be the columns' names. "
            f"If so pass --header {line}, and if they are data, --header none."
        )
    return None, start


def _steps(cells: list[str]) -> set[float]:
    values = (to_number(cell.replace(",", "."), Decimal()) for cell in cells)
    return {b - a for a, b in pairwise(value for value in values if value is not None)}


def _in_order(cells: list[str]) -> bool:
    return {(step > 0) - (step < 0) for step in _steps(cells)} in ({1}, {-1})


def _whole(cells: list[str]) -> bool:
    return all(is_integer(cell) for cell in cells if cell)


def _evenly_spaced(cells: list[str]) -> bool:
    return _whole(cells) and (_steps(cells) == {1} or len(_steps(cells)) == 1 < len(cells) - 1)


def _header_cells(header: TextRow, rows: list[TextRow], width: int, word: str) -> list[str]:
    """Return a name for each column, empty where it has none."""
    cells = ["" if UNNAMED.fullmatch(c) else c for c in _uncommented(header, width)]
    if filled_width(cells) == width - 1 and len(cells) < len(rows[0].cells):
        # R's write.table leaves out the cell above its row names.
        if _may_be_row_names([row.cells[0] for row in rows], lone_name=width == 2):
            return ["", *cells][:width]
        raise _unfit_header(header, width, word)
    if len(cells) < width or filled_width(cells) > max(len(row.cells) for row in rows):
        raise _unfit_header(header, width, word)
    return cells[: max(width, filled_width(cells))]


def _may_be_row_names(cells: list[str], lone_name: bool) -> bool:
    numbers = [cell for cell in cells if looks_numeric(cell)]
    if len(set(cells)) < len(cells) or not all(map(str.isdecimal, numbers)):
        return False
    # A lone name may be a title above two columns of data, so numbers must then count the rows.
    return not (lone_name and len(numbers) > 1) or _in_order(numbers)


def _unfit_header(header: TextRow, width: int, word: str) -> DataError:
    return DataError(
        f"The header in {word} {header.line} does not fit the rows: they have {width} cells, and "
        f"it has {filled_width(header.cells)}. Put quotes around cells that hold the separator, or "
        f"check --separator. If it is no header, pass --skip {header.line}."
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
