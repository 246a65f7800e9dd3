"""How precise a fit is: its standard errors, and the coordinates that it cannot tell apart."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ics._data.table import require_memory
from ics._errors import ConvergenceWarning, DataError
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress
from ics._numerics.simulation import Seed
from ics._precision.bootstrap import bootstrap_gains
from ics._precision.influence import influence_errors
from ics._precision.ties import tied, ties_by_formula

if TYPE_CHECKING:
    from ics._results.result import Result

# A summary should be quick, so unasked it refits only tables of this size, and only this often.
_SUMMARY_ROWS, _SUMMARY_RANK, _SUMMARY_RESAMPLES = 5000, 12, 30


def standard_errors(
    whole: "Result", wanted: list[int], method: str, n_resamples: int, rng: Seed, progress: Progress
) -> Array:
    """Return the standard errors of the `wanted` rows of a full fit's unmixing."""
    kind, stages = whole._estimator.influence, whole._estimator.stages
    if method == "influence" and kind is None:
        raise DataError(f'{whole.method} has no influence terms. Use method="bootstrap".')
    # Squares of the loadings could overflow in the columns' own units.
    units = np.abs(whole.unmixing).max(axis=0)
    loadings = whole.unmixing / np.where(units > 0, units, 1)
    if method == "bootstrap" or kind is None:
        gains, spreads = _bootstrap(whole, n_resamples, rng, progress)
        errors = [(gains[:, k] / spreads @ loadings).std(axis=0, ddof=1) for k in wanted]
        return units * np.array(errors)
    return units * influence_errors(kind, whole._rows, stages, loadings, wanted)


def _bootstrap(
    whole: "Result", n_resamples: int, rng: Seed, progress: Progress
) -> tuple[Array, Array]:
    """Return each resample's unmixing, as it acts on the standardized scores, and their spreads."""
    require_memory(whole._scores, "The bootstrap")
    data, mixing = whole._rows.to_array(), np.eye(whole.rank)
    # Coordinates are matched by correlation, and under a robust scatter their spreads differ.
    spreads = data.std(axis=0)
    if not whole._estimator.affine:
        used = ~np.isnan(whole.location)
        mixing = whole.mixing[used]
        data = data @ mixing.T + whole.location[used]
    refit = whole._estimator.refit.load()
    return bootstrap_gains(refit, data, mixing * spreads, n_resamples, rng, progress), spreads


def tied_pairs(whole: "Result", n_resamples: int | None) -> NDArray[np.bool_] | str:
    """Return which pairs of a full fit's coordinates are tied, or why that is unknown."""
    if whole.rank == 1:
        return np.zeros((1, 1), dtype=bool)
    try:
        if n_resamples is None:
            pairs = ties_by_formula(whole._estimator, whole._rows, whole.kurtosis)
            if pairs is not None:
                return pairs
            if whole._rows.lazy:
                return "That takes refits, with the rows in memory."
            if whole.n_obs > _SUMMARY_ROWS or whole.rank > _SUMMARY_RANK:
                return f"That takes refits: call summary(n_resamples={_SUMMARY_RESAMPLES})."
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            shares = _bootstrap(whole, n_resamples or _SUMMARY_RESAMPLES, 0, "auto")[0] ** 2
    except DataError as error:
        return str(error)
    return tied(np.sqrt(np.mean(shares / shares.sum(axis=2, keepdims=True), axis=0)))
