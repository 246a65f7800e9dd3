"""The functions that fit a pair or a family of scatters."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from ics._data.door import prepare
from ics._data.rank import Room
from ics._data.request import (
    Algorithm,
    ColumnLike,
    CoordsLike,
    CovariatesLike,
    Dims,
    NanPolicy,
    Rank,
    Request,
    Signs,
    TableLike,
)
from ics._engine.coordinates import SIGN_RULES
from ics._engine.method import Method
from ics._engine.scatter_method import ScatterMethod
from ics._errors import require_choice
from ics._fit.fitted import Fit
from ics._fit.result import Result
from ics._linalg.dense import Array
from ics._rows.progress import Progress, watching
from ics._scatters.registry import BUILT_IN, ScatterLike, scatter
from ics._scatters.scatter import needs_of
from ics._scatters.spatial import with_distances


def run(
    method: Method, request: Request, signs: str, progress: Progress, room: Room | None = None
) -> Result:
    """Fit the caller's table."""
    require_choice("signs", signs, SIGN_RULES)
    with watching("Fitting", progress):
        robust = request.covariates is not None and not method.traits.starts_from_cov
        needs = needs_of(method.scatters, room=room, regress="robust" if robust else "plain")
        white = prepare(request, needs)
        if request.coords is not None:
            method = method.using(tuple(with_distances(x, white.rows) for x in method.scatters))
        found = method.solve(white)
        found.cautions.warn()
        return Result(Fit.of(method, white, found, signs))


def fit(
    X: TableLike,
    scatter1: ScatterLike | Array = "cov",
    scatter2: ScatterLike | Array | Sequence[ScatterLike | Array] = "cov4",
    *,
    weights: ColumnLike | None = None,
    location: ArrayLike | None = None,
    y: ColumnLike | None = None,
    coords: CoordsLike | None = None,
    covariates: CovariatesLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    signs: Signs = "skewness",
    algorithm: Algorithm = "auto",
    tol: float = 1e-9,
    max_iter: int = 2000,
    progress: Progress = "auto",
) -> Result:
    """Find the invariant coordinates of a table.

    These are the directions in which two measures of the table's shape, called scatter matrices,
    disagree. Outliers and groups show in the first and the last of them, whatever the columns'
    units. Print the result's `summary()` to see which matter.

    Parameters
    ----------
    X : array, memory map, Dask array, pandas or polars frame, or xarray object
        One row per observation. It is never changed.
    scatter1 : str, Scatter, callable or ndarray
        The scatter that whitens the rows: they are transformed so that it becomes the identity. An
        array is a matrix that you have already computed, in the units of `X`.
    scatter2 : str, Scatter, callable, ndarray, or a list of them
        The scatter to compare with the first. A list, or an array of K x p x p, is a family.
    weights : array_like, optional
        One for each row. They are counts: a whole weight repeats its row, and 0 drops it, though
        it still gets scores. Positive weights that average less than 1 are scaled to average 1.
    location : float or array_like, optional
        A known centre, as one number or one for each column. The scatters are then taken about
        it, and the covariance has divisor n.
    y : array_like, optional
        A response for each row, as numbers or labels, for a scatter such as "sir". Like `weights`,
        it is matched to labelled rows by its labels.
    coords : array, frame or list of str, optional
        The place of each row, in any number of dimensions, for a scatter such as "sbss". Names are
        of the table's own columns, or of an xarray object's coordinates. Columns that are named for
        latitude and longitude lie on the sphere, and distances are then in km.
    covariates : frame, series, array, or list of str, optional
        Categories and numbers for each row, or the names of the table's own columns that hold
        them. Each category's centres and each number's slope are taken out, and the residuals are
        fitted. That is by least squares if `scatter1` is "cov", and otherwise by a regression that
        outliers do not move. Integers count as numbers, unless their type is categorical.
    dim : str or list of str, optional
        The xarray dimensions that index observations; by default, the first. The others are
        stacked into columns.
    nan_policy : {"raise", "omit", "fill"}
        "omit" fits on the complete rows, gives the others NaN scores, and leaves out columns that
        are missing throughout. "fill" imputes the missing values from similar rows for the fit, and
        scores each row on the cells that it has. It assumes that values are missing at random. The
        result does not depend on the columns' units, but it is not affine invariant.
    rank : "auto", int or float
        "auto" keeps the numerical rank, and warns if it is below the number of columns. An integer
        keeps that many principal directions of the standardized columns, and a share such as 0.99
        keeps enough of them to hold that share of the variance. Neither is affine invariant.
    signs : {"skewness", "median", "loadings"}
        A coordinate's sign is arbitrary, so a rule fixes it. "skewness" makes the scores skewed to
        the right, and "median" puts their mean above their median. "loadings" makes the largest
        entry in the row of `unmixing` positive, and also decides where the others cannot.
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

    See Also
    --------
    ics.screen : Find outliers.
    ics.cluster : Find groups.
    ics.select : Keep the coordinates that show structure.
    ics.available_scatters : The scatters to choose from.

    Notes
    -----
    For two scatters S1 and S2, the fit is the matrix W for which W S1 Wᵀ = I and W S2 Wᵀ is
    diagonal. S2 may also be a family of matrices, which W makes as nearly diagonal as it can.

    References
    ----------
    .. [1] Tyler, Critchley, Dümbgen and Oja (2009). Invariant co-ordinate selection. Journal of the
       Royal Statistical Society B 71, 549-592.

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
    request = Request(X, dim, nan_policy, rank, weights, y, location, covariates, coords=coords)
    return run(method, request, signs, progress)


def fobi(X: TableLike, **options: Any) -> Result:
    """Separate independent sources by FOBI (fourth-order blind identification).

    It is the fastest method, but needs sources whose kurtoses all differ. It is the same as
    ``fit(X, "cov", "cov4", **options)``.

    See Also
    --------
    ics.jade : Also separates sources of equal kurtosis.
    ics.fit : The options.

    References
    ----------
    .. [1] Cardoso (1989). Source separation using higher order moments. Proceedings of ICASSP,
       2109-2112.
    .. [2] Miettinen, Taskinen, Nordhausen and Oja (2015). Fourth moments and independent component
       analysis. Statistical Science 30, 372-390.
    """
    return fit(X, "cov", "cov4", **options)


def jade(X: TableLike, **options: Any) -> Result:
    """Separate independent sources by JADE (joint approximate diagonalization of eigenmatrices).

    At most one source may have zero excess kurtosis, as a normal one has. JADE rotates the whitened
    rows until all their matrices of fourth cumulants are as nearly diagonal as they can be. It is
    the same as ``fit(X, "cov", "jade", **options)``.

    See Also
    --------
    ics.kjade : Faster on many columns.
    ics.fastica : Separates sources by other measures than kurtosis too.
    ics.sobi : For time series.
    ics.fit : The options.

    References
    ----------
    .. [1] Cardoso and Souloumiac (1993). Blind beamforming for non-Gaussian signals. IEE
       Proceedings F 140, 362-370.
    .. [2] Miettinen, Taskinen, Nordhausen and Oja (2015). Fourth moments and independent component
       analysis. Statistical Science 30, 372-390.
    """
    return fit(X, "cov", "jade", **options)


def kjade(X: TableLike, k: int = 1, **options: Any) -> Result:
    """Separate independent sources by k-JADE, which is far faster than JADE on many columns.

    Up to `k` sources may have the same kurtosis. It is the same as
    ``fit(X, "cov", scatter("kjade", k=k), **options)``.

    See Also
    --------
    ics.jade : Allows any number of sources of equal kurtosis.
    ics.fit : The options.

    References
    ----------
    .. [1] Miettinen, Nordhausen, Oja and Taskinen (2013).
    """
    return fit(X, "cov", scatter("kjade", k=k), **options)


def amuse(X: TableLike, lag: int = 1, **options: Any) -> Result:
    """Separate time series by AMUSE, from their autocorrelations at one lag.

    The rows must be in time order, and the sources' autocorrelations at `lag` must differ. The
    result's `kurtosis` holds them. It is the same as
    ``fit(X, "cov", scatter("autocov", lag=lag), **options)``, with the built-in scatter.

    See Also
    --------
    ics.sobi : Uses several lags, so that the choice matters less.
    ics.fit : The options.

    References
    ----------
    .. [1] Tong, Soon, Huang and Liu (1990). AMUSE: a new blind identification algorithm.
       Proceedings of the IEEE International Symposium on Circuits and Systems, 1784-1787.
    """
    return fit(X, "cov", scatter(BUILT_IN["autocov"], lag=lag), **options)


def sobi(X: TableLike, lags: int | Sequence[int] = 12, **options: Any) -> Result:
    """Separate time series by SOBI (second-order blind identification).

    The rows must be in time order. The sources may be normal, but their autocorrelations must
    differ at one of the `lags` at least. Give a list of lags, or a number k for the lags 1 to k.
    The result's `kurtosis` holds each source's sum of squared autocorrelations at those lags. It is
    the same as ``fit(X, "cov", scatter("sobi", lags=lags), **options)``, with the built-in one.

    See Also
    --------
    ics.amuse : Uses a single lag.
    ics.jade : For rows in no particular order.
    ics.fit : The options.

    References
    ----------
    .. [1] Belouchrani, Abed-Meraim, Cardoso and Moulines (1997).

    Examples
    --------
    >>> import ics, numpy as np
    >>> waves = np.sin(np.arange(2000)[:, None] * [0.1, 0.5, 1.3])
    >>> mixing = np.random.default_rng(1).normal(size=(3, 3))
    >>> ics.metrics.md_index(ics.sobi(waves @ mixing.T).unmixing, mixing) < 0.01
    True
    """
    return fit(X, "cov", scatter(BUILT_IN["sobi"], lags=lags), **options)


def sbss(
    X: TableLike,
    coords: CoordsLike,
    rings: float | Sequence[float] | Literal["auto"] = "auto",
    **options: Any,
) -> Result:
    """Separate spatial patterns by SBSS (spatial blind source separation).

    It is SOBI with distance for lag. The sources may be normal, but their correlations between
    places must differ in one of the `rings` at least. Those are given by their edges, as in
    [0, 25, 50, 75]. By default there are three, which end where a typical place has 4, 12 and 28
    neighbours, and the result's `method` names them. With the built-in scatter, it is the same as
    ``fit(X, "cov", scatter("sbss", rings=rings), coords=coords, **options)``.

    See Also
    --------
    ics.plot.maps : Draw the scores at their places.
    ics.fit : The options, and the forms of `coords`.

    References
    ----------
    .. [1] Bachoc, Genton, Nordhausen, Ruiz-Gazen and Virta (2020).

    Examples
    --------
    >>> import ics, numpy as np
    >>> places = np.indices((40, 40)).reshape(2, -1).T
    >>> mixing = np.array([[1, 2], [1, -1]])
    >>> result = ics.sbss(np.sin(places * [0.3, 1.1]) @ mixing.T, places)
    >>> result.method
    'cov and sbss(rings=[0, 1.0, 2.0, 3.0])'
    >>> ics.metrics.md_index(result.unmixing, mixing) < 0.05
    True
    """
    return fit(X, "cov", scatter(BUILT_IN["sbss"], rings=rings), coords=coords, **options)
