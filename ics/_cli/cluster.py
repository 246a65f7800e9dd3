"""`ics cluster`, and what `ics score` does with its model."""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._cli.job import Job
from ics._cli.model_units import with_units
from ics._cli.report import grid, paragraph
from ics._cli.tables import beside_labels
from ics._cli.terminal import UsageError, in_flags
from ics._clusters.cluster import cluster
from ics._clusters.model import labels_of
from ics._clusters.result import Clusters
from ics._numerics.linalg import Array
from ics._results.summary import without_omitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FIELDS = "sizes centres contrasts candidates criterion distinct supported"
_MOST_LISTED = 40


def run_cluster(options: Namespace) -> str:
    """Find the groups in the file's table, write what was asked for, and return the report."""
    job = Job.of(options)
    job.outputs.check_rows(len(job.table.numbers))
    groups = cluster(
        **job.arguments,
        n_clusters=options.clusters,
        max_clusters=options.max_clusters,
        rng=options.seed,
    )
    probabilities, fit = groups.probabilities.to_numpy(), groups.fit
    separating = dict(fit.subset(slice(groups.n_clusters - 1)).scores.reset_index(drop=True))
    job.outputs.write(
        lambda: _all_rows(job, probabilities, separating),
        lambda: _figure(groups),
        with_units(groups, job.table),
    )
    if options.json:
        findings = {name: getattr(groups, name) for name in _FIELDS.split()}
        findings["warnings"] = [in_flags(warning) for warning in groups.warnings]
        return job.as_json(fit.n_obs, fit.rank, _assigned(probabilities) | findings)
    advice = "--output writes each row's group, and --plot draws them."
    return job.as_text(
        fit.n_obs,
        in_flags(without_omitted(groups.summary()).as_text()),
        paragraph(advice) if groups.n_clusters > 1 and not job.outputs.paths else "",
    )


def assign(job: Job, groups: Clusters) -> str:
    """Put the file's rows in a model's groups, write what was asked for, and return the report."""
    if job.options.plot is not None:
        raise UsageError("--plot draws the flags of a screening, and this model holds groups.")
    probabilities = groups.predict_proba(job.arguments["X"]).to_numpy()
    job.outputs.write(lambda: _all_rows(job, probabilities, {}))
    labels = labels_of(probabilities)
    sizes = np.bincount(labels[labels >= 0], minlength=groups.n_clusters)
    n = int(sizes.sum())
    if job.options.json:
        return job.as_json(n, groups.fit.rank, _assigned(probabilities) | {"sizes": sizes})
    shares = {
        "group": [str(label) for label in range(groups.n_clusters)],
        "rows": [f"{size:,}" for size in sizes],
        "share": [f"{size / max(n, 1):.1%}" for size in sizes],
        "in the model": [f"{size / groups.fit.n_obs:.1%}" for size in groups.sizes],
    }
    advice = "Every row gets its likeliest group, however far it lies from them all."
    if len(labels) > _MOST_LISTED and not job.outputs.paths:
        advice += " --output writes each row's."
    listed = _listing(job, probabilities) if len(labels) <= _MOST_LISTED else ""
    return job.as_text(n, grid(shares, list(shares)), listed, paragraph(advice))


def _assigned(probabilities: Array) -> dict[str, Any]:
    k, labels = probabilities.shape[1], labels_of(probabilities)
    return {"n_clusters": k, "labels": labels, "probabilities": probabilities}


def _listing(job: Job, probabilities: Array) -> str:
    table, labels = job.table, labels_of(probabilities)
    lines = table.origin.lines
    place = {"row": range(len(labels))} if lines is None else {"line": lines}
    names = {} if table.row_names is None else {"name": table.labels[table.row_names]}
    columns = {title: list(map(str, cells)) for title, cells in (place | names).items()}
    columns["group"] = ["-" if label < 0 else str(label) for label in labels]
    columns["probability"] = ["-" if x != x else f"{x:.2f}" for x in probabilities.max(axis=1)]
    return grid(columns, ["row", "line", "group", "probability"])


def _all_rows(job: Job, probabilities: Array, scores: dict[str, Any]) -> "DataFrame":
    results = {"cluster": labels_of(probabilities)}
    results |= {f"probability_{label}": column for label, column in enumerate(probabilities.T)}
    return beside_labels(job.table.labels, results | scores)


def _figure(groups: Clusters) -> "Figure":
    from matplotlib.figure import Figure

    from ics import plot

    figure = Figure(
        figsize=(12.5 if len(groups.candidates) > 2 else 8.5, 7.5), layout="constrained"
    )
    plot.clusters(groups, figure=figure)
    return figure
