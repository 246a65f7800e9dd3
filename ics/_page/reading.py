"""The page's part on what was read, and its sentences on that."""

from dataclasses import replace

from ics._covariates.adjustment import Adjustment
from ics._missing.policy import count_omitted
from ics._missing.record import Imputation, missing_facts, missing_notes
from ics._page import figures
from ics._page.subject import Subject
from ics._page.wording import PREMISE, SCOPE, Sentence, in_words, quoted
from ics._reports.document import Document, Fact, Notes
from ics._words import plural


def _imputation(subject: Subject) -> Imputation | None:
    found = subject.result._fit.filling if subject.result else subject.sample.filling
    # Rows without any value are only counted: the page names the rows that it has judged.
    return found and replace(found, empty_rows="")


def _adjustment(subject: Subject) -> Adjustment | None:
    return subject.result._fit.adjustment if subject.result else None


def scope_sentences(subject: Subject) -> list[Sentence]:
    """Say what was analysed, and what it allows for."""
    rows, adjustment = subject.sample.rows, _adjustment(subject)
    beside = f", beside {in_words(map(quoted, subject.telling), 5)}" if subject.telling else ""
    said = [f"{rows.n:,} rows and {rows.p:,} {plural('column', rows.p)} were analysed{beside}."]
    missing = missing_facts(count_omitted(rows), _imputation(subject))
    said += [f"{fact.name}: {fact.text}." for fact in missing if fact.text]
    table = subject.source.table
    if table is not None and (count := sum(x.below + x.above for x in table.limits.values())):
        said.append(
            f"Given only as a limit, such as that of detection: {count:,} {plural('cell', count)}."
        )
    scope = Sentence(SCOPE, " ".join(said))
    if adjustment is None:
        return [scope]
    return [Sentence(PREMISE, f"All that follows allows for {adjustment.listed}."), scope]


def reading_document(subject: Subject, notes: list[str]) -> tuple[Document, Document]:
    """Return what is in view, and the notes on the method."""
    sample, source, rows = subject.sample, subject.source, subject.rows
    imputation, adjustment = _imputation(subject), _adjustment(subject)
    own = [
        Fact("Rows", f"{sample.rows.n:,}", {"n_obs": sample.rows.n}),
        Fact("Columns", f"{sample.rows.p:,}", {"columns": sample.rows.p}),
        *missing_facts(count_omitted(sample.rows), imputation),
        Fact("Covariates", adjustment.listed if adjustment else ""),
    ]
    (unsaid,) = Document(facts=source.reading).joined([Document(facts=own)]).parts
    facts = [*source.reading, *unsaid.facts]
    method = missing_notes(imputation)
    if rows.word in ("line", "sheet row"):
        method.append(f"The {rows.word} counts from 1, as an editor or a spreadsheet shows it.")
    shown = Document(
        "", facts, [], [Notes([*source.warnings, *notes])], [figures.columns_figure(sample)]
    )
    return shown, Document(notes=[Notes(method)])
