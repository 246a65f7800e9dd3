"""`ics fit`."""

from argparse import Namespace
from typing import TYPE_CHECKING

import numpy as np

from ics._cli.job import Job
from ics._cli.report import grid, paragraph
from ics._cli.tables import beside_labels
from ics._cli.terminal import in_flags
from ics._files.model import Aside
from ics._results.fit import fit
from ics._results.result import Result
from ics._results.summary import without_omitted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PER_END, _NAMED_COLUMNS = 3, 3


def run_fit(options: Namespace) -> str:
    """Fit the file's table, write what was asked for, and return the report."""
    job = Job.of(
        options,
        Aside("--weights", options.weights, "numbers"),
        Aside("--response", options.response, "either"),
    )
    weights, y = (job.table.aside.get(flag) for flag in ("--weights", "--response"))
    if y is not None and y.dtype.kind != "f":
        y = y.mask(y == "")
    job.outputs.check_rows(len(job.table.numbers))
    result = fit(
        **job.arguments,
        scatter1=options.scatter1,
        scatter2=options.scatter2,
        weights=None if weights is None else weights.to_numpy(),
        y=None if y is None else y.to_numpy(),
        location=options.location,
    )
    # A row of weight 0 was not omitted: it has scores.
    n_obs = len(job.table.numbers) - result.n_omitted
    scores = dict(result.scores.reset_index(drop=True))
    job.outputs.write(
        lambda: beside_labels(job.table.labels, scores), lambda: _figure(job, result), result
    )
    if options.json:
        fields = ("method", "converged", "shrinkage", "kurtosis", "unmixing", "mixing", "location")
        return job.as_json(n_obs, result.rank, {f: getattr(result, f) for f in fields})
    return job.as_text(
        n_obs,
        in_flags(without_omitted(result.summary()).as_text()),
        _ends(job, result),
        paragraph(
            "--plot draws the first and the last coordinates, where structure shows. 'ics screen' "
            "names odd rows, and 'ics cluster' finds groups."
        ),
    )


def _ends(job: Job, result: Result) -> str:
    """Return the columns that move with each of the first and the last coordinates."""
    correlations = result.mixing / result._fit.spreads
    shown = [k for k in range(result.rank) if min(k, result.rank - 1 - k) < _PER_END]
    columns, first = job.table.numbers.columns, job.options.scatter1.name
    # Under another scatter than cov, these are not Pearson's correlations.
    title = "most correlated with" + f" (as {first} measures it)" * (first != "cov")

    def closest(values: np.ndarray) -> str:
        order = np.argsort(-np.abs(values), kind="stable")[:_NAMED_COLUMNS]
        return ", ".join(f"{columns[j]} ({values[j]:+z.2f})" for j in order)

    return grid(
        {
            "": [f"IC{k + 1}" for k in shown],
            title: [closest(correlations[:, k]) for k in shown],
        }
    )


def _figure(job: Job, result: Result) -> "Figure":
    from matplotlib.figure import Figure

    from ics import plot

    figure = Figure(figsize=(15, 8.5), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    groups = None
    if job.table.groups is not None:
        groups = job.table.labels[job.table.groups]
        # An empty cell is no group, and would be a blank in the legend.
        groups = groups.mask(groups == "")
    if job.options.scatter2.ordered and groups is None:
        plot.signals(result, figure=left)
    else:
        plot.scores(result, groups, figure=left)
    upper, lower = right.subplots(2, height_ratios=(1, 2))
    plot.scree(result, ax=upper)
    plot.loadings(result, ax=lower)
    return figure
