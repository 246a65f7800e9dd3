"""Each row's distance or p-value, against the cutoff."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator, StrMethodFormatter

from ics._errors import DataError, check_integer
from ics._outliers.result import Detection
from ics._rows.rows import blocks_in_turn
from ics.plot._arguments import require_result
from ics.plot._canvas import open_axes
from ics.plot._ink import Ink, finish, say_no_coordinate, stroke
from ics.plot._labels import label_points
from ics.plot._marks import Marks, cell_numbers

_MOST_LABELS = 200
# Cells across and up: each is smaller than a mark.
_ACROSS, _UP = 300, 150
# Past this many cutoffs, a linear axis would press the cutoff and the clean rows together.
_LINEAR_CUTOFFS = 20


def outliers(found: Detection, *, max_labels: int = 20, ax: Axes | None = None) -> Axes:
    """Plot how extreme each row is, with the cutoff, and name the most extreme flagged rows.

    The height is the distance for `ics.outliers`, and −log₁₀ of the p-value for `ics.screen`.
    Past 5,000 rows, rows that would overlap share one mark. If a height exceeds 20 cutoffs, the
    axis is logarithmic above the cutoff.

    Parameters
    ----------
    found : Outliers or Screening
        What `ics.outliers` or `ics.screen`, or their result's `score`, returned.
    max_labels : int
        The most rows to name. A name for which there is no room is left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    ics.screen, ics.outliers : Find the rows.

    Examples
    --------
    >>> import ics.plot, numpy as np
    >>> from matplotlib.figure import Figure
    >>> X = np.random.default_rng(0).normal(size=(300, 5))
    >>> X[42, 3] += 12
    >>> ax = ics.plot.outliers(ics.outliers(X, control="table"), ax=Figure().add_subplot())
    >>> [label.get_text() for label in ax.texts]
    ['42']
    """
    require_result(found, Detection, "ics.outliers or ics.screen")
    max_labels = check_integer("max_labels", max_labels, 0, _MOST_LABELS)
    measures, labels, ranking = found._measures, found._layout.rows, found._ranking
    n_rows, cutoff = measures.shape[0], ranking.cutoff
    if not n_rows:
        raise DataError("This detector was saved without its rows. Plot what its score() returns.")
    ax = open_axes(ax, (8, 4.5))
    farthest = found._extreme_rows(max(max_labels, 1))
    if not cutoff and not farthest.n_flagged:
        ax.set_title("No row is flagged")
        return say_no_coordinate(ax)
    # With no coordinate kept, only rows that are out of range have a height, and it is above 1.
    cutoff = cutoff or 1.0
    rows, distances = farthest.places, ranking.heights(farthest.measures)
    top = max([cutoff, *distances])
    if top > _LINEAR_CUTOFFS * cutoff:
        _set_log_above(ax, cutoff, top)
    scale = ax.yaxis.get_transform().transform

    # The flagged rows have a grid of their own, so that none competes with a clean one.
    clean, flagged = Marks(n_rows, 1, _ACROSS * _UP), Marks(n_rows, 1, _ACROSS * _UP)
    counts = np.zeros(2, dtype=np.int64)
    for start, block in blocks_in_turn(measures):
        heights, flags = ranking.heights(block), ranking.flags(block)
        for side, (marks, mask) in enumerate([(clean, ~flags & (heights >= 0)), (flagged, flags)]):
            x, y = start + np.flatnonzero(mask).astype(float), heights[mask]
            up = cell_numbers(scale(y), 0, scale(np.array([top])), _UP)
            marks.add(x, y, np.zeros_like(up), up * _ACROSS + cell_numbers(x, 0, n_rows, _ACROSS))
            counts[side] += len(y)
    ink = Ink(ax)
    clean.draw(ax, ink.colours([0.38]), np.array([6 if clean.thinned else 12]))
    drawn = flagged.draw(ax, ink.colours(["tab:red"]), np.array([8 if counts[1] > 500 else 20]))
    ax.axhline(cutoff, **stroke(ink.full, ls="--", lw=1))

    named = slice(max_labels)
    points = np.column_stack([rows, distances])[named]
    label_points(ax, points, labels, rows[named], np.asarray(drawn.get_offsets()))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:z,.0f}"))
    ax.margins(y=0.08)
    ax.set(xlabel="row, counted from 0", ylabel=ranking.name)
    verb = ranking.verbs[int(counts[1] != 1)]
    ax.set_title(f"{counts[1]:,} of {counts.sum():,} rows {verb} {ranking.verdict}")
    return finish(ax)


def _set_log_above(ax: Axes, cutoff: float, top: float) -> None:
    low, high = np.log10([cutoff, top])
    # The clean rows keep about a fifth of the height, however many decades lie above them.
    ax.set_yscale("symlog", linthresh=cutoff, linscale=max(0.5, (high - low) / 4))
    # matplotlib would add a power of ten below the cutoff, on top of the 0.
    powers = 10 ** np.arange(np.ceil(low), high + 1)
    ax.yaxis.set_major_locator(FixedLocator([0, *powers], nbins=8))
    ax.yaxis.set_minor_locator(NullLocator())
