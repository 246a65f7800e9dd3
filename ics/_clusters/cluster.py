"""The function that finds groups."""

import math
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from ics._clusters.bulk import Bulk, find_bulk
from ics._clusters.comparison import Comparison, choose
from ics._clusters.doubts import doubts, too_short
from ics._clusters.group_sums import GroupSums, discriminants
from ics._clusters.mixture import DEGREES, HEAVY_DEGREES, Mixtures, Points
from ics._clusters.model import Findings, Rule
from ics._clusters.result import Clusters
from ics._clusters.search import iterate
from ics._data.aliases import NanPolicy, Rank, TableLike
from ics._data.containers import Dims
from ics._data.rank import Room, WhiteSample
from ics._engine.method import register_method
from ics._engine.stored_method import StoredMethod
from ics._errors import DataError, check_integer
from ics._numerics.distinct import distinct_rows, first_distinct
from ics._numerics.linalg import Array
from ics._numerics.machine import hold_blas
from ics._numerics.progress import Progress, watching
from ics._numerics.rows import Rows
from ics._numerics.sampling import draw_places, rows_at
from ics._numerics.simulation import Seed, as_seed
from ics._results.fitted import Fit
from ics._results.result import Result
from ics._scatters.admission import prepare

MOST_CLUSTERS = 100
# Groups are sought among so many rows, or so many for each column if that is more.
_SEARCHED_ROWS, _SEARCHED_PER_COLUMN = 2000, 20
# A group needs this many rows in such a sample.
_FEW_IN_SAMPLE = 5
# The sample's estimates are close, so few steps over all the rows finish them.
_FULL_STEPS = 6


def cluster(
    X: TableLike,
    n_clusters: int | None = None,
    *,
    max_clusters: int = 9,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    rng: Seed = 0,
    progress: Progress = "auto",
) -> Clusters:
    """Find groups of rows, whatever the columns' units and correlations.

    Invariant coordinates suggest partitions. A mixture of t laws is fitted from each, and the one
    with the most evidence is kept. No affine map of the columns changes the groups.

    Parameters
    ----------
    X : array, memory map, Dask array, data frame, or xarray object
        One row per observation. It is never changed.
    n_clusters : int, optional
        The number of groups, at most 100. By default it is chosen, and may be 1.
    max_clusters : int
        The largest number to try, if `n_clusters` is not given.
    dim, nan_policy, rank, progress
        As in `fit`. An integer `rank` helps where rows are few for the columns, but is not affine
        invariant. With no more distinct rows than columns, a rank is chosen, with a `RankWarning`.
    rng : int or numpy.random.Generator
        The seed of the starts, and of the sample on which a long table is searched.

    Returns
    -------
    Clusters
        Read its `warnings`: they say where the groups are poorly supported.

    See Also
    --------
    ics.screen : Find single odd rows.
    ics.plot.clusters : Draw the groups.
    ics.sklearn.ICSCluster : The same, as an estimator.

    Notes
    -----
    The method is this package's own. It builds on clustering in invariant coordinates (Alfons et
    al. 2022) and on mixtures of t distributions (Peel and McLachlan 2000).

    Among n rows, fewer than √n / 2 are taken for outliers and not for a group. They get the label
    of the likeliest group, and do not move it.

    References
    ----------
    .. [1] Tyler, Critchley, Dümbgen and Oja (2009). Invariant co-ordinate selection. Journal of the
       Royal Statistical Society B 71, 549-592.
    .. [2] Alfons et al. (2022).
    .. [3] Peel and McLachlan (2000).

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 4))
    >>> X[:100, 0] += 8
    >>> groups = ics.cluster(X)
    >>> groups.n_clusters, groups.sizes.tolist()
    (2, [200, 100])
    >>> groups.predict([[8, 0, 0, 0], [0, 0, 0, 0]]).tolist()
    [1, 0]
    """
    if n_clusters is not None:
        n_clusters = check_integer("n_clusters", n_clusters, 1, MOST_CLUSTERS)
    most, seed = check_integer("max_clusters", max_clusters, 1, MOST_CLUSTERS), as_seed(rng)
    with watching("Clustering", progress):
        white = prepare(X, dim, nan_policy, rank, room=Room(lambda n: n - 2, n_clusters or most))
        # A far row's powers may overflow. It is then simply far.
        with hold_blas(), np.errstate(over="ignore", invalid="ignore"):
            return _cluster(white, n_clusters, most, seed)


def _cluster(white: WhiteSample, k: int | None, most: int, seed: int) -> Clusters:
    sample, generator = white.sample, np.random.default_rng(seed)
    rows, n = sample.rows, sample.rows.n
    count = max(_SEARCHED_ROWS, _SEARCHED_PER_COLUMN * white.rank)
    drawn = rows_at(rows.source, np.sort(draw_places(rows, count, generator)))
    drawn = _with_distinct(drawn, rows, k or 1)
    min_size = math.sqrt(n) / 2
    if len(drawn) < n:
        min_size = max(min_size * len(drawn) / n, _FEW_IN_SAMPLE)
    bulk = find_bulk(drawn, white.matrix, sample.epsilon, min_size, k or 1, generator)
    comparison = choose(bulk, k, most, min_size, seed)
    mixture = _on_all(rows, bulk, comparison) if len(drawn) < n else comparison.chosen.mixture

    rule = Rule.of(bulk.centre, comparison.basis @ bulk.matrix, mixture)
    sums = GroupSums.of(rows, bulk, comparison.basis, mixture)
    order = _largest_first(sums.sizes, rule.probabilities(Rows(drawn)).argmax(axis=1))
    rule, sums = rule.reordered(order), sums.reordered(order)
    short = too_short(n, bulk.whitened.shape[1], len(order))
    findings = Findings(
        sizes=sums.sizes.astype(np.intp),
        centres=sample.per_column(sums.centres(bulk).T, np.nan).T,
        contrasts=sample.per_column(sums.contrasts().T, np.nan).T,
        certainties=sums.certainty / np.maximum(sums.sizes, 1),
        n_far=int(n - sums.near.sum()),
        n_searched=len(drawn),
        chosen=k is None,
        candidates=tuple(each.k for each in comparison.candidates),
        criterion=comparison.criterion,
        distinct=tuple(comparison.admissible),
        supported=not short and (len(order) == 1 or comparison.supported),
        warnings=tuple(doubts(comparison, bulk, sample, order, sums.sizes, k is not None)),
    )
    method = StoredMethod({"function": "cluster"})
    fit = Fit.of(method, bulk.whitening(white), discriminants(sums, bulk), "skewness")
    return Clusters(Result(fit), rule, findings, rule.probabilities(rows))


def _with_distinct(drawn: Array, rows: Rows, needed: int) -> Array:
    """Add rare rows that the sample has missed, if fewer than the `needed` number of it differ."""
    if len(seen := distinct_rows(drawn)) >= needed:
        return drawn
    more = distinct_rows(np.vstack([seen, first_distinct(rows, needed)]))[:needed]
    if len(more) < needed:
        raise DataError(
            f"n_clusters={needed} asks for more groups than the table has distinct rows, "
            f"{len(more)}. Lower it, or leave it out to have it chosen."
        )
    return np.vstack([drawn, more[len(seen) :]])


def _refuse_refit() -> NoReturn:
    raise DataError(
        "These coordinates rest on groups that were found in the same rows, so a bootstrap would "
        "understate their errors."
    )


register_method("cluster", _refuse_refit)


def _on_all(rows: Rows, bulk: Bulk, comparison: Comparison) -> Mixtures:
    """Carry the sample's mixture over to all the rows."""
    points = Points(rows.about(bulk.centre, comparison.basis @ bulk.matrix), bulk.reach)
    offered = DEGREES if comparison.chosen.k > 1 else HEAVY_DEGREES
    return iterate(points, comparison.chosen.mixture, _FULL_STEPS, offered)[0]


def _largest_first(sizes: Array, labels: NDArray[np.intp]) -> NDArray[np.intp]:
    """Order the groups by size, and equal ones by their first rows among `labels`."""
    return np.lexsort(((labels == np.arange(len(sizes))[:, None]).argmax(axis=1), -sizes))
