"""Scatters that withstand up to half of the rows being outliers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np

from ics._errors import ScatterError
from ics._numerics.concentration import ExactFit, Search
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.simulation import Seed
from ics._scatters.biweight import biweight_equations, mm_cutoff, s_cutoff
from ics._scatters.estimate import Estimate, mapped
from ics._scatters.m_estimators import Equations
from ics._scatters.parameters import Range, generator
from ics._scatters.registry import register_scatter
from ics._scatters.value import blockwise, require_rows

_REWEIGHTING_QUANTILE = 0.975
_S_STARTS = 3

_in_memory = partial(blockwise, gathers=True)


@contextmanager
def _searching(name: str, rows: Rows, support: float | None, rng: Seed) -> Iterator[Search]:
    """Set up the search for a share `support` of the rows, and explain an exact fit."""
    n, p = rows.n, rows.p
    require_rows(name, rows, max(2 * p, p + 3))
    h = (n + p + 1) // 2 if support is None else max(round(support * n), p + 2)
    try:
        yield Search(rows.to_array(), h, generator(rng))
    except ExactFit as exact:
        share = exact.on_plane / n
        wider = f'ics.scatter("mcd", support=...) well above {share:.2f}, or ' * (share < 0.99)
        raise ScatterError(
            f"Scatter {name} is singular: {exact.on_plane} of the {n} rows lie on one hyperplane "
            f'(rounded or zero-inflated data). Use {wider}another scatter such as "cov".'
        ) from None


def _in_rows(estimate: Estimate, search: Search) -> Estimate:
    return mapped(estimate, np.diag(search.spread), search.centre)


def _trimming_factor(share: float, p: int) -> float:
    """Return what makes the covariance of the central `share` of a normal law consistent."""
    from scipy.special import chdtr, chdtri

    return share / chdtr(p + 2, chdtri(p, 1 - share))


@register_scatter("mcd", affine=True, consistent=True)
@_in_memory
def mcd(
    rows: Rows,
    *,
    support: Annotated[float, Range(0.5, 1, ends="[]")] | None = None,
    reweight: bool = True,
    rng: Seed = 0,
) -> Estimate:
    """The minimum covariance determinant estimate (Rousseeuw and Van Driessen 1999)."""
    from scipy.special import chdtri

    with _searching("mcd", rows, support, rng) as search:
        fit = search.best()
        factor = _trimming_factor(search.h / rows.n, rows.p)
        if reweight:
            cutoff = factor * chdtri(rows.p, 1 - _REWEIGHTING_QUANTILE)
            fit = search.fit_rows(np.flatnonzero(search.squared_distances(fit) <= cutoff))
            factor = _trimming_factor(_REWEIGHTING_QUANTILE, rows.p)
    root = fit.factors[0]
    return _in_rows(Estimate(factor * root @ root.T, fit.locations[0]), search)


def _continue(equations: Equations, points: Array, start: Estimate) -> Estimate:
    root = np.asarray(np.linalg.cholesky(start.matrix))
    found = equations.solve(Rows(points), start.location, root)
    return replace(found, n_iter=start.n_iter + found.n_iter)


def _s_estimate(name: str, search: Search, breakdown: float) -> Estimate:
    """Solve the S equations from the best MCD candidates, and keep the least determinant."""
    equations = biweight_equations(name, s_cutoff(search.p, breakdown), breakdown)
    starts = search.candidates()[:_S_STARTS]
    inflation = np.sqrt(_trimming_factor(search.h / search.n, search.p))
    solutions = [
        equations.solve(Rows(search.sample), location, inflation * root)
        for location, root in zip(starts.locations, starts.factors, strict=True)
    ]
    best = min(solutions, key=lambda found: np.linalg.slogdet(found.matrix).logabsdet)
    return _continue(equations, search.points, best)


@register_scatter("s", affine=True, consistent=True)
@_in_memory
def s(
    rows: Rows, *, breakdown: Annotated[float, Range(0.01, 0.5, ends="[]")] = 0.5, rng: Seed = 0
) -> Estimate:
    """The biweight S-estimate: the least determinant with mean ρ(r) = breakdown (Davies 1987)."""
    with _searching("s", rows, None if breakdown == 0.5 else 1 - breakdown, rng) as search:
        return _in_rows(_s_estimate("s", search, breakdown), search)


@register_scatter("mm", affine=True, consistent=True)
@_in_memory
def mm(
    rows: Rows, *, efficiency: Annotated[float, Range(0.5, 0.9999, ends="[]")] = 0.95, rng: Seed = 0
) -> Estimate:
    """The S-estimate's determinant, with a more efficient shape (Tatsuoka and Tyler 2000)."""
    with _searching("mm", rows, None, rng) as search:
        start = _s_estimate("mm", search, 0.5)
    cutoff = mm_cutoff(rows.p, efficiency)
    found = _continue(biweight_equations("mm", cutoff, None), search.points, start)
    return _in_rows(replace(found, converged=start.converged and found.converged), search)
