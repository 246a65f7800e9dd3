"""Dask frames as tables. Their values and their row labels stay where they are until needed."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np

from ics._data.cells import as_numbers, kind_name, not_numbers
from ics._data.frames import Parts, float_type, from_pandas, to_pandas
from ics._data.labels import Labels, Names, matching_order
from ics._errors import DataError
from ics._numerics.partitions import Partitioned, first_pass
from ics._numerics.row_order import is_shuffled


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
