"""Many small tables at once, so that one call to NumPy serves them all."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from ics._linalg.dense import Array, squared_norms
from ics._rows.rows import Weight, WeightedSums


class OneAtATime(Exception):
    """Some table of a stack needs attention of its own."""


@dataclass(frozen=True, eq=False)
class Stack:
    """Whitened tables of one size, as (table, column, row), which stand in for `Rows`.

    Sums come back with a first axis for the tables, and maps may have one.
    """

    tables: Array
    location = rounding = weights = y = None

    @property
    def p(self) -> int:
        return self.tables.shape[1]

    @property
    def n(self) -> int:
        return self.tables.shape[2]

    total = length = n

    def settled(self) -> "Stack":
        return self

    def observations(self) -> NoReturn:
        raise OneAtATime

    def mapped(self, matrix: Array, location: Array | None = None) -> "Stack":
        return Stack(
            matrix @ (self.tables if location is None else self.tables - location[..., None])
        )

    def weighted_sums(self, weight: Weight, location_weight: Weight | None = None) -> WeightedSums:
        norms = squared_norms(self.tables.mT)
        shares = weight(norms)
        products = (self.tables * shares[:, None]) @ self.tables.mT
        mean = np.zeros(self.tables.shape[:2])
        if location_weight is not None:
            pulls = shares if location_weight is weight else location_weight(norms)
            mean = (self.tables @ pulls[..., None])[..., 0] / pulls.sum(axis=1, keepdims=True)
        return WeightedSums((products + products.mT) / 2, shares.sum(axis=1)[:, None, None], mean)
