"""The document of flagged rows, for `outliers` and `screen` alike."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ics._data.labels import full_text
from ics._numerics.linalg import Array
from ics._outliers.cautions import UsedColumns, cautions_about
from ics._outliers.drivers import Driver
from ics._outliers.measured import MeasuredRows
from ics._outliers.measures import DISTANCE
from ics._outliers.ranking import ExtremeRows
from ics._reports.document import Cell, Column, Document, Fact, Notes, Table
from ics._reports.missing import missing_facts, missing_notes

_READING = (
    "Distances are squared. The figure in brackets is how many standard deviations a value is "
    "from its column's usual one, the median."
)
_COMBINATION = (
    "Where a value is expected, the combination is what is odd: the value does not go with the "
    "row's others, above all with the column named. The figure then counts from the expected value."
)


class MethodReport(NamedTuple):
    """What a method adds to the report."""

    facts: list[Fact]
    # What follows the count of the flags.
    verdict: str
    # What is said of each listed row, beside its distance.
    columns: list[Column]
    # The listed rows of the result's `drivers`.
    driver_sizes: Array
    # Why the flags may be too many, and what to do.
    flood_causes: str
    notes: list[str]
    finding: str = ""


def flags_document(found: MeasuredRows, rows: ExtremeRows, method: MethodReport) -> Document:
    """Return the facts, these flagged rows with what drives them, and what it all means."""
    columns, filling = UsedColumns.of(found), found._filling
    drivers = [found._explainer.drivers(row) for row in rows.cells]
    axes = {"rows": found._layout.rows, "columns": columns.labels}
    counted = " and ".join(name for name, axis in axes.items() if not axis.labelled)
    title = type(found).__name__ + (f" ({counted} count from 0)" if counted else "")
    facts = [
        *method.facts,
        Fact("Flagged", _count(rows, found._unseen, method.verdict)),
        *missing_facts(
            rows.n_rows - rows.n_judged if rows.n_rows else found.fit.n_omitted, filling
        ),
    ]
    labels, distances = found._layout.rows, rows.measures[:, DISTANCE]
    names = [labels.called(int(row), "row") for row in rows.places]
    table = [
        Column("", names or ["no row"], "row", rows.places),
        Column("distance", list(map(_number, distances)) or ["-"], "distance", distances),
        *method.columns,
        *_driver_columns(drivers, method.driver_sizes, columns),
    ]
    advice = [*missing_notes(filling), *method.notes]
    if drivers:
        advice.append(_READING)
    if any(each.expected is not None for row in drivers for each in row):
        advice.append(_COMBINATION)
    cautions = cautions_about(found, rows, drivers, method.flood_causes)
    notes = [Notes(cautions, "cautions"), Notes(advice)]
    return Document(title, facts, [Table(table, key="outliers")], notes, finding=method.finding)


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


def drivers_in_words(found: MeasuredRows) -> dict[int, str]:
    """Return each flagged row's drivers on one line, by the row's place."""
    columns, rows = UsedColumns.of(found), found._extreme_rows(None)

    def clause(driver: Driver) -> str:
        name, value, usual, expected = _words(driver, columns)
        said = f"{name} is {value}, usually {usual}"
        return f"{said}, but {expected} is expected" if expected else said

    return {
        int(place): "; ".join(map(clause, found._explainer.drivers(cells)))
        for place, cells in zip(rows.places, rows.cells, strict=True)
    }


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
