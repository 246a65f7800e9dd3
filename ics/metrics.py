"""How well an unmixing matrix undoes a known mixing."""

import numpy as np
from numpy.typing import ArrayLike

from ics._data.cells import unmasked
from ics._errors import DataError
from ics._linalg.dense import Array

__all__ = ["amari_error", "md_index"]


def _gain(unmixing: ArrayLike, mixing: ArrayLike) -> Array:
    """Return the absolute values of unmixing · mixing."""
    try:
        left, right = (unmasked(each).astype(float) for each in (unmixing, mixing))
    except (TypeError, ValueError):
        raise DataError("Pass two matrices of numbers, such as result.unmixing.") from None
    if left.ndim != 2 or left.size == 0 or left.shape != right.shape[::-1]:
        raise DataError(
            f"unmixing must be k x p and mixing p x k, not {left.shape} and {right.shape}."
        )
    if not (np.isfinite(left).all() and np.isfinite(right).all()):
        raise DataError("unmixing and mixing must hold no NaN or infinity.")
    gain = np.abs(left @ right)
    if not (gain.any(axis=0).all() and gain.any(axis=1).all()):
        raise DataError("unmixing @ mixing has a row or column of zeros. Both need full rank.")
    return gain


def md_index(unmixing: ArrayLike, mixing: ArrayLike) -> float:
    """Return the minimum distance (MD) index of an estimated unmixing, given the true mixing.

    It lies in [0, 1], and is 0 when the sources are recovered up to order, sign and scale.

    See Also
    --------
    ics.metrics.amari_error : An older measure, which depends on the sources' scales.

    References
    ----------
    .. [1] Ilmonen, Nordhausen, Oja and Ollila (2010).

    Examples
    --------
    >>> md_index([[0, -2], [3, 0]], [[1, 0], [0, 1]])
    0.0
    """
    from scipy.optimize import linear_sum_assignment

    gain = _gain(unmixing, mixing)
    shares = (gain / gain.max(axis=1, keepdims=True)) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    # Summing what is left, and not subtracting from p, keeps small values accurate.
    shares[linear_sum_assignment(shares, maximize=True)] = 0
    return float(np.sqrt(shares.sum() / max(len(shares) - 1, 1)))


def amari_error(unmixing: ArrayLike, mixing: ArrayLike) -> float:
    """Return the Amari error of an estimated unmixing matrix, given the true mixing.

    It runs from 0, for a perfect separation, to 1. It ignores the sources' order and signs, but
    depends on the scale of each row of `unmixing`.

    See Also
    --------
    ics.metrics.md_index : Also ignores the sources' scales.

    References
    ----------
    .. [1] Amari, Cichocki and Yang (1996).

    Examples
    --------
    >>> amari_error([[1, 1], [1, -1]], [[1, 0], [0, 1]])
    1.0
    """
    gain = _gain(unmixing, mixing)
    p = len(gain)
    excess = sum((gain.sum(axis) / gain.max(axis) - 1).sum() for axis in (0, 1))
    return float(excess / (2 * p * max(p - 1, 1)))
