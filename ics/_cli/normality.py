"""`ics test`."""

from argparse import Namespace

from ics._cli.job import Job
from ics._cli.report import paragraph
from ics._inference.normality.report import report

_FIELDS = ("statistic", "pvalue", "log_pvalue", "method", "n_simulations")
_REJECTED = (
    "Limits that assume a normal law may mislead on these data. The cause may be a few odd "
    "rows, which 'ics outliers' names; groups, which 'ics fit --plot' shows; or skewed columns."
)
_NOT_REJECTED = "That is no proof of normality: with few rows, the tests miss mild departures."


def run_test(options: Namespace) -> str:
    """Test the file's table, write what was asked for, and return the report."""
    import pandas as pd

    job = Job.of(options)
    found = report(
        **job.arguments,
        scatter1=options.scatter1,
        scatter2=options.scatter2,
        level=options.level,
        n_simulations=options.simulations,
        rng=options.seed,
    )
    tests = {name: {f: getattr(test, f) for f in _FIELDS} for name, test in found.tests.items()}
    job.outputs.write(lambda: pd.DataFrame([{"test": name} | row for name, row in tests.items()]))
    if options.json:
        verdict = {f: getattr(found, f) for f in ("rejected", "level", "pvalue", "log_pvalue")}
        return job.as_json(found.n_obs, found.rank, verdict | {"tests": tests})
    # If the verdict is undecided, a warning says what to do.
    advice = _REJECTED if found.rejected else "" if found.undecided else _NOT_REJECTED
    return job.as_text(found.n_obs, found.summary().as_text(), paragraph(advice))
