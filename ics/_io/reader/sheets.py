"""The sheets of xlsx, ods and xls workbooks, as rows of values."""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._io.reader.limits import check_bytes, check_unpacked
from ics._io.reader.model import Merge
from ics._io.reader.numbers import looks_numeric, spell
from ics._io.reader.survey import Survey, XlsxSurveyor, survey_ods

# A row's number from 1, and its values: "" for an empty cell, and an error as it is shown.
Row = tuple[int, list[Any]]

_LAST_CELLS = 50


class Sheet(NamedTuple):
    """The rows that are not empty, and the merged cells."""

    rows: list[Row]
    merges: list[Merge]


class Book(NamedTuple):
    """Whether each sheet is visible, and the reader of a sheet."""

    visible: dict[str, bool]
    sheet: Callable[[str], Sheet]


@contextmanager
def open_book(path: Path, kind: str, stored: int) -> Iterator[Book]:
    """Open a workbook whose outermost file has `stored` bytes."""
    if kind == "xls":
        yield _open_xls(path)
        return
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with ZipFile(path) as archive, path.open("rb") as file, _without_panics():
        # Pictures are never unpacked, but they count towards the file's size.
        check_unpacked(sum(member.file_size for member in archive.infolist()), stored)
        survey = XlsxSurveyor(archive).survey if kind == "xlsx" else survey_ods(archive).__getitem__

        def read(title: str) -> Sheet:
            (found := survey(title)).check(title)
            return Sheet(_calamine_rows(book.get_sheet_by_name(title), found), found.merges)

        # Given a path, calamine would go by its suffix.
        with CalamineWorkbook.from_filelike(file) as book:
            sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            yield Book({s.name: s.visible == SheetVisibleEnum.Visible for s in sheets}, read)


@contextmanager
def _without_panics() -> Iterator[None]:
    """Turn a panic of Rust, which prints itself and is no `Exception`, into a plain error."""
    with ExitStack() as stack:
        # A terminal keeps its status line, at the price of a longer message.
        if sys.__stderr__ is not None and not os.isatty(2):
            saved = os.dup(2)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 2)
            os.dup2(stack.enter_context(open(os.devnull, "wb")).fileno(), 2)
        try:
            yield
        except BaseException as error:
            if type(error).__name__ == "PanicException":
                raise ValueError(str(error)) from None
            raise


def _calamine_rows(sheet: Any, survey: Survey) -> list[Row]:
    rows: dict[int, list[Any]] = defaultdict(list)
    if sheet.start is not None:
        margin = [""] * sheet.start[1]
        # The rows come from the sheet's first on, but without the empty columns at the left.
        for line, values in enumerate(sheet.iter_rows(), 1):
            if values.count("") < len(values):
                rows[line] = margin + values
    for (line, column), failure in survey.failures.items():
        rows[line] += [""] * (column - len(rows[line]))
        rows[line][column - 1] = failure
    return sorted(rows.items())


def _open_xls(path: Path) -> Book:
    """Open the old format with xlrd, which unlike calamine tells errors from empty cells."""
    import xlrd

    check_bytes(path.stat().st_size)
    data = path.read_bytes()
    opened = partial(xlrd.open_workbook, file_contents=data, logfile=StringIO(), ragged_rows=True)
    try:
        # Merged cells come only with the formatting, which the oldest versions may lack.
        try:
            book = opened(formatting_info=True)
        except (xlrd.XLRDError, AssertionError, LookupError):
            book = opened()
    except xlrd.XLRDError as error:
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in data:
            raise DataError(
                "The workbook is protected by a password. Save it as plain xlsx."
            ) from None
        if "OLE2" in str(error):
            raise DataError(
                "The file is an old Office document, and no workbook. Save the table as CSV."
            ) from None
        raise

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR!")
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def read(title: str) -> Sheet:
        sheet = book.sheet_by_name(title)
        found = ([value(cell) for cell in _unpadded(sheet, i)] for i in range(sheet.nrows))
        rows = [(line, row) for line, row in enumerate(found, 1) if row.count("") < len(row)]
        merges = sheet.merged_cells
        return Sheet(rows, [Merge(range(*each[:2]), range(*each[2:])) for each in merges])

    return Book({sheet.name: not sheet.visibility for sheet in book.sheets()}, read)


def _unpadded(sheet: Any, row: int) -> list[Any]:
    """Return an xls row's cells, less those at its end that only have a style."""
    import xlrd

    blank = bytes([xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK])
    return sheet.row_slice(row, 0, len(bytes(sheet.row_types(row)).rstrip(blank)))


def fill_merged(grid: NDArray[Any], lines: Sequence[int], merges: Sequence[Merge]) -> None:
    """Give each merged cell's value to the cells that it covers.

    `lines` are the sheet's rows that `grid` holds, from 1.
    """
    filled = grid != ""
    # Merging with a column that has no value of its own only makes a cell wider.
    in_use = filled.any(axis=0)
    tops = np.searchsorted(lines, [merge.rows.start + 1 for merge in merges])
    bottoms = np.searchsorted(lines, [merge.rows.stop + 1 for merge in merges])
    has_numbers = [_holds_numbers(column) for column in grid.T]
    is_row = (any(map(_is_number, row[has_numbers])) for row in grid)
    first_row = next((i for i, found in enumerate(is_row) if found), 0)
    covered = 0
    for merge, top, bottom in zip(merges, tops, bottoms, strict=True):
        left, right = merge.columns.start, min(merge.columns.stop, grid.shape[1])
        if top >= bottom or lines[top] != merge.rows.start + 1 or left >= right:
            continue
        if (covered := covered + (bottom - top) * (right - left)) > grid.size:
            raise ValueError("its merged cells overlap")
        value, others = grid[top, left], [j for j in range(left + 1, right) if in_use[j]]
        if filled[top].sum() == 1 and not in_use[:left].any():
            # A title, or a remark across the table.
            others = []
        elif top >= first_row and not _is_number(value):
            # A remark in place of several measurements is not each one's value.
            others = [j for j in others if not has_numbers[j]]
        grid[top:bottom, [left, *others]] = value


def _is_number(value: Any) -> bool:
    return value != "" and looks_numeric(spell(value).strip())


def _holds_numbers(column: NDArray[Any]) -> bool:
    # Titles and headers lie at the top, so the last cells show what a column holds.
    last = column[column != ""][-_LAST_CELLS:]
    return 2 * sum(map(_is_number, last)) >= max(len(last), 1)
