"""Scores against time, one above the other."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ics._data.labels import Labels
from ics._fit.result import Result, check_stability
from ics._fit.summary import STABLE
from ics._linalg.dense import Array
from ics._rows.rows import blocks_in_turn
from ics.plot._arguments import Coordinates, choose_panels, say_left_out
from ics.plot._canvas import LITERAL, AnyFigure, open_figure, shorten
from ics.plot._fonts import writable
from ics.plot._ink import Ink, finish, say_no_coordinate, stroke

_SHOWN = 8
# A longer series is drawn as its least and greatest value in each of so many stretches.
_STRETCHES = 2500


def signals(
    result: Result,
    *,
    coordinates: Coordinates = None,
    stability: ArrayLike | None = None,
    figure: AnyFigure | None = None,
) -> AnyFigure:
    """Draw each coordinate's scores against time, one above the other.

    Time is the rows' labels if these are increasing dates or numbers, and else their position. An
    omitted row is a gap in the line. Past 5,000 rows the line follows the least and the greatest
    score of each short stretch, so that no spike is lost.

    Parameters
    ----------
    result : Result
        A fit, or a subset of one.
    coordinates : int, slice or sequence of int, optional
        At most 32, as for `Result.subset`; by default, the first eight.
    stability : array, optional
        What `Result.stability` returned. It is written beside each line, and the coordinates that
        are not stable are grey.
    figure : matplotlib.figure.Figure or SubFigure, optional
        An empty figure to fill; by default, a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure

    See Also
    --------
    ics.sobi : Separates time series.

    Examples
    --------
    >>> import ics.plot, numpy as np
    >>> from matplotlib.figure import Figure
    >>> waves = np.sin(np.arange(500)[:, None] * [0.1, 0.5]) @ [[1, 2], [1, -1]]
    >>> [ax.get_ylabel() for ax in ics.plot.signals(ics.sobi(waves), figure=Figure()).axes]
    ['IC1', 'IC2']
    """
    chosen = choose_panels(result, coordinates, _SHOWN)
    fit, k = chosen._fit, chosen.rank
    stable = check_stability(stability, result.rank)
    figure = open_figure(figure, (9, 1.2 + 1.05 * max(k, 2)))
    if k == 0:
        say_no_coordinate(figure.add_subplot())
        return figure
    places, values = _outline(fit.rows.source)
    times, name = _times(fit.layout.rows, places)
    axes = figure.subplots(k, 1, sharex=True, squeeze=False)[:, 0]
    for ax, series, index in zip(axes, values.T, fit.indices, strict=True):
        colour = Ink(ax).colour("C0")
        ax.set_ylabel(label := f"IC{index + 1}")
        if stable is not None:
            value = stable[result.indices.index(index)]
            colour = colour if value > STABLE else Ink(ax).grey(0.55)
            ax.set_ylabel(f"{label}\nstability {value:.2f}", rotation=0, ha="right", va="center")
        ax.plot(times, series, **stroke(colour, lw=0.7))
        ax.yaxis.set_major_locator(MaxNLocator(3))
    axes[0].set_title(writable(figure, [result.method], "method")[0], **LITERAL)
    axes[-1].set_xlabel(writable(figure, [shorten(name)], "time")[0], **LITERAL)
    for ax in axes:
        finish(ax).margins(x=0)
    figure.align_ylabels(axes)
    say_left_out(figure, chosen, result)
    return figure


def _outline(scores: Any) -> tuple[Any, Array]:
    """Return the rows to draw, and their scores."""
    n, k = scores.shape
    if n <= 2 * _STRETCHES:
        return np.arange(n), np.vstack([block for _, block in blocks_in_turn(scores)])
    ends = np.full((_STRETCHES, 2, k), np.nan)
    for start, block in blocks_in_turn(scores):
        stretches = np.arange(start, start + len(block)) * _STRETCHES // n
        found, firsts = np.unique(stretches, return_index=True)
        for side, extreme in enumerate((np.fmin, np.fmax)):
            ends[found, side] = extreme(ends[found, side], extreme.reduceat(block, firsts))
    return np.repeat((np.arange(_STRETCHES) * 2 + 1) * n // (2 * _STRETCHES), 2), ends.reshape(
        -1, k
    )


def _times(rows: Labels, places: Any) -> tuple[Any, str]:
    if rows.labelled:
        index = rows.index()
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        if index.dtype.kind in "iufM" and index.is_monotonic_increasing:
            return index[places], "time" if index.name is None else str(index.name)
    return places, "row, counted from 0"
