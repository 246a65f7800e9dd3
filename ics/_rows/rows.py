"""The one pass over blocks of rows."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ics._linalg.dense import Array, product, squared_norms
from ics._rows.blocks import LEAST_BLOCK_ROWS, Stream, block_slices, fold_blocks, gathered
from ics._rows.dask_arrays import compute, fold_chunks, is_chunked, map_chunks
from ics._rows.lags import LaggedSums, Lagging
from ics._rows.machine import hold_blas
from ics._rows.values import RowValues, weighed

Partial = TypeVar("Partial")
Weight = Callable[[Array], Array]

# Matrices of more columns than this are worth BLAS's own threads.
_WIDEST_HELD = 256
_FEWEST_ROUGH_CELLS = 200_000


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

    Kernels receive blocks, in float64 unless the rows are `rough`, and must not write into them.
    Those of `reduce` also receive `weights`, `y` and `coords` where the rows have them, so that
    none can ignore these. Kernels are sent to Dask's workers, so they must not refer to the `Rows`,
    which would send its source along. They should sum over rows with `linalg.product`.
    """

    # A Dask array cut along its rows, or anything with a shape whose slices are arrays.
    source: Any
    centre: Array | None = None
    matrix: Array | None = None
    offset: Array | None = None
    # The number of rows that hold NaN. They count for nothing, and map to NaN. Rows that will only
    # be mapped may leave it at None, to spare the pass that counts them.
    incomplete: int | None = 0

    row_values: RowValues | None = None
    # The point, after the map, that the caller has fixed as the centre.
    location: Array | None = None
    # Its columns are the mapped sizes of the rounding errors in each stored column.
    rounding: Array | None = None
    precision: type[np.floating[Any]] = np.float64

    @property
    def n(self) -> int:
        """The number of rows that count."""
        if self.row_values is not None and self.row_values.n_counted is not None:
            return self.row_values.n_counted
        assert self.incomplete is not None
        return self.source.shape[0] - self.incomplete

    @property
    def total(self) -> float:
        """The sum of their weights, which is n if they have none. It is the divisor of a mean."""
        return (
            self.n
            if self.row_values is None or self.row_values.weights is None
            else self.row_values.total
        )

    @property
    def effective_size(self) -> float:
        """The number of independent observations that the rows are worth."""
        if self.row_values is None or self.row_values.whole:
            return self.total
        weights = self.row_values.compact().weights
        return self.total**2 / (weights @ weights)

    @property
    def weights(self) -> Array | None:
        """The weights of the rows that count."""
        return (
            None if self.row_values is None else self.row_values.compact().keywords().get("weights")
        )

    @property
    def y(self) -> Any:
        """The responses of the rows that count."""
        return None if self.row_values is None else self.row_values.compact().y

    @property
    def coords(self) -> Array | None:
        """The places of the rows that count."""
        return None if self.row_values is None else self.row_values.compact().coords

    @property
    def length(self) -> int:
        """The number of rows, those that do not count included."""
        return self.source.shape[0]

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
        return Rows(self.source, centre, matrix, None, self.incomplete, self.row_values)

    def holding(self, values: Any) -> "Rows":
        """Return rows with these values, which a `map` gave, and the same weights and gaps."""
        return Rows(values, None, None, None, self.incomplete, self.row_values)

    def mapped(self, matrix: Array, location: Array | None = None) -> Self:
        """Return these rows z, seen as ``matrix · (z − location)``."""
        offset, fixed = self.offset, self.location
        if location is not None and np.count_nonzero(location):
            offset = location if offset is None else offset + location
            fixed = None if fixed is None else fixed - location
        return type(self)(
            self.source,
            self.centre,
            matrix if self.matrix is None else matrix @ self.matrix,
            None if offset is None else matrix @ offset,
            self.incomplete,
            self.row_values,
            None if fixed is None else matrix @ fixed,
            None if self.rounding is None else matrix @ self.rounding,
            self.precision,
        )

    def where(self, chosen: Callable[[Array], Any]) -> Self:
        """Return the same rows, of which only the `chosen` ones of each block still count."""
        kept = self.reduce(lambda block, positions, **_: [positions[chosen(block)]], positions=True)
        counted = np.zeros(self.length, dtype=bool)
        counted[np.concatenate(kept)] = True
        return replace(self, row_values=replace(self.row_values or RowValues(), counted=counted))

    def without_response(self, kept: Collection[str] = ()) -> Self:
        """Return the same rows, for kernels that take neither `y` nor `coords`, unless `kept`."""
        values = self.row_values
        names = (name for name in ("y", "coords") if getattr(values, name, None) is not None)
        dropped: dict[str, Any] = {name: None for name in names if name not in kept}
        return replace(self, row_values=replace(values, **dropped)) if values and dropped else self

    def observations(self) -> "Rows":
        """Return the rows from which these were made: themselves, unless they are differences."""
        return self

    def reduce(
        self,
        kernel: Callable[..., Partial],
        combine: Callable[[Partial, Partial], Partial] = add,
        *,
        positions: bool = False,
    ) -> Partial:
        """Apply `kernel` to each block, and combine the results in order: by default, add them.

        If asked, the kernel also receives the `positions` of its rows in the table.
        """
        if self.row_values is None and not positions and self._is_one_block():
            return kernel(self._block(self.source))
        merge, start = partial(_merge, combine), 0 if positions else None
        if not is_chunked(self.source):
            return self._fold(kernel, merge, True, self.source, self.row_values, start)
        work = partial(self._detached()._fold, kernel, merge, False)
        if self.row_values is None and not positions:
            return fold_chunks(self.source, work, merge)
        edges = np.cumsum([0, *self.source.chunks[0]]).tolist()
        shares = [
            (self.row_values and self.row_values[low:high], low if positions else None)
            for low, high in pairwise(edges)
        ]
        return fold_chunks(self.source, work, merge, shares)

    def map(self, kernel: Callable[..., Array], *shape: int, positions: bool = False) -> Any:
        """Return an array in which `kernel` has turned each row into a value of `shape`.

        It is new and in memory, or as lazy as the source. If asked, the kernel also receives the
        `positions` of its rows in the table.
        """
        if self._is_one_block() and not positions:
            return np.array(kernel(self._block(self.source)), order="F")
        if is_chunked(self.source):
            work = partial(self._detached()._map_chunk, kernel, shape)
            return map_chunks(self.source, work, shape, positions)
        stream = self._stream(kernel, shape, self.source, 0 if positions else None)
        return stream if self.lazy else stream.gather()

    def values(self) -> Any:
        """Return the mapped rows, the incomplete ones included, as `map` does."""
        return self.map(np.asarray, self.p)

    def values_and_sums(self, kernel: Callable[[Array], Array]) -> tuple[Any, Array | None]:
        """Return the `values`, and the sum of `kernel` over them if one pass can give both."""
        if self.lazy or self.incomplete != 0 or self.row_values is not None or self._is_one_block():
            return self.values(), None
        values = np.empty((self.length, self.p), order="F")

        def work(part: slice) -> Array:
            values[part] = block = self._block(self.source[part])
            return kernel(block)

        return values, fold_blocks(work, self.length, self.source.shape[1], add, True)

    def to_array(self, gaps: bool = False) -> Array:
        """Return the mapped rows that count, as a new array. With `gaps`, the others are NaN."""
        values = self.values()
        values = compute(values)[0] if is_chunked(values) else gathered(values)
        counted = self._counted(values, self.row_values)
        if counted is None or not gaps:
            return values if counted is None else values[counted]
        values[~counted] = np.nan
        return values

    def settled(self) -> "Rows":
        """Return the same rows with their map applied, for work that passes over them often.

        Further maps are then free of its rounding, which is large for ill-conditioned rows. Rows
        in memory close their gaps.
        """
        if self.centre is None and self.matrix is None:
            return self
        if self.lazy:
            values, incomplete, row_values = self.values(), self.incomplete, self.row_values
        else:
            values, incomplete, row_values = (
                self.to_array(),
                0,
                self.row_values and self.row_values.compact(),
            )
        return Rows(values, None, None, None, incomplete, row_values, self.location, self.rounding)

    def rough(self) -> "Rows":
        """Return settled rows in single precision, if they are enough for that to pay.

        It is for the early steps of an iteration whose last steps are exact.
        """
        if self.lazy or self.n * self.p < _FEWEST_ROUGH_CELLS:
            return self
        return replace(self, source=self.source.astype(np.float32), precision=np.float32)

    def part(self, at: slice) -> "Rows":
        """Return the unmapped rows that count within a slice of the source, in memory."""
        taken, row_values = self.source[at], self.row_values and self.row_values[at]
        taken = compute(taken)[0] if is_chunked(taken) else taken
        counted = self._counted(taken, row_values)
        return Rows(
            taken if counted is None else taken[counted],
            row_values=row_values and row_values.compact(),
        )

    def lagged_sums(
        self, lags: Sequence[int], starts: Sequence[int] = (0,), fourth: bool = False
    ) -> LaggedSums:
        """Sum z_t z_{t+lag}ᵀ within the periods that begin at `starts`, leaving out the gaps.

        With `fourth`, the terms are ‖z_t‖² z_{t+lag} z_{t+lag}ᵀ.
        """
        if self.weights is not None:
            raise TypeError("Lagged products have no weights.")
        lagging = Lagging(list(lags), np.array([*starts, self.length]), fourth)
        return lagging.finish(self.reduce(lagging.kernel, lagging.join, positions=True))

    def weighted_sums(self, weight: Weight, location_weight: Weight | None = None) -> WeightedSums:
        """Sum with weights that depend on ‖z‖². Without `location_weight` the mean is left at 0."""

        def kernel(
            block: Array, weights: Array | None = None, **_: object
        ) -> tuple[Array, float, Array, float]:
            norms = squared_norms(block)
            shares = weighed(weight(norms), weights)
            if shares.min() >= 0:
                # A symmetric product takes half the work.
                weighted = block.T * np.sqrt(shares)
                products = product(weighted, weighted.T)
            else:
                products = (block.T * shares) @ block
            if location_weight is None:
                return products, shares.sum(), np.zeros(block.shape[1]), 1.0
            pulls = (
                shares if location_weight is weight else weighed(location_weight(norms), weights)
            )
            return products, shares.sum(), np.dot(pulls, block), pulls.sum()

        products, total, pulled, pull = self.reduce(kernel)
        return WeightedSums((products + products.T) / 2, total, pulled / pull)

    def _is_one_block(self) -> bool:
        """Small tables are fitted by the thousand in simulations, so they skip the machinery."""
        plain = type(self.source) is np.ndarray and self.incomplete == 0
        return plain and len(self.source) <= LEAST_BLOCK_ROWS

    def _detached(self) -> "Rows":
        """Return the map alone, which is small enough to go with each of Dask's tasks."""
        return Rows(None, self.centre, self.matrix, self.offset, self.incomplete)

    def _fold(
        self,
        kernel: Callable[..., Any],
        merge: Any,
        threaded: bool,
        source: Any,
        row_values: RowValues | None = None,
        start: int | None = None,
    ) -> Any:
        def work(at: slice) -> Any:
            block, share = source[at], row_values and row_values[at]
            extras = {} if share is None else share.keywords()
            if start is not None:
                extras["positions"] = np.arange(start + at.start, start + at.stop)
            if (counted := self._counted(block, share)) is not None:
                block, extras = block[counted], {key: x[counted] for key, x in extras.items()}
            return kernel(self._block(block), **extras) if len(block) else None

        return fold_blocks(work, source.shape[0], source.shape[1], merge, threaded)

    def _stream(
        self, kernel: Callable[..., Array], shape: Any, source: Any, start: int | None
    ) -> Stream:
        def work(block: Any, *positions: Any) -> Array:
            result = kernel(self._block(block), *positions)
            if self.incomplete != 0:
                result = np.where(np.isnan(block).any(axis=1), np.nan, result.T).T
            return result

        return Stream(source, (source.shape[0], *shape), work, start)

    def _map_chunk(
        self, kernel: Callable[..., Array], shape: Any, chunk: Any, start: int | None = None
    ) -> Array:
        return self._stream(kernel, shape, chunk, start).gather(threaded=False)

    def _block(self, stored: Any) -> Array:
        block: Any = np.asarray(stored, dtype=self.precision)
        if self.centre is not None:
            block = block - self.centre
        if self.matrix is not None:
            # Column-major blocks give NumPy long inner loops when kernels weigh the rows.
            matrix = self.matrix.astype(self.precision, copy=False)
            block = (matrix @ block.T).T
            if self.offset is not None:
                block -= self.offset
        return block

    def _counted(self, block: Any, row_values: RowValues | None) -> Any:
        """Return which rows of a block count, or None if all do."""
        if row_values is not None and row_values.counted is not None:
            return row_values.counted
        return None if self.incomplete == 0 else ~np.isnan(block).any(axis=1)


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
        for at in block_slices(chunk.shape[0], math.prod(chunk.shape[1:])):
            yield start + at.start, chunk[at]
        start += chunk.shape[0]


def take_columns(source: Any, columns: Any) -> Any:
    """Return these columns of an array, which stays lazy if it is."""
    if Rows(source).lazy:
        return Rows(source).map(partial(np.take, indices=columns, axis=1), len(columns))
    return source[:, columns]
