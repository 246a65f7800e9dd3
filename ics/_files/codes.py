"""Numbers that stand for "missing", such as -999: those declared, and those that look so."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ics._errors import warn
from ics._files.model import Decimal
from ics._files.spelling import to_number
from ics._words import plural

if TYPE_CHECKING:
    from pandas import DataFrame

# -9, 99, -999.9, 9998, and the huge values that instruments give for an overflow.
_CUSTOMARY = re.compile(r"-9(\.9+)?|-?(9+[789](\.9+|\.25)?|[\d.]+e\+([3-9]\d|\d{3}))")
# How far from the other values a code must lie, in widths of their middle 80%. For a normal law
# that is 6 standard deviations from the mean for a customary code, and over 13 for any other.
_FAR_CUSTOMARY, _FAR = 2, 5
_FEWEST_OTHERS = 5
_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 200_000, 200
_NAMED = 5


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
        for j in np.flatnonzero(_has_wide_gap(sample.astype(float))).tolist():
            for value, repeats in _far_values(sample[:, j]):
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


def _has_wide_gap(sample: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Rule out most columns at once: a far value leaves much of its column's range empty."""
    gaps = np.diff(np.sort(sample, axis=0), axis=0)
    gaps[~(gaps > 0)] = 0
    widest, narrowest = gaps.max(0, initial=0), gaps.min(0, initial=np.inf, where=gaps > 0)
    return (3 * widest > gaps.sum(axis=0)) & (widest > 2 * narrowest)


def _far_values(column: NDArray[Any]) -> list[tuple[Any, int]]:
    """Return the far values at a column's ends, each with the repeats that make it a code."""
    # Among the distinct values, a code that fills most of the column is still only one.
    others = np.unique(column[~np.isnan(column)])
    customary = []
    while len(others) > 2 and (ends := [k for k in (0, -1) if _is_customary(others[k])]):
        customary.append(others[ends[0]])
        others = np.delete(others, ends[0])
    low, high = _middle(others)
    reach = _FAR_CUSTOMARY * (high - low)
    # A lone 99 may well be measured.
    found = [
        (x, 1 + (abs(float(x)) < 900)) for x in customary if not low - reach <= x <= high + reach
    ]
    if len(others) > _FEWEST_OTHERS:
        for end, beside, rest in (0, 1, others[1:]), (-1, -2, others[:-1]):
            low, high = _middle(rest)
            if abs(float(others[end]) - float(others[beside])) > _FAR * (high - low):
                found.append((others[end], 2))
    return found


def _middle(ordered: NDArray[Any]) -> tuple[float, float]:
    tenth = len(ordered) // 10
    return float(ordered[tenth]), float(ordered[-1 - tenth])


def _is_customary(value: Any) -> bool:
    return bool(_CUSTOMARY.fullmatch(_spelled(value)))


def _spelled(value: Any) -> str:
    # NumPy writes the shortest text that gives the value back, in the value's own precision.
    return str(value).removesuffix(".0")
