"""`ics report` and `ics demo`."""

from argparse import Namespace
from dataclasses import fields, replace
from pathlib import Path

from ics._cli.groups import complete_rows
from ics._cli.job import Job
from ics._cli.outputs import Outputs
from ics._cli.terminal import UsageError, in_flags
from ics._data.request import Request
from ics._demo import demo, demo_table
from ics._errors import collecting, warn
from ics._io.reader.model import Hints
from ics._page import page_on, report
from ics._page.calls import CommandCalls
from ics._page.source import Source, with_dates
from ics._reports.document import Document, Fact, Notes
from ics._reports.html import GENERATOR


def run_report(options: Namespace) -> Document:
    """Write the page on the file's table, and return its opening sentences."""
    options.output = options.output or _default_page(options.file)
    with collecting(UserWarning) as caught:
        job = Job.of(options)
    for each in caught:
        warn(str(each), type(each))
    n_obs, request = complete_rows(job), Request(**job.arguments)
    if request.covariates is not None:
        request = replace(request, covariates=with_dates(request.covariates, job.table))
    # The page may be mailed, so it names the file and not its folder.
    name = options.file.name
    reading = replace(job, options=Namespace(**vars(options) | {"file": name})).reading(n_obs)
    source = Source(request, _calls(job), job.table, reading, list(map(str, caught)), _for_the_page)
    page = page_on(source, name, options.seed, "auto")
    findings = Document(notes=[Notes(page.findings, "findings")])
    return job.conclude(n_obs, findings, None, page)


def _calls(job: Job) -> CommandCalls:
    options, table = job.options, job.table
    hints = ["columns", "exclude", "label", *(field.name for field in fields(Hints))]
    return CommandCalls(
        file=options.file.name,
        flags=["--missing", options.missing] * bool(table.numbers.isna().any(axis=None))
        + ["--below-limit", options.below_limit] * bool(table.limits),
        covariates=options.covariates,
        coded=[name for name in table.categories if table.left_out[name] == "labels"],
        hinted=any(getattr(options, name) not in (None, [], ()) for name in hints),
    )


def _for_the_page(text: str) -> str:
    """Speak of flags. Here --output is the page itself, so name the command that lists all."""
    return in_flags(text).replace("use --json or --output", "use 'ics fit FILE --json'")


def _default_page(file: Path) -> Path:
    """Return the file's name with .html, in the working folder, unless another's page is there."""
    name = Path(file.stem) if file.suffix.lower() in (".gz", ".bz2", ".xz") else file
    page = Path(f"{name.stem or 'report'}.html")
    if page.is_file():
        with page.open("rb") as old:
            if GENERATOR.encode() not in old.read(1000):
                raise UsageError(f"{str(page)!r} exists, and is no report. Pass --output FILE.")
    return page


def run_demo(options: Namespace) -> Document:
    """Return a first analysis, and write the page on its table if that was asked for."""
    if options.output is None:
        return demo()
    outputs = Outputs.checked(None, options.output, None, None, page=True)
    outputs.write(None, Document(), report(demo_table(), title="Crime in the US states, 2009"))
    return replace(demo(), parts=[Document(facts=[Fact("Written", str(options.output))])])
