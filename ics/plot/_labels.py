"""Names beside points, kept clear of each other at whatever size the figure is drawn."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from ics._data.labels import Labels
from ics._linalg.dense import Array, Indices
from ics.plot._canvas import LITERAL, shorten
from ics.plot._fonts import writable
from ics.plot._ink import Ink, make_legible

_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (1, 1), (-1, 1), (0, -1), (1, -1), (-1, -1)])
# From a point to its label, in typographic points: the nearest free place is taken.
_GAPS = [4, 14, 26, 40, 56]


def label_points(ax: Axes, points: Array, rows: Labels, places: Indices, marks: Array) -> None:
    """Name the rows at these places, clear of `marks` if possible. Earlier ones come first."""
    ink = Ink(ax)
    names = writable(ax, [shorten(rows.name(int(row))) for row in places], "row", places)
    line = {"arrowstyle": "-", "color": ink.grey(0.4), "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
    labels = [
        ax.annotate(
            name,
            (x, y),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            size="small",
            arrowprops=line,
            in_layout=False,
            **LITERAL,
        )
        for (x, y), name in zip(points, names, strict=True)
    ]
    for label in labels:
        make_legible(label, ink)
    ax.add_artist(_Placer(ax, labels, marks))


class _Placer(Artist):
    """Draws nothing, but moves the labels just before they are drawn, when the layout is final."""

    zorder = 0

    def __init__(self, ax: Axes, labels: list[Annotation], marks: Array) -> None:
        super().__init__()
        self._ax, self._labels, self._marks = ax, labels, marks
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        point = self._ax.figure.dpi / 72
        anchors = [self._ax.transData.transform(label.xy) for label in self._labels]
        taken = [Bbox([anchor, anchor]).padded(2 * point) for anchor in anchors]
        marks = self._ax.transData.transform(self._marks)
        for label, anchor in zip(self._labels, anchors, strict=True):
            label.set_visible(True)
            # The annotation's own extent would include its line.
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 + point
            boxes = self._boxes(anchor, half, point)
            free = [box for box in boxes if not box.count_overlaps(taken)]
            clear = (box for box in free if not box.padded(point).count_contains(marks))
            box = next(chain(clear, free), None)
            label.set_visible(box is not None)
            if box is not None:
                label.xyann = tuple((box.min + half - anchor) / point)
                taken.append(box)

    def _boxes(self, anchor: Array, half: Array, point: float) -> Iterator[Bbox]:
        """Yield the places for a label that lie within the axes, the nearest first."""
        room = self._ax.bbox
        centres = np.vstack([anchor + _DIRECTIONS * (half + gap * point) for gap in _GAPS])
        inside = ((centres - half >= room.min) & (centres + half <= room.max)).all(axis=1)
        return (Bbox([centre - half, centre + half]) for centre in centres[inside])
