"""The frames of pandas, polars, Arrow and Dask: their columns as arrays, and arrays as frames."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np

from ics._data.cells import as_numbers, kind_name, not_numbers
from ics._data.labels import Labels, Names, matching_order
from ics._errors import DataError
from ics._rows.dask_frames import Partitioned, first_pass, is_shuffled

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


@dataclass(frozen=True, eq=False)
class Partitions(Labels, kind="partitions"):
    """The rows of a Dask frame, labelled by the index of each partition."""

    heights: tuple[int, ...]
    # Those that are known without reading `source`, and None for the others.
    indexes: tuple[Any, ...]
    # A saved fit has no source, and all its indexes.
    source: Partitioned | None = None

    @cached_property
    def _starts(self) -> Any:
        return np.cumsum([0, *self.heights])

    @cached_property
    def _known(self) -> list[Any]:
        return list(self.indexes)

    @cached_property
    def labelled(self) -> bool:
        # Readers number the rows either right through, or from 0 in each partition.
        return not all(
            getattr(index, "step", None) == 1 and index.start in (0, start)
            for index, start, height in zip(self.indexes, self._starts, self.heights, strict=False)
            if height
        )

    def read(self, places: Iterable[int] | None = None) -> list[Any]:
        """Return the indexes of these partitions, or of all."""
        places = range(len(self.heights)) if places is None else list(places)
        if self.source and (unread := [i for i in places if self._known[i] is None]):
            for i, index in zip(unread, self.source.indexes(unread), strict=True):
                self._known[i] = index
        return [self._known[i] for i in places]

    def joined(self) -> Any:
        """Return the index that the frame has once it is computed."""
        first, *rest = [index for index in self.read() if len(index)]
        return first.append(rest)

    def index(self) -> Any:
        return self.joined() if self.labelled else super().index()

    def keys(self) -> Sequence[Hashable]:
        return list(self.index())

    def name(self, place: int) -> str:
        names, row = self._find(place)
        return names.name(row)

    def quote(self, place: int) -> str:
        names, row = self._find(place)
        return names.quote(row)

    def _find(self, place: int) -> tuple[Labels, int]:
        if not self.labelled:
            return Labels(self.size), place
        part = int(np.searchsorted(self._starts, place, "right")) - 1
        return Names(self.heights[part], *self.read([part])), int(place - self._starts[part])


def from_dask(data: Any) -> Parts:
    """Take a Dask frame or series apart. One pass counts its rows and notes their order."""
    import pandas as pd

    # The partitions of a series need not bear its name.
    frame = data.to_frame(*data._meta.to_frame().columns) if data.ndim == 1 else data
    columns, types = Names(len(frame.columns), frame.columns.copy()), list(frame.dtypes)
    for place, dtype in enumerate(types):
        if dtype.name == "category":
            raise not_numbers(columns, place, "categories")
        # Objects may yet be numbers, such as decimals.
        if dtype.kind not in "biufO" or isinstance(dtype, pd.StringDtype):
            raise not_numbers(columns, place, kind_name(dtype))
    source, found = first_pass(frame, partial(_as_floats, columns), partial(_float_types, columns))
    heights = source.parts.chunks[0]
    rows = Partitions(sum(heights), heights, tuple(each.index for each in found), source)
    values = source.values(columns.size)
    # The types that Dask declares are a guess from the first rows.
    stored = {each.description for each in found if each.order.height}
    types = [np.result_type(*each) for each in zip(*stored, strict=True)] or types
    blocks, start = [], 0
    # A block's type tells its precision.
    for dtype, run in groupby(map(float_type, types)):
        end = start + len(list(run))
        blocks.append(values[:, start:end].astype(dtype))
        start = end
    return blocks, rows, columns


def _by_name(columns: Labels, partition: Any) -> Any:
    """Return a partition with the frame's columns, in their order. Dask does not see to that."""
    if partition.columns.equals(columns.index()):
        return partition
    advice = (
        "That is in one partition of the Dask frame. Give all its files or parts the same columns."
    )
    order = matching_order(columns, Names(partition.shape[1], partition.columns), advice)
    return partition if order is None else partition.iloc[:, order]


def _float_types(columns: Labels, partition: Any) -> tuple[Any, ...]:
    return tuple(map(float_type, _by_name(columns, partition).dtypes)) if len(partition) else ()


def _numbers(columns: Labels, partition: Any) -> Any:
    if not (len(partition) and columns.size):
        return np.empty((len(partition), columns.size))
    blocks = from_pandas(_by_name(columns, partition), False)[0]
    # There is one block, or one for each column.
    numbers = [as_numbers(columns, place, None, block) for place, block in enumerate(blocks)]
    return np.concatenate([block.T for block in numbers], dtype=float).T


def _as_floats(columns: Labels, partition: Any) -> Any:
    return to_pandas("", columns, _numbers(columns, partition), partition.index)


def check_pairing(given: Any, computed: Any, rows: Labels, table: Any, name: str) -> None:
    """Refuse a value for each row of `table` if either is shuffled, unless labels pair them.

    `computed` is what was `given`, in memory.
    """
    if isinstance(rows, Partitions):
        rows_move = rows.source is not None and rows.source.shuffled
    else:
        rows_move = is_shuffled(table)
    own = Names(len(computed), computed.index) if hasattr(computed, "iloc") else None
    is_sorted = own and getattr(given, "known_divisions", False) and own.values.is_unique
    values_move = not is_sorted and is_shuffled(given)
    if not (rows_move or values_move):
        return
    if own and isinstance(rows, Names | Partitions):
        # Labels that only count the rows after a shuffle do not say which row is which.
        counting = (rows_move and not rows.labelled) or (values_move and not own.labelled)
        index = rows.index()
        unique = index.is_unique and own.values.is_unique
        if unique and not counting and len(index) <= own.size and index.isin(own.values).all():
            return
    raise DataError(
        f"{name} cannot be paired with the rows: after a shuffle, a merge or a sort, Dask may "
        "order them differently each time that it computes them. Call persist() on the frame, "
        f"and take both the table and {name} from the result."
    )


def to_dask(values: Any, name: str, rows: Partitions, columns: Labels | None) -> Any:
    """Return a Dask frame or series, or one of pandas if the rows come from a saved fit."""
    build = partial(to_pandas, name, columns)
    return rows.source.like(values, build) if rows.source else build(values, rows.joined())
