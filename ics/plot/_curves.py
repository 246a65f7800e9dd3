"""The two plots that help to count coordinates: the scree and the ladle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ics._dimension.ladle import Ladle
from ics._fit.result import Result
from ics.plot._arguments import require_result
from ics.plot._canvas import LITERAL, open_axes
from ics.plot._fonts import writable
from ics.plot._ink import Ink, add_legend, finish, stroke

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
    ink = Ink(ax)
    hollow = stroke(ink.grey(0.4), marker="o", ms=size, mfc=ink.ground)
    filled = stroke(ink.colour("C0"), marker="o", ms=size, ls="")
    ax.plot(np.arange(len(values)) + 1, values, label="others", **hollow)
    ax.plot(np.add(result.indices, 1), result.kurtosis, label="kept", **filled)
    if result.rank < len(values):
        add_legend(ax, loc="upper right")
    measure = result._fit.coordinates.measure
    if measure == "eigenvalue" and 0 < _LINEAR_RATIO * values.min() < values.max():
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlabel("invariant coordinate")
    ax.set_ylabel(measure)
    ax.set_title(writable(ax, [result.method], "method")[0], **LITERAL)
    return finish(ax)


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
    ink = Ink(ax)
    ax.plot(result.criterion, zorder=3, label="criterion", **stroke(ink.colour("C0"), marker="o"))
    ax.plot(result.scree, label="scree", **stroke(ink.colour("C1"), ls="--"))
    ax.plot(result.instability, label="instability", **stroke(ink.colour("C2"), ls=":"))
    ax.axvline(
        result.k, zorder=1.8, label=f"estimate: k = {result.k}", **stroke(ink.grey(0.4), lw=1)
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="k, the number of non-Gaussian coordinates", ylabel="ladle")
    add_legend(ax, loc="best")
    return finish(ax)
