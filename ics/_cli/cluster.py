"""`ics cluster`, and what `ics score` does with its model."""

from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._cli.job import Job
from ics._cli.model_units import with_units
from ics._cli.outputs import beside_labels
from ics._cli.terminal import UsageError
from ics._clusters.cluster import cluster
from ics._clusters.model import labels_of, probabilities_of
from ics._clusters.result import Clusters
from ics._figures import clusters_figure
from ics._io.reader.model import Aside
from ics._linalg.dense import Array
from ics._missing.record import missing_facts, missing_notes
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._rows.blocks import gathered

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_LISTED = 40


def run_cluster(options: Namespace) -> Document:
    """Find the groups in the file's table, write what was asked for, and return the report."""
    job = Job.of(options, Aside("--weights", options.weights, "numbers"))
    weights = job.table.aside.get("--weights")
    job.outputs.check_rows(len(job.table.numbers))
    groups = cluster(
        **job.arguments,
        n_clusters=options.clusters,
        max_clusters=options.max_clusters,
        weights=None if weights is None else weights.to_numpy(),
        rng=options.seed,
    )
    probabilities, fit = groups.probabilities.to_numpy(), groups.fit
    separating = dict(fit.subset(slice(groups.n_clusters - 1)).scores.reset_index(drop=True))
    advice = []
    if groups.n_clusters > 1 and not job.outputs.paths:
        advice.append("--output writes each row's group, and --plot draws them.")
    rows = Document(tables=[_assignments(job, probabilities, False)], notes=[Notes(advice)])
    findings = Document(figures=[clusters_figure(groups)], parts=[groups.summary()._document, rows])
    table = partial(_all_rows, job, probabilities, separating)
    # A row of weight 0 was not omitted: it has a group.
    n_obs = len(job.table.numbers) - fit.n_omitted
    return job.conclude(n_obs, findings, table, with_units(groups, job.table))


def assign(job: Job, groups: Clusters) -> Document:
    """Put the file's rows in a model's groups, write what was asked for, and return the report."""
    if job.options.plot is not None:
        raise UsageError("--plot draws the flags of a screening, and this model holds groups.")
    fit = groups.fit._fit
    new = fit.new_rows(job.arguments["X"], None, None, job.covariates or None)
    probabilities = gathered(probabilities_of(new, groups._rule, fit))
    labels = labels_of(probabilities)
    sizes = np.bincount(labels[labels >= 0], minlength=groups.n_clusters)
    n = int(sizes.sum())
    shares = [
        Column.of("group", range(groups.n_clusters), "d"),
        Column.of("rows", sizes, ",", "sizes"),
        Column.of("share", sizes / max(n, 1), ".1%"),
        Column.of("in the model", groups.sizes / groups.sizes.sum(), ".1%"),
    ]
    advice = "Every row gets its likeliest group, however far it lies from them all."
    if len(labels) > _MOST_LISTED and not job.outputs.paths:
        advice += " --output writes each row's."
    findings = Document(
        facts=[
            Fact(data={"rank": groups.fit.rank, "n_clusters": groups.n_clusters}),
            *missing_facts(len(labels) - n, new.filling),
        ],
        tables=[Table(shares), _assignments(job, probabilities, len(labels) <= _MOST_LISTED)],
        notes=[Notes([advice, *missing_notes(new.filling)])],
    )
    return job.conclude(n, findings, partial(_all_rows, job, probabilities, {}))


def _assignments(job: Job, probabilities: Array, listed: bool) -> Table:
    """Return each row's group. Unless they are `listed`, only JSON has them."""
    table, labels = job.table, labels_of(probabilities)
    rows, lines = range(len(labels) if listed else 0), table.origin.lines
    columns = [
        Column.of("row", rows, "d")
        if lines is None
        else Column.of("line", [lines[i] for i in rows], "d")
    ]
    if table.row_names is not None:
        names = table.labels[table.row_names]
        columns.append(Column("name", [str(names.iloc[i]) for i in rows], words=True))
    groups = ["-" if labels[i] < 0 else str(labels[i]) for i in rows]
    chances = ["-" if labels[i] < 0 else f"{probabilities[i].max():.2f}" for i in rows]
    columns.append(Column("group", groups, "labels", labels))
    return Table([*columns, Column("probability", chances, "probabilities", probabilities)])


def _all_rows(job: Job, probabilities: Array, scores: dict[str, Any]) -> "DataFrame":
    results = {"cluster": labels_of(probabilities)}
    results |= {f"probability_{label}": column for label, column in enumerate(probabilities.T)}
    return beside_labels(job.table.labels, results | scores)
