"""`ics test`."""

from argparse import Namespace
from functools import partial

from ics._cli import groups as grouping
from ics._cli.groups import Group
from ics._normality.report import report
from ics._reports.document import Document, Notes
from ics._reports.json import data_of

_REJECTED = (
    "Methods and control limits that assume a normal law may mislead on these data. The cause may "
    "be a few odd rows, which 'ics screen' names; groups, which 'ics cluster' finds; or columns "
    "that are skewed or bounded."
)
_NOT_REJECTED = "That is no proof of normality: with few rows, the tests miss mild departures."


def run_test(options: Namespace) -> Document:
    """Test the file's table, write what was asked for, and return the report."""
    import pandas as pd

    job = grouping.grouped_job(options)
    test = partial(
        report,
        scatter1=options.scatter1,
        scatter2=options.scatter2,
        level=options.level,
        n_simulations=options.simulations,
        rng=options.seed,
    )
    groups = grouping.within_groups(job, test)
    rows = [
        ({} if group.name is None else {"group": group.name}) | {"test": name} | row
        for group in groups
        if group.found is not None
        for name, row in data_of(_findings(group))["tests"].items()
    ]
    findings = grouping.by_group(job, groups, _findings)
    return job.conclude(grouping.complete_rows(job), findings, lambda: pd.DataFrame(rows))


def _findings(group: Group) -> Document:
    found = group.found
    # If the verdict is undecided, a warning says what to do.
    advice = [] if found.undecided else [_REJECTED if found.rejected else _NOT_REJECTED]
    return Document(parts=[found.summary()._document, Document(notes=[Notes(advice)])])
