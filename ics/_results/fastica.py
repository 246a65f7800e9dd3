"""The function that fits FastICA."""

from typing import Any, Literal

from numpy.typing import ArrayLike

from ics._data.aliases import ColumnLike, NanPolicy, Rank, Signs, TableLike
from ics._data.containers import Dims
from ics._data.row_values import Extras
from ics._engine.fastica import FastICAMethod
from ics._numerics.progress import Progress
from ics._results.fit import run
from ics._results.result import Result


def fastica(
    X: TableLike,
    method: Literal["symmetric", "squared", "deflation", "reloaded", "adaptive"] = "symmetric",
    g: Any = "pow3",
    *,
    weights: ColumnLike | None = None,
    location: ArrayLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    signs: Signs = "skewness",
    tol: float = 1e-8,
    max_iter: int = 1000,
    progress: Progress = "auto",
) -> Result:
    """Separate independent sources by FastICA.

    A blend of independent sources is closer to normal than they are. So FastICA looks for the
    directions in which the rows are least normal, as measured by a function `g`. It starts from
    k-JADE or FOBI and never at random, so the fit is repeatable and affine equivariant.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation. It is never changed.
    method : {"symmetric", "squared", "deflation", "reloaded", "adaptive"}
        "symmetric" finds all sources at once. So does "squared", which gives more weight to those
        that are less Gaussian. The others find them one after another. "deflation" goes by
        decreasing absolute kurtosis. "reloaded" starts with the source that can be found most
        precisely (the least α in the notes), which gives the least total variance. "adaptive" does
        so too, and chooses the best g for each source.
    g : {"pow3", "tanh", "gauss", "skew"}, a pair of functions, or a list of these
        z³, tanh z, z exp(−z²/2), z², or your own (g, g′), which act on each entry of an array and
        may be called from several threads. "adaptive" chooses among the four and `g`, or, given
        a list, among its members only.
    weights, location, dim, nan_policy, rank, signs, progress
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

    See Also
    --------
    ics.jade : Separates sources by their fourth cumulants.
    ics.asymptotics.recommend : Which method suits your data.

    Notes
    -----
    On whitened rows z, each direction u is a fixed point of u ← mean(g(uᵀz) z) − mean(g′(uᵀz)) u,
    kept orthogonal to the others.

    α = (Var g(s) − E[s g(s)]²) / (E[s g(s)] − E g′(s))² measures how imprecisely a source s is
    found.

    References
    ----------
    .. [1] Hyvärinen (1999). Fast and robust fixed-point algorithms for independent component
       analysis. IEEE Transactions on Neural Networks 10, 626-634.
    .. [2] Miettinen, Taskinen, Nordhausen and Oja (2015). Fourth moments and independent component
       analysis. Statistical Science 30, 372-390.
    .. [3] Nordhausen et al. (2011), for "reloaded".
    .. [4] Miettinen et al. (2014), for "adaptive".
    .. [5] Miettinen et al. (2017), for "squared".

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
    asked = FastICAMethod.of(method, g, tol, max_iter)
    extras = Extras(weights, None, location)
    return run(asked, X, extras, dim, nan_policy, rank, signs, progress)
