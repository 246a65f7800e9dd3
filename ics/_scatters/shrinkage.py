"""The one way in which a robust scatter answers on tied data: S ← (1 − ρ) S + ρ · cov.

A robust scatter fits the bulk of the rows, and is singular if that lies on a hyperplane. Unlike a
ridge in the columns' units, a share of the covariance is affine equivariant.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Annotated

import numpy as np

from ics._data.sample import Sample
from ics._errors import ScatterError
from ics._linalg.dense import Array, Mask, eigh_decreasing, squared_norms
from ics._rows.rows import Rows, Weight
from ics._rows.statistics import median
from ics._scatters.estimate import Estimate, Factored, factored, mapped, whitener_of
from ics._scatters.gross_errors import Ellipsoid, RowFilter, weight_of, without_gross_errors
from ics._scatters.parameters import Range

Shrinkage = Annotated[float | str, Range(0, 1, ends="[]", words=("auto",))]
Estimator = Callable[[Rows, float], Estimate]

# Small enough to leave the bulk's own spreads alone, and large enough to keep six digits.
AUTOMATIC = 0.001
# A squared distance below this, in an estimate's own metric, is at its centre.
AT_CENTRE = 1e-11
# A matrix keeps six digits of an eigenvalue that is this share of its largest.
_NARROW = 1e-10
# A column with less than this part in a hyperplane's normals has none but for rounding.
_LEAST_PART = 1e-5


class Collapse(ScatterError):
    """Many rows lie on the flat of an `ellipsoid`, or nearly, so the estimate is singular."""

    def __init__(self, rows: Rows, ellipsoid: Ellipsoid) -> None:
        super().__init__("The estimate is singular.")
        normal = ellipsoid.flat if ellipsoid.flat.any() else np.arange(rows.p) == rows.p - 1
        self.normals, self.holds = ellipsoid.axes[normal], partial(ellipsoid.holds, normal=normal)
        self.count, self.total = weight_of(rows, self.holds), rows.total
        self.way_out = self.preface = ""

    @classmethod
    def onto(cls, rows: Rows, chosen: RowFilter) -> "Collapse":
        """Return the collapse onto the chosen rows."""
        return cls(rows, Ellipsoid.of(rows, chosen))

    @classmethod
    def through(cls, rows: Rows, points: Array) -> "Collapse":
        """Return the collapse onto these of the rows."""
        some = Rows(points, rounding=rows.rounding)
        return cls(rows, Ellipsoid.of(some, lambda block: np.ones(len(block), dtype=bool)))

    @property
    def is_tie(self) -> bool:
        """Whether the flat holds more rows than it would of any table."""
        return self.count > self.normals.shape[1] - len(self.normals) + 1

    def describe(self, normals: Array, sample: Sample) -> str:
        """Say it in words, given the normals in the sample's standardized columns."""
        if not (self.is_tie or self.preface):
            return "nearly all of its weight rests on fewer rows than there are columns"
        parts = np.abs(normals) / np.abs(normals).max(axis=1, keepdims=True)
        columns = np.flatnonzero(parts.max(axis=0) > _LEAST_PART)
        how = "the same value of"
        if len(columns) > 1:
            how = f"the same {'values in' if len(columns) == len(normals) else 'combination of'}"
        return (
            f"{self.preface}{self.count:.0f} of the {self.total:.0f} rows lie on one hyperplane "
            f"(they have {how} {sample.name_columns(columns)})"
        )


def rows_near(
    rows: Rows, whitener: Array, location: Array, weight: Weight | None = None
) -> RowFilter:
    """Return a test for the rows onto which an estimate collapses, or that still have weight."""
    points = rows.observations()
    if points is not rows:
        # Differences have no centre, so take the commonest value along each axis, narrowest first.
        values = points.to_array()
        for axis in np.linalg.svd(whitener).U.T @ whitener:
            ends = np.sort(along := values @ axis)
            crowds = np.searchsorted(ends, along + 1) - np.searchsorted(ends, along - 1)
            location = values[crowds.argmax()]
            values = values[np.abs(along - along[crowds.argmax()]) <= 1]
    # On a logarithmic scale, this is halfway between the rows on the flat and those off it.
    limit = max(float(np.linalg.norm(whitener)), 4 * rows.p)

    def near(block: Array) -> Mask:
        r2 = squared_norms((block - location) @ whitener.T)
        return r2 < limit if weight is None else weight(r2) > 0

    return near


def is_narrow(matrix: Array) -> bool:
    """Whether a scatter of whitened rows is so narrow somewhere that few digits are left."""
    values = np.linalg.eigvalsh(matrix)
    return not values[0] > _NARROW * values[-1]


def narrow_rows(rows: Rows, matrix: Array) -> Ellipsoid:
    """Return the ellipsoid of the rows on which a narrow scatter about 0 rests."""
    values, axes = eigh_decreasing(matrix)
    floor = _NARROW * max(values[0], _NARROW)
    whitener = axes / np.sqrt(np.where(values > floor, 1, _NARROW))[:, None]
    return Ellipsoid.of(rows.observations(), rows_near(rows, whitener, np.zeros(rows.p)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Shrunk(Factored):
    """A shrunk estimate. A shape that is `sized` has its scale already."""

    sized: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Rescued(Shrunk):
    """An estimate that was shrunk unasked, and why."""

    collapse: Collapse


def shrinking(
    rows: Rows, shrinkage: float | str, estimator: Estimator, shape: bool = False
) -> Estimate:
    """Return ``estimator(rows, ρ)`` for whitened rows. With ρ = 0 it may raise `Collapse`.

    With ρ > 0 it gets rows on which the target is I. That is their covariance without gross errors:
    one huge cell would otherwise widen the estimate, and hide every lesser outlier in its column.
    """
    find_target = cache(lambda: without_gross_errors(rows.observations()))
    unshrunk = partial(_existing, rows, estimator, find_target, shape)
    collapse = None
    if shrinkage in ("auto", 0):
        try:
            return unshrunk()
        except Collapse as found:
            if shrinkage == 0:
                raise
            collapse, shrinkage = found.with_traceback(None), AUTOMATIC
    target = find_target()
    centre = target.centre if rows.location is None else np.zeros(rows.p)
    moved = rows.settled().mapped(target.axes / target.spreads[:, None], centre)
    estimate = replace(estimator(moved, float(shrinkage)), shrinkage=float(shrinkage))
    back = partial(mapped, matrix=target.axes.T * target.spreads, shift=centre)
    try:
        shrunk = Shrunk(**vars(back(factored(estimate))))
    except np.linalg.LinAlgError:
        raise ScatterError(
            f"The estimate is singular in spite of shrinkage={shrinkage:g}. Raise it, or leave it "
            'at "auto".'
        ) from None
    if shape:
        standardized = rows.observations().mapped(whitener_of(shrunk)[0], shrunk.location)
        sized = _sized(estimate, median(standardized, squared_norms))
        if sized is not None and (collapse is not None or _collapses(unshrunk)):
            shrunk = Shrunk(**vars(back(factored(sized))), sized=True)
    return shrunk if collapse is None else Rescued(**vars(shrunk), collapse=collapse)


def _sized(shape: Estimate, middle: float) -> Estimate | None:
    """Scale a shape that was shrunk toward I, or return None if its median r², `middle`, will do.

    On tied rows that median may measure only the ties. It is huge if most rows lie off the flat,
    across which the shape is only as wide as the shrinkage, and 0 if they lie at its centre.
    """
    from scipy.special import chdtri

    p, share = len(shape.matrix), shape.shrinkage
    # Under the target itself r² has the mean p, so its median is at most 2p (Markov's inequality).
    if middle > 2 * p:
        return shape
    if middle >= share * chdtri(p, 0.5):
        return None
    # The bulk is narrower than the target's share, which must remain in every direction.
    lacking = max(1 - np.linalg.eigvalsh(shape.matrix)[0], 0)
    return replace(shape, matrix=share * (shape.matrix + lacking * np.eye(p)))


def _collapses(unshrunk: Callable[[], Estimate]) -> bool:
    try:
        unshrunk()
    except ScatterError:
        return True
    return False


def _existing(
    rows: Rows, estimator: Estimator, find_target: Callable[[], Ellipsoid], shape: bool
) -> Estimate:
    """Return the estimate itself, or raise `Collapse`, also for a shape that has no scale."""
    estimate = _unshrunk(rows, estimator, find_target)
    if shape and (central := collapse_at_centre(rows.observations(), estimate)):
        raise central
    return estimate


def _unshrunk(rows: Rows, estimator: Estimator, find_target: Callable[[], Ellipsoid]) -> Estimate:
    """Return the estimate itself, or raise `Collapse`.

    Wild cells leave the other rows very narrow in some directions, where an estimate loses its
    digits or seems to collapse. It keeps them if those directions are axes, so the rows are then
    turned, which changes nothing else, and it is computed again.
    """
    try:
        estimate = estimator(rows, 0.0)
        if estimate.matrix.ndim > 2 or not is_narrow(estimate.matrix):
            return estimate
        axes = eigh_decreasing(estimate.matrix)[1][::-1]
    except Collapse:
        if (target := find_target()).spreads.min() ** 2 > _NARROW:
            raise
        axes = target.axes[::-1]
    turned = rows.settled().mapped(axes)
    try:
        estimate = estimator(turned, 0.0)
    except Collapse as found:
        collapse = found
    else:
        with suppress(np.linalg.LinAlgError):
            return mapped(factored(estimate), axes.T)
        centred = turned.mapped(np.eye(rows.p), estimate.location)
        collapse = Collapse(centred.observations(), narrow_rows(centred, estimate.matrix))
    collapse.normals = collapse.normals @ axes
    raise collapse


def collapse_at_centre(rows: Rows, estimate: Estimate) -> Collapse | None:
    """Return the collapse of a shape whose centre is one point that over half of the rows repeat.

    A shape gets its scale from the median distance, which is then 0.
    """
    centre = np.zeros(rows.p) if estimate.location is None else estimate.location
    reach = AT_CENTRE * np.trace(estimate.matrix) / rows.p
    while weight_of(rows, central := partial(_is_within, centre, reach)) > rows.total / 2:
        if (ellipsoid := Ellipsoid.of(rows, central)).flat.all():
            return Collapse(rows, ellipsoid)
        # Beside wild cells, all other rows may lie this near. Look again, on their own scale.
        middle = median(rows, partial(_distances_from, ellipsoid.centre))
        centre, reach = ellipsoid.centre, min(middle * (1 + 1e-6), reach / 2)
    return None


def _distances_from(centre: Array, block: Array) -> Array:
    return squared_norms(block - centre)


def _is_within(centre: Array, reach: float, block: Array) -> Mask:
    return _distances_from(centre, block) <= reach
