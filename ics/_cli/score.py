"""`ics score`: new rows, judged by a saved model."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ics._cli.cluster import assign
from ics._cli.flagged import conclude
from ics._cli.groups import Group
from ics._cli.job import Job, covariate
from ics._cli.model_units import warn_of_other_units
from ics._cli.terminal import UsageError
from ics._clusters.result import Clusters
from ics._data.labels import Names
from ics._fit.fitted import Fit
from ics._fit.result import Result, load
from ics._io.reader.model import Aside
from ics._outliers.result import Detection, FitWithDetector
from ics._reports.document import Document
from ics._words import full_text


def _judge(job: Job, detector: Detection) -> Document:
    X = job.arguments["X"]
    return conclude(
        job, [Group(None, np.arange(len(X)), detector.score(X, covariates=job.covariates or None))]
    )


# What each kind of model does with the file. A model is a dataclass with a `fit`.
_SCORERS: dict[type, Callable[[Job, Any], Document]] = {Detection: _judge, Clusters: assign}


def _covariates(fit: Fit) -> list[Aside]:
    if fit.adjustment is None:
        return []
    if (coding := fit.adjustment.coding).names is None:
        raise UsageError(
            "The model's covariates have no names, so they cannot be found in the file. Fit it "
            "again with named ones."
        )
    pairs = zip(coding.names, coding.levels, strict=True)
    return [covariate(name, "labels" if isinstance(x, tuple) else "numbers") for name, x in pairs]


def run_score(options: Namespace) -> Document:
    """Apply the model to the file's rows, write what was asked for, and return the report."""
    model = load(options.model)
    model = model.detector if isinstance(model, FitWithDetector) else model
    scorer = next((each for kind, each in _SCORERS.items() if isinstance(model, kind)), None)
    if scorer is None:
        raise UsageError(
            f"{str(options.model)!r} holds only a fit, which judges no rows. Save a model with "
            "'ics screen FILE --save MODEL', or with 'ics cluster'."
        )
    columns = model.fit.columns
    exactly = None if columns is None else [full_text(c) for c in columns]
    job = Job.of(options, *_covariates(model.fit._fit), exactly=exactly)
    job.outputs.check_rows(len(job.table.numbers))
    warn_of_other_units(model, job.table)
    # It is the new file's --missing that counts, and not the reference's.
    fit = replace(model.fit._fit, nan_policy=job.arguments["nan_policy"])
    if columns is None and fit.layout.columns.size == len(names := tuple(job.table.numbers)):
        # The model takes its columns by position, and the report should still name them.
        fit = replace(fit, layout=replace(fit.layout, columns=Names(len(names), names)))
    return scorer(job, replace(model, fit=Result(fit)))
