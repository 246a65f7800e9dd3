"""The containers that hold a table: their values and labels out, and labels back on."""

import os
import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ics._data import cubes
from ics._data.labels import Labels, Names
from ics._errors import DataError
from ics._numerics.chunks import is_chunked, whole_rows
from ics._numerics.streams import gathered
from ics._records import Record

Dims = Hashable | Sequence[Hashable] | None


@dataclass(frozen=True, eq=False)
class Layout(Record, kind="layout"):
    """The kind of container that a table came in, and its labels."""

    # "array", "pandas", "polars" or "xarray".
    container: str
    rows: Labels
    columns: Labels

    def locate(self, row: int, column: int | None = None) -> str:
        """Say where a row or a cell is."""
        label = f" ({self.rows.quote(row)})" if self.rows.labelled else ""
        cell = "" if column is None else f", column {self.columns.quote(column)}"
        return f"row {row}{label}{cell} (counting from 0)"

    def wrap(self, values: Any, name: str, columns: Labels | None = None, dim: str = "") -> Any:
        """Put a value for each row, or one for each row and each of `columns`, in the container.

        In xarray, columns that bring no dimensions of their own lie along `dim`.
        """
        values = gathered(values)
        if self.container == "xarray":
            return cubes.wrap(values, name, self.rows, columns, dim)
        if self.container == "pandas":
            import pandas as pd

            if columns is None:
                return pd.Series(values, self.rows.index(), name=name, copy=False)
            return pd.DataFrame(values, self.rows.index(), columns.index(), copy=False)
        if self.container == "polars":
            import polars as pl

            if columns is None:
                return pl.Series(name, values)
            return pl.DataFrame(dict(zip(_polars_names(columns), values.T, strict=True)))
        return values


def _polars_names(columns: Labels) -> list[str]:
    """Return distinct strings: the labels if they are such, and else polars' own defaults."""
    names = [
        key if isinstance(key, str) else columns.name(j) for j, key in enumerate(columns.keys())
    ]
    if columns.labelled and len(set(names)) == len(names):
        return names
    return [f"column_{j}" for j in range(columns.size)]


def _is_a(data: Any, module: str, *classes: str) -> bool:
    # The caller cannot hold one of these unless its package is loaded.
    package = sys.modules.get(module)
    return package is not None and any(isinstance(data, getattr(package, c, ())) for c in classes)


def unwrap(data: Any, dim: Dims, fitted: Labels | None) -> tuple[list[Any], Layout]:
    """Return the table as blocks of columns, each a 2-D array of one type, and its layout.

    Given the `fitted` columns, a 1-D input is one row, unless they are a single column.
    """
    if _is_a(data, "xarray", "DataArray", "Dataset"):
        blocks, rows, columns = cubes.unwrap(data, dim, fitted)
        return blocks, Layout("xarray", rows, columns)
    if dim is not None:
        raise DataError(
            f"dim={dim!r} names dimensions of an xarray object, and this is a "
            f"{type(data).__name__}. Leave it out: rows are observations."
        )
    one_row = fitted is not None and fitted.size != 1
    if _is_a(data, "pandas", "DataFrame", "Series"):
        return _from_pandas(data, one_row)
    if _is_a(data, "polars", "DataFrame") or (_is_a(data, "polars", "Series") and not one_row):
        return _from_polars(data)
    if _is_a(data, "polars", "LazyFrame"):
        raise DataError("A LazyFrame holds no rows yet. Pass X.collect().")
    if _is_a(data, "dask.dataframe", "DataFrame", "Series"):
        raise DataError("Dask tables must be arrays. Pass X.to_dask_array().")
    if isinstance(data, str | os.PathLike):
        raise DataError(
            f"Expected a table, got {type(data).__name__}. If that names a file, read it first, as "
            "with pandas.read_csv, or give it to the command `ics`."
        )
    values = _from_array(data, one_row)
    return [values], Layout("array", Labels(values.shape[0]), Labels(values.shape[1]))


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


def _from_array(data: Any, one_row: bool) -> Any:
    try:
        values = data if is_chunked(data) else np.asarray(data)
    except ValueError as error:
        raise DataError("The rows have unequal lengths. Give each the same columns.") from error
    except TypeError:
        values = np.empty((), dtype=object)
    if values.dtype.kind in "USc" and not hasattr(data, "dtype"):
        # One odd cell turns a whole nested list into its type, which would hide where it is.
        values = np.asarray(data, dtype=object)
    if values.dtype.names or values.ndim not in (1, 2):
        found = f"an array of shape {values.shape}" if values.ndim else type(data).__name__
        way_out = ", or label its axes with xarray and pass dim=" * (values.ndim > 2)
        raise DataError(
            f"Expected a table of numbers with one row per observation, got {found}"
            f"{' of records' * bool(values.dtype.names)}. "
            f"Make it a dense array of rows by columns{way_out}."
        )
    if isinstance(data, np.ma.MaskedArray) and data.mask.any() and values.dtype.kind in "biufO":
        values = np.where(data.mask, np.nan, values)
    if values.ndim == 1:
        values = values[None, :] if one_row else values[:, None]
    return whole_rows(values) if is_chunked(values) else values


def _from_pandas(data: Any, one_row: bool) -> tuple[list[Any], Layout]:
    import pandas as pd

    if isinstance(data, pd.Series):
        data = data.to_frame().T if one_row else data.to_frame()
    rows, columns = (Names(len(index), index.copy()) for index in data.axes)
    layout = Layout("pandas", rows, columns)
    types = set(data.dtypes)
    if len(types) == 1 and isinstance(types.pop(), np.dtype):
        return [data.to_numpy()], layout
    blocks = []
    for place, (_, series) in enumerate(data.items()):
        if isinstance(series.dtype, pd.CategoricalDtype):
            raise not_numbers(columns, place, "categories")
        if isinstance(series.dtype, np.dtype) or series.dtype.kind not in "biuf":
            values = series.to_numpy()
        else:
            stored = getattr(series.dtype, "numpy_dtype", getattr(series.dtype, "subtype", float))
            values = series.to_numpy(stored if series.dtype.kind == "f" else float, na_value=np.nan)
        blocks.append(values[:, None])
    return blocks, layout


def _from_polars(data: Any) -> tuple[list[Any], Layout]:
    import polars as pl

    frame = data.to_frame() if isinstance(data, pl.Series) else data
    columns = Names(frame.width, tuple(frame.columns))
    blocks = []
    for place, series in enumerate(frame):
        if not (series.dtype.is_numeric() or series.dtype in (pl.Boolean, pl.Null)):
            raise not_numbers(columns, place, f"values of type {series.dtype}")
        # Small integers with nulls would become float32, and seem to be of that precision.
        numbers = series if series.dtype.is_float() else series.cast(pl.Float64)
        blocks.append(numbers.to_numpy()[:, None])
    return blocks, Layout("polars", Labels(frame.height), columns)


def not_numbers(columns: Labels, place: int, what: str) -> DataError:
    """Return the error for a column that holds `what`."""
    return DataError(
        f"Column {columns.quote(place)} holds {what}. Convert it to real numbers or leave it out."
    )
