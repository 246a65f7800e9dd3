"""Outlier detection in the leading invariant coordinates."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ics._data.aliases import NanPolicy, NullMethod, Rank, TableLike
from ics._data.containers import Dims
from ics._data.filling import Draws
from ics._dimension.dagostino import COMPONENT_LEVEL, critical_values, skewness_z
from ics._errors import DataError, check_integer, require_choice, warn
from ics._null.calibration import METHODS
from ics._null.hypothesis import check_level
from ics._null.normal_fits import pair_of, warn_unless_equivariant
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.progress import Progress, check_progress, watching
from ics._numerics.simulation import Seed, as_seed, check_count
from ics._outliers.cautions import UsedColumns, is_flood, two_valued_caution
from ics._outliers.cutoffs import Plan, find_cutoffs
from ics._outliers.flagged_rows import Outliers, measure
from ics._outliers.measured import with_cells
from ics._outliers.normal_reach import holds_far_row, reach
from ics._outliers.reference import Reference, fit_reference
from ics._results.fitted import Fit, in_used_columns
from ics._results.result import Result
from ics._scatters.registry import ScatterLike

_RULES = ("auto", "skewness", "simulation")


def _count_components(
    rule: str | int, fit: Fit, sampled: Array, plan: Plan, progress: Progress
) -> int:
    """Apply the rule to a fit, of whose scores `sampled` is a sample."""
    p, found = fit.rank, fit.coordinates
    if not isinstance(rule, str):
        return check_integer("components", rule, 0, p, " It counts the leading coordinates.")
    if rule == "simulation":
        normal = plan.eigenvalues(progress)
        limits = [np.quantile(normal[:, j], 1 - COMPONENT_LEVEL / (j + 1)) for j in range(p)]
        stands_out = found.kurtosis > limits
    else:
        z = skewness_z(found.skewness, found.n_obs, 'Pass components="simulation", or a number.')
        stands_out = z > critical_values(COMPONENT_LEVEL, p)
        if rule == "auto" and not stands_out.all():
            stands_out |= holds_far_row(fit.rows, sampled)
    return int(np.logical_and.accumulate(stands_out).sum())


def _warn_of_flooded_classes(
    reference: Reference, flagged: NDArray[np.bool_], level: float
) -> None:
    """Warn if the flags of the sampled rows are too many, and cover a value of a 0/1 column."""
    if not is_flood(int(flagged.sum()), len(flagged), level):
        return
    values = reference.profile.two_valued
    if flooded := [
        j for j, rarer in values if flagged[reference.cells[:, j] == rarer].mean() > 1 / 2
    ]:
        columns = UsedColumns(
            reference.fit.layout.columns, np.flatnonzero(reference.sample.used_columns)
        )
        warn(two_valued_caution(flooded, columns), UserWarning)


def outliers(
    X: TableLike,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike = "cov4",
    *,
    components: Literal["auto", "skewness", "simulation"] | int = "auto",
    level: float = 0.025,
    control: Literal["row", "table"] = "row",
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> Outliers:
    """Flag the rows that lie far out in the leading invariant coordinates.

    A row's distance is the sum of its squared scores on those coordinates. The cutoff is simulated
    from normal tables of the same size, so the method assumes that the ordinary rows are normal.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation.
    scatter1, scatter2 : str, Scatter or callable
        Affine equivariant scatters. The first must be the more robust, so that outliers show in
        the leading coordinates.
    components : {"auto", "skewness", "simulation"} or int
        How many leading coordinates to keep. "skewness", which is R's rule, keeps the j-th while
        D'Agostino's skewness test rejects at 0.05 / j. "auto" also keeps it if some row lies
        farther out on it than a normal table would allow. That catches gross errors on opposite
        sides, which cancel in the skewness. "simulation" keeps it while its eigenvalue exceeds the
        simulated quantile at 0.05 / j.
    level : float
        The share of clean rows flagged, or the chance that a clean table has any flag.
    control : {"row", "table"}
        Which of the two `level` means.
    method : {"auto", "monte_carlo", "asymptotic"}
        "monte_carlo" simulates tables of the same size. "asymptotic" takes the χ² limit, with a
        correction that is simulated on tables of moderate size. "auto" does so from 20,000 rows,
        or 200 for each column if that is more.
    n_simulations : int, optional
        The number of normal tables. By default 1,000, or as few as 32 if those give the cutoff to
        within 1%. The asymptotic cutoff takes at most 200. The result says how many it took.
    rng, progress, dim, nan_policy, rank
        As in `ics.normality.skewness_test`.

    Returns
    -------
    Outliers

    See Also
    --------
    ics.screen : Does not assume that the ordinary rows are normal.
    ics.plot.outliers : Draw the distances.
    ics.sklearn.ICSOutlierDetector : The same, as an estimator.

    Notes
    -----
    The method is that of Archimbaud, Nordhausen and Ruiz-Gazen (2018). This package's own additions
    are ``components="auto"``, ``control="table"``, the asymptotic cutoff and the cutoff for new
    rows.

    References
    ----------
    .. [1] Archimbaud, Nordhausen and Ruiz-Gazen (2018). ICS for multivariate outlier detection with
       application to quality control. Computational Statistics & Data Analysis 128, 184-199.
    .. [2] D'Agostino (1970).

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
        require_choice("components, unless it is a number,", components, _RULES)
    check_progress(progress)
    level = check_level(level)
    asked = None if n_simulations is None else check_count("n_simulations", n_simulations)
    pair, seed = pair_of(scatter1, scatter2), as_seed(rng)
    with watching("Fitting", progress):
        reference = fit_reference(pair, X, dim, nan_policy, rank, Draws("normal", seed))
    fit, (location, unmixing, _) = reference.fit, in_used_columns(reference.fit)
    warn_unless_equivariant(pair, fit.rows, fit.coordinates.kurtosis)
    plan = Plan.of(pair, fit.coordinates.n_obs, fit.rank, method, asked, seed)
    if control == "table" and not plan.uses_limit and level * (plan.count + 1) < 1:
        raise DataError(
            f"{plan.count:,} simulations cannot show a chance of {level:g} per table. "
            f"Raise n_simulations to at least {np.ceil(1 / level):,.0f}."
        )
    sampled = (reference.cells - location) @ unmixing.T
    k = _count_components(components, fit, sampled, plan, progress)
    cutoffs = find_cutoffs(plan, k, level, control, progress)
    _warn_of_flooded_classes(reference, squared_norms(sampled[:, :k]) > cutoffs.fitted, level)
    found = Outliers(
        cutoff=cutoffs.fitted,
        method="asymptotic" if plan.uses_limit else "monte_carlo",
        components=tuple(range(k)),
        fit=Result(fit),
        level=level,
        control=control,
        _cutoffs=cutoffs,
        _measures=measure(fit.rows, k),
        _cells=None,
        _layout=fit.layout,
        _profile=reference.profile,
        _flat=reference.flat,
        _reach=reach(sampled, k, plan.n),
        _rule=components if isinstance(components, str) else "",
    )
    return with_cells(found, reference.sample.given)
