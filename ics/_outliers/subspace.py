"""What a fit of lower rank than the table's width cannot see: the way off its kept directions."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ics._numerics.conditional import Regression
from ics._numerics.linalg import EPS, Array
from ics._outliers.profile import ColumnProfile, ratios
from ics._records import Record

# An exact sum may be off by this share of a column's spread, as it is once written to a file.
_SLACK = 1e-3
# ... or by this many times the most that a reference row is off.
_MARGIN = 4


@dataclass(frozen=True, eq=False)
class Subspace(Record, kind="flat"):
    """The kept directions, and how far from them each column may be.

    They hold the reference rows exactly where columns were constant or summed others. Where `rank`
    cut directions off, they do not, and `noise` is each column's spread about them.
    """

    centre: Array
    unmixing: Array
    mixing: Array
    tolerances: Array
    noise: Array | None = None

    @classmethod
    def of(
        cls,
        centre: Array,
        unmixing: Array,
        mixing: Array,
        cells: Array,
        profile: ColumnProfile,
        cut: bool,
    ) -> "Subspace | None":
        """Describe these reference rows, or return None if no direction is missing.

        `cut` says that directions may have been left out on purpose.
        """
        if len(unmixing) == len(centre):
            return None
        constant = ~mixing.any(axis=1)
        least = np.where(constant, 1, _SLACK) * profile.spreads + 100 * EPS * np.abs(centre)
        flat = cls(centre, unmixing, mixing, least)
        residuals = np.abs(flat.residuals(cells))
        largest = residuals.max(axis=0)
        tolerances = np.maximum(least, _MARGIN * largest)
        if not cut or (largest <= least).all():
            return replace(flat, tolerances=tolerances)
        # The mean absolute value of a standard normal law is 0.8.
        noise = np.maximum(residuals.mean(axis=0) / 0.8, least)
        return replace(flat, tolerances=tolerances, noise=noise)

    @property
    def constant(self) -> NDArray[np.bool_]:
        """Which columns were constant."""
        return np.asarray(~self.mixing.any(axis=1))

    def residuals(self, cells: Array) -> Array:
        """Return what is left of each value once the kept directions have explained the row."""
        centred = cells - self.centre
        return centred - centred @ self.unmixing.T @ self.mixing.T

    def breaches(self, cells: Array) -> Array:
        """Return how far off each value is, in its tolerances: above 1 is too far."""
        return np.abs(ratios(self.residuals(cells), self.tolerances))


def regression_of(centre: Array, whitener: Array, flat: Subspace | None) -> Regression:
    """Return what a detector expects of missing cells: the values that make a row least odd."""
    if flat is None:
        return Regression.of(centre, whitener)
    return Regression.of(centre, whitener, flat.mixing, flat.noise)
