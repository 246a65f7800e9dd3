"""The normal distribution that fits the observed cells of a table, by the EM algorithm.

The columns here are in robust spreads from their medians, so every threshold is free of units.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ics._data.whitening import whiten
from ics._linalg.dense import EPS, Array, squared_norms
from ics._missing.conditional import EXACT, Dense, Regression
from ics._rows.rows import Rows
from ics._rows.values import RowValues, weighed

# A direction that is narrower than this is an exact relation.
NARROWEST = 10 * EXACT
# A row with a cell beyond so many spreads weighs as if it lay there. Normal rows never have one,
# so their distribution stays unbiased, and a gross error cannot turn a regression.
_FULL_WEIGHT_SPREADS = 6.0
_MOST_STEPS = 300
# A row with k missing values takes a system of k equations. Beyond this many, a few factors are far
# quicker.
_MOST_MEAN_MISSING = 100
# A wide table gets a factor for so many rows, up to a limit, and so many steps.
_ROWS_PER_FACTOR, _MOST_FACTORS, _FACTOR_STEPS = 5, 20, 8
# So many rows stand for the scatter of a wide table.
_MOST_ROOT_ROWS = 1000


class Normal(NamedTuple):
    """The regressions, and a `root` for which ``rootᵀ · root`` is the covariance."""

    regression: Regression
    root: Array


def fit_normal(
    sample: Array, weights: Array | None, tolerance: float, whole: Rows | None
) -> Normal:
    """Fit the `sample`, and go on over the `whole` table if that is given.

    It stops when a step changes no variance by more than the share `tolerance`.
    """
    (n, p), mean_missing = sample.shape, np.isnan(sample).sum(axis=1).mean()
    if mean_missing > min((n - p) / 4, _MOST_MEAN_MISSING):
        return _factor_model(sample, weighed(_robust_weights(sample), weights))
    # With k missing values to a row, a flat of about k n / (n − p) dimensions fewer than the
    # columns passes through all rows by chance. A prior of so many rows keeps the distribution from
    # closing in on it.
    prior = 1 + mean_missing * n / max(n - p, 1)
    state = np.zeros(p), np.eye(p)
    for rows in filter(None, [Rows(sample, row_values=RowValues(weights)), whole]):
        state = _converged(rows, *state, prior / rows.effective_size, tolerance)
    variances, axes = np.linalg.eigh(state[1])
    root = (axes * np.sqrt(np.abs(variances))).T[variances > NARROWEST**2]
    return Normal(_regression(*state)[0], root)


def _robust_weights(block: Array) -> Array:
    farthest = np.fmax.reduce(np.abs(block), axis=1, initial=_FULL_WEIGHT_SPREADS)
    return (_FULL_WEIGHT_SPREADS / farthest) ** 2


def _regression(centre: Array, covariance: Array) -> tuple[Dense, Array]:
    variances, axes = np.linalg.eigh(covariance)
    whitener = (axes / np.sqrt(np.maximum(variances, EXACT**2))).T
    return Dense.of_whitener(centre, whitener), whitener


def _converged(
    rows: Rows, centre: Array, covariance: Array, prior: float, tolerance: float
) -> tuple[Array, Array]:
    """Take EM steps, with the share `prior` of rows that have no partial correlations.

    That adds to each column its variance given all the others. Unlike a ridge, it is small where
    those are, so an exact or a close relation stays as it is.
    """
    regression, whitener = _regression(centre, covariance)
    for _ in range(_MOST_STEPS):
        total, firsts, products = rows.reduce(partial(_expected_sums, regression))
        units, mean = regression.units, firsts / total
        spread = products / total - np.outer(mean, mean) + prior * np.eye(len(mean))
        centre, covariance = centre + units * mean, spread * np.outer(units, units) / (1 + prior)
        regression, following = _regression(centre, covariance)
        ratios = np.linalg.svd(np.linalg.solve(following.T, whitener.T), compute_uv=False) ** 2
        if max(np.abs(ratios - 1).max(), np.abs(whitener @ (units * mean)).max()) < tolerance:
            break
        whitener = following
    return centre, covariance


def _expected_sums(regression: Dense, block: Array, weights: Array | None = None) -> Any:
    return regression.expected_sums(block, weighed(_robust_weights(block), weights))


def _factor_model(sample: Array, weights: Array) -> Normal:
    """Take turns at finding principal directions and at imputing the missing values from them."""
    (n, p), seen = sample.shape, ~np.isnan(sample)
    count = max(1, min(n // _ROWS_PER_FACTOR, p // 2, _MOST_FACTORS))
    imputed, weights = np.where(seen, sample, 0), weights / weights.mean()
    for _ in range(_FACTOR_STEPS):
        white = whiten(Rows(imputed, row_values=RowValues(weights)), EPS, count)
        centred = imputed - white.mean
        residuals = np.where(seen, centred - centred @ white.matrix.T @ white.inverse.T, 0)
        variances = squared_norms(residuals.T * np.sqrt(weights)) / (weights @ seen)
        # The factors were fitted to these rows, and have taken part of their noise.
        noise = np.sqrt(variances * n / max(n - count - 1, 1))
        regression = Regression.of(white.mean, white.matrix, white.inverse, noise)
        imputed = regression.completed(sample)
    root = weighed((imputed - white.mean).T, weights, 1 / 2).T[:_MOST_ROOT_ROWS]
    return Normal(regression, root / np.sqrt(len(root)))
