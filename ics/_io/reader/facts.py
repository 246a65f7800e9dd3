"""What a report says of how a table's columns were read."""

from collections import defaultdict
from collections.abc import Sequence

from ics._io.reader.model import FileTable
from ics._reports.document import Fact
from ics._words import full_text

_MOST_NAMES = 200


def column_facts(table: FileTable) -> list[Fact]:
    """Say which columns were used and left out, and what was made of their cells."""
    columns = list(map(full_text, table.numbers))
    headings = {"headings": table.headings} if table.headings else {}
    units = {name: unit for name, unit in table.units.items() if not name.endswith(f" {unit}")}
    return [
        Fact("Columns", f"{len(columns):,} used: {_listing(columns)}", {"columns": columns}),
        Fact("Left out", _by_remark(table.left_out) or "none", {"left_out": table.left_out}),
        Fact("Headings", _by_remark(table.headings), headings),
        Fact("Units", _by_remark(units), {"units": table.units}),
        _limits(table),
    ]


def _limits(table: FileTable) -> Fact:
    counts = {name: {"below": x.below, "above": x.above} for name, x in table.limits.items()}
    said = []
    for side, taken in ("below", "half of it"), ("above", "that limit"):
        if cases := [f"{n[side]:,} in {name}" for name, n in counts.items() if n[side]]:
            taken = "missing" if table.below_limit == "missing" else taken
            said.append(f"cells {side} a limit, taken as {taken}: {_listing(cases)}")
    return Fact("Limits", "; ".join(said), {"limits": counts} if counts else {})


def _listing(names: Sequence[str]) -> str:
    """List names; of thousands, only the first."""
    listed, rest = ", ".join(names[:_MOST_NAMES]), len(names) - _MOST_NAMES
    return f"{listed} and {rest:,} more" if rest > 0 else listed


def _by_remark(remarks: dict[str, str]) -> str:
    """List the columns that share a remark together, and the remark after them."""
    columns = defaultdict(list)
    for name, remark in remarks.items():
        columns[remark].append(name)
    return "; ".join(f"{_listing(names)} ({remark})" for remark, names in columns.items())
