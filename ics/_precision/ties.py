"""Which coordinates the data cannot tell apart."""

import numpy as np
from numpy.typing import NDArray

from ics._engine import variances
from ics._engine.coordinates import Coordinates
from ics._engine.nonlinearities import POW3
from ics._numerics.linalg import Array
from ics._numerics.medians import NORMAL_MAD
from ics._numerics.rows import Rows
from ics._numerics.weighting import weighed
from ics._precision.looks import PLAIN, looks_of

# Two coordinates are tied if the angle between them has a larger standard error, in radians.
# That of two Gaussian sources is about 0.3, however many rows there are.
TIED_ANGLE = 0.15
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


def ties_by_formula(fitted: Coordinates, scores: Rows) -> NDArray[np.bool_] | None:
    """Return which pairs of standardized scores are tied, or None if the method has no formula."""
    n, eigenvalues = scores.effective_size, fitted.kurtosis
    if fitted.variances is not None:
        errors = np.sqrt(fitted.variances / n)
        if fitted.influence != "likelihood":
            return tied(errors)
        plain = np.array(looks_of(fitted, n, scores.p)) == PLAIN
        chance = tied(errors, 1 / np.sqrt(_LEARNT_BY_CHANCE * (plain.sum() + 4)))
        return tied(errors) | (chance & np.outer(plain, plain))
    if fitted.influence is None:
        return None
    profile = variances.sample_profile(scores, POW3)
    if fitted.influence == "jade":
        return tied(np.sqrt(variances.jade(profile) / n))
    errors = np.sqrt(variances.fobi(profile, eigenvalues) / n)
    # Beside one far outlier, the larger error of a pair is the whitening's, and not an angle.
    if not (doubtful := tied(np.minimum(errors, errors.T), _DOUBTFUL_ANGLE) & ~tied(errors)).any():
        return tied(errors)
    gaps = np.abs(eigenvalues[:, None] - eigenvalues) * (len(eigenvalues) + 2)
    noise = _kurtosis_variances(scores, profile.signal)
    unclear = gaps < _CLEAR_GAP * np.sqrt(noise[:, None] + noise)
    unclear &= ~_beside_far_rows(scores)
    return tied(errors) | (unclear & doubtful)


def ties_by_bootstrap(gains: Array, scores: Rows) -> NDArray[np.bool_]:
    """Return which pairs of standardized scores are tied, given each resample's unmixing."""
    shares = gains**2 / (gains**2).sum(axis=2, keepdims=True)
    # A resample that lacks a far row says nothing of its direction. Those that hold it have the
    # smaller angles, and are judged by their median.
    holding = np.sqrt(np.quantile(shares, _DRAWN / 2, axis=0)) / NORMAL_MAD
    return tied(np.where(_beside_far_rows(scores), holding, np.sqrt(shares.mean(axis=0))))


def _beside_far_rows(scores: Rows) -> NDArray[np.bool_]:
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


def tied(errors: Array, limit: float = TIED_ANGLE) -> NDArray[np.bool_]:
    """Return which pairs are tied, given the standard errors of each one's share in the other."""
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
