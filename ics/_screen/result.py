"""The result of `screen`: a p-value for each row."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ics._data.containers import Field
from ics._data.labels import Labels
from ics._data.request import InContainer
from ics._linalg.dense import Array
from ics._missing.policy import NewRows
from ics._outliers.drivers import Explainer
from ics._outliers.ranking import LOG_PVALUE, Ranking
from ics._outliers.report import FlagReport, UsedColumns, level_fact, too_many_flags
from ics._outliers.result import Detection
from ics._reports.document import Column, Document, Fact
from ics._rows.blocks import gathered
from ics._rows.dask_arrays import is_chunked
from ics._rows.rows import Rows
from ics._screen.groups import memberships
from ics._screen.model import ScreenModel
from ics._words import full_text

_NAMED_COLUMNS = 3
_EXCESS_CAUSES = "a second group of rows. Judge each group on its own."
_CHANCE = (
    'Rows marked "chance?" are flagged at the level, but are not significant once the number of '
    "rows is allowed for. Look at the significant ones first."
)

_NO_OUTLIERS = (
    "The groups' rows are too many to be outliers, or known to be good. Odd rows show better if "
    "each group is judged on its own: ics.cluster finds the groups."
)
_SUGGEST_CLEAN = (
    "{:.1%} of the reference rows have p ≤ {:g} themselves, so new rows like them are flagged. If "
    "the reference rows are known to be good, fit them with clean=True."
)

# A distribution is called wide if a row must lie this many times as far out as in a normal table.
_WIDE = 10

_SHRUNK = (
    "Most rows are tied in some column or combination of columns, so the robust scatter was shrunk "
    "toward the spread of all rows there. A row that differs from the tied ones gets a "
    "p-value that reflects how rare such rows are."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screening(Detection, kind="screening"):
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
    # How many of the rows to which it was fitted have a p-value below the level.
    _n_below: int = 0

    @property
    def log_pvalues(self) -> InContainer:
        """The natural log of each p-value. It is finite however far out a row is, so it ranks."""
        return self._layout.wrap(self._measures[:, LOG_PVALUE], "log_pvalue")

    @property
    def pvalues(self) -> InContainer:
        """The chance that a clean row is as extreme as each; NaN for rows that were omitted."""
        return self._by_row(np.exp(self._measures[:, LOG_PVALUE]), "pvalue")

    @property
    def cutoff(self) -> float:
        """The p-value up to which a row is flagged. Under "fdr" it depends on all the p-values."""
        return math.exp(self._log_cutoff)

    @property
    def drivers(self) -> InContainer:
        """Flagged rows by columns: how odd each value is, in robust standard deviations.

        That is how far it lies from its column's median, or from what the row's other values
        imply, whichever is more. It is 0 for a missing cell.
        """
        self._layout.require_rows()
        cells, used = self._flagged_cells, self._used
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
    def _ranking(self) -> Ranking:
        return Ranking(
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

    def _measured(self, new: NewRows) -> Self:
        measure = partial(self._gauge.measure, True, gapped=new.has_missing)
        return replace(self, _measures=gathered(new.rows.map(measure, 2)))

    def _labelled(self) -> tuple[dict[str, Labels], dict[str, Field], dict[str, Any]]:
        logs = self._measures[:, LOG_PVALUE]
        fields: dict[str, Field] = {
            "pvalues": (("rows",), np.exp(logs)),
            "log_pvalues": (("rows",), logs),
            "cutoff": ((), np.array(self.cutoff)),
        }
        return {}, fields, {"cutoff": self.cutoff}

    def _described(self, report: FlagReport) -> Document:
        rows = report.rows
        model, logs = self._gauge, rows.measures[:, LOG_PVALUE]
        k = len(model.views[1].matrix)
        method = f"robust distances in all {self.fit.rank} coordinates and the first {k}"
        if model.remainder is not None:
            method += ", and off them"
        if model.columns is not None:
            method += ", and single columns"
        sampled = f"a sample of {model.n_sampled:,} of " if model.n_sampled < self.fit.n_obs else ""
        options = {"ordered": bool(model.later_laws), "clean": model.known is not None}
        assumed = "good and " * options["clean"]
        assumed += "in time order" if model.later_laws else "independent"
        groups = [self._group(number, report.columns) for number in range(len(model.groups))]
        facts = [
            Fact("Method", method, {"rank": self.fit.rank}),
            Fact("Fitted", f"to {sampled}{self.fit.n_obs:,} rows, taken to be {assumed}", options),
            level_fact(self.level, self.control, rows.n_judged),
            Fact(data={"cutoff": self.cutoff, "row_groups": [data for _, data in groups]}),
        ]
        verdict, significant, cases = "", np.ones(len(logs), bool), []
        notes = [text for text, _ in groups]
        if self.control == "row" and rows.n_flagged:
            n_significant, log_cutoff = self._discoveries
            verdict = (
                f"{n_significant:,} significant at a false discovery rate of "
                f"{100 * self.level:g}%, {rows.n_flagged - n_significant:,} perhaps by chance"
            )
            significant = logs <= log_cutoff
            cases = ["significant" if each else "chance?" for each in significant]
            if n_significant < rows.n_flagged:
                notes.append(_CHANCE)
        if self._unseen and too_many_flags(self._n_below, model.n_sampled, self.level):
            notes.append(_SUGGEST_CLEAN.format(self._n_below / model.n_sampled, self.level))
        notes += [_SHRUNK] * (model.shrinkage > 0)
        notes += _wide_distribution(model, self._log_cutoff, self._unseen) + _order(model)
        within = memberships(model.groups, model.regression.completed(rows.cells)).tolist()
        columns = [
            Column("p-value", list(map(_pvalue, logs)), "pvalue", np.exp(logs)),
            Column("case", cases, "clear", significant, words=True),
            Column("group", [str(each or "") for each in within] if any(within) else ()),
        ]
        sizes = _in_all_columns(self._explainer, self._used, rows.cells)
        causes = "a change in the process since the fit." if self._unseen else _EXCESS_CAUSES
        if not self._unseen and any(group.log_pvalue for group in model.groups):
            causes = "the rows that form a group."
        return report.document(
            facts,
            verdict=verdict,
            columns=columns,
            driver_sizes=sizes,
            excess_causes=causes,
            notes=notes,
        )

    def _group(self, number: int, columns: UsedColumns) -> tuple[str, dict[str, Any]]:
        """Describe a group of the reference rows, by the columns that do most to set it apart."""
        group = self._gauge.groups[number]
        parts, size = group.shift * group.direction, round(group.share * self.fit.n_obs)
        first = np.argsort(-parts, kind="stable")[:_NAMED_COLUMNS].tolist()
        named = [j for j in first if parts[j] >= parts[first[0]] / _NAMED_COLUMNS or j == first[0]]
        shifts = ", ".join(f"{columns.name(j)} ({group.shift[j]:+.3g})" for j in named)
        about = "About " * (self._gauge.n_sampled < self.fit.n_obs)
        verdict = "They are taken for outliers." if group.log_pvalue else _NO_OUTLIERS
        text = (
            f"Group {number + 1}: {about}{size:,} {'reference ' * self._unseen}rows "
            f"({100 * group.share:.2g}%) form a group, which a gap sets apart from the others. "
            f"Their medians differ above all in {shifts}. {verdict}"
        )
        keys = [full_text(columns.labels.keys()[columns.used[j]]) for j in named]
        shifted = dict(zip(keys, group.shift[named].tolist(), strict=True))
        return text, {"size": size, "outliers": bool(group.log_pvalue), "shifts": shifted}


def breaks_relation(found: Screening, rows: Array) -> Any:
    """Return whether each row leaves a constant column or an exact sum of the reference rows."""
    if (flat := found._gauge.flat) is None:
        return np.zeros(len(rows), bool)
    return flat.breaches(found._gauge.regression.completed(rows[:, found._used])).max(axis=1) > 1


def _evidence(measures: Any) -> Any:
    return measures[:, LOG_PVALUE] / -math.log(10)


def _flags(log_cutoff: float, measures: Any) -> Any:
    return measures[:, LOG_PVALUE] <= log_cutoff


def _small(log_level: float, block: Array) -> tuple[int, Array]:
    logs = block[:, LOG_PVALUE]
    return int((logs <= 0).sum()), logs[logs <= log_level]


def _pooled(upper: tuple[int, Array], lower: tuple[int, Array]) -> tuple[int, Array]:
    return upper[0] + lower[0], np.append(upper[1], lower[1])


def _in_all_columns(explainer: Explainer, used: Any, cells: Array) -> Array:
    sizes = np.zeros((len(cells), len(used)))
    sizes[:, used] = explainer.sizes(np.asarray(cells, dtype=np.float64))
    return sizes


def _pvalue(log: float) -> str:
    return "< 1e-99" if log < -99 * math.log(10) else f"{math.exp(log):.2g}"


def _wide_distribution(model: ScreenModel, log_cutoff: float, unseen: bool) -> list[str]:
    from scipy.special import chdtri

    rank = len(model.whitener)
    needed = min(
        distribution.reach(log_cutoff + math.log(statistic.share))
        for statistic, distribution in zip(
            model.views, model.distributions_for(unseen), strict=False
        )
        if statistic.name in ("all", "broad")
    )
    normal = chdtri(rank, math.exp(log_cutoff))
    if needed < _WIDE**2 * normal:
        return []
    return [
        f"The distribution fitted to the ordinary rows is very wide: by its distance, a row is "
        f"flagged only beyond {needed**0.5:,.0f} robust standard deviations, where "
        f"{normal**0.5:.1f} would do in a normal table. So hardly anything could be flagged, and "
        f"few flags do not show that the table is clean. More rows may help, or logarithms of "
        f"long-tailed columns, or judging each group of rows on its own."
    ]


def _order(model: ScreenModel) -> list[str]:
    if not model.autocorrelation:
        return []
    seen = f"Neighbouring rows resemble each other (autocorrelation {model.autocorrelation:.2f})."
    if model.later_laws:
        return [
            f"{seen} They are taken to be in time order, and new rows are allowed to lie farther "
            f"out than the fitted ones. If they are independent, pass ordered=False."
        ]
    return [
        f"{seen} They were assumed to be independent, and are not. If they are in time order, too "
        f"many later rows will be flagged: pass ordered=True."
    ]
