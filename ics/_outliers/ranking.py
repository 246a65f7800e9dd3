"""The measures of each row, and the one pass that counts the flags and finds the most extreme rows.

`screen` measures the distance and the log p-value. `outliers` measures the distance, the scores on
the components, and how far out of range the row is. Saved files keep this layout.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import Array
from ics._rows.dask_arrays import is_chunked, side_by_side
from ics._rows.rows import Rows

DISTANCE = 0
LOG_PVALUE = 1
SCORES = slice(1, -1)
# Above 1, the row is flagged whatever its distance.
OUT_OF_RANGE = -1


class Ranking(NamedTuple):
    """How rows are ranked and flagged. The functions take measures, in memory or lazy."""

    # How extreme each row is, from 0; NaN if it was omitted.
    heights: Callable[[Any], Any]
    flags: Callable[[Any], Any]
    cutoff: float
    # What the heights are, and what a plot's title says of one flagged row or of several.
    name: str
    verbs: tuple[str, str]
    verdict: str


class ExtremeRows(NamedTuple):
    """How many rows were judged and flagged, and where and what the most extreme ones are."""

    n_rows: int
    n_judged: int
    n_flagged: int
    places: NDArray[np.intp]
    measures: Array
    cells: Array


def extreme_rows(ranking: Ranking, measures: Any, cells: Any, most: int | None) -> ExtremeRows:
    """Find the `most` extreme flagged rows. `cells` holds those flagged, or all rows if lazy."""
    kernel, join = (
        partial(_in_block, ranking, most, measures.shape[1]),
        partial(_joined, ranking, most),
    )
    if is_chunked(cells):
        return Rows(side_by_side([measures, cells])).reduce(kernel, join)
    found = Rows(measures).reduce(kernel, join) if measures.shape[0] else kernel(measures)
    flagged = np.flatnonzero(ranking.flags(measures))
    return found._replace(cells=cells[np.searchsorted(flagged, found.places)])


def _in_block(ranking: Ranking, most: int | None, width: int, block: Array) -> ExtremeRows:
    measures, cells = block[:, :width], block[:, width:]
    places = np.flatnonzero(ranking.flags(measures))
    n_judged = int((measures[:, DISTANCE] >= 0).sum())
    rows = ExtremeRows(len(block), n_judged, len(places), places, measures[places], cells[places])
    return _cut(ranking, most, rows)


def _joined(
    ranking: Ranking, most: int | None, upper: ExtremeRows, lower: ExtremeRows
) -> ExtremeRows:
    both = ExtremeRows(
        upper.n_rows + lower.n_rows,
        upper.n_judged + lower.n_judged,
        upper.n_flagged + lower.n_flagged,
        np.append(upper.places, lower.places + upper.n_rows),
        np.vstack([upper.measures, lower.measures]),
        np.vstack([upper.cells, lower.cells]),
    )
    return _cut(ranking, most, both)


def _cut(ranking: Ranking, most: int | None, rows: ExtremeRows) -> ExtremeRows:
    order = np.argsort(-ranking.heights(rows.measures), kind="stable")[:most]
    return rows._replace(
        places=rows.places[order], measures=rows.measures[order], cells=rows.cells[order]
    )
