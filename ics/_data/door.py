"""The one door for a caller's table: from its container to whitened rows.

It is read, scanned, joined by its extras, imputed, freed of its covariates and whitened.
Each stage takes the `Sample` of the one before. `prepare` runs them all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from ics._covariates.adjustment import Regress
from ics._covariates.coding import Covariates
from ics._covariates.reading import coded, separated
from ics._covariates.stage import adjusted, warn_of_design, without_unknown
from ics._data.beside import columns_apart
from ics._data.cells import as_numbers
from ics._data.containers import Layout, unwrap
from ics._data.labels import Grid, Labels, Names, matching_order
from ics._data.rank import Room, WhiteSample, check_rank, whiten_sample
from ics._data.request import Dims, NanPolicy, Request
from ics._data.row_values import attach
from ics._data.sample import Sample
from ics._data.series import check_ordered
from ics._data.whitening import NotFinite
from ics._errors import DataError, ScatterError, require_choice, warn
from ics._linalg.dense import EPS, Array, Mask
from ics._missing.policy import NewRows, checked_sample, guarded_rows
from ics._missing.stage import DONORS, Draws
from ics._rows.blocks import Stream, gathered, is_large_map
from ics._rows.dask_arrays import is_chunked, side_by_side
from ics._rows.dask_frames import in_fixed_order, is_partitioned
from ics._rows.machine import usable_memory
from ics._rows.rows import Rows, take_columns

# A method that needs all rows at once holds about this many copies of them.
_COPIES = 4
_NAN_POLICIES = get_args(NanPolicy)


def _anything(*_: Any) -> None:
    """Refuse nothing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Needs:
    """What a method asks of a table."""

    # These may refuse the names of the `Request.extras`, and the numbers of rows and directions.
    check_options: Callable[[list[str]], None] = _anything
    check_size: Callable[[int, int], None] = _anything
    # The name of what will need all the rows in memory.
    gatherer: str | None = None
    # Whether it goes by the rows' order, and the name of what then allows no row to be left out.
    ordered: bool = False
    unbroken: str | None = None
    draws: Draws = DONORS
    regress: Regress = "plain"
    room: Room | None = None


NO_NEEDS = Needs()


def prepare(request: Request, needs: Needs = NO_NEEDS) -> WhiteSample:
    """Return the caller's table, checked and whitened."""
    rank, request = check_rank(request.rank), _with_coords_apart(request)
    ordered = None if request.ordered is None else check_ordered(request.ordered)
    # How many directions a share keeps is known only once the table is whitened.
    most = None if rank is None else math.ceil(rank)
    sample = _read(request, needs, most)
    # The whitening sees NaN too. Where all it would be is an error, that spares a pass.
    only_refused = request.nan_policy == "raise" and not (request.extras or sample.covariates)
    if not only_refused or is_chunked(sample.rows.source):
        sample = _scanned(sample, needs, most)
    sample = _completed(sample, request, needs)
    try:
        white = whiten_sample(sample, rank, needs.room)
    except NotFinite:
        # This raises the error that names the cell.
        _scanned(sample, needs, most)
        raise
    if rank is not None and rank < 1:
        needs.check_size(white.rows.n, white.rank)
    series = white.looks_like_series if ordered == "auto" else ordered
    if series:
        require_memory(sample.rows.source, "Allowing for a time series")
        _warn_unless_in_order(sample.layout)
    return white if series is None else replace(white, series=series)


def admit(request: Request, needs: Needs = NO_NEEDS) -> Sample:
    """As `prepare`, but leave the rows in the caller's units."""
    request = _with_coords_apart(request)
    return _completed(check_table(request, needs), request, needs)


def check_table(request: Request, needs: Needs = NO_NEEDS) -> Sample:
    """Return the checked table alone, with its missing values still in it."""
    return _scanned(_read(request, needs, None), needs, None)


def _with_coords_apart(request: Request) -> Request:
    """Take the columns that `coords` names out of the table."""
    if request.coords is None:
        return request
    X, given = columns_apart(request.X, request.coords, "coordinate")
    return replace(request, X=X, coords=given)


def _read(request: Request, needs: Needs, most: int | None) -> Sample:
    """Take the numbers and the labels out of their container, if possible without a copy."""
    needs.check_options(request.extras)
    require_choice("nan_policy", request.nan_policy, _NAN_POLICIES)
    if needs.gatherer is not None:
        # Before any work: even finding the size of a Dask array may take a pass.
        require_memory(request.X, needs.gatherer)
    X, known = request.X, request.covariates
    if known is not None and request.location is not None:
        raise DataError("location cannot be fixed beside covariates, which set each row's centre.")
    if known is not None and not isinstance(known, Covariates):
        X, known = separated(X, known)
    blocks, layout = unwrap(X, request.dim, None)
    if layout.rows.size == 0 or layout.columns.size == 0:
        raise DataError(f"The table has no {'columns' if layout.rows.size else 'rows'}.")
    source, epsilon = _as_source(blocks, layout)
    if needs.gatherer is not None:
        require_memory(source, needs.gatherer)
        source = source.base if isinstance(source, Stream) else source
    used, strict = np.ones(len(epsilon), dtype=bool), request.nan_policy == "raise"
    if known is not None:
        require_memory(source, "The regression on covariates")
        source = np.asarray(gathered(source), dtype=np.float64)
        known = known if isinstance(known, Covariates) else coded(known, layout, strict)
    sample = Sample(
        Rows(source), layout, epsilon, request.nan_policy, used, scanned=False, covariates=known
    )
    if strict:
        _check_size(sample, needs, most)
    return sample


def _scanned(sample: Sample, needs: Needs, most: int | None) -> Sample:
    """Refuse infinity, and treat missing values by the policy, which decides the table's size."""
    sample = without_unknown(checked_sample(sample))
    if sample.rows.n == 0 and sample.nan_policy == "fill":
        raise DataError("The table has no value: every cell is missing.")
    if sample.rows.n == 0:
        raise DataError(f"No row is complete.{sample.omissions()}")
    if sample.nan_policy != "raise":
        _check_size(sample, needs, most)
    return sample


def _completed(sample: Sample, request: Request, needs: Needs) -> Sample:
    """Attach the extras to the rows, impute, take out the covariates, and check the order."""
    if request.extras:
        sample = attach(sample, request)
    sample = adjusted(sample, needs.regress, needs.draws)
    warn_of_design(sample)
    if needs.unbroken and sample.rows.n < sample.rows.length:
        raise ScatterError(
            f"{needs.unbroken} depends on the rows' order, and does not declare gaps=True, "
            "so no row may be left out. Impute the missing values."
        )
    if needs.ordered:
        _warn_unless_in_order(sample.layout)
    return sample


def _check_size(sample: Sample, needs: Needs, most: int | None) -> None:
    needs.check_size(sample.rows.n, min(sample.rows.p, most or sample.rows.p))


def _warn_unless_in_order(layout: Layout) -> None:
    """Warn if the rows' labels are times that neither rise nor fall throughout."""
    if not isinstance(layout.rows, Names | Grid) or not layout.rows.labelled:
        return
    index = layout.rows.index()
    is_number = index.dtype.kind in "iuf" and str(index.name).lower() in ("t", "time", "times")
    if not (is_number or index.inferred_type.startswith(("date", "time", "period"))):
        return
    known = np.flatnonzero(index.notna())
    if not (index[known].is_monotonic_increasing or index[known].is_monotonic_decreasing):
        row = known[1 + np.argmax(index[known[1:]] < index[known[:-1]])]
        warn(
            f"The times are not in order: {layout.locate(int(row))} is earlier than the one "
            "before. Lags go by the rows' places, so sort the table by time first.",
            UserWarning,
        )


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
