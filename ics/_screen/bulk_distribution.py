"""The distribution of clean rows' squared distances, fitted to a table's own bulk.

No single distribution is chosen. Each member of a family is weighed by how well it explains the
upper half of the distances, and their tails are averaged, so a tail that the rows cannot rule out
makes the p-values cautious.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ics._linalg.dense import Array
from ics._records import Record
from ics._screen import constants as constants

# Where a tail is tabulated, in logarithms from the median. Those above it bound the bins.
MIDDLE = 16
KNOTS = 0.1 * np.sinh(np.arange(-MIDDLE, 46) / 6)
_TINY = 1e-300
# Smaller chances count for nothing, and their products would underflow, which is slow.
_LEAST_TAIL = 1e-150
# No distribution's log-weight is below this, so that the averaged tail never underflows.
_RULED_OUT = -230.0
# So many samples share each pass over the family.
_BATCH = 16


@dataclass(frozen=True, eq=False)
class BulkDistribution(Record, kind="bulk_law"):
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

    def at_least(self, floor: Array) -> "BulkDistribution":
        """Raise the tail to a `floor` of log-chances, one for each knot. It still falls."""
        median = self.log_tails[MIDDLE]
        ceiling = median + 1e-3 * (self.log_tails - median)
        return BulkDistribution(self.knots, np.maximum(self.log_tails, np.minimum(floor, ceiling)))


def finite_logs(distances: Array) -> Array:
    """Return logarithms, also of 0."""
    return np.log(np.clip(distances, _TINY, 1 / _TINY))


def fit_distribution(
    distances: Array, dimension: int, worth: float = 1, outliers: float = constants.MOST_OUTLIERS
) -> BulkDistribution:
    """Return the distribution of squared distances in so many dimensions, of which most are clean.

    Each distance counts as `worth` independent ones. One, and this share, may be `outliers`.
    """
    return fit_distributions([distances], dimension, worth, outliers)[0]


def fit_distributions(
    samples: list[Array], dimension: int, worth: float, outliers: float
) -> list[BulkDistribution]:
    """As `fit_distribution`, for each of several samples."""
    from scipy.special import softmax

    family, distributions = _family(outliers, constants.GAP), []
    # The prior is even in the log of the heaviness up to `HEAVY`, but flat near 0. Ties and
    # dependence make a distance spread as in another dimension, which is Cauchy in its log.
    heaviness = family.heaviness / constants.HEAVY
    priors = heaviness / (heaviness + 1 / 3) / (1 + heaviness * heaviness * heaviness)
    log_priors = np.log(priors / (1 + (2 * np.log(family.dimensions / dimension)) ** 2))
    for start in range(0, len(samples), _BATCH):
        medians, sizes, shares = zip(*map(_binned, samples[start : start + _BATCH]), strict=True)
        losses = _losses(family, np.array(shares), np.array(sizes)[:, None], worth)
        weights = softmax(np.maximum(log_priors - losses + losses.min(1)[:, None], _RULED_OUT), 1)
        log_tails = np.minimum(np.log(weights @ family.tails), 0)
        distributions += [
            BulkDistribution(m + KNOTS, tails) for m, tails in zip(medians, log_tails, strict=True)
        ]
    return distributions


def _binned(distances: Array) -> tuple[float, int, Array]:
    """Return the log of the median, the number of distances, and the share in each bin above it."""
    logs, n = np.sort(finite_logs(distances)), len(distances)
    median = logs[(n - 1) // 2]
    below = np.maximum(np.searchsorted(logs, median + KNOTS[MIDDLE + 1 :]), n / 2)
    return median, n, np.diff(below, prepend=n / 2, append=n) / n


class _Family(NamedTuple):
    """Distributions, each scaled so that with its share of outliers above it the median is 1."""

    dimensions: Array
    heaviness: Array
    # The most that a distribution may excuse: its share of outliers, and half a step of their grid.
    room: Array
    # Distributions by knots.
    tails: Array
    # Bins by distributions: the log of the share of all rows that are clean and in the bin.
    log_chances: Array
    # The sum of those shares.
    total: Array
    # Bins by distributions, and 0 unless a bin is far enough out for outliers: 1, that log, and
    # that share.
    far_terms: Array


@lru_cache(maxsize=4)
def _family(most_outliers: float, gap: float) -> _Family:
    """Tabulate distributions of a squared length, from nearly χ² to tails far beyond Cauchy's.

    In half of them whole rows stray, as in a t distribution. In the others one coordinate strays,
    as a heavy-tailed column does: for the same spread of the bulk, their tails are far heavier.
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
    tails[tails < _LEAST_TAIL] = 0
    k, heaviness, share = (np.tile(each[:, 0], 2) for each in (k, heaviness, share))
    starts = np.ascontiguousarray(tails[:, MIDDLE:].T)
    chances = np.maximum((1 - share) * -np.diff(starts, axis=0, append=0), _LEAST_TAIL)
    terms = np.array([np.ones_like(chances), np.log(chances), chances])
    room = share + most_outliers / 8
    return _Family(k, heaviness, room, tails, terms[1], chances.sum(0), terms * (starts < gap))


def _losses(family: _Family, shares: Array, sizes: Array, worth: float) -> Array:
    """Return how badly the `shares` in the bins are explained, by sample and distribution.

    That is half its Poisson deviance, but for far rows that it excuses as outliers, at a cost.
    It has room for its share of them, and for one row more. Outliers only add rows: a distribution
    that predicts rows which are not there has no such excuse.
    """
    from scipy.special import xlogy

    n = np.minimum(worth * sizes, constants.MOST_TELLING_ROWS)
    own, filled = xlogy(shares, shares) - shares, (shares > 0).astype(float)
    far, far_logs, far_chances = family.far_terms
    deviances = n * (own.sum(axis=1, keepdims=True) - shares @ family.log_chances + family.total)
    excused = shares @ far
    excess = n * (own @ far - shares @ far_logs + filled @ far_chances)
    excess *= excused <= family.room + 1 / sizes + 1e-9
    misfits = deviances - excess
    of_all = np.minimum(constants.COST_OF_ALL, constants.COST_OF_EACH * sizes)
    costs = np.minimum(excess, constants.COST_OF_ANY + of_all * excused)
    least = (misfits + costs).min(axis=1, keepdims=True)
    return np.asarray(misfits / np.maximum(least / constants.MOST_MISFIT, 1) + costs)
