"""Sorting a file's columns into variables and labels."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING

import numpy as np

from ics._cli.files.checks import check_values
from ics._cli.files.layout import tidy_name
from ics._cli.files.model import Cells, Choice, FileTable
from ics._cli.files.spelling import (
    MISSING,
    UNCALCULATED,
    is_failure,
    looks_numeric,
    marks_of,
    to_number,
)
from ics._data.labels import Names
from ics._errors import DataError
from ics._numerics.linalg import Array

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# A misread file may have whole lines for cells.
_SHOWN = 40
# Labels are seldom fractions, so this share of them marks a column of measurements.
_FRACTION_SHARE = 0.1
_SAMPLE = 5000
# 1E5 is as likely a well of a plate, or a code.
_FRACTIONAL = re.compile("[.,]|[eE]-")
_DIGIT = re.compile(r"\d")


def sort_columns(cells: Cells, choice: Choice) -> FileTable:
    """Return the variables that the user chose, or else every column of numbers."""
    frame = cells.frame
    if frame.empty:
        raise DataError("The file has no rows of numbers.")
    names = list(frame.columns)
    wanted = _wanted(choice, names)
    label, groups = (
        None if name is None else _find(name, names, flag)
        for name, flag in ((choice.label, "--label"), (choice.groups, "--groups"))
    )
    is_text = {name: dtype.kind == "O" for name, dtype in frame.dtypes.items()}
    left_out = {name: "not chosen" for name in names if wanted and name not in wanted}
    left_out |= {name: "labels" for name in cells.row_names if name not in wanted}
    left_out |= dict.fromkeys(_select(choice.exclude, names, "--exclude"), "excluded")
    left_out |= {name: "labels" for name in (label, groups) if name is not None}
    aside = {e.flag: _find(e.column, names, e.flag) for e in choice.aside if e.column is not None}
    left_out |= {name: flag.removeprefix("--") for flag, name in aside.items()}
    if choice.exactly is not None and (taken := [name for name in wanted if name in left_out]):
        raise DataError(f"Column {taken[0]!r} is needed as a variable, and cannot be left out.")
    aside_numbers = {
        flag: _as_numbers(cells, name)
        for flag, _, kind in choice.aside
        if (name := aside.get(flag)) is not None
        and kind != "labels"
        and (kind == "numbers" or not is_text[name] or _holds_measurements(frame[name].to_numpy()))
    }
    aside_labels = {flag: name for flag, name in aside.items() if flag not in aside_numbers}

    converted = {}
    for name in names:
        if is_text[name] and name not in left_out:
            if name in wanted or _holds_measurements(frame[name].to_numpy()):
                converted[name] = _to_numbers(cells, name)
            else:
                left_out[name] = "text"
    numbers = _take(frame, [name for name in names if name not in left_out], converted)
    # fmax skips NaN, and needs no copy of a mapped array.
    for name in numbers.columns[np.isnan(np.fmax.reduce(numbers.to_numpy(), axis=0))]:
        if name in wanted:
            raise DataError(f"Column {name!r} is empty. Leave it out of --columns.")
        left_out[name] = "empty"
    numbers = _take(numbers, [name for name in numbers if name not in left_out], {})
    if choice.exactly is not None:
        numbers = numbers[list(wanted)].set_axis(list(dict.fromkeys(choice.exactly)), axis=1)
    if numbers.empty:
        flags = "--separator, --decimal and --header"
        if wanted or choice.exclude or choice.labels:
            flags = "--columns, --exclude and --label"
        raise DataError(
            f"No column of numbers is left among the {_listing(names)}, read as "
            f"{cells.origin.description}. See {flags}."
        )

    named = {label, groups, *aside_labels.values()}
    numeric = {*converted, *(column.name for column in aside_numbers.values())}
    texts = [n for n in names if n in named or (is_text[n] and n not in numeric)]
    labels = frame[texts].apply(lambda column: column.astype(str).str.strip())
    unique = (
        name for name in [*cells.row_names, *texts] if name in texts and labels[name].is_unique
    )
    table = FileTable(
        numbers=numbers,
        labels=labels,
        row_names=label or next(unique, None),
        groups=groups,
        left_out={name: left_out[name] for name in names if name in left_out},
        origin=cells.origin,
        aside=aside_numbers | {flag: labels[name] for flag, name in aside_labels.items()},
    )
    check_values(table, choice.allow_missing)
    return table


def _wanted(choice: Choice, names: list[str]) -> dict[str, None]:
    if choice.exactly is None:
        return _select(choice.columns, names, "--columns")
    return dict.fromkeys(_find(name, names, "A variable is absent") for name in choice.exactly)


def _as_numbers(cells: Cells, name: str) -> "Series":
    import pandas as pd

    column = cells.frame[name]
    values = _to_numbers(cells, name) if column.dtype.kind == "O" else column
    return pd.Series(values, name=name, dtype=float)


def _take(frame: "DataFrame", names: list[str], converted: dict[str, Array]) -> "DataFrame":
    import pandas as pd

    if converted:
        return pd.DataFrame({name: converted.get(name, frame[name]) for name in names})
    return frame if len(names) == frame.shape[1] else frame[names]


def _holds_measurements(column: np.ndarray) -> bool:
    """Return whether a column of strings is meant as numbers, judged by an even sample of it."""
    present = [cell for cell in map(str.strip, column) if cell not in MISSING]
    sample = present[:: len(present) // _SAMPLE + 1]
    numeric = [cell for cell in sample if looks_numeric(cell) or is_failure(cell)]
    fractions = sum(bool(marks_of(cell) and _FRACTIONAL.search(cell)) for cell in numeric)
    return (
        2 * len(numeric) >= len(sample)
        # One word, such as ND for "not detected", may fill most of a column of counts.
        or 2 * len(set(numeric)) > len(set(sample))
        or fractions >= _FRACTION_SHARE * len(sample)
    )


def _to_numbers(cells: Cells, name: str) -> Array:
    numbers = np.full(len(cells.frame), np.nan)
    for row, cell in enumerate(map(str.strip, cells.frame[name].to_numpy())):
        if cell not in MISSING:
            if (number := to_number(cell, cells.decimal)) is None:
                raise _bad_cell(cells, name, row, cell)
            numbers[row] = number
    return numbers


def _bad_cell(cells: Cells, name: str, row: int, cell: str) -> DataError:
    origin = cells.origin
    if cell == UNCALCULATED:
        return DataError(
            f"Column {name!r} has a formula without a stored result in {origin.place(row)}. Open "
            "the workbook in a spreadsheet, recalculate and save it; or leave out the column with "
            "--exclude, or the row with --skip."
        )
    shown = repr(cell if len(cell) <= _SHOWN else f"{cell[:_SHOWN]}...")
    found = f"Column {name!r} has {shown} in {origin.place(row)}"
    if len(marks_of(cell)) == 2:
        return DataError(
            f"{found}, whose mark may stand for decimals or for thousands. Correct the cell, or "
            "name the decimal mark with --decimal point or --decimal comma."
        )
    if marks_of(cell):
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
    return DataError(f"{found}, which is not a plain number. {way_out}")


def _select(lists: Sequence[str], names: list[str], flag: str) -> dict[str, None]:
    """Return the columns in lists such as "a,b,x:z". A name may itself hold those marks."""
    chosen, known = [], set(names)
    for text in lists:
        for item in [text] if tidy_name(text) in known else text.split(","):
            if tidy_name(item) in known or item.count(":") != 1:
                chosen.append(_find(item, names, flag))
            else:
                low, high = sorted(names.index(_find(end, names, flag)) for end in item.split(":"))
                chosen += names[low : high + 1]
    return dict.fromkeys(chosen)


def _find(name: str, names: list[str], flag: str) -> str:
    if (name := tidy_name(name)) in names:
        return name
    nearest = [n for n in names if n.casefold() == name.casefold()] or get_close_matches(
        name, names
    )
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise DataError(
        f"{flag}: there is no column {name!r}.{hint} The file has the {_listing(names)}."
    )


def _listing(names: list[str]) -> str:
    return Names(len(names), tuple(name[:_SHOWN] for name in names)).listed(range(len(names)))
