"""The page's pictures.

They are all of one width, so that their letters are of one size. Each sets its own margins, since
matplotlib's search for a layout would take half as long again as the drawing.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ics._clusters.model import labels_of
from ics._clusters.result import Clusters
from ics._data.rank import WhiteSample
from ics._data.sample import Sample
from ics._figures import NORMALITY_CAPTION
from ics._fit.result import Result
from ics._linalg.dense import Indices
from ics._page.wording import RowNames
from ics._precision.identifiability import least_normal
from ics._reports.document import Figure
from ics._rows.rows import Rows
from ics._screen.result import Screening
from ics._words import plural

_INCHES, _DOTS = 8.5, 130
# The room for an axis with its numbers and its name, and for a title, in inches.
_AXIS, _TITLE = 0.7, 0.35
# So many levels fit in a legend, in so many letters. A date's periods are joined to so many spans.
_LEVELS, _LETTERS, _SPANS = 9, 20, 6


class Colouring(NamedTuple):
    """Each row's level of something, by which to colour it."""

    name: str
    codes: Indices
    levels: list[str]
    in_time: bool = False
    # What sorts the levels, unless they are in time.
    order: Indices | None = None

    def groups(self) -> Any:
        """Return them as the plots take them."""
        from ics.plot import _canvas, _groups

        codes, levels = self.codes, self.levels
        if self.in_time and (step := -(-len(levels) // _SPANS)) > 1:
            codes, levels = codes // step, [f"from {level}" for level in levels[::step]]
        names = [_canvas.shorten(level, _LETTERS) for level in levels]
        named = sorted(_groups.largest(codes, _LEVELS))
        if self.order is not None and not self.in_time:
            named.sort(key=self.order.item)
        return _groups.coloured(codes, names, named)


def _on_page(caption: str, draw: Callable[[Any], object], height: float) -> Figure:
    def by_hand(figure: Any) -> None:
        figure.set_layout_engine(None)
        draw(figure)
        for ax in figure.axes:
            # Nor need it measure every tick, to see whether the title must make way.
            ax.set_title(ax.get_title(), y=1)

    return Figure(caption, by_hand, (_INCHES, height), _DOTS)


def _box(figure: Any, left: float, right: float, bottom: float, top: float) -> dict[str, float]:
    """Return a grid's edges, for these margins in inches."""
    width, height = figure.get_size_inches()
    sides = {"left": left / width, "right": 1 - right / width}
    return sides | {"bottom": bottom / height, "top": 1 - top / height}


def _axes(figure: Any, *margins: float) -> Any:
    return figure.add_subplot(figure.add_gridspec(**_box(figure, *margins))[0])


def _move(ax: Any, *margins: float) -> None:
    box = _box(ax.figure, *margins)
    ax.set_position(
        (box["left"], box["bottom"], box["right"] - box["left"], box["top"] - box["bottom"])
    )


def _widest(figure: Any, texts: Iterable[Any]) -> float:
    """Return the width of the longest of these texts in inches, as if none were turned."""
    measure = figure.canvas.get_renderer().get_text_width_height_descent
    widths = [measure(each.get_text(), each.get_fontproperties(), False)[0] for each in texts]
    return float(max(widths, default=0) / figure.dpi)


def _names(axis: Any) -> list[Any]:
    return [tick.label1 for tick in axis.majorTicks]


def columns_figure(sample: Sample) -> Figure:
    """A histogram of each column."""
    from ics.plot import _cells

    def draw(figure: Any) -> None:
        _cells.draw_columns(ax := figure.add_subplot(), sample)
        left, right = (_widest(figure, ax.texts[side::2]) + 0.2 for side in (0, 1))
        _move(ax, left, right, 0.05, 0.05)

    p, most = sample.rows.p, _cells.MOST_COLUMNS
    some = f" This shows {most} of the {p:,} columns." if p > most else ""
    caption = f"Each column's values, from the least to the greatest.{some}"
    return _on_page(caption, draw, 0.2 + 0.3 * min(p, most))


def screening_figures(found: Screening, rows: RowNames) -> list[Figure]:
    """The p-values, and a map of the flagged rows' odd cells if there are any."""
    from ics import plot
    from ics.plot import _canvas, _cells, _fonts

    found = replace(found, _layout=replace(found._layout, rows=rows.labels))

    def number(place: float, _: object) -> str:
        return str(rows.numbers[int(place)]) if 0 <= place < rows.size else ""

    def draw_pvalues(figure: Any) -> None:
        ax = plot.outliers(found, max_labels=10, ax=_axes(figure, 0.8, 0.3, 0.55, _TITLE))
        if ax.get_yscale() == "linear":
            ax.locator_params("y", nbins=4)
        if rows.numbers is not None:
            ax.xaxis.set_major_formatter(number)
            (word,) = _fonts.writable(ax, [_canvas.shorten(rows.word)], "row")
            _fonts.add_fonts(ax.set_xlabel(word, **_canvas.LITERAL))
        elif rows.names is not None:
            ax.set(xticks=[], xlabel="the rows, in their order")

    def draw_cells(figure: Any) -> None:
        ax, bar = figure.add_subplot(), figure.add_subplot()
        _cells.draw_odd_cells(ax, bar, found)
        slanted = 0.72 * _widest(figure, _names(ax.xaxis))
        left = max(_widest(figure, _names(ax.yaxis)) + 0.2, slanted) + 0.25 * bool(ax.get_ylabel())
        below = slanted + 0.3 + 0.25 * bool(ax.get_xlabel())
        figure.set_figheight(max(0.22 * count, 1.3) + below + 0.1)
        _move(ax, left, 1.05, below, 0.1)
        _move(bar, _INCHES - 0.9, 0.75, below, 0.1)

    caption = "How extreme each row is. Those above the line are flagged."
    figures = [_on_page(caption, draw_pvalues, 3.2)]
    if count := len(found._extreme_rows(_cells.MOST_ROWS).places):
        caption = (
            "The odd cells of the most extreme rows: red is too high and blue too low, by itself "
            "or beside the row's other values, in robust standard deviations. Grey is missing."
        )
        figures.append(_on_page(caption, draw_cells, 4))
    return figures


def _pairs(figure: Any, half: int, shown: Result, colouring: Colouring | None, names: Any) -> None:
    """Draw the scores in the left or the right half."""
    from ics.plot import _groups, _scores

    left = half * _INCHES / 2
    box = _box(figure, left + _AXIS, _INCHES / 2 - left + 0.1, 0.55, 0.1)
    grid = figure.add_gridspec(shown.rank, shown.rank, wspace=0.08, hspace=0.08, **box)
    groups = colouring.groups() if colouring else _groups.read_groups(None, shown._fit.layout.rows)
    _scores.draw_pairs(grid, shown, groups, names)
    for ax in figure.axes if shown.rank > 2 else ():
        ax.locator_params("x", nbins=2)


def groups_figure(groups: Clusters, colouring: Colouring | None) -> Figure:
    """The groups in two or three coordinates, beside a category or else their number's evidence."""
    from ics.plot import _clusters

    k = groups.n_clusters
    shown, hidden = _clusters.near_rows(groups.fit.subset(slice(2 if k < 4 else 3)))
    names = [f"{'discriminant' if shown.rank < 3 else 'discr.'} {j + 1}" for j in range(shown.rank)]
    beside = colouring is None and len(groups.candidates) > 2

    def draw(figure: Any) -> None:
        # Omitted rows are not drawn, so they need no place in the legend.
        labels = np.maximum(labels_of(Rows(groups._probabilities).to_array()), 0)
        own = Colouring("", labels, [f"group {label}" for label in range(k)])
        _pairs(figure, 0, shown, own if k > 1 else None, names)
        if colouring is not None:
            _pairs(figure, 1, shown, colouring, names)
        elif beside:
            _clusters.draw_criterion(_axes(figure, _INCHES / 2 + 1, 0.1, 0.55, 0.1), groups)

    caption = "The groups in the coordinates that separate them"
    caption = caption if k > 1 else "The rows in two coordinates"
    if colouring is not None:
        caption += f", and the same rows coloured by {colouring.name}"
    caption += ", and the evidence for each number of groups." if beside else "."
    if hidden:
        caption += f" It leaves out {hidden:,} far {plural('row', hidden)}."
    return _on_page(caption, draw, 4.1)


def normality_figure(white: WhiteSample, seed: int) -> Figure:
    """The rows' distances, and the least normal direction."""
    from ics.plot import _normality

    def draw(figure: Any) -> None:
        left = _axes(figure, 0.8, _INCHES / 2 + 0.1, 0.75, _TITLE)
        right = _axes(figure, _INCHES / 2 + _AXIS, 0.1, 0.75, _TITLE)
        _normality.draw_normality(left, right, white, seed, "a direction that")
        for ax in left, right:
            ax.locator_params("both" if ax.get_yscale() == "linear" else "x", nbins=5)

    return _on_page(NORMALITY_CAPTION, draw, 3.7)


def structure_figure(result: Result, colouring: Colouring | None) -> Figure:
    """The two least normal coordinates, beside the columns that move with them."""
    from ics import plot

    first = least_normal(result._fit.coordinates, result.n_obs)
    shown = result.subset(sorted(list(dict.fromkeys([*first, 0, result.rank - 1]))[:2]))

    def draw(figure: Any) -> None:
        _pairs(figure, 0, shown, colouring, list(shown._fit.components.index()))
        ax = plot.loadings(shown, matrix="mixing", max_columns=12, ax=figure.add_subplot())
        ax.set_title("")
        _move(ax, _INCHES / 2 + _widest(figure, _names(ax.yaxis)) + 0.5, 0.95, 0.55, 0.1)
        _move(figure.axes[-1], _INCHES - 0.85, 0.7, 0.55, 0.1)
        figure.axes[-1].set(yticks=[-1, 0, 1], ylabel="correlation")

    coloured = "" if colouring is None else f", coloured by {colouring.name},"
    caption = f"The coordinates that are farthest from normal{coloured} and their columns."
    return _on_page(caption, draw, 4.1)
