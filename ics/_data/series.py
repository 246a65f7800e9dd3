"""The one rule that tells a time series from rows that are independent, or merely sorted.

In a series a row is nearer to its neighbour than to a row a little farther on, whether the values
are rising or falling. Sorting by groups does that only at their borders, and sorting by a column
only in one direction.
"""

import math
from typing import Any

import numpy as np

from ics._data.columns import ratios
from ics._data.request import Ordered
from ics._errors import check_switch
from ics._linalg.dense import EPS, Array, squared_norms
from ics._linalg.rounding import TIE
from ics._reports.document import Fact
from ics._rows.rows import Rows
from ics._rows.sampling import FEWEST_RUNS, stretches

# A series that is worth fewer independent rows than this is short for its memory.
LEAST_WORTH = 20
# A memory is measured on at most so many rows.
_MEASURED_ROWS = 2**16

# So many rows show any dependence that matters, in about a millisecond.
_JUDGED_ROWS = 8192
# A weaker autocorrelation than this hardly changes a p-value or a standard error.
_LEAST_AUTOCORRELATION = 0.1
# The directions that are looked at. More would add little to the evidence of these.
_MOST_DIRECTIONS = 8
# "A little farther" is this lag, and in a long table also a larger one, which sees a slow drift
# under noise. The borders of G groups sway about G · lag of the rows, so that lag stays so short
# that a dozen groups cannot sway the least share.
_NEAR_LAG, _LEAST_SHARE, _GROUPS = 4, 0.08, 12
# Steps in one direction may outnumber the others by this factor, as in a series of sharp onsets.
_LOPSIDED = 3
# In standard errors. The rule has several looks, and an ordinary table must hardly ever pass for a
# series. benchmarks/series_study.py gives its errors of both kinds.
_EVIDENT = 3.5


def check_ordered(ordered: Any) -> Ordered:
    """Return the caller's `ordered`, or refuse it."""
    if isinstance(ordered, str) and ordered == "auto":
        return "auto"
    return check_switch("ordered", ordered, ', or "auto"')


def order_fact(series: bool) -> Fact:
    """Say what was assumed of the rows' order."""
    said = "taken to be a time series" if series else "ignored: rows taken to be independent"
    return Fact("Order", said, {"ordered": series})


def is_series(rows: Rows) -> bool:
    """Whether roughly white rows look like a time series. Rows that stand for counts never do."""
    counts = rows.row_values is not None and rows.row_values.whole and rows.total > rows.n
    return not counts and _wanders(stretches(rows, _JUDGED_ROWS))


def series_autocorrelation(points: Array) -> float:
    """Return the mean correlation of neighbouring white points, or 0 unless they are a series."""
    if not is_series(Rows(points)):
        return 0.0
    n, near = len(points), _drawn_in(points)
    found = float(np.vdot(near[1:], near[:-1])) / max(float(np.vdot(near, near)), 1.0)
    # Kendall's correction for the bias in a short series. One row's worth must be left.
    return min(found + (1 + 3 * found) / n, 1 - 2 / n) if found > _LEAST_AUTOCORRELATION else 0.0


def longest_memory(rows: Rows) -> float:
    """Return Σ ρ(h)² over all lags in white rows' slowest direction: so many are worth one."""
    white = stretches(rows, _MEASURED_ROWS)
    turn = np.linalg.eigh(_lagged(white, np.eye(white.shape[1]), 1))[1]
    # One that alternates is as slow to forget.
    return float(_memories(_periodograms(white @ turn[:, [0, -1]])).max())


def shape_memories(rows: Rows) -> Array:
    """Return how many rows of each column are worth one, in showing that it is not normal.

    That is the memory of a normal series like it, or that of its squares if shorter: a steady wave
    never forgets, and yet each stretch shows its shape.
    """
    points = stretches(rows, _MEASURED_ROWS)
    points /= np.abs(points).max(axis=0)
    squares = _periodograms(points**2)
    slowest = ratios(squares[:, : FEWEST_RUNS // 2].mean(axis=1), squares.mean(axis=1))
    return np.asarray(np.clip(slowest, 1, _memories(_periodograms(points))))


def _periodograms(points: Array) -> Array:
    from scipy.fft import rfft

    return np.asarray(np.abs(rfft(points.T)[:, 1:]) ** 2)


def _memories(power: Array) -> Array:
    # Σ ρ² is the spectrum's mean square, and a periodogram's is twice as large.
    return np.maximum(ratios(np.mean(power**2, axis=1) / 2, power.mean(axis=1) ** 2), 1)


def _drawn_in(points: Array) -> Array:
    """Centre the points, once none is farther out than a typical one of a normal distribution."""
    near = points / np.sqrt(np.maximum(squared_norms(points) / points.shape[1], 1))[:, None]
    return near - near.mean(axis=0)


def _wanders(points: Array) -> bool:
    # Sorting brings equal rows together, and a count may have been written out.
    points = points[np.r_[True, squared_norms(np.diff(points, axis=0)) > TIE**2]]
    if (n := len(points)) <= 4 * _NEAR_LAG:
        return False
    near = _drawn_in(points)
    variances, axes = np.linalg.eigh(near.T @ near)
    kept = variances > math.sqrt(EPS) * variances[-1]
    whitener = axes[:, kept] / np.sqrt(variances[kept])
    # Spells of high variance show in the lengths of steps. These share no row, and their roots are
    # about symmetric.
    sizes = squared_norms(points[1::2] - points[:-1:2])[None] ** 0.25
    far = max(_NEAR_LAG, int(min(math.sqrt(n) / 3, _LEAST_SHARE * n / _GROUPS)))
    first = _lagged(near, whitener, 1)
    for lag in {_NEAR_LAG, far}:
        # The two lags' sum chooses the directions, since it says nothing of their difference.
        sums, turn = np.linalg.eigh(first + _lagged(near, whitener, lag))
        order = np.argsort(-np.abs(sums))[:_MOST_DIRECTIONS]
        slow = turn[:, order[np.abs(sums[order]) > _LEAST_AUTOCORRELATION]]
        if _evident((whitener @ slow).T @ points.T, lag) or _evident(sizes, lag):
            return True
    return False


def _lagged(near: Array, whitener: Array, lag: int) -> Array:
    products = whitener.T @ (near[lag:].T @ near[:-lag]) @ whitener
    return (products + products.T) / 2


def _evident(series: Array, lag: int) -> bool:
    """Whether steps of 1 and of `lag` rows differ in length, in the first few of these series."""
    if not series.size:
        return False
    short, long = series[:, 1 : 1 - lag] - series[:, :-lag], series[:, lag:] - series[:, :-lag]
    # Equal steps are tied, whatever the rounding.
    lead, least = np.abs(long) - np.abs(short), TIE * np.abs(long).mean(axis=1, keepdims=True)
    longer, shorter = lead > least, lead < -least
    # Where the order is random, each of these is as likely to be positive as negative.
    sides = np.array(
        [
            np.count_nonzero(longer & (sign * long > 0), axis=1)
            - np.count_nonzero(shorter & (sign * short > 0), axis=1)
            for sign in (1, -1)
        ]
    )
    # What is sorted within many small groups rises in many steps, and falls in a few.
    rises, falls = (np.count_nonzero(sign * short > least, axis=1) for sign in (1, -1))
    sides[:, np.maximum(rises, falls) > _LOPSIDED * np.minimum(rises, falls)] = 0
    n, taken = long.shape[1], np.arange(1, len(series) + 1)
    needed = np.maximum(_EVIDENT * np.sqrt(n * taken), _LEAST_SHARE * n * taken)
    # A series that alternates has the longer steps between neighbours.
    return any(bool((2 * (sign * sides).min(axis=0).cumsum() > needed).any()) for sign in (1, -1))
