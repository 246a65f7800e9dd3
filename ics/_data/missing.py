"""The search for missing and infinite values, and what `nan_policy` makes of them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._data.containers import Layout
from ics._data.labels import Labels
from ics._errors import DataError
from ics._numerics.chunks import is_chunked
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows, take_columns

Mask = NDArray[np.bool_]
Cell = tuple[int, int] | None

_INFINITY = 'The table holds infinity, {}. Correct it, or set it to NaN and pass nan_policy="omit".'
_MISSING = 'The table has a missing value, {}. Pass nan_policy="omit" to leave out such rows.'


class _Scan(NamedTuple):
    n: int
    incomplete: int = 0
    first_infinite: Cell = None
    first_missing: Cell = None
    # For each column, or for all alike: how many values it lacks.
    missing: Any = 0


def _first(cells: Mask) -> Cell:
    return divmod(int(cells.argmax()), cells.shape[1]) if cells.any() else None


def _scan(block: Array) -> _Scan:
    if np.isfinite(block).all():
        return _Scan(len(block))
    missing = np.isnan(block)
    incomplete = int(missing.any(axis=1).sum())
    firsts = _first(np.isinf(block)), _first(missing)
    return _Scan(len(block), incomplete, *firsts, missing.sum(axis=0))


def _join(upper: _Scan, lower: _Scan) -> _Scan:
    def first(above: Cell, below: Cell) -> Cell:
        return above or (below and (below[0] + upper.n, below[1]))

    return _Scan(
        upper.n + lower.n,
        upper.incomplete + lower.incomplete,
        first(upper.first_infinite, lower.first_infinite),
        first(upper.first_missing, lower.first_missing),
        upper.missing + lower.missing,
    )


def find_gaps(source: Any) -> _Scan:
    """Count the incomplete rows, and find the first infinite and the first missing cell."""
    return Rows(source).reduce(_scan, _join)


def _fault(scan: _Scan, nan_policy: str) -> tuple[str, tuple[int, int]] | None:
    if scan.first_infinite:
        return _INFINITY, scan.first_infinite
    return (_MISSING, scan.first_missing) if scan.first_missing and nan_policy == "raise" else None


def _accepted(source: Any, layout: Layout, places: Any, nan_policy: str) -> _Scan:
    """Scan `source`, whose columns stand at these `places` in the caller's table, or refuse it."""
    scan = find_gaps(source)
    if scan is None or scan.n != source.shape[0]:
        raise DataError(
            f"The Dask array declares {source.shape[0]:,} rows, but its chunks hold another "
            "number. Pass X.compute_chunk_sizes()."
        )
    if fault := _fault(scan, nan_policy):
        message, (row, column) = fault
        raise DataError(message.format(f"first at {layout.locate(row, places[column])}"))
    return scan


def checked_rows(source: Any, layout: Layout, nan_policy: str) -> tuple[Rows, Mask, Any]:
    """Return the rows to fit, the columns that have any value, and how many each of those lacks."""
    scan = _accepted(source, layout, range(source.shape[1]), nan_policy)
    used = np.ones(source.shape[1], dtype=bool)
    if scan.incomplete and (empty := scan.missing == scan.n).any() and not empty.all():
        used = ~empty
        source = take_columns(source, np.flatnonzero(used))
        scan = find_gaps(source)
    return Rows(source, incomplete=scan.incomplete), used, scan.missing if scan.incomplete else None


def count_omitted(rows: Rows) -> int:
    """Count the rows that lack a value or their response. Weight 0 alone omits none."""
    row_values, incomplete = rows.row_values, rows.incomplete or 0
    if row_values is None or row_values.y is None or row_values.counted is None:
        return incomplete
    if row_values.weights is None:
        return rows.length - rows.n
    lacking = ~row_values.counted & (row_values.weights > 0)
    if row_values.y.dtype.kind == "f":
        lacking |= np.isnan(row_values.y)
    # Showing a result must not read a lazy table, so there its rows of weight 0 are not searched.
    if incomplete and not rows.lazy:
        lacking |= np.isnan(rows.source).any(axis=1)
    return max(int(lacking.sum()), incomplete)


def guarded_rows(source: Any, layout: Layout, places: Any, nan_policy: str) -> Rows:
    """Return rows that will only be mapped. Those of a Dask array are checked when computed."""
    if not is_chunked(source):
        return Rows(source, incomplete=_accepted(source, layout, places, nan_policy).incomplete)
    guard = partial(_guard, layout.columns, places, nan_policy)
    guarded = Rows(source).map(guard, source.shape[1])
    return Rows(guarded, incomplete=None if nan_policy == "omit" else 0)


def _guard(columns: Labels, places: Any, nan_policy: str, block: Array) -> Array:
    if fault := _fault(_scan(block), nan_policy):
        message, (_, column) = fault
        raise DataError(message.format(f"in {columns.listed([places[column]])}"))
    return block
