"""What the commands that take a file share: reading it, writing, and saying what was done."""

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

from ics._cli.outputs import Outputs
from ics._cli.terminal import UsageError, in_flags, status, write
from ics._io.reader import read_file
from ics._io.reader.facts import column_facts
from ics._io.reader.faults import as_ranges
from ics._io.reader.model import Aside, ColumnChoice, FileTable, Hints
from ics._reports.document import Document, Fact
from ics._reports.text import as_text
from ics._words import plural

_COVARIATES = "--covariates "


def covariate(name: str, kind: Literal["numbers", "labels", "either"]) -> Aside:
    """Return the request for a column as a covariate."""
    return Aside(_COVARIATES + name, name, kind)


def _asked(text: str) -> Aside:
    coded = re.fullmatch(r"C\((.+)\)", text)
    return covariate(coded[1], "labels") if coded else covariate(text, "either")


@dataclass(frozen=True, eq=False)
class Job:
    """A table that has been read, and the files that are to be written."""

    options: Namespace
    table: FileTable
    outputs: Outputs

    @classmethod
    def of(cls, options: Namespace, *aside: Aside, exactly: Sequence[str] | None = None) -> "Job":
        """Check the outputs, and then read the file. `ColumnChoice` explains the arguments."""
        if options.groups is not None and options.plot is None:
            raise UsageError(
                "--groups colours the picture of --plot. Add --plot FILE, or pass the column to "
                "--exclude if it is only to be left out."
            )
        outputs = Outputs.checked(
            options.file, options.output, options.plot, options.save, options.page
        )
        hints = Hints(**{field.name: getattr(options, field.name) for field in fields(Hints)})
        choice = ColumnChoice(
            columns=options.columns,
            exclude=options.exclude,
            label=options.label,
            groups=options.groups,
            missing=options.missing,
            below_limit=options.below_limit,
            infinity_is_missing=options.page,
            aside=(*aside, *map(_asked, options.covariates)),
            exactly=exactly,
            by_position=exactly is None and "model" in options,
        )
        with status("Reading"):
            return cls(options, read_file(options.file, hints, choice), outputs)

    @property
    def arguments(self) -> dict[str, Any]:
        """The data, and how to treat them, as the library takes them."""
        frame, names = self.table.numbers.copy(deep=False), self.table.row_names
        if names is not None:
            frame.index = self.table.labels[names]
        # Unless they are allowed, the reader has refused missing values by their line.
        policy = "raise" if self.options.missing == "refuse" else self.options.missing
        known = {"covariates": covariates} if (covariates := self.covariates) else {}
        return {"X": frame, "nan_policy": policy, "rank": self.options.rank} | known

    @cached_property
    def covariates(self) -> dict[str, Any]:
        """Each covariate's numbers or labels, with NaN for an empty cell."""
        return {
            flag.removeprefix(_COVARIATES): column.mask(column == "").to_numpy()
            for flag, column in self.table.aside.items()
            if flag.startswith(_COVARIATES)
        }

    def announce(self, n_obs: int, first: Document) -> None:
        """Print the start of the report, up to the `first` of the findings, before the rest."""
        if not self.options.json:
            start = Document(facts=self.reading(n_obs)).joined([first.reworded(in_flags)])
            self.options.printed = as_text(start)
            write(self.options.printed + "\n")

    def conclude(
        self, n_obs: int, findings: Document, table: Callable[[], Any] | None, model: Any = None
    ) -> Document:
        """Write the files, and return the findings between what was read and what was written.

        --output writes the `table`, --plot the figure of the findings, and --save the `model`.
        """
        self.outputs.write(table, findings, model)
        written = Fact("Written", ", ".join(map(str, self.outputs.paths.values())))
        parts = [findings.reworded(in_flags), Document(facts=[written])]
        return Document(facts=self.reading(n_obs)).joined(parts)

    def reading(self, n_obs: int) -> list[Fact]:
        """Say how the file was read, and which of its rows and columns were used."""
        table, file = self.table, str(self.options.file)
        n_omitted, member = len(table.numbers) - n_obs, table.origin.member
        omitted = f", and {n_omitted:,} omitted for missing values" if n_omitted else ""
        skipped = Fact()
        if lines := list(table.origin.skipped):
            where = f"{plural(table.origin.line_word, len(lines))} {as_ranges(lines)}"
            skipped = Fact("Skipped", f"{where} (units, limits or headings)", {"skipped": lines})
        return [
            Fact("File", f"{file}, member {member}", {"member": member})
            if member
            else Fact("File", file),
            Fact("Read as", table.origin.description),
            skipped,
            Fact("Rows", f"{n_obs:,}{omitted}", {"n_obs": n_obs, "n_omitted": n_omitted}),
            *column_facts(table),
        ]
