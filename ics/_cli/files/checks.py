"""Values that were read correctly, but would spoil an analysis."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._cli.files.model import FileTable
from ics._data.missing import find_gaps
from ics._errors import DataError, warn

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev):?", re.IGNORECASE
)
_SUMMARY_ROWS = 5
# In fewer rows, a sum or a run may well be chance.
_FEWEST_ROWS = 10
_HEAD = 1000
_CLOCK_JITTER = 0.1


def check_values(table: FileTable, allow_missing: bool) -> None:
    """Refuse totals, infinity and missing values by their place in the file; warn of counters."""
    values, names = table.numbers.to_numpy(), table.numbers.columns
    if (lines := table.origin.lines) is not None and (row := _summary_row(table, values)):
        last = f"-{lines[-1]}" * (row < len(lines) - 1)
        raise DataError(
            f"The table seems to end with totals, from {table.origin.place(row)}, which would "
            f"pass for an outlier. Pass --skip {lines[row]}{last}."
        )
    _check_gaps(table, values, list(names), allow_missing)
    for column in table.aside.values():
        if column.dtype.kind == "f":
            _check_gaps(table, column.to_numpy()[:, None], [column.name], allow_missing)
    for name in names[_counters(values[:_HEAD].astype(float))]:
        warn(
            f"Column {name!r} counts upwards like a serial number or a time, yet is used as a "
            "variable. If it is none, pass it to --label or --exclude.",
            UserWarning,
        )


def _check_gaps(
    table: FileTable, values: NDArray[Any], names: list[str], allow_missing: bool
) -> None:
    gaps, lines = find_gaps(values), table.origin.lines
    if gaps.first_infinite:
        row, column = gaps.first_infinite
        raise DataError(
            f"Column {names[column]!r} is infinite in {table.origin.place(row)}. "
            "Correct the cell, or empty it and pass --missing omit."
        )
    if gaps.first_missing and not allow_missing:
        row, column = gaps.first_missing
        where = table.origin.place(row)
        found = f"Column {names[column]!r} has no value in {where}"
        other_way = ", or --exclude to leave out the column"
        if np.isnan(table.numbers.iloc[row]).all():
            found = f"There is no number in {where}"
            other_way = "" if lines is None else f", or --skip {lines[row]} if it is no row of data"
        raise DataError(
            f"{found}. Pass --missing omit to leave out the incomplete rows ({gaps.incomplete:,} "
            f"of {len(values):,}){other_way}."
        )


def _counters(head: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return which columns rise in every row, by whole numbers or by even steps."""
    if len(head) < _FEWEST_ROWS:
        return np.zeros(head.shape[1], dtype=bool)
    with np.errstate(all="ignore"):
        steps = np.diff(head, axis=0)
        even = np.isclose(steps, steps[0], rtol=_CLOCK_JITTER, atol=0)
    return (steps > 0).all(axis=0) & ((head % 1 == 0).all(axis=0) | even.all(axis=0))


def _summary_row(table: FileTable, values: NDArray[Any]) -> int | None:
    """Return the first of the last rows that sums up the others, by its label or its numbers."""
    n = len(values)
    for row in range(max(n - _SUMMARY_ROWS, 1), n):
        for _, column in table.labels.items():
            if _SUMMARY.fullmatch(label := column.iloc[row]) and (column == label).sum() == 1:
                return row
    if n < _FEWEST_ROWS:
        return None
    last, above = values[-1].astype(float), values[:-1].astype(float, copy=False)
    with np.errstate(all="ignore"):
        sums = np.isclose(last, np.nansum(above, axis=0), rtol=1e-4, atol=0)
    # Sparse counts can equal their sum, but then do not exceed every other row.
    beyond = (last > np.fmax.reduce(above)) | (last < np.fmin.reduce(above))
    return n - 1 if 2 * (sums & beyond).sum() > (~np.isnan(last)).sum() else None
