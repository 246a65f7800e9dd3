"""What may be amiss with the flags: too many, a column of two values, a code for "missing"."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._data.labels import Labels
from ics._numerics.chunks import is_chunked
from ics._outliers.drivers import Driver
from ics._outliers.measured import MeasuredRows
from ics._outliers.profile import Value
from ics._outliers.ranking import ExtremeRows

_MOST_CODES = 5


class UsedColumns(NamedTuple):
    """The labels of a table's columns, and the places among them of those that were used."""

    labels: Labels
    used: NDArray[np.intp]

    @classmethod
    def of(cls, found: MeasuredRows) -> "UsedColumns":
        """Return those of a result's fit."""
        return cls(found.fit._fit.layout.columns, np.flatnonzero(found._used))

    def name(self, column: int) -> str:
        """Name a used column."""
        return self.labels.called(int(self.used[column]))

    def listed(self, columns: Sequence[int], noun: str = "column") -> str:
        """Name some used columns in a sentence."""
        return self.labels.listed(self.used[list(columns)].tolist(), noun)


def cautions_about(
    found: MeasuredRows, rows: ExtremeRows, drivers: Sequence[Sequence[Driver]], flood_causes: str
) -> list[str]:
    """Return each caution that applies. `drivers` are those of the listed `rows`."""
    profile, columns, cautions = found._profile, UsedColumns.of(found), []
    # Of a lazy table, only the listed rows have been read.
    seen = rows.cells if is_chunked(found._cells) else found._cells
    flood = is_flood(rows.n_flagged, rows.n_judged, found.level)
    if flood:
        cautions.append(_flood_caution(rows.n_flagged, rows.n_judged, flood_causes))
    rarer = [j for j, value in profile.two_valued if (seen[:, j] == value).any()]
    named = {driver.column for row in drivers for driver in row}
    if blamed := [j for j in rarer if flood or j in named]:
        cautions.append(two_valued_caution(blamed, columns))
    repeated = profile.codes_among(seen)
    if codes := [(j, x) for j, x in repeated if not found._unseen or (seen[:, j] == x).any()]:
        cautions.append(_codes_caution(codes, columns))
    return cautions


def is_flood(flagged: int, judged: int, level: float) -> bool:
    """Whether there are far more flags than `level` of the rows, also allowing for chance."""
    expected = level * judged
    return flagged > 1.5 * expected + 3 * math.sqrt(expected) + 1


def _flood_caution(flagged: int, judged: int, causes: str) -> str:
    """Say that there are too many flags, and what may be behind it."""
    return (
        f"{flagged / judged:.1%} of the rows are flagged, far more than the level explains. "
        f"Unless outliers are that common, the cause may be {causes}"
    )


def two_valued_caution(places: Sequence[int], columns: UsedColumns) -> str:
    """Name columns of two values."""
    one = len(places) == 1
    named = columns.listed(places, "Column")
    return (
        f"{named} {'holds' if one else 'hold'} only two values, so rows may be flagged just for "
        f"having the rarer one. If {'it marks' if one else 'they mark'} groups, leave "
        f"{'it' if one else 'them'} out, or judge each group on its own."
    )


def _codes_caution(codes: Sequence[Value], columns: UsedColumns) -> str:
    """Name far values that are repeated."""
    named = [f"{value:.12g} in {columns.listed([column])}" for column, value in codes[:_MOST_CODES]]
    rest = len(codes) - len(named)
    return (
        f'A far value that is repeated may be a code for "missing": {", ".join(named)}'
        f"{f' and {rest} more' if rest else ''}. If it is, mark it as missing."
    )
