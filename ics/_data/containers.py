"""The containers that hold a table: their values and labels out, and labels back on."""

import os
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ics._data import cubes, frames
from ics._data.cells import unmasked
from ics._data.cubes import as_grid, column_grids, labelled, names_in, split_columns
from ics._data.frames import Partitions, from_dask, to_dask
from ics._data.labels import Labels, Names, free_name
from ics._data.request import Dims
from ics._errors import DataError
from ics._records import Record
from ics._rows.blocks import gathered
from ics._rows.dask_arrays import is_chunked, whole_rows
from ics._rows.dask_frames import is_partitioned

# The container of a fit that has given up its rows.
NO_ROWS = "none"

_UNREAD = {
    ("polars", "LazyFrame"): "X.collect()",
    ("pyarrow", "RecordBatchReader"): "X.read_all()",
    ("pyarrow.dataset", "Dataset"): "X.to_table(), or open its files with dask.dataframe",
}

# What each axis indexes ("rows", "columns" or a dimension of coordinates), and the values.
Field = tuple[tuple[str, ...], Any]


@dataclass(frozen=True, eq=False)
class Layout(Record, kind="layout"):
    """The kind of container that a table came in, and its labels."""

    # "array", "pandas", "polars", "arrow", "arrow batch", "dask", "xarray" or NO_ROWS.
    container: str
    rows: Labels
    columns: Labels

    def locate(self, row: int, column: int | None = None) -> str:
        """Say where a row or a cell is."""
        label = f" ({self.rows.quote(row)})" if self.rows.labelled else ""
        cell = "" if column is None else f", column {self.columns.quote(column)}"
        return f"row {row}{label}{cell} (counting from 0)"

    def require_rows(self) -> None:
        """Refuse to go on if the fit has given up its rows."""
        if self.container == NO_ROWS:
            raise DataError(
                "That takes the fitted rows, which keep_rows=False has dropped. Pass the table "
                "to transform, score or predict, or fit again with keep_rows=True."
            )

    def wrap(self, values: Any, name: str, columns: Labels | None = None, dim: str = "") -> Any:
        """Put a value for each row, or one for each row and each of `columns`, in the container.

        In xarray, columns that bring no dimensions of their own lie along `dim`.
        """
        self.require_rows()
        values = gathered(values)
        if self.container == "xarray":
            return cubes.wrap(values, name, self.rows, columns, dim)
        if self.container == "pandas":
            return frames.to_pandas(name, columns, values, self.rows.index())
        if self.container == "polars":
            return frames.to_polars(name, columns, values)
        if self.container in ("arrow", "arrow batch"):
            return frames.to_arrow(values, self.rows, columns, self.container != "arrow")
        if isinstance(self.rows, Partitions):
            return to_dask(values, name, self.rows, columns)
        return values


def _is_a(data: Any, module: str, *classes: str) -> bool:
    # The caller cannot hold one of these unless its package is loaded.
    package = sys.modules.get(module)
    return package is not None and any(isinstance(data, getattr(package, c, ())) for c in classes)


def unwrap(data: Any, dim: Dims, fitted: Labels | None) -> tuple[list[Any], Layout]:
    """Return the table as blocks of columns, each a 2-D array of one type, and its layout.

    Given the `fitted` columns, a 1-D input is one row, unless they are a single column.
    """
    if _is_a(data, "xarray", "DataArray", "Dataset"):
        blocks, grid, columns = cubes.unwrap(data, dim, fitted)
        return blocks, Layout("xarray", grid, columns)
    if dim is not None:
        raise DataError(
            f"dim={dim!r} names dimensions of an xarray object, and this is a "
            f"{type(data).__name__}. Leave it out: rows are observations."
        )
    container, (blocks, rows, columns) = _taken_apart(data, fitted is not None and fitted.size != 1)
    return blocks, Layout(container, rows, columns)


def _taken_apart(data: Any, one_row: bool) -> tuple[str, frames.Parts]:
    if type(data) is np.ndarray:
        return "array", _from_array(data, one_row)
    if _is_a(data, "pandas", "DataFrame", "Series"):
        return "pandas", frames.from_pandas(data, one_row)
    if _is_a(data, "polars", "DataFrame") or (_is_a(data, "polars", "Series") and not one_row):
        return "polars", frames.from_polars(data)
    if _is_a(data, "pyarrow", "Table", "ChunkedArray"):
        return "arrow", frames.from_arrow(data, one_row)
    if _is_a(data, "pyarrow", "RecordBatch", "Array"):
        return "arrow batch", frames.from_arrow(data, one_row)
    if is_partitioned(data):
        return "dask", from_dask(data)
    for (module, kind), way_out in _UNREAD.items():
        if _is_a(data, module, kind):
            raise DataError(f"A {kind} holds no rows yet. Pass {way_out}.")
    if hasattr(data, "ch_names") and any(
        c.__module__.startswith("mne.") for c in type(data).__mro__
    ):
        raise DataError(
            f"This is MNE's {type(data).__name__}. To separate the sources of Raw or Epochs, call "
            "ics.mne.fit_ica. For any other method, pass a table such as raw.get_data().T."
        )
    if isinstance(data, str | os.PathLike):
        raise DataError(
            f"Expected a table, got {type(data).__name__}. If that names a file, read it first, as "
            "with pandas.read_csv, or give it to the command `ics`."
        )
    return "array", _from_array(data, one_row)


def along_components(scores: Any) -> tuple[Any, Dims]:
    """Return scores, and in xarray their dimensions other than "component", if that is clear."""
    if not _is_a(scores, "xarray", "DataArray"):
        return scores, None
    names = [
        name for name in (*scores.coords, *scores.dims) if str(name).rstrip("_") == "component"
    ]
    if not names:
        return scores, None
    # Ours has more underscores than any such name of the caller's.
    own = max(names, key=len)
    if own in scores.coords and scores[own].ndim == 0:
        scores = scores.expand_dims(own, -1)
    return scores, [name for name in scores.dims if name != own] or None


def _from_array(data: Any, one_row: bool) -> frames.Parts:
    try:
        values = unmasked(data)
    except ValueError as error:
        raise DataError("The rows have unequal lengths. Give each the same columns.") from error
    except TypeError:
        values = np.empty((), dtype=object)
    if values.dtype.kind in "USc" and not hasattr(data, "dtype"):
        # One odd cell turns a whole nested list into its type, which would hide where it is.
        values = np.asarray(data, dtype=object)
    if values.dtype.names or values.ndim not in (1, 2):
        found = f"an array of shape {values.shape}" if values.ndim else type(data).__name__
        way_out = ", or label its axes with xarray and pass dim=" if values.ndim > 2 else ""
        raise DataError(
            f"Expected a table of numbers with one row per observation, got {found}"
            f"{' of records' if values.dtype.names else ''}. "
            f"Make it a dense array of rows by columns{way_out}."
        )
    if values.ndim == 1:
        values = values[None, :] if one_row else values[:, None]
    values = whole_rows(values) if is_chunked(values) else values
    return [values], Labels(values.shape[0]), _own_columns(data, values.shape[1])


def _own_columns(data: Any, width: int) -> Labels:
    """Return the names of a frame of some other library, so that they are matched too."""
    names = getattr(data, "columns", None)
    if names is None or not isinstance(names, Collection) or len(names) != width:
        return Labels(width)
    return Names(width, tuple(names)) if all(isinstance(x, str) for x in names) else Labels(width)


def to_dataset(
    layout: Layout,
    components: Mapping[str, Labels],
    fields: Mapping[str, Field],
    attrs: Mapping[str, Any],
) -> Any:
    """Label each field. One whose name the caller's labels have taken gets an underscore."""
    import xarray as xr

    taken = names_in(layout.rows, layout.columns)
    rows = as_grid(layout.rows, "observation", taken)
    columns = column_grids(layout.columns, taken | names_in(rows))
    taken |= names_in(rows, *columns.values())
    grids = {dim: as_grid(labels, dim, taken) for dim, labels in components.items()} | {
        "rows": rows
    }
    arrays: dict[Any, Any] = {}
    for name, (axes, stored) in fields.items():
        values = gathered(stored)
        pieces: Any = [("", (None, values))]
        if "columns" in axes:
            shares = split_columns(values, list(columns.values()), axes.index("columns"))
            pieces = zip(columns, shares, strict=True)
        for suffix, (part, share) in pieces:
            array = labelled(share, [grids.get(axis, part) for axis in axes])
            array.attrs = {"field": name}
            arrays[free_name(name + suffix, {*taken, *arrays})] = array
    return xr.Dataset(arrays, attrs=attrs)
