"""The law of clean rows' squared distances, fitted to a table's own bulk.

No single law is chosen. Each of a family is weighed by how well it explains the distances, and
their tails are averaged, so a tail that the rows cannot rule out makes the p-values cautious.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array
from ics._records import Record

# The share of the rows that is taken to be clean.
BULK = 0.8

# A law is held as its log-quantiles at these values of −log(tail).
_DEPTHS = np.r_[np.geomspace(0.02, 2, 24)[:-1], np.arange(2, 20, 0.5), np.geomspace(20, 60, 10)]
# The heaviest tail in the family, as one over its degrees of freedom.
_HEAVIEST = 2.5
_ELLIPTICAL_LAWS = 40
# A heavier tail than this needs evidence, or no row of a short table could ever stand out.
_HEAVY = 0.15
# No law of the family is quite the table's, so more rows than this are not let sharpen the choice.
_MOST_TELLING_ROWS = 1000
# Past a tail of one in so many, a law is a guess, and this share of its fall is not trusted.
_DISCOUNT = 0.2
# Where a law's tail is below this, rows beyond those that it predicts may be outliers ...
_FAR = 0.02
# ... and their deviance counts in full only up to about this much.
_FORGIVEN_FROM = 5.0
# A deviance this far above its expected value casts even doubt on the whole family.
_MISFIT = 8.0
# Where its tail is below this, a law has run out of rows.
_RUN_OUT = 0.002
# The bins' edges, as shares of the rows above them. They go on in thirds, to the last few rows.
_BULK_TAILS = (0.7, 0.5, 0.35, 0.25)
_FEWEST_ABOVE = 3
# The scales that are tried, in standard errors from the median. Outliers push the median up.
_SCALES = np.r_[-12, -10, -8, -6.5, -5, np.linspace(-4, 3, 11)]
# Where the fitted tail is tabulated, in logarithms from the median.
_KNOTS = np.r_[np.linspace(-3, 3, 121)[:-1], np.geomspace(3, 60, 60)]
# Fewer rows than this off a hyperplane are outliers, and not a kind of row.
_FEWEST_APART = 10
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class BulkLaw(Record, kind="bulk_law"):
    """The log of the chance that a clean row exceeds each of some log-distances."""

    knots: Array
    log_tails: Array

    def log_tail(self, distances: Array) -> Array:
        """Return the log of the chance of exceeding each distance. It is finite, and falls."""
        return _continued(_logs(distances), self.knots, self.log_tails)


def fit_law(distances: Array, dimension: int, apart: NDArray[np.bool_] | None = None) -> BulkLaw:
    """Return the law of squared distances in so many dimensions, of which most are clean.

    The rows that are `apart` lie off a hyperplane that holds the others, as the ones of a rare 0/1
    column do. They get a law of their own, so that being one of them is only as odd as it is rare.
    """
    logs = _logs(distances)
    if apart is None or apart.sum() < _FEWEST_APART or apart.mean() > 1 / 2:
        knots = np.median(logs) + _KNOTS
        tails = _averaged_tail(logs, dimension, knots)
    else:
        knots = np.sort(np.r_[np.median(logs[~apart]) + _KNOTS, np.median(logs[apart]) + _KNOTS])
        tails = (1 - apart.mean()) * _averaged_tail(logs[~apart], dimension, knots)
        tails += apart.mean() * _matched_tail(logs[apart], dimension, knots)
    # Past the underflow of a tail, its last slope goes on.
    log_tails = np.log(tails[tails > _TINY])
    unseen = np.minimum(log_tails + np.log(_MOST_TELLING_ROWS), 0)
    return BulkLaw(knots[tails > _TINY], log_tails - _DISCOUNT * unseen)


def _logs(distances: Array) -> Array:
    return np.log(np.clip(distances, _TINY, 1 / _TINY))


def _continued(logs: Array, knots: Array, log_tails: Array) -> Array:
    """Interpolate a tail. It goes on as a power law above the knots, and rises to 1 below them."""
    slope = (log_tails[-1] - log_tails[-3]) / (knots[-1] - knots[-3])
    inside = np.interp(logs, knots, log_tails) * np.exp(np.minimum(logs - knots[0], 0))
    return inside + slope * np.maximum(logs - knots[-1], 0)


def _tail(logs: Array, quantiles: Array) -> Array:
    return np.exp(_continued(logs, quantiles, -_DEPTHS))


@lru_cache(maxsize=16)
def _family(k: int) -> tuple[Array, Array]:
    """Return laws of a squared length in k dimensions, each with median 1, and their log-priors.

    The first is χ². Then come those of elliptical t laws, in which whole rows stray. In the rest
    one coordinate strays at a time, as with independent heavy-tailed columns: χ² is lengthened by
    what the largest of k squared t variables exceeds the largest of k squared normal ones. For the
    same spread of the bulk, these have far heavier tails.
    """
    from scipy.special import betaincinv, chdtri

    def stretched(heaviness: Array, dimension: int, tails: Array) -> Array:
        beta = betaincinv(0.5 / heaviness[:, None], dimension / 2, tails)
        return (1 - beta) / beta / heaviness[:, None]

    tails = np.exp(-_DEPTHS)
    normal, of_largest = chdtri(k, tails), -np.expm1(np.log1p(-tails) / k)
    whole = np.geomspace(min(0.01, 0.2 / k), _HEAVIEST, _ELLIPTICAL_LAWS)
    single = np.r_[np.arange(0.01, 0.09, 0.015), np.geomspace(0.1, _HEAVIEST, 24)]
    lengthened = normal + stretched(single, 1, of_largest) - chdtri(1, of_largest)
    quantiles = np.log(np.vstack([normal, stretched(whole, k, tails), lengthened]))
    # Up to `_HEAVY` the prior is even in the log of the heaviness, but flat near 0.
    widths = np.r_[np.gradient(whole), np.gradient(single)]
    heaviness = np.r_[whole, single]
    priors = np.r_[1, widths / (heaviness + 0.05) / 2 / (1 + (heaviness / _HEAVY) ** 3)]
    return quantiles - _at(quantiles, 0.5)[:, None], np.log(priors)


def _at(quantiles: Array, share: float) -> Array:
    """Return each law's log-quantile at `share`."""
    return np.array([np.interp(-np.log1p(-share), _DEPTHS, each) for each in quantiles])


def _matched_tail(logs: Array, dimension: int, knots: Array) -> Array:
    """Return the tail of the elliptical law that has the median and the `BULK` quantile of these.

    It asks nothing else of the distances, so it serves where no law of the family fits.
    """
    laws = _family(dimension)[0][: 1 + _ELLIPTICAL_LAWS]
    median, upper = np.quantile(logs, [0.5, BULK])
    spreads = _at(laws, BULK)
    spread = max(upper - median, spreads[0])
    shape = np.array([np.interp(spread, spreads, each) for each in (laws / spreads[:, None]).T])
    return _tail(knots - median, shape * spread)


def _bins(logs: Array) -> tuple[Array, Array]:
    """Return edges, and the number of rows below the first, between them and above the last."""
    n, tails = len(logs), [*_BULK_TAILS]
    share = 1 - BULK
    while share * n >= _FEWEST_ABOVE:
        tails.append(share)
        share *= 2 / 3
    edges, below = np.quantile(logs, 1 - np.array(tails)), n * (1 - np.array(tails))
    # A wide bin is cut up, the finer the fuller it is, so that a gap before outliers shows.
    ordered, width, first = np.sort(logs), max(edges[3] - edges[1], 0.01), len(_BULK_TAILS) - 1
    for place in range(len(edges) - 1, first, -1):
        low, high = edges[place - 1 : place + 1]
        widths, rows = (high - low) / width, below[place] - below[place - 1]
        count = max(min(widths, 4), min(4 * widths, rows / 2, 8))
        cuts = np.linspace(low, high, int(count) + 2)[1:-1]
        counts = np.clip(np.searchsorted(ordered, cuts), *below[place - 1 : place + 1])
        edges, below = np.insert(edges, place, cuts), np.insert(below, place, counts)
    return edges, np.diff(below, prepend=0, append=n)


def _deviances(tails: Array, counts: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return half the Poisson deviance of each bin, and whether outliers may explain it.

    The last axis of `tails` runs over the edges. Outliers only add rows, and only far out: a law
    that predicts rows which are not there has no such excuse.
    """
    from scipy.special import xlogy

    n = counts.sum()
    # Tied distances make bins of no width, which would otherwise refute every law without bound.
    chances = np.maximum(-np.diff(tails, prepend=1, append=0), 1e-3 * counts / n + _TINY)
    far = np.concatenate([tails, np.zeros_like(tails[..., :1])], axis=-1) < _FAR
    far[..., : len(_BULK_TAILS) + 1] = False
    clean = (counts * ~far).sum(axis=-1) / (chances * ~far).sum(axis=-1)
    expected = chances * np.clip(clean, BULK * n, n)[..., None]
    return xlogy(counts, counts / expected) - counts + expected, far & (counts > expected)


def _averaged_tail(logs: Array, dimension: int, knots: Array) -> Array:
    """Return the tail at the knots, averaged over the laws and scales by their posterior weight."""
    from scipy.special import expit, softmax

    laws, log_priors = _family(dimension)
    telling = min(len(logs), _MOST_TELLING_ROWS)
    lower, median, upper = np.quantile(logs, [0.25, 0.5, 0.75])
    scales = (median + _SCALES * (upper - lower) / np.sqrt(telling))[:, None]
    edges, counts = _bins(logs)
    tails = np.array([_tail(edges - scales, law) for law in laws])
    deviances, excused = _deviances(tails, counts * telling / len(logs))
    misfits, excess = (deviances * ~excused).sum(axis=-1), (deviances * excused).sum(axis=-1)
    losses = misfits + _FORGIVEN_FROM * np.log1p(excess / _FORGIVEN_FROM)
    weights = softmax(log_priors[:, None] - losses)
    averaged = sum(w @ _tail(knots - scales, law) for w, law in zip(weights, laws, strict=True))
    # Rows that crowd the very end of a law, with no gap, are more likely a tail that it lacks.
    crowding = (deviances[..., :-1] * (excused[..., :-1] & (tails > _RUN_OUT))).sum(axis=-1)
    surplus = misfits + crowding - (~excused).sum(axis=-1) / 2
    doubt = expit((weights * surplus).sum() - _MISFIT)
    if np.interp(np.quantile(logs, BULK), knots, averaged, right=0) < _FAR:
        # So many rows far out are a second group, and no outliers.
        doubt = 1
    return np.maximum(averaged, doubt * _matched_tail(logs, dimension, knots))
