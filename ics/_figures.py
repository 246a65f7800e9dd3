"""The figure for each kind of result's document.

They stand apart from the documents, since the plots import the results and not the reverse.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ics._clusters.result import Clusters
from ics._data.request import Request
from ics._fit.result import Result
from ics._outliers.result import Detection
from ics._reports.document import Figure
from ics._words import one_line

NORMALITY_CAPTION = (
    "Left: the rows of a normal table stay within the band, and those that do not are red. "
    "Right: the direction in which the table is least like a bell."
)


def fit_figure(
    result: Result,
    groups: Any = None,
    in_time: bool = False,
    stability: Any = None,
    coords: Sequence[str] = (),
) -> Figure:
    """The scores and what makes them. Without `groups`, they may be on maps or `in_time` order."""

    def draw(figure: Any) -> None:
        from ics import plot

        halves = figure.add_gridspec(1, 2, width_ratios=(3, 2))
        left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        if coords and groups is None:
            plot.maps(result, coords, figure=left)
        elif in_time and groups is None:
            plot.signals(result, stability=stability, figure=left)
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


def flags_figure(panels: Mapping[str | None, Detection]) -> Figure:
    """A panel for each group of rows, by its name; that of a whole table is None."""
    across = 1 if len(panels) < 4 else 2
    down = -(-len(panels) // across)

    def draw(figure: Any) -> None:
        from matplotlib import rcParams

        from ics import plot
        from ics.plot import _fonts

        for place, (name, found) in enumerate(panels.items()):
            ax = plot.outliers(found, ax=figure.add_subplot(down, across, place + 1))
            if name is not None:
                (shown,) = _fonts.writable(ax, [one_line(name)], "group", [place])
                title = f"{shown}: {ax.get_title(rcParams['axes.titlelocation'])}"
                _title(ax.set_title, title, figure)
                ax.set_xlabel("row of the group, counted from 0")

    return Figure("How extreme each row is", draw, (6 + 4 * across, 2.5 + 3 * down))


def normality_figure(tables: Mapping[str | None, Request], seed: int) -> Figure:
    """Two panels for each group of rows, by its name; that of a whole table is None."""

    def draw(figure: Any) -> None:
        from ics import plot
        from ics.plot import _fonts

        strips = [figure] if len(tables) == 1 else figure.subfigures(len(tables))
        for place, (name, request) in enumerate(tables.items()):
            plot.normality(rng=seed, figure=strips[place], **request.keywords())
            if name is not None:
                (shown,) = _fonts.writable(figure, [one_line(name)], "group", [place])
                _title(strips[place].suptitle, shown, figure)

    return Figure(NORMALITY_CAPTION, draw, (8.5, 3.7 * len(tables)), 130)


def _title(write: Callable[..., Any], words: str, figure: Any) -> None:
    from ics.plot import _ink

    _ink.make_legible(write(words, parse_math=False), _ink.Ink(figure))
