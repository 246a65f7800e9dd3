"""The two plots that help to count coordinates: the scree and the ladle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ics._dimension.ladle import Ladle
from ics._results.result import Result
from ics.plot._arguments import require_result
from ics.plot._canvas import LITERAL, open_axes

# Past this ratio, a linear axis would flatten all eigenvalues but the first.
_LINEAR_RATIO = 100


def scree(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot each coordinate's kurtosis. Those that leave the plateau, at either end, matter.

    Parameters
    ----------
    result : Result
        A fit. For a subset, the full fit is drawn too, with hollow marks.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    ics.plot.scores : The rows in those coordinates.
    ics.select : Picks coordinates by a rule.

    Examples
    --------
    >>> import ics.plot, numpy as np
    >>> from matplotlib.figure import Figure
    >>> X = np.random.default_rng(0).exponential(size=(500, 4))
    >>> ics.plot.scree(ics.fit(X), ax=Figure().add_subplot()).get_ylabel()
    'eigenvalue'
    """
    require_result(result, Result, "ics.fit")
    ax = open_axes(ax)
    values = result._fit.whole.coordinates.kurtosis
    size = 6 if len(values) <= 40 else 3.5
    ax.plot(np.arange(len(values)) + 1, values, "o-", c="0.6", mfc="white", ms=size, label="others")
    ax.plot(np.add(result.indices, 1), result.kurtosis, "o", c="C0", ms=size, label="kept")
    if result.rank < len(values):
        ax.legend(loc="upper right")
    measure = result._fit.coordinates.measure
    if measure == "eigenvalue" and 0 < _LINEAR_RATIO * values.min() < values.max():
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlabel("invariant coordinate")
    ax.set_ylabel(measure)
    ax.set_title(result.method, **LITERAL)
    return ax


def ladle(result: Ladle, *, ax: Axes | None = None) -> Axes:
    """Plot the ladle's criterion and its two parts, and mark its lowest point.

    Parameters
    ----------
    result : Ladle
        What `ics.dimension.ladle` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    ics.dimension.ladle : Computes the curve.
    """
    require_result(result, Ladle, "ics.dimension.ladle")
    ax = open_axes(ax)
    ax.plot(result.criterion, "o-", c="C0", zorder=3, label="criterion")
    ax.plot(result.scree, "--", c="C1", label="scree")
    ax.plot(result.instability, ":", c="C2", label="instability")
    ax.axvline(result.k, c="0.6", lw=1, zorder=1, label=f"estimate: k = {result.k}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="k, the number of non-Gaussian coordinates", ylabel="ladle")
    ax.legend(loc="best")
    return ax
