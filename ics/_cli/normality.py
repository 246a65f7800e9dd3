"""`ics test`."""

from argparse import Namespace
from functools import partial
from typing import Any

from ics._cli import groups as grouping
from ics._cli.groups import Group
from ics._cli.report import paragraph
from ics._normality.report import report
from ics._results.summary import without_omitted

_FIELDS = ("statistic", "pvalue", "log_pvalue", "method", "n_simulations")
_REJECTED = (
    "Methods and control limits that assume a normal law may mislead on these data. The cause may "
    "be a few odd rows, which 'ics screen' names; groups, which 'ics cluster' finds; or columns "
    "that are skewed or bounded."
)
_NOT_REJECTED = "That is no proof of normality: with few rows, the tests miss mild departures."


def run_test(options: Namespace) -> str:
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
        for name, row in _findings(group)["tests"].items()
    ]
    job.outputs.write(lambda: pd.DataFrame(rows))
    if options.json:
        return grouping.as_json(job, groups, _findings)
    return grouping.as_text(job, groups, _sections)


def _findings(group: Group) -> dict[str, Any]:
    found = group.found
    tests = {name: {f: getattr(test, f) for f in _FIELDS} for name, test in found.tests.items()}
    verdict = {f: getattr(found, f) for f in ("rank", "rejected", "level", "pvalue", "log_pvalue")}
    return verdict | {"tests": tests}


def _sections(group: Group) -> list[str]:
    found = group.found
    # If the verdict is undecided, a warning says what to do.
    advice = _REJECTED if found.rejected else "" if found.undecided else _NOT_REJECTED
    return [without_omitted(found.summary()).as_text(), paragraph(advice)]
