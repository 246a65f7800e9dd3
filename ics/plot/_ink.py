"""Colours that show on the ground that a plot really has, whichever style made or draws it."""

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.legend import Legend
from matplotlib.text import Text

from ics._linalg.dense import Array
from ics.plot._canvas import AnyFigure
from ics.plot._fonts import add_fonts

Colour = tuple[float, float, float]

# How much each of red, green and blue adds to a colour's lightness.
_LIGHTNESS = np.array([0.2126, 0.7152, 0.0722])
# The least by which a mark, and a letter, differs in lightness from its ground.
_MARK_GAP, _LETTER_GAP = 0.3, 0.45
# A style may set any of these to nothing, or cycle through them.
_LINE: dict[str, Any] = {"ls": "-", "lw": 1.5, "marker": "", "ms": 6, "mew": 1, "fillstyle": "full"}
_LEAST_MARGIN = 0.05


class Ink:
    """The colours for some axes or a figure. `full` is black or white, whichever shows better."""

    def __init__(self, where: Axes | AnyFigure) -> None:
        self.ground = _ground(where)
        self._lightness = float(_LIGHTNESS @ self.ground)
        self.full: Colour = (0.0, 0.0, 0.0) if self._lightness > 0.5 else (1.0, 1.0, 1.0)

    def colour(self, colour: Any) -> Colour:
        """Return a colour, with as much full ink mixed in as it needs to show."""
        rgb = to_rgb(colour)
        own, full = float(_LIGHTNESS @ rgb), self.full[0]
        needed = self._lightness + (_MARK_GAP if full else -_MARK_GAP)
        shows = own >= needed if full else own <= needed
        return rgb if shows else _mix(rgb, self.full, (needed - own) / (full - own))

    def colours(self, colours: Any) -> Array:
        """Return several such colours as rows. A plain number stands for `grey` of that share."""
        return np.array([self.grey(x) if isinstance(x, float) else self.colour(x) for x in colours])

    def grey(self, share: float) -> Colour:
        """Return the ground with this share of full ink, or with more if that would not show."""
        return self.colour(_mix(self.ground, self.full, share))

    def readable(self, colour: Any) -> bool:
        """Return whether letters of this colour can be read."""
        *rgb, alpha = to_rgba(colour)
        return bool(alpha * abs(_LIGHTNESS @ rgb - self._lightness) >= _LETTER_GAP)


def stroke(colour: Colour, **options: Any) -> dict[str, Any]:
    """Return the options of a line and its marks, none of which is left to the style."""
    return _LINE | {"color": colour, "mec": colour, "mfc": colour, "alpha": None} | options


def add_legend(ax: Axes, *entries: Any, **options: Any) -> Legend:
    """Add a legend that has the ground of its axes, on which the marks' colours show."""
    ink = Ink(ax)
    frame = {"frameon": True, "facecolor": ink.ground, "framealpha": 0.9, "shadow": False}
    legend = ax.legend(*entries, **frame | options)
    for text in legend.get_texts():
        make_legible(text, ink)
    return legend


def make_legible(text: Text, ink: Ink, later: str = "") -> None:
    """Give a text a colour that shows and fonts for its letters, and keep it from TeX."""
    if not ink.readable(text.get_color()):
        text.set_color(ink.full)
    if text.get_usetex():
        text.set_usetex(False)
    add_fonts(text, later)


def finish(ax: Axes) -> Axes:
    """Make the titles, labels and ticks legible, and keep the marks off the frame."""
    ink, inside = Ink(ax.figure), set(ax.texts)
    for title in ax.get_children():
        if isinstance(title, Text) and title not in inside:
            make_legible(title, ink)
    for axis in (ax.xaxis, ax.yaxis):
        make_legible(axis.label, ink)
        make_legible(axis.get_offset_text(), ink, later="−")
        # Ticks that are made later copy the first.
        for tick in (*axis.majorTicks, *axis.minorTicks):
            for label in (tick.label1, tick.label2):
                if label.get_visible():
                    make_legible(label, ink, later="−")
            if tick.get_tickdir() == "out":
                for line in (tick.tick1line, tick.tick2line):
                    if not ink.readable(line.get_markeredgecolor()):
                        line.set_markeredgecolor(ink.full)
    if min(margins := (ax.get_xmargin(), ax.get_ymargin())) < _LEAST_MARGIN:
        ax.margins(*np.maximum(margins, _LEAST_MARGIN))
    return ax


def say_no_coordinate(ax: Axes) -> Axes:
    """Write on `ax` why it is empty."""
    words = "No coordinate was kept"
    make_legible(
        ax.text(0.5, 0.5, words, ha="center", va="center", transform=ax.transAxes), Ink(ax)
    )
    ax.set(xticks=[], yticks=[])
    return finish(ax)


def _ground(where: Any) -> Colour:
    """Return the colour that is seen there, through whatever is transparent."""
    if where is None:
        # The figure will lie on something for which the style's text was chosen.
        return (0.0, 0.0, 0.0) if _LIGHTNESS @ to_rgb(rcParams["text.color"]) > 0.5 else (1, 1, 1)
    is_axes = isinstance(where, Axes)
    painted = not is_axes or (where.axison and where.get_frame_on())
    behind = where.figure if is_axes else getattr(where, "_parent", None)
    *rgb, alpha = where.patch.get_facecolor()
    return _mix(_ground(behind), rgb, alpha if painted and where.patch.get_visible() else 0)


def _mix(one: Any, other: Any, share: float) -> Colour:
    red, green, blue = (
        min(1.0, float((1 - share) * a + share * b)) for a, b in zip(one, other, strict=True)
    )
    return red, green, blue
