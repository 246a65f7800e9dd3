"""Values that were read correctly but would spoil an analysis, such as -999 for "missing"."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import far_ends, has_wide_gap
from ics._errors import warn
from ics._io.reader.annotations import may_name_limits, names_no_observation
from ics._io.reader.faults import Fault, FaultsError
from ics._io.reader.model import Beyond, Decimal, FileTable, Origin
from ics._io.reader.numbers import to_number
from ics._io.reader.roles import FEWEST_ROWS
from ics._missing.policy import find_missing
from ics._words import plural

if TYPE_CHECKING:
    from pandas import DataFrame

# -9, 99, -999.9, 9998, and the huge values that instruments give for an overflow.
_CUSTOMARY = re.compile(r"-9(\.9+)?|-?(9+[789](\.9+|\.25)?|[\d.]+e\+([3-9]\d|\d{3}))")
_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 200_000, 200
_NAMED = 5
_INFINITIES = ("inf", "-inf")

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std\.? ?dev):?", re.IGNORECASE
)
_SUMMARY_ROWS = 5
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


def without_infinity(numbers: "DataFrame", origin: Origin) -> "DataFrame":
    """Return a table with NaN for infinity, and warn of it."""
    if numbers.empty or not (first := find_missing(numbers.to_numpy()).first_infinite):
        return numbers
    counts = np.isinf(numbers).sum()
    cases = [f"{count:,} in {name!r}" for name, count in counts[counts > 0].items()]
    warn(
        f"Infinite values are taken as missing: {_some(cases)}. The first is in "
        f"{origin.place(first[0])}.",
        UserWarning,
    )
    return without_codes(numbers, _INFINITIES)


def _some(cases: list[str]) -> str:
    more = f", and {len(cases) - _NAMED:,} more such" if len(cases) > _NAMED else ""
    return ", ".join(cases[:_NAMED]) + more


def warn_of_codes(values: NDArray[Any], names: Sequence[str], limits: Mapping[str, Beyond]) -> None:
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
                if names[j] in limits and value in limits[names[j]].values:
                    continue
                if (count := int(np.count_nonzero(values[:, j] == value))) >= repeats:
                    found.append((names[j], _spelled(value), count))
    if not found:
        return
    cases = [f"{n!r} has {code} in {count:,} {plural('row', count)}" for n, code, count in found]
    codes = ",".join(list(dict.fromkeys(code for _, code, _ in found))[:_NAMED])
    warn(
        f"Column {_some(cases)}, far from the other values. If that is a code "
        f'for "missing", pass --missing-codes={codes} --missing omit (or fill).',
        UserWarning,
    )


def _is_customary(value: Any) -> bool:
    return bool(_CUSTOMARY.fullmatch(_spelled(value)))


def _spelled(value: Any) -> str:
    # NumPy writes the shortest text that gives the value back, in the value's own precision.
    return str(value).removesuffix(".0")


def check_values(
    table: FileTable, allow_missing: bool, of_rows: list[Fault], of_cells: list[Fault]
) -> None:
    """Refuse these faults, totals, infinity and missing values; warn of counters and codes."""
    values, names, origin = table.numbers.to_numpy(), table.numbers.columns, table.origin
    if (lines := origin.lines) is not None and (row := _summary_row(table, values)):
        last = f"-{lines[-1]}" if row < len(lines) - 1 else ""
        totals = Fault(
            f"The table seems to end with totals or limits, from {origin.place(row)}",
            f"They would pass for an outlier. Pass --skip {lines[row]}{last}.",
            skip=range(lines[row], lines[-1] + 1),
        )
        of_rows = [*of_rows, totals]
    if of_rows:
        # The faults of cells may go with these rows.
        raise FaultsError(*of_rows)
    faults = [*of_cells, *_missing(table, values, list(names), allow_missing)]
    for column in table.aside.values():
        if column.dtype.kind == "f":
            faults += _missing(table, column.to_numpy()[:, None], [column.name], allow_missing)
    if faults:
        raise FaultsError(*faults)
    if origin.is_file:
        warn_of_codes(values, names, table.limits)
    way_out = "pass it to --label or --exclude" if origin.is_file else "make it the index"
    for name in names[_counters(values[:_HEAD].astype(float))]:
        warn(
            f"Column {name!r} counts upwards like a serial number or a time, yet is used as a "
            f"variable. If it is none, {way_out}.",
            UserWarning,
        )


def _missing(
    table: FileTable, values: NDArray[Any], names: list[str], allow_missing: bool
) -> Iterator[Fault]:
    scan, lines = find_missing(values), table.origin.lines
    if scan.first_infinite:
        for column in np.flatnonzero(np.isinf(values).any(axis=0)).tolist():
            where = table.origin.place(int(np.isinf(values[:, column]).argmax()))
            yield Fault(
                f"Column {names[column]!r} is infinite in {where}",
                "Correct the cell, or pass --missing-codes=inf,-inf with --missing fill or omit.",
                codes=_INFINITIES,
            )
    if scan.first_missing and not allow_missing:
        row, column = scan.first_missing
        where = table.origin.place(row)
        found = f"Column {names[column]!r} has no value in {where}"
        other_way = ", or --exclude to leave out the column"
        if np.isnan(table.numbers.iloc[row]).all():
            found = f"There is no number in {where}"
            other_way = "" if lines is None else f", or --skip {lines[row]} if it is no row of data"
        advice = (
            f"Pass --missing omit to leave out the incomplete rows ({scan.incomplete:,} of "
            f"{len(values):,}), --missing fill to use the cells that they have{other_way}."
        )
        yield Fault(found, advice, missing=True)


def _counters(head: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return which columns rise in every row, by whole numbers or by even steps."""
    if len(head) < FEWEST_ROWS:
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
    if n < FEWEST_ROWS:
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
