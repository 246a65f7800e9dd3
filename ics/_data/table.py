"""The one input check: from what the caller gave to rows of real numbers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import numpy as np

from ics._data.aliases import NanPolicy
from ics._data.cells import as_numbers
from ics._data.containers import Dims, Layout, unwrap
from ics._data.labels import Labels, matching_order
from ics._data.missing import NewRows, checked_sample, guarded_rows
from ics._data.sample import Sample
from ics._errors import DataError, require_choice
from ics._numerics.chunks import is_chunked, side_by_side
from ics._numerics.linalg import EPS, Array, Mask
from ics._numerics.machine import usable_memory
from ics._numerics.partitions import is_partitioned
from ics._numerics.row_order import in_fixed_order
from ics._numerics.rows import Rows, take_columns
from ics._numerics.streams import Stream, is_large_map

# A method that needs all rows at once holds about this many copies of them.
_COPIES = 4
_NAN_POLICIES = get_args(NanPolicy)


def check_table(
    data: Any,
    dim: Dims,
    nan_policy: str,
    gatherer: str | None = None,
    admit: Callable[[int, int], None] = lambda n, p: None,
    whitened_next: bool = False,
) -> Sample:
    """Return `data` as a checked sample, without a copy where that is possible.

    `gatherer` names a method that will need all the rows in memory. `admit(n, p)` may refuse the
    table's size, as soon as that is known. If it is `whitened_next`, that pass also looks for NaN.
    """
    require_choice("nan_policy", nan_policy, _NAN_POLICIES)
    if gatherer is not None:
        # Before any work: even finding the size of a Dask array may take a pass.
        require_memory(data, gatherer)
    blocks, layout = unwrap(data, dim, None)
    if layout.rows.size == 0 or layout.columns.size == 0:
        raise DataError(f"The table has no {'columns' if layout.rows.size else 'rows'}.")
    source, epsilon = _as_source(blocks, layout)
    if gatherer is not None:
        require_memory(source, gatherer)
        source = source.base if isinstance(source, Stream) else source
    if nan_policy == "raise":
        admit(*source.shape)
        if whitened_next and not is_chunked(source):
            scan = partial(checked_sample, source, layout, epsilon, nan_policy)
            used = np.ones(len(epsilon), dtype=bool)
            return Sample(Rows(source), layout, epsilon, nan_policy, used, scan=scan)
    sample = checked_sample(source, layout, epsilon, nan_policy)
    if sample.rows.n == 0 and nan_policy == "fill":
        raise DataError("The table has no value: every cell is missing.")
    if sample.rows.n == 0:
        raise DataError(f"No row is complete.{sample.omissions()}")
    if nan_policy != "raise":
        admit(sample.rows.n, sample.rows.p)
    return sample


def check_new_rows(
    data: Any, dim: Dims, nan_policy: str, fitted: Labels, used: Mask, advice: str
) -> NewRows:
    """Return rows given to an earlier fit, with its `used` columns in its order.

    `advice` says what to do if they have other columns.
    """
    require_choice("nan_policy", nan_policy, _NAN_POLICIES)
    blocks, layout = unwrap(data, dim, fitted)
    order = matching_order(fitted, layout.columns, advice)
    if layout.rows.size == 0:
        raise DataError("The table has no rows.")
    if fitted.size == 0:
        return NewRows(Rows(np.empty((layout.rows.size, 0))), layout)
    source, _ = _as_source(blocks, layout)
    places = np.flatnonzero(used) if order is None else np.array(order)[used]
    taken = source if order is None and used.all() else take_columns(source, places)
    return guarded_rows(taken, layout, places, nan_policy)._replace(whole=source, places=places)


def require_memory(source: Any, gatherer: str) -> None:
    """Refuse rows that the method `gatherer` cannot have in memory, or not unasked."""
    if is_chunked(source) or is_partitioned(source):
        way_out = "Pass X.compute() if that fits in memory, or else a sample of the rows"
    elif isinstance(source, Stream) and _COPIES * 8 * math.prod(source.shape) > usable_memory():
        way_out = "Pass a sample of the rows"
    else:
        return
    raise DataError(
        f"{gatherer} needs all rows at once, and these are not in memory. {way_out}. The one-step "
        "and M scatters, JADE, FastICA and the moment tests work a chunk at a time."
    )


def _as_source(blocks: list[Any], layout: Layout) -> tuple[Any, Array]:
    """Join the blocks of columns as numbers, and return each column's precision too."""
    epsilon = np.full(layout.columns.size, EPS)
    numbers, start = [], 0
    for block in blocks:
        if block.dtype.kind == "f":
            epsilon[start : start + block.shape[1]] = max(EPS, float(np.finfo(block.dtype).eps))
        numbers.append(as_numbers(layout.columns, start, layout.locate, block))
        start += block.shape[1]
    if len(numbers) == 1:
        source = numbers[0]
    elif any(map(is_chunked, numbers)):
        source = side_by_side(numbers)
    else:
        source = np.concatenate([block.T for block in numbers], dtype=np.float64).T
    if layout.container != "dask":
        # A Dask frame's order was fixed while its rows were counted.
        source = in_fixed_order(source)
    return Stream(source, source.shape) if is_large_map(source) else source, epsilon
