"""The rules that fix each coordinate's sign."""

import numpy as np

from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.weighting import weighed

SIGN_RULES = ("skewness", "median", "loadings")

# Both asymmetries are free of units; below this they are rounding, and say nothing.
_TIE = 1e-9


def choose_signs(rule: str, centred: Rows, skewness: Array, unmixing: Array) -> Array:
    """Return the factor, +1 or −1, that makes each column of the `centred` scores obey `rule`."""
    asymmetry = np.zeros(len(unmixing))
    if rule != "loadings":
        asymmetry = skewness if rule == "skewness" else _mean_less_median(centred)
    if (clear := np.abs(asymmetry) > _TIE).all():
        return np.sign(asymmetry)
    sizes = np.abs(unmixing)
    # Among loadings that are equal but for rounding, the first decides.
    largest = (sizes >= (1 - _TIE) * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    return np.sign(np.where(clear, asymmetry, unmixing[np.arange(len(unmixing)), largest]))


def _mean_less_median(centred: Rows) -> Array:
    """Return numbers with the sign of mean − median, found by counting on each side of the mean."""
    n = centred.total
    squares = centred.reduce(lambda z, weights=None: np.vecdot(weighed(z.T, weights), z.T))
    spreads = np.sqrt(squares / n)

    def kernel(block: Array, weights: Array | None = None) -> tuple[Array, Array]:
        sides = np.array([-block, block]) / spreads
        beyond = sides > _TIE
        counts = weighed(beyond.mT, weights).sum(axis=2)
        return counts, sides.min(axis=1, where=beyond, initial=np.inf)

    counts, nearest = centred.reduce(kernel, lambda a, b: (a[0] + b[0], np.minimum(a[1], b[1])))
    # With exactly half of the rows on one side, the nearest of them is one of two middle values.
    below, above = np.select([2 * counts > n, 2 * counts == n], [1.0, nearest / 2])
    return below - above
