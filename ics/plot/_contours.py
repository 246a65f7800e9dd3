"""Maps of the four estimators' asymptotic variances, over the shapes of two sources."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import NullLocator

from ics._ica.variances import Profile, of_method
from ics._linalg.dense import Array
from ics.plot._canvas import AnyFigure, open_figure
from ics.plot._ink import finish

_METHODS = {
    "deflation": "deflation FastICA",
    "symmetric": "symmetric FastICA",
    "fobi": "FOBI",
    "jade": "JADE",
}
_LEVELS = [2, 3, 5, 7, 10, 15, 20, 30, 50, 100]
# With this many, the Gaussian and the exponential distribution lie on the grid.
_SHAPES = 61


@dataclass(frozen=True, eq=False)
class _Family:
    """Standardized distributions of growing shape, and their profiles under g = z³."""

    name: str
    ticks: list[float]
    shapes: Array
    profile: Profile


def _exponential_power() -> _Family:
    """The density is proportional to exp(−|x|^β), so E|x|^r = Γ((r + 1)/β) / Γ(1/β)."""
    from scipy.special import poch

    shapes = np.geomspace(0.5, 8, _SHAPES)
    second, fourth, sixth = (poch(1 / shapes, order / shapes) for order in (2, 4, 6))
    fourth, sixth = fourth / second**2, sixth / second**3
    profile = Profile(fourth - 3, sixth - fourth**2)
    return _Family("exponential power", [0.5, 1, 2, 4, 8], shapes, profile)


def _gamma() -> _Family:
    """With shape a, the squared skewness is 4/a, κ = 6/a and E z⁶ = 15 + 130/a + 120/a²."""
    shapes = np.geomspace(0.5, 32, _SHAPES)
    kurtosis, sixth = 6 / shapes, 15 + 130 / shapes + 120 / shapes**2
    profile = Profile(kurtosis, sixth - 4 / shapes - (kurtosis + 3) ** 2)
    return _Family("gamma", [0.5, 2, 8, 32], shapes, profile)


def _sums(method: str, across: Profile, up: Profile) -> Array:
    """Return ASV(w₁₂) + ASV(w₂₁), with a row for each distribution of `up`."""
    signal, noise = np.append(up.signal, across.signal), np.append(up.noise, across.noise)
    if method != "fobi":
        limits = of_method(method, Profile(signal, noise))
        return (limits + limits.T)[:_SHAPES, _SHAPES:]
    # FOBI's variances grow with every other source, so each pair must be taken alone.
    pairs = ([i, _SHAPES + j] for i, j in np.ndindex(_SHAPES, _SHAPES))
    sums = [of_method(method, Profile(signal[pair], noise[pair])).sum() for pair in pairs]
    return np.reshape(sums, (_SHAPES, _SHAPES))


@cache
def _maps() -> list[tuple[str, _Family, _Family, Array]]:
    power, gamma = _exponential_power(), _gamma()
    return [
        (title, across, up, _sums(method, across.profile, up.profile))
        for method, title in _METHODS.items()
        for across, up in [(power, power), (power, gamma), (gamma, gamma)]
    ]


def variance_contours(*, figure: AnyFigure | None = None) -> AnyFigure:
    """Map how precisely four methods separate two sources, as the sources' shapes vary.

    The colour is the sum of the asymptotic variances of w₁₂ and w₂₁, and darker is more precise.
    There is a row for each method, and a column for each pair of families: exponential power (shape
    2 is Gaussian) and gamma (shape 1 is exponential). FOBI is shown at its best, with no third
    source. This is Figure 1 of the paper below.

    Parameters
    ----------
    figure : matplotlib.figure.Figure or SubFigure, optional
        An empty figure to fill; by default, a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure

    See Also
    --------
    ics.asymptotics.variances : The values that are drawn.

    References
    ----------
    .. [1] Miettinen, Taskinen, Nordhausen and Oja (2015). Fourth moments and independent component
       analysis. Statistical Science 30, 372-390.
    """
    figure = open_figure(figure, (9, 10.5))
    # The colour bar has a place in the grid, which every layout engine understands.
    grid = figure.add_gridspec(len(_METHODS), 4, width_ratios=(1, 1, 1, 0.1))
    axes = [figure.add_subplot(grid[place]) for place in np.ndindex(len(_METHODS), 3)]
    colours = colormaps["viridis"]
    norm = BoundaryNorm(_LEVELS, colours.N, extend="both")
    for ax, (title, across, up, sums) in zip(axes, _maps(), strict=True):
        # Infinity, where a method cannot separate the pair, would leave a hole in the top band.
        heights = np.minimum(sums, 2 * _LEVELS[-1])
        bands = ax.contourf(
            across.shapes, up.shapes, heights, _LEVELS, cmap=colours, norm=norm, extend="both"
        )
        ax.set(xscale="log", yscale="log")
        ax.set_title(title, fontsize="medium")
        for axis, family in [(ax.xaxis, across), (ax.yaxis, up)]:
            axis.set_ticks(family.ticks)
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
            axis.set_label_text(f"{family.name} shape", fontsize="small")
        finish(ax)
    bar = figure.colorbar(bands, cax=figure.add_subplot(grid[1:-1, -1]))
    bar.set_label(r"ASV($w_{12}$) + ASV($w_{21}$)", parse_math=True)
    finish(bar.ax)
    return figure
