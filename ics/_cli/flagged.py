"""Flagged rows as a report, JSON, a table and a picture, for `screen`, `outliers` and `score`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._cli import groups as grouping
from ics._cli.groups import Group
from ics._cli.job import Job
from ics._cli.report import facts, grid, paragraph
from ics._cli.tables import beside_labels
from ics._cli.terminal import UsageError, in_flags
from ics._data.labels import as_text
from ics._files.model import FileTable
from ics._outliers.flagged_rows import Outliers, main_drivers
from ics._outliers.judged import report_of
from ics._outliers.report import in_words
from ics._outliers.screening import Screening
from ics._results.summary import OMITTED

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_LISTED = 100
_MOST_PANELS = 24
_NUMBERS = ("distance", "p-value", "value", "usual")


def conclude(job: Job, groups: Sequence[Group], model: Any = None) -> str:
    """Write what was asked for, and return the report. `model` is what --save writes."""
    judged = [group for group in groups if group.found is not None]
    if job.options.plot is not None and len(judged) > _MOST_PANELS:
        raise UsageError(
            f"--plot draws at most {_MOST_PANELS} groups, and there are {len(judged):,}."
        )
    job.outputs.write(partial(_all_rows, job.table, judged), partial(_figure, judged), model)
    if job.options.json:
        return grouping.as_json(
            job, groups, partial(_findings, job.table), _by_row(job.table, judged)
        )
    said: set[str] = set()
    return grouping.as_text(job, groups, partial(_sections, job.table, said))


def _by_row(table: FileTable, groups: Sequence[Group]) -> dict[str, Any]:
    """Gather the groups' values for each row of the file. One that was not judged has NaN."""
    screened = isinstance(groups[0].found, Screening)
    names = ("distances", *("pvalues", "log_pvalues") * screened)
    values: dict[str, Any] = {name: np.full(len(table.numbers), np.nan) for name in names}
    values["flagged"] = np.zeros(len(table.numbers), dtype=bool)
    for group in groups:
        for name, column in values.items():
            column[group.places] = getattr(group.found, name)
    return values


def _findings(table: FileTable, group: Group) -> dict[str, Any]:
    found, report = group.found, report_of(group.found, None)
    columns, used = list(table.numbers), report.columns.used
    lines, distances = table.origin.lines, np.asarray(found.distances)
    labels = None if table.row_names is None else table.labels[table.row_names].to_numpy()
    sizes = dict(zip(np.flatnonzero(found.flagged), found.drivers, strict=True))
    pvalues = np.asarray(found.pvalues) if isinstance(found, Screening) else None
    cases = report.figures.get("case", [""] * len(report.places))
    rows = []
    for place, drivers, case in zip(report.places, report.drivers, cases, strict=True):
        row = group.places[place]
        main = main_drivers(sizes[place]) if pvalues is None else [used[d.column] for d in drivers]
        entry = {
            "row": row,
            "line": None if lines is None else lines[row],
            "label": None if labels is None else labels[row],
            "distance": distances[place],
            "drivers": {columns[j]: sizes[place][j] for j in main},
            "values": [
                {"column": columns[used[d.column]], "value": d.value, "usual": d.usual}
                | {"expected": d.expected}
                for d in drivers
            ],
        }
        if pvalues is not None:
            entry |= {"pvalue": pvalues[place], "clear": case in ("", "clear")}
        rows.append(entry)
    findings = {"rank": found.fit.rank, "level": found.level, "control": found.control}
    if isinstance(found, Outliers):
        findings |= {"method": found.fit.method, "components": found.components}
        findings |= {"cutoff_method": found.method, "n_simulations": found.n_simulations}
    cautions = [in_flags(note) for note in report.cautions]
    return findings | {"cutoff": found.cutoff, "outliers": rows, "cautions": cautions}


def _sections(table: FileTable, said: set[str], group: Group) -> list[str]:
    """Return the facts, the farthest rows, and the notes that no earlier group has `said`."""
    report, word = report_of(group.found, _MOST_LISTED), table.origin.line_word
    rows, notes = group.places[report.places], report.notes
    sections = [facts({key: text for key, text in report.facts.items() if key != OMITTED})]
    if len(rows):
        names = {"row": [str(row) for row in rows]}
        counting = "Rows count from 0, over the rows of data only."
        if table.origin.lines is not None:
            names[word] = [str(table.origin.lines[row]) for row in rows]
            counting += f" The {word} counts from 1, as an editor or a spreadsheet shows it."
        if table.row_names is not None:
            names["label"] = list(table.labels[table.row_names].to_numpy()[rows])
        sections.append(grid(report.table(names), ("row", word, *_NUMBERS)))
        notes.append(counting + " --output and --json give all." * (len(rows) == _MOST_LISTED))
    sections += [paragraph(in_flags(note)) for note in notes if note not in said]
    said.update(set(notes) - set(report.cautions))
    return sections


def _all_rows(table: FileTable, groups: Sequence[Group]) -> "DataFrame":
    import pandas as pd

    values = _by_row(table, groups)
    drivers = np.full(len(table.numbers), "", dtype=object)
    for group in groups:
        report = report_of(group.found, None)
        drivers[group.places[report.places]] = [in_words(d, report.columns) for d in report.drivers]
    results = {"row": np.arange(len(drivers))}
    if table.origin.lines is not None:
        results["line"] = table.origin.lines
    results["distance"] = values["distances"]
    if "pvalues" in values:
        results |= {"pvalue": values["pvalues"], "log_pvalue": values["log_pvalues"]}
    # A row that was omitted has not passed.
    results["flagged"] = pd.arrays.BooleanArray(values["flagged"], np.isnan(values["distances"]))
    return beside_labels(table.labels, results | {"drivers": drivers})


def _figure(groups: Sequence[Group]) -> "Figure":
    from matplotlib.figure import Figure

    from ics import plot

    across = 1 if len(groups) < 4 else 2
    down = -(-len(groups) // across)
    figure = Figure(figsize=(6 + 4 * across, 2.5 + 3 * down), layout="constrained")
    for place, group in enumerate(groups, 1):
        ax = plot.outliers(group.found, ax=figure.add_subplot(down, across, place))
        if group.name is not None:
            ax.set_title(f"{as_text(group.name)}: {ax.get_title()}", parse_math=False)
            ax.set_xlabel("row of the group, counted from 0")
    return figure
