"""Two pictures of a table's own cells: each column's values, and the odd ones of flagged rows.

They are for the page alone, and rely on its style.
"""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import AsinhNorm

from ics._data.sample import Sample
from ics._rows.sampling import rows_at
from ics._screen.result import Screening
from ics.plot._canvas import LITERAL, name_ticks, shorten
from ics.plot._fonts import add_fonts, writable
from ics.plot._ink import finish

MOST_COLUMNS, MOST_ROWS = 24, 10

_MAPPED_COLUMNS = 14
_SAMPLED, _BARS = 20_000, 48
# The darkest colour is the oddest cell's, within these robust standard deviations.
_DARKEST = 10, 100
# From so many a cell gets its number, if it is among so many oddest of its row.
_WRITTEN, _MOST_WRITTEN = 3, 3


def draw_columns(ax: Axes, sample: Sample) -> None:
    """Draw a histogram of each column from its least to its greatest value, in a strip of its own.

    Of many columns, those with the most missing values come first.
    """
    rows, p = sample.rows, sample.rows.p
    missing = np.zeros(p) if sample.missing is None else sample.missing
    shown = np.sort(np.argsort(-missing, kind="stable")[:MOST_COLUMNS])
    places = np.random.default_rng(0).choice(rows.length, min(rows.length, _SAMPLED), replace=False)
    cells = rows_at(rows.source, np.sort(places))[:, shown]
    edges = np.linspace(0, 1, min(_BARS, 10 + len(cells) // 20) + 1)
    outlines, remarks = [], []
    for place, column in enumerate(cells.T):
        values = column[~np.isnan(column)]
        low, high = (values.min(), values.max()) if len(values) else (0, 0)
        counts = np.histogram((values / 2 - low / 2) / ((high / 2 - low / 2) or 1), edges)[0]
        # A lone value must still show.
        heights = np.where(counts > 0, np.maximum(0.85 * counts / max(counts.max(), 1), 0.08), 0)
        outlines.append(np.c_[edges.repeat(2), place + 0.45 - np.r_[0, heights.repeat(2), 0]])
        share = missing[shown[place]] / rows.length
        lacking = f", {max(share, 0.01):.0%} missing" if share else ""
        low, high = (f"{x:z.0f}" if 1e5 <= abs(x) < 1e9 else f"{x:z.5g}" for x in (low, high))
        remarks.append(f"{low} to {high}{lacking}")
    ax.add_collection(PolyCollection(outlines, facecolors="C0", edgecolors="none"))
    labels, used = sample.layout.columns, np.flatnonzero(sample.used_columns)[shown]
    names = writable(ax, [shorten(labels.name(int(j))) for j in used], "column", used)
    for place, (name, remark) in enumerate(zip(names, remarks, strict=True)):
        add_fonts(ax.text(-0.02, place + 0.2, name, ha="right", **LITERAL))
        ax.text(1.02, place + 0.2, remark, color="0.3")
    ax.set(xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5))
    ax.set_axis_off()


def draw_odd_cells(ax: Axes, bar_ax: Axes, found: Screening) -> None:
    """Draw a heat map of the most extreme flagged rows, by the columns in which they are oddest."""
    rows, labels = found._extreme_rows(MOST_ROWS), found.fit._fit.layout.columns
    sizes = found._explainer.sizes(rows.cells)
    # Each row's oddest column, then each one's second, and so on.
    ranks = np.argsort(np.argsort(-np.abs(sizes), axis=1, kind="stable"), axis=1).min(axis=0)
    shown = np.sort(np.lexsort((-np.abs(sizes).max(axis=0), ranks))[:_MAPPED_COLUMNS])
    sizes = np.where(np.isnan(rows.cells), np.nan, sizes)[:, shown]
    colours = colormaps["RdBu_r"].with_extremes(bad="0.6")
    top = float(np.clip(np.nanmax(np.abs(sizes)), *_DARKEST))
    scale = AsinhNorm(_WRITTEN, -top, top)
    image = ax.imshow(sizes, colours, scale, aspect="auto", interpolation="nearest")
    ticks = [each for each in (-100, -30, -10, -3, 0, 3, 10, 30, 100) if abs(each) <= top]
    bar = ax.figure.colorbar(image, bar_ax, label="deviations", ticks=ticks, format="%g")
    bar.minorticks_off()
    used = np.flatnonzero(found._used)[shown]
    names = writable(ax, [shorten(labels.name(int(j))) for j in used], "column", used)
    name_ticks(ax.xaxis, names, rotation=45, ha="right", rotation_mode="anchor", size="small")
    named = [shorten(found._layout.rows.name(int(row))) for row in rows.places]
    name_ticks(ax.yaxis, writable(ax, named, "row", rows.places), size="small")
    ax.set(
        xlabel="" if labels.labelled else "column",
        ylabel="" if found._layout.rows.labelled else "row",
    )
    finish(ax)
    sizes = np.nan_to_num(sizes)
    least = np.maximum(np.sort(np.abs(sizes))[:, -_MOST_WRITTEN:][:, 0], _WRITTEN)
    for (row, column), size in np.ndenumerate(sizes):
        if abs(size) >= least[row]:
            text = f"{size:.0f}" if abs(size) < 99.5 else "++" if size > 0 else "--"
            ink = "white" if scale(abs(size)) > 0.8 else "black"
            ax.text(
                column, row, text, c=ink, ha="center", va="center", size="x-small", in_layout=False
            )
