"""Tied values, each of which stands for an interval.

Rows that share a value have no width there, and a group of no width beats any other in likelihood.
So each cell of a column with ties counts as spread evenly over an interval about its value.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ics._clusters import settings
from ics._clusters.bulk import Bulk
from ics._clusters.mixture import Mixtures, Sums, strips, terms_of
from ics._data.columns import median_and_mad, step_between, tied_runs
from ics._linalg.dense import Array, squared_norms
from ics._rows.rows import Rows, add

# The terms of so many cells are worth keeping between passes.
_KEPT_CELLS = 2**23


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
    # The unit of rounding comes from the distinct values, since that of all may be 0.
    values, counts = tied_runs(column, median_and_mad(np.unique(column))[1])
    if len(values) < 2 or len(column) - len(values) < settings.least_group(len(column)):
        return None
    step = step_between(values, counts)
    # A value that outnumbers both its neighbours together, as 0 does in a column of mostly zeros,
    # gets the share of all the steps that it has in excess of them.
    padded = np.pad(counts, 1)
    excess = (counts - padded[:-2] - padded[2:]) / len(column)
    return TiedColumn(place, step, values, np.maximum(excess * len(values), 1))


@dataclass(frozen=True, eq=False)
class Space:
    """The coordinates ``matrix · (x − centre)``, in which the bulk is white once ties are spread.

    Rows beyond the squared length `reach`, as the bulk's own `whitener` measures it, are far.
    """

    centre: Array
    matrix: Array
    ties: Ties
    whitener: Array
    reach: float

    @classmethod
    def of(cls, bulk: Bulk, ties: Ties) -> "Space":
        """Return the space of a bulk with these ties."""
        moves, variances = ties.moves(bulk.matrix), (ties.widths(bulk.rows) ** 2).mean(axis=1) / 12
        _, singular, axes = np.linalg.svd(
            np.vstack([np.eye(len(bulk.matrix)), moves * np.sqrt(variances)[:, None]]),
            full_matrices=False,
        )
        matrix = axes.T / singular @ axes @ bulk.matrix
        return cls(bulk.centre, matrix, ties, bulk.matrix, bulk.reach)

    @cached_property
    def moves(self) -> Array:
        """How one step in each tied column moves the coordinates, one to a row."""
        return self.ties.moves(self.matrix)

    def coordinates(self, block: Array) -> Array:
        """Return the coordinates of rows in the columns' own units."""
        # Column-major, which gives the products of columns long inner loops.
        return (self.matrix @ (block - self.centre).T).T

    def terms(self, block: Array, weights: Array | None = None) -> Iterator[tuple[Array, Any]]:
        """Yield the terms and the weights of the rows that are not far, a strip at a time."""
        near = squared_norms((block - self.centre) @ self.whitener.T) <= self.reach
        if not near.all():
            block, weights = block[near], None if weights is None else weights[near]
        places, widths = self.coordinates(block), self.ties.widths(block)
        for strip in strips(*places.shape):
            terms = terms_of(places[strip], self.moves, widths[:, strip])
            yield terms, None if weights is None else weights[strip]


@dataclass(frozen=True, eq=False)
class Points:
    """Rows in the columns' own units, and the space in which they are fitted."""

    rows: Rows
    space: Space

    @cached_property
    def _kept(self) -> list[tuple[Array, Any]] | None:
        n, p = self.rows.n, len(self.space.matrix)
        if self.rows.lazy or n * (p + 1) * (p + 2) // 2 > _KEPT_CELLS:
            return None
        return list(self.space.terms(self.rows.to_array(), self.rows.weights))

    def terms(self) -> Iterator[Array]:
        """Yield the terms of unweighted rows that are in memory, a strip at a time."""
        return (terms for terms, _ in self._kept or self.space.terms(self.rows.to_array()))

    def sums(self, mixtures: Mixtures, offered: Array) -> Sums:
        """Make one pass for all the mixtures."""
        if self._kept is not None:
            return Sums(*_added(mixtures, offered, self._kept))
        return Sums(*self.rows.reduce(partial(_block_sums, self.space, mixtures, offered)))


def _block_sums(
    space: Space, mixtures: Mixtures, offered: Array, block: Array, weights: Array | None = None
) -> Any:
    return _added(mixtures, offered, space.terms(block, weights))


def _added(mixtures: Mixtures, offered: Array, pieces: Any) -> Any:
    parts = (mixtures.sums(terms, offered, weights) for terms, weights in pieces)
    return reduce(add, parts, (0.0,) * len(Sums._fields))
