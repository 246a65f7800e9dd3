"""The figure for each kind of result's document.

They stand apart from the documents, since the plots import the results and not the reverse.
"""

from collections.abc import Callable, Mapping
from typing import Any

from ics._clusters.result import Clusters
from ics._data.request import Request
from ics._data.sample import Sample
from ics._fit.result import Result
from ics._outliers.result import Detection
from ics._precision.identifiability import least_normal
from ics._reports.document import Figure
from ics._screen.result import Screening
from ics._words import one_line

# A page's pictures are all this wide, so that their letters are of one size.
_PAGE_INCHES, _PAGE_DOTS = 8.5, 130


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

    caption = (
        "Left: the rows of a normal table stay within the band, and those that do not are red. "
        "Right: the direction in which the table is least like a bell."
    )
    return _on_page(caption, draw, 3.7 * len(tables))


def _title(write: Callable[..., Any], words: str, figure: Any) -> None:
    from ics.plot import _ink

    _ink.make_legible(write(words, parse_math=False), _ink.Ink(figure))


def _on_page(caption: str, draw: Callable[[Any], object], height: float) -> Figure:
    return Figure(caption, draw, (_PAGE_INCHES, height), _PAGE_DOTS)


def columns_figure(sample: Sample) -> Figure:
    """A histogram of each column, for a page."""
    from ics.plot import _cells

    def draw(figure: Any) -> None:
        _cells.draw_columns(figure.add_subplot(), sample)

    p, most = sample.rows.p, _cells.MOST_COLUMNS
    some = f" This shows {most} of the {p:,} columns." if p > most else ""
    caption = f"Each column's values, from the least to the greatest.{some}"
    return _on_page(caption, draw, 0.2 + 0.3 * min(p, most))


def screening_figures(found: Screening) -> list[Figure]:
    """The p-values, and a map of the flagged rows' odd cells if there are any, for a page."""
    from ics import plot
    from ics.plot import _cells

    def draw_cells(figure: Any) -> None:
        _cells.draw_odd_cells(figure.add_subplot(), found)

    caption = "How extreme each row is. Those above the line are flagged."
    figures = [_on_page(caption, lambda figure: plot.outliers(found, ax=figure.add_subplot()), 3.6)]
    if count := len(found._extreme_rows(_cells.MOST_ROWS).places):
        caption = (
            "The odd cells of the most extreme rows: red is too high and blue too low, by itself "
            "or beside the row's other values, in robust standard deviations. Grey is missing."
        )
        figures.append(_on_page(caption, draw_cells, 2 + 0.19 * count))
    return figures


def groups_figures(groups: Clusters) -> list[Figure]:
    """The groups in two or three coordinates, for a page."""
    from ics import plot

    def draw(figure: Any) -> None:
        plot.clusters(groups, coordinates=slice(2 if groups.n_clusters < 4 else 3), figure=figure)

    caption = "The groups in the coordinates that separate them, and the evidence for their number."
    if groups.n_clusters == 1:
        caption = "The rows in two coordinates, and the evidence for each number of groups."
    return [_on_page(caption, draw, 4.8)]


def structure_figures(result: Result) -> list[Figure]:
    """The two least normal coordinates, beside the columns that move with them, for a page."""
    from ics import plot

    first = least_normal(result._fit.coordinates, result.n_obs)
    shown = result.subset(sorted(list(dict.fromkeys([*first, 0, result.rank - 1]))[:2]))

    def draw(figure: Any) -> None:
        left, right = figure.subfigures(1, 2)
        plot.scores(shown, figure=left)
        plot.loadings(shown, matrix="mixing", max_columns=12, ax=right.add_subplot()).set_title("")

    return [
        _on_page("The coordinates that are farthest from normal, and their columns.", draw, 4.2)
    ]
