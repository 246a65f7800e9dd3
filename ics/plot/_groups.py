"""The caller's group labels as numbers, colours and a legend."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ics._data.cubes import labels_by_row
from ics._data.labels import Labels
from ics._errors import DataError
from ics._rows.dask_arrays import is_chunked
from ics.plot._canvas import LITERAL, shorten
from ics.plot._fonts import add_fonts, writable
from ics.plot._ink import Ink, add_legend, stroke

# The strong colours first, and no grey: that is for rows without a colour of their own.
_PAIRS = np.delete(colormaps["tab20"](np.arange(20))[:, :3].reshape(10, 2, 3), 7, axis=0)
_PALETTE = np.concatenate([_PAIRS[:, 0], _PAIRS[:, 1]])
_LEGEND_ROWS = 10


@dataclass(frozen=True, eq=False)
class Groups:
    """Each group's name and colour, and each row's group; None where all rows are in one."""

    names: list[str]
    # As `Ink.colours` takes them.
    colours: list[Any]
    numbers: NDArray[np.intp] | None = None

    def of_rows(self, start: int, count: int) -> NDArray[np.intp]:
        """Return the groups of `count` rows from `start` on."""
        if self.numbers is None:
            return np.zeros(count, dtype=np.intp)
        return self.numbers[start : start + count]

    def add_legend(self, ax: Axes, **options: Any) -> None:
        """Name the colours, if the caller gave groups."""
        if self.numbers is None:
            return
        handles = [
            Line2D([], [], **stroke(tuple(colour), marker="o", ls=""))
            for colour in Ink(ax).colours(self.colours)
        ]
        columns = math.ceil(len(handles) / _LEGEND_ROWS)
        # The names go in afterwards, since a legend drops those that begin with an underscore.
        legend = add_legend(
            ax, handles, ["-"] * len(handles), fontsize="small", ncols=columns, **options
        )
        # Counted in the layout, it would push the panels apart.
        legend.set_in_layout(False)
        names = writable(ax, self.names, "group", range(len(self.names)))
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, **LITERAL)
            add_fonts(text)


def read_groups(groups: Any, rows: Labels) -> Groups:
    """Number the labels in sorted order. Past the palette, the smallest groups share a colour."""
    if groups is None:
        return Groups([""], _PALETTE[:1].tolist())
    numbers, labels = _factorize(groups, rows)
    named = largest(numbers, len(_PALETTE))
    # Labels of mixed types have no order.
    with suppress(TypeError):
        named = sorted(named, key=labels.__getitem__)
    return coloured(numbers, labels, named)


def largest(numbers: NDArray[np.intp], most: int) -> list[int]:
    """Return the numbers of the largest groups."""
    return list(np.argsort(-np.bincount(numbers[numbers >= 0]), kind="stable")[:most])


def coloured(numbers: NDArray[np.intp], labels: Any, named: list[int]) -> Groups:
    """Give the groups that are `named` a colour each, and the others one between them."""
    names = [shorten(str(labels[number])) for number in named]
    colours = _PALETTE[: len(named)].tolist()
    # The last place serves the missing labels, whose number is -1.
    places = np.full(len(labels) + 1, len(named))
    places[named] = range(len(named))
    if rest := len(labels) - len(named):
        names.append(f"({rest:,} more)")
        colours.append(0.75)
    if (numbers < 0).any():
        places[-1] = len(names)
        names.append("(no label)")
        colours.append(0.35)
    return Groups(names, colours, places[numbers])


def _factorize(groups: Any, rows: Labels) -> tuple[NDArray[np.intp], Any]:
    """Return each row's place among the distinct labels, or -1 if it has none, and the labels."""
    import pandas

    if is_chunked(groups) or is_chunked(getattr(groups, "data", None)):
        raise DataError("groups must be in memory. If they fit there, pass groups.compute().")
    if np.ma.is_masked(groups):
        groups = groups.tolist()
    labels = labels_by_row(groups, rows)
    if labels.shape != (rows.size,):
        raise DataError(
            f"groups must hold one label for each of the {rows.size:,} rows, "
            f"but has shape {labels.shape}."
        )
    try:
        return pandas.factorize(labels)
    except TypeError as error:
        raise DataError(f"groups must hold labels such as words or numbers: {error}.") from None
