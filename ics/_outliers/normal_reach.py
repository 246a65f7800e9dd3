"""How far out a row of a normal table can be, for the rules that must not miss a gross error."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array, squared_norms
from ics._numerics.rows import Rows

# The chance that a normal table has a row that is called far.
_FAR = 0.01
# The chance of what practically never happens to a new normal row.
_NEVER = 1e-6
# The 0.75 quantile of the absolute value of a standard normal variable.
_NORMAL_SPREAD = 1.1503


def unseen_quantile(n: int, p: int, tail: float) -> float:
    """Return a quantile of the squared Mahalanobis distance of a row from n other normal ones."""
    from scipy.special import betaincinv

    beta = betaincinv(max(n - p, 1) / 2, p / 2, tail)
    return float((n * n - 1) / n * (1 - beta) / beta)


def holds_far_row(scores: Rows, sample: Array) -> NDArray[np.bool_]:
    """Return whether each coordinate has a row farther out than any row of a normal table is.

    Outliers inflate a coordinate's variance, so its unit here is the spread of the bulk of a
    `sample` of the scores. No direction shows more of a row than its whole distance, so the bound
    holds however the coordinates were chosen.
    """
    middle = np.median(sample, axis=0)
    spreads = np.quantile(np.abs(sample - middle), 0.75, axis=0) / _NORMAL_SPREAD
    farthest = scores.reduce(partial(_farthest, middle), lambda a, b: np.maximum(a, b))
    return farthest > spreads * np.sqrt(unseen_quantile(scores.n - 1, scores.p, _FAR / scores.n))


def _farthest(middle: Array, block: Array) -> Array:
    return np.abs(block - middle).max(axis=0)


def reach(sample: Array, k: int, n: int) -> float:
    """Return the squared length, past the first k coordinates, beyond which a new row is absurd.

    It is twice as far as a normal row practically ever gets, or any of a `sample` of the n fitted.
    """
    from scipy.special import chdtri

    p = sample.shape[1]
    if k == p:
        return 1.0
    lengths = squared_norms(sample[:, k:])
    # A scatter need not have the scale of the covariance.
    unit = np.median(lengths) / chdtri(p - k, 0.5)
    return 4 * float(max(unit * unseen_quantile(n, p, _NEVER), lengths.max()))
