"""Flagged rows as a report, JSON, a table and a picture, for `screen`, `outliers` and `score`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ics._cli import groups as grouping
from ics._cli.groups import Group
from ics._cli.job import Job
from ics._cli.outputs import beside_labels
from ics._figures import flags_figure
from ics._io.reader.model import FileTable
from ics._reports.document import Column, Document, Fact, Notes
from ics._screen.result import Screening
from ics._words import full_text

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_LISTED = 100


def conclude(job: Job, groups: Sequence[Group], model: Any = None) -> Document:
    """Write what was asked for, and return the report. `model` is what --save writes."""
    judged = [group for group in groups if group.found is not None]
    grouping.check_panels(job, len(judged))
    most = None if job.options.json else _MOST_LISTED
    findings = Document(
        figures=[flags_figure({group.name: group.found for group in judged})],
        parts=[
            grouping.by_group(job, groups, partial(rows_by_line, job.table, most, set())),
            Document(facts=[Fact(data=_by_row(job.table, judged))]),
        ],
    )
    table = partial(_all_rows, job.table, judged)
    return job.conclude(grouping.complete_rows(job), findings, table, model)


def _by_row(table: FileTable, groups: Sequence[Group]) -> dict[str, Any]:
    """Gather the groups' values for each row of the file. One that was not judged has NaN."""
    screened = isinstance(groups[0].found, Screening)
    names = ("distances", "pvalues", "log_pvalues") if screened else ("distances",)
    values: dict[str, Any] = {name: np.full(len(table.numbers), np.nan) for name in names}
    values["flagged"] = np.zeros(len(table.numbers), dtype=bool)
    for group in groups:
        for name, column in values.items():
            column[group.places] = getattr(group.found, name)
    return values


def rows_by_line(table: FileTable, most: int | None, said: set[str], group: Group) -> Document:
    """Return the result's document with the file's rows, less the advice already `said`."""
    document = group.found._document(most)
    (listed,), (cautions, notes) = document.tables, document.notes
    places, *measured = listed.columns
    rows, advice, columns = group.places[places.values], list(notes.texts), []
    if len(rows):
        columns = [*_row_columns(table, rows), *measured]
        advice.append(_counting(table, len(rows) == most))
    new = [text for text in advice if text not in said]
    said.update(new)
    tables = [replace(listed, columns=columns)]
    return Document(facts=document.facts, tables=tables, notes=[cautions, Notes(new)])


def _row_columns(table: FileTable, rows: NDArray[np.intp]) -> list[Column]:
    """Name rows by their places, lines and labels. JSON has null for what the file lacks."""
    lines, nulls = table.origin.lines, [None] * len(rows)
    line, label = Column(key="line", values=nulls), Column(key="label", values=nulls)
    if lines is not None:
        line = Column.of(table.origin.line_word, [lines[row] for row in rows], "d", "line")
    if table.row_names is not None:
        labels = table.labels[table.row_names].to_numpy()[rows]
        label = Column("label", list(map(full_text, labels)), "label", labels, words=True)
    return [Column.of("row", rows, "d", "row"), line, label]


def _counting(table: FileTable, cut: bool) -> str:
    note = "Rows count from 0, over the rows of data only."
    if table.origin.lines is not None:
        word = table.origin.line_word
        note += f" The {word} counts from 1, as an editor or a spreadsheet shows it."
    return f"{note} --output and --json give all." if cut else note


def _all_rows(table: FileTable, groups: Sequence[Group]) -> "DataFrame":
    import pandas as pd

    values = _by_row(table, groups)
    drivers = np.full(len(table.numbers), "", dtype=object)
    for group in groups:
        for place, words in group.found._report(None).drivers_in_words().items():
            drivers[group.places[place]] = words
    results = {"row": np.arange(len(drivers))}
    if table.origin.lines is not None:
        results["line"] = table.origin.lines
    results["distance"] = values["distances"]
    if "pvalues" in values:
        results |= {"pvalue": values["pvalues"], "log_pvalue": values["log_pvalues"]}
    # A row that was omitted has not passed.
    results["flagged"] = pd.arrays.BooleanArray(values["flagged"], np.isnan(values["distances"]))
    return beside_labels(table.labels, results | {"drivers": drivers})
