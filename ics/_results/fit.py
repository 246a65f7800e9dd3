"""The functions that fit a pair or a family of scatters."""

from collections.abc import Sequence
from typing import Any

from ics._data.containers import Dims
from ics._data.rank import Room
from ics._data.row_values import Extras
from ics._engine.method import Method
from ics._engine.scatter_method import ScatterMethod
from ics._engine.signs import SIGN_RULES
from ics._errors import require_choice
from ics._numerics.linalg import Array
from ics._numerics.progress import Progress, watching
from ics._results.fitted import Fit
from ics._results.result import Result
from ics._scatters.admission import prepare
from ics._scatters.registry import BUILT_IN, ScatterLike, scatter


def run(
    method: Method,
    X: Any,
    extras: Extras,
    dim: Dims,
    nan_policy: str,
    rank: int | str,
    signs: str,
    progress: Progress,
    consequence: str = "",
    room: Room | None = None,
) -> Result:
    """Fit the caller's table. `consequence` ends the warning, should a scatter have to shrink."""
    require_choice("signs", signs, SIGN_RULES)
    with watching("Fitting", progress):
        white = prepare(X, dim, nan_policy, rank, method.scatters, extras=extras, room=room)
        found = method.solve(white)
        found.cautions.warn(consequence)
        return Result(Fit.of(method, white, found, signs))


def fit(
    X: Any,
    scatter1: ScatterLike | Array = "cov",
    scatter2: ScatterLike | Array | Sequence[ScatterLike | Array] = "cov4",
    *,
    weights: Any = None,
    location: Any = None,
    y: Any = None,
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

    These are the directions in which two measures of the table's shape, called scatter matrices,
    disagree. Outliers and groups show in the first and the last of them, whatever the columns'
    units. Print the result's `summary()` to see which matter.

    For a pair of scatters, find W with W S1 Wᵀ = I and W S2 Wᵀ diagonal (Tyler, Critchley,
    Dümbgen and Oja 2009). For a family in place of S2, make its members as diagonal as possible.

    Parameters
    ----------
    X : array, memory map, Dask array, pandas or polars frame, or xarray object
        One row per observation. It is never changed.
    scatter1 : str, Scatter, callable or ndarray
        The scatter that whitens the rows. An array is a matrix that you have already computed, in
        the units of `X`.
    scatter2 : str, Scatter, callable, ndarray, or a list of them
        The scatter or the family to diagonalize. An array of K x p x p is a family.
    weights : array_like, optional
        One for each row. They are counts: a whole weight repeats its row, and 0 drops it, though
        it still gets scores. Positive weights that average less than 1 are scaled to average 1.
    location : float or array_like, optional
        A known centre, as one number or one for each column. The scatters are then taken about
        it, and the covariance has divisor n.
    y : array_like, optional
        A response for each row, as numbers or labels, for a scatter such as "sir". Like `weights`,
        it is matched to labelled rows by its labels.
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
    method = ScatterMethod.of(scatter1, scatter2, algorithm, tol, max_iter)
    return run(method, X, Extras(weights, y, location), dim, nan_policy, rank, signs, progress)


def fobi(X: Any, **options: Any) -> Result:
    """Fit FOBI, which is ``fit(X, "cov", "cov4", **options)``.

    Fourth-order blind identification separates independent sources whose kurtoses differ (Cardoso
    1989).
    """
    return fit(X, "cov", "cov4", **options)


def jade(X: Any, **options: Any) -> Result:
    """Fit JADE, which is ``fit(X, "cov", "jade", **options)``.

    It separates independent sources of which at most one has zero excess kurtosis, by making all
    their matrices of fourth cumulants diagonal together (Cardoso and Souloumiac 1993).
    """
    return fit(X, "cov", "jade", **options)


def kjade(X: Any, k: int = 1, **options: Any) -> Result:
    """Fit k-JADE, which is ``fit(X, "cov", scatter("kjade", k=k), **options)``.

    It separates up to `k` sources of equal kurtosis, far faster than JADE on many columns
    (Miettinen, Nordhausen, Oja and Taskinen 2013).
    """
    return fit(X, "cov", scatter("kjade", k=k), **options)


def amuse(X: Any, lag: int = 1, **options: Any) -> Result:
    """Fit AMUSE, which is ``fit(X, "cov", scatter("autocov", lag=lag), **options)``.

    It separates time series whose autocorrelations at this lag differ, and those are its
    `kurtosis` (Tong, Soon, Huang and Liu 1990). The rows must be in time order.
    """
    return fit(X, "cov", scatter(BUILT_IN["autocov"], lag=lag), **options)


def sobi(X: Any, lags: int | Sequence[int] = 12, **options: Any) -> Result:
    """Fit SOBI, which is ``fit(X, "cov", scatter("sobi", lags=lags), **options)``.

    It separates time series whose autocorrelations differ at any of the lags, Gaussian ones
    included (Belouchrani, Abed-Meraim, Cardoso and Moulines 1997). A number k means the lags 1 to
    k. `kurtosis` holds each source's sum of squared autocorrelations at those lags.

    Examples
    --------
    >>> import ics, numpy as np
    >>> waves = np.sin(np.arange(2000)[:, None] * [0.1, 0.5, 1.3])
    >>> mixing = np.random.default_rng(1).normal(size=(3, 3))
    >>> ics.metrics.md_index(ics.sobi(waves @ mixing.T).unmixing, mixing) < 0.01
    True
    """
    return fit(X, "cov", scatter(BUILT_IN["sobi"], lags=lags), **options)
