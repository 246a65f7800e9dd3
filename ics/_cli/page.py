"""`ics report` and `ics demo`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from ics._cli.flagged import rows_by_line
from ics._cli.groups import Group, complete_rows
from ics._cli.job import Job
from ics._cli.outputs import Outputs
from ics._cli.terminal import UsageError, in_flags
from ics._data.request import Request
from ics._demo import demo, demo_table
from ics._page import LISTED_ROWS, page_on, report
from ics._reports.document import Document, Fact, Notes
from ics._reports.html import GENERATOR
from ics._screen.result import Screening


def run_report(options: Namespace) -> Document:
    """Write the page on the file's table, and return its opening sentences."""
    options.output = options.output or _default_page(options.file)
    job = Job.of(options)
    n_obs = complete_rows(job)

    def odd_rows(found: Screening) -> Document:
        whole = Group(None, np.arange(len(job.table.numbers)), found)
        return rows_by_line(job.table, LISTED_ROWS, set(), whole)

    table = Request(**job.arguments), options.file.name
    # The page may be mailed, so it names the file and not its folder.
    reading = replace(
        job, options=Namespace(**vars(options) | {"file": options.file.name})
    ).reading(n_obs)
    page = page_on(*table, options.seed, "auto", reading, odd_rows, _for_the_page)
    findings = Document(notes=[Notes(page.findings, "findings")])
    return job.conclude(n_obs, findings, None, page)


def _for_the_page(text: str) -> str:
    """Speak of flags. Here --output is the page itself, so name the commands that list all."""
    text = in_flags(text).replace("--output and --json give", "'ics screen FILE --json' gives")
    return text.replace("use --json or --output", "use 'ics fit FILE --json'")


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
