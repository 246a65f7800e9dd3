"""Which coordinates are plainly not normal, and which the data cannot tell apart."""

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import NORMAL_MAD
from ics._engine.coordinates import Coordinates
from ics._ica import variances
from ics._ica.nonlinearities import POW3
from ics._linalg.dense import Array
from ics._rows.rows import Rows
from ics._rows.values import weighed

# Two coordinates are not identifiable if the angle between them has a larger standard error, in
# radians. That of two Gaussian sources is about 0.3, however many rows there are.
IDENTIFIABLE_ANGLE = 0.15
# Heavy tails make FOBI's gaps so noisy that equal kurtoses can look well apart. Above this
# standard error of the angle, the gap must also be this many of its own standard errors.
_DOUBTFUL_ANGLE = 0.05
_CLEAR_GAP = 2.5
# A resample holds a given row with this chance.
_DRAWN = 1 - np.exp(-1)
_NORMAL_FOURTH = 3
# Densities that are learnt from g Gaussian sources follow their chance bumps, and so make an angle
# seem precise. One over its variance then stays under this many times g + 4, whatever the rows.
_LEARNT_BY_CHANCE = 150

PLAIN = "ordinary"

_LEVEL = 0.01


def unidentifiable_by_formula(
    fitted: Coordinates, scores: Rows, inflation: Array | float, worths: Array
) -> NDArray[np.bool_]:
    """Return which pairs of standardized scores are not identifiable.

    The rows' order multiplies each pair's variance by `inflation`, and leaves each score the
    `worths` of independent rows.
    """
    n, eigenvalues = scores.effective_size / inflation, fitted.kurtosis
    if fitted.variances is not None:
        errors = np.sqrt(fitted.variances / n)
        if fitted.influence != "likelihood":
            return unidentifiable(errors)
        plain = np.array(looks_of(fitted, worths, scores.p)) == PLAIN
        chance = unidentifiable(errors, 1 / np.sqrt(_LEARNT_BY_CHANCE * (plain.sum() + 4)))
        return unidentifiable(errors) | (chance & np.outer(plain, plain))
    profile = variances.sample_profile(scores, POW3)
    if fitted.influence == "jade":
        return unidentifiable(np.sqrt(variances.jade(profile) / n))
    errors = np.sqrt(variances.fobi(profile, eigenvalues) / n)
    # Beside one far outlier, the larger error of a pair is the whitening's, and not an angle.
    pairs = unidentifiable(errors)
    doubtful = unidentifiable(np.minimum(errors, errors.T), _DOUBTFUL_ANGLE) & ~pairs
    if not doubtful.any():
        return pairs
    gaps = np.abs(eigenvalues[:, None] - eigenvalues) * (len(eigenvalues) + 2)
    noise = _kurtosis_variances(scores, profile.signal) * scores.effective_size / worths
    unclear = gaps < _CLEAR_GAP * np.sqrt(noise[:, None] + noise)
    unclear &= ~_kurtosis_from_few_rows(scores)
    return pairs | (unclear & doubtful)


def unidentifiable_by_bootstrap(gains: Array, scores: Rows) -> NDArray[np.bool_]:
    """Return which pairs of standardized scores are not identifiable, given resampled unmixings."""
    shares = gains**2 / (gains**2).sum(axis=2, keepdims=True)
    # A resample that lacks a far row says nothing of its direction. Those that hold it have the
    # smaller angles, and are judged by their median.
    holding = np.sqrt(np.quantile(shares, _DRAWN / 2, axis=0)) / NORMAL_MAD
    errors = np.where(_kurtosis_from_few_rows(scores), holding, np.sqrt(shares.mean(axis=0)))
    return unidentifiable(errors)


def _kurtosis_from_few_rows(scores: Rows) -> NDArray[np.bool_]:
    """Return the pairs in which a coordinate owes its heavy tails to a handful of rows.

    A sum that rests on m rows is at most √m of its own standard errors, however far out they lie.
    That error says whether such rows would be drawn again, and not in which direction they lie.
    """

    def kernel(z: Array, weights: Array | None = None) -> Array:
        fourth = (z * z).T ** 2
        return np.array([weighed(each, weights).sum(axis=1) for each in (fourth, fourth**2)])

    fourth, eighth = scores.reduce(kernel) / scores.total
    n = scores.effective_size
    # In a short table every sum rests on few rows, so they must also outweigh a normal bulk's.
    far = (n * fourth**2 < _CLEAR_GAP**2 * eighth) & (fourth > 2 * _NORMAL_FOURTH)
    return far[:, None] | far


def unidentifiable(errors: Array, limit: float = IDENTIFIABLE_ANGLE) -> NDArray[np.bool_]:
    """Return which pairs are not identifiable, from the standard errors of their mutual shares."""
    pairs = np.hypot(errors, errors.T) > np.sqrt(2) * limit
    np.fill_diagonal(pairs, False)
    return pairs


def _kurtosis_variances(scores: Rows, kurtosis: Array) -> Array:
    """Return the sampling variance of each score's kurtosis, from its influence terms."""
    skewness = scores.reduce(lambda z, weights=None: weighed((z * z * z).T, weights).sum(axis=1))
    skewness /= scores.total

    def kernel(z: Array, weights: Array | None = None) -> Array:
        squares = z * z
        terms = squares * squares - (kurtosis + 3) * (2 * squares - 1) - 4 * skewness * z
        return weighed((terms * terms).T, weights).sum(axis=1)

    return scores.reduce(kernel) / scores.total / scores.effective_size


def looks_of(fitted: Coordinates, n: Array | float, p: int) -> list[str]:
    """Say in which way each is, for a fit of p coordinates in all, to the worth of n rows."""
    from scipy.special import chdtri

    excess = fitted.excess_kurtosis
    # The fit has sought the most striking of all directions, so one degree of freedom is too few.
    reach = np.sqrt(chdtri(p + 1, _LEVEL) / n)
    # It can also point at the farthest of n normal rows, which lies about this far out.
    farthest = np.sqrt(chdtri(p, 1 / n))
    heavy = excess > np.maximum(np.sqrt(24) * reach, farthest**4 / n)
    # Kurtosis is bounded below, so its lower tail is short. Its reciprocal is nearer to normal.
    light = 3 * excess < -np.sqrt(24) * reach * (excess + 3)
    skewed = np.abs(fitted.skewness) > np.maximum(np.sqrt(6) * reach, farthest**3 / n)
    words = ["heavy tails", "light tails", "skewed"]
    return np.select([heavy, light, skewed], words, PLAIN).tolist()


def least_normal(fitted: Coordinates, n: Array | float) -> list[int]:
    """Return the coordinate that is farthest from normal, and up to two more that are not plain."""
    # Jarque and Bera's measure, with kurtosis on a scale that gives light tails their due.
    kurtosis = np.log(np.maximum(fitted.excess_kurtosis / 3 + 1, 1e-3)) * 3
    order = np.argsort(-(fitted.skewness**2 / 6 + kurtosis**2 / 24), kind="stable")[:3].tolist()
    looks = looks_of(fitted, n, len(kurtosis))
    return [order[0], *(k for k in order[1:] if looks[k] != PLAIN)]
