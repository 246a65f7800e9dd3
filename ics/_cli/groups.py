"""`--by`: one analysis for each group of rows."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._cli.job import Job
from ics._cli.terminal import UsageError, in_flags
from ics._errors import DataError, ScatterError, collecting, warn
from ics._io.reader.model import Aside
from ics._reports.document import Document, Fact, Notes
from ics._reports.json import data_of

_MOST_GROUPS, _MOST_PANELS = 5000, 24


class Group(NamedTuple):
    """Some rows of the file, and what was found in them or else why nothing was."""

    # None for the whole file.
    name: str | None
    places: NDArray[np.intp]
    found: Any
    refusal: str = ""


def grouped_job(options: Namespace) -> Job:
    """Read the file, with the column of --by set aside."""
    if options.by is not None and options.save is not None:
        raise UsageError(
            "--save holds one detector, and --by makes several. Leave one of them out."
        )
    return Job.of(options, Aside("--by", options.by, "labels"))


def within_groups(job: Job, analyse: Callable[..., Any]) -> list[Group]:
    """Call `analyse` on each group, in order of first appearance, or on the whole table.

    A group that cannot be analysed, say for having too few rows, does not cost the others.
    """
    arguments, labels = job.arguments, job.table.aside.get("--by")
    if labels is None:
        return [Group(None, np.arange(len(job.table.numbers)), analyse(**arguments))]
    members = labels.groupby(labels.to_numpy(), sort=False).indices
    if len(members) > _MOST_GROUPS:
        raise UsageError(
            f"--by {labels.name!r} makes {len(members):,} groups, and at most {_MOST_GROUPS:,} are "
            "analysed. Name a column of fewer values."
        )
    groups = []
    for name, places in sorted(members.items(), key=lambda member: member[1][0]):
        with collecting(Warning) as caught:
            try:
                own = {"X": arguments["X"].iloc[places]}
                if known := arguments.get("covariates"):
                    own["covariates"] = {key: column[places] for key, column in known.items()}
                found = analyse(**arguments | own)
                groups.append(Group(name, places, found))
            except (DataError, ScatterError) as error:
                groups.append(Group(name, places, None, str(error)))
        for each in caught:
            warn(f"In group {name!r}: {each}", type(each))
    if refused := [group for group in groups if group.found is None]:
        first = f"In group {refused[0].name!r}: {refused[0].refusal}"
        if len(refused) == len(groups):
            raise DataError(f"No group of --by {labels.name!r} can be analysed. {first}")
        said = f"{len(refused):,} of the {len(groups):,} groups were not analysed. {first}"
        warn(said, UserWarning)
    return groups


def check_panels(job: Job, count: int) -> None:
    """Refuse more groups than a picture holds."""
    if job.options.plot is not None and count > _MOST_PANELS:
        raise UsageError(f"--plot draws at most {_MOST_PANELS} groups, and there are {count:,}.")


def by_group(job: Job, groups: Sequence[Group], document: Callable[[Group], Document]) -> Document:
    """Return each group's `document` under its name, or that of the whole table."""
    if groups[0].name is None:
        return document(groups[0])
    column, parts = job.table.aside["--by"].name, []
    for group in groups:
        findings = _refused(group.refusal) if group.found is None else document(group)
        which = Fact(data={"group": group.name, "n_rows": len(group.places)})
        title = f"{column} = {group.name or '(empty)'}"
        parts.append(Document(title, [which], parts=[findings], key="groups"))
    rank = max(data_of(part).get("rank", 0) for part in parts)
    return Document(facts=[Fact(data={"rank": rank, "by": column})], parts=parts)


def _refused(refusal: str) -> Document:
    error = Fact(data={"error": in_flags(refusal)})
    return Document(facts=[error], notes=[Notes([refusal], prefix="Not analysed. ")])


def complete_rows(job: Job) -> int:
    """Count the rows that lack no value, but in empty columns; or under fill, that have any."""
    missing = job.table.numbers.isna()
    if job.options.missing == "fill":
        omitted = missing.all(axis=1)
    else:
        omitted = missing.loc[:, ~missing.all()].any(axis=1)
    for column in job.covariates.values():
        omitted |= column != column
    return int((~omitted).sum())
