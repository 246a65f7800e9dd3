"""The document of flagged rows, for `outliers` and `screen` alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._covariates.adjustment import Adjustment, covariate_facts
from ics._data.columns import ColumnProfile, Value
from ics._data.labels import Labels
from ics._linalg.dense import Array
from ics._missing.record import Imputation, missing_facts, missing_notes
from ics._outliers.drivers import Driver
from ics._outliers.ranking import DISTANCE, ExtremeRows
from ics._reports.document import Cell, Column, Document, Fact, Notes, Table
from ics._words import full_text

_READING = (
    "Distances are squared. The figure in brackets is how many standard deviations a value is "
    "from {}."
)
_MEDIAN = "its column's usual one, the median"
_PREDICTED = "the usual one, which is what the row's own group and covariates lead one to expect"
_COMBINATION = (
    "Where a value is expected, the combination is what is odd: the value does not go with the "
    "row's others, above all with the column named. The figure then counts from the expected value."
)

_MOST_CODES = 5


class UsedColumns(NamedTuple):
    """The labels of a table's columns, and the places among them of those that were used."""

    labels: Labels
    used: NDArray[np.intp]

    def name(self, column: int) -> str:
        """Name a used column."""
        return self.labels.called(int(self.used[column]))

    def listed(self, columns: Sequence[int], noun: str = "column") -> str:
        """Name some used columns in a sentence."""
        return self.labels.listed(self.used[list(columns)].tolist(), noun)


@dataclass(frozen=True, eq=False, kw_only=True)
class FlagReport:
    """The flagged rows to list, with all that their report needs of the result."""

    title: str
    rows: ExtremeRows
    row_labels: Labels
    columns: UsedColumns
    # Those of each listed row.
    drivers: list[list[Driver]]
    profile: ColumnProfile
    flagged_cells: Array
    level: float
    unseen: bool
    n_omitted: int
    imputation: Imputation | None
    adjustment: Adjustment | None

    def document(
        self,
        facts: list[Fact],
        *,
        verdict: str,
        columns: list[Column],
        driver_sizes: Array,
        excess_causes: str,
        notes: list[str],
    ) -> Document:
        """Return the method's facts, the rows with what drives them, and what it all means.

        `verdict` follows the count of the flags, and `columns` follow the distances.
        `excess_causes` says why the flags may be too many.
        """
        rows, drivers, distances = self.rows, self.drivers, self.rows.measures[:, DISTANCE]
        axes = {"rows": self.row_labels, "columns": self.columns.labels}
        counted = " and ".join(name for name, axis in axes.items() if not axis.labelled)
        title = self.title + (f" ({counted} count from 0)" if counted else "")
        facts = [
            *facts,
            *covariate_facts(self.adjustment, not self.unseen),
            Fact("Flagged", _count(rows, self.unseen, verdict)),
            *missing_facts(self.n_omitted, self.imputation),
        ]
        names = [self.row_labels.called(int(row), "row") for row in rows.places]
        table = [
            Column("", names or ["no row"], "row", rows.places),
            Column("distance", list(map(_number, distances)) or ["-"], "distance", distances),
            *columns,
            *_driver_columns(drivers, driver_sizes, self.columns),
        ]
        advice = [*missing_notes(self.imputation), *notes]
        if drivers:
            advice.append(_READING.format(_PREDICTED if self.adjustment else _MEDIAN))
        if any(each.expected is not None for row in drivers for each in row):
            advice.append(_COMBINATION)
        said = [Notes(self._cautions(excess_causes), "cautions"), Notes(advice)]
        return Document(title, facts, [Table(table, key="outliers")], said)

    def _cautions(self, excess_causes: str) -> list[str]:
        """Say what may be amiss: too many flags, a column of two values, a code for "missing"."""
        rows, seen, cautions = self.rows, self.flagged_cells, []
        if too_many := too_many_flags(rows.n_flagged, rows.n_judged, self.level):
            cautions.append(_excess_caution(rows.n_flagged, rows.n_judged, excess_causes))
        if self.adjustment is not None:
            # Residuals have neither two values nor codes.
            return cautions
        rarer = [j for j, value in self.profile.two_valued if (seen[:, j] == value).any()]
        named = {driver.column for row in self.drivers for driver in row}
        if blamed := [j for j in rarer if too_many or j in named]:
            cautions.append(two_valued_caution(blamed, self.columns))
        repeated = self.profile.codes_among(seen)
        if codes := [(j, x) for j, x in repeated if not self.unseen or (seen[:, j] == x).any()]:
            cautions.append(_codes_caution(codes, self.columns))
        return cautions

    def drivers_in_words(self) -> dict[int, str]:
        """Return each listed row's drivers on one line, by the row's place."""

        def clause(driver: Driver) -> str:
            name, value, usual, expected = _words(driver, self.columns)
            said = f"{name} is {value}, usually {usual}"
            said += " for its covariates" if self.adjustment else ""
            return f"{said}, but {expected} is expected" if expected else said

        pairs = zip(self.rows.places, self.drivers, strict=True)
        return {int(place): "; ".join(map(clause, drivers)) for place, drivers in pairs}


def _count(rows: ExtremeRows, unseen: bool, verdict: str) -> str:
    if not rows.n_rows:
        return "unknown, as the rows were not saved or kept; score() judges new ones"
    count = f"{rows.n_flagged:,} of {rows.n_judged:,} {'new rows' if unseen else 'rows'}"
    if len(rows.places) < rows.n_flagged:
        count += f" (the first {len(rows.places)} are listed)"
    return f"{count}: {verdict}" if verdict else count


def _driver_columns(
    drivers: Sequence[Sequence[Driver]], sizes: Array, columns: UsedColumns
) -> list[Column]:
    """Return the table's columns on the drivers, with a line in each cell for each driver."""
    keys = list(map(full_text, columns.labels.keys())) if drivers else []
    texts: list[list[Cell]] = [[], [], [], []]
    by_name: list[dict[Any, float]] = []
    details: list[list[dict[str, Any]]] = []
    for row, row_sizes in zip(drivers, sizes, strict=True):
        lines = [_words(each, columns) for each in row]
        for k, cells in enumerate(texts):
            cells.append(tuple(line[k] for line in lines))
        placed = [(columns.used[each.column], each) for each in row]
        by_name.append({keys[j]: row_sizes[j] for j, _ in placed})
        details.append(
            [
                {"column": keys[j], "value": d.value, "usual": d.usual, "expected": d.expected}
                for j, d in placed
            ]
        )
    names, values, usual, expected = texts
    return [
        Column("driven by", names, "drivers", by_name, words=True),
        Column("value", values, "values", details),
        Column("usual", usual),
        Column("expected", expected if any(map(any, expected)) else (), words=True),
    ]


def _number(value: float, form: str = ".2f") -> str:
    """Write a number in this form, unless it is too long for that."""
    return format(value, form if abs(value) < 1e7 else form.replace("f", "e"))


def _words(driver: Driver, columns: UsedColumns) -> tuple[str, str, str, str]:
    other = driver.usual if driver.expected is None else driver.expected
    # Enough digits to tell the value from the one that it is compared with.
    gap, size = abs(driver.value - other), max(abs(driver.value), abs(other))
    digits = 4 if not 0 < gap < size else min(max(4, 2 + math.ceil(math.log10(size / gap))), 15)
    expected = "" if driver.expected is None else f"{driver.expected:z.{digits}g}"
    if driver.partner is not None:
        expected += f" from {columns.name(driver.partner)}"
    return (
        f"{columns.name(driver.column)} ({_number(driver.size, '+.1f')})",
        f"{driver.value:z.{digits}g}",
        f"{driver.usual:z.{digits}g}",
        expected,
    )


def level_fact(level: float, control: str, n_judged: int) -> Fact:
    """Say what chance alone would flag."""
    share = f"{100 * level:g}%"
    if control == "row":
        here = f", which would be {level * n_judged:,.1f} here" if n_judged else ""
        text = f"about {share} of clean rows are flagged{here}"
    elif control == "table":
        text = f"a clean table has a {share} chance of any flag"
    else:
        text = f"on average, at most {share} of the flags are false"
    return Fact("Level", text, {"level": level, "control": control})


def too_many_flags(flagged: int, judged: int, level: float) -> bool:
    """Whether there are far more flags than `level` of the rows, also allowing for chance."""
    expected = level * judged
    return flagged > 1.5 * expected + 3 * math.sqrt(expected) + 1


def _excess_caution(flagged: int, judged: int, causes: str) -> str:
    """Say that there are too many flags, and what may be behind it."""
    return (
        f"{flagged / judged:.1%} of the rows are flagged, far more than the level explains. "
        f"Unless outliers are that common, the cause may be {causes}"
    )


def two_valued_caution(places: Sequence[int], columns: UsedColumns) -> str:
    """Name columns of two values."""
    one = len(places) == 1
    named = columns.listed(places, "Column")
    return (
        f"{named} {'holds' if one else 'hold'} only two values, so rows may be flagged just for "
        f"having the rarer one. If {'it marks' if one else 'they mark'} groups, leave "
        f"{'it' if one else 'them'} out, or judge each group on its own."
    )


def _codes_caution(codes: Sequence[Value], columns: UsedColumns) -> str:
    """Name far values that are repeated."""
    named = [f"{value:.12g} in {columns.listed([column])}" for column, value in codes[:_MOST_CODES]]
    rest = len(codes) - len(named)
    return (
        f'A far value that is repeated may be a code for "missing": {", ".join(named)}'
        f"{f' and {rest} more' if rest else ''}. If it is, mark it as missing."
    )
