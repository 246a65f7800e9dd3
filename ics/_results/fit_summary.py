"""The summary of a fit."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._engine.stored_method import revived
from ics._errors import DataError
from ics._precision.ties import TIED_ANGLE
from ics._results.fitted import Fit
from ics._results.summary import Summary, omitted_fact

MOST_COORDINATES = 12

_TITLE = "Invariant coordinate selection"
_MOST_TIES_NAMED, _MOST_RUNS_NAMED = 4, 6
_LEVEL = 0.01
_PLAIN = "ordinary"


def summarize(fit: Fit, pairs: NDArray[np.bool_] | str, most: int | None) -> Summary:
    """Return the fit's facts, its coordinates, and how to read them.

    `pairs` says which coordinates of the whole fit are tied, or why that is unknown.
    """
    fitted, facts = fit.coordinates, _facts(fit)
    if fit.rank == 0:
        return Summary(_TITLE, facts, ["no coordinate"], {"kurtosis": ["-"]})
    columns: dict[str, Any] = {fitted.measure: fitted.kurtosis}
    columns.pop("excess kurtosis", None)
    columns |= {"skewness": fitted.skewness, "excess kurtosis": fitted.excess_kurtosis}
    notes, indices = [fitted.ties] if fitted.ties else [], np.array(fit.indices)
    if advice := _other_purpose(fit):
        notes.append(advice)
    elif fit.rows.length:
        columns["looks"] = _looks(fit)
        striking = np.array(columns["looks"]) != _PLAIN
        facts["Far from normal"] = _name_runs(indices[striking])
        if not isinstance(pairs, str):
            distinct = striking & ~pairs[indices].any(axis=1)
            if distinct.any() and (distinct != striking).any():
                facts["Start with"] = f"{_name_runs(indices[distinct])} (clear of all others)"
        notes.append(
            "Heavy tails or skewness point to outliers or a small group, and light tails to groups "
            "of similar size. Ordinary coordinates may well be noise."
        )
    if isinstance(pairs, str):
        notes.append(f"Not checked for coordinates that the data cannot tell apart. {pairs}")
    elif pairs[indices].any():
        columns["tied with"] = [_name_ties(np.flatnonzero(row)) for row in pairs[indices]]
        notes.append(
            "Tied: the data cannot tell these coordinates apart (as a rule, the angle between "
            f"them has a standard error above {TIED_ANGLE} radians). Interpret the space that "
            "they span, and not each one."
        )
    names = list(map(str, fit.components.keys()))
    if most is not None and fit.rank > most:
        last = fit.rank - most // 3
        first = most - most // 3
        names = [*names[:first], "...", *names[last:]]
        columns = {key: [*cells[:first], "", *cells[last:]] for key, cells in columns.items()}
        notes.append(
            f"{fit.rank - most} coordinates are not shown. "
            "For all, call summary(max_coordinates=None)."
        )
    return Summary(_TITLE, facts, names, columns, notes)


def _other_purpose(fit: Fit) -> str:
    """Say how to read a fit whose coordinates matter even if they are normal."""
    if fit.method.settings()["function"] == "cluster":
        return "For K groups, the first K - 1 coordinates are those that separate them."
    with suppress(DataError):
        scatters = revived(fit.method).scatters
        if any(scatter.ordered for scatter in scatters):
            squares = " Squared diagonals are the sum of a coordinate's squared autocovariances."
            return (
                "These coordinates differ in how they move over time, so normal ones matter too. "
                "Plot their scores against time."
            ) + squares * (fit.coordinates.measure == "squared diagonals")
        if any(scatter.response for scatter in scatters):
            return (
                "The coordinates that bear on the response have eigenvalues apart from the rest: "
                "for sir, the first ones."
            )
    return ""


def _looks(fit: Fit) -> list[str]:
    """Say in which way each coordinate is further from normal than chance explains."""
    from scipy.special import chdtri

    n, p, excess = fit.rows.effective_size, fit.whole.rank, fit.coordinates.excess_kurtosis
    # The fit has sought the most striking of all directions, so one degree of freedom is too few.
    reach = np.sqrt(chdtri(p + 1, _LEVEL) / n)
    # It can also point at the farthest of n normal rows, which lies about this far out.
    farthest = np.sqrt(chdtri(p, 1 / n))
    heavy = excess > max(np.sqrt(24) * reach, farthest**4 / n)
    # Kurtosis is bounded below, so its lower tail is short. Its reciprocal is nearer to normal.
    light = 3 * excess < -np.sqrt(24) * reach * (excess + 3)
    skewed = np.abs(fit.coordinates.skewness) > max(np.sqrt(6) * reach, farthest**3 / n)
    words = ["heavy tails", "light tails", "skewed"]
    return np.select([heavy, light, skewed], words, _PLAIN).tolist()


def _name_runs(indices: np.ndarray) -> str:
    """Name coordinates as in "IC1 to IC4, IC9"."""
    ordered = np.sort(indices) + 1
    runs = [run for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if len(run)]
    names = [
        f"IC{run[0]} to IC{run[-1]}" if len(run) > 2 else ", ".join(f"IC{k}" for k in run)
        for run in runs[:_MOST_RUNS_NAMED]
    ]
    others = sum(map(len, runs[_MOST_RUNS_NAMED:]))
    return (", ".join(names) or "none") + f" and {others} more" * bool(others)


def _facts(fit: Fit) -> dict[str, object]:
    fitted, rows = fit.coordinates, fit.rows
    facts: dict[str, object] = {"Method": fitted.description, "Rows": fitted.n_obs}
    facts |= omitted_fact(fit.n_omitted)
    if rows.weights is not None:
        facts["Weights"] = f"sum to {rows.total:.10g}"
    facts |= {"Columns": len(fitted.location), "Coordinates": fit.rank}
    if fitted.fixed_location:
        facts["Location"] = "fixed"
    if fitted.shrinkage:
        facts["Shrinkage"] = f"{fitted.shrinkage:g}"
    if fitted.n_iter or not fitted.converged:
        facts["Converged"] = f"{'yes' if fitted.converged else 'NO'}, {fitted.n_iter} iterations"
    return facts


def _name_ties(indices: np.ndarray) -> str:
    names = [f"IC{index + 1}" for index in indices]
    if len(names) > _MOST_TIES_NAMED:
        return f"{names[0]}, {names[1]} and {len(names) - 2} more"
    return ", ".join(names)
