"""Finding the table in a workbook."""

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._io.reader.faults import FaultsError, in_lines
from ics._io.reader.layout import find_layout, take_head
from ics._io.reader.model import Cells, Decimal, Hints, Origin, TextRow, reading
from ics._io.reader.numbers import find_decimal, looks_numeric, spell
from ics._io.reader.sheets import Book, Row, Sheet, fill_merged, open_book

# A sheet holds a table if so many of its first rows have a number.
_GLANCE, _TABLE_ROWS = 200, 4


def read_workbook(path: Path, kind: str, hints: Hints, stored: int) -> Cells:
    """Read the sheet that the user named, or else the only one that holds a table."""
    import pandas as pd

    with reading(f"an {kind} workbook"), open_book(path, kind, stored) as book:
        title, sheet = _find_sheet(book, hints.sheet)
        lines, grid, skipped = _grid(sheet, hints)
    records = (TextRow(line, list(map(spell, row))) for line, row in zip(lines, grid, strict=True))
    layout = find_layout(take_head(records), hints, "sheet row")
    first, width = lines.index(layout.rows[0].line), len(layout.names)
    lines, grid = lines[first:], grid[first:]
    wide = np.flatnonzero((grid[:, width:] != "").any(axis=1))
    if stray := [lines[row] for row in wide if not _is_blank(grid[row, width:])]:
        found = f"Sheet row {stray[0]} has a cell to the right of the table"
        advice = "Clear it, give its column a name, or pass {}."
        raise FaultsError(in_lines(found, stray, "sheet row", advice))
    typed = [[c.strip() for c in column if isinstance(c, str)] for column in grid[:_GLANCE].T]
    decimal = find_decimal(typed, hints.decimal)
    columns = (_column(values, decimal) for values in grid.T[:width])
    series = (pd.Series(values, dtype=values.dtype) for values in columns)
    frame = pd.DataFrame(dict(zip(layout.names, series, strict=True)))
    description = f"sheet {title!r}, {layout.description}"
    origin = Origin(description, np.array(lines), "sheet row", skipped=layout.skipped)
    units = layout.units(skipped)
    return Cells(
        frame,
        origin,
        decimal,
        layout.row_names,
        keeps_unused=True,
        units=units,
        short_names=layout.short_names,
        headings=layout.headings,
    )


def _is_blank(values: Any) -> bool:
    return all(isinstance(value, str) and not value.strip() for value in values)


def _grid(sheet: Sheet, hints: Hints) -> tuple[list[int], NDArray[Any], Iterator[TextRow]]:
    """Return the numbers of the rows in use, their values, and the rows that the user skips.

    Empty columns at the sides are left out.
    """
    rows = sheet.rows
    used = [i for i, (line, row) in enumerate(rows) if not (hints.skips(line) or _is_blank(row))]
    if not used:
        return [], np.empty((0, 0), dtype=object), iter(())
    lines = [line for line, _ in rows]
    whole = np.array(list(zip_longest(*(row for _, row in rows), fillvalue="")), dtype=object).T
    if sheet.merges:
        fill_merged(whole, lines, sheet.merges)
    left = next(j for j in range(whole.shape[1]) if (whole[:, j] != "").any())
    grid = whole[used]
    right = next(j for j in reversed(range(grid.shape[1])) if not _is_blank(grid[:, j]))
    skipped = (
        TextRow(line, [spell(value) for value in row[left:]])
        for line, row in zip(lines[:_GLANCE], whole, strict=False)
        if hints.skips(line)
    )
    return [lines[i] for i in used], grid[:, left : right + 1], skipped


def _column(values: NDArray[Any], decimal: Decimal) -> NDArray[Any]:
    """Return a column of numbers and missing values as floats, and any other as strings."""
    filled = values != ""
    if set(map(type, values[filled])) <= {float, int}:
        return np.where(filled, values, np.nan).astype(float)
    # True numbers and numbers typed as text then have one spelling.
    texts = (spell(x).replace(".", decimal.mark) if type(x) is float else spell(x) for x in values)
    return np.array(list(texts), dtype=object)


def _find_sheet(book: Book, name: str | None) -> tuple[str, Sheet]:
    titles = ", ".join(map(repr, book.visible))
    visible = [title for title, shown in book.visible.items() if shown]
    if name is None and len(visible) == 1:
        name = visible[0]
    if name is not None:
        if name not in book.visible:
            raise DataError(f"There is no sheet {name!r}. --sheet takes {titles}.")
        return name, book.sheet(name)
    tables, kept = [], None
    for title in visible:
        try:
            sheet = book.sheet(title)
        except DataError:
            # A sheet that is too large to look at may hold a table as well as any.
            tables.append(title)
            continue
        if _holds_table(sheet.rows):
            tables.append(title)
            kept = sheet
    if len(tables) != 1:
        raise DataError(
            f"The workbook has several sheets: {', '.join(map(repr, tables)) or titles}. "
            "Choose one with --sheet."
        )
    return tables[0], kept or book.sheet(tables[0])


def _holds_table(rows: list[Row]) -> bool:
    first = (row for line, row in rows[:_GLANCE] if line <= _GLANCE)
    return sum(any(looks_numeric(spell(x)) for x in row if x != "") for row in first) >= _TABLE_ROWS
