"""Which coordinates the data cannot tell apart."""

import numpy as np
from numpy.typing import NDArray

from ics._engine import variances
from ics._engine.coordinates import Coordinates
from ics._engine.nonlinearities import POW3
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.weighting import weighed

# Two coordinates are tied if the angle between them has a larger standard error, in radians.
# That of two Gaussian sources is about 0.3, however many rows there are.
TIED_ANGLE = 0.15
# Heavy tails make FOBI's gaps so noisy that equal kurtoses can look well apart. Above this
# standard error of the angle, the gap must also be this many of its own standard errors.
_DOUBTFUL_ANGLE = 0.05
_CLEAR_GAP = 2.5


def ties_by_formula(fitted: Coordinates, scores: Rows) -> NDArray[np.bool_] | None:
    """Return which pairs of standardized scores are tied, or None if the method has no formula."""
    n, eigenvalues = scores.effective_size, fitted.kurtosis
    if fitted.variances is not None:
        return tied(np.sqrt(fitted.variances / n))
    if fitted.influence is None:
        return None
    profile = variances.sample_profile(scores, POW3)
    if fitted.influence == "jade":
        return tied(np.sqrt(variances.jade(profile) / n))
    errors = np.sqrt(variances.fobi(profile, eigenvalues) / n)
    gaps = np.abs(eigenvalues[:, None] - eigenvalues) * (len(eigenvalues) + 2)
    noise = _kurtosis_variances(scores, profile.signal)
    unclear = gaps < _CLEAR_GAP * np.sqrt(noise[:, None] + noise)
    # Beside one far outlier, the larger error of a pair is the whitening's, and not an angle.
    return tied(errors) | (unclear & tied(np.minimum(errors, errors.T), _DOUBTFUL_ANGLE))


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
