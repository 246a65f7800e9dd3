"""The one report of flagged rows, which the library and the command both print."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._data.labels import Labels
from ics._outliers.drivers import Driver
from ics._outliers.profile import Value
from ics._results.summary import Summary

_MOST_CODES = 5
_READING = (
    "Distances are squared. The figure in brackets is how many standard deviations a value is "
    "from its column's usual one, the median."
)
_COMBINATION = (
    "Where a value is expected, the combination is what is odd: the value does not go with the "
    "row's others, above all with the column named. The figure then counts from the expected value."
)


class Columns(NamedTuple):
    """The labels of a table's columns, and the places among them of those that were used."""

    labels: Labels
    used: NDArray[np.intp]

    def name(self, column: int) -> str:
        """Name a used column."""
        return "column " * (not self.labels.labelled) + self.labels.name(int(self.used[column]))

    def listed(self, columns: Sequence[int], noun: str = "column") -> str:
        """Name some used columns in a sentence."""
        return self.labels.listed(self.used[list(columns)].tolist(), noun)


@dataclass(frozen=True, eq=False)
class Report:
    """Facts, the most extreme flagged rows with what drives them, and notes on what it means."""

    title: str
    facts: Mapping[str, str]
    places: NDArray[np.intp]
    # What is said of each listed row, under its heading.
    figures: Mapping[str, Sequence[str]]
    drivers: Sequence[Sequence[Driver]]
    columns: Columns
    # What is amiss in these rows, and what holds for the method.
    cautions: Sequence[str]
    advice: Sequence[str]

    @property
    def notes(self) -> list[str]:
        """The cautions and the advice, and then how to read the table."""
        combined = any(each.expected is not None for row in self.drivers for each in row)
        reading = [_READING] * bool(len(self.places)) + [_COMBINATION] * combined
        return [*self.cautions, *self.advice, *reading]

    def table(self, names: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
        """Return columns of text with a line for each driver, after these `names` of the rows."""
        heights = [max(len(row), 1) for row in self.drivers]
        table = {
            heading: [
                text if line == 0 else ""
                for text, height in zip(texts, heights, strict=True)
                for line in range(height)
            ]
            for heading, texts in {**names, **self.figures}.items()
        }
        lines = [
            cells
            for row in self.drivers
            for cells in [_cells(each, self.columns) for each in row] or [("",) * 4]
        ]
        headings = ("driven by", "value", "usual", "expected")
        said = zip(headings, zip(*lines, strict=True), strict=False)
        return table | {heading: list(texts) for heading, texts in said if any(texts)}

    def summary(self, rows: Labels) -> Summary:
        """Return the report for `print` or a notebook."""
        axes = {"rows": rows, "columns": self.columns.labels}
        counted = " and ".join(name for name, axis in axes.items() if not axis.labelled)
        title = self.title + f" ({counted} count from 0)" * bool(counted)
        names = [f"{'row ' * (not rows.labelled)}{rows.name(int(row))}" for row in self.places]
        table = self.table({"": names}) if names else {"": ["no row"], "distance": ["-"]}
        stubs = table.pop("")
        return Summary(title, self.facts, stubs, table, self.notes)


def figure(value: float, form: str = ".2f") -> str:
    """Write a number in this form, unless it is too long for that."""
    return format(value, form if abs(value) < 1e7 else form.replace("f", "e"))


def _cells(driver: Driver, columns: Columns) -> tuple[str, str, str, str]:
    other = driver.usual if driver.expected is None else driver.expected
    # Enough digits to tell the value from the one that it is compared with.
    gap, size = abs(driver.value - other), max(abs(driver.value), abs(other))
    digits = 4 if not 0 < gap < size else min(max(4, 2 + math.ceil(math.log10(size / gap))), 15)
    expected = "" if driver.expected is None else f"{driver.expected:z.{digits}g}"
    if driver.partner is not None:
        expected += f" from {columns.name(driver.partner)}"
    return (
        f"{columns.name(driver.column)} ({figure(driver.size, '+.1f')})",
        f"{driver.value:z.{digits}g}",
        f"{driver.usual:z.{digits}g}",
        expected,
    )


def in_words(drivers: Sequence[Driver], columns: Columns) -> str:
    """Return one row's drivers on one line."""
    return "; ".join(
        f"{name} is {value}, usually {usual}" + f", but {expected} is expected" * bool(expected)
        for name, value, usual, expected in (_cells(each, columns) for each in drivers)
    )


def promise(level: float, control: str, judged: int) -> str:
    """Say what chance alone would flag."""
    share = f"{100 * level:g}%"
    if control == "row":
        here = f", which would be {level * judged:,.1f} here" * (judged > 0)
        return f"about {share} of clean rows are flagged{here}"
    if control == "table":
        return f"a clean table has a {share} chance of any flag"
    return f"on average, at most {share} of the flags are false"


def is_flood(flagged: int, judged: int, level: float) -> bool:
    """Whether there are far more flags than `level` of the rows, also allowing for chance."""
    expected = level * judged
    return flagged > 1.5 * expected + 3 * math.sqrt(expected) + 1


def flood_caution(flagged: int, judged: int, causes: str) -> str:
    """Say that there are too many flags, and what may be behind it."""
    return (
        f"{flagged / judged:.1%} of the rows are flagged, far more than the level explains. "
        f"Unless outliers are that common, the cause may be {causes}"
    )


def two_valued_caution(places: Sequence[int], columns: Columns) -> str:
    """Name columns of two values."""
    one = len(places) == 1
    named = columns.listed(places, "Column")
    return (
        f"{named} {'holds' if one else 'hold'} only two values, so rows may be flagged just for "
        f"having the rarer one. If {'it marks' if one else 'they mark'} groups, leave "
        f"{'it' if one else 'them'} out, or judge each group on its own."
    )


def codes_caution(codes: Sequence[Value], columns: Columns) -> str:
    """Name far values that are repeated."""
    named = [f"{value:.12g} in {columns.listed([column])}" for column, value in codes[:_MOST_CODES]]
    rest = len(codes) - len(named)
    return (
        f'A far value that is repeated may be a code for "missing": {", ".join(named)}'
        f"{f' and {rest} more' * bool(rest)}. If it is, mark it as missing."
    )
