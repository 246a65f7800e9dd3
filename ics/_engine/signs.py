"""The rules that fix each coordinate's sign."""

import numpy as np

from ics._numerics.linalg import Array

SIGN_RULES = ("skewness", "median", "loadings")

# Both asymmetries are free of units; below this they are rounding, and say nothing.
_TIE = 1e-9


def choose_signs(rule: str, scores: Array, skewness: Array, unmixing: Array) -> Array:
    """Return the factor, +1 or −1, that makes each coordinate obey `rule`."""
    sizes = np.abs(unmixing)
    # Among loadings that are equal but for rounding, the first decides.
    largest = (sizes >= (1 - _TIE) * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    by_loadings = np.sign(unmixing[np.arange(len(unmixing)), largest])
    if rule == "loadings":
        return by_loadings
    asymmetry = skewness
    if rule == "median":
        asymmetry = np.array([(s.mean() - np.median(s)) / s.std() for s in scores.T])
    return np.where(np.abs(asymmetry) > _TIE, np.sign(asymmetry), by_loadings)
