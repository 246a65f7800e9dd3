"""Excel workbooks."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from io import BufferedReader
from itertools import islice, zip_longest
from typing import Any
from zipfile import ZipFile

import numpy as np

from ics._cli.files.layout import Record, filled_width, find_layout, take_head
from ics._cli.files.model import Cells, Hints, Origin, check_bytes, reading
from ics._cli.files.spelling import UNCALCULATED, find_decimal, looks_numeric
from ics._errors import DataError

MOST_CELLS = 100_000_000
# A sheet holds a table if so many of its first rows have a number.
_GLANCE, _TABLE_ROWS = 200, 4
_BOOK = "xl/workbook.xml"
_ASKS_FOR_CALCULATION = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_workbook(file: BufferedReader, hints: Hints) -> Cells:
    """Read the sheet that the user named, or else the only one that holds a table."""
    import pandas as pd

    with reading("an xlsx workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose in writing.
        warnings.simplefilter("ignore", UserWarning)
        title, values = _read_sheet(file, hints.sheet)
    starts = (next((j for j, value in enumerate(row) if value is not None), None) for row in values)
    if margin := min((start for start in starts if start is not None), default=0):
        values = [row[margin:] for row in values]

    rows = [
        Record(line, cells)
        for line, row in enumerate(values, 1)
        if not hints.skips(line) and any(cells := [_spell(value) for value in row])
    ]
    widest = max((filled_width(row.cells) for row in rows), default=0)
    rows = [Record(line, cells[:widest] + [""] * (widest - len(cells))) for line, cells in rows]
    layout = find_layout(take_head(rows), hints.header, "sheet row")
    rows = [row for row in rows if row.line >= layout.rows[0].line]
    width = len(layout.names)
    for line, cells in rows:
        if filled_width(cells) > width:
            raise DataError(
                f"Sheet row {line} has a cell to the right of the table. Clear it, give its column "
                f"a name, or pass --skip {line}."
            )
    first = zip_longest(*(values[row.line - 1] for row in rows[:_GLANCE]))
    typed = [[cell.strip() for cell in column if isinstance(cell, str)] for column in first]
    decimal = find_decimal(typed, hints.decimal)
    if decimal.mark == ",":
        # True numbers and numbers typed as text then have one spelling.
        for line, cells in rows:
            for j, value in enumerate(values[line - 1]):
                if isinstance(value, float):
                    cells[j] = cells[j].replace(".", ",")
    frame = pd.DataFrame([row.cells[:width] for row in rows], columns=layout.names, dtype=object)
    lines = np.array([row.line for row in rows])
    origin = Origin(f"sheet {title!r}, {layout.description}", lines, "sheet row")
    return Cells(frame, origin, decimal, layout.row_names)


def _read_sheet(file: BufferedReader, name: str | None) -> tuple[str, list[list[Any]]]:
    """Return a sheet's title and its rows of values, with a mark for each formula that has none."""
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import EMPTY_CELL

    with ZipFile(file) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" not in (members := archive.namelist()):
            raise DataError(
                "The file is a zip archive, such as npz or ods, and no xlsx workbook. Unpack it, "
                "or save the table as xlsx, CSV or npy."
            )
        pending = _BOOK in members and _ASKS_FOR_CALCULATION.search(archive.read(_BOOK))

    def lacks_result(cell: Any) -> bool:
        # A program that cannot calculate stores nothing, or else 0 and a request to calculate.
        if cell.value is None:
            return cell is not EMPTY_CELL and (cell.data_type != "str" or bool(pending))
        return bool(pending) and cell.value == 0

    values, doubtful = [], set()
    with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        sheet = _find_sheet(book, name)
        for i, row in enumerate(_rows(sheet)):
            values.append([cell.value for cell in row])
            doubtful |= {(i, j) for j, cell in enumerate(row) if lacks_result(cell)}
    if doubtful:
        # openpyxl gives either the results or the formulas.
        with closing(load_workbook(file, read_only=True, keep_links=False)) as book:
            for i, row in enumerate(_rows(book[sheet.title])):
                for j, cell in enumerate(row):
                    if cell.data_type == "f" and (i, j) in doubtful:
                        values[i][j] = UNCALCULATED
    return sheet.title, values


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs declare too small a size, at which openpyxl would stop.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _spell(value: object) -> str:
    """Write a cell as text from which a number is read back exactly."""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()


def _find_sheet(book: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    # Reading a sheet makes it forget the size that it declares.
    sizes = {title: (s.max_row or 0) * (s.max_column or 0) for title, s in sheets.items()}
    if name is None:
        visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
        tables = [title for title in visible if len(visible) == 1 or _holds_table(sheets[title])]
        if len(tables) != 1:
            raise DataError(
                f"The workbook has several sheets: {', '.join(map(repr, tables or sheets))}. "
                "Choose one with --sheet."
            )
        name = tables[0]
    if name not in sheets:
        raise DataError(
            f"There is no sheet {name!r}. --sheet takes {', '.join(map(repr, sheets))}."
        )
    if sizes[name] > MOST_CELLS:
        raise DataError(
            f"Sheet {name!r} spans {sizes[name]:,} cells, and the limit is {MOST_CELLS:,}. "
            "Copy the table to a new sheet, or save it as CSV."
        )
    return sheets[name]


def _holds_table(sheet: Any) -> bool:
    rows = islice(_rows(sheet), _GLANCE)
    return sum(any(looks_numeric(_spell(c.value)) for c in row) for row in rows) >= _TABLE_ROWS
