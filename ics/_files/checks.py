"""Values that were read correctly, but would spoil an analysis."""

import re
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._data.missing import find_gaps
from ics._errors import DataError, warn
from ics._files.annotations import may_name_limits, names_no_observation
from ics._files.codes import warn_of_codes
from ics._files.model import FileTable

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev):?", re.IGNORECASE
)
_SUMMARY_ROWS = 5
# In fewer rows, a sum or a run may well be chance.
_FEWEST_ROWS = 10
_HEAD = 1000
_CLOCK_JITTER = 0.1


def check_values(table: FileTable, allow_missing: bool) -> None:
    """Refuse totals, infinity and missing values by their place; warn of counters and codes."""
    values, names = table.numbers.to_numpy(), table.numbers.columns
    if (lines := table.origin.lines) is not None and (row := _summary_row(table, values)):
        last = f"-{lines[-1]}" if row < len(lines) - 1 else ""
        raise DataError(
            f"The table seems to end with totals or limits, from {table.origin.place(row)}, which "
            f"would pass for an outlier. Pass --skip {lines[row]}{last}."
        )
    _check_gaps(table, values, list(names), allow_missing)
    for column in table.aside.values():
        if column.dtype.kind == "f":
            _check_gaps(table, column.to_numpy()[:, None], [column.name], allow_missing)
    warn_of_codes(values, names)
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
            "Correct the cell, or empty it and pass --missing fill or --missing omit."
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
            f"of {len(values):,}), --missing fill to use the cells that they have{other_way}."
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
    tail = range(max(n - _SUMMARY_ROWS, 1), n)
    found = []
    for _, column in table.labels.items():
        named = {
            row: label
            for row in tail
            if (_SUMMARY.fullmatch(label := column.iloc[row]) or may_name_limits(label))
            and (column == label).sum() == 1
        }
        totals = [row for row, label in named.items() if _SUMMARY.fullmatch(label)]
        # Limits must close the table. A lone Max may be a person, and LSL a remark on a part.
        closing = list(takewhile(named.__contains__, reversed(tail)))
        likely = len(closing) > 1 or any(names_no_observation(named[row]) for row in closing)
        found += totals + closing * (likely and 2 * column.nunique() > n)
    if found:
        return min(found)
    if n < _FEWEST_ROWS:
        return None
    last, above = values[-1].astype(float), values[:-1].astype(float, copy=False)

    def beyond(rows: NDArray[np.float64]) -> NDArray[np.bool_]:
        return (last > np.fmax.reduce(rows)) | (last < np.fmin.reduce(rows))

    def in_most(columns: NDArray[np.bool_]) -> bool:
        return bool(2 * columns.sum() > (~np.isnan(last)).sum())

    # The first rows nearly always settle it, which spares a long table three passes.
    if not in_most(beyond(above[:_HEAD]) | np.isnan(above[:_HEAD]).all(axis=0)):
        return None
    with np.errstate(all="ignore"):
        sums = np.isclose(last, np.nansum(above, axis=0), rtol=1e-4, atol=0)
    # Sparse counts can equal their sum, but then do not exceed every other row.
    return n - 1 if in_most(sums & beyond(above)) else None
