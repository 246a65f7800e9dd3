"""The one pass over blocks of rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ics._numerics.linalg import Array, squared_norms
from ics._numerics.machine import threaded_fold

Partial = TypeVar("Partial")
Weight = Callable[[Array], Array]

# A megabyte of float64, so that a block stays in cache between operations.
_BLOCK_CELLS = 2**17
# Wide tables still need blocks tall enough for matrix products to run at full speed.
_LEAST_BLOCK_ROWS = 1024


def add(left: Any, right: Any) -> Any:
    """Add two partial sums, which are numbers, arrays or tuples of them."""
    if isinstance(left, tuple):
        return tuple(a + b for a, b in zip(left, right, strict=True))
    return left + right


class WeightedSums(NamedTuple):
    """Σ w z zᵀ, Σ w, and the weighted mean of the rows z."""

    products: Array
    total: float
    mean: Array


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows x of `source`, seen as ``matrix · (x − centre) − offset``.

    The map is applied a block at a time, so the mapped table need never exist. `centre` removes
    the bulk of the location before any product can round it; `offset` removes the remainder.
    Kernels receive float64 blocks, and must not write into them.
    """

    # An array, or anything with a shape whose slices are arrays.
    source: Any
    centre: Array | None = None
    matrix: Array | None = None
    offset: Array | None = None

    @property
    def n(self) -> int:
        """The number of rows."""
        return self.source.shape[0]

    @property
    def p(self) -> int:
        """The number of columns after the map."""
        return self.source.shape[1] if self.matrix is None else len(self.matrix)

    def mapped(self, matrix: Array, location: Array | None = None) -> Self:
        """Return these rows z, seen as ``matrix · (z − location)``."""
        offset = self.offset
        if location is not None and location.any():
            offset = location if offset is None else offset + location
        return replace(
            self,
            matrix=matrix if self.matrix is None else matrix @ self.matrix,
            offset=None if offset is None else matrix @ offset,
        )

    def reduce(
        self,
        kernel: Callable[[Array], Partial],
        combine: Callable[[Partial, Partial], Partial] = add,
    ) -> Partial:
        """Apply `kernel` to each block, and combine the results in order: by default, add them."""
        return threaded_fold(lambda span: kernel(self._block(span)), self._spans(), combine)

    def map(self, kernel: Callable[[Array], Array], *shape: int) -> Array:
        """Return a new array in which `kernel` has turned each row into a value of `shape`."""
        result = np.empty((self.n, *shape), order="F")

        def fill(span: slice) -> None:
            result[span] = kernel(self._block(span))

        threaded_fold(fill, self._spans(), lambda *_: None)
        return result

    def to_array(self) -> Array:
        """Return all the mapped rows, as a new array."""
        return self.map(lambda block: block, self.p)

    def in_memory(self) -> "Rows":
        """Return the same rows, stored after the map, for work that passes over them often."""
        return self if self.centre is None and self.matrix is None else Rows(self.to_array())

    def weighted_sums(self, weight: Weight, location_weight: Weight | None = None) -> WeightedSums:
        """Sum with weights that depend on ‖z‖². Without `location_weight` the mean is left at 0."""

        def kernel(block: Array) -> tuple[Array, float, Array, float]:
            norms = squared_norms(block)
            weights = weight(norms)
            if weights.min() >= 0:
                # A symmetric product takes half the work.
                weighted = block.T * np.sqrt(weights)
                products = weighted @ weighted.T
            else:
                products = (block.T * weights) @ block
            if location_weight is None:
                return products, weights.sum(), np.zeros(self.p), 1.0
            pulls = weights if location_weight is weight else location_weight(norms)
            return products, weights.sum(), pulls @ block, pulls.sum()

        products, total, pulled, pull = self.reduce(kernel)
        return WeightedSums((products + products.T) / 2, total, pulled / pull)

    def _spans(self) -> list[slice]:
        height = max(_LEAST_BLOCK_ROWS, _BLOCK_CELLS // self.source.shape[1])
        count = max(1, -(-self.n // height))
        return [slice(i * self.n // count, (i + 1) * self.n // count) for i in range(count)]

    def _block(self, span: slice) -> Array:
        block = np.asarray(self.source[span], dtype=np.float64)
        if self.centre is not None:
            block = block - self.centre
        if self.matrix is not None:
            # Column-major blocks give NumPy long inner loops when kernels weigh the rows.
            block = (self.matrix @ block.T).T
            if self.offset is not None:
                block -= self.offset
        return block
