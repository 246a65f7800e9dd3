"""The page's part on groups, and its sentence on them."""

from dataclasses import replace

import numpy as np

from ics._clusters.model import labels_of
from ics._clusters.result import Clusters
from ics._missing.record import count_imputed
from ics._page import figures
from ics._page.association import Match, counts_of
from ics._page.categories import CLOSE, Accounts, factor_name
from ics._page.columns import Ties
from ics._page.subject import Subject
from ics._page.wording import CLEAR, WEAK, Sentence, in_words, percent
from ics._reports.document import Column, Document, Table
from ics._rows.rows import Rows
from ics._rows.sampling import rows_at

# Groups are doubtful if this share of all cells was imputed, or this share of a column that sets
# them apart: imputed values come from similar rows, and so deepen whatever pattern there is.
_MANY_CELLS, _MANY_IN_COLUMN = 0.1, 0.25
# From this share of the rows, groups are said to be a column's values.
_NEARLY_ALL = 0.95
# One tells the other if it gets this share of the rows right that chance gets wrong.
_TELLS = 0.8
_MOST_LEVELS = 30


def _apart(subject: Subject, found: Clusters) -> list[int]:
    """Return the one or two used columns in which the groups differ most."""
    contrasts = found.contrasts[:, subject.sample.used_columns]
    sizes = np.nan_to_num(found.sizes @ np.abs(contrasts))
    order = np.argsort(-sizes, kind="stable")[:2]
    return [int(j) for j in order if sizes[j] > sizes.max() / 2]


def _doubt(subject: Subject, found: Clusters) -> str:
    """Say if so many cells were imputed that the groups are doubtful."""
    sample = subject.sample
    share = count_imputed(sample.filling) / (sample.rows.n * sample.rows.p)
    if found.n_clusters == 1:
        said = f"That is doubtful, as {percent(share)} of the cells were missing and were imputed."
        return said if share >= _MANY_CELLS else ""
    what = f"{percent(share)} of the cells" if share >= _MANY_CELLS else ""
    for j in _apart(subject, found) if share and not what else ():
        if (own := np.isnan(subject.cells[:, j]).mean()) >= _MANY_IN_COLUMN:
            what = f"{percent(own)} of the values of {subject.column(j)}"
    return what and (
        f"The groups are doubtful, as {what} were missing and were imputed, which can make or "
        "hide groups."
    )


def _matching(match: Match, k: int) -> str:
    """Say how k groups go with a factor."""
    name = factor_name(match.factor)
    levels = f"{name} ({match.factor.n_levels:,} levels)"
    by_level, by_group = match.gains
    start = f"They {'largely match' if match.agreement >= CLOSE else 'partly follow'} {levels}"
    if min(by_level, by_group) >= _TELLS:
        start = f"They match {levels}"
    elif by_level >= _TELLS and match.factor.n_levels > k:
        start = f"They match {levels}, with several levels in a group"
    elif by_group >= _TELLS and match.factor.n_levels < k:
        start = f"They match {levels}, with several groups in a level"
    (found, chance), told = match.by_level, "the level tells the group"
    if by_group > by_level and match.factor.n_levels != k:
        (found, chance), told = match.by_group, "the group tells the level"
    return (
        f"{start}: {told} for {percent(found)} of the rows, against {percent(chance)} by chance "
        f"(adjusted mutual information {match.agreement:.2f})."
    )


def _one_column(subject: Subject, found: Clusters, ties: Ties) -> str:
    """Say if the groups are only the values of a discrete column."""
    labels = labels_of(rows_at(found._probabilities, subject.places))
    for j in ties.discrete:
        seen = ~np.isnan(subject.cells[:, j]) & (labels >= 0)
        values, codes = np.unique(subject.cells[seen, j], return_inverse=True)
        counts = counts_of(codes, len(values), labels[seen], found.n_clusters)
        missed = counts.sum() - min(counts.max(axis=0).sum(), counts.max(axis=1).sum())
        if missed < (1 - _NEARLY_ALL) * (counts.sum() - counts.sum(axis=0).max()):
            return f"They are little more than the {len(values)} values of {subject.column(j)}."
    return ""


def groups_sentence(
    subject: Subject, found: Clusters, ties: Ties, accounts: Accounts, told: bool
) -> Sentence:
    """Say which groups there are, which factor they match, and whether to doubt them.

    The opening may already have `told` of rows that lie together.
    """
    doubt = _doubt(subject, found)
    if found.n_clusters == 1:
        none = found.summary()._document.finding
        none = none.replace("No distinct", "No other distinct") if told else none
        return Sentence(WEAK, f"{none} {doubt}".strip())
    sizes = in_words((f"{size:,}" for size in found.sizes), found.n_clusters)
    apart = subject.listed(_apart(subject, found))
    verb = "fall" if found.supported else "may fall"
    said = [
        f"The rows {verb} into {found.n_clusters} groups, of {sizes}"
        f"{apart and f', which differ most in {apart}'}.",
        _one_column(subject, found, ties),
    ]
    if accounts.match is not None:
        said.append(_matching(accounts.match, found.n_clusters))
    elif accounts.matches:
        names = dict.fromkeys(factor_name(x.factor, False) for x in accounts.matches)
        said.append(f"They have little to do with {in_words(names, last='or')}.")
    if not found.supported:
        said.append("With so few rows for the columns, their number is uncertain.")
    is_clear = (found.supported and not doubt) or accounts.match is not None
    return Sentence(CLEAR if is_clear else WEAK, " ".join(filter(None, [*said, doubt])))


def _crossed(found: Clusters, match: Match) -> Table:
    """Return the number of rows of each level in each group."""
    factor, k = match.factor, found.n_clusters
    labels = labels_of(Rows(found._probabilities).to_array())
    counts = counts_of(factor.codes[labels >= 0], len(factor.levels), labels[labels >= 0], k)
    sizes = counts.sum(axis=1)
    shown = np.sort(np.argsort(-sizes, kind="stable")[: min(_MOST_LEVELS, (sizes > 0).sum())])
    if not factor.period:
        # Levels of one group stand together.
        shown = shown[np.argsort(match.groups[shown], kind="stable")]
    names, rows = [factor.levels[level] for level in shown], counts[shown]
    if rest := int((sizes > 0).sum()) - len(shown):
        names.append(f"({rest:,} more)")
        rows = np.vstack([rows, counts.sum(axis=0) - rows.sum(axis=0)])
    groups = [Column.of(f"group {label}", rows[:, label], ",") for label in range(k)]
    title = f"The groups against {factor_name(factor)}"
    return Table([Column(", ".join(factor.names), names), *groups], title)


def groups_document(found: Clusters, accounts: Accounts) -> tuple[Document, Document]:
    """Return what is in view, and the notes on the method."""
    own, match = found.summary()._document, accounts.match
    (sizes, centres, criterion), (notes, warnings) = own.tables, own.notes
    count, *facts = own.facts
    colouring = None if match is None else accounts.colouring
    pictures = [figures.groups_figure(found, colouring)]
    method = Document(facts=facts, tables=[criterion], notes=[notes])
    if found.n_clusters == 1:
        # A single group has no sizes or centres to compare.
        return Document("", [count], [], [warnings], pictures), method
    tables = [sizes] if match is None else [sizes, _crossed(found, match)]
    shown = Document("", [], tables, [warnings], pictures)
    return shown, replace(method, tables=[centres, criterion])
