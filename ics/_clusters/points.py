"""The rows to which mixtures are fitted, as the terms that a pass adds up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from ics._clusters.bulk import Bulk
from ics._clusters.mixture import Mixtures, Sums, strips, terms_of
from ics._clusters.ties import Ties
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.rows import Rows, add

# The terms of so many cells are worth keeping between passes.
_KEPT_CELLS = 2**23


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
