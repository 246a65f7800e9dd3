"""The function that separates sources by their likelihood."""

from ics._data.aliases import ColumnLike, NanPolicy, Rank, Signs, TableLike
from ics._data.containers import Dims
from ics._data.rank import check_rank, warn_of_rounding
from ics._data.row_values import Extras
from ics._engine.ica import ICAMethod
from ics._numerics.progress import Progress
from ics._results.fit import run
from ics._results.result import Result


def ica(
    X: TableLike,
    *,
    weights: ColumnLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    signs: Signs = "skewness",
    tol: float = ICAMethod.tol,
    max_iter: int = ICAMethod.max_iter,
    progress: Progress = "auto",
) -> Result:
    """Separate independent sources by maximum likelihood, learning each one's density.

    It is the most accurate method here, and the one for real recordings. Sources may be skewed,
    bounded, heavy-tailed or of several modes, and need not be exactly uncorrelated. There is
    nothing to tune. The fit is repeatable and affine equivariant.

    Parameters
    ----------
    X : array, memory map, Dask array, data frame or xarray object
        One row per observation, such as a moment in time, and one column per channel.
    weights, dim, nan_policy, rank, signs, progress
        As in `ics.fit`. With rank="auto" it also warns of directions that seem to hold only
        rounding noise, and names the rank that leaves them out.
    tol : float
        Stop when a step would add to no source more than this share of another.
    max_iter : int
        The limit on steps. At the limit it warns and returns its last estimate.

    Returns
    -------
    Result
        Its scores have unit variance, and are ordered by decreasing excess kurtosis. Rows over 100
        standard deviations from the others are gross errors: they get scores, but are not fitted.

    See Also
    --------
    ics.Result.remove : Take sources out of the recording.
    ics.mne.fit_ica : The same, for MNE's Raw and Epochs.
    ics.sobi : Separates Gaussian sources too, by their spectra.

    Notes
    -----
    The fit makes log |det W| + Σ mean log f_k(y_k) greatest over all invertible W, for the scores
    y = W (x − mean). It starts from FastICA, and takes turns at learning the densities f_k and at
    moving W, until new densities would move W by much less than its standard errors.

    References
    ----------
    .. [1] Pham and Garat (1997).
    .. [2] Chen and Bickel (2006).
    .. [3] Ablin, Cardoso and Gramfort (2018), for the steps.

    Examples
    --------
    >>> import ics, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> sources = np.column_stack([rng.exponential(size=5000), rng.uniform(0, 12**0.5, 5000)])
    >>> mixing = np.array([[1.0, 2.0], [-1.0, 3.0]])
    >>> ics.metrics.md_index(ics.ica(sources @ mixing.T).unmixing, mixing) < 0.02
    True
    """
    method = ICAMethod(tol, max_iter)
    result = run(method, X, Extras(weights), dim, nan_policy, rank, signs, progress)
    if check_rank(rank) is None:
        warn_of_rounding(result.mixing, result._fit.rows)
    return result
