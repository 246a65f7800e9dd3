"""One page on all that is in a table, from the documents and the figures of the other results."""

import os
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from typing import TypeVar

from ics._clusters.cluster import cluster
from ics._clusters.result import Clusters
from ics._data.door import check_table
from ics._data.rank import check_rank
from ics._data.request import CovariatesLike, Dims, NanPolicy, Rank, Request, TableLike
from ics._errors import DataError, ScatterError, collecting
from ics._fit.fit import fit
from ics._fit.result import Result
from ics._fit.summary import correlations_table
from ics._io.writing import replacing
from ics._missing.record import missing_notes
from ics._normality.causes.explain import Explanation
from ics._page import figures
from ics._page.calls import Further
from ics._page.categories import Accounts, accounts_of, accounts_sentences, categories_document
from ics._page.columns import remarks, ties_of
from ics._page.groups import groups_document, groups_sentence
from ics._page.normality import Normality
from ics._page.odd_rows import OddRows
from ics._page.reading import reading_document, scope_sentences
from ics._page.source import Source, source_of
from ics._page.subject import Subject, without_determined
from ics._page.wording import WEAK, Sentence
from ics._records import Record
from ics._reports.document import Document, Fact, Notes
from ics._reports.html import as_body, as_page
from ics._reports.summary import Summary
from ics._reports.text import as_text
from ics._rows.progress import Progress, check_progress, watching
from ics._rows.simulation import Seed, as_seed
from ics._screen.result import Screening
from ics._screen.screen import screen

Found = TypeVar("Found")

# Groups and normality would take minutes in more directions than the first figure, and are then
# sought in the second.
_MOST_DIRECTIONS, _FEWER_DIRECTIONS = 100, 30
# Imports and pandas swap the process's filters of warnings for a moment. Two threads that do so at
# once put back each other's, and may leave every warning ignored.
_swapping_filters = threading.Lock()

_ROWS, _GROUPS, _NORMALITY = "Odd rows", "Groups", "Normality"
_STRUCTURE = "Directions that hold structure"
_FURTHER = {
    _ROWS: Further("screen", "", "screen --output rows.xlsx"),
    _GROUPS: Further("cluster", "", "cluster --output groups.xlsx"),
    _NORMALITY: Further("normality.explain", 'tests="all"', "test --tests all"),
    _STRUCTURE: Further("fit", "", "fit --output scores.xlsx"),
}
# What the part on the reading says for all the others.
_COUNTS = Document(facts=[Fact(data=dict.fromkeys(["n_omitted", "n_filled", "covariates"]))])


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
        The results behind it, or None for a part that could not be computed. The test of
        normality leaves out counts, ratings and codes, unless the table has nothing else.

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


def report(
    X: TableLike,
    *,
    title: str = "What is in this table",
    covariates: CovariatesLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    rng: Seed = 0,
    progress: Progress = "auto",
) -> Report:
    """Make one page that shows what is in a table: odd rows, groups, normality and structure.

    It opens with a few sentences on what was found, the most important first. Each part has its
    picture, and the call that goes further. A part that cannot be computed says why, and the others
    still appear. Warnings go on the page.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation. A frame's text, dates and identifiers are not analysed as
        measurements. They name the rows, and are compared with the groups and the columns.
    title : str
        The page's heading.
    covariates, dim, nan_policy, rank, progress
        As in `ics.fit`. Where rows are too few for the columns, a rank is chosen as by `screen`.
    rng : int or Generator
        The seed.

    Returns
    -------
    Report

    See Also
    --------
    ics.screen, ics.cluster, ics.normality.explain, ics.fit : Its parts, with all their options.

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 2))
    >>> X[42, 0] += 12
    >>> page = ics.report(X)
    >>> print(page.findings[0].partition(" (")[0])
    One row is a significant outlier. The most extreme is row 42
    """
    with _swapping_filters:
        source = source_of(Request(X, dim, nan_policy, rank, covariates=covariates))
    return page_on(source, str(title), as_seed(rng), progress)


@dataclass
class _Parts:
    """The page's parts so far, and the sentences of its opening."""

    source: Source
    documents: list[Document] = field(default_factory=list)
    sentences: list[Sentence] = field(default_factory=list)
    # What each part warned of, or why it failed.
    notes: dict[str, Notes] = field(default_factory=dict)

    def computed(self, title: str, compute: Callable[[], Found]) -> Found | None:
        """Return a part's result, or None if there can be none."""
        with collecting(UserWarning) as caught:
            try:
                found = compute()
            except (DataError, ScatterError, MemoryError) as error:
                why = str(error) or "There is not enough memory."
                self.notes[title] = Notes([why], prefix="Not computed. ")
                self.sentences.append(Sentence(WEAK, f"{title}: not computed. That part says why."))
                return None
        self.notes[title] = Notes(list(map(str, caught)))
        return found

    def add(self, title: str, part: tuple[Document, Document] | None) -> None:
        """Add what a part has in view, with the notes on its method folded away."""
        said = [self.notes[title]] if title in self.notes else []
        if part is None:
            self.documents.append(Document(title, notes=said))
            return
        shown, method = part
        parts = []
        if method.shown_facts or method.shown_tables or method.paragraphs:
            parts.append(replace(method, title="Details and method", folded=True))
        if title in _FURTHER:
            call = self.source.calls.further(_FURTHER[title])
            parts.append(Document(facts=[Fact("To go further", call)]))
        self.documents.append(replace(shown, title=title, notes=[*shown.notes, *said], parts=parts))


def page_on(source: Source, title: str, seed: int, progress: Progress) -> Report:
    """As `report`, for a table whose columns have been sorted."""
    check_rank(source.request.rank)
    check_progress(progress)
    _import_libraries()
    # The parts put their warnings on the page. All else would only repeat them.
    with collecting(UserWarning), watching("Reporting", progress):
        sample = check_table(source.request)
        if (reduced := without_determined(source, sample)) is not source:
            source, sample = reduced, check_table(reduced.request)
        table, parts = source.request.keywords(), _Parts(source)
        screening = parts.computed(_ROWS, partial(screen, rng=seed, progress=progress, **table))
        result = parts.computed(
            _STRUCTURE, lambda: screening.fit if screening else fit(progress=progress, **table)
        )
        subject = Subject(source, sample, seed, screening, result)
        table["rank"], fewer = _shared_rank(source.request.rank, screening)
        groups = parts.computed(_GROUPS, partial(cluster, rng=seed, progress=progress, **table))
        ties = ties_of(subject.cells)
        normality = parts.computed(
            _NORMALITY, partial(Normality, subject, Request(**table), ties, groups, progress)
        )
        odd, accounts = OddRows(subject), accounts_of(subject, groups)

        said = [
            odd.sentence(),
            *odd.sets_apart(groups is not None and groups.n_clusters > 1),
            *([groups_sentence(subject, groups, ties, accounts, bool(odd.sets))] if groups else []),
            *accounts_sentences(subject, accounts),
            *remarks(subject),
            *(normality.series(accounts.match is not None) if normality else []),
            *([normality.sentence(odd.n_significant)] if normality else []),
            *parts.sentences,
            *scope_sentences(subject),
        ]
        findings = tuple(text for _, text in sorted(said, key=lambda x: x.rank))

        parts.add(_ROWS, odd.document(screening) if screening else None)
        parts.add(_GROUPS, groups_document(groups, accounts) if groups else None)
        if accounts.accounts:
            parts.add("Categories and dates", categories_document(subject, accounts))
        parts.add(_NORMALITY, normality.document() if normality else None)
        parts.add(_STRUCTURE, _structure(result, accounts) if result else None)
        others = _COUNTS.joined(parts.documents).parts
        parts.add("What was read", reading_document(subject, fewer))
        # No part tells of the missing values but the last, nor repeats an earlier paragraph.
        told = {
            text
            for each in (screening, groups)
            if each
            for text in missing_notes(each.fit._fit.filling)
        }
        body = Document(parts=others).without_repeats(told).parts
        rest = Document(parts=[*body, parts.documents[-1]]).reworded(source.reword)
        page = Document(title, notes=[Notes(findings)], parts=rest.parts)
        html = as_body(page)
    return Report(
        findings=findings,
        screening=screening,
        clusters=groups,
        normality=normality.why if normality else None,
        _document=page.without_figures(),
        _body=html,
    )


def _shared_rank(asked: float | str, screening: Screening | None) -> tuple[float | str, list[str]]:
    """Return the rank for the parts after the screening, and what to say of it."""
    if screening is None:
        return asked, []
    if asked == "auto" and (kept := screening.fit.rank) > _MOST_DIRECTIONS:
        return _FEWER_DIRECTIONS, [
            f"Groups and normality were sought in the {_FEWER_DIRECTIONS} main principal "
            f"directions of the {kept:,}, as all would take long. Pass rank= to change that."
        ]
    return asked if screening._gauge.remainder is None else screening.fit.rank, []


def _import_libraries() -> None:
    """Import what the parts need, less the filters of warnings that those imports would install."""
    with _swapping_filters:
        before = list(warnings.filters)
        for name in ("scipy.special", "statsmodels.stats.multitest"):
            import_module(name)
        for added in [each for each in warnings.filters if each not in before]:
            warnings.filters.remove(added)  # type: ignore[attr-defined]


def _structure(result: Result, accounts: Accounts) -> tuple[Document, Document]:
    own = result.summary()._document
    tables = [*own.tables, correlations_table(result._fit, "cov")]
    pictures = [figures.structure_figure(result, accounts.colouring)]
    return Document(notes=[Notes([own.finding])], figures=pictures), replace(own, tables=tables)
