"""Standardized moments of SciPy's probability distributions.

SciPy's own `moment` integrates without asking whether the integral exists, and can return a
finite number where it does not. Here the tails are examined first.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ics._linalg.dense import Array

# In interquartile ranges. The sixth power of this is still a float.
_FARTHEST = 1e45
_LEAST_LOG_DENSITY = -700.0
_INDEX_ROUNDING = 1e-6
_MOST_ATOMS = 200_000
# Cells lighter than this are weighed better by their density than by a difference of cdfs.
_LEAST_CELL_MASS = 1e-7
# The cells for the information are even in the log-odds, out to chances of 1e-14.
_LOGIT, _INFORMATION_CELLS = 32.0, 1024


class InfiniteMomentError(ValueError):
    """A tail is too heavy. Its argument is the order from which moments are infinite."""


@dataclass(frozen=True)
class _Distribution:
    """One interface to SciPy's older and newer distributions, discrete or continuous."""

    given: Any

    def quantiles(self, shares: Any) -> Array:
        inverse = self.given.ppf if hasattr(self.given, "ppf") else self.given.icdf
        return np.asarray(inverse(shares), dtype=float)

    def support(self) -> Array:
        # SciPy repeats this circular distribution's density along the whole line.
        if getattr(getattr(self.given, "dist", self.given), "name", None) == "vonmises":
            return self.quantiles([1e-15, 1 - 1e-15])
        return np.asarray(self.given.support(), dtype=float)

    @property
    def discrete(self) -> bool:
        return hasattr(self.given, "pmf") and bool(self.given.pmf(self.quantiles(0.5)) > 0)

    def log_density(self, x: Array) -> Array:
        values = self.given.logpmf(x) if self.discrete else self.given.logpdf(x)
        return np.nan_to_num(values, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)


def standardized_nodes(distribution: Any, order: int) -> tuple[Array, Array]:
    """Return points and masses, whose sums are expectations under the standardized distribution.

    Raises `InfiniteMomentError` if the moment of this order is infinite, and `TypeError` or
    `ValueError` for anything but one fully specified distribution that varies.
    """
    if not any(hasattr(distribution, name) for name in ("ppf", "icdf")):
        raise TypeError("it has no quantile function")
    source = _Distribution(distribution)
    # Densities overflow and underflow freely this far out.
    with np.errstate(all="ignore"):
        median = source.quantiles(0.5)
        if median.ndim or not np.isfinite(median):
            raise ValueError("its parameters must be single numbers within their range")
        spread = float(np.ptp(source.quantiles([0.25, 0.75])))
        spread = max(spread, 1.0) if source.discrete else spread
        reaches = [_tail_reach(source, float(median), side * spread, order) for side in (-1, 1)]
        points, masses = (_atoms if source.discrete else _nodes)(
            source, float(median), spread, reaches
        )
        points, masses = (points[masses > 0] - median) / spread, masses[masses > 0] / masses.sum()
        points -= masses @ points
        if not (variance := masses @ points**2) > 0:
            raise ValueError("it does not vary")
        return points / np.sqrt(variance), masses


def information(distribution: Any) -> float:
    """Return the Fisher information for location, ∫ f′² / f, of the distribution with variance 1.

    That of values which are grouped in cells rises to it as they are refined. It grows without end
    where the density jumps, or rises from 0 too steeply.
    """
    from scipy.special import expit

    source = _Distribution(distribution)
    if source.discrete:
        return np.inf
    with np.errstate(all="ignore"):
        logits = np.linspace(-_LOGIT, _LOGIT, 4 * _INFORMATION_CELLS + 1)
        points = source.quantiles(shares := expit(logits))
        densities, found = np.exp(source.log_density(points)), []
        for stride, reach in ((4, 0.5), (2, 0.75), (1, 1.0)):
            kept = np.flatnonzero(np.abs(logits[::stride]) <= reach * _LOGIT) * stride
            rises = np.diff(densities[kept], prepend=0, append=0)
            found.append(np.sum(rises**2 / np.diff(shares[kept], prepend=0, append=1)))
        variance = float(
            distribution.var() if hasattr(distribution, "var") else distribution.variance()
        )
    first, second = np.diff(found)
    if second > 0.9 * first and second > 1e-6 * found[-1]:
        return np.inf
    # What remains of a geometric series.
    rest = second**2 / (first - second) if 0 < second < 0.9 * first else 0
    return float(variance * (found[-1] + rest))


def _tail_reach(source: _Distribution, median: float, unit: float, order: int) -> float:
    """Return how many units out a tail still has density, or refuse one that is too heavy.

    A density that falls like x^−(a+1) has moments below order a only.
    """
    distances = np.geomspace(1, _FARTHEST, 46)
    offsets = np.round(unit * distances) if source.discrete else unit * distances
    logs = source.log_density(median + offsets)
    alive = np.logical_and.accumulate(logs + np.log(abs(unit)) > _LEAST_LOG_DENSITY)
    last = int(alive.sum()) - 1
    bounded = np.isfinite(source.support()[int(unit > 0)])
    if last >= 2 and not bounded:
        index = (logs[last - 1] - logs[last]) / np.log(10) - 1
        if index <= order + _INDEX_ROUNDING:
            raise InfiniteMomentError(max(float(index), 0.0))
    return float(distances[min(last + 1, len(distances) - 1)])


def _nodes(
    source: _Distribution, median: float, spread: float, reaches: list[float]
) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and masses, on cells that shrink towards likely singularities."""
    low, high = source.support()
    doubling = spread * 2.0 ** np.arange(-40, np.log2(_FARTHEST))
    near = doubling[:40]
    body = source.quantiles(np.linspace(0, 1, 65)[1:-1])
    edges = np.concatenate([body, median - doubling, median + doubling, low + near, high - near])
    low, high = max(low, median - spread * reaches[0]), min(high, median + spread * reaches[1])
    edges = np.unique(np.clip(np.append(edges, [low, high]), low, high))

    nodes, weights = np.polynomial.legendre.leggauss(24)
    halves = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + halves * (1 + nodes)
    masses = np.exp(source.log_density(points)) * halves * weights
    # The cdf corrects the cells in which the density jumps or is unbounded.
    found = masses.sum(axis=1)
    cells = np.flatnonzero(found > _LEAST_CELL_MASS)
    exact = source.given.cdf(edges[cells + 1]) - source.given.cdf(edges[cells])
    masses[cells] *= (exact / found[cells])[:, None]
    return points.ravel(), masses.ravel()


def _atoms(
    source: _Distribution, median: float, spread: float, reaches: list[float]
) -> tuple[Array, Array]:
    """Return a discrete distribution's values and masses; of a very wide one, every so many."""
    family = getattr(source.given, "dist", source.given)
    if hasattr(family, "xk"):
        return family.xk + (source.support()[0] - family.xk[0]), np.asarray(family.pk, float)
    stride = np.ceil(100 * spread / _MOST_ATOMS)
    points = median + stride * np.arange(-_MOST_ATOMS, _MOST_ATOMS + 1)
    low, high = source.support()
    points = points[(low <= points) & (points <= high)]
    return points, np.exp(source.log_density(points))
