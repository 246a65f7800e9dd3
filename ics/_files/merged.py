"""Merged cells, whose value a workbook stores only in their first."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._files.spelling import looks_numeric, spell

_LAST_CELLS = 50


class Merge(NamedTuple):
    """The rows and the columns of a merged cell, from 0."""

    rows: range
    columns: range


def fill_merged(grid: NDArray[Any], lines: Sequence[int], merges: Sequence[Merge]) -> None:
    """Give each merged cell's value to the cells that it covers.

    `lines` are the sheet's rows that `grid` holds, from 1.
    """
    filled = grid != ""
    # Merging with a column that has no value of its own only makes a cell wider.
    in_use = filled.any(axis=0)
    tops = np.searchsorted(lines, [merge.rows.start + 1 for merge in merges])
    bottoms = np.searchsorted(lines, [merge.rows.stop + 1 for merge in merges])
    has_numbers = [_holds_numbers(column) for column in grid.T]
    is_row = (any(map(_is_number, row[has_numbers])) for row in grid)
    first_row = next((i for i, found in enumerate(is_row) if found), 0)
    covered = 0
    for merge, top, bottom in zip(merges, tops, bottoms, strict=True):
        left, right = merge.columns.start, min(merge.columns.stop, grid.shape[1])
        if top >= bottom or lines[top] != merge.rows.start + 1 or left >= right:
            continue
        if (covered := covered + (bottom - top) * (right - left)) > grid.size:
            raise ValueError("its merged cells overlap")
        value, others = grid[top, left], [j for j in range(left + 1, right) if in_use[j]]
        if filled[top].sum() == 1 and not in_use[:left].any():
            # A title, or a remark across the table.
            others = []
        elif top >= first_row and not _is_number(value):
            # A remark in place of several measurements is not each one's value.
            others = [j for j in others if not has_numbers[j]]
        grid[top:bottom, [left, *others]] = value


def _is_number(value: Any) -> bool:
    return value != "" and looks_numeric(spell(value).strip())


def _holds_numbers(column: NDArray[Any]) -> bool:
    # Titles and headers lie at the top, so the last cells show what a column holds.
    last = column[column != ""][-_LAST_CELLS:]
    return 2 * sum(map(_is_number, last)) >= max(len(last), 1)
