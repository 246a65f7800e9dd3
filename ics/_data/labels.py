"""The labels of a table's rows or columns, and the matching of two sets of them."""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np

from ics._errors import DataError
from ics._records import Record
from ics._words import one_line, plural

_MOST_NAMES = 12


@dataclass(frozen=True, eq=False)
class Labels(Record, kind="positions"):
    """Rows or columns that are known by their positions, from 0."""

    size: int

    @property
    def labelled(self) -> bool:
        """Whether the labels say more than the positions."""
        return False

    def keys(self) -> Sequence[Hashable]:
        """Return the labels as values to compare."""
        return range(self.size)

    def name(self, place: int) -> str:
        """Return one label as text."""
        return str(place)

    def called(self, place: int, noun: str = "column") -> str:
        """Return one label, or words such as "column 3" where there is none."""
        return self.name(place) if self.labelled else f"{noun} {place}"

    def quote(self, place: int) -> str:
        """Return one label as a message or a report shows it."""
        return repr(self.name(place)) if self.labelled else self.name(place)

    def listed(self, places: Iterable[int], noun: str = "column") -> str:
        """Name some of them, as in "columns 'a', 'b'"."""
        places = list(places)
        names = ", ".join(self.quote(place) for place in places[:_MOST_NAMES])
        rest = f" and {len(places) - _MOST_NAMES} more" if len(places) > _MOST_NAMES else ""
        return f"{plural(noun, len(places))} {names}{rest}"

    def index(self) -> Any:
        """Return the labels as a pandas index."""
        import pandas as pd

        return pd.RangeIndex(self.size)


@dataclass(frozen=True, eq=False)
class Names(Labels, kind="names"):
    """A frame's labels: a pandas index, or a tuple."""

    values: Any

    @property
    def labelled(self) -> bool:
        values = self.values
        return (getattr(values, "start", None), getattr(values, "step", None)) != (0, 1)

    def keys(self) -> Sequence[Hashable]:
        return list(self.values)

    def name(self, place: int) -> str:
        return one_line(self.values[place])

    def quote(self, place: int) -> str:
        plain = isinstance(self.values[place], Integral)
        return self.name(place) if plain else super().quote(place)

    def index(self) -> Any:
        import pandas as pd

        return pd.Index(self.values) if isinstance(self.values, tuple) else self.values.copy()


@dataclass(frozen=True, eq=False)
class Grid(Labels, kind="grid"):
    """Some dimensions of an xarray object, stacked in C order, with their coordinates.

    For columns, `title`, `attrs` and `order` are the array's name, attributes and dimensions.
    """

    sizes: Mapping[Hashable, int]
    # A Dataset that holds nothing else.
    coords: Any
    title: Hashable = None
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)
    order: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, data: Any, dims: Sequence[Hashable], **rest: Any) -> "Grid":
        """Return these dimensions of `data`, with the coordinates that lie along them alone."""
        others = [dim for dim in data.dims if dim not in dims]
        coords = data.coords.to_dataset().drop_dims(others, errors="ignore").copy(deep=True)
        for coordinate in coords.variables.values():
            # Their file may be closed, changed or gone by the time they are needed.
            if coordinate.chunks is None:
                coordinate.load()
        sizes = {dim: data.sizes[dim] for dim in dims}
        return cls(math.prod(sizes.values()), sizes, coords, **rest)

    @property
    def labelled(self) -> bool:
        return len(self.sizes) > 1 or bool(self._indexes)

    @cached_property
    def _indexes(self) -> dict[Hashable, Any]:
        """Each dimension's labels: its own coordinate, or else another that has no repeats."""
        found = {}
        for dim in self.sizes:
            along = [v for v in self.coords.variables.values() if v.dims == (dim,) and not v.chunks]
            others = (v.to_index() for v in sorted(along, key=lambda v: v.dtype.kind not in "OUS"))
            if dim in self.coords:
                found[dim] = self.coords.get_index(dim)
            elif (index := next((x for x in others if x.is_unique), None)) is not None:
                found[dim] = index
        return found

    def cells(self) -> list[tuple[Hashable, ...]]:
        """Return each cell's label along each dimension."""
        return list(product(*map(self._along, self.sizes)))

    def _along(self, dim: Hashable) -> Any:
        return self._indexes.get(dim, range(self.sizes[dim]))

    def keys(self) -> Sequence[Hashable]:
        return [cell[0] if len(cell) == 1 else cell for cell in self.cells()]

    def name(self, place: int) -> str:
        if len(self.sizes) == 1:
            return one_line(self._along(*self.sizes)[place])
        return self.locate(place) or str(place)

    def locate(self, place: int) -> str:
        """Return one cell's labels with their dimensions, as in "lat=10 lon=20"."""
        at = zip(self.sizes, np.unravel_index(place, tuple(self.sizes.values())), strict=True)
        return " ".join(f"{one_line(dim)}={one_line(self._along(dim)[i])}" for dim, i in at)

    def index(self) -> Any:
        import pandas as pd

        if len(self.sizes) > 1:
            return pd.MultiIndex.from_product(map(self._along, self.sizes), names=list(self.sizes))
        return self._along(*self.sizes) if self.labelled else super().index()


@dataclass(frozen=True, eq=False)
class Grids(Labels, kind="grids"):
    """The columns of a Dataset: those of each data variable in turn."""

    parts: tuple[Grid, ...]

    @property
    def labelled(self) -> bool:
        return True

    def keys(self) -> Sequence[Hashable]:
        cells = ((part.title, *cell) for part in self.parts for cell in part.cells())
        return [cell[0] if len(cell) == 1 else cell for cell in cells]

    def name(self, place: int) -> str:
        for part in self.parts:
            if place < part.size:
                break
            place -= part.size
        return one_line(part.title) + (f"[{part.locate(place)}]" if part.sizes else "")

    def index(self) -> Any:
        import pandas as pd

        return pd.Index(self.keys(), tupleize_cols=False)


def free_name(name: Hashable, taken: Collection[Hashable]) -> Hashable:
    """Return `name`, with as many underscores after it as keep it clear of the caller's names."""
    while name in taken:
        name = f"{name}_"
    return name


def matching_order(fitted: Labels, given: Labels, advice: str) -> list[int] | None:
    """Return where each fitted column is among the given ones, or None if they need not move."""
    if any(not a.labelled and not _numbered(b) for a, b in ((fitted, given), (given, fitted))):
        if given.size != fitted.size:
            raise DataError(f"Expected {fitted.size} columns, but got {given.size}. {advice}")
        return None
    wanted, found = (_comparable(labels) for labels in (fitted, given))
    if set(wanted) != set(found):
        # Labels that read alike are the same, such as a float32 latitude and its float64 twin.
        wanted, found = (_texts(labels) for labels in (fitted, given))
    if wanted == found:
        return None
    places, known = {key: place for place, key in enumerate(found)}, set(wanted)
    faults = {
        "lacks": (fitted, [j for j, key in enumerate(wanted) if key not in places]),
        "has the surplus": (given, [j for j, key in enumerate(found) if key not in known]),
    }
    if said := [f"{verb} {labels.listed(at)}" for verb, (labels, at) in faults.items() if at]:
        raise DataError(f"The table {' and '.join(said)}. {advice}")
    for labels, keys in ((fitted, wanted), (given, found)):
        key, count = Counter(keys).most_common(1)[0]
        if count > 1:
            raise DataError(
                f"The name of {labels.listed([keys.index(key)])} is repeated, so the columns "
                "cannot be matched. Give them in the order of the fit."
            )
    return [places[key] for key in wanted]


def _numbered(labels: Labels) -> bool:
    """Whether these are a frame's integer labels, which its default ones can be matched with."""
    return (
        isinstance(labels, Names)
        and labels.labelled
        and all(isinstance(key, Integral) for key in labels.values)
    )


def _texts(labels: Labels) -> list[Hashable]:
    return [labels.name(place) for place in range(labels.size)]


def _comparable(labels: Labels) -> list[Hashable]:
    # NaN is a label like any other, though it does not equal itself.
    return [None if isinstance(key, float) and key != key else key for key in labels.keys()]  # noqa: SIM118
