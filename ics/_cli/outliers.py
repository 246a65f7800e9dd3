"""`ics outliers`."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._cli.files.model import FileTable
from ics._cli.job import Job
from ics._cli.report import facts, grid, paragraph
from ics._cli.tables import beside_labels
from ics._inference.outliers.flagged_rows import Outliers, main_drivers
from ics._inference.outliers.leading import outliers

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_MOST_LISTED = 100
_CANCELLING = (
    "Outliers on opposite sides cancel in the skewness rule. --components simulation finds those."
)
_MASKING = "Many outliers alike can mask each other. --scatter1 mcd --scatter2 cov finds those."


def run_outliers(options: Namespace) -> str:
    """Judge the file's rows, write what was asked for, and return the report."""
    job = Job.of(options)
    job.outputs.check_rows(len(job.table.numbers))
    found = outliers(
        **job.arguments,
        scatter1=options.scatter1,
        scatter2=options.scatter2,
        components=options.components,
        level=options.level,
        control=options.control,
        n_simulations=options.simulations,
        rng=options.seed,
    )
    flagged = _flagged_rows(job.table, found)
    job.outputs.write(
        lambda: _all_rows(job.table, found, flagged), lambda: _figure(found), found.fit
    )
    if options.json:
        findings = {
            "method": found.fit.method,
            "components": found.components,
            "level": found.level,
            "control": found.control,
            "cutoff": found.cutoff,
            "cutoff_method": found.method,
            "outliers": flagged,
            "distances": found.distances.to_numpy(),
            "flagged": found.flagged.to_numpy(),
        }
        return job.as_json(found.fit.n_obs, found.fit.rank, findings)
    listed = _listed(job.table, found, flagged) if flagged else ()
    return job.as_text(
        found.fit.n_obs, _verdict(found, len(flagged)), *listed, _advice(options, found)
    )


def _advice(options: Namespace, found: Outliers) -> str:
    """Say what the options in use may have missed."""
    notes = []
    if options.components == "skewness" and not found.components:
        notes.append(_CANCELLING)
    if options.scatter1.name == "cov":
        notes.append(_MASKING)
    return paragraph(" ".join(notes))


def _flagged_rows(table: FileTable, found: Outliers) -> list[dict[str, Any]]:
    """Describe each flagged row, the farthest first."""
    lines, distances = table.origin.lines, found.distances.to_numpy()
    labels = None if table.row_names is None else table.labels[table.row_names].to_numpy()
    columns = list(table.numbers)
    rows = []
    for row, moves in zip(np.flatnonzero(found.flagged), found.drivers, strict=True):
        rows.append(
            {
                "row": row,
                "line": None if lines is None else lines[row],
                "label": None if labels is None else labels[row],
                "distance": distances[row],
                "drivers": {columns[j]: moves[j] for j in main_drivers(moves)},
            }
        )
    return sorted(rows, key=lambda entry: -entry["distance"])


def _name_drivers(entry: dict[str, Any]) -> str:
    return ", ".join(f"{name} ({move:+.1f})" for name, move in entry["drivers"].items())


def _verdict(found: Outliers, count: int) -> str:
    n, k, share = found.fit.n_obs, len(found.components), f"{100 * found.level:g}%"
    items = {"Method": f"{found.fit.method}; {k} of {found.fit.rank} coordinates kept"}
    if not k:
        return facts(items | {"Flagged": "no row, as no coordinate was kept"})
    source = "simulated" if found.method == "monte_carlo" else "from the limit law"
    meaning = (
        f"about {share} of clean rows exceed it, which would be {found.level * n:,.1f} here"
        if found.control == "row"
        else f"a clean table has a {share} chance of any flag"
    )
    items["Cutoff"] = f"{found.cutoff:.2f} ({source}): {meaning}"
    return facts(items | {"Flagged": f"{count:,} of {n:,} rows"})


def _listed(table: FileTable, found: Outliers, flagged: list[dict[str, Any]]) -> tuple[str, str]:
    """Return the table of the farthest rows, and how to read it."""
    shown, word = flagged[:_MOST_LISTED], table.origin.line_word
    columns = {"row": [str(entry["row"]) for entry in shown]}
    notes = ["Rows count from 0, over the rows of data only."]
    if table.origin.lines is not None:
        columns[word] = [str(entry["line"]) for entry in shown]
        notes.append(f"The {word} counts from 1, as an editor or a spreadsheet shows it.")
    if table.row_names is not None:
        columns["label"] = [entry["label"] for entry in shown]
    columns["distance"] = [f"{entry['distance']:.2f}" for entry in shown]
    columns["driven by"] = [_name_drivers(entry) for entry in shown]
    notes.append(
        "Distances are squared. Check the farthest rows first, in the columns that drive them: the "
        "figure beside each is the shift that the kept coordinates explain, in spreads (with cov, "
        "standard deviations)."
    )
    if found.control == "row":
        notes.append("Rows near the cutoff may be chance; --control table flags only clear cases.")
    if len(shown) < len(flagged):
        notes.append(f"These are the farthest {len(shown)}; --output and --json give all.")
    return grid(columns, ("row", word, "distance")), paragraph(" ".join(notes))


def _all_rows(table: FileTable, found: Outliers, flagged: list[dict[str, Any]]) -> "DataFrame":
    drivers = np.full(len(table.numbers), "", dtype=object)
    for entry in flagged:
        drivers[entry["row"]] = _name_drivers(entry)
    results = {"row": np.arange(len(drivers))}
    if table.origin.lines is not None:
        results["line"] = table.origin.lines
    results |= {
        "distance": found.distances.to_numpy(),
        # A row that was omitted has not passed.
        "flagged": found.flagged.astype("boolean").mask(found.distances.isna()).array,
        "drivers": drivers,
    }
    return beside_labels(table.labels, results)


def _figure(found: Outliers) -> "Figure":
    from matplotlib.figure import Figure

    from ics import plot

    figure = Figure(figsize=(10, 5.5), layout="constrained")
    plot.outliers(found, ax=figure.add_subplot())
    return figure
