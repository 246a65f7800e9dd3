"""Each row's weight, response or place, and sums and quantiles under weights."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import Array


@dataclass(frozen=True, eq=False)
class RowValues:
    """Values for each row of a table, in memory whatever the table is."""

    # An array, or anything whose slices are arrays.
    weights: Any = None
    y: NDArray[Any] | None = None
    # Which rows count, if not all: not those that were omitted, or lack a response or any weight.
    counted: NDArray[np.bool_] | None = None
    # A point for each row.
    coords: Array | None = None

    def __getitem__(self, key: Any) -> "RowValues":
        return RowValues(**{name: part[key] for name, part in self._parts().items()})

    def _parts(self) -> dict[str, Any]:
        parts = ((each.name, getattr(self, each.name)) for each in fields(self))
        return {name: part for name, part in parts if part is not None}

    def compact(self) -> "RowValues":
        """Return the values of the rows that count."""
        return self if self.counted is None else replace(self, counted=None)[self.counted]

    def keywords(self) -> dict[str, Any]:
        """Return the values that there are, such as the weights, as a kernel takes them."""
        return {name: part[:] for name, part in self._parts().items() if name != "counted"}

    @cached_property
    def n_counted(self) -> int | None:
        """The number of rows that count, if not all do."""
        return None if self.counted is None else int(np.count_nonzero(self.counted))

    @cached_property
    def total(self) -> float:
        """The sum of the weights that count."""
        return float(self.weights.sum(where=True if self.counted is None else self.counted))

    @cached_property
    def whole(self) -> bool:
        """Whether the weights can be numbers of independent observations."""
        return self.weights is None or not (self.compact().weights % 1).any()


def weighed(columns: Any, weights: Array | None, power: float = 1.0) -> Array:
    """Multiply the last axis by a power of the weights, if there are any."""
    return columns if weights is None else columns * weights**power


def value_at_rank(values: Array, weights: Array | None, ranks: Any) -> Array:
    """Return the values at these places, from 0, once each is repeated by its weight and sorted.

    Between two places it interpolates. The quantile q is at q · (Σw − 1), as in NumPy.
    """
    below = np.floor(ranks)
    places = np.array([below, below + 1])
    if weights is None:
        places = np.minimum(places, len(values) - 1).astype(np.intp)
        low, high = np.partition(values, places.ravel())[places]
    else:
        order = np.argsort(values)
        places = np.searchsorted(weights[order].cumsum(), places, side="right")
        low, high = values[order[np.minimum(places, len(values) - 1)]]
    return low + (ranks - below) * (high - low)
