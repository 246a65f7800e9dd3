"""Tables for people to read."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

from ics._numerics.linalg import Array
from ics._records import Record

# The heading under which every report counts the rows that nan_policy left out.
OMITTED = "Omitted"


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Record, kind="summary"):
    """A list of facts above a table of numbers, and notes below it, as text or HTML."""

    _title: str
    _facts: Mapping[str, object]
    _row_names: Sequence[str]
    _columns: Mapping[str, Array | Sequence[str]]
    _notes: Sequence[str] = ()
    # Further tables, each with its title, which come before the notes.
    _more: Sequence["Summary"] = ()

    def _facts_table(self, quote: Callable[[str], str]) -> Any:
        from statsmodels.iolib.table import SimpleTable

        return SimpleTable(
            [[quote(str(value))] for value in self._facts.values()],
            stubs=[quote(f"{key}:") for key in self._facts],
            title=quote(self._title),
            txt_fmt={"table_dec_below": None, "data_aligns": "l"},
        )

    def _numbers_table(self, quote: Callable[[str], str], title: str | None = None) -> Any:
        from statsmodels.iolib.table import SimpleTable

        return SimpleTable(
            [
                [quote(x) if isinstance(x, str) else f"{x:z.4f}" for x in row]
                for row in zip(*self._columns.values(), strict=True)
            ],
            headers=[quote(name) for name in self._columns],
            stubs=[quote(name) for name in self._row_names],
            title=title and quote(title),
            txt_fmt={"table_dec_below": "=", "colsep": "   ", "header_align": "r"},
        )

    def as_text(self) -> str:
        """Return the summary as plain text."""

        def lines_of(table: Any) -> list[str]:
            return [line.rstrip() for line in table.as_text().rstrip().splitlines()]

        lines = [self._title, *lines_of(self._facts_table(str))[1:]]
        lines += lines_of(self._numbers_table(str))
        for table in self._more:
            lines += [table._title, *lines_of(table._numbers_table(str))[1:]]
        # Alone, each table would rule its own width, and centre the title on that.
        rule = "=" * max(map(len, lines[1:]))
        lines = [rule if set(line) == {"="} else line for line in lines]
        return "\n".join(lines + [textwrap.fill(note, 80) for note in self._notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = [self._facts_table(escape), self._numbers_table(escape)]
        tables += [table._numbers_table(escape, table._title) for table in self._more]
        notes = [f"<p>{escape(note)}</p>" for note in self._notes]
        return "\n".join([table.as_html() for table in tables] + notes)

    __repr__ = as_text
    _repr_html_ = as_html


def omitted_fact(count: int) -> dict[str, str]:
    """Return the fact that so many rows were omitted, or no fact if none was."""
    rows = "1 row" if count == 1 else f"{count:,} rows"
    return {OMITTED: f"{rows} with missing values"} if count else {}


def omitted_clause(count: int) -> str:
    """Return the same as the end of a line."""
    return f"; {omitted_fact(count)[OMITTED]} omitted" if count else ""


def without_omitted(summary: Summary) -> Summary:
    """Return a summary for a report that counts the omitted rows elsewhere."""
    return replace(summary, _facts={k: v for k, v in summary._facts.items() if k != OMITTED})
