"""The frames of pandas, polars and Arrow: their columns as arrays, and arrays as their columns."""

from typing import Any

import numpy as np

from ics._data.cells import not_numbers
from ics._data.labels import Labels, Names

# Blocks of columns, each a 2-D array of one type, and the labels of the rows and of the columns.
Parts = tuple[list[Any], Labels, Labels]


def from_pandas(data: Any, one_row: bool) -> Parts:
    """Take a DataFrame or a Series apart."""
    if data.ndim == 1:
        data = data.to_frame().T if one_row else data.to_frame()
    rows, columns = (Names(len(index), index.copy()) for index in data.axes)
    types = set(data.dtypes)
    if len(types) == 1 and isinstance(types.pop(), np.dtype):
        return [data.to_numpy()], rows, columns
    blocks = []
    for place, (_, series) in enumerate(data.items()):
        if series.dtype.name == "category":
            raise not_numbers(columns, place, "categories")
        if isinstance(series.dtype, np.dtype) or series.dtype.kind not in "biuf":
            values = series.to_numpy()
        else:
            values = series.to_numpy(float_type(series.dtype), na_value=np.nan)
        blocks.append(values[:, None])
    return blocks, rows, columns


def float_type(dtype: Any) -> Any:
    """Return the NumPy type that holds a pandas column with its own precision, and NaN."""
    stored = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return stored if dtype.kind == "f" and isinstance(stored, np.dtype) else np.dtype(float)


def to_pandas(name: str, columns: Labels | None, values: Any, index: Any) -> Any:
    """Return a DataFrame, or without `columns` a Series."""
    import pandas as pd

    if columns is None:
        return pd.Series(values, index, name=name, copy=False)
    return pd.DataFrame(values, index, columns.index(), copy=False)


def from_polars(data: Any) -> Parts:
    """Take a DataFrame or a Series apart."""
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
    return blocks, Labels(frame.height), columns


def to_polars(name: str, columns: Labels | None, values: Any) -> Any:
    """Return a DataFrame, or without `columns` a Series."""
    import polars as pl

    if columns is None:
        return pl.Series(name, values)
    return pl.DataFrame(dict(zip(_distinct_names(columns), values.T, strict=True)))


def from_arrow(data: Any, one_row: bool) -> Parts:
    """Take a Table, a RecordBatch, or an array that is chunked or not, apart."""
    if not hasattr(data, "schema"):
        values = _arrow_numbers(data, Labels(1), 0)
        values = values.T if one_row else values
        return [values], Labels(values.shape[0]), Labels(values.shape[1])
    rows, stored = _arrow_rows(data)
    places = [j for j, name in enumerate(data.schema.names) if name not in stored]
    columns = Names(len(places), tuple(data.field(j).name for j in places))
    return [_arrow_numbers(data.column(j), columns, i) for i, j in enumerate(places)], rows, columns


def _arrow_rows(table: Any) -> tuple[Labels, list[str]]:
    """Return the index that pandas left in a table, and the columns in which it is stored."""
    described = (table.schema.pandas_metadata or {}).get("index_columns", [])
    stored = [name for name in described if isinstance(name, str) and name in table.schema.names]
    if stored:
        return Names(table.num_rows, table.select(stored).to_pandas().index), stored
    for each in described:
        if isinstance(each, dict) and each.get("kind") == "range":
            import pandas as pd

            index = pd.RangeIndex(each["start"], each["stop"], each["step"], name=each["name"])
            # A table that was sliced or filtered keeps the description of the whole.
            if len(index) == table.num_rows:
                return Names(len(index), index), []
    return Labels(table.num_rows), []


def _arrow_numbers(column: Any, columns: Labels, place: int) -> Any:
    import pyarrow as pa

    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        raise not_numbers(columns, place, "categories")
    if types.is_run_end_encoded(kind):
        import pyarrow.compute

        return _arrow_numbers(pyarrow.compute.run_end_decode(column), columns, place)
    if not types.is_floating(kind):
        numeric = types.is_integer, types.is_decimal, types.is_boolean, types.is_null
        if not any(test(kind) for test in numeric):
            raise not_numbers(columns, place, f"values of type {kind}")
        # Integers beyond 2⁵³ are rounded, as in any other container.
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False)[:, None]


def to_arrow(values: Any, rows: Labels, columns: Labels | None, batch: bool) -> Any:
    """Return a Table or a chunked array, or for a `batch` a RecordBatch or a plain array."""
    import pyarrow as pa

    if columns is None:
        return pa.array(values) if batch else pa.chunked_array([values])
    kind, names = pa.RecordBatch if batch else pa.Table, _distinct_names(columns)
    if not rows.labelled and names:
        return kind.from_arrays(list(map(pa.array, values.T)), names)
    if not rows.labelled:
        # Without a column to begin with, it would forget its number of rows.
        return kind.from_arrays([pa.nulls(rows.size)], [""]).select([])
    # pandas' way to store an index. It makes nulls of NaN, so the values are then put in anew.
    table = kind.from_pandas(to_pandas("", Names(len(names), tuple(names)), values, rows.index()))
    arrays = [*map(pa.array, values.T), *table.columns[len(names) :]]
    return kind.from_arrays(arrays, schema=table.schema)


def _distinct_names(columns: Labels) -> list[str]:
    """Return distinct strings: the labels if they are such, and else polars' own defaults."""
    names = [
        key if isinstance(key, str) else columns.name(j) for j, key in enumerate(columns.keys())
    ]
    if columns.labelled and len(set(names)) == len(names):
        return names
    return [f"column_{j}" for j in range(columns.size)]
