"""The bootstrap of a fit, with each refit's coordinates matched to the fit's own."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ics._errors import ConvergenceWarning, DataError, ScatterError, warn
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress
from ics._numerics.simulation import Seed, simulate

# Beyond this share, resamples that failed or did not converge could distort the spread.
_TOLERATED_SHARE = 0.1


def bootstrap_gains(
    refit: Callable[..., Any],
    data: Array,
    mixing: Array,
    n_resamples: int,
    rng: Seed,
    progress: Progress,
) -> Array:
    """Return, for each resample of `data`, its unmixing times `mixing`, matched to the identity."""
    n, rank = len(data), mixing.shape[1]
    refusals: list[Exception] = []
    unconverged: list[bool] = []

    def replicate(generator: np.random.Generator) -> Array:
        try:
            result = refit(data[generator.integers(n, size=n)], rank=rank)
        except (DataError, ScatterError) as error:
            refusals.append(error)
            return np.full((rank, rank), np.nan)
        unconverged.append(not result.converged)
        return _matched(result.unmixing @ mixing)

    def draw(generator: np.random.Generator, size: int) -> Array:
        return np.array([replicate(generator) for _ in range(size)])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        gains = simulate(draw, n_resamples, cells=data.size, rng=rng, progress=progress)
    gains = gains[~np.isnan(gains[:, 0, 0])]
    if len(gains) < max(2, n_resamples / 2):
        raise DataError(
            f"The fit failed on {len(refusals)} of {n_resamples} resamples, which repeat some rows "
            f"and omit others: the table has too few distinct rows. One said: {refusals[0]}"
        )
    if len(refusals) + sum(unconverged) > _TOLERATED_SHARE * n_resamples:
        warn(
            f"Of {n_resamples} resamples, {len(refusals)} could not be fitted and were left out, "
            f"and {sum(unconverged)} did not converge. The standard errors are rough.",
            ConvergenceWarning,
        )
    return gains


def _matched(gain: Array) -> Array:
    """Reorder the rows and flip their signs, to come as near to the identity as possible."""
    from scipy.optimize import linear_sum_assignment

    shares = gain**2 / (gain**2).sum(axis=1, keepdims=True)
    gain = gain[linear_sum_assignment(shares.T, maximize=True)[1]]
    return np.where(gain.diagonal()[:, None] < 0, -gain, gain)
