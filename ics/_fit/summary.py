"""The documents of a fit."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ics._covariates.adjustment import covariate_facts
from ics._data.series import order_fact
from ics._engine.method import revived
from ics._errors import DataError
from ics._fit.fitted import Fit
from ics._linalg.dense import Array
from ics._missing.record import missing_facts, missing_notes
from ics._precision.errors import Precision
from ics._precision.identifiability import IDENTIFIABLE_ANGLE, PLAIN, least_normal, looks_of
from ics._reports.document import Column, Document, Fact, Notes, Table

MOST_COORDINATES = 12

_TITLE = "Invariant coordinate selection"
_MOST_PARTNERS_NAMED, _MOST_RUNS_NAMED = 4, 6
_PER_END, _NAMED_COLUMNS = 3, 3
_STRUCTURE = (
    "Heavy tails or skewness point to outliers or a small group, and light tails to groups of "
    "similar size. Ordinary coordinates may well be noise."
)
_SOURCES = (
    "Heavy tails point to bursts, such as blinks or heartbeats, and light tails to a steady wave, "
    "such as the mains. Variance is the share of the columns' total variance due to the source."
)
STABLE = 0.9
_STABILITY = (
    "Stability is how well a coordinate comes back when disjoint halves of the rows are fitted, as "
    f"a correlation. Trust those above {STABLE}. The others may not be there in other rows."
)
_ASK_STABILITY = (
    "In a real recording, often only a few coordinates come back in other rows, and no formula "
    "shows which. stability() does, by refits. Use it before you interpret or remove one."
)


def fit_document(
    fit: Fit,
    pairs: NDArray[np.bool_] | str = "summary() does that.",
    most: int | None = MOST_COORDINATES,
    precision: Precision | None = None,
    stability: Array | None = None,
) -> Document:
    """Return the fit's facts, its coordinates, and how to read them.

    `pairs` says which coordinates of the whole fit are not identifiable, or why that is unknown.
    Its `precision` says what was assumed of the rows' order.
    """
    fitted, facts = fit.coordinates, _facts(fit)
    if fit.rank == 0:
        nothing = [Column("", ["no coordinate"]), Column("kurtosis", ["-"], "kurtosis")]
        return Document(_TITLE, facts, [Table(nothing)], [Notes(missing_notes(fit.filling))])
    measure = Column.of(fitted.measure, fitted.kurtosis, key="kurtosis")
    columns = [
        # That measure has its column below.
        replace(measure, cells=()) if fitted.measure == "excess kurtosis" else measure,
        Column.of("skewness", fitted.skewness),
        Column.of("excess kurtosis", fitted.excess_kurtosis),
    ]
    sources = fit.method.traits.finds_sources
    explained = Column.of("variance", fit.explained, ".1%", "explained")
    columns.append(explained if sources else replace(explained, cells=()))
    notes, indices = [fitted.ties] if fitted.ties else [], np.array(fit.indices)
    if precision is not None and precision.scores.coords is None:
        facts.append(order_fact(precision.series))
    if stability is not None:
        columns.append(Column.of("stability", stability, ".2f", "stability"))
        facts.append(Fact("Stable", _name_runs(indices[stability > STABLE])))
    finding = ""
    if advice := _other_purpose(fit):
        notes.append(advice)
    elif fit.rows.length:
        worths = fit.rows.effective_size if precision is None else precision.worths[indices]
        looks = looks_of(fitted, worths, fit.whole.rank)
        columns.append(Column("looks", looks, words=True))
        striking = np.array(looks) != PLAIN
        finding = _finding(fit, int(striking.sum()))
        facts.append(Fact("Far from normal", _name_runs(indices[striking])))
        if not isinstance(pairs, str):
            distinct = striking & ~pairs[indices].any(axis=1)
            if distinct.any() and (distinct != striking).any():
                first = _name_runs(indices[distinct])
                facts.append(Fact("Start with", f"{first} (identifiable)"))
        notes.append(_SOURCES if sources else _STRUCTURE)
    if isinstance(pairs, str):
        notes.append(f"Not checked for coordinates that the data cannot tell apart. {pairs}")
    elif pairs[indices].any():
        partners = [_name_partners(np.flatnonzero(row)) for row in pairs[indices]]
        columns.append(Column("not identifiable from", partners, words=True))
        notes.append(
            "Not identifiable: the data cannot tell these coordinates apart (as a rule, the angle "
            f"between them has a standard error above {IDENTIFIABLE_ANGLE} radians). Interpret the "
            "space that they span, and not each one."
        )
    if stability is not None:
        notes.append(_STABILITY)
    elif precision is not None and precision.series:
        notes.append(_ASK_STABILITY)
    names = list(map(str, fit.components.keys()))
    if most is not None and fit.rank > most:
        head, tail = slice(most - most // 3), slice(fit.rank - most // 3, None)
        names = [*names[head], "...", *names[tail]]
        columns = [
            replace(each, cells=[*each.cells[head], "", *each.cells[tail]]) if each.cells else each
            for each in columns
        ]
        notes.append(
            f"{fit.rank - most} coordinates are not shown. "
            "For all, call summary(max_coordinates=None)."
        )
    notes += missing_notes(fit.filling)
    return Document(
        _TITLE, facts, [Table([Column("", names), *columns])], [Notes(notes)], finding=finding
    )


def closest_columns(fit: Fit, k: int) -> list[tuple[str, float]]:
    """Return the columns that move most with a coordinate, and their correlations with it."""
    correlations = np.nan_to_num(fit.coordinates.mixing[:, k] / fit.spreads[:, 0])
    order = np.argsort(-np.abs(correlations), kind="stable")[:_NAMED_COLUMNS].tolist()
    names = map(fit.layout.columns.called, order)
    return list(zip(names, correlations[order].tolist(), strict=True))


def correlations_table(fit: Fit, first_scatter: str, shown: list[int] | None = None) -> Table:
    """Return the columns that move with some coordinates: by default, the first and the last."""
    if shown is None:
        shown = [k for k in range(fit.rank) if min(k, fit.rank - 1 - k) < _PER_END]
    heading = "most correlated with"
    if first_scatter != "cov":
        # These are not Pearson's correlations.
        heading += f" (as {first_scatter} measures it)"
    cells = [", ".join(f"{name} ({r:+z.2f})" for name, r in closest_columns(fit, k)) for k in shown]
    names = Column("", [fit.components.name(k) for k in shown], words=True)
    return Table([names, Column(heading, cells, words=True)])


def _finding(fit: Fit, count: int) -> str:
    if not count:
        return "No single direction stands out from a normal distribution."
    k = least_normal(fit.coordinates, fit.rows.effective_size)[0]
    (first, size), *others = closest_columns(fit, k)
    named = [first, *(name for name, r in others[:1] if abs(r) > abs(size) / 2)]
    return (
        f"{count} of the {fit.rank} invariant coordinates {'holds' if count == 1 else 'hold'} "
        f"structure. The least normal, {fit.components.name(k)}, moves most with "
        f"{' and '.join(named)}."
    )


def _other_purpose(fit: Fit) -> str:
    """Say how to read a fit whose coordinates matter even if they are normal."""
    if fit.method.traits.within_groups:
        return "For K groups, the first K - 1 coordinates are those that separate them."
    squares = " Large squared diagonals mean that neighbouring rows depend much on each other."
    squares *= fit.coordinates.measure == "squared diagonals"
    with suppress(DataError):
        scatters = revived(fit.method).scatters
        if any(scatter.ordered for scatter in scatters):
            return (
                "These coordinates differ in how they move over time, so normal ones matter too. "
                f"Plot their scores against time.{squares}"
            )
        if any(scatter.coords for scatter in scatters):
            smooth = " Under ldiff, the last are the smoothest." * (scatters[-1].name == "ldiff")
            return (
                "These coordinates differ in how they vary from place to place, so normal ones "
                f"matter too. Map their scores.{squares}{smooth}"
            )
        if any(scatter.response for scatter in scatters):
            return (
                "The coordinates that bear on the response have eigenvalues apart from the rest: "
                "for sir, the first ones."
            )
    return ""


def _name_runs(indices: np.ndarray) -> str:
    """Name coordinates as in "IC1 to IC4, IC9"."""
    ordered = np.sort(indices) + 1
    runs = [run for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if len(run)]
    names = [
        f"IC{run[0]} to IC{run[-1]}" if len(run) > 2 else ", ".join(f"IC{k}" for k in run)
        for run in runs[:_MOST_RUNS_NAMED]
    ]
    others = sum(map(len, runs[_MOST_RUNS_NAMED:]))
    return (", ".join(names) or "none") + (f" and {others} more" if others else "")


def _facts(fit: Fit) -> list[Fact]:
    fitted, rows, shrinkage = fit.coordinates, fit.rows, fit.coordinates.shrinkage
    converged = ""
    if fitted.n_iter or not fitted.converged:
        converged = f"{'yes' if fitted.converged else 'NO'}, {fitted.n_iter} iterations"
    return [
        Fact("Method", fitted.description, {"method": fitted.description}),
        Fact("Rows", str(fitted.n_obs)),
        *missing_facts(fit.n_omitted, fit.filling),
        *covariate_facts(fit.adjustment),
        Fact("Weights", "" if rows.weights is None else f"sum to {rows.total:.10g}"),
        Fact("Columns", str(len(fitted.location))),
        Fact("Coordinates", str(fit.rank), {"rank": fit.rank}),
        Fact("Location", "fixed" if fitted.fixed_location else "", {"location": fitted.location}),
        Fact("Shrinkage", f"{shrinkage:g}" if shrinkage else "", {"shrinkage": shrinkage}),
        Fact("Converged", converged, {"converged": fitted.converged}),
        Fact(data={"unmixing": fitted.unmixing, "mixing": fitted.mixing}),
    ]


def _name_partners(indices: np.ndarray) -> str:
    names = [f"IC{index + 1}" for index in indices]
    if len(names) > _MOST_PARTNERS_NAMED:
        return f"{names[0]}, {names[1]} and {len(names) - 2} more"
    return ", ".join(names)
