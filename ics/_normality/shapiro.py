"""Shapiro and Wilk's W for many columns at once, with Royston's (1992) approximations.

SciPy's takes one column at a time, which is too slow for a simulation.
"""

import math
from functools import lru_cache

import numpy as np

from ics._linalg.dense import EPS, Array

LEAST_ROWS = 4
# The scores were fitted up to here. Beyond it, n (1 − W) keeps nearly the same distribution.
_MOST_FITTED_ROWS = 5000
# Beyond this, counting is several times as fast as sorting.
_MOST_SORTED_ROWS = 1000
# What the last two weights differ by from their normal scores, as polynomials in 1 / √n.
_LAST = (-2.706056, 4.434685, -2.071190, -0.147981, 0.221157, 0)
_LAST_BUT_ONE = (-3.582633, 5.682633, -1.752461, -0.293762, 0.042981, 0)


def francia_weights(n: int) -> Array:
    """Return the weights of Shapiro and Francia's W′: normal scores, of unit length."""
    from scipy.special import ndtri

    scores = ndtri((np.arange(1, n + 1) - 3 / 8) / (n + 1 / 4))
    return np.asarray(scores / np.linalg.norm(scores))


@lru_cache(maxsize=2)
def wilk_weights(n: int) -> Array:
    """Return the weights of W for n sorted values. They have unit length."""
    weights = francia_weights(n)
    k = 1 if n <= 5 else 2
    ends = weights[-k:] + [np.polyval(each, n**-0.5) for each in (_LAST_BUT_ONE, _LAST)[-k:]]
    weights *= math.sqrt((1 - 2 * ends @ ends) / (1 - 2 * weights[-k:] @ weights[-k:]))
    weights[-k:], weights[:k] = ends, -ends[::-1]
    weights.setflags(write=False)
    return weights


def fit_to(weights: Array, ordered: Array) -> Array:
    """Return the squared correlation of the weights with each centred and sorted column."""
    squares = np.vecdot(ordered, ordered).astype(np.float64)
    return (ordered @ weights.astype(ordered.dtype, copy=False)).astype(np.float64) ** 2 / squares


def normal_scores(w: Array, n: int) -> Array:
    """Return W on the standard normal scale, on which large values speak against normality."""
    misfit = np.log(np.maximum(1 - w, EPS) * max(n / _MOST_FITTED_ROWS, 1))
    if n < 12:
        # Rounding may take the least possible W past the transform's pole.
        misfit = -np.log(np.maximum(0.459 * n - 2.273 - misfit, EPS))
        mean = np.polyval((-0.0006714, 0.025054, -0.39978, 0.5440), n)
        log_deviation = np.polyval((-0.0020322, 0.062767, -0.77857, 1.3822), n)
    else:
        size = math.log(min(n, _MOST_FITTED_ROWS))
        mean = np.polyval((0.0038915, -0.083751, -0.31082, -1.5861), size)
        log_deviation = np.polyval((0.0030302, -0.082676, -0.4803), size)
    return np.asarray((misfit - mean) / math.exp(log_deviation))


def _rounded_fit(columns: Array) -> Array:
    """Return W for values that are rounded so finely that it hardly moves, by counting them.

    Rounding to a step h adds about h²/12 to 1 − W, whose standard deviation is over 0.5 / n.
    """
    n = columns.shape[-1]
    cells = columns.reshape(-1, n) * (2 * math.sqrt(n))
    half = math.ceil(max(cells.max(), -cells.min())) + 1
    # Each column has its own run of bins, with 0 at the centre of the middle one.
    cells += ((2 * half + 1) * np.arange(len(cells))[:, None] + half + 0.5).astype(cells.dtype)
    counts = np.bincount(cells.astype(np.intp).ravel(), minlength=len(cells) * (2 * half + 1))
    counts, values = counts.reshape(len(cells), -1), np.arange(-half, half + 1.0)
    # Summed by parts, Σ weight · value is minus the sum of the cumulative weights.
    fit = _cumulative_weights(n)[counts.cumsum(axis=1)].sum(axis=1)
    total, squares = np.array([values, values**2]) @ counts.T
    return np.asarray(fit**2 / (squares - total**2 / n)).reshape(columns.shape[:-1])


@lru_cache(maxsize=2)
def _cumulative_weights(n: int) -> Array:
    return np.append(0, wilk_weights(n).cumsum())


def log_pvalues(columns: Array) -> Array:
    """Return the log p-value of each standardized column (..., n). They may be overwritten."""
    from scipy.special import log_ndtr

    if (n := columns.shape[-1]) > _MOST_SORTED_ROWS:
        w = _rounded_fit(columns)
    else:
        columns.sort(axis=-1)
        w = fit_to(wilk_weights(n), columns)
    return np.asarray(log_ndtr(-normal_scores(w, n)))
