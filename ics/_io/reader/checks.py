"""Values that were read correctly but would spoil an analysis, such as -999 for "missing"."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import far_ends, has_wide_gap
from ics._errors import DataError, warn
from ics._io.reader.annotations import may_name_limits, names_no_observation
from ics._io.reader.model import Decimal, FileTable
from ics._io.reader.numbers import to_number
from ics._missing.policy import find_missing
from ics._words import plural

if TYPE_CHECKING:
    from pandas import DataFrame

# -9, 99, -999.9, 9998, and the huge values that instruments give for an overflow.
_CUSTOMARY = re.compile(r"-9(\.9+)?|-?(9+[789](\.9+|\.25)?|[\d.]+e\+([3-9]\d|\d{3}))")
_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 200_000, 200
_NAMED = 5

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev):?", re.IGNORECASE
)
_SUMMARY_ROWS = 5
# In fewer rows, a sum or a run may well be chance.
_FEWEST_ROWS = 10
_HEAD = 1000
_CLOCK_JITTER = 0.1


def without_codes(numbers: "DataFrame", codes: Sequence[str]) -> "DataFrame":
    """Return a table with NaN wherever it has a code's value, however that was spelled."""
    values = [x for code in codes if (x := to_number(code, Decimal())) is not None]
    if not values:
        return numbers
    numbers = numbers.copy(deep=False)
    for name, series in list(numbers.items()):
        column = series.to_numpy()
        # -999.9 in single precision is not -999.9 in double.
        with np.errstate(over="ignore"):
            coded = np.isin(
                column, np.array(values, column.dtype if column.dtype.kind == "f" else None)
            )
        if coded.any():
            numbers[name] = np.where(coded, np.nan, column)
    return numbers


def warn_of_codes(values: NDArray[Any], names: Sequence[str]) -> None:
    """Name the columns with a far value that is repeated, or that is a customary code."""
    rows = max(_SAMPLE_CELLS // values.shape[1], _FEWEST_SAMPLE_ROWS)
    sample = values
    if len(values) > rows:
        # Not every k-th row, which could keep step with a code. The extremes are of all rows.
        drawn = np.sort(np.random.default_rng(0).integers(len(values), size=rows))
        sample = np.vstack([values[drawn], np.fmin.reduce(values), np.fmax.reduce(values)])
    found = []
    with np.errstate(all="ignore"):
        for j in np.flatnonzero(has_wide_gap(sample.astype(float))).tolist():
            for value, repeats in far_ends(sample[:, j], _is_customary):
                if (count := int(np.count_nonzero(values[:, j] == value))) >= repeats:
                    found.append((names[j], _spelled(value), count))
    if not found:
        return
    cases = [f"{n!r} has {code} in {count:,} {plural('row', count)}" for n, code, count in found]
    more = f", and {len(cases) - _NAMED:,} more such" if len(cases) > _NAMED else ""
    codes = ",".join(list(dict.fromkeys(code for _, code, _ in found))[:_NAMED])
    warn(
        f"Column {', '.join(cases[:_NAMED])}{more}, far from the other values. If that is a code "
        f'for "missing", pass --missing-codes={codes} --missing omit (or fill).',
        UserWarning,
    )


def _is_customary(value: Any) -> bool:
    return bool(_CUSTOMARY.fullmatch(_spelled(value)))


def _spelled(value: Any) -> str:
    # NumPy writes the shortest text that gives the value back, in the value's own precision.
    return str(value).removesuffix(".0")


def check_values(table: FileTable, allow_missing: bool) -> None:
    """Refuse totals, infinity and missing values by their place; warn of counters and codes."""
    values, names = table.numbers.to_numpy(), table.numbers.columns
    if (lines := table.origin.lines) is not None and (row := _summary_row(table, values)):
        last = f"-{lines[-1]}" if row < len(lines) - 1 else ""
        raise DataError(
            f"The table seems to end with totals or limits, from {table.origin.place(row)}, which "
            f"would pass for an outlier. Pass --skip {lines[row]}{last}."
        )
    _check_missing(table, values, list(names), allow_missing)
    for column in table.aside.values():
        if column.dtype.kind == "f":
            _check_missing(table, column.to_numpy()[:, None], [column.name], allow_missing)
    warn_of_codes(values, names)
    for name in names[_counters(values[:_HEAD].astype(float))]:
        warn(
            f"Column {name!r} counts upwards like a serial number or a time, yet is used as a "
            "variable. If it is none, pass it to --label or --exclude.",
            UserWarning,
        )


def _check_missing(
    table: FileTable, values: NDArray[Any], names: list[str], allow_missing: bool
) -> None:
    scan, lines = find_missing(values), table.origin.lines
    if scan.first_infinite:
        row, column = scan.first_infinite
        raise DataError(
            f"Column {names[column]!r} is infinite in {table.origin.place(row)}. "
            "Correct the cell, or empty it and pass --missing fill or --missing omit."
        )
    if scan.first_missing and not allow_missing:
        row, column = scan.first_missing
        where = table.origin.place(row)
        found = f"Column {names[column]!r} has no value in {where}"
        other_way = ", or --exclude to leave out the column"
        if np.isnan(table.numbers.iloc[row]).all():
            found = f"There is no number in {where}"
            other_way = "" if lines is None else f", or --skip {lines[row]} if it is no row of data"
        raise DataError(
            f"{found}. Pass --missing omit to leave out the incomplete rows ({scan.incomplete:,} "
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
