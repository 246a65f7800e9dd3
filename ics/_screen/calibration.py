"""How `screen` learns its model from a sample.

A row that helped to choose a direction lies far along it by that very choice, and rows that shaped
a scatter lie nearer than others. So the distributions are fitted to distances from fits that did
not see the row: they then hold for these rows and for new ones alike.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ics._data.columns import ratios
from ics._data.request import Ordered
from ics._data.series import series_autocorrelation
from ics._data.whitening import whiten
from ics._linalg.dense import EPS, Array, Indices, squared_norms
from ics._linalg.rounding import TIE
from ics._outliers.reference import Reference, regression_of
from ics._rows.machine import threaded_fold
from ics._rows.rows import Rows
from ics._screen import constants as constants
from ics._screen.bulk_distribution import MIDDLE, BulkDistribution, finite_logs, fit_distribution
from ics._screen.column_distributions import (
    ColumnDistributions,
    ColumnSample,
    varying_columns,
    with_own_tail,
)
from ics._screen.groups import find_groups, group_log_pvalues
from ics._screen.model import KnownRows, Remainder, ScreenModel, points_of
from ics._screen.robust_frame import Frame, robust_frame
from ics._screen.statistics import Distance, Statistic, find_distances

# On fewer cells the time goes to Python itself, which threads cannot share.
_THREADED_CELLS = 50_000


def fit_screen_model(
    reference: Reference, affine: bool, ordered: Ordered, clean: bool, seed: int
) -> tuple[ScreenModel, Array]:
    """Learn from the reference's sample. Return its log p-values too, each row held out."""
    _, _, places, cells, observed, profile, flat = reference
    sample = _Sample(reference, affine, clean, seed)
    frame, columns, (n, rank) = sample.frame, sample.columns, sample.points.shape

    # The sample is in random order. Short tables can spare fewer rows at a time.
    n_folds = 10 if n < 20 * rank else 5
    distances, *judged = sample.held_out(np.arange(n) % n_folds)
    distributions, for_later, worth = sample.distributions(distances, 1), [], 1.0

    order, bulk = np.argsort(places[frame.active]), sample.bulk
    autocorrelation = series_autocorrelation(sample.points[order[bulk[order]]])
    if ordered is True or (ordered == "auto" and autocorrelation > 0):
        # A row's neighbours would predict it, so they are held out with it.
        worth = (1 - autocorrelation) / (1 + autocorrelation)
        later = sample.held_out(np.argsort(order) * n_folds // n)[0]
        # A few independent rows leave even the median in doubt, so it is raised by its error.
        for_later = sample.distributions(later * np.exp(np.sqrt(np.pi / (worth * n * rank))), worth)

    tails = np.min([f.log_tail(d) for f, d in zip(distributions, distances, strict=True)], axis=0)
    ordinary = sample.standard[
        bulk & (tails >= min(np.log(constants.SUSPECT), np.median(tails[bulk])))
    ]
    if long_tailed := with_own_tail(columns, ordinary):
        # All outliers may be on one side, which holds half of the rows.
        own = ColumnDistributions.of(long_tailed, profile, worth, 2 * constants.MOST_OUTLIERS)
        distributions, for_later = (
            _floored(each, sample.found, own, frame) for each in (distributions, for_later)
        )

    remainder = None
    if flat is not None and sample.cut:
        remainder = Remainder(_deviations(sample.standard) * profile.spreads, distributions[-1])
        # The remainder's distribution judges the columns that vary.
        flat = replace(flat, tolerances=np.where(flat.constant, flat.tolerances, np.inf))
    added = float(np.linalg.eigvalsh(frame.floor)[-1])
    model = ScreenModel(
        frame.centre,
        frame.whitener,
        sample.statistics(distributions),
        flat,
        remainder,
        shrinkage=added if added > 1 / 2 else 0.0,
        n_sampled=len(cells),
        columns=ColumnDistributions.of(columns, profile, worth, constants.WILD_CELLS)
        if columns
        else None,
        idle=None if frame.active.all() else frame.points[frame.active.argmin()].copy(),
        autocorrelation=autocorrelation,
        later_laws=tuple(for_later),
        groups=sample.groups,
    )
    held = _for_every_row(distances, frame)
    bounds = model.log_bounds(cells, held, unseen=False)[frame.active][bulk]
    model = replace(model, overlap=_overlap(model, bounds))
    if judged:
        means = np.zeros((len(held), len(cells)))
        means[:, frame.active] = judged[0]
        incomplete = np.isnan(observed).any(axis=1)
        held = list(np.where(incomplete, model.allowing_for_missing(observed, list(means)), held))
    whole = cells if observed is cells else model.regression.completed(observed)
    logs = model.log_pvalues(observed, whole, held, unseen=False)
    if not clean:
        return model, logs
    known = KnownRows.of(logs)
    return replace(model, known=known), known.raised(logs)


class _Sample:
    """The rows of the sample that are not idle, and the distances that are found on them."""

    def __init__(self, reference: Reference, affine: bool, clean: bool, seed: int) -> None:
        self.cut = reference.flat is not None and reference.flat.noise is not None
        standard = reference.profile.in_spreads(reference.cells)
        # Where directions were cut off, the remainder looks at the columns.
        incomplete = reference.observed is not reference.cells
        known = reference.profile.in_spreads(reference.observed) if incomplete else standard
        frame = robust_frame(reference, affine, np.ones(len(standard), bool))
        self.groups = find_groups(
            frame, reference.fit.rows.n, np.random.default_rng(seed), affine, clean
        )
        bulk = (group_log_pvalues(self.groups, reference.cells) == 0) | ~frame.active
        self.frame = frame = frame if bulk.all() else robust_frame(reference, affine, bulk)
        self.columns = [] if affine or self.cut else varying_columns(known[bulk])
        self.bulk = bulk[frame.active]
        self.points, self.standard = frame.points[frame.active], standard[frame.active]
        # The distributions are those of complete rows, but no imputed value may decide a row's own
        # p-value.
        self._versions = [(self.points, self.standard)]
        if incomplete:
            regression = regression_of(frame.centre, frame.whitener, reference.flat)
            judged = regression.completed(reference.observed[frame.active])
            points = points_of(judged, frame.centre, frame.whitener)
            self._versions.append((points, reference.profile.in_spreads(judged)))
        find = partial(find_distances, floor=frame.floor, measured=_measured(self.columns, frame))
        self.found = find(self.points[self.bulk])
        self._find = partial(find, n_leading=len(self.found["leading"].matrix))

    def held_out(self, folds: Indices) -> Array:
        """Return each statistic's distances, then the remainder's, from fits to the other folds.

        They come for the rows as imputed and, if values are missing, again with those at their
        means.
        """
        points, standard = self.points, self.standard

        def measured(fold: int) -> Array:
            out = folds == fold
            left_out = np.array([each[out] for each, _ in self._versions])
            found = [each.of(left_out) for each in self._find(points[self.bulk & ~out]).values()]
            if self.cut:
                others = np.array([each[out] for _, each in self._versions])
                found.append(_off_directions(standard[~out], others, points.shape[1]))
            distances = np.zeros((len(left_out), len(found), len(points)))
            distances[..., out] = np.stack(found, axis=1)
            return distances

        threaded = points.size >= _THREADED_CELLS
        return threaded_fold(measured, np.unique(folds).tolist(), np.add, threaded)

    def distributions(self, distances: Array, worth: float) -> list[BulkDistribution]:
        """Return the distributions of distances that were `held_out`."""
        distributions, apart = [], self.frame.apart[self.frame.active][self.bulk]
        distances, (n, rank) = distances[:, self.bulk], self.points.shape
        # Many rows may show a lighter tail than the normal one, as those of overlapping groups do.
        # Ties only seem to.
        tied = self.frame.copies.max() + 1 < n or np.trace(self.frame.tied) > 1 / np.sqrt(n)
        doubt = 1 if tied else min(constants.rows_to_calibrate(rank) / (worth * n), 1)
        for seen, distance in zip(distances, self.found.values(), strict=False):
            dimension = len(distance.matrix)
            distribution = fit_distribution(seen, dimension, worth)
            distribution = _at_least_normal(distribution, dimension, doubt)
            if not self.columns and apart.any():
                # No column's distribution says that these rows are only as odd as they are rare.
                own = fit_distribution(seen[apart], dimension, worth, outliers=0)
                distribution = _with_class(distribution, own, apart.mean())
            distributions.append(distribution)
        if self.cut:
            n_cut = self.standard.shape[1] - self.points.shape[1]
            distributions.append(fit_distribution(distances[-1], n_cut, worth))
        return distributions

    def statistics(self, distributions: list[BulkDistribution]) -> tuple[Statistic, ...]:
        """Give each distance its distribution and its Bonferroni weight."""
        weights = constants.BONFERRONI_WEIGHTS
        total = sum(weights[name] for name in self.found) + bool(self.columns) * weights["columns"]
        pairs = zip(self.found.items(), distributions, strict=False)
        return tuple(
            Statistic(name, *found, distribution, weights[name] / total)
            for (name, found), distribution in pairs
        )


def _overlap(model: ScreenModel, log_bounds: Array) -> float:
    """Return by what factor Bonferroni's rule is conservative, as the statistics are correlated.

    The factor is estimated at a level so high that outliers alone cannot account for the rows below
    it. The statistics agree less on rarer rows, so only its square root is used. It is also capped,
    so that it flags no more rows than the usual level allows.
    """
    common, rare = (
        share * len(log_bounds) / ((log_bounds <= np.log(share)).sum() + 1)
        for share in (constants.MOST_OUTLIERS, constants.USUAL_LEVEL)
    )
    most = 1 / max(statistic.share for statistic in model.views)
    return float(max(1, min(np.sqrt(min(common, most)), rare)))


def _measured(columns: list[ColumnSample], frame: Frame) -> Array:
    """Return a basis of the columns in which no value is common, if they span only a part."""
    from scipy.linalg import orth

    directions = frame.columns()[1][[column.place for column in columns if column.rest == 1]]
    basis = orth(directions.T, TIE).T if len(directions) else directions
    return basis if len(basis) < len(frame.floor) else basis[:0]


def _for_every_row(distances: Array, frame: Frame) -> list[Array]:
    """Give the copies of a row, which were in different folds, their mean, and idle rows 0."""
    counts, copies = np.bincount(frame.copies), frame.copies[frame.active]
    return [(np.bincount(copies, d, len(counts)) / counts)[frame.copies] for d in distances]


def _at_least_normal(fitted: BulkDistribution, dimension: int, share: float) -> BulkDistribution:
    """Make a tail at least a `share` of a normal table's."""
    from scipy.special import chdtrc

    return fitted.at_least(finite_logs(share * chdtrc(dimension, np.exp(fitted.knots))))


def _with_class(
    distribution: BulkDistribution, own: BulkDistribution, share: float
) -> BulkDistribution:
    """Make a tail as heavy as a `share` of rows with their `own` distribution makes it."""
    # That distribution may fall between two knots, so each takes the tail at the one before.
    before = np.exp(np.r_[distribution.knots[0], distribution.knots[:-1]])
    return distribution.at_least(np.log(share) + own.log_tail(before))


def _floored(
    distributions: list[BulkDistribution],
    found: dict[str, Distance],
    columns: ColumnDistributions,
    frame: Frame,
) -> list[BulkDistribution]:
    """Make each distance's tail as heavy as these columns' tails make it.

    A row that is far out in one column is that far in a statistic, times the statistic's slope on
    the column.
    """
    (deviations, directions), floored = frame.columns(), []
    for distribution, distance in zip(distributions, found.values(), strict=False):
        slopes = np.maximum(np.sqrt(squared_norms(directions @ distance.matrix.T)), EPS)
        # The other directions add about the median distance.
        excess = np.maximum(np.exp(distribution.knots) - np.exp(distribution.knots[MIDDLE]), 0)
        with np.errstate(over="ignore"):
            reaches = np.sqrt(excess)[:, None] / slopes * deviations
        floored.append(distribution.at_least(columns.log_farther(frame.centre, reaches)))
    return floored


def _deviations(rows: Array) -> Array:
    deviations = rows.std(axis=0)
    return np.where(deviations > 0, deviations, np.inf)


def _off_directions(fitted: Array, others: Array, rank: int) -> Array:
    """Return the squared distances of the `others` off the `fitted` rows' principal directions."""
    kept = whiten(Rows(fitted), EPS, rank)
    centred = others - kept.mean
    residuals = centred - centred @ kept.matrix.T @ kept.inverse.T
    return squared_norms(ratios(residuals, _deviations(fitted)))
