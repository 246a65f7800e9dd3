"""The reference rows of a detector: their fit, a sample of them, and the space that they span."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import ColumnProfile, ratios
from ics._data.door import prepare
from ics._data.rank import Room
from ics._data.request import Request
from ics._data.sample import Sample
from ics._engine.scatter_method import ScatterMethod
from ics._fit.fitted import Fit, in_used_columns
from ics._linalg.dense import EPS, Array, Indices
from ics._missing.conditional import Regression
from ics._missing.stage import Draws
from ics._records import Record
from ics._rows.sampling import draw_places, rows_at
from ics._scatters.scatter import needs_of

# An exact sum may be off by this share of a column's spread, as it is once written to a file.
_SLACK = 1e-3
# ... or by this many times the most that a reference row is off.
_MARGIN = 4

# The sample has this many rows, or this many for each coordinate if that is more ...
_SAMPLE_ROWS, _ROWS_PER_COORDINATE = 20_000, 20
# ... and of a wide table no more numbers than this: 160 MB.
_SAMPLE_CELLS = 20_000_000

_SHRUNK = (
    "The cutoff is simulated from normal tables, which never shrink, so such rows are flagged "
    "whatever the level. ics.screen allows for ties."
)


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
        # The mean absolute value of a standard normal distribution is 0.8.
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


class Reference(NamedTuple):
    """A fit, the rows that it was given, and the places and values of a random sample of them.

    `observed` has NaN where `cells` has drawn values.
    """

    fit: Fit
    sample: Sample
    places: Indices
    cells: Array
    observed: Array
    profile: ColumnProfile
    flat: Subspace | None


def fit_reference(
    pair: ScatterMethod, request: Request, draws: Draws, room: Room | None = None
) -> Reference:
    """Fit the caller's table, and describe it."""
    white = prepare(request, needs_of(pair.scatters, room=room, draws=draws, regress="studentized"))
    found = pair.solve(white)
    found.cautions.warn(_SHRUNK)
    fit, sample = Fit.of(pair, white, found, "skewness"), white.sample
    count = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // sample.rows.p), _ROWS_PER_COORDINATE * fit.rank)
    places = draw_places(sample.rows, count, np.random.default_rng(draws.seed))
    cells = rows_at(sample.rows.source, places)
    observed = cells if sample.observed is None else rows_at(sample.observed.source, places)
    profile = ColumnProfile.of(observed, sample.epsilon)
    flat = Subspace.of(*in_used_columns(fit), cells, profile, white.cut)
    return Reference(fit, sample, places, cells, observed, profile, flat)
