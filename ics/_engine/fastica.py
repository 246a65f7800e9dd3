"""FastICA: the rotation of the whitened rows whose scores are least Gaussian."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ics._data.containers import Dims
from ics._data.table import Table
from ics._engine import variances
from ics._engine.assemble import assemble
from ics._engine.estimator import Estimator, Refit
from ics._engine.fastica_solver import solve
from ics._engine.nonlinearities import BUILT_IN, POW3, Nonlinearity, nonlinearity
from ics._errors import ConvergenceWarning, DataError, require_choice, warn
from ics._numerics.diagonalization import joint_diagonalize
from ics._numerics.linalg import Array
from ics._numerics.moments import cumulant_matrices, fobi_rotation, skewness_and_kurtosis
from ics._numerics.progress import Progress, watching
from ics._numerics.rows import Rows
from ics._numerics.whitening import Whitening
from ics._results.fit import check_options
from ics._results.result import Result
from ics._scatters.value import prepare

_METHODS = ("symmetric", "deflation", "reloaded", "adaptive")
# k-JADE costs about p/8 of FastICA's steps. On wider tables it saves fewer than that.
_WIDEST_KJADE_START = 64
# A first estimate only has to fall near the right optimum and rank the sources.
_PILOT_TOL = 1e-3
_PILOT_STEPS = 50


@dataclass(frozen=True, eq=False)
class _Solution:
    """Directions in the order of extraction, and the nonlinearity that found each."""

    rotation: Array
    used: list[Nonlinearity]
    n_iter: int
    converged: bool


def fastica(
    X: Any,
    method: str = "symmetric",
    g: Any = "pow3",
    *,
    dim: Dims = None,
    nan_policy: str = "raise",
    rank: int | str = "auto",
    signs: str = "skewness",
    tol: float = 1e-8,
    max_iter: int = 1000,
    progress: Progress = "auto",
) -> Result:
    """Separate independent sources by FastICA.

    On whitened rows z, each direction u is a fixed point of u ← mean(g(uᵀz) z) − mean(g′(uᵀz)) u,
    kept orthogonal to the others. The start is k-JADE or FOBI and never random, so the fit is
    repeatable and affine equivariant.

    Parameters
    ----------
    X : array_like
        One row per observation. It is never changed.
    method : {"symmetric", "deflation", "reloaded", "adaptive"}
        "symmetric" finds all sources at once, and the others one after another: "deflation" by
        decreasing absolute kurtosis, and "reloaded" by increasing
        α = (Var g(z) − E[z g(z)]²) / (E[z g(z)] − E g′(z))², which gives the least total variance
        (Nordhausen et al. 2011). "adaptive" also gives each source the g with the least α
        (Miettinen et al. 2014).
    g : {"pow3", "tanh", "gauss", "skew"}, a pair of functions, or a list of these
        z³, tanh z, z exp(−z²/2), z², or your own (g, g′), which act on each entry of an array and
        may be called from several threads. "adaptive" chooses among the four and `g`, or, given
        a list, among its members only.
    dim, nan_policy, rank, signs, progress
        As in `ics.fit`.
    tol : float
        Stop when a step would turn no pair of coordinates by more than this, in radians.
    max_iter : int
        The limit on steps, for each source if they are found in turn. At the limit it warns and
        returns its last estimate.

    Returns
    -------
    Result
        Its scores have unit variance, and are ordered by decreasing excess kurtosis.

    Examples
    --------
    >>> import ics, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sources = np.column_stack([rng.laplace(size=5000), rng.uniform(size=5000)])
    >>> mixing = np.array([[1.0, 2.0], [-1.0, 3.0]])
    >>> result = ics.fastica(sources @ mixing.T, g="tanh")
    >>> ics.metrics.md_index(result.unmixing, mixing * sources.std(axis=0)) < 0.05
    True
    """
    require_choice("method", method, _METHODS)
    check_options(signs, tol, max_iter)
    candidates = _candidates(method, g)
    options: dict[str, Any] = {"method": method, "g": g, "tol": tol, "max_iter": max_iter}
    with watching("Fitting", progress):
        table, whitening = prepare(X, dim, nan_policy, rank)
        with table.rows.between_passes():
            return _fastica(table, whitening, candidates, signs, options)


def _fastica(
    table: Table,
    whitening: Whitening,
    candidates: list[Nonlinearity],
    signs: str,
    options: dict[str, Any],
) -> Result:
    method, tol, max_iter = options["method"], options["tol"], options["max_iter"]
    # Every step passes over the rows, so they are whitened once and kept.
    rows = whitening.rows.settled()

    if method == "symmetric":
        rotation, n_iter, converged = solve(
            rows, candidates[0], _start(rows), rows.p, tol, max_iter
        )
        found = _Solution(rotation, candidates * rows.p, n_iter, converged)
    else:
        found = _one_by_one(rows, method, candidates, tol, max_iter)
    if not found.converged:
        warn(
            f"FastICA did not converge in {max_iter} iterations; its last estimate is used. "
            "Nearly Gaussian coordinates do this. Raise max_iter or tol, or try another g.",
            ConvergenceWarning,
        )

    kind = "symmetric" if method == "symmetric" else "deflation"
    estimator = Estimator(
        Refit(partial(fastica, **options)),
        settings=options | {"function": "fastica", "g": [g.name for g in candidates]},
        influence=kind if candidates == [POW3] else None,
        variances=_variances(rows, found, kind),
    )
    del rows
    # The last source of a deflation is what remains, whatever its g.
    names = dict.fromkeys(each.name for each in found.used[:-1] or found.used)
    return assemble(
        table,
        whitening,
        unmixer=found.rotation,
        mixer=found.rotation.T,
        centre=None,
        eigenvalues=None,
        signs=signs,
        converged=found.converged,
        n_iter=found.n_iter,
        method=f"{method} FastICA ({', '.join(names)})",
        estimator=estimator,
    )


def _candidates(method: str, g: Any) -> list[Nonlinearity]:
    if isinstance(g, list | tuple) and g and not any(map(callable, g)):
        if method != "adaptive":
            raise DataError(f'Only method="adaptive" takes several g. Give {method!r} one.')
        return list(dict.fromkeys(map(nonlinearity, g)))
    defaults = BUILT_IN.values() if method == "adaptive" else ()
    return list(dict.fromkeys([*defaults, nonlinearity(g)]))


def _start(rows: Rows) -> Array:
    """Return an equivariant first rotation."""
    rotation = fobi_rotation(rows)
    if rows.p <= _WIDEST_KJADE_START:
        family = cumulant_matrices(rows.mapped(rotation), 1)
        turn = joint_diagonalize(family, np.eye(rows.p), "auto", _PILOT_TOL, _PILOT_STEPS)[0]
        rotation = turn @ rotation
    # A g that is neither odd nor even sees the signs, so they must be equivariant too.
    skewness, _ = skewness_and_kurtosis(rows.mapped(rotation))
    return np.where(skewness[:, None] < 0, -rotation, rotation)


def _one_by_one(
    rows: Rows, method: str, candidates: list[Nonlinearity], tol: float, max_iter: int
) -> _Solution:
    """Extract the sources in turn, in the order that a rough symmetric fit suggests."""
    start = _start(rows)
    pilots = [solve(rows, g, start, rows.p, _PILOT_TOL, _PILOT_STEPS) for g in candidates]
    n_iter = sum(steps for _, steps, _ in pilots)
    if method == "deflation":
        rotation = pilots[0][0]
        costs = -_kurtosis_sizes(rows, rotation)[None]
    else:
        rotation, costs = _best_pilot(rows, [pilot[0] for pilot in pilots], candidates)
    order = np.argsort(costs.min(axis=0), kind="stable")
    rotation, used = rotation[order], [candidates[i] for i in costs.argmin(axis=0)[order]]

    solved = np.ones(rows.p, dtype=bool)
    first = 0
    for rounds_left in reversed(range(rows.p)):
        for k in range(first, rows.p - 1):
            rotation[k:], steps, solved[k] = solve(rows, used[k], rotation[k:], 1, tol, max_iter)
            n_iter += steps
        if method != "deflation" or candidates != [POW3]:
            break
        # A source that ends with more kurtosis than an earlier one was a better optimum for that
        # stage, so the extraction resumes there.
        order = np.argsort(-_kurtosis_sizes(rows, rotation), kind="stable")
        misplaced = np.flatnonzero(order != np.arange(rows.p))
        if len(misplaced) == 0 or rounds_left == 0:
            break
        rotation, first = rotation[order], misplaced[0]
    return _Solution(rotation, used, n_iter, bool(solved.all()))


def _best_pilot(
    rows: Rows, rotations: list[Array], candidates: list[Nonlinearity]
) -> tuple[Array, Array]:
    """Return the rotation that promises the least variance, and its α for each g and source.

    No one g will do for all first estimates, since each is blind to some sources.
    """
    alphas = np.array(
        [[variances.sample_profile(rows.mapped(u), g).alpha for g in candidates] for u in rotations]
    )
    # A source's α counts once for each source that is extracted after it.
    totals = np.sort(alphas.min(axis=1))[:, :-1] @ np.arange(rows.p - 1, 0, -1)
    best = totals.argmin()
    return rotations[best], alphas[best]


def _kurtosis_sizes(rows: Rows, rotation: Array) -> Array:
    return np.abs(skewness_and_kurtosis(rows.mapped(rotation))[1])


def _variances(rows: Rows, found: _Solution, kind: str) -> Array:
    scores = rows.mapped(found.rotation)
    profiles = {g: variances.sample_profile(scores, g) for g in set(found.used)}
    if kind == "symmetric":
        return variances.symmetric(profiles[found.used[0]])
    alpha = np.array([profiles[g].alpha[k] for k, g in enumerate(found.used)])
    return variances.deflation(alpha, np.arange(rows.p))
