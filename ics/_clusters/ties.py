"""Tied values, each of which stands for an interval.

Rows that share a value have no width there, and a group of no width beats any other in likelihood.
So each cell of a column with ties counts as spread evenly over an interval about its value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ics._clusters import settings
from ics._numerics.distinct import step_between
from ics._numerics.linalg import Array
from ics._numerics.ordering import at_most


class TiedColumn(NamedTuple):
    """A column's place, its step, its distinct values, and their intervals' widths in steps."""

    place: int
    step: float
    values: Array
    widths: Array


@dataclass(frozen=True, eq=False)
class Ties:
    """The columns that have ties."""

    columns: tuple[TiedColumn, ...] = ()

    @classmethod
    def of(cls, rows: Array) -> "Ties":
        """Find them among these rows."""
        found = (_tied(place, column) for place, column in enumerate(np.sort(rows, axis=0).T))
        return cls(tuple(column for column in found if column is not None))

    def steps(self, p: int) -> Array:
        """Return the step of each of the p columns, or 0 if it has no ties."""
        steps = np.zeros(p)
        for column in self.columns:
            steps[column.place] = column.step
        return steps

    def moves(self, matrix: Array) -> Array:
        """Return how one step in each column moves the coordinates ``matrix · x``, one to a row."""
        moves = [matrix[:, column.place] * column.step for column in self.columns]
        return np.reshape(moves, (len(moves), len(matrix)))

    def widths(self, block: Array) -> Array:
        """Return the width of each cell's interval, in steps, by column and row."""
        widths = [np.interp(block[:, c.place], c.values, c.widths) for c in self.columns]
        return np.reshape(widths, (len(widths), len(block)))


def _tied(place: int, column: Array) -> TiedColumn | None:
    """Describe a sorted column, unless it is constant or too few of its cells tie for a group."""
    distinct = np.unique(column)
    spread = np.median(np.abs(distinct - np.median(distinct)))
    firsts = np.flatnonzero(np.append(True, ~at_most(np.diff(column), 0, spread)))
    values, counts = column[firsts], np.diff(firsts, append=len(column))
    if len(values) < 2 or len(column) - len(values) < settings.least_group(len(column)):
        return None
    step = step_between(values, counts)
    # A value that outnumbers both its neighbours together, as 0 does in a column of mostly zeros,
    # gets the share of all the steps that it has in excess of them.
    padded = np.pad(counts, 1)
    excess = (counts - padded[:-2] - padded[2:]) / len(column)
    return TiedColumn(place, step, values, np.maximum(excess * len(values), 1))
