"""What is usual in each column of the reference rows, to which flagged rows are compared."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import FARTHEST, Array
from ics._records import Record

# A constant column may move by the rounding of single precision, and count as unchanged.
_ROUNDING = 2e-7
_TINY = 1e-300
# A repeated value is suspect from this many steps away.
_FAR = 10

# A column's place, and a value in it.
Value = tuple[int, float]

# The median size of a standard normal value.
NORMAL_MAD = 0.6745


@dataclass(frozen=True, eq=False)
class ColumnProfile(Record, kind="profile"):
    """Each column's median and robust spread, and the values that a report should name."""

    usual: Array
    # Positive: for a constant column it is the least change that counts.
    spreads: Array
    # The spread, or the least gap from the usual value if that is more, as it is for counts.
    steps: Array
    # The rarer value of each column that has two.
    two_valued: tuple[Value, ...]
    # Far values that are repeated.
    codes: tuple[Value, ...]

    @classmethod
    def of(cls, cells: Array) -> "ColumnProfile":
        """Describe the columns, each by the values that it has."""
        columns = np.sort(np.ascontiguousarray(cells.T), axis=1)
        n, each = (~np.isnan(columns)).sum(axis=1), np.arange(len(columns))
        middle = (n - 1) // 2
        usual = columns[each, middle]
        gaps = np.sort(np.abs(columns - usual[:, None]), axis=1)
        tied = np.minimum((gaps == 0).sum(axis=1), n - 1)
        least, typical = gaps[each, tied], gaps[each, (tied + n - 1) // 2]
        # Where most values are the usual one, this is the standard deviation of a 0/1 column.
        spreads = np.where(
            tied <= middle, gaps[each, middle] / NORMAL_MAD, typical * np.sqrt(1 - tied / n)
        )
        spreads = np.where(spreads > 0, spreads, np.maximum(_ROUNDING * np.abs(usual), _TINY))
        steps = np.maximum(spreads, least)
        two_valued = tuple(
            (int(j), float(columns[j, 0 if columns[j, 0] != usual[j] else n[j] - 1]))
            for j in np.flatnonzero((np.diff(columns, axis=1) > 0).sum(axis=1) == 1)
        )
        return cls(usual, spreads, steps, two_valued, _repeated_far(cells, usual, steps))

    def in_spreads(self, cells: Array) -> Array:
        """Return how far each value is from its column's usual one."""
        return ratios(cells - self.usual, self.spreads)

    def codes_among(self, cells: Array) -> tuple[Value, ...]:
        """Return the far values that are repeated in the reference rows or in these."""
        return tuple(sorted({*self.codes, *_repeated_far(cells, self.usual, self.steps)}))


def ratios(sizes: Array, units: Array) -> Array:
    """Divide, to a quotient whose square is finite."""
    with np.errstate(over="ignore"):
        return np.clip(sizes / units, -FARTHEST, FARTHEST)


def _repeated_far(cells: Array, usual: Array, steps: Array) -> tuple[Value, ...]:
    """Find repeated values over twice as far out as the next one, which a long tail's are not."""
    found = []
    far = np.abs(ratios(cells - usual, steps)) > _FAR
    for j in np.flatnonzero(far.sum(axis=0) > 1):
        values, counts = np.unique(cells[~np.isnan(cells[:, j]), j], return_counts=True)
        offsets = ratios(values - usual[j], steps[j])
        inner = np.where(offsets > 0, np.r_[0, offsets[:-1]], np.r_[offsets[1:], 0])
        apart = (np.abs(offsets) > np.maximum(_FAR, 2 * np.abs(inner))) & (counts > 1)
        # The near edge of a group of measurements has more values close behind it than repeats.
        behind = np.abs(np.searchsorted(offsets, 2 * offsets) - np.arange(len(values)))
        apart &= counts >= behind - (offsets > 0)
        found += [(int(j), float(value)) for value in values[apart]]
    return tuple(found)


def step_between(values: Array, counts: NDArray[np.intp]) -> float:
    """Return the step to which a column was rounded, from its sorted distinct values.

    It is their median gap. A gap counts by the rarer value beside it, so that neither a stray value
    nor the space between two groups passes for the step.
    """
    gaps = np.repeat(np.diff(values), np.minimum(counts[:-1], counts[1:]))
    return float(np.quantile(gaps, 0.5, method="lower"))
