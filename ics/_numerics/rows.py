"""The one pass over blocks of rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array
from ics._numerics.machine import threaded_fold

Partial = TypeVar("Partial")

# A megabyte of float64, so that a block stays in cache between operations.
_BLOCK_CELLS = 2**17
# Wide tables still need blocks tall enough for matrix products to run at full speed.
_LEAST_BLOCK_ROWS = 1024


def add(left: Any, right: Any) -> Any:
    """Add two partial sums, which are numbers, arrays or tuples of them."""
    if isinstance(left, tuple):
        return tuple(a + b for a, b in zip(left, right, strict=True))
    return left + right


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows x of `source`, seen as ``matrix · (x − centre) − offset``.

    The map is applied a block at a time, so the mapped table need never exist. `centre` removes
    the bulk of the location before any product can round it; `offset` removes the remainder.
    Kernels receive float64 blocks, and must not write into them.
    """

    source: NDArray[Any]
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

    def mapped(self, matrix: Array, location: Array | None = None) -> "Rows":
        """Return these rows z, seen as ``matrix · (z − location)``."""
        offset = self.offset
        if location is not None:
            offset = location if offset is None else offset + location
        return Rows(
            self.source,
            self.centre,
            matrix if self.matrix is None else matrix @ self.matrix,
            None if offset is None else matrix @ offset,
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
