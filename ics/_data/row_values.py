"""The weights, response, places and fixed location that come with a table: matched and checked."""

import re
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._data.beside import Given
from ics._data.cells import split_mask, unmasked
from ics._data.containers import Layout, unwrap
from ics._data.frames import Partitions, check_pairing
from ics._data.labels import Grid, Labels, Names, matching_order
from ics._data.request import Request
from ics._data.sample import Sample
from ics._errors import DataError
from ics._linalg.dense import Array
from ics._missing.policy import complete_rows
from ics._rows.dask_arrays import compute, is_chunked
from ics._rows.dask_frames import is_lazy
from ics._rows.places import on_sphere
from ics._rows.values import RowValues

# As in lat, Longitude, lon_deg, nav_lat or decimalLatitude.
_ANGLE = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=L))"
    r"(?i:(?P<latitude>lat(?:itude?)?)|(?P<longitude>lo?ng|lon|longitude?))(?![a-z])"
)
_MOST_DEGREES = {"latitude": 90, "longitude": 360}


def attach(sample: Sample, request: Request) -> Sample:
    """Return the sample with what the caller gave beside the table on its rows, or refuse it."""
    rows = sample.rows
    if request.location is not None:
        rows = replace(rows, location=_location(request.location, sample))
    if not (given := [name for name in _PER_ROW if getattr(request, name) is not None]):
        return replace(sample, rows=rows)
    omits = rows.incomplete and sample.nan_policy == "omit"
    counted, values = complete_rows(rows.source) if omits else sample.counted(), {}
    for name in given:
        values[name], usable = _PER_ROW[name](getattr(request, name), sample)
        counted &= usable
    if not counted.any():
        raise DataError(
            "No row counts: each has weight zero, no response or place, or a missing value."
        )
    if "weights" in values and (mean := values["weights"].mean(where=counted)) < 1:
        values["weights"] /= mean
    row_values = RowValues(**values, counted=None if counted.all() else counted)
    return replace(sample, rows=replace(rows, row_values=row_values))


def _weights(given: Any, sample: Sample) -> tuple[Array, NDArray[np.bool_]]:
    layout = sample.layout
    values, lacking = one_per_row(given, layout.rows, "weights", sample.rows.source)
    if values.dtype.kind != "f":
        raise DataError(f"weights must be real numbers, not such as {values[0].item()!r}.")
    if (bad := lacking | ~np.isfinite(values) | (values < 0)).any():
        row = int(bad.argmax())
        found = "missing" if lacking[row] else "negative" if values[row] < 0 else "infinite"
        raise DataError(
            f"weights must be finite and not negative, but that of {layout.locate(row)} is "
            f"{found}. Give a row weight 0 to leave it out."
        )
    with np.errstate(over="ignore"):
        if not values.sum() < 2**62:
            raise DataError("weights sum to more rows than can be counted. Scale them down.")
    return values, values > 0


def _response(given: Any, sample: Sample) -> tuple[Any, NDArray[np.bool_]]:
    layout = sample.layout
    values, lacking = one_per_row(given, layout.rows, "y", sample.rows.source)
    if lacking.any() and sample.nan_policy == "raise":
        raise DataError(
            f"The response y is missing, first at {layout.locate(int(lacking.argmax()))}. "
            'Pass nan_policy="omit" to fit on the rows that have one.'
        )
    if values.dtype.kind == "f" and (infinite := np.isinf(values)).any():
        raise DataError(
            f"The response y is infinite at {layout.locate(int(infinite.argmax()))}. Correct it."
        )
    return values, ~lacking


def _coords(given: Given, sample: Sample) -> tuple[Array, NDArray[np.bool_]]:
    points = points_of(given, sample.layout, sample.rows.source)
    if (lacking := np.isnan(points).any(axis=1)).any() and sample.nan_policy == "raise":
        raise DataError(
            f"A coordinate is missing, first at {sample.layout.locate(int(lacking.argmax()))}. "
            'Pass nan_policy="omit" to fit on the rows that have a place.'
        )
    return points, np.asarray(~lacking)


def points_of(given: Given, layout: Layout, table: Any = None) -> Array:
    """Return each row's place, with NaN where it lacks a coordinate.

    Columns that are named for latitude and longitude give the first three axes, on the sphere.
    """
    columns, names = given
    own = getattr(layout.rows, "sizes", ())
    dims: Any = getattr(columns[0], "dims", ())
    if len(dims) == 2 and dims[1] not in own:
        # An xarray array that has a dimension for its axes.
        columns, names = list(columns[0].T), tuple(map(str, columns[0][dims[1]].values))
    axes, angles = [], {}
    for j, column in enumerate(columns):
        name = f"Coordinate {names[j]!r}" if names else f"Column {j} of coords"
        values, _ = one_per_row(column, layout.rows, name, table)
        if values.dtype.kind != "f":
            raise DataError(f"{name} must be numbers, not such as {values[0].item()!r}.")
        angle = _ANGLE.search(names[j]) if names else None
        axes.append((kind := angle and angle.lastgroup, values, name))
        angles[kind] = values
        if (wrong := np.isinf(values)).any():
            raise DataError(f"{name} is infinite at {layout.locate(int(wrong.argmax()))}.")
    if sorted(kind for kind, _, _ in axes if kind) != sorted(_MOST_DEGREES):
        return np.column_stack([values for _, values, _ in axes])
    for kind, values, name in axes:
        if kind and (wrong := np.abs(values) > _MOST_DEGREES[kind]).any():
            raise DataError(
                f"{name} is {values[wrong][0]:g} at {layout.locate(int(wrong.argmax()))}, which is "
                f"no {kind} in degrees. Correct it, or rename the column if the map is flat."
            )
    others = (values for kind, values, _ in axes if not kind)
    return np.column_stack([on_sphere(angles["latitude"], angles["longitude"]), *others])


# For each field of `Request` and `RowValues`: what gives its checked values, and the usable rows.
_PER_ROW = {"y": _response, "weights": _weights, "coords": _coords}


def one_per_row(
    given: Any, rows: Labels, name: str, table: Any = None
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return new floats or texts in the order of a `table`'s rows, and which are missing."""
    return plain_values(*cells_per_row(given, rows, name, table), name)


def cells_per_row(
    given: Any, rows: Labels, name: str, table: Any = None
) -> tuple[NDArray[Any], NDArray[np.bool_], bool]:
    """Return the values as they are, which are masked, and whether they are declared as labels."""
    computed = _only_column(_from_arrow(_computed(given)))
    check_pairing(given, computed, rows, table, name)
    given = _in_order(computed, rows, name)
    is_label = str(getattr(given, "dtype", "")).lower().startswith(("categor", "enum"))
    try:
        values, mask = split_mask(given)
    except ValueError:
        raise DataError(f"{name} must hold one value for each row, and not lists.") from None
    if values.shape in ((rows.size, 1), tuple(getattr(rows, "sizes", {}).values()) or None):
        values = values.ravel()
    if values.shape != (rows.size,):
        found = {0: f"is {given!r:.40}", 1: f"has {values.size:,}"}.get(values.ndim)
        raise DataError(
            f"{name} must hold one value for each of the {rows.size:,} rows, but "
            f"{found or f'has shape {values.shape}'}."
            + " Pass the column itself, and leave it out of the table."
            * isinstance(given, str)
        )
    if values.dtype.kind in "US" and not hasattr(given, "dtype"):
        # NumPy spells out the NaN in a list of texts.
        values = np.asarray(given, dtype=object).ravel()
    lacking = np.zeros(rows.size, dtype=bool) if mask is None else mask.flatten()
    return values, lacking, is_label


def _computed(given: Any) -> Any:
    """Return what Dask holds in memory, with its labels, and with NaN for what it masks."""
    if not is_lazy(given):
        return given
    if is_chunked(getattr(given, "data", None)) and hasattr(given, "dims"):
        given = given.copy(data=unmasked(given.data))
    return compute(unmasked(given) if is_chunked(given) else given)[0]


def _only_column(given: Any) -> Any:
    """Return a table of one column as that column, whose type says whether it holds categories."""
    if len(getattr(given, "data_vars", ())) == 1:
        return given[next(iter(given.data_vars))]
    if not hasattr(type(given), "columns") or len(given.columns) != 1:
        return given
    if hasattr(given, "iloc"):
        return given.iloc[:, 0]
    return given.to_series() if hasattr(given, "to_series") else given


def _from_arrow(given: Any) -> Any:
    """Return Arrow's values as pandas has them, where categories and an index can be seen."""
    if not type(given).__module__.startswith("pyarrow") or not hasattr(given, "to_pandas"):
        return given
    values = given.to_pandas()
    values = values.squeeze(axis=1) if values.ndim == 2 else values
    # The numbers that pandas gives to rows without labels must not be matched with labels.
    labelled = Names(len(values), values.index).labelled
    return values if labelled or values.ndim == 2 else values.array


def plain_values(
    values: NDArray[Any], lacking: NDArray[np.bool_], is_label: bool, name: str
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return the values as floats or texts, and which are missing."""
    kind = values.dtype.kind
    if kind == "c":
        raise DataError(f"{name} holds complex numbers. Convert them to real ones.")
    if kind == "O":
        lacking = lacking | np.fromiter(map(_is_missing, values), bool, len(values))
        if all(isinstance(x, Real | Decimal | np.bool_) for x in values[~lacking]):
            values, kind = np.where(lacking, np.nan, values).astype(float), "f"
    elif kind in "fmM":
        lacking = lacking | np.isnan(values)
    if kind not in "biufmM" or is_label:
        return np.array([str(x) for x in values.tolist()]), lacking
    numbers = values.astype(np.float64)
    numbers[lacking] = np.nan
    return numbers, lacking


def _is_missing(cell: Any) -> bool:
    return cell is None or cell is np.ma.masked or type(cell).__name__ == "NAType" or cell != cell


def _in_order(given: Any, rows: Labels, name: str) -> Any:
    """Match labelled values to labelled rows. If either has only positions, those must do."""
    if hasattr(given, "dims") and hasattr(given, "variable"):
        if isinstance(rows, Grid):
            return _on_grid(given, rows, name)
        given = given.to_series() if given.ndim == 1 else given.data
    if not (isinstance(rows, Names | Grid | Partitions) and hasattr(given, "iloc")):
        return given
    own, index = Names(len(given), given.index), rows.index()
    if index.equals(own.values) or not (rows.labelled or len(index) == own.size):
        return given
    if own.values.is_unique and (places := own.values.get_indexer(index)).min() >= 0:
        return given.iloc[places]
    if not (rows.labelled and own.labelled):
        return given
    fault = "repeats some" if not own.values.is_unique else f"lacks {rows.quote(places.argmin())}"
    raise DataError(
        f"{name} is matched to the rows by their labels, but {fault}. "
        "Correct its index, or pass its values alone to match them by position."
    )


def _on_grid(given: Any, rows: Grid, name: str) -> Any:
    if foreign := [dim for dim in given.dims if dim not in rows.sizes]:
        raise DataError(
            f"{name} varies along {foreign[0]!r}, but the rows lie along {tuple(rows.sizes)}."
        )
    try:
        for dim in given.indexes.keys() & rows.coords.indexes.keys() & rows.sizes.keys():
            if not given.indexes[dim].equals(wanted := rows.coords.indexes[dim]):
                if (places := given.indexes[dim].get_indexer(wanted)).min() < 0:
                    raise ValueError(f"it lacks {dim}={wanted[places.argmin()]}")
                given = given.isel({dim: places})
        return given.variable.set_dims(dict(rows.sizes)).data
    except Exception as error:
        raise DataError(f"{name} does not match the rows' labels and sizes: {error}") from error


def _location(given: Any, sample: Sample) -> Array:
    columns, order = sample.layout.columns, None
    advice = "location is one number, or one for each column."
    given = _computed(given)
    try:
        if np.ndim(given) == 0 and not hasattr(given, "data_vars"):
            point = np.full(columns.size, unmasked(given).astype(float, casting="same_kind"))
        else:
            blocks, layout = unwrap(given, None, columns)
            order = matching_order(columns, layout.columns, advice)
            (point,) = np.hstack(blocks).astype(float)
    except (TypeError, ValueError) as error:
        reason = str(error) if isinstance(error, DataError) else advice
        raise DataError(f"location cannot be {given!r:.60}. {reason}") from None
    point = (point if order is None else point[order])[sample.used_columns]
    if not (finite := np.isfinite(point)).all():
        raise DataError(
            f"location is not finite in {sample.name_columns(np.flatnonzero(~finite))}."
        )
    return point
