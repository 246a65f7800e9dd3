"""The one pass over blocks of rows."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ics._numerics.chunks import compute, fold_chunks, is_chunked, map_chunks
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.machine import hold_blas
from ics._numerics.streams import LEAST_BLOCK_ROWS, Stream, fold_blocks, gathered, spans

Partial = TypeVar("Partial")
Weight = Callable[[Array], Array]

# Matrices of more columns than this are worth BLAS's own threads.
_WIDEST_HELD = 256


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

    Kernels receive float64 blocks, and must not write into them. They are sent to Dask's workers,
    so they must not refer to the `Rows`, which would send its source along with each of them.
    A product of under 500 entries should use `np.dot`, since `@` then keeps other threads waiting.
    """

    # A Dask array cut along its rows, or anything with a shape whose slices are arrays.
    source: Any
    centre: Array | None = None
    matrix: Array | None = None
    offset: Array | None = None
    # The number of rows that hold NaN. They count for nothing, and map to NaN. Rows that will only
    # be mapped may leave it at None, to spare the pass that counts them.
    incomplete: int | None = 0

    @property
    def n(self) -> int:
        """The number of complete rows."""
        assert self.incomplete is not None
        return self.source.shape[0] - self.incomplete

    @property
    def p(self) -> int:
        """The number of columns after the map."""
        return self.source.shape[1] if self.matrix is None else len(self.matrix)

    @property
    def lazy(self) -> bool:
        """Whether the rows may be too many for memory."""
        return isinstance(self.source, Stream) or is_chunked(self.source)

    def between_passes(self) -> AbstractContextManager[None]:
        """Return the context for work that does small matrix algebra before or between passes.

        Once woken, even for a 32 x 32 matrix, OpenBLAS's threads spin for a tenth of a second, on
        the cores that the next pass needs.
        """
        n, p = self.source.shape
        return hold_blas() if n > LEAST_BLOCK_ROWS and p <= _WIDEST_HELD else nullcontext()

    def about(self, centre: Array | None, matrix: Array | None = None) -> "Rows":
        """Return the rows of `source` itself, seen as ``matrix · (x − centre)``."""
        return Rows(self.source, centre, matrix, None, self.incomplete)

    def mapped(self, matrix: Array, location: Array | None = None) -> Self:
        """Return these rows z, seen as ``matrix · (z − location)``."""
        offset = self.offset
        if location is not None and location.any():
            offset = location if offset is None else offset + location
        return type(self)(
            self.source,
            self.centre,
            matrix if self.matrix is None else matrix @ self.matrix,
            None if offset is None else matrix @ offset,
            self.incomplete,
        )

    def reduce(
        self,
        kernel: Callable[[Array], Partial],
        combine: Callable[[Partial, Partial], Partial] = add,
    ) -> Partial:
        """Apply `kernel` to each block, and combine the results in order: by default, add them."""
        if self._is_one_block():
            return kernel(self._block(self.source))
        merge = partial(_merge, combine)
        if not is_chunked(self.source):
            return self._fold(kernel, merge, True, self.source)
        work = partial(replace(self, source=None)._fold, kernel, merge, False)
        return fold_chunks(self.source, work, merge)

    def map(self, kernel: Callable[[Array], Array], *shape: int) -> Any:
        """Return an array in which `kernel` has turned each row into a value of `shape`.

        It is new and in memory, or as lazy as the source.
        """
        if self._is_one_block():
            return np.array(kernel(self._block(self.source)), order="F")
        if is_chunked(self.source):
            work = partial(replace(self, source=None)._map_chunk, kernel, shape)
            return map_chunks(self.source, work, shape)
        stream = self._stream(kernel, shape, self.source)
        return stream if self.lazy else stream.gather()

    def values(self) -> Any:
        """Return the mapped rows, the incomplete ones included, as `map` does."""
        return self.map(np.asarray, self.p)

    def to_array(self) -> Array:
        """Return the complete mapped rows, as a new array in memory."""
        values = compute(self.values())[0] if is_chunked(self.source) else gathered(self.values())
        return self._complete(values)

    def settled(self) -> "Rows":
        """Return the same rows with their map applied, for work that passes over them often.

        Further maps are then free of its rounding, which is large for ill-conditioned rows.
        """
        if self.centre is None and self.matrix is None:
            return self
        if self.lazy:
            return Rows(self.values(), incomplete=self.incomplete)
        return Rows(self.to_array())

    def sample(self, count: int) -> "Rows":
        """Return about `count` rows of the source: evenly spaced, unless that costs a pass."""
        taken = self.source[:count] if self.lazy else self.source[:: self.n // count]
        taken = compute(taken)[0] if is_chunked(taken) else taken
        return Rows(self._complete(taken))

    def weighted_sums(self, weight: Weight, location_weight: Weight | None = None) -> WeightedSums:
        """Sum with weights that depend on ‖z‖². Without `location_weight` the mean is left at 0."""

        def kernel(block: Array) -> tuple[Array, float, Array, float]:
            norms = squared_norms(block)
            weights = weight(norms)
            if weights.min() >= 0:
                # A symmetric product takes half the work.
                weighted = block.T * np.sqrt(weights)
                products = np.dot(weighted, weighted.T)
            else:
                products = (block.T * weights) @ block
            if location_weight is None:
                return products, weights.sum(), np.zeros(block.shape[1]), 1.0
            pulls = weights if location_weight is weight else location_weight(norms)
            return products, weights.sum(), np.dot(pulls, block), pulls.sum()

        products, total, pulled, pull = self.reduce(kernel)
        return WeightedSums((products + products.T) / 2, total, pulled / pull)

    def _is_one_block(self) -> bool:
        """Small tables are fitted by the thousand in simulations, so they skip the machinery."""
        plain = type(self.source) is np.ndarray and self.incomplete == 0
        return plain and len(self.source) <= LEAST_BLOCK_ROWS

    def _fold(self, kernel: Callable[[Array], Any], merge: Any, threaded: bool, source: Any) -> Any:
        def work(span: slice) -> Any:
            block = self._complete(source[span])
            return kernel(self._block(block)) if len(block) else None

        return fold_blocks(work, source.shape[0], source.shape[1], merge, threaded)

    def _stream(self, kernel: Callable[[Array], Array], shape: Any, source: Any) -> Stream:
        def work(block: Any) -> Array:
            result = kernel(self._block(block))
            if self.incomplete != 0:
                result = np.where(np.isnan(block).any(axis=1), np.nan, result.T).T
            return result

        return Stream(source, (source.shape[0], *shape), work)

    def _map_chunk(self, kernel: Callable[[Array], Array], shape: Any, chunk: Any) -> Array:
        return self._stream(kernel, shape, chunk).gather(threaded=False)

    def _block(self, stored: Any) -> Array:
        block = np.asarray(stored, dtype=np.float64)
        if self.centre is not None:
            block = block - self.centre
        if self.matrix is not None:
            # Column-major blocks give NumPy long inner loops when kernels weigh the rows.
            block = (self.matrix @ block.T).T
            if self.offset is not None:
                block -= self.offset
        return block

    def _complete(self, block: Any) -> Any:
        return block if self.incomplete == 0 else block[~np.isnan(block).any(axis=1)]


def _merge(combine: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """Combine two outcomes. A block without rows has None."""
    return right if left is None else left if right is None else combine(left, right)


def blocks_in_turn(source: Any) -> Iterator[tuple[int, Array]]:
    """Yield each block's first row number and its rows, for work that cannot be shared out."""
    chunks: Any = [source]
    if is_chunked(source):
        chunks = (compute(source.blocks[i])[0] for i in range(source.numblocks[0]))
    start = 0
    for chunk in chunks:
        for span in spans(len(chunk), math.prod(chunk.shape[1:])):
            yield start + span.start, chunk[span]
        start += len(chunk)


def take_columns(source: Any, columns: Any) -> Any:
    """Return these columns of an array, which stays lazy if it is."""
    if Rows(source).lazy:
        return Rows(source).map(partial(np.take, indices=columns, axis=1), len(columns))
    return source[:, columns]
