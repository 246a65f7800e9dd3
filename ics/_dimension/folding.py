"""The double folding test of unimodality, which picks coordinates that hold groups."""

import numpy as np

from ics._numerics.linalg import EPS, Array

# Under the uniform law, the least favourable of the unimodal ones, √n (Φ − 1) has this standard
# deviation, and the two folds have this correlation.
_SPREAD = 1.092
_CORRELATION = -0.37


def folding_ratio(values: Array) -> float:
    """Return Φ = 4 min_s Var|x − s| / Var x, which is below 1 for values that fall in groups.

    While s lies between two neighbouring values, mean|x − s| is a line a s + b, and the variance
    is a parabola in s. So the minimum is exact.
    """
    n, x = len(values), np.sort(values - values.mean())
    variance = x @ x / n
    slopes, intercepts = 2 * np.arange(1, n) / n - 1, -2 * x.cumsum()[:-1] / n
    pivots = np.clip(slopes * intercepts / (1 - slopes**2), x[:-1], x[1:])
    least = variance + (pivots**2 - (slopes * pivots + intercepts) ** 2).min()
    return float(4 * max(least, 0) / variance)


def double_folding(values: Array) -> float:
    """Return the smaller Φ of the values and of their fold, which sees three groups in a line."""
    x = values - values.mean()
    x /= np.sqrt(x @ x / len(x))
    folded = np.abs(x - (x * x) @ x / len(x) / 2)
    # Two distinct values fold onto one.
    return min(folding_ratio(x), folding_ratio(folded)) if folded.var() > EPS else 0.0


def folding_pvalue(statistic: float, n: int) -> float:
    """Return the chance that n uniform values have a `double_folding` as small as this."""
    from scipy.special import ndtr, owens_t

    u = (statistic - 1) * np.sqrt(n) / _SPREAD
    # The law of the smaller of two correlated normal variables.
    return float(ndtr(u) + 2 * owens_t(u, np.sqrt((1 - _CORRELATION) / (1 + _CORRELATION))))
