"""The figure for each kind of result's document.

They stand apart from the documents, since the plots import the results and not the reverse.
"""

from collections.abc import Mapping
from typing import Any

from ics._clusters.result import Clusters
from ics._data.labels import as_text
from ics._outliers.judged import JudgedRows
from ics._reports.document import Figure
from ics._results.result import Result


def fit_figure(result: Result, groups: Any = None, in_time: bool = False) -> Figure:
    """The scores, coloured by `groups` or else perhaps `in_time` order, and what makes them."""

    def draw(figure: Any) -> None:
        from ics import plot

        halves = figure.add_gridspec(1, 2, width_ratios=(3, 2))
        left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        if in_time and groups is None:
            plot.signals(result, figure=left)
        else:
            plot.scores(result, groups, figure=left)
        upper, lower = right.subplots(2, height_ratios=(1, 2))
        plot.scree(result, ax=upper)
        plot.loadings(result, ax=lower)

    return Figure("The first and the last coordinates, and their columns", draw, (15, 8.5))


def clusters_figure(groups: Clusters) -> Figure:
    """The groups, and the evidence for their number."""

    def draw(figure: Any) -> None:
        from ics import plot

        plot.clusters(groups, figure=figure)

    inches = (12.5 if len(groups.candidates) > 2 else 8.5, 7.5)
    return Figure("The groups, in the coordinates that separate them", draw, inches)


def flags_figure(panels: Mapping[str | None, JudgedRows]) -> Figure:
    """A panel for each group of rows, by its name; that of a whole table is None."""
    across = 1 if len(panels) < 4 else 2
    down = -(-len(panels) // across)

    def draw(figure: Any) -> None:
        from ics import plot

        for place, (name, found) in enumerate(panels.items(), 1):
            ax = plot.outliers(found, ax=figure.add_subplot(down, across, place))
            if name is not None:
                ax.set_title(f"{as_text(name)}: {ax.get_title()}", parse_math=False)
                ax.set_xlabel("row of the group, counted from 0")

    return Figure("How extreme each row is", draw, (6 + 4 * across, 2.5 + 3 * down))
