"""Tails and densities of standard distributions, as logarithms that never underflow."""

import math
from typing import Any

import numpy as np

from ics._linalg.dense import EPS, Array

# Below this, SciPy's incomplete gamma function nears the end of the floats.
_UNDERFLOW = 1e-280
# At that depth the continued fraction gains over a digit with each term.
_FRACTION_TERMS = 30
# An integrand this far below its peak, in logarithms, adds less than a rounding error.
_NEGLIGIBLE = 45
_ZOOMS = 8
_PANELS = 48


def log_normal_tail(z: float) -> float:
    """Return log P(Z > z) for a standard normal Z."""
    from scipy.special import log_ndtr

    return float(log_ndtr(-z))


def log_chi2_tail(value: float, df: float) -> float:
    """Return log P(χ²_df > value)."""
    return float(_log_gamma_tail(df / 2, np.array([max(value, 0) / 2]))[0])


def _log_gamma_tail(shape: float, values: Array) -> Array:
    """Return log Q(shape, x), by Legendre's continued fraction where Q underflows."""
    from scipy.special import gammaincc

    tails = gammaincc(shape, values)
    logs = np.log(np.maximum(tails, _UNDERFLOW))
    if (far := tails < _UNDERFLOW).any():
        x = values[far]
        fraction = x + 2 * _FRACTION_TERMS + 1 - shape
        for term in range(_FRACTION_TERMS, 0, -1):
            fraction = x + 2 * term - 1 - shape - term * (term - shape) / fraction
        logs[far] = shape * np.log(x) - x - math.lgamma(shape) - np.log(fraction)
    return logs


def log_weighted_chi2_tail(value: float, a: float, df: int, b: float) -> float:
    """Return log P(a χ²_df + b χ²_1 > value).

    With χ²_1 = Z² and b Z² = value · cos²θ, this is P(b Z² > value) plus an integral over θ of
    a positive function with one peak. Nothing cancels, so the relative error stays small.
    """
    if value <= 0:
        return 0.0
    if df == 0 or a <= EPS * b:
        return log_chi2_tail(value / b, 1)
    if b <= EPS * a:
        return log_chi2_tail(value / a, df)

    def log_integrand(angles: Array) -> Array:
        sines = np.sin(angles)
        inner = _log_gamma_tail(df / 2, value / (2 * a) * sines**2)
        return inner - value / (2 * b) * np.cos(angles) ** 2 + np.log(sines)

    low, high = 0.0, math.pi / 2
    for _ in range(_ZOOMS):
        grid = np.linspace(low, high, 66)
        logs = log_integrand(grid[1:-1])
        matters = np.flatnonzero(logs >= logs.max() - _NEGLIGIBLE)
        low, high = grid[matters[0]], grid[matters[-1] + 2]
        if len(matters) > len(logs) // 2:
            break
    nodes, weights = np.polynomial.legendre.leggauss(12)
    width = (high - low) / _PANELS
    logs = log_integrand(low + width * (np.arange(_PANELS)[:, None] + (nodes + 1) / 2))
    area = (np.exp(logs - logs.max()) @ weights).sum() * width / 2
    integral = logs.max() + math.log(area) + math.log(2 * value / (math.pi * b)) / 2
    return min(0.0, float(np.logaddexp(integral, log_chi2_tail(value / b, 1))))


def quadratic_form_tails(x: float, spreads: Array, shifts: Array) -> Array:
    """Return P(Σ (spread · Z + shift)² > x) for each row of terms, with Z standard normal.

    This is the saddlepoint approximation (Barndorff-Nielsen's r*), whose relative error stays
    small however far out x lies.
    """
    from scipy.special import ndtr

    variances, squares = spreads**2, shifts**2
    top = variances.max(axis=1, keepdims=True)
    shares = variances / top
    # The saddlepoint t lies below 1 / (2 top). Bisect on log(1 − 2 t top).
    low, high = np.full(top.shape, -60.0), np.full(top.shape, 60.0)
    for _ in range(30):
        middle = (low + high) / 2
        factors = 1 - shares + np.exp(middle) * shares
        beyond = (variances / factors + squares / factors**2).sum(axis=1, keepdims=True) > x
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    # At the mean the formula is 0 / 0, so step just past it.
    middle = np.where(np.abs(middle) < 1e-4, 1e-4, middle)
    t = -np.expm1(middle) / (2 * top)
    factors = 1 - shares + np.exp(middle) * shares
    slopes = variances / factors + squares / factors**2
    gain = (t * slopes + np.log(factors) / 2 - t * squares / factors).sum(axis=1)
    curvature = (2 * variances**2 / factors**2 + 4 * variances * squares / factors**3).sum(axis=1)
    r, u = np.sign(t[:, 0]) * np.sqrt(2 * gain), t[:, 0] * np.sqrt(curvature)
    return ndtr(-r - np.log(u / r) / r)


def t_weights(spread: Array, df: Any, p: Any, out: Array | None = None) -> Array:
    """Return a t distribution's weights (df + p)/(df + r²), from each row's `spread`, 1 + r²/df."""
    return np.divide(1 + p / df, spread, out=out)


def t_log_peak(df: Any, p: Any) -> Array:
    """Return its log-density at the centre. Elsewhere that is (df + p)/2 · log(spread) less."""
    from scipy.special import gammaln

    return gammaln((df + p) / 2) - gammaln(df / 2) - p / 2 * np.log(np.pi * df)
