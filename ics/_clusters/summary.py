"""The document of a clustering."""

import numpy as np

from ics._clusters.model import Findings, Rule
from ics._numerics.linalg import Array
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._reports.missing import missing_facts, missing_notes
from ics._results.fitted import Fit
from ics._words import plural

_NAMED_COLUMNS, _SHOWN_COLUMNS = 3, 20
# A column sets a group apart if their means differ by this many standard deviations.
_LEAST_CONTRAST = 0.5


def clusters_document(found: Findings, rule: Rule, fit: Fit) -> Document:
    """Return the facts, the groups, their centres, the criterion, and the warnings."""
    k, n, columns = len(found.sizes), int(found.sizes.sum()), fit.layout.columns
    names = [columns.called(j) for j in range(columns.size)]
    scatters = "a scatter for each group" if rule.separate else "one scatter"
    count = f"{k}, {'chosen' if found.chosen else 'given'}"
    if not found.supported:
        count += "; POORLY SUPPORTED"
    searched = f" ({found.n_searched:,} searched)" if found.n_searched < n else ""
    facts = [
        Fact("Groups", count, {"n_clusters": k, "supported": found.supported}),
        Fact("Rows", f"{n:,}{searched}"),
        *missing_facts(fit.n_omitted, fit.filling),
        Fact("Columns", str(columns.size), {"rank": fit.rank}),
        Fact("Model", f"t with {rule.degrees:g} degrees of freedom, {scatters}"),
        _steps(found),
    ]
    apart = [_set_apart(row, names) for row in found.contrasts] if k > 1 else []
    groups = [
        Column("", _group_names(k)),
        Column.of("rows", found.sizes, ",", "sizes"),
        Column.of("share", found.sizes / n, ".1%"),
        Column.of("certainty", found.certainties if k > 1 else (), ".2f"),
        Column("set apart by", apart, "contrasts", found.contrasts, words=True),
    ]
    notes = []
    if k > 1:
        notes.append(
            "Certainty is the mean probability with which a group's rows belong to it. Beside a "
            "column's name is how many standard deviations the group's mean lies from that of the "
            "other rows."
        )
    elif found.chosen and len(found.candidates) > 1:
        notes.append("No split into distinct groups explains the table better than one group.")
    if found.n_far:
        far = f"{found.n_far:,}, which have labels but do not move the centres"
        facts.append(Fact("Far rows", far))
    tables = [Table(groups), _centres(found, names), _criterion(found)]
    warnings = Notes(found.warnings, "warnings", "Warning: ")
    said = [Notes([*notes, *missing_notes(fit.filling)]), warnings]
    return Document("Groups of rows", facts, tables, said, finding=_finding(found))


def _finding(found: Findings) -> str:
    *others, last = (f"{size:,}" for size in found.sizes)
    if not others:
        doubt = "" if found.supported else ", though the rows are too few to be sure"
        return f"No distinct groups were found{doubt}."
    doubt = "" if found.supported else ", but these are poorly supported"
    sizes = f"{', '.join(others)} and {last}"
    return f"The rows fall into {len(found.sizes)} groups, of {sizes}{doubt}."


def _steps(found: Findings) -> Fact:
    said = f"{found.n_iter}, {'converged' if found.converged else 'NOT CONVERGED'}"
    data = {"converged": found.converged, "n_iter": found.n_iter}
    return Fact("EM steps", said, data) if found.n_iter else Fact(data=data)


def _group_names(k: int) -> list[str]:
    return [f"group {label}" for label in range(k)]


def _set_apart(contrasts: Array, names: list[str]) -> str:
    order = np.argsort(-np.abs(contrasts), kind="stable")[:_NAMED_COLUMNS]
    named = [
        f"{names[j]} {contrasts[j]:+.1f}" for j in order if abs(contrasts[j]) >= _LEAST_CONTRAST
    ]
    return ", ".join(named) or "no single column"


def _centres(found: Findings, names: list[str]) -> Table:
    telling = np.argsort(-np.abs(found.contrasts).max(axis=0), kind="stable")
    shown, title = np.sort(telling[:_SHOWN_COLUMNS]), "Centres"
    if len(shown) < len(names):
        title += f", in the {len(shown)} columns that differ most"
    cells = zip(*(_in_enough_digits(found.centres[:, j]) for j in shown), strict=True)
    groups = map(Column, _group_names(len(found.sizes)), cells)
    whole = Column(key="centres", values=found.centres)
    return Table([Column("", [names[j] for j in shown]), *groups, whole], title)


def _in_enough_digits(values: Array) -> list[str]:
    """Write a column's centres so that they differ, even far from the origin."""
    known, digits = values[~np.isnan(values)], 4
    if len(known) and (span := known.max() - known.min()) > 0:
        # A mean of zeros comes back from the coordinates with their rounding.
        values = np.where(np.abs(values) < 1e-12 * span, 0, values)
        digits = int(np.clip(np.log10(np.abs(known).max() / span) + 3, 4, 12))
    return ["-" if np.isnan(value) else f"{value:z.{digits}g}" for value in values]


def _criterion(found: Findings) -> Table:
    k, counts = len(found.sizes), found.candidates
    distinct = ["yes" if each else "no" for each in found.distinct]
    columns = [
        Column("", [f"{count} {plural('group', count)}" for count in counts], "candidates", counts),
        Column.of("evidence", found.criterion, "z.1f", "criterion"),
        Column("distinct", distinct, "distinct", found.distinct),
    ]
    if found.chosen:
        columns.append(Column("chosen", ["*" if count == k else "" for count in counts]))
    if len(counts) == 1:
        columns = [Column(key=column.key, values=column.values) for column in columns]
    return Table(columns, "Evidence against a single group; higher is better")
