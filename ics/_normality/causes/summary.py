"""The document of an explanation."""

import math

import numpy as np

from ics._data.sample import Sample
from ics._fit.fitted import Fit
from ics._fit.summary import correlations_table
from ics._normality.causes.remedies import Remedy
from ics._normality.causes.search import Search, Trial, least_passing
from ics._precision.identifiability import least_normal, looks_of
from ics._reports.document import Column, Document, Fact, Notes, Table
from ics._words import plural

_MOST_FORMULAS = 12
_NAMES = {
    "rows": "a few odd rows",
    "powers": "skewed columns",
    "groups": "groups",
    "tails": "heavy tails throughout",
}
_ADVICE = {
    "rows": "Check those rows: ics.screen names the values that make each odd.",
    "powers": "Analyse the transformed columns in place of the given ones.",
    "groups": "Analyse each group on its own: ics.cluster finds them.",
    "tails": "Far rows are ordinary in such a table, so limits that assume normality give too "
    "many alarms. Use robust methods, such as ics.screen.",
}
_OPTIMISTIC = (
    "Each remedy was fitted to these same rows, so the p-value after it is optimistic: passing "
    "shows that the remedy could be enough, and not that it is right."
)


def explanation_document(found: Search, sample: Sample, fit: Fit, level: float) -> Document:
    """Return the cause, each remedy with its p-value, and the coordinates that are least normal."""
    passing, best = least_passing(level), found.best
    causes = [_NAMES[step.cause] for step in best.steps] if best else []
    passes = (best.log_pvalue if best else found.log_pvalue) > passing
    notes = []
    if len(found.tied):
        causes.insert(0, "columns with many tied values")
        notes.append(_ties(found, sample, passing))
    if found.n_rows < sample.rows.n:
        notes.append(f"The remedies were tried on a sample of {found.n_rows:,} rows.")
    if best is not None:
        notes += [f"{_in_full(step, found, sample)} {_ADVICE[step.cause]}" for step in best.steps]
    if found.trials:
        notes.append(_OPTIMISTIC)

    cause = (", and " if len(found.tied) else " and ").join(causes)
    if not causes and passes:
        cause = "a departure so slight that the sample passes"
    elif not causes:
        cause = "none of odd rows, skewed columns, groups or heavy tails"
        notes.append("Light tails, bounds or a curved relation may be behind it. See the plot.")
    elif not passes and (best or len(found.columns)):
        cause = f"partly {cause}"
    tables = [_remedies(found.trials, passing)] if found.trials else []
    tables.append(_coordinates(fit))
    return Document("Why it is not normal", [Fact("Cause", cause)], tables, [Notes(notes)])


def _ties(found: Search, sample: Sample, passing: float) -> str:
    said = (
        f"Over a third of the rows share one value in {sample.name_columns(found.tied)}, which no "
        "transform can mend."
    )
    if not len(found.columns):
        return said
    verdict = (
        "pass" if found.log_pvalue > passing else "are rejected too, and the remedies are for them"
    )
    return f"{said} The other columns {verdict} (p-value {_pvalue(found.log_pvalue)})."


def _pvalue(log: float) -> str:
    # Below this, some are from simulations and others from limiting distributions, and they do not
    # compare.
    return "< 0.001" if log < math.log(0.001) else f"{math.exp(log):.2g}"


def _short(step: Remedy) -> str:
    count = len(step.rows) or len(step.powers)
    return {
        "rows": f"leave out {count:,} {plural('row', count)}",
        "powers": f"transform {count:,} {plural('column', count)}",
        "groups": f"look within {step.number:g} groups",
        "tails": f"allow for t({step.number:g}) tails",
    }[step.cause]


def _in_full(step: Remedy, found: Search, sample: Sample) -> str:
    if step.cause == "rows":
        rows = sample.layout.rows
        counting = "" if rows.labelled else ", counting from 0"
        return f"Far from all the others: {rows.listed(step.rows.tolist(), 'row')}{counting}."
    if step.cause == "powers":
        labels, used = sample.layout.columns, np.flatnonzero(sample.used_columns)[found.columns]
        formulas = [power.formula(labels.called(int(used[j]))) for j, power in step.powers.items()]
        rest = len(formulas) - _MOST_FORMULAS
        more = f" and {rest:,} more" if rest > 0 else ""
        return f"Nearer to normal: {', '.join(formulas[:_MOST_FORMULAS])}{more}."
    if step.cause == "groups":
        return f"The rows fall into {step.number:g} groups."
    return f"The rows follow a t distribution with about {step.number:g} degrees of freedom."


def _remedies(trials: list[Trial], passing: float) -> Table:
    columns = [
        Column("remedy", [", then ".join(map(_short, x.steps)) for x in trials], words=True),
        Column("p-value after it", [_pvalue(trial.log_pvalue) for trial in trials]),
        Column("passes", ["yes" if trial.log_pvalue > passing else "no" for trial in trials]),
    ]
    return Table(columns)


def _coordinates(fit: Fit) -> Table:
    fitted = fit.coordinates
    shown = least_normal(fitted, fit.coordinates.n_obs)
    names, columns = correlations_table(fit, "cov", shown).columns
    looks = np.array(looks_of(fitted, fitted.n_obs, fit.rank))[shown].tolist()
    title = "The coordinates that are farthest from normal"
    return Table([names, Column("looks", looks, words=True), columns], title)
