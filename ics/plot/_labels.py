"""Names beside points, kept clear of each other at whatever size the figure is drawn."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

from ics._numerics.linalg import Array
from ics.plot._canvas import LITERAL, shorten

_DIRECTIONS = [(1, 0), (-1, 0), (0, 1), (1, 1), (-1, 1), (0, -1), (1, -1), (-1, -1)]
# From a point to its label, in typographic points: the nearest free place is taken.
_GAPS = [4, 14, 26, 40, 56]


def label_points(ax: Axes, points: Array, names: Sequence[str]) -> None:
    """Name the points. Where there is no room for all, the earlier ones have the right of way."""
    line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
    labels = [
        ax.annotate(
            shorten(name),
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
    ax.add_artist(_Placer(ax, labels))


class _Placer(Artist):
    """Draws nothing, but moves the labels just before they are drawn, when the layout is final."""

    zorder = 0

    def __init__(self, ax: Axes, labels: list[Annotation]) -> None:
        super().__init__()
        self._ax, self._labels = ax, labels
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        point = self._ax.figure.dpi / 72
        anchors = [self._ax.transData.transform(label.xy) for label in self._labels]
        taken = [Bbox([anchor, anchor]).padded(2 * point) for anchor in anchors]
        for label, anchor in zip(self._labels, anchors, strict=True):
            label.set_visible(True)
            # The annotation's own extent would include its line.
            half = Text.get_window_extent(label, renderer).size / 2 + point
            box = self._free_box(anchor, half, point, taken)
            label.set_visible(box is not None)
            if box is not None:
                label.xyann = tuple((box.min + half - anchor) / point)
                taken.append(box)

    def _free_box(self, anchor: Array, half: Array, point: float, taken: list[Bbox]) -> Bbox | None:
        room = self._ax.bbox
        for gap in _GAPS:
            for centre in anchor + np.array(_DIRECTIONS) * (half + gap * point):
                box = Bbox([centre - half, centre + half])
                inside = room.contains(*box.min) and room.contains(*box.max)
                if inside and not box.count_overlaps(taken):
                    return box
        return None
