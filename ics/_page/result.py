"""The result of `report`."""

import os
from dataclasses import dataclass

from ics._causes.explain import Explanation
from ics._clusters.result import Clusters
from ics._outliers.screening import Screening
from ics._records import Record
from ics._reports.document import Document, Notes
from ics._reports.page import as_page
from ics._reports.summary import Summary
from ics._reports.text import as_text
from ics._store.atomic import replacing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report(Record, kind="report", in_files=False):
    """One page on a table. It shows in a notebook, and `save` writes it.

    Attributes
    ----------
    findings : tuple of str
        The sentences with which it opens.
    screening : Screening or None
    clusters : Clusters or None
    normality : Explanation or None
        The results behind it, or None for a part that could not be computed.

    See Also
    --------
    ics.report : Returns this.
    """

    findings: tuple[str, ...]
    screening: Screening | None
    clusters: Clusters | None
    normality: Explanation | None
    # Without its figures, which the body holds.
    _document: Document
    _body: str

    def as_html(self) -> str:
        """Return the whole page."""
        return as_page(self._document.title, self._body)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page as one HTML file, which needs no network. It is complete or absent.

        It shows some of the table's values and labels, so share it as you would the data.
        """
        with replacing(path) as draft:
            draft.write_text(self.as_html(), encoding="utf-8")

    def summary(self) -> Summary:
        """Return the page's words and tables without its pictures, for `print`."""
        return Summary(self._document)

    def __repr__(self) -> str:
        return as_text(Document(notes=[Notes(self.findings)]))

    def _repr_html_(self) -> str:
        return self._body
