"""The search for missing and infinite values, and what `nan_policy` makes of them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ics._data.containers import Layout
from ics._data.labels import Labels
from ics._data.sample import Sample
from ics._errors import DataError, warn
from ics._linalg.dense import Array, Indices, Mask
from ics._missing.conditional import Regression
from ics._missing.record import Imputation
from ics._rows.dask_arrays import is_chunked
from ics._rows.rows import Rows, take_columns

Cell = tuple[int, int] | None

# A column is too empty to impute if it has under this share of the values of the fullest one. What
# would be found in it would be mostly what was drawn.
_LEAST_SHARE = 0.2

_INFINITY = (
    'The table holds infinity, {}. Correct it, or set it to NaN and pass nan_policy="fill" or '
    'nan_policy="omit".'
)
_MISSING = (
    'The table has a missing value, {}. Pass nan_policy="omit" to leave out such rows, or '
    'nan_policy="fill" to use the cells that they have.'
)


class Scan(NamedTuple):
    """What a table of n rows lacks."""

    n: int
    incomplete: int = 0
    first_infinite: Cell = None
    first_missing: Cell = None
    # For each column, or for all alike: how many values it lacks.
    missing: Any = 0
    # The places of the rows that have no value.
    empty: Indices = np.empty(0, np.intp)


def _first(cells: Mask) -> Cell:
    return divmod(int(cells.argmax()), cells.shape[1]) if cells.any() else None


def _scan(block: Array) -> Scan:
    if np.isfinite(block).all():
        return Scan(len(block))
    missing, (n, p) = np.isnan(block), block.shape
    rows, columns = np.divmod(np.flatnonzero(missing), p)
    counts, firsts = np.bincount(rows, minlength=n), (_first(np.isinf(block)), _first(missing))
    by_column, empty = np.bincount(columns, minlength=p), np.flatnonzero(counts == p)
    return Scan(n, int(np.count_nonzero(counts)), *firsts, by_column, empty)


def _join(upper: Scan, lower: Scan) -> Scan:
    def first(above: Cell, below: Cell) -> Cell:
        return above or (below and (below[0] + upper.n, below[1]))

    return Scan(
        upper.n + lower.n,
        upper.incomplete + lower.incomplete,
        first(upper.first_infinite, lower.first_infinite),
        first(upper.first_missing, lower.first_missing),
        upper.missing + lower.missing,
        np.append(upper.empty, lower.empty + upper.n) if len(lower.empty) else upper.empty,
    )


def find_missing(source: Any) -> Scan:
    """Count the incomplete rows, and find the first infinite and the first missing cell."""
    return Rows(source).reduce(_scan, _join)


def complete_rows(source: Any) -> Mask:
    """Return which rows lack no value."""
    return np.concatenate(Rows(source).reduce(lambda block: [~np.isnan(block).any(axis=1)]))


def too_empty(values: Any) -> Mask:
    """Return which columns are not worth imputing, given the number of values in each."""
    return np.asarray(values < _LEAST_SHARE * values.max())


def _fault(scan: Scan, nan_policy: str) -> tuple[str, tuple[int, int]] | None:
    if scan.first_infinite:
        return _INFINITY, scan.first_infinite
    return (_MISSING, scan.first_missing) if scan.first_missing and nan_policy == "raise" else None


def _accepted(source: Any, layout: Layout, places: Any, nan_policy: str) -> Scan:
    """Scan `source`, whose columns stand at these `places` in the caller's table, or refuse it."""
    scan = find_missing(source)
    if scan is None or scan.n != source.shape[0]:
        raise DataError(
            f"The Dask array declares {source.shape[0]:,} rows, but its chunks hold another "
            "number. Pass X.compute_chunk_sizes()."
        )
    if fault := _fault(scan, nan_policy):
        message, (row, column) = fault
        raise DataError(message.format(f"first at {layout.locate(row, places[column])}"))
    return scan


def checked_sample(read: Sample) -> Sample:
    """Return the rows to fit, without the columns that are too empty, before imputation."""
    source, layout, nan_policy, used = (
        read.rows.source,
        read.layout,
        read.nan_policy,
        read.used_columns,
    )
    scan = _accepted(source, layout, range(source.shape[1]), nan_policy)
    if not scan.incomplete:
        return replace(read, scanned=True)
    values, imputes = scan.n - scan.missing, nan_policy == "fill"
    if (unused := too_empty(values) if imputes else values == 0).any() and not unused.all():
        used = ~unused
        source = take_columns(source, np.flatnonzero(used))
        scan = find_missing(source)
    rows = Rows(source, incomplete=len(scan.empty) if imputes else scan.incomplete)
    missing = scan.missing if scan.incomplete else None
    epsilon = np.asarray(read.epsilon)[used]
    sample = replace(
        read, rows=rows, epsilon=epsilon, used_columns=used, missing=missing, scanned=True
    )
    if not imputes:
        return sample
    if len(lost := np.flatnonzero(~used & (values > 0))):
        warn(
            f"Too empty to impute, and left out: {layout.columns.listed(lost)}. A column needs "
            f"{_LEAST_SHARE:.0%} as many values as the fullest one has.",
            UserWarning,
        )
    left_out = tuple((layout.columns.called(int(j)), int(values[j])) for j in np.flatnonzero(~used))
    filling = replace(imputation_of(scan, layout, np.flatnonzero(used)), too_empty=left_out)
    return replace(sample, filling=filling, empty=scan.empty)


def imputation_of(scan: Scan, layout: Layout, places: Any) -> Imputation:
    """Describe the missing values of the columns at these `places` in the caller's table."""
    counts = np.broadcast_to(scan.missing, len(places)) - len(scan.empty)
    columns = tuple(
        (layout.columns.called(places[j]), int(counts[j])) for j in np.flatnonzero(counts)
    )
    empty = layout.rows.listed(scan.empty, "row") if len(scan.empty) else ""
    return Imputation("expected", scan.incomplete - len(scan.empty), columns, (), empty)


def count_omitted(rows: Rows) -> int:
    """Count the rows that lack a value, their response or place. Weight 0 alone omits none."""
    row_values, incomplete = rows.row_values, rows.incomplete or 0
    if row_values is None or row_values.counted is None:
        return incomplete
    if row_values.y is None and row_values.coords is None:
        return incomplete
    if row_values.weights is None:
        return rows.length - rows.n
    lacking = ~row_values.counted & (row_values.weights > 0)
    if row_values.y is not None and row_values.y.dtype.kind == "f":
        lacking |= np.isnan(row_values.y)
    # Showing a result must not read a lazy table, so there its rows of weight 0 are not searched.
    if incomplete and not rows.lazy:
        lacking |= np.isnan(rows.source).any(axis=1)
    return max(int(lacking.sum()), incomplete)


class NewRows(NamedTuple):
    """Rows that are given to an earlier fit, with its columns in its order.

    With `has_missing`, kernels get their NaN and must impute those. `filling` describes them,
    unless the rows are lazy. They are the columns at `places` of the `whole` table. If they are
    residuals, `unadjusted` holds their own values, and what each row's residuals were divided by.
    """

    rows: Rows
    layout: Layout
    has_missing: bool = False
    filling: Imputation | None = None
    whole: Any = None
    places: Any = None
    unadjusted: tuple[Array, Array] | None = None

    def completed(self, regression: Callable[[], Regression]) -> Rows:
        """Return the rows with each missing cell at the value that the `regression` expects."""
        if not self.has_missing:
            return self.rows
        return Rows(self.rows.map(regression().completed, self.rows.p), incomplete=None)


def guarded_rows(source: Any, layout: Layout, places: Any, nan_policy: str) -> NewRows:
    """Return rows that will only be mapped. Those of a Dask array are checked when computed."""
    if is_chunked(source):
        guard = partial(_guard, layout.columns, places, nan_policy)
        guarded = Rows(source).map(guard, source.shape[1])
        rows = Rows(guarded, incomplete=None if nan_policy == "omit" else 0)
        return NewRows(rows, layout, nan_policy == "fill")
    scan = _accepted(source, layout, places, nan_policy)
    if scan.incomplete and nan_policy == "fill":
        return NewRows(Rows(source), layout, True, imputation_of(scan, layout, places))
    return NewRows(Rows(source, incomplete=scan.incomplete), layout)


def _guard(columns: Labels, places: Any, nan_policy: str, block: Array) -> Array:
    if fault := _fault(_scan(block), nan_policy):
        message, (_, column) = fault
        raise DataError(message.format(f"in {columns.listed([places[column]])}"))
    return block
