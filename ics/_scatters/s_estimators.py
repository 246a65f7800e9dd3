"""The S- and MM-estimators, with Tukey's biweight ρ = 1 − (1 − u)³ for u = r²/c² < 1.

The cutoffs c come from truncated χ² moments. Those of statsmodels are the same, but its search for
them fails on wide tables.
"""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Annotated

import numpy as np
from numpy.polynomial import Polynomial

from ics._linalg.dense import EPS, Array, squared_norms
from ics._rows.rows import Rows, WeightedSums
from ics._rows.simulation import Seed
from ics._scatters.estimate import Estimate
from ics._scatters.m_estimators import Equations, ShrinkageTarget
from ics._scatters.mcd import (
    MCDSearch,
    consistency_factor,
    high_breakdown,
    searched_estimate,
)
from ics._scatters.parameters import Range
from ics._scatters.shrinkage import Shrinkage

_U = Polynomial([0, 1])
_S_STARTS = 3


def _mean_inside(polynomial: Polynomial, p: int, cutoff: float) -> float:
    """Return E[polynomial(u); u < 1] at the p-variate normal distribution."""
    from scipy.special import chdtr, poch

    k = np.arange(len(polynomial.coef))
    moments = poch(p / 2, k) * (2 / cutoff**2) ** k * chdtr(p + 2 * k, cutoff**2)
    return float(polynomial.coef @ moments)


@lru_cache
def s_cutoff(p: int, breakdown: float) -> float:
    """Return the c for which E ρ = breakdown."""
    from scipy.optimize import brentq

    def excess(cutoff: float) -> float:
        return 1 - _mean_inside((1 - _U) ** 3, p, cutoff) - breakdown

    return brentq(excess, np.sqrt(p) / 2, np.sqrt(4 * p / breakdown))


@lru_cache
def mm_cutoff(p: int, efficiency: float) -> float:
    """Return the least c that gives the shape this efficiency, and keeps breakdown 0.5."""
    from scipy.optimize import brentq

    def surplus(cutoff: float) -> float:
        slope = _mean_inside(_U * (1 - _U) * (1 - 5 * _U + (p + 1) * (1 - _U)), p, cutoff)
        spread = _mean_inside(_U**2 * (1 - _U) ** 4, p, cutoff)
        return slope**2 / (p * (p + 2) * spread) - efficiency

    least = s_cutoff(p, 0.5)
    return least if surplus(least) >= 0 else brentq(surplus, least, 1e3 * least)


def biweight_equations(
    name: str, cutoff: float, breakdown: float | None, log_det: float = 0.0
) -> Equations:
    """With `breakdown`, the scale solves mean ρ = breakdown. Without, it keeps the `log_det`."""

    def slack(r2: Array) -> Array:
        return np.maximum(1 - r2 / cutoff**2, 0)

    def weight(r2: Array) -> Array:
        return slack(r2) ** 2

    def mean_rho(r2: Array) -> float:
        return float(1 - np.mean(slack(r2) ** 3))

    def exact_growth(r2: Array, level: float) -> float:
        from scipy.optimize import brentq

        # ρ is below 3u, which bounds the root.
        most = np.log(3 * r2.max() / cutoff**2 / level)
        return float(np.exp(brentq(lambda log: mean_rho(r2 / np.exp(log)) - level, 0, most)))

    def update(sums: WeightedSums, rows: Rows, toward: ShrinkageTarget | None) -> Array:
        products, growth = sums.products, 1.0
        if breakdown is not None:
            r2 = rows.map(squared_norms)
            growth = mean_rho(r2) / breakdown
            if growth > 1 and np.mean(r2 >= cutoff**2) >= breakdown:
                # Too few rows have weight. If they lie on a flat, no growth of their products
                # would reach the others, so the estimate must widen as a whole.
                return exact_growth(r2, breakdown) * np.eye(rows.p)
        if toward is None:
            return products * growth / np.exp(np.linalg.slogdet(products).logabsdet / rows.p)
        if breakdown is None:
            # The target is I, so here its determinant is the inverse of the estimate's.
            growth = np.exp((np.linalg.slogdet(toward.target).logabsdet + log_det) / rows.p)
        # These products may be singular. They fill the part of the trace that the target leaves.
        room = max(rows.p - toward.share * np.trace(toward.target), 0) / max(1 - toward.share, EPS)
        return products * growth * room / max(np.trace(products), EPS * sums.total)

    return Equations(name, weight, weight, update)


def _continue(equations: Equations, points: Array, share: float, start: Estimate) -> Estimate:
    root = np.asarray(np.linalg.cholesky(start.matrix))
    found = equations.solve(Rows(points), share, start.location, root)
    return replace(found, n_iter=start.n_iter + found.n_iter)


def _log_det(estimate: Estimate) -> float:
    return float(np.linalg.slogdet(estimate.matrix).logabsdet)


def _s_estimate(name: str, breakdown: float, search: MCDSearch, share: float) -> Estimate:
    """Solve the S equations from the best MCD candidates, and keep the least determinant."""
    equations = biweight_equations(name, s_cutoff(search.p, breakdown), breakdown)
    starts = search.candidates()[:_S_STARTS]
    inflation = np.sqrt(consistency_factor(search.h / search.n, search.p))
    solutions = [
        equations.solve(Rows(search.sample), share, location, inflation * root)
        for location, root in zip(starts.locations, starts.factors, strict=True)
    ]
    return _continue(equations, search.points, share, min(solutions, key=_log_det))


@high_breakdown("s")
def s(
    rows: Rows,
    *,
    breakdown: Annotated[float, Range(0.01, 0.5, ends="[]")] = 0.5,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """The biweight S-estimate: the least determinant with mean ρ(r) = breakdown (Davies 1987)."""
    support = None if breakdown == 0.5 else 1 - breakdown
    return searched_estimate(
        "s", rows, support, rng, shrinkage, partial(_s_estimate, "s", breakdown)
    )


@high_breakdown("mm")
def mm(
    rows: Rows,
    *,
    efficiency: Annotated[float, Range(0.5, 0.9999, ends="[]")] = 0.95,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """The S-estimate's determinant, with a more efficient shape (Tatsuoka and Tyler 2000)."""

    def estimator(search: MCDSearch, share: float) -> Estimate:
        start = _s_estimate("mm", 0.5, search, share)
        equations = biweight_equations("mm", mm_cutoff(rows.p, efficiency), None, _log_det(start))
        found = _continue(equations, search.points, share, start)
        return replace(found, converged=start.converged and found.converged)

    return searched_estimate("mm", rows, None, rng, shrinkage, estimator)
