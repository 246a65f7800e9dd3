"""Scatters that withstand up to half of the rows being outliers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np

from ics._numerics.concentration import ExactFit, MCDSearch
from ics._numerics.linalg import Array
from ics._numerics.monomials import Adjust
from ics._numerics.rows import Rows
from ics._numerics.simulation import Seed
from ics._scatters.biweight import biweight_equations, mm_cutoff, s_cutoff
from ics._scatters.estimate import Estimate, mapped
from ics._scatters.evaluation import require_rows
from ics._scatters.m_estimators import Equations
from ics._scatters.parameters import Range, seed_of
from ics._scatters.registry import built_in
from ics._scatters.shrinkage import Collapse, Shrinkage, shrinking

_REWEIGHTING_QUANTILE = 0.975
_S_STARTS = 3

_high_breakdown = partial(built_in, affine=True, consistent=True, blocks=True, gathers=True)


def _searched(
    name: str,
    rows: Rows,
    support: float | None,
    rng: Seed,
    shrinkage: float | str,
    estimator: Callable[[MCDSearch, float], Estimate],
) -> Estimate:
    """Search for a share `support` of the rows, and return what `estimator` makes of that."""
    n, p, seed = rows.n, rows.p, seed_of(rng)
    require_rows(name, rows, max(2 * p, p + 3))
    h = (n + p + 1) // 2 if support is None else max(round(support * n), p + 2)

    def estimate(rows: Rows, share: float) -> Estimate:
        adjust = _shrunk(share, _trimming_factor(h / n, p))
        search = MCDSearch(rows.to_array(), h, np.random.default_rng(seed), adjust)
        try:
            return _in_rows(estimator(search, share), search)
        except ExactFit as exact:
            collapse = Collapse.through(rows, exact.on_plane)
        except Collapse as found:
            on_plane = search.points[found.holds(search.points)]
            collapse = Collapse.through(rows, on_plane * search.spread + search.centre)
        if (tied := collapse.count / n) < 0.99:
            collapse.way_out = f'use ics.scatter("mcd", support=...) well above {tied:.2f}, or '
        raise collapse

    return shrinking(rows, shrinkage, estimate)


def _shrunk(share: float, factor: float) -> Adjust:
    """Return the shrinkage of covariances that `factor` is yet to multiply."""
    if not share:
        return None
    return lambda raw: (1 - share) * raw + share / factor * np.eye(raw.shape[-1])


def _in_rows(estimate: Estimate, search: MCDSearch) -> Estimate:
    return mapped(estimate, np.diag(search.spread), search.centre)


def _trimming_factor(share: float, p: int) -> float:
    """Return what makes the covariance of the central `share` of a normal law consistent."""
    from scipy.special import chdtr, chdtri

    return share / chdtr(p + 2, chdtri(p, 1 - share))


@_high_breakdown("mcd")
def mcd(
    rows: Rows,
    *,
    support: Annotated[float, Range(0.5, 1, ends="[]")] | None = None,
    reweight: bool = True,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """The minimum covariance determinant estimate (Rousseeuw and Van Driessen 1999)."""
    from scipy.special import chdtri

    def estimator(search: MCDSearch, share: float) -> Estimate:
        fit = search.best()
        factor = _trimming_factor(search.h / rows.n, rows.p)
        if reweight:
            cutoff = factor * chdtri(rows.p, 1 - _REWEIGHTING_QUANTILE)
            factor = _trimming_factor(_REWEIGHTING_QUANTILE, rows.p)
            inside = np.flatnonzero(search.squared_distances(fit) <= cutoff)
            fit = search.fit_rows(inside, _shrunk(share, factor))
        root = fit.factors[0]
        return Estimate(factor * root @ root.T, fit.locations[0])

    return _searched("mcd", rows, support, rng, shrinkage, estimator)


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
    inflation = np.sqrt(_trimming_factor(search.h / search.n, search.p))
    solutions = [
        equations.solve(Rows(search.sample), share, location, inflation * root)
        for location, root in zip(starts.locations, starts.factors, strict=True)
    ]
    return _continue(equations, search.points, share, min(solutions, key=_log_det))


@_high_breakdown("s")
def s(
    rows: Rows,
    *,
    breakdown: Annotated[float, Range(0.01, 0.5, ends="[]")] = 0.5,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """The biweight S-estimate: the least determinant with mean ρ(r) = breakdown (Davies 1987)."""
    support = None if breakdown == 0.5 else 1 - breakdown
    return _searched("s", rows, support, rng, shrinkage, partial(_s_estimate, "s", breakdown))


@_high_breakdown("mm")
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

    return _searched("mm", rows, None, rng, shrinkage, estimator)
