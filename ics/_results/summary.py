"""Tables for people to read."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from ics._numerics.linalg import Array
from ics._records import Record


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Record, kind="summary"):
    """A list of facts above a table of numbers, and notes below it, as text or HTML."""

    _title: str
    _facts: Mapping[str, object]
    _row_names: Sequence[str]
    _columns: Mapping[str, Array | Sequence[str]]
    _notes: Sequence[str] = ()

    def _tables(self, quote: Callable[[str], str]) -> list[Any]:
        from statsmodels.iolib.table import SimpleTable

        facts = SimpleTable(
            [[quote(str(value))] for value in self._facts.values()],
            stubs=[quote(f"{key}:") for key in self._facts],
            title=quote(self._title),
            txt_fmt={"table_dec_below": None, "data_aligns": "l"},
        )
        numbers = SimpleTable(
            [
                [quote(x) if isinstance(x, str) else f"{x:z.4f}" for x in row]
                for row in zip(*self._columns.values(), strict=True)
            ],
            headers=[quote(name) for name in self._columns],
            stubs=[quote(name) for name in self._row_names],
            txt_fmt={"table_dec_below": "=", "colsep": "   ", "header_align": "r"},
        )
        return [facts, numbers]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        facts, numbers = (table.as_text().rstrip().splitlines() for table in self._tables(str))
        # Alone, each table would rule its own width, and centre the title on that.
        lines = [line.rstrip() for line in (self._title, *facts[1:], *numbers)]
        rule = "=" * max(map(len, lines[1:]))
        lines = [rule if set(line) == {"="} else line for line in lines]
        return "\n".join(lines + [textwrap.fill(note, 80) for note in self._notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        tables = [table.as_html() for table in self._tables(escape)]
        return "\n".join(tables + [f"<p>{escape(note)}</p>" for note in self._notes])

    __repr__ = as_text
    _repr_html_ = as_html
