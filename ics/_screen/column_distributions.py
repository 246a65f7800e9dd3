"""Each column's own distribution, and the floor that it puts under the tail of a distance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import (
    ColumnProfile,
    in_spreads,
    ratios,
    sorted_columns,
    step_between,
    tied_runs,
)
from ics._linalg.dense import Array, Indices
from ics._linalg.rounding import TIE
from ics._records import Record
from ics._screen import constants as constants
from ics._screen.bulk_distribution import KNOTS, finite_logs, fit_distributions

_SIGNS = np.array([-1.0, 1.0])


class ColumnSample(NamedTuple):
    """One column of a sample, in robust spreads from its usual value."""

    place: int
    step: float
    # A value that more rows share than could be outliers, or NaN; and the share of the others.
    atom: float
    rest: float
    # The middle of those others, and their squared gaps from it on the lower and the upper side.
    # Tied ones are spread evenly over a step, as they were before rounding.
    middle: float
    gaps: tuple[Array, Array]


def varying_columns(standard: Array) -> list[ColumnSample]:
    """Describe the columns that are not constant, of rows in `ColumnProfile.in_spreads`."""
    found = []
    for place, (column, n) in enumerate(zip(*sorted_columns(standard), strict=True)):
        values, counts = tied_runs(column[:n])
        if len(values) == 1:
            continue
        step, atom, rest = step_between(values, counts), np.nan, 1.0
        if counts[commonest := counts.argmax()] > constants.MOST_OUTLIERS * n:
            atom, rest = values[commonest], 1 - counts[commonest] / n
            values, counts = np.delete(values, commonest), np.delete(counts, commonest)
        # Each side needs two values.
        counts = counts * (4 if counts.sum() < 4 else 1)
        turns = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        spread = np.repeat(values, counts) + step * (
            (turns + 0.5) / np.repeat(counts, counts) - 0.5
        )
        middle, half = float(np.median(spread)), len(spread) // 2
        gaps = (middle - spread[:half]) ** 2, (spread[-half:] - middle) ** 2
        found.append(ColumnSample(place, step, atom, rest, middle, gaps))
    return found


@dataclass(frozen=True, eq=False)
class ColumnDistributions(Record, kind="column_laws"):
    """The tails of some columns. The arrays run over the columns, then over their two sides."""

    places: Indices
    usual: Array
    spreads: Array
    # As in `ColumnSample`.
    steps: Array
    atoms: Array
    rests: Array
    middles: Array
    # The log of the median squared gap, and the log-tails at the `knots` from there.
    medians: Array
    knots: Array
    log_tails: Array
    blurs: Array | float = 0.0

    @classmethod
    def of(
        cls, columns: list[ColumnSample], profile: ColumnProfile, worth: float, outliers: float
    ) -> "ColumnDistributions":
        """Fit each side of each column, as `fit_distribution` does."""
        distributions = fit_distributions(
            [gaps for column in columns for gaps in column.gaps], 1, worth, outliers
        )
        places, steps, atoms, rests, middles = map(np.array, list(zip(*columns, strict=True))[:5])
        medians = np.reshape([fitted.knots[0] - KNOTS[0] for fitted in distributions], (-1, 2))
        tails = np.reshape([fitted.log_tails for fitted in distributions], (-1, 2, len(KNOTS)))
        units = profile.usual[places], profile.spreads[places]
        fitted = medians, KNOTS.copy(), tails, np.take(profile.blurs, places)
        return cls(places, *units, steps, atoms, rests, middles, *fitted)

    def log_pvalues(self, cells: Array) -> Array:
        """Return each row's least two-sided tail, times the number of columns, and at most 1."""
        values = in_spreads(cells.take(self.places, axis=1), self.usual, self.spreads, self.blurs)
        low, high = self._plain
        rows, columns = np.divmod(np.flatnonzero((values < low) | (values > high)), len(low))
        values = values[rows, columns]
        sides = (values > self.middles[columns]).astype(np.intp)
        logs = self._log_beyond(columns, sides, values) + np.log(2 * len(self.places))
        least = np.zeros(len(cells))
        np.minimum.at(least, rows, np.where(np.abs(values - self.atoms[columns]) <= TIE, 0, logs))
        return least

    def log_farther(self, centre: Array, reaches: Array) -> Array:
        """Return the log of the chance of lying beyond a reach in some column, as for rare events.

        `centre` has a value for each column of the table, and `reaches` a row of such values for
        each answer.
        """
        origin = ratios(centre[self.places] - self.usual, self.spreads)
        reaches, columns = ratios(reaches[:, self.places], self.spreads), np.arange(len(origin))
        lower, upper = (self._log_beyond(columns, s, origin + _SIGNS[s] * reaches) for s in (0, 1))
        return np.asarray(np.logaddexp.reduce(np.logaddexp(lower, upper), axis=1))

    def _log_beyond(self, columns: Indices, sides: Any, values: Array) -> Array:
        """Return the log of the chance of lying at a value or beyond it, on one side."""
        gaps = _SIGNS[sides] * (values - self.middles[columns]) - self.steps[columns] / 2
        logs = finite_logs(np.maximum(gaps, 0) ** 2) - self.medians[columns, sides]
        upper = np.clip(np.searchsorted(self.knots, logs), 1, len(self.knots) - 1)
        start, end = (self.log_tails[columns, sides, place] for place in (upper - 1, upper))
        part = (logs - self.knots[upper - 1]) / np.diff(self.knots)[upper - 1]
        return np.minimum(start + part * (end - start), 0) + np.log(self.rests[columns] / 2)

    @cached_property
    def _plain(self) -> Array:
        """The least and the greatest value of each column between which no p-value is below 1."""
        plain = self.log_tails + np.log(self.rests * len(self.places))[:, None, None] >= 0
        last = self.knots[plain.sum(axis=2) - 1]
        gaps = np.where(plain.any(axis=2), np.exp((self.medians + last) / 2), -1)
        return np.asarray((self.middles[:, None] + _SIGNS * gaps).T)


def with_own_tail(columns: list[ColumnSample], ordinary: Array) -> list[ColumnSample]:
    """Return the columns that are plainly not normal, even in the standardized `ordinary` rows."""
    n, centred = len(ordinary), ordinary - ordinary.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), TIE)
    scores = centred / np.maximum(centred.std(axis=0), TIE)
    squares = scores * scores
    skewness, kurtosis = (squares * scores).mean(axis=0), (squares * squares).mean(axis=0) - 3
    errors = np.maximum(np.abs(skewness) / np.sqrt(6 / n), kurtosis / np.sqrt(24 / n))
    evident: NDArray[np.bool_] = errors > constants.EVIDENT
    return [column for column in columns if evident[column.place] or column.rest < 1]
