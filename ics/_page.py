"""One page on all that is in a table, from the documents and the figures of the other results."""

import os
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TypeVar

from ics import _figures as figures
from ics._clusters.cluster import cluster
from ics._clusters.result import Clusters
from ics._covariates.adjustment import covariate_facts
from ics._data.door import Needs, check_table, prepare
from ics._data.rank import check_rank
from ics._data.request import CovariatesLike, Dims, NanPolicy, Rank, Request, TableLike
from ics._data.sample import Sample
from ics._errors import DataError, ScatterError, collecting
from ics._fit.fit import fit
from ics._fit.result import Result
from ics._fit.summary import correlations_table
from ics._io.writing import replacing
from ics._missing.policy import count_omitted
from ics._missing.record import missing_facts, missing_notes
from ics._normality.causes.explain import Explanation, explanation_of
from ics._normality.verdict import DEFAULT_TESTS, MOST_ROWS_AT_ONCE, Battery
from ics._null.calibration import Calibration
from ics._records import Record
from ics._reports.document import Document, Fact, Figure, Notes
from ics._reports.html import as_body, as_page
from ics._reports.summary import Summary
from ics._reports.text import as_text
from ics._rows.progress import Progress, check_progress, watching
from ics._rows.simulation import Seed, as_seed
from ics._screen.result import Screening
from ics._screen.screen import screen
from ics._words import plural

Found = TypeVar("Found")

LISTED_ROWS = 20
# Groups and normality would take minutes in more directions than the first figure, and are then
# sought in the second.
_MOST_DIRECTIONS, _FEWER_DIRECTIONS = 100, 30
_LEVEL = 0.05
_importing = threading.Lock()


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

    It opens with a few sentences on what was found. Each part has its picture, and the call that
    goes further. A part that cannot be computed says why, and the others still appear. Warnings go
    on the page.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation.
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
    >>> print(page.findings[-2])
    The table is not multivariate normal. The cause is a few odd rows.
    """
    return page_on(
        Request(X, dim, nan_policy, rank, covariates=covariates), str(title), as_seed(rng), progress
    )


@dataclass
class _Parts:
    """The page's parts so far, and the sentence that each adds to its opening."""

    documents: list[Document] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    def add(
        self,
        title: str,
        compute: Callable[[], Found],
        show: Callable[[Found], Document],
        further: tuple[str, str],
    ) -> Found | None:
        """Compute a part, and put its warnings, or why it failed, on the page."""
        with collecting(UserWarning) as caught:
            try:
                document = show(found := compute())
            except (DataError, ScatterError, MemoryError) as error:
                notes = Notes(
                    [str(error) or "There is not enough memory."], prefix="Not computed. "
                )
                self.documents.append(Document(title, notes=[notes]))
                self.findings.append(f"{title}: not computed. That part says why.")
                return None
        said = Notes(list(map(str, caught)))
        call, command = further
        onward = Document(facts=[Fact("In Python", call), Fact("For a file", command)])
        parts = [*document.parts, onward]
        self.documents.append(
            replace(document, title=title, notes=[*document.notes, said], parts=parts)
        )
        self.findings.append(document.finding)
        return found


def page_on(
    request: Request,
    title: str,
    seed: int,
    progress: Progress,
    reading: Sequence[Fact] = (),
    odd_rows: Callable[[Screening], Document] = lambda found: found._document(LISTED_ROWS),
    reword: Callable[[str], str] = str,
) -> Report:
    """As `report`. The command says how it was `reading`, and lists `odd_rows` by their lines."""
    check_rank(request.rank)
    check_progress(progress)
    _import_libraries()
    # What is left out is on the page.
    with collecting(UserWarning):
        sample = check_table(request)
    table = request.keywords()
    parts = _Parts()
    with watching("Reporting", progress):
        screening = parts.add(
            "Odd rows",
            lambda: screen(rng=seed, progress=progress, **table),
            lambda found: _with_figures(odd_rows(found), *figures.screening_figures(found)),
            ("ics.screen(X)", "ics screen FILE --output rows.xlsx"),
        )
        kept, fewer = None if screening is None else screening.fit.rank, []
        if screening is not None and screening._gauge.remainder is not None:
            table["rank"] = kept
        if request.rank == "auto" and (kept or 0) > _MOST_DIRECTIONS:
            table["rank"] = _FEWER_DIRECTIONS
            fewer = [
                f"Groups and normality were sought in the {_FEWER_DIRECTIONS} main principal "
                f"directions of the {kept:,}, as all would take long. Pass rank= to change that."
            ]
        groups = parts.add(
            "Groups",
            lambda: cluster(rng=seed, progress=progress, **table),
            _groups,
            ("ics.cluster(X)", "ics cluster FILE --output groups.xlsx"),
        )
        why = parts.add(
            "Normality",
            lambda: _normality(Request(**table), seed, progress, groups),
            lambda found: _why_not_normal(
                found, figures.normality_figure({None: Request(**table)}, seed)
            ),
            (
                'ics.normality.explain(X, tests="all")',
                "ics test FILE --tests all --plot normality.png",
            ),
        )
        parts.add(
            "Directions that hold structure",
            lambda: fit(progress=progress, **table) if screening is None else screening.fit,
            _structure,
            ("ics.fit(X)", "ics fit FILE --output scores.xlsx"),
        )
        first = _what_was_read(sample, reading, fewer, screening)
        findings = tuple(filter(None, [first.finding, *parts.findings]))
        # A part does not repeat the counts of the first, nor any paragraph that came before.
        stated = Document(facts=[x for x in first.facts if "rank" not in x.data]).joined(
            parts.documents
        )
        page = Document(title, notes=[Notes(findings)], parts=[first, *stated.parts])
        page = page.reworded(reword).without_repeats()
        # The pictures read the table again, and the parts have told of it.
        with collecting(UserWarning):
            body = as_body(page)
    return Report(
        findings=findings,
        screening=screening,
        clusters=groups,
        normality=why,
        _document=page.without_figures(),
        _body=body,
    )


def _import_libraries() -> None:
    """Import what the parts need, less the filters of warnings that those imports would install."""
    with _importing:
        before = list(warnings.filters)
        for name in ("scipy.special", "statsmodels.stats.multitest"):
            import_module(name)
        for added in [each for each in warnings.filters if each not in before]:
            warnings.filters.remove(added)  # type: ignore[attr-defined]


def _with_figures(document: Document, *pictures: Figure) -> Document:
    return replace(document, figures=pictures)


def _what_was_read(
    sample: Sample, reading: Sequence[Fact], notes: list[str], screening: Screening | None
) -> Document:
    n, p, omitted = sample.rows.n, sample.rows.p, count_omitted(sample.rows)
    imputation = sample.filling if screening is None else screening.fit._fit.filling
    own = [Fact("Rows", f"{n:,}", {"n_obs": n}), Fact("Columns", f"{p:,}", {"columns": p})]
    missing = Document(facts=missing_facts(omitted, imputation))
    counts = Document(facts=reading or own).joined([missing])
    said = [f"{n:,} rows and {p:,} {plural('column', p)} were analysed."]
    said += [f"{fact.name}: {fact.text}." for fact in missing.shown_facts]
    adjustment = None if screening is None else screening.fit._fit.adjustment
    known = covariate_facts(adjustment)
    if adjustment is not None:
        said.append(f"All that follows allows for {adjustment.listed}.")
        # The parts take them out in different ways.
        known[0] = Fact("Covariates", adjustment.listed, known[0].data)
    return Document(
        "What was read",
        [*counts.facts, *counts.parts[0].facts, *known],
        notes=[Notes([*missing_notes(imputation), *notes])],
        figures=[figures.columns_figure(sample)],
        finding=" ".join(said),
    )


def _groups(found: Clusters) -> Document:
    document = found.summary()._document
    # A single group has no sizes or centres to compare.
    tables = document.tables if found.n_clusters > 1 else document.tables[-1:]
    return replace(document, tables=tables, figures=figures.groups_figures(found))


def _normality(
    request: Request, seed: int, progress: Progress, groups: Clusters | None
) -> Explanation:
    calibration = Calibration.of("auto", None, seed, progress)
    battery = Battery((*DEFAULT_TESTS, "omnibus"), _LEVEL, calibration, most_rows=MOST_ROWS_AT_ONCE)
    verdict = battery.verdict(prepare(request, Needs(draws=calibration.draws)))
    return explanation_of(verdict, request, rng=seed, progress=progress, groups=groups)


def _why_not_normal(why: Explanation, figure: Figure) -> Document:
    verdict = why.report.summary()._document
    if not why.report.rejected:
        return _with_figures(verdict, figure)
    finding = f"{verdict.finding} {why._document.finding}"
    return replace(verdict, figures=[figure], parts=[why._document], finding=finding)


def _structure(result: Result) -> Document:
    document = result.summary()._document
    tables = [*document.tables, correlations_table(result._fit, "cov")]
    return replace(document, tables=tables, figures=figures.structure_figures(result))
