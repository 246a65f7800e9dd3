"""Summaries of single columns: robust spreads, ties, and values that lie far from the others.

Each spread and each rule says why the others would not do. Whole rows are judged elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import EPS, FARTHEST, Array, Indices, Mask
from ics._linalg.rounding import TIE
from ics._records import Record

# A constant column may move by the rounding of single precision, and count as unchanged.
_ROUNDING = 2e-7
_TINY = 1e-300
# Arithmetic moves most values by less than so many roundings, which is also where the whitening
# calls a column constant, and all of them by less than so many.
_MOST_MOVED, _ALL_MOVED = 30, 120
# A repeated value is suspect from this many steps away.
_FAR_STEPS = 10
# How far from the other values a code must lie, in widths of their middle 80%. In normal data that
# is 6 standard deviations from the mean for a customary code, and over 13 for any other.
_FAR_WIDTHS_IF_CUSTOMARY, _FAR_WIDTHS = 2, 5
_FEWEST_OTHERS = 5
# A column is rounded or counted if this share of its values repeat an earlier one.
_REPEATED = 0.1
# A grid is read from so many of the narrowest gaps, which may be up to so many steps wide. Three
# quarters of them must be this near to whole steps, which they hardly ever are by chance.
_GRID_GAPS, _GRID_STEPS, _OFF_GRID = 16, 200, 0.02

# A column's place, and a value in it.
Value = tuple[int, float]

# The median and the upper quartile of the size of a standard normal value.
NORMAL_MAD, _NORMAL_QUARTILE = 0.6745, 1.1503


@dataclass(frozen=True, eq=False)
class ColumnProfile(Record, kind="profile"):
    """Each column's median and robust spread, and the values that a report should name.

    The median is the lower one, since a report shows it as a value that the column really takes.
    """

    usual: Array
    # Positive: for a constant column it is the least change that counts.
    spreads: Array
    # The spread, or the least distance from the usual value if that is more, as it is for counts.
    steps: Array
    # The rarer value of each column that has two.
    two_valued: tuple[Value, ...]
    # Far values that are repeated.
    codes: tuple[Value, ...]
    # A value this near to the usual one differs from it by the rounding of arithmetic only.
    blurs: Array | float = 0.0

    @classmethod
    def of(cls, cells: Array, precision: Array | float = EPS) -> "ColumnProfile":
        """Describe the columns, each by the values that it has, of this relative `precision`."""
        columns, n = sorted_columns(cells)
        each, middle = np.arange(len(columns)), (n - 1) // 2
        usual = columns[each, middle]
        blurs = _blurs(np.abs(columns - usual[:, None]), precision * np.abs(usual))
        columns = np.where(np.abs(columns.T - usual) <= blurs, usual, columns.T).T
        sizes, tied = _deviations(columns, n, usual)
        least, typical = sizes[each, tied], sizes[each, (tied + n - 1) // 2]
        # Where most values are the usual one, this is the standard deviation of a 0/1 column.
        spreads = np.where(
            tied <= middle, sizes[each, middle] / NORMAL_MAD, typical * np.sqrt(1 - tied / n)
        )
        spreads = np.where(spreads > 0, spreads, np.maximum(_ROUNDING * np.abs(usual), _TINY))
        steps = np.maximum(spreads, least)
        two_valued = tuple(
            (int(j), float(columns[j, 0 if columns[j, 0] != usual[j] else n[j] - 1]))
            for j in np.flatnonzero((np.diff(columns, axis=1) > 0).sum(axis=1) == 1)
        )
        return cls(usual, spreads, steps, two_valued, _repeated_far(cells, usual, steps), blurs)

    def in_spreads(self, cells: Array) -> Array:
        """Return how far each value is from its column's usual one."""
        return in_spreads(cells, self.usual, self.spreads, self.blurs)

    def codes_among(self, cells: Array) -> tuple[Value, ...]:
        """Return the far values that are repeated in the reference rows or in these."""
        return tuple(sorted({*self.codes, *_repeated_far(cells, self.usual, self.steps)}))


@dataclass(frozen=True, eq=False)
class ColumnScales:
    """Each column's median and robust spread, and the distinct values of those that have ties.

    Imputation works in these units. Unlike a profile's, they stay the same if a column is negated,
    and the spread leaves out the ties at the median, so that it holds up as they near half.
    """

    medians: Array
    spreads: Array
    varies: Mask
    levels: dict[int, Array]

    @classmethod
    def of(cls, cells: Array) -> "ColumnScales":
        """Describe the columns, each by the values that it has."""
        columns, n = sorted_columns(cells)
        medians = _medians_between(columns, 0, n)
        sizes, tied = _deviations(columns, n, medians)
        # For a column of mostly one value, this is about the standard deviation.
        spreads = _medians_between(sizes, tied, n) * np.sqrt(1 - tied / n)
        repeated = (np.diff(columns, axis=1) == 0).sum(axis=1) >= _REPEATED * n
        levels = {int(j): np.unique(columns[j, : n[j]]) for j in np.flatnonzero(repeated)}
        return cls(medians, np.where(spreads > 0, spreads / NORMAL_MAD, 1), spreads > 0, levels)

    def standardized(self, block: Array) -> Array:
        """Return how far each value is from its column's median, as `ratios` but in one array."""
        with np.errstate(over="ignore"):
            found = block - self.medians
            found /= self.spreads
        return np.clip(found, -FARTHEST, FARTHEST, out=found)


def _blurs(deviations: Array, rounding: Array) -> Array:
    """Return how far arithmetic has moved copies of each column's usual value, or 0.

    Such copies crowd about it, while a column that really varies fills that range evenly.
    """
    near, around = (
        ((deviations > 0) & (deviations <= k * rounding[:, None])).sum(axis=1)
        for k in (_MOST_MOVED, _ALL_MOVED)
    )
    return np.where(2 * near > around, _ALL_MOVED * rounding, 0)


def in_spreads(cells: Array, usual: Array, spreads: Array, blurs: Array | float) -> Array:
    """Return how far each value is from the usual one: 0 if it is within the blur."""
    deviations = cells - usual
    if np.any(blurs):
        deviations[np.abs(deviations) <= blurs] = 0
    return ratios(deviations, spreads)


def sorted_columns(cells: Array) -> tuple[Array, Indices]:
    """Return each column as a sorted row, with NaN last, and the number of its values."""
    columns = np.sort(np.ascontiguousarray(cells.T), axis=1)
    return columns, (~np.isnan(columns)).sum(axis=1)


def _deviations(columns: Array, n: Indices, centres: Array) -> tuple[Array, Indices]:
    """Return the sorted absolute deviations, and how many are 0: at most all but one."""
    sizes = np.sort(np.abs(columns - centres[:, None]), axis=1)
    return sizes, np.minimum((sizes == 0).sum(axis=1), n - 1)


def _medians_between(ordered: Array, starts: Any, stops: Indices) -> Array:
    places = np.c_[(starts + stops - 1) // 2, (starts + stops) // 2]
    return (np.take_along_axis(ordered, places, axis=1) / 2).sum(axis=1)


def median_and_mad(cells: Array) -> tuple[Any, Any]:
    """Return the medians and the plain median absolute deviations, 0 where most cells tie."""
    medians = np.median(cells, axis=0)
    return medians, np.median(np.abs(cells - medians), axis=0)


def median_and_quartile_spread(cells: Array) -> tuple[Array, Array]:
    """Return the medians, and standard deviations from the upper quartile of the deviations.

    It bounds how far a normal row lies, and for that the MAD is too noisy.
    """
    medians = np.median(cells, axis=0)
    return medians, np.quantile(np.abs(cells - medians), 0.75, axis=0) / _NORMAL_QUARTILE


def ratios(sizes: Array, units: Array) -> Array:
    """Divide, to a quotient whose square is finite."""
    with np.errstate(over="ignore"):
        return np.clip(sizes / units, -FARTHEST, FARTHEST)


def _repeated_far(cells: Array, usual: Array, steps: Array) -> tuple[Value, ...]:
    """Find repeated values over twice as far out as the next one, which a long tail's are not.

    Unlike `far_ends`, it explains rows that are already flagged, so it may name a value anywhere.
    """
    found = []
    far = np.abs(ratios(cells - usual, steps)) > _FAR_STEPS
    for j in np.flatnonzero(far.sum(axis=0) > 1):
        values, counts = np.unique(cells[~np.isnan(cells[:, j]), j], return_counts=True)
        offsets = ratios(values - usual[j], steps[j])
        inner = np.where(offsets > 0, np.r_[0, offsets[:-1]], np.r_[offsets[1:], 0])
        apart = (np.abs(offsets) > np.maximum(_FAR_STEPS, 2 * np.abs(inner))) & (counts > 1)
        # The near edge of a group of measurements has more values close behind it than repeats.
        behind = np.abs(np.searchsorted(offsets, 2 * offsets) - np.arange(len(values)))
        apart &= counts >= behind - (offsets > 0)
        found += [(int(j), float(value)) for value in values[apart]]
    return tuple(found)


def tied_runs(ordered: Array, spread: float = 1.0) -> tuple[Array, Indices]:
    """Return a sorted column's distinct values and their counts, allowing for rounding."""
    starts = np.flatnonzero(np.r_[True, np.diff(ordered) > TIE * spread])
    return ordered[starts], np.diff(starts, append=len(ordered))


def step_between(values: Array, counts: Indices) -> float:
    """Return the step to which a column was rounded, from its sorted distinct values.

    It is their median gap. A gap counts by the rarer value beside it, so that neither a stray value
    nor the space between two groups passes for the step.
    """
    gaps = np.repeat(np.diff(values), np.minimum(counts[:-1], counts[1:]))
    return float(np.quantile(gaps, 0.5, method="lower"))


def steps_of(standard: Array) -> tuple[float, float]:
    """Return the step of a column's grid, and the `step_between` its values if most are repeats.

    Either is 0 if there is none. A grid shows without ties, and a few values may be off it.
    """
    values, counts = tied_runs(np.sort(standard[~np.isnan(standard)]))
    if len(values) < 2:
        return 0.0, 0.0
    gaps = np.sort(np.diff(values))[:_GRID_GAPS]
    steps = gaps[(len(gaps) - 1) // 2] / np.arange(1, _GRID_STEPS + 1)
    multiples = gaps / steps[:, None]
    whole = (np.abs(multiples - np.maximum(multiples.round(), 1)) < _OFF_GRID).mean(axis=1)
    grid = float(steps[whole.argmax()]) if whole.max() >= 3 / 4 else 0.0
    return grid, step_between(values, counts) if counts.mean() > 2 else 0.0


def has_wide_gap(sample: Array) -> Mask:
    """Rule out most columns at once: a far value leaves much of its column's range empty."""
    gaps = np.diff(np.sort(sample, axis=0), axis=0)
    gaps[~(gaps > 0)] = 0
    widest, narrowest = gaps.max(0, initial=0), gaps.min(0, initial=np.inf, where=gaps > 0)
    return (3 * widest > gaps.sum(axis=0)) & (widest > 2 * narrowest)


def far_ends(column: NDArray[Any], is_customary: Callable[[Any], bool]) -> list[tuple[Any, int]]:
    """Return the far values at a column's ends, each with the repeats that make it a code.

    It goes by the distinct values and not by a spread, since a code may fill most of a raw column.
    """
    others = np.unique(column[~np.isnan(column)])
    customary = []
    while len(others) > 2 and (ends := [k for k in (0, -1) if is_customary(others[k])]):
        customary.append(others[ends[0]])
        others = np.delete(others, ends[0])
    low, high = _outer_deciles(others)
    reach = _FAR_WIDTHS_IF_CUSTOMARY * (high - low)
    # A lone 99 may well be measured.
    found = [
        (x, 1 + (abs(float(x)) < 900)) for x in customary if not low - reach <= x <= high + reach
    ]
    if len(others) > _FEWEST_OTHERS:
        for end, beside, rest in (0, 1, others[1:]), (-1, -2, others[:-1]):
            low, high = _outer_deciles(rest)
            if abs(float(others[end]) - float(others[beside])) > _FAR_WIDTHS * (high - low):
                found.append((others[end], 2))
    return found


def _outer_deciles(ordered: NDArray[Any]) -> tuple[float, float]:
    tenth = len(ordered) // 10
    return float(ordered[tenth]), float(ordered[-1 - tenth])
