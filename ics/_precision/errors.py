"""How precise a fit is: its standard errors, and the coordinates that it cannot tell apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._covariates.adjustment import Adjustment
from ics._covariates.design import Design
from ics._data.series import check_ordered, is_series, shape_memories
from ics._engine.coordinates import Coordinates
from ics._engine.method import Method, StoredMethod, revived
from ics._errors import ConvergenceWarning, DataError, collecting
from ics._ica.nonlinearities import BUILT_IN
from ics._linalg.dense import Array
from ics._missing.record import Imputation, count_imputed
from ics._precision.identifiability import unidentifiable_by_bootstrap, unidentifiable_by_formula
from ics._precision.influence import Influence
from ics._precision.refits import ImputedCells, Refits
from ics._rows.progress import Progress
from ics._rows.rows import Rows
from ics._rows.simulation import Seed

# A summary should be quick, so unasked it refits only tables of this size, and only this often.
_SUMMARY_ROWS, _SUMMARY_RANK, _SUMMARY_RESAMPLES = 5000, 12, 30


@dataclass(frozen=True, eq=False)
class Precision:
    """A full fit, as far as its errors depend on it."""

    method: Method | StoredMethod
    fitted: Coordinates
    scores: Rows
    # As in `Fit`.
    filling: Imputation | None = None
    gaps: NDArray[np.uint8] | None = None
    adjustment: Adjustment | None = None
    design: Design | None = None
    series: bool = False

    def assuming(self, ordered: Any) -> "Precision":
        """Return it for rows that are a time series or are not, as the caller said or they look."""
        if (series := check_ordered(ordered)) == "auto":
            # Neighbours of one small group are alike, and the group is then what is drawn.
            grouped = self.design is not None and self.design.small_groups
            series = not grouped and is_series(self.scores)
        # Rows that have places are drawn by regions, whatever their order.
        return replace(self, series=series and self.scores.coords is None)

    @property
    def _influence(self) -> Influence:
        name, *_ = self.method.settings().get("g", ["pow3"])
        g = BUILT_IN[name if self.fitted.influence else "tanh"]
        return Influence.of(self.fitted, g, self.scores.without_response(), self.series)

    @cached_property
    def worths(self) -> Array:
        """The independent rows that each coordinate's skewness and kurtosis are worth."""
        scores = self.scores
        return scores.effective_size / (
            shape_memories(scores) if self.series else np.ones(scores.p)
        )

    def standard_errors(
        self, wanted: list[int], how: str, n_resamples: int, rng: Seed, progress: Progress
    ) -> Array:
        """Return the standard errors of the `wanted` rows of the unmixing."""
        fitted = self.fitted
        if how == "influence" and fitted.influence is None:
            about = " about a fixed location" if fitted.fixed_location else ""
            about = " with these covariates" if self.adjustment else about
            about = " with imputed cells" if count_imputed(self.filling) else about
            raise DataError(
                f'{fitted.description}{about} has no influence terms. Use method="bootstrap".'
            )
        # Squares of the loadings could overflow in the columns' own units.
        units = np.abs(fitted.unmixing).max(axis=0)
        loadings = fitted.unmixing / np.where(units > 0, units, 1)
        if how == "bootstrap" or fitted.influence is None:
            refits = self.refits()
            gains = refits.bootstrap(n_resamples, rng, progress) * (
                refits.widening / refits.spreads
            )
            return units * np.array([(gains[:, k] @ loadings).std(axis=0, ddof=1) for k in wanted])
        with self.scores.between_passes():
            return units * self._influence.errors(loadings, wanted, how == "influence")

    def unidentifiable_pairs(self, n_resamples: int | None) -> NDArray[np.bool_] | str:
        """Return which pairs of coordinates are not identifiable, or why that is unknown."""
        scores, fitted = self.scores.without_response(), self.fitted
        if scores.p == 1:
            return np.zeros((1, 1), dtype=bool)
        try:
            if n_resamples is None:
                if fitted.variances is not None or fitted.influence is not None:
                    inflation = self._influence.inflation() if self.series else 1.0
                    return unidentifiable_by_formula(fitted, scores, inflation, self.worths)
                if scores.lazy:
                    return "That takes refits, with the rows in memory."
                if scores.n > _SUMMARY_ROWS or scores.p > _SUMMARY_RANK:
                    return f"That takes refits: call summary(n_resamples={_SUMMARY_RESAMPLES})."
            with collecting(ConvergenceWarning):
                refits = self.refits()
                gains = refits.bootstrap(n_resamples or _SUMMARY_RESAMPLES, 0, "auto")
        except DataError as error:
            return str(error)
        return unidentifiable_by_bootstrap(gains, scores.mapped(np.diag(1 / refits.spreads)))

    def refits(self) -> Refits:
        """Return what fits some of the rows again, or say why nothing can."""
        method, imputed = revived(self.method), None
        if self.filling is not None and self.filling.n_rows:
            if self.gaps is None:
                raise DataError(
                    "A refit imputes the missing values anew, and a fit on Dask does not keep "
                    "their places. Fit X.compute(), or a sample of the rows."
                )
            imputed = ImputedCells(self.filling, self.gaps)
        known = (self.adjustment, self.design) if self.adjustment and self.design else None
        return Refits.of(method, self.fitted, self.scores, imputed, known, self.series)
