"""What the reader is told, and what it returns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from mmap import mmap
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._errors import DataError
from ics._io.reader.roles import as_dates, has_levels

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# UTF-8 with newlines: in memory, or the file itself if it is so already.
Text = bytes | mmap

NO_HEADER = 0
# How much of a cell a message shows. A misread file may have whole lines for cells.
SHOWN = 40


class TextRow(NamedTuple):
    """The cells that start on one line."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Hints:
    """What settles an ambiguous file. Each is named as its flag, and detected if not given."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    skip: Sequence[range] = ()
    sheet: str | None = None
    dim: str | None = None
    variable: Sequence[str] = ()
    missing_codes: Sequence[str] = ()

    def skips(self, line: int) -> bool:
        """Return whether the user ruled out this line."""
        return line < (self.header or 0) or any(line in lines for lines in self.skip)


class Aside(NamedTuple):
    """A column that a flag takes out of the variables. None means that the flag was not given."""

    flag: str
    column: str | None
    # "either" gives numbers if the column holds measurements, and else labels.
    kind: Literal["numbers", "labels", "either"]


@dataclass(frozen=True)
class ColumnChoice:
    """Which columns play which part, and whether values may be missing."""

    columns: Sequence[str] = ()
    exclude: Sequence[str] = ()
    label: str | None = None
    groups: str | None = None
    # "refuse", "omit" or "fill".
    missing: str = "refuse"
    # What becomes of cells such as <0.2: "half", "missing" or "refuse".
    below_limit: str = "refuse"
    infinity_is_missing: bool = False
    aside: Sequence[Aside] = ()
    # The variables by their whole names, in the order wanted. It takes the place of `columns`.
    exactly: Sequence[str] | None = None
    # Whether a model will take the variables by their places, so that codes must stay among them.
    by_position: bool = False

    @property
    def labels(self) -> list[str]:
        """The columns that must keep their spelling."""
        aside = (each.column for each in self.aside if each.kind == "labels")
        return [name for name in (self.label, self.groups, *aside) if name is not None]


@dataclass(frozen=True, eq=False)
class Origin:
    """How a file was read, and where each row stands in it."""

    description: str
    lines: NDArray[np.int64] | None = None
    line_word: str = "line"
    # The file that was read, if it lay in a zip archive.
    member: str = ""
    # The lines of units, limits or more headings that were left out unasked.
    skipped: Sequence[int] = ()
    # A caller's frame has no flags to name.
    is_file: bool = True

    def place(self, row: int) -> str:
        """Name a row so that the user can find it."""
        if self.lines is None:
            return f"row {row} (counting from 0)"
        return f"{self.line_word} {self.lines[row]}"


@dataclass(frozen=True)
class Decimal:
    """A decimal mark, and whether the other mark is known to stand for thousands."""

    mark: str = "."
    grouped: bool = False

    @property
    def other(self) -> str:
        return "," if self.mark == "." else "."


@dataclass(frozen=True, eq=False)
class Cells:
    """A file's columns under distinct names, each either numbers or strings."""

    frame: "DataFrame"
    origin: Origin
    decimal: Decimal = field(default_factory=Decimal)
    # Columns that name the rows, even if they hold numbers.
    row_names: tuple[str, ...] = ()
    # Whether columns of numbers that the user leaves out become labels, as they do in a sheet.
    keeps_unused: bool = False
    # Columns that the file declares to be categories or flags. They are labels, whatever they
    # hold, unless the user chooses them as variables.
    categories: tuple[str, ...] = ()
    # The words for a column's numbers, which take their place where it serves as a label.
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    # The units that the file declares apart from its cells, by column.
    units: dict[str, str] = field(default_factory=dict)
    # Other names by which the user may choose columns, and the columns that they mean.
    short_names: dict[str, str] = field(default_factory=dict)
    # What a header of several rows has above a column's name, where it is no part of that name.
    headings: dict[str, str] = field(default_factory=dict)


class Beyond(NamedTuple):
    """How many of a column's cells give only a limit, and the values that stand for them."""

    below: int
    above: int
    values: frozenset[float]


@dataclass(frozen=True, eq=False)
class FileTable:
    """A file's variables and labels, with the reason why each other column is no variable."""

    numbers: "DataFrame"
    labels: "DataFrame"
    # These two name columns of `labels`.
    row_names: str | None
    groups: str | None
    left_out: dict[str, str]
    origin: Origin
    # The columns of `ColumnChoice.aside`, by their flags. Those of labels are in `labels` too.
    aside: dict[str, "Series"] = field(default_factory=dict)
    # The unit that was taken off each cell, or that the file declares, by column.
    units: dict[str, str] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)
    # The columns of `labels` that tell of the rows: not those excluded, nor unused measurements.
    descriptive: Sequence[str] = ()
    limits: dict[str, Beyond] = field(default_factory=dict)
    below_limit: str = "refuse"

    @cached_property
    def dates(self) -> "DataFrame":
        """The labels that are dates, as such."""
        import pandas as pd

        found = {name: as_dates(self.labels[name]) for name in self.descriptive}
        dates = {name: each for name, each in found.items() if each is not None}
        return pd.DataFrame(dates, index=self.labels.index)

    @cached_property
    def categories(self) -> "DataFrame":
        """The other labels that have levels. "" is missing."""
        others = (name for name in self.descriptive if name not in self.dates)
        return self.labels[[name for name in others if has_levels(self.labels[name])]]

    @property
    def identifiers(self) -> list[str]:
        """The remaining labels, which tell most rows apart."""
        return [n for n in self.descriptive if n not in self.dates and n not in self.categories]


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Explain another library's failure. On damaged files they raise errors of every type."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"The file is damaged, or is not {what} ({error}).") from error


class Merge(NamedTuple):
    """The rows and the columns of a merged cell, from 0."""

    rows: range
    columns: range
