"""`ics test`."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from ics._cli import groups as grouping
from ics._cli.groups import Group
from ics._cli.values import ORDERED
from ics._data.request import Request
from ics._figures import normality_figure
from ics._normality.causes.explain import Explanation, explanation_data, explanation_of
from ics._normality.verdict import NormalityReport, report
from ics._reports.document import Document, Notes
from ics._reports.json import data_of

_NOT_REJECTED = "That is no proof of normality: with few rows, the tests miss mild departures."


def run_test(options: Namespace) -> Document:
    """Test the file's table, write what was asked for, and return the report."""
    import pandas as pd

    job = grouping.grouped_job(options)
    test = partial(
        report,
        tests=options.tests,
        scatter1=options.scatter1,
        scatter2=options.scatter2,
        level=options.level,
        n_simulations=options.simulations,
        rng=options.seed,
    )

    def tested(**table: Any) -> tuple[NormalityReport, Explanation, Request]:
        table["ordered"] = ORDERED[options.ordered]
        verdict = test(**table)
        if options.by is None:
            job.announce(grouping.complete_rows(job), verdict.summary()._document)
        request = Request(**table)
        why = explanation_of(verdict, request, n_simulations=options.simulations, rng=options.seed)
        return verdict, why, request

    groups = grouping.within_groups(job, tested)
    tables = {group.name: group.found[2] for group in groups if group.found is not None}
    grouping.check_panels(job, len(tables))
    rows = [
        ({} if group.name is None else {"group": group.name}) | {"test": name} | row
        for group in groups
        if group.found is not None
        for name, row in data_of(_findings(group))["tests"].items()
    ]
    figure = normality_figure(tables, options.seed)
    findings = Document(figures=[figure], parts=[grouping.by_group(job, groups, _findings)])
    return job.conclude(grouping.complete_rows(job), findings, lambda: pd.DataFrame(rows))


def _findings(group: Group) -> Document:
    verdict, why, _ = group.found
    after = why._document
    if not verdict.rejected:
        # If the verdict is undecided, a warning says what to do.
        after = Document(
            notes=[Notes([] if verdict.undecided or verdict._dissent else [_NOT_REJECTED])]
        )
    found = explanation_data(replace(why, rows=group.places[why.rows]))
    return Document(facts=[found], parts=[verdict.summary()._document, after])
