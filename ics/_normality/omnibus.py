"""The omnibus test: seven statistics, ranked together among one set of null tables."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ics._data.door import Needs, prepare
from ics._data.rank import WhiteSample
from ics._data.request import (
    CovariatesLike,
    Dims,
    NanPolicy,
    NullMethod,
    Ordered,
    Rank,
    Request,
    TableLike,
)
from ics._data.whitening import whiten
from ics._errors import DataError, check_switch
from ics._linalg.dense import EPS, Array, squared_norms
from ics._linalg.rounding import TIE, shuffled
from ics._normality import shapiro
from ics._normality.columns import column_directions
from ics._normality.henze_zirkler import stack_excess
from ics._normality.moments import b1, limit_of_b1_holds, stack_b1, tensor_is_cheaper
from ics._null import table_sums
from ics._null.calibration import Calibration, table_cost
from ics._null.hypothesis import HypothesisTest, simulated_pvalue, simulated_result, with_context
from ics._null.tables import NullTables, whiten_resamples
from ics._rows.progress import Progress, watching
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, even_places, rows_at
from ics._rows.simulation import Seed

NAME = "Omnibus test"
# Each part's weight. The power is flat around these: see benchmarks/normality_study.py. Most real
# departures show in a column, so that part has nearly half.
WEIGHTS = {
    "skewness": 2,
    "heavy_tails": 1,
    "light_tails": 1,
    "henze_zirkler": 1,
    "coordinates": 2,
    "two_groups": 1,
    "columns": 6,
}
# A null table has at most so many cells, which the fewest simulations draw in some seconds.
_MOST_CELLS = 4_000_000
# Pairs of rows, and searches for a direction, take a subset: at least so many rows, or else as many
# as have this many pairs for each cell of the table. Their time is then linear too.
_LEAST_SUBSET, _PAIRS_PER_CELL = 300, 1
# The steps of those searches. They need not converge, since null tables get the same.
_STEPS = 6
# From so many columns, b1 would take much of a null table's time, and hardly any of its terms are
# in the other parts. Where its limit holds, it is then drawn from that.
_WIDE = 16


def least_rows(spent: int) -> int:
    """Return the rows that it needs, for so many directions and parameters of covariates."""
    return spent + 3


def _subset_rows(n: int, p: int) -> int:
    return min(n, max(_LEAST_SUBSET, 10 * p, math.isqrt(2 * _PAIRS_PER_CELL * n * p)))


def _unit(pulls: Array, before: Array) -> Array:
    """Return the pulls as unit directions. Where they vanish, by symmetry, the old ones stay."""
    pulls = pulls + np.copysign(math.sqrt(TIE), np.vecdot(pulls, before))[..., None] * before
    return np.asarray(pulls / np.sqrt(squared_norms(pulls))[..., None])


def _most_skewed(tables: Array, directions: Array) -> Array:
    """Move each direction toward one of greatest skewness, by power iterations."""
    for _ in range(_STEPS):
        directions = _unit((directions @ tables) ** 2 @ tables.mT / tables.shape[-1], directions)
    return directions


def _most_split(tables: Array, directions: Array) -> Array:
    """Move each direction toward one along which the rows fall into two halves.

    These are FastICA's steps for g = tanh(2y). In full they wander on few rows, so they are damped.
    """
    for _ in range(_STEPS):
        sides = np.tanh(2 * (directions @ tables))
        slopes = 2 * (1 - squared_norms(sides) / tables.shape[-1])
        pulls = sides @ tables.mT / tables.shape[-1] - 0.7 * slopes[..., None] * directions
        directions = _unit(pulls, directions)
    return directions


def _mean_b1(n: int, p: int) -> float:
    return p * (p + 2) * ((n + 1) * (p + 1) - 6) / ((n + 1) * (n + 3))


def _mardia_scores(skewness: Array | float, kurtosis: Array | float, n: int, p: int) -> list[Array]:
    """Standardize b1, and b2 for each side, so that long tables of any height compare."""
    skewed = (skewness / _mean_b1(n, p) - 1) * math.sqrt(p * (p + 1) * (p + 2) / 12)
    heavy = (kurtosis - p * (p + 2) * (n - 1) / (n + 1)) / math.sqrt(8 * p * (p + 2) / n)
    return list(map(np.asarray, (skewed, heavy, -heavy)))


def _pooled(log_pvalues: Array) -> Array:
    """Return log Σ 1/√p, which reacts to one small p-value, and also to many fairly small ones."""
    return np.asarray(np.logaddexp.reduce(-log_pvalues / 2, axis=-1))


def _limit_of_b1(tables: Array) -> Array:
    """Return a draw from the limit of b1 for each null table, which takes it from its own cells."""
    count, p, n = tables.shape
    df = p * (p + 1) * (p + 2) // 6
    cells = tables[..., : -(-df // p)].reshape(count, -1)[:, :df].astype(np.float64)
    return np.asarray(_mean_b1(n, p) * squared_norms(cells) / df)


def part_statistics(
    columns: Array | None, tables: Array, skewness: Callable[[Array], Array] = stack_b1
) -> Array:
    """Return the statistics of `WEIGHTS` for whitened tables, whose rows are in random order.

    Large values speak against normality. `columns` are the columns' directions, if they count.
    """
    _, p, n = tables.shape
    subset = tables[..., : _subset_rows(n, p)]
    fourth = table_sums.kurtosis_sum(tables)
    # FOBI's coordinates, from the lightest tails to the heaviest.
    axes = np.linalg.eigh(fourth)[1].mT
    ends = axes[:, sorted({0, p - 1})]
    mori = _unit(table_sums.skewness_sum(tables)[:, None] / n, axes[:, -1:])
    skewed = _most_skewed(subset, np.concatenate([ends, mori], axis=1))
    coordinates = shapiro.log_pvalues(np.concatenate([ends, skewed], axis=1) @ tables)
    halves = _most_split(subset, axes[:, :4]) @ tables
    kurtosis = np.trace(fourth, axis1=1, axis2=2, dtype=np.float64) / n
    found = [
        *_mardia_scores(skewness(tables), kurtosis, n, p),
        stack_excess(tables if subset.shape == tables.shape else whiten_resamples(subset.copy())),
        _pooled(coordinates),
        np.abs(halves, out=halves).mean(axis=-1).max(axis=-1),
    ]
    if columns is not None:
        found.append(_pooled(shapiro.log_pvalues(columns.astype(tables.dtype) @ tables)))
    return np.column_stack(found).astype(np.float64)


def _evidence(statistics: Array) -> Array:
    """Return −log p for each part of each table, from its rank among them all.

    In the top tenth an exponential tail takes over. Otherwise a table that is far beyond all others
    in one part could lose to one that barely leads in two. Every table is treated alike, which is
    all that an exact test needs.
    """
    count, ordered = len(statistics), np.sort(statistics, axis=0)
    start, farther = ordered[[int(0.9 * count), int(0.975 * count)]]
    beaten = np.column_stack(list(map(np.searchsorted, ordered.T, statistics.T)))
    tail = math.log(10) + math.log(4) * (statistics - start) / np.where(
        farther > start, farther - start, np.inf
    )
    return np.asarray(np.where(statistics > start, tail, -np.log1p(-beaten / count)))


def _combined(observed: Array, simulated: Array) -> Array:
    """Return log Σ weight / p for the caller's table, and then for each simulated one."""
    weights = np.array(list(WEIGHTS.values()))[: len(observed)]
    evidence = _evidence(np.vstack([observed, simulated])) + np.log(weights / weights.sum())
    return np.asarray(np.logaddexp.reduce(evidence, axis=1))


def _pvalue(observed: Array, simulated: Array) -> float:
    own, *others = _combined(observed, simulated)
    return simulated_pvalue(own, np.array(others))


def _cost(n: int, p: int) -> float:
    """Return the nominal cost of one null table."""
    third = n * (p * p if tensor_is_cheaper(n, p) else n) * (0.2 + p / 100)
    subset = _subset_rows(n, p)
    return 3e4 + 2 * table_cost(n, p) + 60 * n + third + subset * (300 + subset * (1 + p / 50))


def omnibus(
    white: WhiteSample, calibration: Calibration, affine: bool = False, most_rows: float = math.inf
) -> HypothesisTest:
    """Test a whitened table. Of a longer one than `most_rows`, most parts see only a sample."""
    n, generator = white.rows.n, np.random.default_rng(calibration.seed)
    if n < (needed := least_rows(white.rank + white.sample.spent)):
        raise DataError(
            f"The omnibus test needs {needed} rows in {white.rank} dimensions, and there "
            f"are {n}. Add rows, or keep fewer directions with rank=.{white.sample.omissions()}"
        )
    height = int(min(n, max(min(most_rows, _MOST_CELLS / white.rank), 20 * white.rank)))
    rows = white.rows
    if height < n:
        # At even steps, a series stays one.
        some = even_places(rows, height) if white.series else draw_places(rows, height, generator)
        rows = Rows(rows_at(rows.source, some)).about(white.mean, white.matrix)
    # A sample is not white, and may even miss a direction that only a few rows span.
    own = whiten(Rows(rows.to_array()), EPS)
    table = shuffled(own.rows.to_array(), generator).T * math.sqrt(height / (height - 1))
    directions, places = column_directions(white)
    directions = directions @ own.inverse
    varies = (lengths := np.sqrt(squared_norms(directions))) > TIE
    columns = None if affine else directions[varies] / lengths[varies, None]

    with watching(NAME, calibration.progress), white.rows.between_passes():
        observed = part_statistics(columns, table[None])[0]
        if whole := height < n and white.independent:
            kurtosis = table_sums.row_mean(white, table_sums.fourth_power_sum)
            observed[:3] = _mardia_scores(b1(white), kurtosis, n, white.rank)
    null = NullTables.like(white, own.rows)
    root = None if columns is None else null.columns(columns)
    by_limit = own.rank >= _WIDE and white.independent and limit_of_b1_holds(height, own.rank)
    simulated = calibration.outcomes(
        (NAME, None if root is None else root.tobytes()),
        partial(part_statistics, root, skewness=_limit_of_b1 if by_limit else stack_b1),
        null,
        _cost(height, own.rank),
        partial(_pvalue, observed),
        early=True,
    )
    combined = _combined(observed, simulated)
    parts = tuple(zip(WEIGHTS, map(simulated_pvalue, observed, simulated.T), strict=False))
    evidence = _evidence(np.vstack([observed, simulated]))[0]
    leader = list(WEIGHTS)[int(evidence.argmax())]
    column = ""
    if columns is not None and len(places):
        worst = shapiro.log_pvalues(columns @ table).argmin()
        column = white.sample.name_columns([places[varies][worst]])
    note = ""
    if height < n and not whole:
        note = f"The omnibus test took a sample of {height:,} of the {n:,} rows."
    elif height < n:
        note = (
            f"The omnibus test took Mardia's skewness and kurtosis of all {n:,} rows, and its "
            f"other parts from a random sample of {height:,}."
        )
    return replace(
        simulated_result(NAME, combined[0], combined[1:]),
        _parts=parts,
        _strongest=_reaction(leader, column),
        note=note,
    )


def _reaction(part: str, column: str) -> str:
    """Say what a part sees."""
    return {
        "skewness": "the skewness of the whole cloud",
        "heavy_tails": "heavy tails, or far rows",
        "light_tails": "light tails",
        "henze_zirkler": "the shape of the whole cloud",
        "coordinates": "a combination of columns that is not normal",
        "two_groups": "a direction in which the rows fall into two halves",
        "columns": f"single columns, above all {column}" if column else "the principal directions",
    }[part]


def omnibus_test(
    X: TableLike,
    *,
    affine: bool = False,
    method: NullMethod = "auto",
    n_simulations: int | None = None,
    rng: Seed = 0,
    progress: Progress = "auto",
    covariates: CovariatesLike | None = None,
    ordered: Ordered = False,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
) -> HypothesisTest:
    """Test multivariate normality in every way at once. It is the test to call if you call one.

    It looks at each column, at the invariant coordinates and at the whole cloud, and gives one
    exact p-value. The result's `parts` say what it reacted to.

    Parameters
    ----------
    X : array, data frame or xarray object
        One row per observation, and at least three more rows than columns. Of a table of over four
        million cells, most parts see a sample of the rows, and the result's `note` says so.
    affine : bool
        If True, the single columns are left out, and the test is affine invariant. Otherwise it is
        only free of the columns' units.
    method, n_simulations, rng, progress, covariates, ordered, dim, nan_policy, rank
        As in `skewness_test`, but the p-value is always simulated.

    Returns
    -------
    HypothesisTest

    See Also
    --------
    ics.normality.explain : Why a table is rejected, and what would mend it.
    ics.normality.report : This test beside the published ones.

    Notes
    -----
    The test is this package's own. Each of seven statistics is ranked among the table and B
    simulated ones that have its correlations, which gives all B + 1 a p-value for each part. The
    statistic is the logarithm of the weighted mean of 1/p over the parts, and its rank among the
    B + 1 is the p-value.

    References
    ----------
    .. [1] Mardia (1970).
    .. [2] Henze and Zirkler (1990).
    .. [3] Royston (1992).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 4))
    >>> X[:, 2] = np.minimum(X[:, 2], 0.7)  # a ceiling
    >>> test = ics.normality.omnibus_test(X, n_simulations=999)
    >>> test.pvalue, min(test.parts, key=test.parts.get)
    (0.001, 'columns')
    """
    calibration = Calibration.of(method, n_simulations, rng, progress).simulating(NAME)
    affine = check_switch("affine", affine)
    white = prepare(
        Request(X, dim, nan_policy, rank, covariates=covariates, ordered=ordered),
        Needs(draws=calibration.draws),
    )
    return with_context(omnibus(white, calibration, affine), white)
