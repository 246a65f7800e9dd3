"""The summary of a fit."""

from typing import Any

import numpy as np

from ics._precision.ties import TIED_ANGLE
from ics._results.fitted import Fit
from ics._results.summary import Summary

_TITLE = "Invariant coordinate selection"
_MOST_TIES_NAMED = 4


def summarize(fit: Fit, n_resamples: int | None) -> Summary:
    """Return the fit's facts, a line for each coordinate, and how to read them."""
    fitted, facts = fit.coordinates, _facts(fit)
    if fit.rank == 0:
        return Summary(_TITLE, facts, ["no coordinate"], {"kurtosis": ["-"]})
    columns: dict[str, Any] = {fitted.measure: fitted.kurtosis}
    columns.pop("excess kurtosis", None)
    columns |= {"skewness": fitted.skewness, "excess kurtosis": fitted.excess_kurtosis}
    notes = [fitted.ties] if fitted.ties else []
    pairs = fit.precision.tied_pairs(n_resamples) if fit.rows.length else "The rows were not saved."
    if isinstance(pairs, str):
        notes.append(f"Not checked for coordinates that the data cannot tell apart. {pairs}")
    elif (pairs := pairs[list(fit.indices)]).any():
        columns["tied with"] = [_name_ties(np.flatnonzero(row)) for row in pairs]
        notes.append(
            "Tied: the data cannot tell these coordinates apart (as a rule, the angle between "
            f"them has a standard error above {TIED_ANGLE} radians). Interpret the space that "
            "they span, and not each one."
        )
    return Summary(_TITLE, facts, list(map(str, fit.components.keys())), columns, notes)


def _facts(fit: Fit) -> dict[str, object]:
    fitted, rows = fit.coordinates, fit.rows
    facts: dict[str, object] = {"Method": fitted.description, "Rows": fitted.n_obs}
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
