"""`ics ica`."""

from argparse import Namespace
from typing import TYPE_CHECKING

from ics._cli.job import Job
from ics._cli.outputs import beside_labels
from ics._cli.terminal import UsageError
from ics._figures import fit_figure
from ics._fit.summary import correlations_table
from ics._ica.likelihood import ica
from ics._io.reader.model import Aside
from ics._reports.document import Document, Fact, Notes

if TYPE_CHECKING:
    from pandas import DataFrame

# Any source may be the one to remove, so all are listed, up to this many.
_MOST_LISTED = 128
_ADVICE = (
    "--plot draws the first sources against time. --remove 1,4 with --output writes the table "
    "without IC1 and IC4."
)


def run_ica(options: Namespace) -> Document:
    """Separate the file's sources, write what was asked for, and return the report."""
    if options.remove and options.output is None:
        raise UsageError("--remove changes what --output writes. Add --output FILE.")
    job = Job.of(options, Aside("--weights", options.weights, "numbers"))
    weights = job.table.aside.get("--weights")
    job.outputs.check_rows(len(job.table.numbers))
    result = ica(**job.arguments, weights=None if weights is None else weights.to_numpy())
    numbers = sorted(set(options.remove))
    if numbers and numbers[-1] > result.rank:
        raise UsageError(f"--remove names IC{numbers[-1]}, and the last source is IC{result.rank}.")
    removed = [number - 1 for number in numbers]

    def table() -> "DataFrame":
        values = result.remove(removed, job.arguments["X"]) if removed else result.scores
        return beside_labels(job.table.labels, dict(values.reset_index(drop=True)))

    said = ", ".join(f"IC{number}" for number in numbers)
    ends = Document(
        facts=[Fact("Removed", said, {"removed": numbers})],
        tables=[correlations_table(result._fit, "cov", list(range(result.rank))[:_MOST_LISTED])],
        notes=[Notes([] if removed else [_ADVICE])],
    )
    stability = result.stability() if options.stability else None
    summary = result.summary(max_coordinates=_MOST_LISTED, stability=stability)._document
    findings = Document(
        figures=[fit_figure(result, in_time=True, stability=stability)], parts=[summary, ends]
    )
    return job.conclude(len(job.table.numbers) - result.n_omitted, findings, table, result)
