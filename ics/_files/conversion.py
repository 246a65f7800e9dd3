"""From a column of strings to numbers, or to the reason why a cell is none."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._files.model import SHOWN, Cells
from ics._files.spelling import UNCALCULATED, is_failure, looks_numeric, marks_of, to_number
from ics._files.units import Amount, share_a_unit, undress
from ics._numerics.linalg import Array

# Labels are seldom fractions, so this share of them marks a column of measurements.
_FRACTION_SHARE = 0.1
_SAMPLE = 5000
# 1E5 is as likely a well of a plate, or a code.
_FRACTIONAL = re.compile("[.,]|[eE]-")
_BOUND = re.compile("=?[<>≤≥＜＞]")
_DIGIT = re.compile(r"\d")
PARENTHESES = "negative in parentheses"


def holds_measurements(column: NDArray[Any], missing: Collection[str]) -> bool:
    """Return whether a column of strings is meant as numbers, judged by an even sample of it."""
    present = [cell for cell in map(str.strip, column) if cell not in missing]
    sample = present[:: len(present) // _SAMPLE + 1]
    numeric = [cell for cell in sample if looks_numeric(cell) or is_failure(cell)]
    if numeric and all(map(_BOUND.match, numeric)):
        # Classes such as <3 and >=3, unless a measurement lies among the cells not sampled.
        return any(looks_numeric(cell) and not _BOUND.match(cell) for cell in set(present))
    fractions = sum(bool(marks_of(cell) and _FRACTIONAL.search(cell)) for cell in numeric)
    return (
        2 * len(numeric) >= len(sample)
        # One word, such as ND for "not detected", may fill most of a column of counts.
        or 2 * len(set(numeric)) > len(set(sample))
        or fractions >= _FRACTION_SHARE * len(sample)
        or share_a_unit(sample)
    )


def to_numbers(cells: Cells, name: str, missing: Collection[str]) -> tuple[Array, str]:
    """Return a column's numbers, and the unit that all its cells have, if any."""
    import pandas as pd

    # Each distinct cell is read once. They come in the order of their first rows.
    places, distinct = pd.factorize(cells.frame[name].to_numpy())
    numbers = np.full(len(distinct), np.nan)
    amounts: dict[int, Amount] = {}

    def first_row(place: int) -> int:
        return int(np.argmax(places == place))

    for place, cell in enumerate(map(str.strip, distinct)):
        if cell in missing:
            continue
        amount = Amount(cell)
        if (number := to_number(cell, cells.decimal)) is None:
            amount = undress(cell)
            if (number := to_number(amount.number, cells.decimal)) is None:
                raise _bad_cell(cells, name, first_row(place), cell)
        numbers[place], amounts[place] = number, amount

    units = Counter(amount.unit for amount in amounts.values())
    unit = max(units, key=units.__getitem__, default="")
    # Beside minus signs, parentheses mean something else, such as a doubtful value.
    signed = any(numbers[k] < 0 and not amount.in_parentheses for k, amount in amounts.items())
    for place, amount in amounts.items():
        if amount.unit != unit:
            others = f"are in {unit!r}" if unit else "have no unit"
            raise DataError(
                f"{_found(cells, name, first_row(place), distinct[place].strip())}, but other "
                f"cells {others}. Mixed units are not converted: correct the cells, or pass the "
                "column to --exclude."
            )
        if amount.in_parentheses and signed:
            raise _bad_cell(cells, name, first_row(place), distinct[place].strip())
    enclosed = any(amount.in_parentheses for amount in amounts.values())
    return numbers[places], ", ".join(filter(None, [unit, PARENTHESES if enclosed else ""]))


def _found(cells: Cells, name: str, row: int, cell: str) -> str:
    shown = repr(cell if len(cell) <= SHOWN else f"{cell[:SHOWN]}...")
    return f"Column {name!r} has {shown} in {cells.origin.place(row)}"


def _bad_cell(cells: Cells, name: str, row: int, cell: str) -> DataError:
    origin = cells.origin
    if cell == UNCALCULATED:
        return DataError(
            f"Column {name!r} has a formula without a stored result in {origin.place(row)}. Open "
            "the workbook in a spreadsheet, recalculate and save it; or leave out the column with "
            "--exclude, or the row with --skip."
        )
    found, marks = _found(cells, name, row, cell), marks_of(undress(cell).number)
    if len(marks) == 2 and to_number(undress(cell).number, cells.decimal) is None:
        return DataError(
            f"{found}, whose mark may stand for decimals or for thousands. Correct the cell, or "
            "name the decimal mark with --decimal point or --decimal comma."
        )
    if marks and cells.decimal.mark not in marks:
        return DataError(
            f"{found}, but the decimal mark is taken to be {cells.decimal.mark!r}. "
            "Correct the cell, or see --decimal."
        )
    way_out = "Correct the cell, or pass the column to --exclude, or to --label if it names rows."
    if origin.lines is not None and not looks_numeric(cell):
        line = origin.lines[row]
        if not any(_DIGIT.match(str(other)) for other in cells.frame.iloc[row]):
            way_out = f"If it holds units or a remark, pass --skip {line}."
        if row == 0 and name == f"V{cells.frame.columns.get_loc(name) + 1}":
            way_out += f" If it is the header, pass --header {line}."
    if len(cell) <= SHOWN and not is_failure(cell):
        way_out += " If it means that the value is missing, name it in --missing-codes."
    return DataError(f"{found}, which is not a plain number. {way_out}")
