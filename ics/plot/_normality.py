"""The rows' distances against those of a normal table, and the coordinate that is least normal."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator

from ics._data.door import Needs, prepare
from ics._data.rank import WhiteSample
from ics._data.request import CovariatesLike, Dims, NanPolicy, Ordered, Rank, Request, TableLike
from ics._fit.fitted import Fit
from ics._fit.summary import closest_columns
from ics._linalg.dense import Array, Indices, squared_norms
from ics._linalg.rounding import TIE
from ics._missing.conditional import Regression
from ics._missing.stage import NORMAL
from ics._null.calibration import FREE, affordable, table_cost
from ics._null.normal_fits import pair_of
from ics._null.table_sums import squared_radii
from ics._null.tables import NullTables
from ics._precision.identifiability import least_normal
from ics._rows.blocks import gathered
from ics._rows.dask_arrays import compute, is_chunked
from ics._rows.rows import Rows
from ics._rows.sampling import rows_at
from ics._rows.simulation import Seed, simulate
from ics.plot._canvas import LITERAL, AnyFigure, open_figure, shorten
from ics.plot._fonts import writable
from ics.plot._ink import Ink, add_legend, finish, stroke
from ics.plot._labels import label_points

# Of a long table, so many rows are drawn from each end, and as many evenly between.
_ENDS = 200
_CURVES, _COVERED = 1000, 0.95
_MOST_LABELS = 12
# Past this many times the band's top, a linear axis would press all the other rows together.
_LINEAR_BANDS = 5
_BARS = 60


def normality(
    X: TableLike,
    *,
    rng: Seed = 0,
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    figure: AnyFigure | None = None,
) -> AnyFigure:
    """Draw how a table departs from a normal distribution.

    The first panel has the rows' squared Mahalanobis distances against their χ² quantiles. At
    least 95% of normal tables stay wholly within the band, which is simulated. The rows that lie
    farther out than any normal row would are named. The second panel has the invariant coordinate
    that is farthest from normal, beside the normal density.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation.
    rng, covariates, ordered, dim, nan_policy, rank
        As in `ics.normality.report`.
    figure : matplotlib.figure.Figure or SubFigure, optional
        An empty figure to fill; by default, a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure or SubFigure

    See Also
    --------
    ics.normality.explain : Says what the cause is.

    Examples
    --------
    >>> import ics.plot, numpy as np
    >>> from matplotlib.figure import Figure
    >>> X = np.random.default_rng(0).normal(size=(300, 4))
    >>> X[42, 3] += 9
    >>> [label.get_text() for label in ics.plot.normality(X, figure=Figure()).axes[0].texts]
    ['42']
    """
    request = Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered)
    white = prepare(request, Needs(draws=NORMAL))
    figure = open_figure(figure, (10, 4.2))
    left, right = figure.subplots(1, 2)
    draw_normality(left, right, white, rng)
    return figure


def draw_normality(left: Axes, right: Axes, white: WhiteSample, rng: Seed, noun: str = "") -> None:
    """Draw both panels. A `noun` takes the place of the coordinate's name."""
    pair = pair_of("cov", "cov4")
    _draw_distances(left, white, rng)
    _draw_coordinate(right, white, Fit.of(pair, white, pair.solve(white), "skewness"), noun)


def _in_memory(rows: Rows, kernel: Callable[[Array], Array]) -> Array:
    values = rows.map(kernel)
    return np.asarray(compute(values)[0] if is_chunked(values) else gathered(values))


def _own_distances(white: WhiteSample, places: Indices) -> Array:
    """Return these rows' squared distances by the cells that they have, so without any draw."""
    regression = Regression.of(white.mean, white.matrix, white.inverse, white.noise)
    cells = rows_at(white.sample.given.source, places)
    cells = regression.completed(cells) if len(cells) else cells
    return squared_norms((cells - white.mean) @ white.matrix.T)


def _band(n: int, p: int, ranks: Indices, rng: Seed) -> Array:
    """Return the least and the greatest squared distance of each rank, in most normal tables."""
    from scipy.special import betainc, betaincinv

    def draw(generator: np.random.Generator, size: int) -> Array:
        # The gaps between ordered uniform values are exponential, so no table need be drawn.
        sums = generator.standard_gamma(
            np.diff(ranks, prepend=-1, append=n), (size, len(ranks) + 1)
        )
        return sums.cumsum(axis=1)[:, :-1] / sums.sum(axis=1, keepdims=True)

    a, b = ranks + 1.0, n - ranks + 0.0
    some = slice(None, None, max(1, len(ranks) // 100))
    chances = betainc(a[some], b[some], simulate(draw, _CURVES, cells=len(ranks), rng=rng)[:, some])
    tail = np.quantile(np.minimum(chances, 1 - chances).min(axis=1), 1 - _COVERED)
    shares = betaincinv(a, b, np.array([[tail], [1 - tail]]))
    return np.asarray((n - 1) ** 2 / n * betaincinv(p / 2, max(n - p - 1, 1) / 2, shares))


def _simulated_band(tables: NullTables, ranks: Indices, rng: Seed) -> Array:
    """As `_band`, for rows that depend on each other, so that whole tables must be drawn."""

    def draw(generator: np.random.Generator, size: int) -> Array:
        radii = squared_radii(tables.whitened(generator, size)) * (1 - 1 / tables.n)
        return np.cbrt(np.sort(radii)[:, ranks])

    count = affordable(table_cost(tables.n, tables.p), FREE)
    curves = simulate(draw, count, cells=tables.cells, rng=rng)
    middle, spread = curves.mean(axis=0), curves.std(axis=0) + TIE
    reach = np.quantile((np.abs(curves - middle) / spread).max(axis=1), _COVERED)
    return np.asarray(np.maximum(middle + [[-reach], [reach]] * spread, 0) ** 3)


def _draw_distances(ax: Axes, white: WhiteSample, rng: Seed) -> None:
    from scipy.special import chdtri

    n, p, distances = white.rows.n, white.rank, _in_memory(white.rows, squared_norms)
    evenly = np.linspace(0, n - 1, _ENDS).astype(np.intp)
    ranks = np.unique(np.r_[:_ENDS, evenly, n - _ENDS : n].clip(0, n - 1))
    # Omitted rows are NaN, which sorts last.
    rows = np.argsort(distances)[ranks]
    expected, found = chdtri(p, 1 - (ranks + 0.5) / n), distances[rows]
    if white.independent:
        low, high = _band(n, p, ranks, rng)
    else:
        low, high = _simulated_band(NullTables.like(white), ranks, rng)
    outside = (found < low) | (found > high)
    ink = Ink(ax)
    # Its edge shows where a pale fill would not.
    band = ink.colour("C0")
    ax.fill_between(expected, low, high, fc=(*band, 0.2), ec=band, lw=0.5, label="normal tables")
    colours = ink.colours([0.65, "tab:red"])[outside.astype(int)]
    ax.scatter(expected, found, 12, colours, marker=MarkerStyle("o", "full"), linewidths=0)
    if found[-1] > _LINEAR_BANDS * high[-1]:
        ax.set_yscale("symlog", linthresh=high[-1], linscale=2)
        ax.set_ylim(0, 1.5 * found[-1])
    far = np.flatnonzero(found > high[-1])[::-1]
    far = far[_own_distances(white, rows[far]) > high[-1]][:_MOST_LABELS]
    points = np.column_stack([expected, found])
    label_points(ax, points[far], white.sample.layout.rows, rows[far], points)
    ax.set(xlabel=f"quantile of χ²({p})", ylabel="squared distance")
    ax.set_title("Distances from the centre")
    add_legend(ax, loc="lower right", frameon=False)
    finish(ax)


def _draw_coordinate(ax: Axes, white: WhiteSample, fit: Fit, noun: str) -> None:
    k = least_normal(fit.coordinates, white.rows.n)[0]
    used = white.sample.used_columns
    direction = fit.coordinates.unmixing[k, used] @ white.inverse
    scores = _in_memory(white.rows, direction.__rmatmul__)
    scores = scores[~np.isnan(scores)]
    reach = min(scores.min(), -3.5), max(scores.max(), 3.5)
    counts, edges = np.histogram(scores, min(_BARS, 10 + len(scores) // 10), reach)
    ink = Ink(ax)
    ax.stairs(counts, edges, fill=True, color=ink.grey(0.3), lw=0)
    places = np.linspace(-4, 4, 200)
    heights = len(scores) * (edges[1] - edges[0]) * np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi)
    ax.plot(places, heights, label="normal", **stroke(ink.colour("C0")))
    # A lone far row makes too low a bar to see.
    lone = (edges[:-1] + edges[1:])[(counts > 0) & (counts < counts.max() / 50)] / 2
    rug = stroke(ink.grey(0.8), ls="", marker="|")
    ax.plot(lone, np.zeros(len(lone)), clip_on=False, in_layout=False, **rug)
    closest, columns = closest_columns(fit, k)[0][0], fit.layout.columns
    place = next(j for j in range(columns.size) if columns.called(j) == closest)
    (name,) = writable(ax, [shorten(closest)], "column", [place])
    ax.set_xlabel(f"{noun or f'IC{k + 1}, which'} moves most with\n{name}", **LITERAL)
    ax.set(ylabel="rows", title="The least normal coordinate", ylim=(0, None))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    add_legend(ax, frameon=False)
    finish(ax)
