"""Which coordinates are further from normal than chance explains."""

import numpy as np

from ics._engine.coordinates import Coordinates

PLAIN = "ordinary"

_LEVEL = 0.01


def looks_of(fitted: Coordinates, n: float, p: int) -> list[str]:
    """Say in which way each is, for a fit of p coordinates in all, to n rows."""
    from scipy.special import chdtri

    excess = fitted.excess_kurtosis
    # The fit has sought the most striking of all directions, so one degree of freedom is too few.
    reach = np.sqrt(chdtri(p + 1, _LEVEL) / n)
    # It can also point at the farthest of n normal rows, which lies about this far out.
    farthest = np.sqrt(chdtri(p, 1 / n))
    heavy = excess > max(np.sqrt(24) * reach, farthest**4 / n)
    # Kurtosis is bounded below, so its lower tail is short. Its reciprocal is nearer to normal.
    light = 3 * excess < -np.sqrt(24) * reach * (excess + 3)
    skewed = np.abs(fitted.skewness) > max(np.sqrt(6) * reach, farthest**3 / n)
    words = ["heavy tails", "light tails", "skewed"]
    return np.select([heavy, light, skewed], words, PLAIN).tolist()


def least_normal(fitted: Coordinates, n: float) -> list[int]:
    """Return the coordinate that is farthest from normal, and up to two more that are not plain."""
    # Jarque and Bera's measure, with kurtosis on a scale that gives light tails their due.
    kurtosis = np.log(np.maximum(fitted.excess_kurtosis / 3 + 1, 1e-3)) * 3
    order = np.argsort(-(fitted.skewness**2 / 6 + kurtosis**2 / 24), kind="stable")[:3].tolist()
    looks = looks_of(fitted, n, len(kurtosis))
    return [order[0], *(k for k in order[1:] if looks[k] != PLAIN)]
