"""The page's part on normality, which tests only the columns that could be normal."""

from dataclasses import replace

import numpy as np

from ics._clusters.result import Clusters
from ics._data.door import Needs, prepare
from ics._data.request import Request
from ics._normality.causes.explain import Explanation, explanation_of
from ics._normality.verdict import DEFAULT_TESTS, MOST_ROWS_AT_ONCE, Battery
from ics._null.calibration import Calibration
from ics._page import figures
from ics._page.columns import Ties, may_be_counts
from ics._page.subject import Subject
from ics._page.wording import NOTABLE, WEAK, Sentence, capitalized, column_name, in_words
from ics._reports.document import Document, Fact, Notes
from ics._rows.progress import Progress
from ics._rows.rows import take_columns

_LEVEL = 0.05


class Normality:
    """The verdict on the columns without many ties, or on all if each has them, and its cause."""

    def __init__(
        self,
        subject: Subject,
        request: Request,
        ties: Ties,
        groups: Clusters | None,
        progress: Progress,
    ) -> None:
        self._subject, self._ties, self._groups = subject, ties, groups
        varies = np.nanmax(subject.cells, axis=0) > np.nanmin(subject.cells, axis=0)
        self._free = np.setdiff1d(np.flatnonzero(varies), ties.places)
        # Allowing for a series takes all the rows at once.
        ordered = None if subject.sample.rows.lazy else "auto"
        request = replace(self._tested(request), ordered=ordered)
        calibration = Calibration.of("auto", None, subject.seed, progress)
        names = (*DEFAULT_TESTS, "omnibus")
        battery = Battery(names, _LEVEL, calibration, most_rows=MOST_ROWS_AT_ONCE)
        self._white = prepare(request, Needs(draws=calibration.draws))
        verdict = battery.verdict(self._white)
        self.why: Explanation = explanation_of(
            verdict, request, rng=subject.seed, progress=progress, groups=groups
        )

    def _tested(self, request: Request) -> Request:
        """Return the table to test, under the rows' names on the page."""
        import pandas as pd

        subject, sample = self._subject, self._subject.sample
        fewer = len(self._free) > 0 and bool(self._ties.places)
        if not fewer and (subject.source.table is None or sample.rows.lazy):
            return request
        kept = self._free if fewer else np.arange(sample.rows.p)
        X, rank = take_columns(sample.rows.source, kept), request.rank
        if not sample.rows.lazy:
            columns = sample.layout.columns.index()[np.flatnonzero(sample.used_columns)[kept]]
            X = pd.DataFrame(X, subject.rows.labels.index(), columns, copy=False)
        if fewer and isinstance(rank, int) and rank >= len(kept):
            rank = "auto"
        policy = "omit" if request.nan_policy == "raise" else request.nan_policy
        return Request(X, None, policy, rank, covariates=sample.covariates)

    def _untested(self) -> str:
        """Name the columns that are not expected to be normal."""
        reasons = (
            "{are} discrete, like counts, ratings or codes",
            "{are} largely one value",
            "{have} one value in over a third of the rows",
        )
        verbs = {"have": "has", "are": "is"}, {"have": "have", "are": "are"}
        kinds = [
            f"{self._subject.listed(places)} {reason.format(**verbs[len(places) > 1])}"
            for places, reason in zip(self._ties, reasons, strict=True)
            if places
        ]
        if len(kinds) > 1:
            kinds.append("Such columns are not expected to be normal")
        elif kinds:
            they = "they are" if len(self._ties.places) > 1 else "it is"
            kinds[0] += f", so {they} not expected to be normal"
        return " ".join(f"{capitalized(each)}." for each in kinds)

    def _causes(self, n_outliers: int) -> str:
        """Say why the test rejects, in words that agree with the other parts."""
        why, subject, groups = self.why, self._subject, self._groups
        columns = subject.sample.layout.columns
        skewed = [j for j, key in enumerate(columns.keys()) if key in why.powers]
        far = subject.rows.listed(why.rows) if len(why.rows) <= 2 else f"{len(why.rows):,} rows"
        words = {
            "ties": "many tied values",
            "rows": "a few odd rows"
            if n_outliers
            else f"{far} lying too far out for a normal table",
            "powers": f"the skewness of {in_words(column_name(columns, j) for j in skewed)}",
            "groups": "the groups" if groups is not None and groups.n_clusters > 1 else "groups",
            "tails": "heavy tails throughout",
        }
        if not why.causes:
            return ""
        causes = ", and ".join(words[cause] for cause in why.causes)
        said = f"The cause is {causes}." if why.passes else f"That is partly due to {causes}."
        used = np.flatnonzero(subject.sample.used_columns)
        if 2 * sum(map(may_be_counts, subject.cells.T[np.isin(used, skewed)])) > len(skewed):
            said += " Where those columns are counts, that is to be expected."
        return said

    def series(self, matched: bool) -> list[Sentence]:
        """Say if the rows look like a time series, and what follows for groups not `matched`."""
        if not self.why.report.ordered:
            return []
        said = "Neighbouring rows resemble each other, as in a time series or a profile."
        if len(self._free):
            said += " The test of normality allows for that."
        if self._groups is not None and self._groups.n_clusters > 1 and not matched:
            said += " The search for groups does not, so a group may be only a stretch of the rows."
        return [Sentence(NOTABLE, said)]

    def sentence(self, n_outliers: int) -> Sentence:
        """Give the verdict, and its cause."""
        untested, verdict, count = self._untested(), self.why.report, len(self._free)
        if untested and not count:
            return Sentence(WEAK, untested)
        said = verdict.summary()._document.finding
        if untested and not verdict.undecided:
            others = "The other columns" if count > 1 else "The other column"
            said = f"{others} {'are' if count > 1 else 'is'} not normal either."
            if not verdict.rejected:
                said = f"{others} {'show' if count > 1 else 'shows'} no evidence against normality."
        if verdict.rejected:
            said += f" {self._causes(n_outliers)}"
        elif caution := verdict.tests["kurtosis"]._caution:
            said += f" {caution}"
        elif n_outliers or (self._groups is not None and self._groups.n_clusters > 1):
            said += " That test is less sensitive to the rows or groups named above."
        return Sentence(WEAK, f"{untested} {said}".strip())

    def document(self) -> tuple[Document, Document]:
        """Return what is in view, and the notes on the method."""
        verdict, why = self.why.report.summary()._document, self.why._document
        if self._ties.places and not len(self._free):
            said = "The tests assume continuous values, so they say nothing of use about these."
            return Document(notes=[Notes([said])]), Document()
        shown = [fact for fact in verdict.facts if fact.name in ("Verdict", "P-value")]
        if self._ties.places:
            shown.append(Fact("Not tested", self._subject.listed(self._ties.places, 30)))
        method = replace(verdict, facts=[fact for fact in verdict.facts if fact not in shown])
        figure = figures.normality_figure(self._white, self._subject.seed)
        if not self.why.report.rejected:
            return Document(facts=shown, figures=[figure]), method
        # Its last table names the coordinates of another fit, and its last note is on the method.
        advice = why.paragraphs
        cut = len(advice) - (len(why.tables) > 1)
        method = replace(
            method,
            tables=[*method.tables, *why.tables[:-1]],
            notes=[*method.notes, Notes(advice[cut:])],
        )
        return Document(facts=shown, notes=[Notes(advice[:cut])], figures=[figure]), method
