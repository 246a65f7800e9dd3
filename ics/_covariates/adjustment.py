"""The regression that a fit keeps, by which new rows are adjusted, and what reports say of it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ics._covariates.coding import Coding
from ics._covariates.design import Basis, Coefficients, Design, LeastSquares
from ics._linalg.dense import Array, Indices, Mask
from ics._records import Record
from ics._reports.document import Fact
from ics._rows.blocks import fold_blocks
from ics._words import plural

# Least squares; a regression that outliers do not move; or that, with each row's error of
# prediction over its standard deviation, so that rows of any leverage compare.
Regress: TypeAlias = Literal["plain", "robust", "studentized"]


@dataclass(frozen=True, eq=False)
class Adjustment(Record, kind="adjustment"):
    """A regression of the columns on the covariates."""

    coding: Coding
    how: Regress
    basis: Basis
    coefficients: Coefficients
    # The rounding of each column's residuals. One that is smaller is 0.
    blur: Array
    # The rows that were left out, since they alone decided what is predicted for them.
    n_alone: int = 0

    def applied(
        self, table: Array, design: Design, deleted: tuple[Mask, Array] | None = None
    ) -> tuple[Array, Array]:
        """Return the residuals of some rows, and what each row's were divided by.

        Both are NaN where nothing can be predicted. The rows are taken to have had no part in the
        regression, but for those that `deleted` marks and gives other divisors.
        """
        found, scales, own = np.empty(table.shape), np.empty(len(table)), np.zeros(len(table))
        if deleted is not None:
            own[deleted[0]] = deleted[1]

        def apply(rows: slice) -> None:
            columns, variances = self.basis.within(design[rows])
            block = self.coefficients.residuals(table[rows], design.groups[rows], columns)
            if self.how != "plain":
                block[np.abs(block) < self.blur] = 0
            scales[rows] = np.sqrt(1 + variances * (self.how == "studentized"))
            divisors = np.where(own[rows] > 0, own[rows], scales[rows])
            np.divide(block, divisors[:, None], out=found[rows])

        fold_blocks(apply, len(table), table.shape[1], lambda *_: None, True)
        return found, scales

    @property
    def average(self) -> Array:
        """What is predicted for the fitted rows on average."""
        return self.basis.totals @ self.coefficients.centres / self.basis.totals.sum()

    @property
    def listed(self) -> str:
        """The covariates, each with its kind."""
        names = self.coding.names or [""] * len(self.coding.levels)
        kinds = [
            f"{len(each):,} {plural('level', len(each))}" if isinstance(each, tuple) else "a number"
            for each in self.coding.levels
        ]
        listed = [f"{x} ({kind})" if x else kind for x, kind in zip(names, kinds, strict=True)]
        more = f" and {len(listed) - 6:,} more" if len(listed) > 6 else ""
        return f"{', '.join(listed[:6])}{more}"


class Adjusted(NamedTuple):
    """How a sample's rows became residuals."""

    adjustment: Adjustment
    # Least squares on the rows that count.
    plain: LeastSquares
    # The rows in their own units: with their missing values imputed, and as they were given.
    imputed: Array
    given: Array
    # What each row's residuals were divided by.
    scales: Array
    alone: Indices


def covariate_facts(adjustment: Adjustment | None, fitted: bool = True) -> list[Fact]:
    """Say which covariates were taken out, if any were, and for the `fitted` rows who was alone."""
    if adjustment is None:
        return []
    coding, alone = adjustment.coding, adjustment.n_alone * fitted
    names = list(coding.names or range(len(coding.levels)))
    how = "least squares" if adjustment.how == "plain" else "robust regression"
    facts = [Fact("Covariates", f"{adjustment.listed}, by {how}", {"covariates": names})]
    said = f"{alone:,} {plural('row', alone)} left out, whose covariates no other row shares"
    return [*facts, Fact("Alone", said if alone else "", {"n_alone": alone})]
