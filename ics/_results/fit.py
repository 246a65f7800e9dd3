"""The engine: whiten by one scatter, then rotate to diagonalize the others."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ics._data.containers import Dims
from ics._data.table import Table
from ics._engine.assemble import assemble
from ics._engine.estimator import Estimator, Refit
from ics._engine.scatter_pair import compare, resolve_scatters
from ics._engine.signs import SIGN_RULES
from ics._errors import (
    ConvergenceWarning,
    DataError,
    check_integer,
    require_choice,
    warn,
)
from ics._numerics.diagonalization import ALGORITHMS, joint_diagonalize
from ics._numerics.linalg import eigh_decreasing
from ics._numerics.moments import fobi_rotation
from ics._numerics.progress import Progress, watching
from ics._numerics.whitening import Whitening
from ics._results.result import Result
from ics._scatters import cumulants, one_step
from ics._scatters.recipes import recipe
from ics._scatters.registry import ScatterLike, scatter
from ics._scatters.value import Scatter, prepare


def fit(
    X: Any,
    scatter1: ScatterLike = "cov",
    scatter2: ScatterLike | Sequence[ScatterLike] = "cov4",
    *,
    dim: Dims = None,
    nan_policy: str = "raise",
    rank: int | str = "auto",
    signs: str = "skewness",
    algorithm: str = "auto",
    tol: float = 1e-9,
    max_iter: int = 2000,
    progress: Progress = "auto",
) -> Result:
    """Find the invariant coordinates of a table.

    For a pair of scatters, find W with W S1 Wᵀ = I and W S2 Wᵀ diagonal (Tyler, Critchley,
    Dümbgen and Oja 2009). For a family in place of S2, make its members as diagonal as possible.

    Parameters
    ----------
    X : array, memory map, Dask array, pandas or polars frame, or xarray object
        One row per observation. It is never changed.
    scatter1 : str, Scatter or callable
        The scatter that whitens the rows.
    scatter2 : str, Scatter, callable, or a list of them
        The scatter or the family to diagonalize.
    dim : str or list of str, optional
        The xarray dimensions that index observations; by default, the first. The others are
        stacked into columns.
    nan_policy : {"raise", "omit"}
        "omit" fits on the complete rows, gives the others NaN scores, and leaves out columns that
        are missing throughout.
    rank : "auto" or int
        "auto" keeps the numerical rank, and warns if it is below the number of columns. An integer
        keeps that many principal directions of the standardized columns, which is not affine
        invariant.
    signs : {"skewness", "median", "loadings"}
        Make each score's skewness positive, or its mean exceed its median, or the largest entry of
        its row of `unmixing` positive. The last rule also breaks the others' ties.
    algorithm : {"auto", "jacobi", "fixed_point"}
        The solver for a family. "auto", the fastest, is L-BFGS on the rotations.
    tol : float
        The solver stops when no pair of coordinates would turn by more than this, in radians.
    max_iter : int
        The solver's limit, at which it warns and returns its last estimate.
    progress : "auto" or bool
        "auto" shows a bar after a second, on a terminal or in a notebook.

    Returns
    -------
    Result

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(500, 3))
    >>> X[:10, 0] += 8
    >>> result = ics.fit(X, "cov", "cov4")
    >>> sorted(result.scores[:, 0].argsort()[-10:].tolist())
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    """
    check_options(signs, tol, max_iter)
    require_choice("algorithm", algorithm, ALGORITHMS)
    first, others = resolve_scatters(scatter1, scatter2)
    second = others if isinstance(scatter2, list | tuple) else others[0]
    with watching("Fitting", progress):
        table, whitening = prepare(X, dim, nan_policy, rank, [first, *others])
        return _fit(table, whitening, first, second, signs, algorithm, tol, max_iter)


def _fit(
    table: Table,
    whitening: Whitening,
    first: Scatter,
    second: Scatter | list[Scatter],
    signs: str,
    algorithm: str,
    tol: float,
    max_iter: int,
) -> Result:
    listed = isinstance(second, list)
    others = second if isinstance(second, list) else [second]
    reference, basis, inverse, estimates = compare(first, others, whitening)
    converged = all(estimate.converged for estimate in (reference, *estimates))
    n_iter = sum(estimate.n_iter for estimate in (reference, *estimates))

    eigenvalues = None
    if not listed and estimates[0].matrix.ndim == 2:
        with table.rows.between_passes():
            eigenvalues, rotation = eigh_decreasing(estimates[0].matrix)
    else:
        # An equivariant start keeps the fit equivariant where there are several optima.
        start = fobi_rotation(whitening.rows.mapped(basis))
        family = np.concatenate([e.matrix.reshape(-1, *basis.shape) for e in estimates])
        del estimates
        rotation, steps, solved = joint_diagonalize(family, start, algorithm, tol, max_iter)
        if not solved:
            warn(
                f"Joint diagonalization did not converge in {max_iter} iterations; its last "
                "estimate is used. Nearly Gaussian coordinates do this. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        converged, n_iter = converged and solved, n_iter + steps

    options: dict[str, Any] = {"algorithm": algorithm, "tol": tol, "max_iter": max_iter}
    estimator = Estimator(
        Refit(partial(fit, scatter1=first, scatter2=second, **options)),
        settings={
            "function": "fit",
            "scatter1": recipe(first),
            "scatter2": list(map(recipe, others)) if listed else recipe(others[0]),
            **options,
        },
        affine=all(each.affine for each in (first, *others)),
        influence=None if listed else influence_kind(first, others[0]),
    )
    names = ", ".join(map(str, others))
    return assemble(
        table,
        whitening,
        unmixer=rotation @ basis,
        mixer=inverse @ rotation.T,
        centre=reference.location,
        eigenvalues=eigenvalues,
        signs=signs,
        converged=converged,
        n_iter=n_iter,
        method=f"{first} and [{names}]" if listed else f"{first} and {names}",
        estimator=estimator,
    )


def influence_kind(first: Scatter, second: Scatter) -> str | None:
    """Return which influence terms the fit has: only those of fourth moments are known."""
    if first._function is not one_step.cov:
        return None
    if second._function is one_step.cov4:
        return "fobi"
    return "jade" if second._function in (cumulants.jade, cumulants.kjade) else None


def check_options(signs: str, tol: Any, max_iter: Any) -> None:
    """Refuse a bad value of the options that all fits share."""
    require_choice("signs", signs, SIGN_RULES)
    if not (isinstance(tol, Real) and 0 < float(tol) < np.inf):
        raise DataError(f"tol must be a positive number, not {tol!r}.")
    check_integer("max_iter", max_iter, 1)


def fobi(X: Any, **options: Any) -> Result:
    """Fit FOBI, which is ``fit(X, "cov", "cov4", **options)``.

    It separates independent sources whose kurtoses differ.
    """
    return fit(X, "cov", "cov4", **options)


def jade(X: Any, **options: Any) -> Result:
    """Fit JADE, which is ``fit(X, "cov", "jade", **options)``.

    It separates independent sources of which at most one has zero excess kurtosis.
    """
    return fit(X, "cov", "jade", **options)


def kjade(X: Any, k: int = 1, **options: Any) -> Result:
    """Fit k-JADE, which is ``fit(X, "cov", scatter("kjade", k=k), **options)``.

    It separates up to `k` sources of equal kurtosis, far faster than JADE on many columns.
    """
    return fit(X, "cov", scatter("kjade", k=k), **options)
