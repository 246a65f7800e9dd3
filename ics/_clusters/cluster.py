"""The function that finds groups."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from ics._clusters import settings
from ics._clusters.bulk import find_bulk, searched_rows
from ics._clusters.comparison import Comparison, choose
from ics._clusters.group_sums import GroupSums, discriminants
from ics._clusters.mixture import Mixtures
from ics._clusters.model import Findings, Rule, probabilities_of, residual_spreads
from ics._clusters.points import Points
from ics._clusters.result import Clusters
from ics._clusters.search import iterate, offered_degrees
from ics._clusters.second_look import missed_rows
from ics._data.door import Needs, prepare
from ics._data.rank import Room, WhiteSample
from ics._data.request import ColumnLike, CovariatesLike, Dims, NanPolicy, Rank, Request, TableLike
from ics._data.sample import Sample
from ics._data.whitening import whiten
from ics._engine.method import StoredMethod, register_method
from ics._errors import ConvergenceWarning, DataError, check_integer, warn
from ics._fit.fitted import Fit
from ics._fit.result import Result
from ics._linalg.dense import Array
from ics._missing.policy import NewRows
from ics._missing.stage import Draws
from ics._rows.machine import hold_blas
from ics._rows.progress import Progress, watching
from ics._rows.rows import Rows, take_columns
from ics._rows.simulation import Seed, as_seed
from ics._words import plural

MOST_CLUSTERS = 100

_MOST_PAIRS_NAMED = 3


def cluster(
    X: TableLike,
    n_clusters: int | None = None,
    *,
    max_clusters: int = 9,
    weights: ColumnLike | None = None,
    covariates: CovariatesLike | None = None,
    dim: Dims = None,
    nan_policy: NanPolicy = "raise",
    rank: Rank = "auto",
    rng: Seed = 0,
    progress: Progress = "auto",
) -> Clusters:
    """Find groups of rows, whatever the columns' units and correlations.

    Invariant coordinates suggest partitions. From each, a mixture of t distributions is fitted, and
    the one with the best penalized likelihood is kept. No column's unit or origin changes the
    groups, and in a table without ties no affine map does. Rounding and rating scales make no
    groups.

    Parameters
    ----------
    X : array, memory map, Dask array, data frame, or xarray object
        One row per observation. It is never changed.
    n_clusters : int, optional
        The number of groups, at most 100. By default it is chosen, and may be 1.
    max_clusters : int
        The largest number to try, if `n_clusters` is not given.
    weights : array_like, optional
        Counts, as in `fit`: a whole weight repeats its row, and 0 drops it, though it still gets a
        label. The groups' `sizes` are then sums of weights.
    covariates : frame, series, array, or list of str, optional
        As in `ics.fit`, and taken out by a robust regression, so that known groups are not found
        again. The `centres` are then those at the covariates' average.
    dim, nan_policy, rank, progress
        As in `fit`. A lower `rank` helps where rows are few for the columns, but is not affine
        invariant. With no more distinct rows than columns, a rank is chosen, with a `RankWarning`.
    rng : int or numpy.random.Generator
        The seed of the starts, of the sample on which a long table is searched, and of the
        imputation of missing values.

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

    In a table of n rows, fewer than √n / 2 rows count as outliers and not as a group. They get
    the label of the likeliest group, and do not move it.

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
        room = Room(lambda n: n - 2, n_clusters or most)
        white = prepare(
            Request(X, dim, nan_policy, rank, weights, covariates=covariates),
            Needs(room=room, draws=Draws(seed=seed), regress="robust"),
        )
        # A far row's powers may overflow. It is then simply far.
        with hold_blas(), np.errstate(over="ignore", invalid="ignore"):
            return _cluster(white, n_clusters, most, seed)


def _cluster(white: WhiteSample, k: int | None, most: int, seed: int) -> Clusters:
    # The mixture is fitted to these rows, whose missing values are imputed.
    sample, rows = white.sample, white.sample.rows
    comparison, drawn, whole = _search(white, k, most, seed)
    mixture, n_iter, converged = _finished(comparison, None if whole else rows)
    bulk, space = comparison.bulk, comparison.search.space

    rule = replace(
        Rule.of(space.centre, space.matrix, mixture),
        steps=space.ties.steps(rows.p),
        residual_spreads=residual_spreads(bulk.rows, space.matrix) if white.cut else None,
    )
    sums = GroupSums.of(rows, bulk, space.matrix, mixture)
    method = StoredMethod({"function": "cluster"})
    fit = Fit.of(method, bulk.whitening(white), discriminants(sums, bulk), "skewness")
    judged = None
    if sample.observed is not None:
        # No drawn value may decide a row's own group.
        judged = probabilities_of(NewRows(Rows(sample.given.source), fit.layout, True), rule, fit)
        sums = sums.counted_by(sample.given.holding(judged))
    order = _largest_first(sums.sizes, rule.probabilities(Rows(drawn)).argmax(axis=1))
    rule, sums = rule.reordered(order), sums.reordered(order)
    short = too_short(round(rows.effective_size) - sample.spent, len(bulk.matrix), len(order))
    centres = sums.centres(bulk) + (fit.adjustment.average if fit.adjustment else 0)
    findings = Findings(
        sizes=np.rint(sums.sizes).astype(np.intp),
        centres=sample.per_column(centres.T, np.nan).T,
        contrasts=sample.per_column(sums.contrasts().T, np.nan).T,
        certainties=sums.certainty / np.where(sums.sizes > 0, sums.sizes, 1),
        n_far=round(sums.sizes.sum() - sums.near.sum()),
        n_searched=len(drawn),
        chosen=k is None,
        candidates=tuple(each.k for each in comparison.candidates),
        criterion=comparison.criterion,
        distinct=tuple(comparison.admissible),
        supported=not short and (len(order) == 1 or comparison.supported),
        warnings=tuple(cautions(comparison, sample, order, sums.sizes, k is not None)),
        converged=converged,
        n_iter=n_iter,
    )
    # One group has no labels to change, and groups that are not there never settle.
    if not converged and findings.supported and len(order) > 1:
        warn(
            f"The groups were still moving after {n_iter} EM steps, so rows near their borders may "
            "be mislabelled. Compare the groups of another seed, or ask for fewer.",
            ConvergenceWarning,
        )
    probabilities = rule.probabilities(rows) if judged is None else take_columns(judged, order)
    return Clusters(Result(fit), rule, findings, probabilities)


def _search(
    white: WhiteSample, k: int | None, most: int, seed: int
) -> tuple[Comparison, Array, bool]:
    """Return the comparison, the rows that it rests on, and whether those are the whole table."""
    rows, generator = white.sample.rows, np.random.default_rng(seed)

    exactly = partial(whiten, epsilon=white.sample.epsilon, blur=white.sample.blur)

    def compared(drawn: Array) -> Comparison:
        bulk = find_bulk(drawn, white.matrix, exactly, k or 1, generator)
        return choose(bulk, k, most, seed)

    count = max(settings.SEARCHED_ROWS, settings.SEARCHED_PER_COLUMN * white.rank)
    drawn = searched_rows(rows, count, k or 1, generator)
    first = compared(drawn)
    if rows.effective_size <= count:
        return first, drawn, rows.row_values is None or rows.row_values.whole
    # A number that was given has a group to spare only if its groups are poorly supported.
    spare = most - first.chosen.k if k is None else 0 if first.supported else k - 1
    if spare:
        enough = math.ceil(2 * first.bulk.min_size)
        missed = missed_rows(rows, first.search.space, first.chosen.mixture, spare, enough)
        if len(missed):
            # They weigh too much in the sample, which the steps over all the rows put right.
            drawn = np.vstack([drawn, missed])
            return compared(drawn), drawn, False
    return first, drawn, False


def _finished(comparison: Comparison, rows: Rows | None) -> tuple[Mixtures, int, bool]:
    """Run EM to its end, and then over all the `rows`, if some were not searched.

    Return the mixture, the number of steps, and whether they converged.
    """
    search, found = comparison.search, comparison.chosen
    n_iter = found.n_iter
    # Pieces of one group drift for ever, so on a long table further steps would be wasted.
    drifting = rows is not None and found.k > 1 and not comparison.supported
    if not (found.converged or drifting):
        further = search.continued(found.mixture, settings.LAST_STEPS)
        # These steps must not cost a group its rows.
        if further.smallest >= min(found.smallest, search.min_size):
            found, n_iter = further, n_iter + further.n_iter
    if rows is None:
        return found.mixture, n_iter, found.converged
    steps = 1 if drifting else settings.WINNER_STEPS
    run = iterate(Points(rows, search.space), found.mixture, steps, offered_degrees(found.k))
    return run.mixtures, n_iter + run.n_iter, run.converged


def _refuse_refit() -> NoReturn:
    raise DataError(
        "These coordinates rest on groups that were found in the same rows, so a bootstrap would "
        "understate their errors."
    )


register_method("cluster", _refuse_refit, within_groups=True)


def _largest_first(sizes: Array, labels: NDArray[np.intp]) -> NDArray[np.intp]:
    """Order the groups by size, and equal ones by their first rows among `labels`."""
    return np.lexsort(((labels == np.arange(len(sizes))[:, None]).argmax(axis=1), -sizes))


def too_short(n: int, p: int, k: int) -> bool:
    """Whether n rows are too few to find k groups, or at least two, in p columns."""
    return n < settings.ROWS_PER_COLUMN * max(k, 2) * p


def cautions(
    comparison: Comparison,
    sample: Sample,
    order: NDArray[np.intp],
    sizes: Array,
    given: bool,
) -> Iterator[str]:
    """Yield each warning. `order` holds the mixture's groups by their labels, which `sizes` use."""
    n, p = round(sample.rows.effective_size) - sample.spent, len(comparison.bulk.matrix)
    k = comparison.chosen.k
    if short := too_short(n, p, k):
        yield _few_rows(n, p, k)
    if not given:
        yield from _passed_over(comparison)
    elif k > 1:
        yield from _weaknesses(comparison, np.argsort(order), sizes, short)
    yield from _ties(comparison, sample)


def _few_rows(n: int, p: int, k: int) -> str:
    said = f"{n:,} rows are few for {f'{k} groups' if k > 1 else 'finding groups'} in {p} "
    said += f"{plural('column', p)}: real groups may be missed, and chance ones found."
    # k groups span k − 1 directions, and one more leaves room for their common size.
    rank = k if k > 1 else max(n // (4 * settings.ROWS_PER_COLUMN), 1)
    if rank >= p:
        return f"{said} Add rows, or ask for fewer groups."
    return f"{said} Try rank={rank}, which keeps the main principal directions, or fewer columns."


def _weaknesses(
    comparison: Comparison, labels: NDArray[np.intp], sizes: Array, short: bool
) -> Iterator[str]:
    k, place = comparison.chosen.k, comparison.place
    if comparison.criterion[place] <= 0:
        # Whitening discards the correlations, which may be the only sign of overlapping groups.
        reduce = ""
        if k < len(comparison.bulk.matrix) and not short:
            reduce = f" If groups that differ in many columns at once overlap, try rank={k}."
        yield (
            f"These {k} groups are poorly supported: a single group explains the table as well. "
            f"Leave out n_clusters= to have the number chosen.{reduce}"
        )
    elif pairs := sorted(
        {tuple(sorted(labels[list(pair)].tolist())) for pair in comparison.touching[place]}
    ):
        named = "; ".join(f"{a} and {b}" for a, b in pairs[:_MOST_PAIRS_NAMED])
        more = "; and others" if len(pairs) > _MOST_PAIRS_NAMED else ""
        yield (
            f"There is no gap between groups {named}{more}. They overlap, or are pieces of one "
            "skewed or evenly filled group, so the split is poorly supported. Try fewer groups, or "
            "take logarithms of skewed columns."
        )
    if comparison.chosen.smallest < comparison.bulk.min_size:
        yield (
            f"Group {k - 1} has only {sizes[-1]:,.0f} {plural('row', sizes[-1])}, too few to "
            "tell a group from outliers. Try fewer groups."
        )


def _passed_over(comparison: Comparison) -> Iterator[str]:
    k, best = comparison.chosen.k, int(comparison.criterion.argmax())
    if best != comparison.place and comparison.touching[best]:
        other = comparison.candidates[best].k
        yield (
            f"{other} groups fit better than {k}, but some have no gap between them, as the pieces "
            "of a skewed or evenly filled group do. If you expect groups that overlap, pass "
            f"n_clusters={other}."
        )
    if k == comparison.most > 1:
        yield f"{k} groups are the most that were tried. Raise max_clusters= to look for more."


def _ties(comparison: Comparison, sample: Sample) -> Iterator[str]:
    """Name the columns whose values a reader may expect to be groups."""
    rows, named = comparison.bulk.rows, []
    for place, _, values, _ in comparison.search.space.ties.columns:
        if len(values) == 2 or np.mean(rows[:, place] == np.median(rows[:, place])) > 0.5:
            named.append(place)
    if named:
        yield (
            f"Most rows share one value, or there are only two, in {sample.name_columns(named)}. "
            "Such a value counts as an interval, so sharing it does not make rows a group. To "
            "look within one value, cluster its rows alone."
        )
