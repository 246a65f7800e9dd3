"""Dask frames as tables. Their values and their row labels stay where they are until needed."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any

import numpy as np

from ics._data.cells import as_numbers, kind_name, not_numbers
from ics._data.frames import Parts, float_type, from_pandas, to_pandas
from ics._data.labels import Labels, Names
from ics._numerics.partitions import Partitioned, survey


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
    """Take a Dask frame or series apart. Only the number of its rows is computed."""
    import pandas as pd

    frame = data.to_frame() if data.ndim == 1 else data
    columns, types = Names(len(frame.columns), frame.columns.copy()), list(frame.dtypes)
    for place, dtype in enumerate(types):
        if dtype.name == "category":
            raise not_numbers(columns, place, "categories")
        # Objects may yet be numbers, such as decimals.
        if dtype.kind not in "biufO" or isinstance(dtype, pd.StringDtype):
            raise not_numbers(columns, place, kind_name(dtype))
    source, indexes = survey(frame, _as_range)
    heights = source.parts.chunks[0]
    rows = Partitions(sum(heights), heights, tuple(indexes), source)
    values = source.values(partial(_numbers, columns), columns.size)
    blocks, start = [], 0
    # A block's type tells its precision.
    for dtype, run in groupby(map(float_type, types)):
        end = start + len(list(run))
        blocks.append(values[:, start:end].astype(dtype))
        start = end
    return blocks, rows, columns


def _as_range(index: Any) -> Any:
    """Return an index that only counts as a range, which takes no room, and any other as None."""
    import pandas as pd

    if isinstance(index, pd.RangeIndex) or not len(index):
        return index
    if index.dtype == np.int64 and (np.diff(index) == 1).all():
        return pd.RangeIndex(index[0], index[-1] + 1, name=index.name)
    return None


def _numbers(columns: Labels, partition: Any) -> Any:
    blocks = from_pandas(partition, False)[0]
    # There is one block, or one for each column.
    numbers = [as_numbers(columns, place, None, block) for place, block in enumerate(blocks)]
    return np.concatenate([block.T for block in numbers], dtype=float).T


def to_dask(values: Any, name: str, rows: Partitions, columns: Labels | None) -> Any:
    """Return a Dask frame or series, or one of pandas if the rows come from a saved fit."""
    build = partial(to_pandas, name, columns)
    return rows.source.like(values, build) if rows.source else build(values, rows.joined())
