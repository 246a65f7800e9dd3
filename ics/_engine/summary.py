"""Tables for people to read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from ics._numerics.linalg import Array


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A list of facts above a table of numbers, as text or HTML."""

    _title: str
    _facts: Mapping[str, object]
    _row_names: Sequence[str]
    _columns: Mapping[str, Array]

    def _tables(self, quote: Callable[[str], str]) -> list[Any]:
        from statsmodels.iolib.table import SimpleTable

        facts = SimpleTable(
            [[quote(str(value))] for value in self._facts.values()],
            stubs=[quote(f"{key}:") for key in self._facts],
            title=quote(self._title),
            txt_fmt={"table_dec_below": None, "data_aligns": "l"},
        )
        numbers = SimpleTable(
            [[f"{x:z.4f}" for x in row] for row in zip(*self._columns.values(), strict=True)],
            headers=[quote(name) for name in self._columns],
            stubs=[quote(name) for name in self._row_names],
            txt_fmt={"table_dec_below": "=", "colsep": "   ", "header_align": "r"},
        )
        return [facts, numbers]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        text = "\n".join(table.as_text().rstrip() for table in self._tables(str))
        return "\n".join(line.rstrip() for line in text.splitlines())

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return "\n".join(table.as_html() for table in self._tables(escape))

    __repr__ = as_text
    _repr_html_ = as_html
