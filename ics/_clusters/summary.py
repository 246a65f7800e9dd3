"""The summary of a clustering."""

import numpy as np

from ics._clusters.model import Findings, Rule
from ics._data.labels import Labels
from ics._numerics.linalg import Array
from ics._results.summary import Summary, omitted_fact

_NAMED_COLUMNS, _SHOWN_COLUMNS = 3, 20
# A column sets a group apart if their means differ by this many standard deviations.
_LEAST_CONTRAST = 0.5


def summarize(found: Findings, rule: Rule, columns: Labels, n_omitted: int) -> Summary:
    """Return the facts, the groups, their centres, the criterion, and the warnings."""
    k, n = len(found.sizes), int(found.sizes.sum())
    names = [columns.name(j) if columns.labelled else f"column {j}" for j in range(columns.size)]
    scatters = "a scatter for each group" if rule.separate else "one scatter"
    facts: dict[str, object] = {
        "Groups": f"{k}, {'chosen' if found.chosen else 'given'}"
        + ("" if found.supported else "; POORLY SUPPORTED"),
        "Rows": f"{n:,}" + f" ({found.n_searched:,} searched)" * (found.n_searched < n),
        **omitted_fact(n_omitted),
        "Columns": columns.size,
        "Model": f"t with {rule.degrees:g} degrees of freedom, {scatters}",
    }
    groups = {
        "rows": [f"{size:,}" for size in found.sizes],
        "share": [f"{size / n:.1%}" for size in found.sizes],
    }
    notes = []
    if k > 1:
        groups["certainty"] = [f"{certainty:.2f}" for certainty in found.certainties]
        groups["set apart by"] = [_set_apart(row, names) for row in found.contrasts]
        notes.append(
            "Certainty is the mean probability with which a group's rows belong to it. Beside a "
            "column's name is how many standard deviations the group's mean lies from that of the "
            "other rows."
        )
    elif found.chosen and len(found.candidates) > 1:
        notes.append("No split into distinct groups explains the table better than one group.")
    if found.n_far:
        facts["Far rows"] = f"{found.n_far:,}, which have labels but do not move the centres"
    tables = [_centres(found, names), *([_criterion(found)] if len(found.candidates) > 1 else [])]
    notes += [f"Warning: {warning}" for warning in found.warnings]
    return Summary("Groups of rows", facts, _group_names(k), groups, notes, tables)


def _group_names(k: int) -> list[str]:
    return [f"group {label}" for label in range(k)]


def _set_apart(contrasts: Array, names: list[str]) -> str:
    order = np.argsort(-np.abs(contrasts), kind="stable")[:_NAMED_COLUMNS]
    named = [
        f"{names[j]} {contrasts[j]:+.1f}" for j in order if abs(contrasts[j]) >= _LEAST_CONTRAST
    ]
    return ", ".join(named) or "no single column"


def _centres(found: Findings, names: list[str]) -> Summary:
    telling = np.argsort(-np.abs(found.contrasts).max(axis=0), kind="stable")
    shown, title = np.sort(telling[:_SHOWN_COLUMNS]), "Centres"
    if len(shown) < len(names):
        title += f", in the {len(shown)} columns that differ most"
    cells = zip(*(_in_enough_digits(found.centres[:, j]) for j in shown), strict=True)
    table = dict(zip(_group_names(len(found.sizes)), cells, strict=True))
    return Summary(title, {}, [names[j] for j in shown], table)


def _in_enough_digits(values: Array) -> list[str]:
    """Write a column's centres so that they differ, even far from the origin."""
    known, digits = values[~np.isnan(values)], 4
    if len(known) and (span := known.max() - known.min()) > 0:
        digits = int(np.clip(np.log10(np.abs(known).max() / span) + 3, 4, 12))
    return ["-" if np.isnan(value) else f"{value:z.{digits}g}" for value in values]


def _criterion(found: Findings) -> Summary:
    k = len(found.sizes)
    names = [f"{count} group{'s' * (count > 1)}" for count in found.candidates]
    table = {
        "evidence": [f"{value:z.1f}" for value in found.criterion],
        "distinct": ["yes" if distinct else "no" for distinct in found.distinct],
    }
    if found.chosen:
        table["chosen"] = ["*" * (count == k) for count in found.candidates]
    return Summary("Evidence against a single group; higher is better", {}, names, table)
