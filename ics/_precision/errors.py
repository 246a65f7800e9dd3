"""How precise a fit is: its standard errors, and the coordinates that it cannot tell apart."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ics._covariates.adjustment import Adjustment
from ics._covariates.design import Design
from ics._engine.coordinates import Coordinates
from ics._engine.method import Method, StoredMethod, revived
from ics._errors import ConvergenceWarning, DataError, collecting
from ics._linalg.dense import Array
from ics._missing.record import Imputation, count_imputed
from ics._precision.bootstrap import ImputedCells, bootstrap
from ics._precision.identifiability import unidentifiable_by_bootstrap, unidentifiable_by_formula
from ics._precision.influence import influence_errors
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
            gains, spreads = self._bootstrap(n_resamples, rng, progress)
            errors = [(gains[:, k] / spreads @ loadings).std(axis=0, ddof=1) for k in wanted]
            return units * np.array(errors)
        scores = self.scores.without_response()
        return units * influence_errors(fitted.influence, scores, fitted.stages, loadings, wanted)

    def unidentifiable_pairs(self, n_resamples: int | None) -> NDArray[np.bool_] | str:
        """Return which pairs of coordinates are not identifiable, or why that is unknown."""
        scores = self.scores
        if scores.p == 1:
            return np.zeros((1, 1), dtype=bool)
        try:
            if n_resamples is None:
                pairs = unidentifiable_by_formula(self.fitted, scores.without_response())
                if pairs is not None:
                    return pairs
                if scores.lazy:
                    return "That takes refits, with the rows in memory."
                if scores.n > _SUMMARY_ROWS or scores.p > _SUMMARY_RANK:
                    return f"That takes refits: call summary(n_resamples={_SUMMARY_RESAMPLES})."
            with collecting(ConvergenceWarning):
                gains, spreads = self._bootstrap(n_resamples or _SUMMARY_RESAMPLES, 0, "auto")
        except DataError as error:
            return str(error)
        standardized = scores.without_response().mapped(np.diag(1 / spreads))
        return unidentifiable_by_bootstrap(gains, standardized)

    def _bootstrap(self, count: int, rng: Seed, progress: Progress) -> tuple[Array, Array]:
        method, imputed = revived(self.method), None
        if self.filling is not None and self.filling.n_rows:
            if self.gaps is None:
                raise DataError(
                    "The bootstrap imputes the missing values anew, and a fit on Dask does not "
                    "keep their places. Fit X.compute(), or a sample of the rows."
                )
            imputed = ImputedCells(self.filling, self.gaps)
        known = (self.adjustment, self.design) if self.adjustment and self.design else None
        return bootstrap(method, self.fitted, self.scores, imputed, known, count, rng, progress)
