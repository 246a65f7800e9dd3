"""The scatter matrix of a fit's coordinates."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import blended_transform_factory

from ics._data.request import ColumnLike
from ics._errors import DataError
from ics._fit.result import Result
from ics._linalg.dense import Array
from ics._rows.rows import Rows, blocks_in_turn
from ics.plot._arguments import Coordinates, choose, say_left_out
from ics.plot._canvas import AnyFigure, open_figure
from ics.plot._groups import Groups, read_groups
from ics.plot._ink import Ink, finish, say_no_coordinate
from ics.plot._marks import Marks, cell_numbers

_PER_END, _MOST_COORDINATES = 2, 8
# Cells along one side of a panel: each is smaller than a mark.
_CELLS = 120
# In a long table, a group with less than this share of the rows gets larger marks.
_RARE_SHARE = 0.01
_RUG_HEIGHT = -0.06
_MOST_HISTOGRAMS = 6


def scores(
    result: Result,
    groups: ColumnLike | None = None,
    *,
    coordinates: Coordinates = None,
    figure: AnyFigure | None = None,
) -> AnyFigure:
    """Draw a pairs plot of the first and the last coordinates, where structure shows.

    On the diagonal, each group's histogram is scaled to its own peak, above a rug of the rows;
    more than six groups share one. Past 5,000 rows, rows that would overlap share one mark, which
    is darker the more they are, or lighter on a dark ground.

    Parameters
    ----------
    result : Result
        A fit, or a subset of one.
    groups : array_like, optional
        One label for each row, in the rows' order. The 18 largest groups get a colour each, and
        the others share one. Rows whose label is missing are faint grey.
    coordinates : int, slice or sequence of int, optional
        At most eight, as for `Result.subset`; by default, the first two and the last two.
    figure : matplotlib.figure.Figure or SubFigure, optional
        An empty figure to fill; by default, a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure
        Its axes are the panels on and below the diagonal, row by row.

    See Also
    --------
    ics.plot.scree : Which coordinates stand out.
    ics.plot.loadings : Which columns make them.

    Examples
    --------
    >>> import ics.plot, numpy as np
    >>> from matplotlib.figure import Figure
    >>> X = np.random.default_rng(0).exponential(size=(500, 7))
    >>> figure = ics.plot.scores(ics.fit(X), X[:, 0] > 2, figure=Figure())
    >>> [ax.get_xlabel() for ax in figure.axes[-4:]]
    ['IC1', 'IC2', 'IC6', 'IC7']
    """
    chosen = choose(result, coordinates, _PER_END)
    k = chosen.rank
    if k > _MOST_COORDINATES:
        raise DataError(f"A scatter matrix holds at most {_MOST_COORDINATES} coordinates, not {k}.")
    if k == 0:
        figure = open_figure(figure, (4, 3))
        say_no_coordinate(figure.add_subplot())
        return figure
    chosen._fit.layout.require_rows()
    grouping = read_groups(groups, chosen._fit.layout.rows)
    side = max(5.5, 2.0 * k)
    figure = open_figure(figure, (side + 1, side))
    draw_pairs(figure.add_gridspec(k, k), chosen, grouping, list(chosen._fit.components.index()))
    say_left_out(figure, chosen, result)
    return figure


def draw_pairs(grid: GridSpec, chosen: Result, grouping: Groups, names: list[str]) -> None:
    """Fill a square grid with the scores of all the coordinates, under these names."""
    figure: Any = grid.figure
    k, (low, high) = chosen.rank, _extent(chosen)
    panels, counts = _collect(chosen, grouping, low, high)

    sizes = counts[0].sum(axis=1)
    areas = np.full(len(sizes), np.clip(4000 / chosen.n_obs, 5, 16))
    if panels[0, 0].thinned:
        areas[sizes < _RARE_SHARE * chosen.n_obs] = 14
    axes: dict[tuple[int, int], Axes] = {}
    for row, column in sorted(panels):
        # A histogram's height is no score, so it shares only its x.
        sharey = axes.get((row, 0)) if column < row else None
        ax = figure.add_subplot(grid[row, column], sharex=axes.get((column, column)), sharey=sharey)
        axes[row, column] = ax
        ax.xaxis.set_major_locator(MaxNLocator(4))
        colours = Ink(ax).colours(grouping.colours)
        if row == column:
            _draw_histograms(ax, counts[row], colours, low[row], high[row])
            panels[row, row].draw(ax, colours, np.full(len(sizes), 40), marker="|")
        else:
            panels[row, column].draw(ax, colours, areas)
            ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.tick_params(labelbottom=row == k - 1, labelleft=column == 0, labelsize="small")
        ax.set_xlabel(names[column] if row == k - 1 else "")
        ax.set_ylabel(names[row] if column == 0 < row else "")
        finish(ax)
    _place_legend(grouping, axes[0, 0], axes[k - 1, k - 1])


def _extent(result: Result) -> tuple[Array, Array]:
    """Return each coordinate's least and greatest score."""
    # A memory map's scores are gathered for the marks anyway, so they are not computed twice.
    fit = result._fit

    def kernel(block: Array) -> Array:
        return np.array([-block.min(axis=0), block.max(axis=0)])

    rows = Rows(fit.values, incomplete=fit.rows.incomplete)
    extremes: Array = rows.reduce(kernel, lambda a, b: np.maximum(a, b))
    return -extremes[0], extremes[1]


def _collect(
    result: Result, groups: Groups, low: Array, high: Array
) -> tuple[dict[tuple[int, int], Marks], Array]:
    """Return each panel's marks, and the counts by coordinate, group and cell."""
    k, n_groups = result.rank, len(groups.names)
    panels = {
        (row, column): Marks(result.n_obs, n_groups, _CELLS**2)
        for column, row in combinations_with_replacement(range(k), 2)
    }
    counts = np.zeros((k, n_groups * _CELLS))
    for start, block in blocks_in_turn(result._fit.values):
        complete = ~np.isnan(block[:, 0])
        numbers, columns = groups.of_rows(start, len(block))[complete], block[complete].T.copy()
        cells = cell_numbers(columns, low[:, None], high[:, None], _CELLS)
        for (row, column), marks in panels.items():
            y = columns[row] if column < row else np.full(len(numbers), _RUG_HEIGHT)
            marks.add(columns[column], y, numbers, cells[row] * _CELLS + cells[column])
        counts += [np.bincount(numbers * _CELLS + at, minlength=counts.shape[1]) for at in cells]
    return panels, counts.reshape(k, n_groups, _CELLS)


def _draw_histograms(ax: Axes, counts: Array, colours: Array, low: float, high: float) -> None:
    if len(counts) > _MOST_HISTOGRAMS:
        counts, colours = counts.sum(axis=0, keepdims=True), Ink(ax).colours([0.6])
    # Each of these numbers of bars divides the number of cells.
    bars = 20 if counts.sum() < 1000 else 40 if counts.sum() < 50_000 else _CELLS
    edges = np.linspace(low, high, bars + 1)
    for heights, colour in zip(counts.reshape(len(counts), bars, -1).sum(2), colours, strict=True):
        if heights.any():
            ax.stairs(heights / heights.max(), edges, fill=True, fc=(*colour, 0.2), ec=colour, lw=1)
    ax.set(yticks=[], ylim=(2 * _RUG_HEIGHT, 1.05))


def _place_legend(groups: Groups, first: Axes, last: Axes) -> None:
    """Put the legend in the empty corner, above the last panel, if there is such a corner."""
    if first is last:
        groups.add_legend(first, loc="best")
        return
    corner = blended_transform_factory(last.transAxes, first.transAxes)
    groups.add_legend(
        first, loc="upper right", bbox_to_anchor=(1, 1), bbox_transform=corner, borderaxespad=0
    )
