"""Many points as few marks: one for each occupied cell of a fine grid, so no rare one is lost."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.markers import MarkerStyle
from numpy.typing import NDArray

from ics._linalg.dense import Array
from ics.plot._ink import Ink

# Up to this many rows, each is drawn.
_EXACT_ROWS = 5000
# The fullest cell of a group keeps this share of the group's colour. The rest is full ink.
_KEPT = 0.35


def cell_numbers(values: Array, low: Any, high: Any, cells: int) -> NDArray[np.intp]:
    """Return in which of `cells` equal steps from `low` to `high` each value lies."""
    steps = (values - low) / np.where(high > low, high - low, 1) * cells
    return np.minimum(steps.astype(np.intp), cells - 1)


class Marks:
    """Collects the points of one panel, block by block, and draws them.

    Of a long table it keeps one point for each group in each cell, and counts the others.
    """

    def __init__(self, n_rows: int, n_groups: int, n_cells: int) -> None:
        self.thinned = n_rows > _EXACT_ROWS
        self._counts = np.zeros((n_groups, n_cells if self.thinned else n_rows), dtype=np.int64)
        self._points = np.zeros((self._counts.size, 2))

    def add(self, x: Array, y: Array, groups: NDArray[np.intp], cells: NDArray[np.intp]) -> None:
        """Take in a block of points, each with the number of its group and of its cell."""
        if not self.thinned:
            cells = self._counts.sum() + np.arange(len(x))
        slots = groups * self._counts.shape[1] + cells
        np.add.at(self._counts.reshape(-1), slots, 1)
        self._points[slots, 0], self._points[slots, 1] = x, y

    def draw(self, ax: Axes, colours: Array, areas: Array, marker: str = "o") -> PathCollection:
        """Draw the points in their groups' colours and areas, stronger where a cell holds more.

        A cell goes to the group that has the largest share of its own rows there, and larger
        shares lie on top. So a small group shows even inside a large one.
        """
        shares = self._counts / np.maximum(self._counts.sum(axis=1, keepdims=True), 1)
        best = shares.max(axis=0)
        cells = np.argsort(best, kind="stable")[np.count_nonzero(best == 0) :]
        groups = shares.argmax(axis=0)[cells]
        # Against the group's own fullest cell, but a few rows in a cell are no crowd.
        fullest = np.maximum(self._counts.max(axis=1), 100)[groups]
        fullness = np.sqrt((self._counts[groups, cells] - 1) / fullest)
        x, y = self._points[groups * len(best) + cells].T
        inked = (1 - _KEPT) * fullness[:, None]
        return ax.scatter(
            x,
            y,
            s=areas[groups],
            c=np.minimum(colours[groups] * (1 - inked) + inked * Ink(ax).full, 1),
            marker=MarkerStyle(marker, "full"),
            linewidths=1 if marker == "|" else 0,
            # Keeps a PDF or an SVG small, while its axes and text stay sharp.
            rasterized=self.thinned,
        )
