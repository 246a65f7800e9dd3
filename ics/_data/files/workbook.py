"""Excel workbooks."""

import datetime
import warnings
from io import BufferedReader
from typing import TYPE_CHECKING, Any
from zipfile import ZipFile

import numpy as np

from ics._data.files.layout import Record, filled_width, find_layout, take_head
from ics._data.files.model import Cells, Hints, Origin, check_bytes, reading
from ics._data.files.spelling import find_decimal, looks_numeric
from ics._errors import DataError

if TYPE_CHECKING:
    from pandas import ExcelFile

MOST_CELLS = 100_000_000
# A sheet holds a table if so many of its first rows have a number.
_GLANCE, _TABLE_ROWS = 200, 4


def read_workbook(file: BufferedReader, hints: Hints) -> Cells:
    """Read the sheet that the user named, or else the only one that holds a table."""
    import pandas as pd

    with reading("an xlsx workbook"), warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would lose in writing.
        warnings.simplefilter("ignore", UserWarning)
        with ZipFile(file) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
        with pd.ExcelFile(file, engine="openpyxl") as book:
            sheet = _find_sheet(book, hints.sheet)
            values = _values(book, sheet)

    rows = [
        Record(line, cells)
        for line, row in enumerate(values, 1)
        if not hints.skips(line) and any(cells := [_spell(value) for value in row])
    ]
    layout = find_layout(take_head(rows), hints.header, "sheet row")
    rows = [row for row in rows if row.line >= layout.rows[0].line]
    width = len(layout.names)
    for line, cells in rows:
        if filled_width(cells) > width:
            raise DataError(
                f"Sheet row {line} has a cell to the right of the table. Clear it, give its column "
                f"a name, or pass --skip {line}."
            )
    lines = np.array([row.line for row in rows])
    values = values[lines - 1, :width]
    typed = [[c.strip() for c in cells if isinstance(c, str)] for cells in values[:_GLANCE].T]
    decimal = find_decimal(typed, hints.decimal)
    frame = pd.DataFrame([row.cells[:width] for row in rows], columns=layout.names, dtype=object)
    if decimal.mark == ",":
        # True numbers and numbers typed as text then have one spelling.
        real = np.vectorize(lambda value: isinstance(value, float))(values)
        frame = frame.mask(real, frame.map(lambda cell: cell.replace(".", ",")))
    origin = Origin(f"sheet {sheet!r}, {layout.description}", lines, "sheet row")
    return Cells(frame, origin, decimal, layout.row_names)


def _values(book: "ExcelFile", sheet: str, rows: int | None = None) -> Any:
    import pandas as pd

    frame = pd.read_excel(book, sheet, header=None, dtype=object, na_filter=False, nrows=rows)
    return frame.to_numpy()


def _spell(value: object) -> str:
    """Write a cell as text from which a number is read back exactly."""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    # pandas turns errors such as #DIV/0! into NaN, which must not pass for a missing value.
    return "#ERROR" if value != value else str(value).strip()


def _find_sheet(book: "ExcelFile", name: str | None) -> str:
    sheets = {sheet.title: sheet for sheet in book.book.worksheets}
    # Reading a sheet makes pandas forget the size that it declares.
    sizes = {title: (s.max_row or 0) * (s.max_column or 0) for title, s in sheets.items()}
    if name is None:
        visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
        tables = [title for title in visible if len(visible) == 1 or _holds_table(book, title)]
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
    return name


def _holds_table(book: "ExcelFile", sheet: str) -> bool:
    rows = _values(book, sheet, _GLANCE)
    return sum(any(looks_numeric(_spell(value)) for value in row) for row in rows) >= _TABLE_ROWS
