"""The result of `outliers`: distances in the leading coordinates, against a cutoff."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ics._data.aliases import InContainer
from ics._data.datasets import Field
from ics._data.labels import Labels
from ics._data.missing import NewRows
from ics._numerics.linalg import FARTHEST, Array, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.streams import gathered
from ics._outliers.cutoffs import Cutoffs
from ics._outliers.drivers import Explainer
from ics._outliers.judged import JudgedRows
from ics._outliers.measures import ASTRAY, DISTANCE, SCORES
from ics._outliers.ranking import ExtremeRows, Ranking
from ics._outliers.report import MethodReport, level_fact
from ics._outliers.subspace import Subspace
from ics._records import Record, record_of, restore
from ics._reports.document import Column, Fact
from ics._results.fitted import in_used_columns

_FLOOD_CAUSES = (
    "a bulk that is not normal, as the cutoff assumes: skewed or heavy-tailed columns, a second "
    "group of rows, or a column of two values. Transform skewed columns, judge each group on its "
    "own, or use ics.screen, which fits the table's own bulk."
)
_CANCELLING = (
    'Outliers on opposite sides may cancel in the skewness: components="simulation" sees them.'
)
_MASKING = 'Many outliers alike can mask each other: scatter1="mcd" with scatter2="cov" finds them.'
_CHANCE = 'Rows near the cutoff may be chance; control="table" flags only clear cases.'
_ASTRAY = (
    "A row that is astray is flagged whatever its distance. It is absurdly far out in a direction "
    "that was not kept, or it leaves a constant column or an exact sum of the fitted rows."
)
_SHRUNK = (
    "Many rows are tied, so a scatter was shrunk toward the covariance. The cutoff comes from "
    "normal tables, which never shrink: rows that break the tie are flagged whatever the level."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outliers(JudgedRows, kind="outliers"):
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
        Whether the cutoff was simulated, or is from its limit law.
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

    def _method_report(self, rows: ExtremeRows) -> MethodReport:
        k = len(self.components)
        origin = "from its limit law"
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
        astray = rows.measures[:, ASTRAY] > 1
        advice = {
            _ASTRAY: astray.any(),
            _SHRUNK: self.fit.shrinkage > 0,
            _CHANCE: k and self.control == "row" and rows.n_flagged,
            _CANCELLING: not k and self._rule in ("auto", "skewness"),
            _MASKING: self.fit.method.startswith("cov and") and not self._unseen,
        }
        cases = ["astray" if each else "" for each in astray]
        return MethodReport(
            facts,
            verdict="" if k or rows.n_flagged else "no row stands out",
            columns=[Column("case", cases, words=True)] if astray.any() else [],
            driver_sizes=self._moves(rows.measures, rows.cells),
            flood_causes=_FLOOD_CAUSES,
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
    return (measures[:, DISTANCE] > cutoff) | (measures[:, ASTRAY] > 1)


def heights(cutoff: float, measures: Any) -> Any:
    """Return the distances. A row that is astray counts as beyond the cutoff, by that much."""
    distances, astray = measures[:, DISTANCE], measures[:, ASTRAY]
    return np.where(astray > 1, np.maximum(distances, max(cutoff, 1) * astray), distances)


def measure(scores: Rows, k: int) -> Any:
    """Return the measures of the fitted rows, on the first k coordinates. None is astray."""
    return gathered(scores.map(partial(measure_block, k), k + 2))


def measure_block(k: int, scores: Array) -> Array:
    return np.column_stack([squared_norms(scores[:, :k]), scores[:, :k], np.zeros(len(scores))])


def measure_unseen(
    location: Array, unmixing: Array, k: int, reach: float, flat: Subspace | None, block: Array
) -> Array:
    scores = (block - location) @ unmixing.T
    measures = measure_block(k, scores)
    measures[:, ASTRAY] = squared_norms(np.clip(scores[:, k:], -FARTHEST, FARTHEST)) / reach
    if flat is not None:
        breach = flat.breaches(block).max(axis=1) ** 2
        measures[:, ASTRAY] = np.maximum(measures[:, ASTRAY], breach)
    return measures
