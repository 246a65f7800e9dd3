"""Scores at their places, a map for each coordinate."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator

from ics._data.beside import columns_apart
from ics._data.request import CoordsLike
from ics._data.row_values import points_of
from ics._errors import DataError
from ics._fit.fitted import Fit
from ics._fit.result import Result
from ics._linalg.dense import Array
from ics._rows.places import is_on_sphere
from ics._rows.rows import Rows
from ics._rows.values import RowValues
from ics.plot._arguments import Coordinates, choose_panels, say_left_out
from ics.plot._canvas import LITERAL, AnyFigure, open_figure, shorten
from ics.plot._fonts import writable
from ics.plot._ink import Ink, finish, say_no_coordinate

_SHOWN, _ACROSS = 6, 3
# Of more rows, the means in so many cells along each axis are drawn.
_MOST_MARKS, _CELLS = 20_000, 128
# The colours end at this quantile of the absolute scores, so that a few far ones leave them some.
_FULL_COLOUR = 0.98


def maps(
    result: Result,
    coords: CoordsLike | None = None,
    *,
    coordinates: Coordinates = None,
    figure: AnyFigure | None = None,
) -> AnyFigure:
    """Draw each coordinate's scores at the places of their rows: red is high and blue low.

    Parameters
    ----------
    result : Result
        A fit, or a subset of one.
    coords : array, frame or list of str, optional
        The places of the fitted rows, as in `ics.fit`; by default, those that the fit was given.
        Of more than two axes, the first two are drawn. Along a single one, the scores are.
    coordinates : int, slice or sequence of int, optional
        At most 32, as for `Result.subset`; by default, the first six.
    figure : matplotlib.figure.Figure or SubFigure, optional
        An empty figure to fill; by default, a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure

    See Also
    --------
    ics.sbss : Separates spatial patterns.

    Examples
    --------
    >>> import ics.plot, numpy as np
    >>> from matplotlib.figure import Figure
    >>> places = np.random.default_rng(0).uniform(0, 10, size=(500, 2))
    >>> result = ics.sbss(np.sin(places * [1, 4]) @ [[1, 2], [1, -1]], places)
    >>> [ax.get_title() for ax in ics.plot.maps(result, places, figure=Figure()).axes[:2]]
    ['IC1', 'IC2']
    """
    chosen = choose_panels(result, coordinates, _SHOWN)
    fit, k = chosen._fit, chosen.rank
    points, names, aspect = _drawn_places(fit, coords)
    across = min(max(k, 1), _ACROSS + (k > 3 * _ACROSS) - (k == 4))
    down = max(-(-k // across), 1)
    figure = open_figure(figure, (1.6 + 3.1 * across, 0.8 + 2.9 * down))
    if k == 0:
        say_no_coordinate(figure.add_subplot())
        return figure
    scores = Rows(fit.rows.source).to_array()
    known = ~(np.isnan(scores).any(axis=1) | np.isnan(points).any(axis=1))
    points, scores = points[known], scores[known]
    limit = float(np.quantile(np.abs(scores), _FULL_COLOUR)) or 1.0
    names = writable(figure, list(map(shorten, names)), "axis")
    axes: list[Axes] = []
    for place, (label, values) in enumerate(zip(fit.components.keys(), scores.T, strict=True)):
        first = axes[0] if axes else None
        axes.append(ax := figure.add_subplot(down, across, place + 1, sharex=first, sharey=first))
        marks = _draw(ax, points, values, limit)
        ax.set(title=str(label), aspect=aspect)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.tick_params(labelleft=place % across == 0, labelbottom=place + across >= k)
        ax.set_xlabel(names[0] * (place + across >= k), **LITERAL)
        ax.set_ylabel(names[1] * (place % across == 0), **LITERAL)
        finish(ax)
    finish(figure.colorbar(marks, ax=axes, label="score", shrink=0.7, extend="both").ax)
    say_left_out(figure, chosen, result)
    return figure


def _drawn_places(fit: Fit, coords: CoordsLike | None) -> tuple[Array, list[str], float | str]:
    """Return one or two axes of the rows' places, their names, and the ratio of their scales."""
    own = (fit.rows.row_values or RowValues()).coords
    names: Any
    named = isinstance(coords, str) or (
        isinstance(coords, list | tuple) and all(isinstance(each, str) for each in coords)
    )
    if own is not None and (coords is None or named):
        points, names = own, coords and np.ravel(coords).tolist()
    elif coords is None:
        raise DataError("The fit was given no coords. Pass the places of its rows.")
    else:
        # Only xarray's own coordinates are kept with the labels.
        given = columns_apart(getattr(fit.layout.rows, "coords", None), coords, "coordinate")[1]
        points, names = points_of(given, fit.layout), given.names
    if is_on_sphere(known := points[~np.isnan(points).any(axis=1)]):
        # The longitudes are cut opposite the places' middle, and not at the date line.
        middle = np.exp(1j * math.atan2(*known[:, 1::-1].mean(axis=0)))
        around = points[:, 0] + 1j * points[:, 1]
        east = np.degrees(np.angle(around / middle) + np.angle(middle))
        north = np.degrees(np.arctan2(points[:, 2], np.abs(around)))
        width = math.cos(math.radians(min(abs(np.nanmedian(north)), 80)))
        return np.c_[east, north], ["longitude", "latitude"], 1 / width
    names = list(names or ("x", "y"))
    if points.shape[1] == 1:
        return points, [names[0], "score"], "auto"
    extents = np.ptp(known[:, :2], axis=0)
    # A narrow strip would leave nothing to see.
    return points[:, :2], names[:2], 1.0 if extents.max() < 5 * extents.min() else "auto"


def _draw(ax: Axes, points: Array, scores: Array, limit: float) -> Any:
    x, y = points.T if points.shape[1] == 2 else (points[:, 0], scores)
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if len(x) > _MOST_MARKS:
        # A grid has no more cells than lines, or some would stay empty.
        cells = [min(_CELLS, len(np.unique(each))) for each in (x, y)]
        counts, *edges = np.histogram2d(x, y, cells)
        means = np.histogram2d(x, y, edges, weights=scores)[0] / np.where(counts, counts, np.nan)
        return ax.pcolormesh(*edges, means.T, rasterized=True, **colours)
    size = float(np.clip(22_000 / len(x), 2, 50))
    # A score near 0 is as pale as the ground.
    edge: dict[str, Any] = {"edgecolors": [Ink(ax).grey(0.3)], "linewidths": 0.3 * (size > 15)}
    return ax.scatter(x, y, size, scores, marker=MarkerStyle("o", "full"), **colours, **edge)
