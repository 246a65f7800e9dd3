"""The result of `screen`: a p-value for each row."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ics._data.aliases import InContainer
from ics._data.datasets import Field
from ics._data.labels import Labels
from ics._numerics.chunks import is_chunked
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.streams import gathered
from ics._outliers import report
from ics._outliers.drivers import Explainer
from ics._outliers.judged import Account, Farthest, JudgedRows, Scale, flagged_cells
from ics._outliers.screen_model import ScreenModel

_FLOOD_CAUSES = "a second group of rows. Judge each group on its own."
_CHANCE = (
    "Clear cases would also be flagged with the false discovery rate held at the level. Look at "
    "them first: chance may explain the others."
)
_SHRUNK = (
    "Most rows are tied in some column or combination of columns, so the robust scatter was shrunk "
    "toward the covariance. Rows that break such a tie get very large distances, but their "
    "p-values allow for how many do."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screening(JudgedRows, kind="screening"):
    """Each row's p-value, and whether it is an outlier. Print it for a report.

    Attributes
    ----------
    fit : Result
        The invariant coordinates of the reference rows, from cov and cov4.
    level : float
    control : {"row", "table", "fdr"}

    See Also
    --------
    ics.screen : Returns this.
    ics.plot.outliers : Draw the p-values.
    """

    _gauge: ScreenModel

    @property
    def log_pvalues(self) -> InContainer:
        """The natural log of each p-value. It is finite however far out a row is, so it ranks."""
        return self._layout.wrap(self._measures[:, 1], "log_pvalue")

    @property
    def pvalues(self) -> InContainer:
        """The chance that a clean row is as extreme as each; NaN for rows that were omitted."""
        return self._by_row(np.exp(self._measures[:, 1]), "pvalue")

    @property
    def cutoff(self) -> float:
        """The p-value up to which a row is flagged. Under "fdr" it depends on all the p-values."""
        return math.exp(self._log_cutoff)

    @property
    def drivers(self) -> InContainer:
        """Flagged rows by columns: how odd each value is, in robust standard deviations.

        That is how far it lies from its column's median, or from what the row's other values
        imply, whichever is more.
        """
        self._layout.require_rows()
        cells, used = flagged_cells(self), self._used
        sizes = partial(_in_all_columns, self._explainer, used)
        if not is_chunked(cells):
            return sizes(cells)
        shape = cells.chunks[0], (len(used),)
        return cells.map_blocks(sizes, chunks=shape, meta=np.empty((0, 0)))

    @cached_property
    def _log_cutoff(self) -> float:
        if self.control == "fdr":
            return self._discoveries[1]
        n = max(self._measures.shape[0] if self._unseen else 0, self.fit.n_obs)
        return math.log(self.level / (n if self.control == "table" else 1))

    @cached_property
    def _discoveries(self) -> tuple[int, float]:
        """How many rows Benjamini and Hochberg's rule flags, and the log of its cutoff."""
        from statsmodels.stats.multitest import multipletests

        n, small, measures = 0, np.empty(0), self._measures
        if measures.shape[0]:
            n, small = Rows(measures).reduce(partial(_small, math.log(self.level)), _pooled)
        count = 0
        if len(small):
            # No other p-value can be flagged, and with this level the rule's steps stay level / n.
            level = self.level * len(small) / n
            count = int(multipletests(np.exp(small), level, "fdr_bh")[0].sum())
        return count, math.log(self.level * max(count, 1) / (n or self.fit.n_obs))

    @property
    def _scale(self) -> Scale:
        return Scale(
            heights=_evidence,
            flags=partial(_flags, self._log_cutoff),
            cutoff=-self._log_cutoff / math.log(10),
            name="−log₁₀ of the p-value",
            verbs=("has", "have"),
            verdict=f"p ≤ {self.cutoff:.3g}",
        )

    @cached_property
    def _explainer(self) -> Explainer:
        model = self._gauge
        return Explainer(self._profile, model.centre, model.whitener, model.flat)

    def _measured(self, rows: Rows) -> Self:
        return replace(self, _measures=gathered(rows.map(partial(self._gauge.measure, True), 2)))

    def _labelled(self) -> tuple[dict[str, Labels], dict[str, Field], dict[str, Any]]:
        logs = self._measures[:, 1]
        fields: dict[str, Field] = {
            "pvalues": (("rows",), np.exp(logs)),
            "log_pvalues": (("rows",), logs),
            "cutoff": ((), np.array(self.cutoff)),
        }
        return {}, fields, {"cutoff": self.cutoff}

    def _account(self, farthest: Farthest) -> Account:
        model, logs = self._gauge, farthest.measures[:, 1]
        k = len(model.views[1].matrix)
        sampled = f"a sample of {model.n_sampled:,} of " * (model.n_sampled < self.fit.n_obs)
        facts = {
            "Method": f"robust distances in all {self.fit.rank} coordinates, and in the first {k}"
            + ", and off them" * (model.remainder is not None),
            "Fitted": f"to {sampled}{self.fit.n_obs:,} rows",
            "Level": report.promise(self.level, self.control, farthest.judged),
        }
        figures, notes = {"p-value": [_pvalue(log) for log in logs]}, []
        if self.control == "row" and farthest.flagged:
            clear, cutoff = self._discoveries
            facts["Flagged"] = f": {clear:,} clear, {farthest.flagged - clear:,} perhaps by chance"
            figures["case"] = ["clear" if log <= cutoff else "chance?" for log in logs]
            notes += [_CHANCE] * (clear < farthest.flagged)
        causes = "a change in the process since the fit." if self._unseen else _FLOOD_CAUSES
        return Account(facts, figures, causes, notes + [_SHRUNK] * (model.shrinkage > 0))


def breaks_relation(found: Screening, rows: Array) -> Any:
    """Return whether each row leaves a constant column or an exact sum of the reference rows."""
    flat = found._gauge.flat
    return np.zeros(len(rows), bool) if flat is None else flat.breaches(rows).max(axis=1) > 1


def _evidence(measures: Any) -> Any:
    return measures[:, 1] / -math.log(10)


def _flags(log_cutoff: float, measures: Any) -> Any:
    return measures[:, 1] <= log_cutoff


def _small(log_level: float, block: Array) -> tuple[int, Array]:
    logs = block[:, 1]
    return int((logs <= 0).sum()), logs[logs <= log_level]


def _pooled(upper: tuple[int, Array], lower: tuple[int, Array]) -> tuple[int, Array]:
    return upper[0] + lower[0], np.append(upper[1], lower[1])


def _in_all_columns(explainer: Explainer, used: Any, cells: Array) -> Array:
    sizes = np.zeros((len(cells), len(used)))
    sizes[:, used] = explainer.sizes(np.asarray(cells, dtype=np.float64))
    return sizes


def _pvalue(log: float) -> str:
    return "< 1e-99" if log < -99 * math.log(10) else f"{math.exp(log):.2g}"
