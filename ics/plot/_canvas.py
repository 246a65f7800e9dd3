"""Where a plot is drawn, and how the caller's own words are written on it."""

import re
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FixedFormatter

from ics._errors import DataError
from ics._reports.drawing import with_room

AnyFigure = Figure | SubFigure

# Keeps a dollar sign or a backslash in a name from being read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 32
# XML forbids most of these, so one would spoil a whole SVG file; and no font has the others.
_UNDRAWABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def open_figure(figure: AnyFigure | None, size: tuple[float, float]) -> AnyFigure:
    """Return the caller's empty figure, or a new one of this size in inches."""
    if figure is None:
        # Only here, so that a caller who brings a figure never loads a backend.
        from matplotlib import pyplot

        return pyplot.figure(figsize=with_room(size), layout="constrained")
    if not isinstance(figure, AnyFigure):
        raise DataError(
            f"figure must be a matplotlib Figure or SubFigure, not {type(figure).__name__}."
        )
    if figure.axes:
        raise DataError("This plot fills its figure. Pass an empty one, or an empty SubFigure.")
    return figure


def open_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return the caller's axes, or those of a new figure of this size in inches."""
    if ax is None:
        return open_figure(None, size).add_subplot()
    if not isinstance(ax, Axes):
        raise DataError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def name_ticks(axis: Axis, names: Sequence[str], **options: Any) -> None:
    """Write names at 0, 1, 2, … `set_ticklabels` would swap the whole process's warning filters."""
    ticks = axis.set_ticks(range(len(names)))
    axis.set_major_formatter(FixedFormatter(names))
    for tick, name in zip(ticks, names, strict=True):
        for label in (tick.label1, tick.label2):
            label.update({"text": name} | LITERAL | options)


def shorten(name: str, most: int = _LONGEST_NAME) -> str:
    """Return a name on one short line. Both ends stay, since either may tell names apart."""
    name, half = _UNDRAWABLE.sub("", " ".join(name.split())), most // 2
    return name if len(name) <= most else f"{name[: half - 1]}…{name[-half:]}"
