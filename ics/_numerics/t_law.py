"""The standard t law in p columns, with `df` degrees of freedom.

Its functions take a row's `spread`, 1 + r²/df for the squared distance r².
"""

from typing import Any

import numpy as np

from ics._numerics.linalg import Array


def t_weights(spread: Array, df: Any, p: Any, out: Array | None = None) -> Array:
    """Return each row's weight in the next location and scatter: (df + p)/(df + r²)."""
    return np.divide(1 + p / df, spread, out=out)


def t_log_peak(df: Any, p: Any) -> Array:
    """Return the log-density at the centre. Elsewhere it is (df + p)/2 · log(spread) less."""
    from scipy.special import gammaln

    return gammaln((df + p) / 2) - gammaln(df / 2) - p / 2 * np.log(np.pi * df)
