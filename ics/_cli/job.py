"""What the commands that take a file share: reading it, and saying how it was read."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from ics._cli.outputs import Outputs
from ics._cli.report import facts, listing, to_json
from ics._cli.terminal import UsageError, status
from ics._files import read_file
from ics._files.model import Aside, ColumnChoice, FileTable, Hints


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
        outputs = Outputs.checked(options.file, options.output, options.plot, options.save)
        hints = Hints(**{field.name: getattr(options, field.name) for field in fields(Hints)})
        choice = ColumnChoice(
            columns=options.columns,
            exclude=options.exclude,
            label=options.label,
            groups=options.groups,
            allow_missing=options.missing == "omit",
            aside=aside,
            exactly=exactly,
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
        policy = "omit" if self.options.missing == "omit" else "raise"
        return {"X": frame, "nan_policy": policy, "rank": self.options.rank}

    def as_json(self, n_obs: int, rank: int, findings: dict[str, Any]) -> str:
        """Return the findings as JSON, after what was read."""
        read = {
            "n_obs": n_obs,
            "n_omitted": len(self.table.numbers) - n_obs,
            "columns": list(self.table.numbers),
            "left_out": self.table.left_out,
            "units": self.table.units,
            "rank": rank,
        }
        if self.table.headings:
            read["headings"] = self.table.headings
        if self.table.origin.member:
            read["member"] = self.table.origin.member
        return to_json(read | findings)

    def as_text(self, n_obs: int, *sections: str) -> str:
        """Return the sections as a report, between what was read and what was written."""
        table = self.table
        omitted = len(table.numbers) - n_obs
        member = f", member {table.origin.member}" if table.origin.member else ""
        read = {
            "File": f"{self.options.file}{member}",
            "Read as": table.origin.description,
            "Rows": f"{n_obs:,}" + f", and {omitted:,} omitted for missing values" * (omitted > 0),
            "Columns": f"{table.numbers.shape[1]:,} used: {listing(list(table.numbers))}",
            "Left out": _by_remark(table.left_out) or "none",
        }
        if table.headings:
            read["Headings"] = _by_remark(table.headings)
        if table.units:
            read["Units"] = _by_remark(table.units)
        written = ", ".join(map(str, self.outputs.paths.values()))
        parts = [facts(read), *sections, written and facts({"Written": written})]
        return "\n\n".join(filter(None, parts))


def _by_remark(remarks: dict[str, str]) -> str:
    """List the columns that share a remark together, and the remark after them."""
    columns = defaultdict(list)
    for name, remark in remarks.items():
        columns[remark].append(name)
    return "; ".join(f"{listing(names)} ({remark})" for remark, names in columns.items())
