"""Outlier detection in the leading invariant coordinates."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._engine.fit import fit
from ics._engine.frozen import ReadOnlyArrays
from ics._engine.result import Result
from ics._engine.summary import Summary
from ics._errors import DataError, require_choice
from ics._inference.cutoffs import Cutoffs, simulate_cutoffs
from ics._inference.dagostino import critical_values, skewness_z
from ics._inference.pair import Pair
from ics._inference.results import check_level
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.simulation import (
    Progress,
    Seed,
    as_seed,
    check_count,
    check_integer,
    check_progress,
)
from ics._scatters.registry import ScatterLike

# The j-th coordinate is tested at this level over j.
_COMPONENT_LEVEL = 0.05
_NAMED_VARIABLES = 3
# A variable is named only if it moves by this share of the one that moves most.
_NAMED_SHARE = 1 / 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outliers(ReadOnlyArrays):
    """Each row's distance, and whether it is an outlier. Print it for a report.

    Attributes
    ----------
    distances : ndarray
        The sum of each row's squared scores on `components`; NaN for rows that were omitted.
    cutoff : float
        0 where no coordinate was kept: so are all the distances.
    flagged : ndarray of bool
        Whether each row's distance exceeds the cutoff.
    components : tuple of int
        The indices of the coordinates used.
    drivers : ndarray
        Flagged rows by columns: how far the coordinates used move each variable from the
        location, in units of its spread under the first scatter.
    fit : Result
        The fit, with all its coordinates.
    level : float
    control : {"row", "table"}
    """

    distances: Array
    cutoff: float
    flagged: NDArray[np.bool_]
    components: tuple[int, ...]
    drivers: Array
    fit: Result
    level: float
    control: str
    _cutoffs: Cutoffs

    def score(self, X: Any, *, progress: Progress = "auto") -> "Outliers":
        """Judge rows that the fit has not seen, against a cutoff simulated for such rows.

        With ``control="table"``, `level` bounds the chance of any flag among clean rows: as many
        as `X` has, or as were fitted, whichever is more.
        """
        check_progress(progress)
        scores = self.fit.transform(X)
        cutoff = self._cutoffs.unseen(len(scores), progress)
        return replace(self, **_judge(self.fit, scores, len(self.components), cutoff))

    def summary(self, max_rows: int | None = 20) -> Summary:
        """Return a report of the farthest flagged rows, with the variables that drive each."""
        rows = np.flatnonzero(self.flagged)
        if max_rows is not None:
            max_rows = check_integer("max_rows", max_rows, 1, np.iinfo(np.int32).max)
        shown = np.argsort(-self.distances[rows], kind="stable")[:max_rows]
        cut = f" (the farthest {len(shown)} are listed)" * (len(shown) < len(rows))
        k = len(self.components)
        facts = {
            "Method": self.fit.method,
            "Coordinates": f"the first {k} of {self.fit.rank}" if k else "none stands out",
            "Cutoff": f"{self.cutoff:.4f}, at level {self.level:g} per {self.control}",
            "Flagged": f"{len(rows)} of {(~np.isnan(self.distances)).sum()} rows{cut}",
        }
        if not k:
            del facts["Cutoff"]
        columns = {
            "distance": [f"{x:.2f}" for x in self.distances[rows[shown]]] or ["-"],
            "driven by (in spreads)": [_name_drivers(x) for x in self.drivers[shown]] or ["-"],
        }
        names = [f"row {row}" for row in rows[shown]] or ["no row"]
        return Summary("Outliers (rows and columns count from 0)", facts, names, columns)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _name_drivers(moves: Array) -> str:
    sizes = np.abs(moves)
    largest = np.argsort(-sizes, kind="stable")[:_NAMED_VARIABLES]
    named = largest[sizes[largest] >= _NAMED_SHARE * sizes.max()]
    return ", ".join(f"column {column} ({moves[column]:+.1f})" for column in named)


def _judge(result: Result, scores: Array, k: int, cutoff: float) -> dict[str, Any]:
    """Return the fields of `Outliers` that depend on the rows."""
    distances = np.where(np.isnan(scores[:, 0]), np.nan, squared_norms(scores[:, :k]))
    flagged = distances > cutoff
    mixing = np.nan_to_num(result.mixing)
    # S1 is mixing · mixingᵀ. Unlike a sum of squares, hypot holds in any units.
    spreads = np.hypot.reduce(mixing, axis=1, keepdims=True, initial=0)
    loadings = mixing[:, :k] / np.where(spreads > 0, spreads, 1)
    drivers = scores[flagged, :k] @ loadings.T
    return {"distances": distances, "cutoff": cutoff, "flagged": flagged, "drivers": drivers}


def _count_components(
    rule: str | int, result: Result, pair: Pair, count: int, seed: int, progress: Progress
) -> int:
    p = result.rank
    if not isinstance(rule, str):
        return check_integer("components", rule, 0, p, " It counts the leading coordinates.")
    if rule == "skewness":
        scores = result.scores[~np.isnan(result.scores[:, 0])]
        z = skewness_z(scores, 'Pass components="simulation", or a number.')
        stands_out = z > critical_values(_COMPONENT_LEVEL, p)
    else:
        normal = pair.normal_eigenvalues(result.n_obs, p, count, seed, progress)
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
    n_simulations: int = 1000,
    rng: Seed = 0,
    progress: Progress = "auto",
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
    n_simulations : int
        The number of normal tables.
    rng, progress, nan_policy, rank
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
    if isinstance(components, str):
        require_choice("components, unless it is a number,", components, ("skewness", "simulation"))
    check_progress(progress)
    level, count = check_level(level), check_count("n_simulations", n_simulations)
    if control == "table" and level * (count + 1) < 1:
        raise DataError(
            f"{count:,} simulations cannot show a chance of {level:g} per table. "
            f"Raise n_simulations to at least {np.ceil(1 / level):,.0f}."
        )
    pair, seed = Pair.of(scatter1, scatter2), as_seed(rng)
    result = fit(X, pair.first, pair.second, nan_policy=nan_policy, rank=rank)
    k = _count_components(components, result, pair, count, seed, progress)
    cutoffs = simulate_cutoffs(
        pair,
        (result.n_obs, result.rank),
        k,
        level=level,
        control=control,
        count=count,
        seed=seed,
        progress=progress,
    )
    return Outliers(
        **_judge(result, result.scores, k, cutoffs.fitted),
        components=tuple(range(k)),
        fit=result,
        level=level,
        control=control,
        _cutoffs=cutoffs,
    )
