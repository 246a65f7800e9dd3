"""xarray objects as tables: some dimensions index the rows, and the others the columns."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ics._data.cells import as_objects, unmasked
from ics._data.labels import Grid, Grids, Labels, Names, free_name
from ics._errors import DataError
from ics._rows.dask_arrays import compute, is_chunked, whole_rows
from ics._rows.dask_frames import is_partitioned


def unwrap(data: Any, dim: Any, fitted: Labels | None) -> tuple[list[Any], Grid, Labels]:
    """Return a 2-D block for each data variable, and the labels of the rows and the columns."""
    import xarray as xr

    is_dataset = isinstance(data, xr.Dataset)
    arrays = list(data.data_vars.values()) if is_dataset else [data]
    if not arrays:
        raise DataError("The table has no columns: this Dataset has no data variables.")
    for array in arrays:
        if len(set(array.dims)) < array.ndim:
            raise DataError(f"The dimensions {array.dims} repeat a name. Give each its own.")
    known = _grids(fitted)
    row_dims = _row_dims(arrays[0], data.dims, dim, fitted, is_dataset)
    blocks, parts = [], []
    for array in arrays:
        if lacking := [name for name in row_dims if name not in array.dims]:
            raise DataError(
                f"Variable {array.name!r} does not vary along {lacking[0]!r}, which indexes the "
                f"observations. Drop it with X.drop_vars({array.name!r}), or pass another dim=."
            )
        others = [name for name in array.dims if name not in row_dims]
        # New rows are stacked as the fitted ones were, however they are transposed.
        for grid in known:
            if set(grid.sizes) == set(others) and (grid.title == array.name or len(known) == 1):
                others = list(grid.sizes)
        facts = {"title": array.name, "attrs": dict(array.attrs), "order": array.dims}
        parts.append(Grid.of(array, others, **facts))
        values = array.transpose(*row_dims, *others).data
        blocks.append(_flattened(values if row_dims else values[None], parts[-1].size))
    columns = Grids(sum(part.size for part in parts), tuple(parts)) if is_dataset else parts[0]
    return blocks, Grid.of(data, row_dims), columns


def _grids(labels: Labels | None) -> tuple[Grid, ...]:
    if isinstance(labels, Grids):
        return labels.parts
    return (labels,) if isinstance(labels, Grid) else ()


def _row_dims(
    first: Any, dims: Collection[Hashable], dim: Any, fitted: Labels | None, is_dataset: bool
) -> list[Any]:
    if dim is not None:
        chosen = list(dim) if isinstance(dim, list | tuple) else [dim]
        if not chosen or not all(name in list(dims) and chosen.count(name) == 1 for name in chosen):
            raise DataError(
                f"dim must be one of the dimensions {tuple(dims)}, or several that differ, "
                f"not {dim!r}."
            )
        return chosen
    if fitted is not None:
        column_dims = {name for grid in _grids(fitted) for name in grid.sizes}
        if (
            (column_dims or is_dataset or fitted.size == 1)
            and column_dims <= set(dims)
            and _grids(fitted)
        ):
            return [name for name in first.dims if name not in column_dims]
        if not is_dataset and first.ndim == 1 and fitted.size != 1:
            return []
    if not dims:
        raise DataError("Expected a table with one row per observation, got a single value.")
    return [(*first.dims, *dims)[0]]


def _flattened(values: Any, width: int) -> Any:
    values = unmasked(values)
    values = whole_rows(values) if is_chunked(values) else values
    return values.reshape(values.size // width if width else 0, width)


def wrap(values: Any, name: str, rows: Labels, columns: Labels | None, dim: str) -> Any:
    """Return values for each row, and perhaps each column, as a DataArray or a Dataset."""
    import xarray as xr

    assert isinstance(rows, Grid)
    if columns is None:
        return labelled(values, [rows]).rename(name)
    if not _grids(columns):
        return labelled(values, [rows, as_grid(columns, dim, names_in(rows))]).rename(name)
    arrays = []
    for part, block in split_columns(values, _grids(columns), axis=1):
        if shared := rows.sizes.keys() & part.sizes.keys():
            raise DataError(f"The dimension {shared.pop()!r} is one of the columns'. Rename it.")
        array = labelled(block, [rows, part]).rename(part.title).assign_attrs(part.attrs)
        arrays.append(array.transpose(*part.order) if set(part.order) == set(array.dims) else array)
    return xr.Dataset({a.name: a for a in arrays}) if isinstance(columns, Grids) else arrays[0]


def split_columns(values: Any, parts: Sequence[Grid], axis: int) -> list[tuple[Grid, Any]]:
    """Return each data variable's grid, and its share of `values` along `axis`."""
    ends = np.cumsum([part.size for part in parts]).tolist()
    cuts = [slice(end - part.size, end) for part, end in zip(parts, ends, strict=True)]
    return [
        (part, values[(slice(None),) * axis + (cut,)])
        for part, cut in zip(parts, cuts, strict=True)
    ]


def labelled(values: Any, axes: Sequence[Grid]) -> Any:
    """Return a DataArray in which each axis of `values` is unstacked into its grid."""
    import xarray as xr

    sizes = {dim: size for grid in axes for dim, size in grid.sizes.items()}
    array = xr.DataArray(values.reshape(tuple(sizes.values())), dims=list(sizes))
    for grid in reversed(axes):
        array = array.assign_coords(grid.coords.coords)
    return array


def names_in(*labels: Labels) -> set[Hashable]:
    """Return the dimensions and coordinates that the caller has named."""
    grids = [grid for each in labels for grid in _grids(each)]
    return {name for grid in grids for name in (*grid.sizes, *grid.coords.coords)}


def as_grid(labels: Labels, default: str, taken: Collection[Hashable]) -> Grid:
    """Return the labels as a grid: if they are not one, along a dimension of their own."""
    import pandas as pd
    import xarray as xr

    if isinstance(labels, Grid):
        return labels
    index = labels.index()
    dim = free_name(index.name if isinstance(index.name, str) else default, taken)
    coords: Mapping[Hashable, Any] = {dim: index.rename(None)} if index.nlevels == 1 else {}
    if isinstance(index, pd.MultiIndex):
        levels: list[Hashable] = []
        for i, name in enumerate(index.names):
            wanted = name if isinstance(name, str) else f"{dim}_level_{i}"
            levels.append(free_name(wanted, {*taken, dim, *levels}))
        coords = xr.Coordinates.from_pandas_multiindex(index.rename(levels), dim)
    elif not labels.labelled:
        # Positions of a hundred million rows would be a large array that says nothing.
        coords = {}
    return Grid(labels.size, {dim: labels.size}, xr.Dataset(coords=coords))


def column_grids(columns: Labels, taken: Collection[Hashable]) -> dict[str, Grid]:
    """Return the grids of a value for each column, by the suffix that each adds to its name.

    A Dataset's variables lie along one more dimension if they share the others, and apart if not.
    """
    if not isinstance(columns, Grids):
        return {"": as_grid(columns, "variable", taken)}
    first = columns.parts[0]
    if any(list(part.sizes) != list(first.sizes) for part in columns.parts):
        return {f"_{part.title}": part for part in columns.parts}
    dim = free_name("variable", taken)
    titles = np.fromiter((part.title for part in columns.parts), dtype=object)
    sizes, coords = {dim: len(titles), **first.sizes}, first.coords.assign_coords({dim: titles})
    return {"": replace(first, size=columns.size, sizes=sizes, coords=coords)}


def labels_by_row(values: Any, rows: Labels) -> Any:
    """Return objects as an array in the rows' order, as far as their own labels tell it."""
    values = compute(values)[0] if is_partitioned(values) else values
    indexed = isinstance(rows, Names) or (rows.labelled and not isinstance(rows, Grid))
    if indexed and hasattr(values, "reindex") and hasattr(values, "iloc"):
        index = rows.index()
        if index.is_unique and len(index) == len(values) and index.isin(values.index).all():
            values = values.reindex(index)
    if not isinstance(rows, Grid):
        return as_objects(values)
    if set(getattr(values, "dims", [None])) == set(rows.sizes):
        values = values.transpose(*rows.sizes)
    array = as_objects(values)
    return array.ravel() if array.shape == tuple(rows.sizes.values()) else array
