"""The law of clean rows' squared distances, fitted to a table's own bulk.

No single law is chosen. Each of a family is weighed by how well it explains the upper half of the
distances, and their tails are averaged, so a tail that the rows cannot rule out makes the p-values
cautious.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ics._numerics.linalg import Array
from ics._outliers import screen_constants as constants
from ics._records import Record

# Where a tail is tabulated, in logarithms from the median. Those above it bound the bins.
MIDDLE = 16
KNOTS = 0.1 * np.sinh(np.arange(-MIDDLE, 46) / 6)
_TINY = 1e-300
# No law is quite ruled out, so that the averaged tail never underflows.
_LEAST_WEIGHT = 1e-100


@dataclass(frozen=True, eq=False)
class BulkLaw(Record, kind="bulk_law"):
    """The log of the chance that a clean row exceeds each of some log-distances."""

    knots: Array
    log_tails: Array

    def log_tail(self, distances: Array) -> Array:
        """Return the log of the chance of exceeding each distance. It is finite, and falls.

        It goes on as a power law above the knots, and rises to 0 below them.
        """
        logs, knots, tails = finite_logs(distances), self.knots, self.log_tails
        slope = (tails[-1] - tails[-3]) / (knots[-1] - knots[-3])
        inside = np.interp(logs, knots, tails) * np.exp(np.minimum(logs - knots[0], 0))
        return inside + slope * np.maximum(logs - knots[-1], 0)

    def reach(self, log_tail: float) -> float:
        """Return the distance that has this tail, or the last knot's if that is nearer."""
        return float(np.exp(np.interp(-log_tail, -self.log_tails, self.knots)))

    def at_least(self, floor: Array) -> "BulkLaw":
        """Raise the tail to a `floor` of log-chances, one for each knot. It still falls."""
        median = self.log_tails[MIDDLE]
        ceiling = median + 1e-3 * (self.log_tails - median)
        return BulkLaw(self.knots, np.maximum(self.log_tails, np.minimum(floor, ceiling)))


def finite_logs(distances: Array) -> Array:
    """Return logarithms, also of 0."""
    return np.log(np.clip(distances, _TINY, 1 / _TINY))


def fit_law(
    distances: Array, dimension: int, worth: float = 1, outliers: float = constants.MOST_OUTLIERS
) -> BulkLaw:
    """Return the law of squared distances in so many dimensions, of which most are clean.

    Each distance counts as `worth` independent ones. One, and this share, may be `outliers`.
    """
    from scipy.special import softmax

    family = _family(outliers)
    logs, n = np.sort(finite_logs(distances)), len(distances)
    median = logs[(n - 1) // 2]
    below = np.maximum(np.searchsorted(logs, median + KNOTS[MIDDLE + 1 :]), n / 2)
    shares = np.diff(below, prepend=n / 2, append=n) / n
    losses = _losses(family, shares, min(worth * n, constants.MOST_TELLING_ROWS), 1 / n)
    # The prior is even in the log of the heaviness up to `HEAVY`, but flat near 0. Ties and
    # dependence make a distance spread as in another dimension, which is Cauchy in its log.
    heaviness = family.heaviness
    priors = (
        heaviness / (heaviness + constants.HEAVY / 3) / (1 + (heaviness / constants.HEAVY) ** 3)
    )
    priors /= 1 + (2 * np.log(family.dimensions / dimension)) ** 2
    weights = softmax(np.log(priors) - losses) + _LEAST_WEIGHT
    return BulkLaw(median + KNOTS, np.minimum(np.log(weights @ family.tails), 0))


class _Family(NamedTuple):
    """Laws, each scaled so that with its share of outliers above it the median is 1."""

    dimensions: Array
    heaviness: Array
    # The most that a law may excuse: its share of outliers, and half a step of their grid.
    room: Array
    # Laws by knots.
    tails: Array
    # Bins by laws: the share of all rows that are clean and in the bin, and the tail at its start.
    chances: Array
    log_chances: Array
    starts: Array


@lru_cache(maxsize=3)
def _family(most_outliers: float) -> _Family:
    """Tabulate the laws of a squared length, from nearly χ² to tails far heavier than Cauchy's.

    In half of them whole rows stray, as in a t law. In the others one coordinate strays, as a
    heavy-tailed column does: for the same spread of the bulk, their tails are far heavier.
    """
    from scipy.special import betainc, betaincinv, chdtrc, chdtri

    grids = np.geomspace(0.25, 1024, 25), np.geomspace(0.002, 2.5, 18)
    outliers = np.unique(np.linspace(0, most_outliers, 5))
    k, heaviness, share = (grid.reshape(-1, 1) for grid in np.meshgrid(*grids, outliers))
    half_df, at_median = 0.5 / heaviness, 1 - 0.5 / (1 - share)

    beta = betaincinv(half_df, k / 2, at_median)
    whole = betainc(half_df, k / 2, 1 / (1 + (1 - beta) / beta * np.exp(KNOTS)))

    median = chdtri(k, at_median)
    distances = median * np.exp(KNOTS)
    normal = chdtrc(k, distances)
    excess = np.maximum(distances - np.maximum(median - 1, 0), 0)
    stray = betainc(half_df, 0.5, 1 / (1 + heaviness * excess))
    single = np.minimum.accumulate(normal + stray * np.maximum(1 - normal / at_median, 0), axis=1)

    tails = np.vstack([whole, single])
    k, heaviness, share = (np.tile(each[:, 0], 2) for each in (k, heaviness, share))
    starts = np.ascontiguousarray(tails[:, MIDDLE:].T)
    chances = np.maximum((1 - share) * -np.diff(starts, axis=0, append=0), _TINY)
    room = share + most_outliers / 8
    return _Family(k, heaviness, room, tails, chances, np.log(chances), starts)


def _losses(family: _Family, shares: Array, n: float, one: float) -> Array:
    """Return how badly each law explains the `shares` of n rows in the bins.

    That is half its Poisson deviance, but for far rows that it excuses as outliers, at a cost.
    It has room for its share of them, and for `one` row's share more. Outliers only add rows: a law
    that predicts rows which are not there has no such excuse.
    """
    filled = shares > 0
    seen, chances = shares[filled, None], family.chances[filled]
    deviances = n * (seen * (np.log(seen) - 1 - family.log_chances[filled]) + chances)
    far = (family.starts[filled] < constants.GAP) & (seen > chances)
    excused = shares[filled] @ far
    excess = (deviances * far).sum(axis=0) * (excused <= family.room + one + 1e-9)
    misfits = deviances.sum(axis=0) - excess + n * (~filled @ family.chances)
    costs = np.minimum(excess, constants.COST_OF_ANY + constants.COST_OF_ALL * excused)
    return np.asarray(misfits / max(1, (misfits + costs).min() / constants.MOST_MISFIT) + costs)
