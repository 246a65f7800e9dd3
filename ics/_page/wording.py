"""How the page names rows, and writes values and lists."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ics._data.labels import Labels, Names
from ics._words import one_line

# What R and pandas call a column that only counts the rows.
_NO_NAME = re.compile(r"|row ?names?|index|unnamed: \d+|column \d+", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"0|[1-9][0-9]{0,17}")
_DIGITS = 6


class Sentence(NamedTuple):
    """A paragraph of the opening. Those of lower `rank` come first."""

    rank: int
    text: str


# What qualifies all else; a clear finding; what the owner should know of the table; a weak finding
# or none; and what was analysed.
PREMISE, CLEAR, NOTABLE, WEAK, SCOPE = range(5)


def in_words(items: Iterable[str], most: int = 4, last: str = "and") -> str:
    """List things as in "a, b and c", or "a, b and 7 more"."""
    items = list(items)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalized(text: str) -> str:
    """Begin a sentence. Unlike `str.capitalize`, it leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def quoted(name: Any) -> str:
    """Return the caller's own word as a sentence holds it."""
    return f"'{one_line(name)}'"


def column_name(columns: Labels, place: int) -> str:
    """Name a column in a sentence."""
    name = columns.name(place)
    return f"column {name}" if columns.quote(place) == name else quoted(name)


def written(value: float, beside: float = 0.0, digits: int = _DIGITS) -> str:
    """Write a value as a file would hold it, in enough digits to tell it from the one `beside`."""
    size, gap = abs(value), abs(value - beside)
    if 0 < gap < size:
        digits = min(max(digits, 2 + math.ceil(math.log10(size / gap))), 15)
    if 1 <= size < 1e15:
        digits = max(digits, len(f"{size:.0f}"))
    return f"{value:z.{digits}g}"


@dataclass(frozen=True, eq=False)
class RowNames:
    """Each row's name if it has one, and the one number by which its owner would find it."""

    size: int
    names: Labels | None = None
    numbers: Any = None
    # What the numbers are. Without names or numbers, rows go by their positions.
    word: str = "row"

    @classmethod
    def of(cls, labels: Labels, lines: Any = None, line_word: str = "line") -> "RowNames":
        """Go by labels that are numbers. Beside any others, give the `lines` of a file."""
        if not labels.labelled:
            return cls(labels.size, None, lines, "row" if lines is None else line_word)
        if not isinstance(labels, Names) or isinstance(labels.values, tuple):
            return cls(labels.size, labels)
        index = labels.index()
        if not index.is_unique and lines is None:
            lines, line_word = range(labels.size), "position"
        if index.dtype.kind not in "iu" and not all(str(each).isdecimal() for each in index):
            return cls(labels.size, labels, lines, line_word)
        if index.dtype.kind not in "iu" and all(map(_PLAIN_NUMBER.fullmatch, map(str, index))):
            index = index.astype("int64")
        if not index.is_unique:
            return cls(labels.size, None, lines, line_word)
        word = "" if index.name is None else one_line(index.name)
        return cls(labels.size, None, index, "row" if _NO_NAME.fullmatch(word) else word)

    @property
    def positional(self) -> bool:
        """Whether rows have nothing to go by but their positions."""
        return self.names is None and self.numbers is None

    @property
    def labels(self) -> Labels:
        """The shortest names, for pictures."""
        import pandas as pd

        if self.names is not None or self.numbers is None:
            return self.names or Labels(self.size)
        return Names(self.size, pd.Index(self.numbers))

    def parts(self, place: int) -> tuple[str, ...]:
        """Return a row's name and its number, as far as it has them."""
        number = place if self.numbers is None else self.numbers[place]
        name = () if self.names is None else (self.names.name(place),)
        return name if name and self.numbers is None else (*name, f"{self.word} {number}")

    def called(self, place: int, remarks: Iterable[str] = ()) -> str:
        """Name a row in a sentence, with these remarks in brackets."""
        first, *number = self.parts(place)
        aside = "; ".join([*number, *remarks])
        return (first if self.names is None else quoted(first)) + (aside and f" ({aside})")

    def listed(self, places: Iterable[int], most: int = 4) -> str:
        """Name some rows in a sentence."""
        return in_words(map(self.called, places), most)


def percent(share: float) -> str:
    """Write a share, which is 0% or 100% only if it is exactly so."""
    return f"{share if share in (0, 1) else min(max(share, 0.01), 0.99):.0%}"
