"""Outlier detection in the leading invariant coordinates."""

from typing import Any

import numpy as np

from ics._data.containers import Dims
from ics._errors import DataError, check_integer, require_choice
from ics._inference.dimension.dagostino import critical_values, skewness_z
from ics._inference.null.calibration import METHODS
from ics._inference.null.hypothesis import check_level
from ics._inference.null.normal_fits import (
    pair_of,
    warn_unless_equivariant,
)
from ics._inference.outliers.cutoffs import Plan, find_cutoffs
from ics._inference.outliers.flagged_rows import Outliers, measure
from ics._numerics.progress import Progress, check_progress
from ics._numerics.simulation import Seed, as_seed, check_count
from ics._results.fit import fit
from ics._results.result import Result, fit_of
from ics._scatters.registry import ScatterLike

# The j-th coordinate is tested at this level over j.
_COMPONENT_LEVEL = 0.05


def _count_components(rule: str | int, result: Result, plan: Plan, progress: Progress) -> int:
    p = result.rank
    if not isinstance(rule, str):
        return check_integer("components", rule, 0, p, " It counts the leading coordinates.")
    if rule == "skewness":
        z = skewness_z(
            fit_of(result).coordinates.skewness,
            result.n_obs,
            'Pass components="simulation", or a number.',
        )
        stands_out = z > critical_values(_COMPONENT_LEVEL, p)
    else:
        normal = plan.eigenvalues(progress)
        limits = [np.quantile(normal[:, j], 1 - _COMPONENT_LEVEL / (j + 1)) for j in range(p)]
        stands_out = result.kurtosis > limits
    return int(np.logical_and.accumulate(stands_out).sum())


def outliers(
    X: Any,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    *,
    components: str | int = "skewness",
    level: float = 0.025,
    control: str = "row",
    method: str = "auto",
    n_simulations: int = 1000,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: str = "raise",
    rank: int | str = "auto",
) -> Outliers:
    """Flag the rows that lie far out in the leading invariant coordinates.

    A row's distance is the sum of its squared scores on those coordinates, and the cutoff is
    simulated from normal tables of the same size (Archimbaud, Nordhausen and Ruiz-Gazen 2018).

    Parameters
    ----------
    X : array_like
        One row per observation.
    scatter1, scatter2 : str, Scatter or callable
        Affine equivariant scatters. The first must be the more robust, so that outliers show in
        the leading coordinates.
    components : {"skewness", "simulation"} or int
        Keep the j-th coordinate while D'Agostino's skewness test rejects at 0.05 / j, or while
        its eigenvalue exceeds the simulated quantile at that level, or keep this many.
    level : float
        The share of clean rows flagged, or the chance that a clean table has any flag.
    control : {"row", "table"}
        Which of the two `level` means.
    method : {"auto", "monte_carlo", "asymptotic"}
        "monte_carlo" simulates tables of the same size. "asymptotic" takes the χ² limit, with a
        correction that is simulated on tables of moderate size. "auto" does so from 20,000 rows,
        or 200 for each column if that is more.
    n_simulations : int
        The number of normal tables.
    rng, progress, dim, nan_policy, rank
        As in `ics.normality.skewness_test`.

    Returns
    -------
    Outliers

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 5))
    >>> X[[7, 42], 3] += 9
    >>> np.flatnonzero(ics.outliers(X, control="table").flagged).tolist()
    [7, 42]
    """
    require_choice("control", control, ("row", "table"))
    require_choice("method", method, METHODS)
    if isinstance(components, str):
        require_choice("components, unless it is a number,", components, ("skewness", "simulation"))
    check_progress(progress)
    level, count = check_level(level), check_count("n_simulations", n_simulations)
    if control == "table" and level * (count + 1) < 1:
        raise DataError(
            f"{count:,} simulations cannot show a chance of {level:g} per table. "
            f"Raise n_simulations to at least {np.ceil(1 / level):,.0f}."
        )
    pair, seed = pair_of(scatter1, scatter2), as_seed(rng)
    result = fit(
        X, pair.first, pair.others[0], dim=dim, nan_policy=nan_policy, rank=rank, progress=progress
    )
    warn_unless_equivariant(pair, fit_of(result).rows, result.kurtosis)
    plan = Plan.of(pair, result.n_obs, result.rank, method, count, seed)
    k = _count_components(components, result, plan, progress)
    cutoffs = find_cutoffs(plan, k, level, control, progress)
    return Outliers(
        cutoff=cutoffs.fitted,
        method="asymptotic" if plan.uses_limit else "monte_carlo",
        components=tuple(range(k)),
        fit=result,
        level=level,
        control=control,
        _cutoffs=cutoffs,
        _measures=measure(fit_of(result).rows, k),
        _layout=fit_of(result).layout,
    )
