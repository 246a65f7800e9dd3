"""The published method: distances in the leading invariant coordinates, against a cutoff."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ics._data.containers import Field
from ics._data.labels import Labels
from ics._data.request import Dims, InContainer, NanPolicy, NullMethod, Rank, Request, TableLike
from ics._data.series import is_series
from ics._dimension.dagostino import COMPONENT_LEVEL, critical_values, skewness_z
from ics._errors import DataError, check_integer, require_choice, warn
from ics._fit.fitted import Fit, in_used_columns
from ics._fit.result import Result
from ics._linalg.dense import FARTHEST, Array, squared_norms
from ics._missing.policy import NewRows
from ics._missing.stage import Draws
from ics._null.calibration import METHODS
from ics._null.hypothesis import check_level
from ics._null.normal_fits import pair_of, warn_unless_equivariant
from ics._outliers.cutoffs import Cutoffs, Plan, exceeds_normal_range, find_cutoffs, reach
from ics._outliers.drivers import Explainer
from ics._outliers.ranking import DISTANCE, OUT_OF_RANGE, SCORES, Ranking
from ics._outliers.reference import Reference, Subspace, fit_reference
from ics._outliers.report import (
    FlagReport,
    UsedColumns,
    level_fact,
    too_many_flags,
    two_valued_caution,
)
from ics._outliers.result import Detection, with_cells
from ics._records import Record, record_of, restore
from ics._reports.document import Column, Document, Fact
from ics._rows.blocks import gathered
from ics._rows.progress import Progress, check_progress, watching
from ics._rows.rows import Rows
from ics._rows.simulation import Seed, as_seed, check_count
from ics._scatters.registry import ScatterLike

_EXCESS_CAUSES = (
    "a bulk that is not normal, as the cutoff assumes: skewed or heavy-tailed columns, a second "
    "group of rows, or a column of two values. Transform skewed columns, judge each group on its "
    "own, or use ics.screen, which fits the table's own bulk."
)
_CANCELLING = (
    'Outliers on opposite sides may cancel in the skewness: components="simulation" sees them.'
)
_MASKING = 'Many outliers alike can mask each other: scatter1="mcd" with scatter2="cov" finds them.'
_CHANCE = (
    'Rows near the cutoff may be flagged by chance. With control="table", the level is the chance '
    "that a clean table has any flag at all."
)
_OUT_OF_RANGE = (
    "A row that is out of range is flagged whatever its distance. It lies extremely far out in a "
    "direction that was not kept, changes a column that was constant, or breaks an exact relation "
    "among the fitted columns."
)
_SHRUNK = (
    "Many rows are tied, so a scatter was shrunk toward the covariance. The cutoff comes from "
    "normal tables, which have no ties. So rows that differ from the tied ones are flagged "
    "whatever the level."
)
_SERIES = (
    "The rows look like a time series, but the cutoff is for independent ones. Neighbours are then "
    "flagged together, and more often than the level says. ics.screen allows for a series."
)

_RULES = ("auto", "skewness", "simulation")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outliers(Detection, kind="outliers"):
    """Each row's distance, and whether it is an outlier. Print it for a report.

    A distance is the sum of the row's squared scores on `components`.

    Attributes
    ----------
    cutoff : float
        The distance beyond which a row is flagged. If no coordinate was kept, it is 0, and so are
        all the distances.
    components : tuple of int
        The indices of the coordinates used.
    method : {"monte_carlo", "asymptotic"}
        Whether the cutoff was simulated, or is from its asymptotic distribution.
    fit : Result
        The fit, with all its coordinates.
    level : float
    control : {"row", "table"}

    See Also
    --------
    ics.outliers : Returns this.
    ics.plot.outliers : Draw the distances.
    """

    cutoff: float
    components: tuple[int, ...]
    method: str
    _cutoffs: Cutoffs
    _flat: Subspace | None
    # The squared length on the other coordinates beyond which a new row is absurd.
    _reach: float
    # The rule that chose the components, if one did.
    _rule: str
    _remarks: tuple[str, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        if self._unseen or not isinstance(self.fit._fit.rows.source, np.ndarray):
            return super().__reduce__()
        # The measures of the fitted rows repeat their scores.
        return restore, record_of(_Unmeasured(record_of(replace(self, _measures=None))))

    @property
    def n_simulations(self) -> int:
        """The number of normal tables behind the cutoff; 0 if no coordinate was kept."""
        return len(self._cutoffs.spreads)

    @property
    def drivers(self) -> InContainer:
        """Flagged rows by columns: how far the components move each variable from the location.

        The unit is the variable's spread under the first scatter. It is 0 for a missing cell.
        """
        self._layout.require_rows()
        return self._moves(self._measures[self._flags], self._flagged_cells)

    def _moves(self, measures: Any, cells: Any) -> Any:
        mixing = self.fit.mixing[:, : len(self.components)]
        moves = measures[:, SCORES] @ np.nan_to_num(mixing / self.fit._fit.spreads).T
        # A column that was not used has no move, so any cell may stand for it.
        return np.where(np.isnan(cells)[:, np.maximum(self._used.cumsum() - 1, 0)], 0, moves)

    @property
    def _ranking(self) -> Ranking:
        return Ranking(
            heights=partial(heights, self.cutoff),
            flags=partial(_flags, self.cutoff),
            cutoff=self.cutoff,
            name="squared distance",
            verbs=("lies", "lie"),
            verdict=f"above the cutoff, {self.cutoff:.4g}",
        )

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self._profile, *in_used_columns(self.fit._fit)[:2], self._flat)

    def _measured(self, new: NewRows) -> Self:
        rows = new.completed(lambda: self.fit._fit.regression)
        k, (location, unmixing, _) = len(self.components), in_used_columns(self.fit._fit)
        kernel = partial(measure_unseen, location, unmixing, k, self._reach, self._flat)
        measures = gathered(rows.map(kernel, k + 2))
        return replace(self, cutoff=self._cutoffs.unseen(rows.length), _measures=measures)

    def _labelled(self) -> tuple[dict[str, Labels], dict[str, Field], dict[str, Any]]:
        fields: dict[str, Field] = {
            "cutoff": ((), np.array(self.cutoff)),
            "scores": (("rows", "component"), self._measures[:, SCORES]),
        }
        used = self.fit.subset(list(self.components))._fit.components
        return {"component": used}, fields, {"cutoff": self.cutoff, "method": self.method}

    def _described(self, report: FlagReport) -> Document:
        rows = report.rows
        k = len(self.components)
        origin = "from its asymptotic distribution"
        if self.method == "monte_carlo":
            origin = f"simulated from {self.n_simulations:,} tables"
        kept = f"the first {k} of {self.fit.rank} coordinates" if k else "no coordinate"
        cutoff = {"cutoff_method": self.method, "n_simulations": self.n_simulations}
        limits = [
            Fact("Cutoff", f"{self.cutoff:.4f} ({origin})", cutoff | {"cutoff": self.cutoff}),
            level_fact(self.level, self.control, rows.n_judged),
        ]
        facts = [
            Fact("Method", self.fit.method, {"method": self.fit.method}),
            Fact("Kept", kept, {"rank": self.fit.rank, "components": self.components}),
            *(limits if k else [Fact(data=fact.data) for fact in limits]),
        ]
        beyond = rows.measures[:, OUT_OF_RANGE] > 1
        advice = {
            _OUT_OF_RANGE: beyond.any(),
            _SHRUNK: self.fit.shrinkage > 0,
            _CHANCE: k and self.control == "row" and rows.n_flagged,
            _CANCELLING: not k and self._rule in ("auto", "skewness"),
            _MASKING: self.fit._fit.method.traits.starts_from_cov and not self._unseen,
        }
        cases = ["out of range" if each else "" for each in beyond]
        return report.document(
            facts,
            verdict="" if k or rows.n_flagged else "no row stands out",
            columns=[Column("case", cases, words=True)] if beyond.any() else [],
            driver_sizes=self._moves(rows.measures, rows.cells),
            excess_causes=_EXCESS_CAUSES,
            notes=[*(note for note, applies in advice.items() if applies), *self._remarks],
        )


@dataclass(frozen=True, eq=False)
class _Unmeasured(Record, kind="unmeasured_outliers", in_files=False):
    """The record of `Outliers` without its measures, which are found again on unpickling."""

    record: tuple[str, int, dict[str, Any]]

    @classmethod
    def _migrated(cls, version: int, stored: dict[str, Any]) -> Any:
        found = restore(*stored["record"])
        return replace(found, _measures=measure(found.fit._fit.rows, len(found.components)))


def _flags(cutoff: float, measures: Any) -> Any:
    return (measures[:, DISTANCE] > cutoff) | (measures[:, OUT_OF_RANGE] > 1)


def heights(cutoff: float, measures: Any) -> Any:
    """Return the distances. A row that is out of range counts as that far beyond the cutoff."""
    distances, beyond = measures[:, DISTANCE], measures[:, OUT_OF_RANGE]
    return np.where(beyond > 1, np.maximum(distances, max(cutoff, 1) * beyond), distances)


def measure(scores: Rows, k: int) -> Any:
    """Return the measures of the fitted rows, on the first k coordinates. All are in range."""
    return gathered(scores.map(partial(measure_block, k), k + 2))


def measure_block(k: int, scores: Array) -> Array:
    return np.column_stack([squared_norms(scores[:, :k]), scores[:, :k], np.zeros(len(scores))])


def measure_unseen(
    location: Array, unmixing: Array, k: int, reach: float, flat: Subspace | None, block: Array
) -> Array:
    scores = (block - location) @ unmixing.T
    measures = measure_block(k, scores)
    measures[:, OUT_OF_RANGE] = squared_norms(np.clip(scores[:, k:], -FARTHEST, FARTHEST)) / reach
    if flat is not None:
        breach = flat.breaches(block).max(axis=1) ** 2
        measures[:, OUT_OF_RANGE] = np.maximum(measures[:, OUT_OF_RANGE], breach)
    return measures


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
            stands_out |= exceeds_normal_range(fit.rows, sampled)
    return int(np.logical_and.accumulate(stands_out).sum())


def _warn_of_flagged_classes(
    reference: Reference, flagged: NDArray[np.bool_], level: float
) -> None:
    """Warn if the flags of the sampled rows are too many, and cover a value of a 0/1 column."""
    if not too_many_flags(int(flagged.sum()), len(flagged), level):
        return
    values = reference.profile.two_valued
    if classes := [
        j for j, rarer in values if flagged[reference.cells[:, j] == rarer].mean() > 1 / 2
    ]:
        columns = UsedColumns(
            reference.fit.layout.columns, np.flatnonzero(reference.sample.used_columns)
        )
        warn(two_valued_caution(classes, columns), UserWarning)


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
        correction that is simulated on tables of moderate size. "auto" is "asymptotic" if there are
        at least 20,000 rows, and at least 200 for each column.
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
        reference = fit_reference(pair, Request(X, dim, nan_policy, rank), Draws("normal", seed))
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
    _warn_of_flagged_classes(reference, squared_norms(sampled[:, :k]) > cutoffs.fitted, level)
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
        _remarks=(_SERIES,) if is_series(fit.rows) else (),
        _rule=components if isinstance(components, str) else "",
    )
    return with_cells(found, reference.sample.given)
