"""The groups on the coordinates that separate them, and the evidence for their number."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import MaxNLocator

from ics._clusters.result import Clusters
from ics._data.cubes import labels_by_row
from ics._fit.result import Result
from ics._linalg.dense import Array
from ics._rows.rows import Rows
from ics._words import plural
from ics.plot._arguments import Coordinates, require_result
from ics.plot._canvas import AnyFigure, open_figure
from ics.plot._ink import Ink, add_legend, finish, make_legible, stroke
from ics.plot._scores import scores

_MOST_BY_DEFAULT = 4
# In standard deviations of all the rows. One row beyond would squeeze the groups into a corner.
_FARTHEST_SHOWN = 20


def clusters(
    groups: Clusters, *, coordinates: Coordinates = None, figure: AnyFigure | None = None
) -> AnyFigure:
    """Draw the rows on the coordinates that best separate their groups, in the groups' colours.

    If the number of groups was chosen among three or more, a panel beside them shows the
    criterion for each. Rows over 20 standard deviations out are counted, and not drawn.

    Parameters
    ----------
    groups : Clusters
        The result of `ics.cluster`.
    coordinates : int, slice or sequence of int, optional
        Which of ``groups.fit`` to draw; by default, one fewer than the groups, from two to four.
    figure : matplotlib.figure.Figure or SubFigure, optional
        An empty figure to fill; by default, a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure

    See Also
    --------
    ics.cluster : Finds the groups.
    ics.plot.scores : Draws groups that you already know.

    Examples
    --------
    >>> import ics.plot, numpy as np
    >>> from matplotlib.figure import Figure
    >>> X = np.random.default_rng(0).normal(size=(300, 4))
    >>> X[:100, 0] += 8
    >>> figure = ics.plot.clusters(ics.cluster(X, 2), figure=Figure())
    >>> figure.get_suptitle()
    '2 groups'
    """
    require_result(groups, Clusters, "ics.cluster")
    k = groups.n_clusters
    default = slice(min(max(k - 1, 2), _MOST_BY_DEFAULT))
    shown, hidden = near_rows(groups.fit.subset(default if coordinates is None else coordinates))
    labels = groups.labels
    labels = labels.compute() if hasattr(labels, "compute") else labels
    # Omitted rows are not drawn, so they need no place in the legend.
    labels = np.maximum(labels_by_row(labels, shown._fit.layout.rows), 0)

    side, beside = max(5.5, 2.0 * shown.rank), len(groups.candidates) > 2
    left = figure = open_figure(figure, (side + 1 + 3.5 * beside, side))
    if beside:
        if isinstance(figure, Figure) and isinstance(figure.get_layout_engine(), TightLayoutEngine):
            # That one knows nothing of subfigures, and would cut off their labels.
            figure.set_layout_engine("constrained")
        halves = figure.add_gridspec(1, 2, width_ratios=(side + 1, 3.5))
        left = figure.add_subfigure(halves[0])
    scores(shown, labels, coordinates=slice(None), figure=left)
    if beside:
        draw_criterion(figure.add_subfigure(halves[1]).add_subplot(), groups)
    title = f"{k} groups" if k > 1 else "One group"
    title += "" if groups.supported else ", poorly supported"
    if hidden:
        title += f" ({hidden:,} far {plural('row', hidden)} not drawn)"
    make_legible(figure.suptitle(title), Ink(figure))
    return figure


def near_rows(result: Result) -> tuple[Result, int]:
    """Return the coordinates with the far rows blanked, and the number of those."""
    if not result.rank:
        return result, 0
    # An eigenvalue is its coordinate's variance, without the far rows.
    fit, limits = result._fit, _FARTHEST_SHOWN * np.sqrt(result.kurtosis)

    def far(block: Array) -> Any:
        return (np.abs(block) > limits).any(axis=1, keepdims=True)

    rows = Rows(fit.values, incomplete=fit.rows.incomplete)
    hidden = int(rows.reduce(lambda block: far(block).sum()))
    if not hidden:
        return result, 0
    near = rows.map(lambda block: np.where(far(block), np.nan, block), result.rank)
    blanked = Rows(near, incomplete=rows.length - rows.n + hidden)
    return Result(replace(fit, rows=blanked)), hidden


def draw_criterion(ax: Axes, groups: Clusters) -> None:
    """Draw the evidence for each number of groups."""
    numbers, distinct = np.array(groups.candidates), np.array(groups.distinct)
    ink = Ink(ax)
    ax.plot(numbers, groups.criterion, **stroke(ink.grey(0.4), lw=1))
    for which, fill, name in [
        (distinct, ink.grey(0.8), "distinct groups"),
        (~distinct, ink.ground, "not distinct"),
    ]:
        if which.any():
            dots = stroke(ink.grey(0.8), ls="", marker="o", mfc=fill)
            ax.plot(numbers[which], groups.criterion[which], label=name, **dots)
    ax.axvline(
        groups.n_clusters, label="chosen", zorder=1.8, **stroke(ink.colour("C3"), lw=1, ls="--")
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="number of groups", ylabel="evidence against a single group")
    ax.set_box_aspect(1)
    ax.tick_params(labelsize="small")
    add_legend(ax, fontsize="small")
    finish(ax)
