"""A heat map of how the columns and the coordinates are related."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ics._errors import check_integer, require_choice
from ics._fit.result import Result
from ics._linalg.dense import Array
from ics.plot._arguments import Coordinates, choose, left_out
from ics.plot._canvas import LITERAL, name_ticks, open_axes, shorten
from ics.plot._fonts import writable
from ics.plot._ink import finish, say_no_coordinate

_PER_END = 4
_MOST_COLUMNS = 300
# Past these sizes a cell is too small for its number.
_WRITTEN_COLUMNS, _WRITTEN_COORDINATES = 30, 10
_MEANINGS = {
    "unmixing": "weight of the standardized column\n(each coordinate's largest is ±1)",
    "mixing": "correlation under the first scatter",
}


def loadings(
    result: Result,
    *,
    matrix: Literal["unmixing", "mixing"] = "unmixing",
    coordinates: Coordinates = None,
    max_columns: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Draw a heat map of columns by coordinates that does not depend on the columns' units.

    Parameters
    ----------
    result : Result
        A fit, or a subset of one.
    matrix : {"unmixing", "mixing"}
        "unmixing" shows how a coordinate is computed: the weights of the columns, each divided by
        its spread under the first scatter, relative to the largest weight. "mixing" shows what
        moves with it: each column's correlation with the coordinate, under that scatter.
    coordinates : int, slice or sequence of int, optional
        As for `Result.subset`; by default, the first four and the last four.
    max_columns : int
        Of more columns than this, those that rank highest on some coordinate are shown.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    ics.plot.scores : The rows in the same coordinates.
    """
    chosen = choose(result, coordinates, _PER_END)
    require_choice("matrix", matrix, _MEANINGS)
    max_columns = check_integer("max_columns", max_columns, 1, _MOST_COLUMNS)
    if chosen.rank == 0:
        return say_no_coordinate(open_axes(ax))
    used = np.flatnonzero(~np.isnan(chosen.location))
    values = _unit_free(chosen, matrix, used)
    shown = _strongest(values, max_columns)
    values = values[shown]

    ax = open_axes(ax, (max(6.4, 3 + 0.3 * chosen.rank), max(3.5, 1.5 + 0.22 * len(shown))))
    image = ax.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", origin="upper")
    image.set_interpolation("nearest")
    finish(ax.figure.colorbar(image, ax=ax, label=_MEANINGS[matrix]).ax)
    ax.grid(False, which="both")
    ax.minorticks_off()
    crowded = chosen.rank > _WRITTEN_COORDINATES
    name_ticks(ax.xaxis, list(chosen._fit.components.index()), rotation=90 * crowded)
    names = [shorten(chosen._fit.layout.columns.name(int(column))) for column in used[shown]]
    names = writable(ax, names, "column", used[shown])
    name_ticks(ax.yaxis, names, size="small")
    strongest = f" (the strongest {len(shown)} of {len(used):,})" if len(shown) < len(used) else ""
    ax.set_ylabel(f"column{strongest}")
    ax.set_xlabel(left_out(chosen, result))
    ax.set_title(writable(ax, [chosen.method], "method")[0], **LITERAL)
    if not crowded and len(shown) <= _WRITTEN_COLUMNS:
        for (row, column), value in np.ndenumerate(values):
            ink = "white" if abs(value) > 0.6 else "black"
            ax.text(
                column,
                row,
                f"{value:z.2f}",
                c=ink,
                ha="center",
                va="center",
                size="x-small",
                **LITERAL,
            )
    return finish(ax)


def _unit_free(result: Result, matrix: str, used: NDArray[np.intp]) -> Array:
    """Return the loadings of the columns `used`, as columns by coordinates."""
    spreads = result._fit.spreads[used]
    if matrix == "mixing":
        return result.mixing[used] / spreads
    weights = result.unmixing.T[used] * spreads
    return weights / np.abs(weights).max(axis=0)


def _strongest(values: Array, count: int) -> NDArray[np.intp]:
    """Return rows of `values`, in order: each coordinate's largest, then each one's second, …"""
    sizes = np.abs(values)
    places = np.argsort(np.argsort(-sizes, axis=0, kind="stable"), axis=0)
    return np.sort(np.lexsort((-sizes.max(axis=1), places.min(axis=1)))[:count])
