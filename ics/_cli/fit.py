"""`ics fit`."""

from argparse import Namespace
from typing import Any

from ics._cli.job import Job
from ics._cli.outputs import beside_labels
from ics._figures import fit_figure
from ics._fit.fit import fit
from ics._fit.summary import correlations_table, fit_document
from ics._io.reader.model import Aside
from ics._reports.document import Document, Notes
from ics._scatters.registry import scatter

_ADVICE = (
    "--plot draws the first and the last coordinates, where structure shows. 'ics screen' names "
    "odd rows, and 'ics cluster' finds groups."
)
_MAPS = "--plot draws the first coordinates on maps, and --output writes all their scores."


def run_fit(options: Namespace) -> Document:
    """Fit the file's table, write what was asked for, and return the report."""
    job = Job.of(
        options,
        Aside("--weights", options.weights, "numbers"),
        Aside("--response", options.response, "either"),
        *(Aside(f"--coords {name}", name, "numbers") for name in options.coords),
    )
    coords = {name: job.table.aside[f"--coords {name}"].to_numpy() for name in options.coords}
    scatter2 = options.scatter2 or scatter("sbss" if coords else "cov4")
    weights, y = (job.table.aside.get(flag) for flag in ("--weights", "--response"))
    if y is not None and y.dtype.kind != "f":
        y = y.mask(y == "")
    job.outputs.check_rows(len(job.table.numbers))
    result = fit(
        **job.arguments,
        scatter1=options.scatter1,
        scatter2=scatter2,
        weights=None if weights is None else weights.to_numpy(),
        y=None if y is None else y.to_numpy(),
        coords=coords or None,
        location=options.location,
    )
    # A row of weight 0 was not omitted: it has scores.
    n_obs = len(job.table.numbers) - result.n_omitted
    scores = dict(result.scores.reset_index(drop=True))
    stability = result.stability() if options.stability else None
    if options.json:
        # The summary checks identifiability by refitting, and JSON has no key for that.
        summary = fit_document(result._fit, stability=stability)
    else:
        summary = result.summary(stability=stability)._document
    ends = correlations_table(result._fit, options.scatter1.name)
    findings = Document(
        figures=[fit_figure(result, _colours(job), scatter2.ordered, stability, list(coords))],
        parts=[summary, Document(tables=[ends], notes=[Notes([_MAPS if coords else _ADVICE])])],
    )
    return job.conclude(n_obs, findings, lambda: beside_labels(job.table.labels, scores), result)


def _colours(job: Job) -> Any:
    """Return the column of --groups, if there is one."""
    if job.table.groups is None:
        return None
    groups = job.table.labels[job.table.groups]
    # An empty cell is no group, and would be a blank in the legend.
    return groups.mask(groups == "")
