"""How every kind of result counts the rows that `nan_policy` left out."""

from ics._reports.document import Fact
from ics._words import plural


def omitted_fact(count: int) -> Fact:
    """Return the fact that so many rows were omitted. It is not shown if none was."""
    text = f"{count:,} {plural('row', count)} with missing values" if count else ""
    return Fact("Omitted", text, {"n_omitted": count})


def omitted_clause(count: int) -> str:
    """Return the same as the end of a line."""
    return f"; {omitted_fact(count).text} omitted" if count else ""
