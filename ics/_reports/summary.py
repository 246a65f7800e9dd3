"""The public view of a document."""

from dataclasses import dataclass, replace
from typing import Any, Self

from ics._records import Record
from ics._reports import html, text
from ics._reports.document import Column, Document, Fact, Notes, Table


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Record, kind="summary", version=2, in_files=False):
    """A list of facts above a table of numbers, and notes below it, as text or HTML."""

    _document: Document

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return text.as_text(self._document)

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return html.as_html(self._document)

    __repr__ = as_text
    _repr_html_ = as_html

    @classmethod
    def _migrated(cls, version: int, stored: dict[str, Any]) -> Self:
        return cls(_from_version_1(stored)) if version == 1 else cls(**stored)


def _from_version_1(stored: dict[str, Any]) -> Document:
    """That held one table of words and numbers, and further tables as summaries of their own."""
    columns = [
        Column(heading, [x if isinstance(x, str) else f"{x:z.4f}" for x in cells])
        for heading, cells in [("", stored["_row_names"]), *stored["_columns"].items()]
    ]
    more = [summary._document for summary in stored.get("_more", ())]
    return Document(
        stored["_title"],
        [Fact(name, str(value)) for name, value in stored["_facts"].items()],
        [Table(columns), *(replace(each.tables[0], title=each.title) for each in more)],
        [Notes(stored.get("_notes", ()))],
    )
