"""The space that some of the whitened rows span, and the covariance without gross errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ics._data.whitening import triangular_factor
from ics._linalg.dense import Array, Mask, squared_norms
from ics._rows.rows import Rows
from ics._rows.values import weighed

RowFilter = Callable[[Array], Mask]

# Whitening keeps no direction narrower than this, and the factorization rounds just below it.
_LEAST_SPREAD = 1e-13
# One row's rounding can exceed the typical one by about this much.
_MARGIN = 300
# A row this many standard deviations from the others is a gross error.
_GROSS_ERROR_DISTANCE = 100
# Fewer rows than this share of the table are suspected of that at a time.
_MOST_SUSPECTS = 0.25
# Each round unmasks the errors of one magnitude. Very heavy tails would never run out of those.
_MOST_ROUNDS = 8
# A direction rests on a few rows if one of them has over 1 / _FEW of its variance.
_FEW = 4


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The centre and principal axes of some rows, widest first, and the rounding along each."""

    total: float
    centre: Array
    axes: Array
    spreads: Array
    rounding: Array

    @classmethod
    def of(cls, rows: Rows, chosen: RowFilter) -> "Ellipsoid":
        """Survey the chosen rows, about their mean or the fixed location."""
        fixed, p = rows.location is not None, rows.p
        factor = np.zeros((p + 1, p + 1))
        found = triangular_factor(rows, lambda block: (block, chosen(block).astype(float)))
        factor[: len(found)] = found
        total = factor[0, 0] ** 2
        _, singular, axes = np.linalg.svd(factor[0 if fixed else 1 :, 1:])
        centre = np.zeros(p) if fixed or not total else factor[0, 1:] / factor[0, 0]
        rounding = np.full(p, _LEAST_SPREAD)
        if rows.rounding is not None:
            rounding += np.sqrt(squared_norms(axes @ rows.rounding))
        return cls(total, centre, axes, singular / np.sqrt(max(total - (not fixed), 1)), rounding)

    @classmethod
    def unit(cls, rows: Rows) -> "Ellipsoid":
        """Return that of rows which are white."""
        return cls(rows.total, np.zeros(rows.p), np.eye(rows.p), np.ones(rows.p), np.zeros(rows.p))

    @property
    def flat(self) -> Mask:
        """Along which axes the rows differ by rounding only."""
        return self.spreads <= self.rounding

    def holds(self, block: Array, normal: Mask | None = None) -> Mask:
        """Return which rows lie at the centre along the flat axes, or along those given."""
        normal = self.flat if normal is None else normal
        allowed = _MARGIN * self.rounding + 10 * self.spreads
        offsets = np.abs((block - self.centre) @ self.axes[normal].T)
        return np.asarray((offsets <= allowed[normal]).all(axis=1))

    def squared_distances(self, block: Array) -> Array:
        """Return Mahalanobis distances, along the axes that are not flat."""
        whitener = self.axes[~self.flat] / self.spreads[~self.flat, None]
        return squared_norms((block - self.centre) @ whitener.T)

    def mapped_back(self, shift: Array, matrix: Array) -> "Ellipsoid":
        """Return it for the rows ``matrix · z + shift``, without their rounding."""
        axes, spreads, _ = np.linalg.svd(matrix @ self.axes.T * self.spreads)
        return Ellipsoid(self.total, matrix @ self.centre + shift, axes.T, spreads, 0 * spreads)


def within_reach(rows: Rows, ellipsoid: Ellipsoid) -> Rows:
    """Return the rows, of which those that are gross errors beside this bulk no longer count."""

    near = partial(_is_near, ellipsoid, _GROSS_ERROR_DISTANCE**2)
    return rows if rows.reduce(lambda block, **_: near(block).sum()) == rows.n else rows.where(near)


def weight_of(rows: Rows, chosen: RowFilter) -> float:
    """Return the number of chosen rows, each counted by its weight."""
    return float(rows.reduce(lambda block, weights=None: weighed(chosen(block), weights).sum()))


def without_gross_errors(rows: Rows) -> Ellipsoid:
    """Return the ellipsoid of the whitened rows within 100 standard deviations of the others.

    A row that leaves a hyperplane on which the rest lie is infinitely far from them, but it stays:
    without it that direction would have no spread. So the result has full rank. Of the rows that
    leave a hyperplane, only a minority can be errors.
    """
    kept, rules = Ellipsoid.unit(rows), list[RowFilter]()
    for _ in range(_MOST_ROUNDS):
        if (rule := _find_gross(rows, kept, partial(_passes, tuple(rules)))) is None:
            break
        rules.append(rule)
        kept = Ellipsoid.of(rows, partial(_passes, tuple(rules)))
        # Only rounding can have flattened an axis, since the rows that span it were kept.
        kept = replace(kept, spreads=np.maximum(kept.spreads, 2 * kept.rounding))
    return kept


def _passes(rules: tuple[RowFilter, ...], block: Array) -> Mask:
    return ~np.any([np.zeros(len(block), dtype=bool), *(gross(block) for gross in rules)], axis=0)


def _find_gross(rows: Rows, kept: Ellipsoid, remains: RowFilter) -> RowFilter | None:
    """Suspect ever more of the farthest rows, until some prove gross beside the others.

    Equal errors mask each other: k of them among n rows have a squared distance of about n / k.
    """
    limit, cleared = kept.total, kept.total
    while (limit := limit / 2) > rows.p:
        near = partial(_both, remains, partial(_is_near, kept, limit))
        if (count := weight_of(rows, near)) < (1 - _MOST_SUSPECTS) * rows.total:
            break
        if count < cleared * (1 - 1e-12):
            cleared, others = count, Ellipsoid.of(rows, near)
            gross = partial(_is_gross, kept, limit, others)
            if errors := weight_of(rows, partial(_both, remains, gross)):
                gross = partial(_both, gross, _core(rows, near, others, errors).holds)
                if weight_of(rows, partial(_both, remains, gross)):
                    return gross
    return None


def _core(rows: Rows, chosen: RowFilter, ellipsoid: Ellipsoid, errors: float) -> Ellipsoid:
    """Take from an ellipsoid the rows that alone give it a direction, if fewer than `errors`.

    In a column of zeros, one tiny value must not make gross errors of a dozen ordinary ones.
    """
    least = ellipsoid.total - errors * (1 - 1e-9)
    for _ in range(_MOST_ROUNDS):
        chosen = partial(
            _both, chosen, partial(_is_near, ellipsoid, ellipsoid.total / min(errors, _FEW))
        )
        if not least < weight_of(rows, chosen) < ellipsoid.total * (1 - 1e-12):
            break
        ellipsoid = Ellipsoid.of(rows, chosen)
    return ellipsoid


def _both(one: RowFilter, other: RowFilter, block: Array) -> Mask:
    return one(block) & other(block)


def _is_near(kept: Ellipsoid, limit: float, block: Array) -> Mask:
    return kept.squared_distances(block) <= limit


def _is_gross(kept: Ellipsoid, limit: float, others: Ellipsoid, block: Array) -> Mask:
    far = ~_is_near(kept, limit, block) & (
        others.squared_distances(block) > _GROSS_ERROR_DISTANCE**2
    )
    return far & others.holds(block)
