"""Which installed font has a letter, and what stands in for a name that none can write."""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text
from numpy.typing import NDArray

from ics._errors import warn
from ics._reports.drawing import Sheet, explain_stand_ins

# It comes with matplotlib, and has every letter of the plots' own words.
_FIRST_CHOICE = "DejaVu Sans"
_PLAIN: dict[str, Any] = {"style": "normal", "weight": "normal", "stretch": "normal"}


def writable(
    where: Axes | Figure | SubFigure, names: Sequence[str], noun: str, places: Iterable[Any] = ()
) -> list[str]:
    """Return the names, with a stand-in such as "[row 3]" for any with a letter that no font has.

    A report's figure notes the stand-ins. Any other gets a warning that says which is which.
    """
    shown = []
    for name, place in zip(names, list(places) or [""] * len(names), strict=True):
        runs = [(lacking, "".join(run)) for lacking, run in groupby(name, _lacking)]
        if any(lacking for lacking, _ in runs):
            rest = "".join("…" if lacking else run for lacking, run in runs)
            stand_in = f"[{noun} {place}".rstrip() + "]"
            shown.append(f"{rest} {stand_in}" if any(map(str.isalnum, rest)) else stand_in)
        else:
            shown.append(name)
    pairs = [(new, name) for new, name in zip(shown, names, strict=True) if new != name]
    # A subfigure's `figure` is the whole one.
    whole = where.figure and where.figure.figure
    if isinstance(whole, Sheet):
        whole.stand_ins += pairs
    elif pairs:
        warn(explain_stand_ins(pairs), UserWarning)
    return shown


def add_fonts(text: Text, later: str = "") -> None:
    """Put fonts behind a text's own, for its letters and for those that it may hold `later`."""
    letters = {letter for letter in text.get_text() if not letter.isascii()}
    letters.update(letter for letter in later if not _has(text.get_fontproperties(), letter))
    families = {letter: family for letter in sorted(letters) if (family := _family_with(letter))}
    if not families:
        return
    for letter, family in families.items():
        face = text.get_fontproperties().copy()
        face.set_family(family)
        if not _has(face, letter):
            # A bold or a slanted face often has fewer letters.
            text.set(**_PLAIN)
    text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families.values()])))


def _lacking(letter: str) -> bool:
    return not letter.isascii() and _family_with(letter) is None


def _family_with(letter: str) -> str | None:
    return _search(letter, len(fontManager.ttflist))


@lru_cache(maxsize=10_000)
def _search(letter: str, n_fonts: int) -> str | None:
    """Return the first family whose plain face has a letter. A font added later gets its turn."""
    for font in sorted(fontManager.ttflist, key=lambda x: (x.name != _FIRST_CHOICE, x.name)):
        # A "last resort" font has a box for every letter.
        if (
            "lastresort" not in font.name.lower().replace(" ", "")
            and ord(letter) in _letters(font.fname)
            and _has(FontProperties(family=[font.name], **_PLAIN), letter)
        ):
            return font.name
    return None


def _has(face: FontProperties, letter: str) -> bool:
    return ord(letter) in _letters(findfont(face))


@cache
def _letters(file: str) -> NDArray[np.uint32]:
    try:
        return np.fromiter(get_font(file).get_charmap(), np.uint32)
    except (OSError, RuntimeError):
        # matplotlib's list outlives a font that was removed or damaged.
        return np.zeros(0, np.uint32)
