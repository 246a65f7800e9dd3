"""What drawing needs of matplotlib's settings, which all threads share. It is imported on use."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from matplotlib import rcParams, rcParamsDefault
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

# It guards the settings, and also matplotlib's layout of text, which is not safe in two threads.
_DRAWING = threading.RLock()
# These say where and when a figure is shown, and not how it looks.
_NO_STYLE = ("backend", "interactive", "toolbar", "timezone", "date.epoch", "savefig.directory")
# A picture lays itself out, and its words are no TeX and need more than a PDF viewer's own fonts.
_ALWAYS = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.use14corefonts": False,
}
# The plots' sizes leave room for letters of so many points.
_ROOM = {
    "font.size": 12,
    "axes.labelsize": 12,
    "xtick.labelsize": 12,
    "ytick.labelsize": 12,
    "legend.fontsize": 14.4,
    "axes.titlesize": 14.4,
    "figure.titlesize": 14.4,
}


class Sheet(Figure):
    """A report's figure. It notes each stand-in that is drawn, with the name that it stands for."""

    def __init__(self, inches: tuple[float, float], dots_per_inch: int) -> None:
        # The plots choose their colours by the ground, so it must be that of the file already.
        saved = rcParams["savefig.facecolor"]
        ground = None if saved == "auto" else saved
        super().__init__(with_room(inches), dots_per_inch, facecolor=ground, layout="constrained")
        FigureCanvasAgg(self)
        self.stand_ins: list[tuple[str, str]] = []


def explain_stand_ins(pairs: Iterable[tuple[str, str]]) -> str:
    """Say which name each stand-in stands for; or nothing, if there is none."""
    key = ", ".join(f"{stand_in} for '{name}'" for stand_in, name in dict.fromkeys(pairs))
    return key and f"Every installed font lacks some letters of the names, so this shows {key}."


def with_room(inches: tuple[float, float]) -> tuple[float, float]:
    """Return a figure's size, enlarged as much as the style's letters need."""
    settings: Any = rcParams
    needs = (FontProperties(size=settings[key]).get_size() / room for key, room in _ROOM.items())
    scale = max(1.0, *needs)
    return scale * inches[0], scale * inches[1]


@contextmanager
def drawing(own_style: bool) -> Iterator[None]:
    """Let one thread draw, in matplotlib's default style or else in the user's.

    Unlike `rc_context`, this writes only the settings that differ, as a rule none, and does not
    undo what another thread sets meanwhile.
    """
    defaults: Mapping[str, Any] = dict(dict.items(rcParamsDefault)) if own_style else {}
    wanted = {key: x for key, x in defaults.items() if not key.startswith(_NO_STYLE)} | _ALWAYS
    # `_get` and `_set` are documented, and neither check a value nor warn of a deprecated key.
    settings: Any = rcParams
    with _DRAWING:
        before = {key: old for key in wanted if (old := settings._get(key)) != wanted[key]}
        try:
            for key in before:
                settings._set(key, wanted[key])
            yield
        finally:
            for key, old in before.items():
                if settings._get(key) is wanted[key]:
                    settings._set(key, old)
