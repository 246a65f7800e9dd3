"""The one way in which a robust scatter answers on tied data: S ← (1 − ρ) S + ρ · cov.

A robust scatter fits the bulk of the rows, and is singular if that lies on a hyperplane. Unlike a
ridge in the columns' units, a share of the covariance is affine equivariant.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np

from ics._data.sample import Sample
from ics._errors import ScatterError
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.spans import Choice, Mask, Span, weight_of, without_gross_errors
from ics._scatters.estimate import Estimate, mapped
from ics._scatters.parameters import Range

Shrinkage = Annotated[float | str, Range(0, 1, ends="[]", words=("auto",))]

# Small enough to leave the bulk's own spreads alone, and large enough to keep six digits.
AUTOMATIC = 0.001
# A squared distance below this, in an estimate's own metric, is at its centre.
AT_CENTRE = 1e-11
# A column with less than this part in a hyperplane's normals has none but for rounding.
_LEAST_PART = 1e-5


class Collapse(ScatterError):
    """Many rows lie on the flat of a `span`, or nearly, so the estimate is singular."""

    def __init__(self, rows: Rows, span: Span) -> None:
        super().__init__("The estimate is singular.")
        normal = span.flat if span.flat.any() else np.arange(rows.p) == rows.p - 1
        self.normals, self.holds = span.axes[normal], partial(span.holds, normal=normal)
        self.count, self.total = weight_of(rows, self.holds), rows.total
        self.way_out = self.beside = ""

    @classmethod
    def onto(cls, rows: Rows, chosen: Choice) -> "Collapse":
        """Return the collapse onto the chosen rows."""
        return cls(rows, Span.of(rows, chosen))

    @classmethod
    def through(cls, rows: Rows, points: Array) -> "Collapse":
        """Return the collapse onto these of the rows."""
        some = Rows(points, rounding=rows.rounding)
        return cls(rows, Span.of(some, lambda block: np.ones(len(block), dtype=bool)))

    @property
    def is_tie(self) -> bool:
        """Whether the flat holds more rows than it would of any table."""
        return self.count > self.normals.shape[1] - len(self.normals) + 1

    def describe(self, normals: Array, sample: Sample) -> str:
        """Say it in words, given the normals in the sample's standardized columns."""
        parts = np.abs(normals) / np.abs(normals).max(axis=1, keepdims=True)
        columns = np.flatnonzero(parts.max(axis=0) > _LEAST_PART)
        how = "the same value of"
        if len(columns) > 1:
            how = f"the same {'values in' if len(columns) == len(normals) else 'combination of'}"
        return (
            f"{self.beside}{self.count:.0f} of the {self.total:.0f} rows lie on one hyperplane "
            f"(they have {how} {sample.name_columns(columns)})"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Rescued(Estimate):
    """An estimate that was shrunk unasked, and why."""

    collapse: Collapse


def shrinking(
    rows: Rows,
    shrinkage: float | str,
    estimator: Callable[[Rows, float], Estimate],
    shape: bool = False,
) -> Estimate:
    """Return ``estimator(rows, ρ)`` for whitened rows. With ρ = 0 it may raise `Collapse`.

    With ρ > 0 it gets rows on which the target is I. That is their covariance without gross errors:
    one huge cell would otherwise widen the estimate, and hide every lesser outlier in its column.
    """
    collapse = None
    if shrinkage in ("auto", 0):
        try:
            estimate = estimator(rows, 0.0)
            if shape:
                _require_scale(rows.observations(), estimate)
            return estimate
        except Collapse as found:
            if shrinkage == 0:
                raise
            collapse, shrinkage = found.with_traceback(None), AUTOMATIC
    target = without_gross_errors(rows.observations())
    centre = target.centre if rows.location is None else np.zeros(rows.p)
    moved = rows.settled().mapped(target.axes / target.spreads[:, None], centre)
    estimate = mapped(estimator(moved, float(shrinkage)), target.axes.T * target.spreads, centre)
    estimate = replace(estimate, shrinkage=float(shrinkage))
    return estimate if collapse is None else Rescued(**vars(estimate), collapse=collapse)


def _require_scale(rows: Rows, estimate: Estimate) -> None:
    """A shape gets its scale from the median distance, which is 0 if most rows are its centre."""
    centre = 0.0 if estimate.location is None else estimate.location
    reach = AT_CENTRE * np.trace(estimate.matrix) / rows.p

    def central(block: Array) -> Mask:
        return squared_norms(block - centre) < reach

    if weight_of(rows, central) > rows.total / 2 and Span.of(rows, central).flat.all():
        raise Collapse.onto(rows, central)
