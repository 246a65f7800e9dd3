"""`ics screen` and `ics outliers`."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ics._cli.flagged import conclude
from ics._cli.groups import grouped_job, within_groups
from ics._cli.model_units import with_units
from ics._cli.terminal import UsageError
from ics._cli.values import ORDERED
from ics._outliers.outliers import outliers
from ics._outliers.result import save_detector
from ics._reports.document import Document
from ics._screen.screen import screen


def run_screen(options: Namespace) -> Document:
    """Screen the file's rows, write what was asked for, and return the report."""
    ordered = ORDERED[options.ordered]
    detect = partial(screen, affine=options.affine, ordered=ordered, clean=options.clean)
    return _run(options, detect, as_fit=False)


def run_outliers(options: Namespace) -> Document:
    """Judge the file's rows, write what was asked for, and return the report."""
    detect = partial(
        outliers,
        scatter1=options.scatter1,
        scatter2=options.scatter2,
        components=options.components,
        n_simulations=options.simulations,
    )
    return _run(options, detect, as_fit=True)


def _run(options: Namespace, detect: Callable[..., Any], as_fit: bool) -> Document:
    if options.without_rows and options.save is None:
        raise UsageError("--without-rows says how to save. Add --save FILE.")
    job = grouped_job(options)
    job.outputs.check_rows(len(job.table.numbers))
    detect = partial(detect, level=options.level, control=options.control, rng=options.seed)
    groups = within_groups(job, detect)

    def save(path: Path) -> None:
        found = with_units(groups[0].found, job.table)
        save_detector(found, path, rows=not options.without_rows, as_fit=as_fit)

    return conclude(job, groups, SimpleNamespace(save=save))
