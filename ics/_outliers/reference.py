"""The reference rows of a detector: their fit, a sample of them, and what is usual in it."""

from typing import Any, NamedTuple

import numpy as np

from ics._data.containers import Dims
from ics._data.filling import Draws
from ics._data.rank import Room
from ics._data.sample import Sample
from ics._engine.scatter_method import ScatterMethod
from ics._numerics.linalg import Array, Indices
from ics._numerics.sampling import draw_places, rows_at
from ics._outliers.profile import ColumnProfile
from ics._outliers.subspace import Subspace
from ics._results.fitted import Fit, in_used_columns
from ics._scatters.admission import prepare

# The sample has this many rows, or this many for each coordinate if that is more ...
_SAMPLE_ROWS, _ROWS_PER_COORDINATE = 20_000, 20
# ... and of a wide table no more numbers than this: 160 MB.
_SAMPLE_CELLS = 20_000_000

_SHRUNK = (
    "The cutoff is simulated from normal tables, which never shrink, so such rows are flagged "
    "whatever the level. ics.screen allows for ties."
)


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
    pair: ScatterMethod,
    X: Any,
    dim: Dims,
    nan_policy: str,
    rank: float | str,
    draws: Draws,
    room: Room | None = None,
) -> Reference:
    """Fit the caller's table, and describe it."""
    white = prepare(X, dim, nan_policy, rank, pair.scatters, room=room, draws=draws)
    found = pair.solve(white)
    found.cautions.warn(_SHRUNK)
    fit, sample = Fit.of(pair, white, found, "skewness"), white.sample
    count = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // sample.rows.p), _ROWS_PER_COORDINATE * fit.rank)
    places = draw_places(sample.rows, count, np.random.default_rng(draws.seed))
    cells = rows_at(sample.rows.source, places)
    observed = cells if sample.observed is None else rows_at(sample.observed.source, places)
    profile = ColumnProfile.of(observed)
    flat = Subspace.of(*in_used_columns(fit), cells, profile, white.cut)
    return Reference(fit, sample, places, cells, observed, profile, flat)
