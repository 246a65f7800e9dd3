"""The minimum covariance determinant, by FAST-MCD (Rousseeuw and Van Driessen 1999)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import median_and_mad
from ics._linalg.dense import EPS, Array, Indices, inverse_factors, squared_norms
from ics._linalg.rounding import shuffled, smallest
from ics._rows.machine import threaded_fold
from ics._rows.rows import Rows
from ics._rows.simulation import Seed
from ics._rows.statistics import fobi_rotation
from ics._scatters.estimate import Estimate, mapped
from ics._scatters.mcd_steps import SAME, Adjust, LostDigits, Moments, Monomials
from ics._scatters.parameters import Range, seed_of
from ics._scatters.registry import built_in
from ics._scatters.scatter import require_rows
from ics._scatters.shrinkage import Collapse, Shrinkage, shrinking

_STARTS = 500
_GROUPS = 5
_KEPT = 10
_BATCH_CELLS = 2**18
# A pivot below this share of its variance is rounding.
_SINGULAR = 1e-14
# The thickness of a hyperplane, in robust standard deviations.
_ON_PLANE = 1e-7
# Spreads below this, on whitened rows, are rounding.
_NO_SPREAD = 1e-12

_REWEIGHTING_QUANTILE = 0.975

high_breakdown = partial(built_in, affine=True, consistent=True, blocks=True, gathers=True)


class ExactFit(Exception):
    """So many rows lie on one hyperplane that the least determinant is 0."""

    def __init__(self, on_plane: Array) -> None:
        self.on_plane = on_plane


@dataclass(frozen=True, eq=False)
class Fits:
    """A batch of locations, the Cholesky factors of their scatters, and log-determinants."""

    locations: Array
    factors: Array
    log_dets: Array

    def __len__(self) -> int:
        return len(self.log_dets)

    def __getitem__(self, key: slice | Indices | NDArray[np.bool_]) -> "Fits":
        return Fits(*(part[key] for part in vars(self).values()))

    def __add__(self, other: "Fits") -> "Fits":
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Fits(*map(np.concatenate, parts))

    def best(self, size: int) -> "Fits":
        """Return the `size` distinct fits of least determinant, singular ones aside."""
        return self[_best(self.log_dets, size)]


def _best(log_dets: Array, size: int) -> Indices:
    order = np.argsort(log_dets)[: np.isfinite(log_dets).sum()]
    ordered, distinct = log_dets[order], np.ones(len(order), dtype=bool)
    distinct[1:] = ordered[1:] - ordered[:-1] > SAME
    return order[distinct][:size]


def _fit_subsets(points: Array, subsets: Indices, adjust: Adjust) -> Fits:
    """Fit each row of `subsets`. A singular fit gets an infinite log-determinant."""
    chosen = points.take(subsets, axis=0)
    size = subsets.shape[1]
    locations = np.full(size, 1 / size) @ chosen
    chosen -= locations[:, None]
    return _factored(locations, chosen.mT @ chosen / (size - 1), adjust)


def _factored(locations: Array, covariances: Array, adjust: Adjust) -> Fits:
    if adjust is not None:
        covariances = adjust(covariances)
    try:
        factors: Array = np.asarray(np.linalg.cholesky(covariances))
    except np.linalg.LinAlgError:
        factors = np.zeros_like(covariances)
        for factor, covariance in zip(factors, covariances, strict=True):
            with suppress(np.linalg.LinAlgError):
                factor[:] = np.linalg.cholesky(covariance)
    pivots = factors.diagonal(0, 1, 2) ** 2
    regular = (pivots > _SINGULAR * np.maximum(covariances.diagonal(0, 1, 2), 1)).all(axis=1)
    log_dets = np.full(len(locations), np.inf)
    log_dets[regular] = np.log(pivots[regular]).sum(axis=1)
    return Fits(locations, factors, log_dets)


def _squared_distances(points: Array, fits: Fits) -> Array:
    """Return each fit's squared distances to the points, as a row."""
    whiteners = inverse_factors(fits.factors)
    stacked = whiteners.reshape(-1, points.shape[1])
    offsets = (whiteners @ fits.locations[:, :, None]).reshape(-1, 1)

    def kernel(block: Array) -> Array:
        whitened = stacked @ block.T
        whitened -= offsets
        return squared_norms(whitened.reshape(len(fits), -1, len(block)).mT).T

    return Rows(points).map(kernel, len(fits)).T


def concentrate(
    points: Array, distances: Array, support: float, floor: Array, steps: int = 10
) -> tuple[Array, Array]:
    """Refit a share `support` of the points, from those of least `distances`, in so many steps.

    Returns their mean, and a Cholesky factor of their scatter: the covariance as it is for normal
    data, plus a `floor` that is positive definite. Ten steps are enough from a poor start.
    """
    n, p = points.shape
    size, factor = min(max(round(support * n), p + 2), n), consistency_factor(support, p)
    # Beside gross errors the floor is lost to rounding, and this share of each variance stands in.
    factors = factor * (1 + 8 * p * EPS * np.eye(p))
    for step in range(steps):
        fit = _fit_subsets(points, smallest(distances[None], size), lambda x: factors * x + floor)
        if step < steps - 1:
            distances = _squared_distances(points, fit)[0]
    return fit.locations[0], fit.factors[0]


class MCDSearch:
    """The search for the best h of some whitened rows.

    It works on ``points = (rows − centre) / spread``, shuffled. Medians give the centre and the
    spread; they keep far outliers from costing digits, and do not change which rows are chosen.
    `adjust` works in the units of the rows, so with it the spread is 1.
    """

    def __init__(
        self, whitened: Array, h: int, rng: np.random.Generator, adjust: Adjust = None
    ) -> None:
        self._adjust = adjust
        self._monomials: Monomials | None = None
        self.n, self.p = whitened.shape
        self.h = h
        self._rng = rng
        # The rows of a start of p + 1 would all tie in distance, and rounding would choose.
        self._start_size = self.p + 2
        self._group = max(300, 6 * self.p)
        self.points = shuffled(whitened, rng)
        head = self.points[: _GROUPS * self._group]
        self.centre, spread = median_and_mad(head)
        self.spread = np.where((spread > _NO_SPREAD) & (adjust is None), spread, 1.0)
        self.directions = _revealing_directions(whitened, head)
        self._projections = _rankings(head, self.directions)
        self.points -= self.centre
        self.points /= self.spread
        self.sample = self.points[: len(head)]

    def candidates(self, ranked: bool = True, starts: int | None = None) -> Fits:
        """Return the best few fits, after some concentration steps on nested subsets.

        The last steps serve only to rank them. `starts` is the number of random ones.
        """
        if starts is None:
            # A random start is hardly ever clean in many columns, so there fewer are tried.
            starts = int(np.clip(_STARTS * (30 / self.p) ** 2, 50, _STARTS))
        groups = np.array_split(self.sample, max(1, len(self.sample) // self._group))
        fits = self._fit(self.sample, smallest(self._projections, self._share(self.sample)))
        for group in groups:
            ranks = self._rng.random((starts // len(groups), len(group)))
            fits += self._concentrate(group, ranks, 3, _KEPT)
        fits = self._concentrate(self.sample, fits, 2, _KEPT)
        if ranked:
            fits = self._concentrate(self.points[: 10 * len(self.sample)], fits, 2, _KEPT)
        return fits if len(fits) else self.fit_rows(np.arange(self.n), self._adjust)

    def best(self) -> Fits:
        """Concentrate the best candidates on all rows until they stop changing; return the best."""
        size = int(np.clip(20_000 // self.n, 1, _KEPT))
        # Shrunk steps may raise the determinant, so there the number of them matters.
        finalists = self.candidates(size < _KEPT or self._adjust is not None)[:size]
        fits = self._concentrate(self.points, finalists, None, 1)
        if not len(fits):
            raise self._exact_fit(
                self.points[smallest(self.squared_distances(finalists[:1]), self.h)]
            )
        return fits

    def fit_rows(self, indices: Indices, adjust: Adjust) -> Fits:
        """Return the fit of these points, which must not lie on a hyperplane."""
        fit = _fit_subsets(self.points, indices[None], adjust)
        if np.isinf(fit.log_dets[0]):
            raise self._exact_fit(self.points[indices])
        return fit

    def squared_distances(self, fit: Fits) -> Array:
        """Return the squared distances of all points under one fit."""
        return _squared_distances(self.points, fit)[0]

    def distances_of(self, whitened: Array, fits: Fits) -> Array:
        """Return each fit's squared distances to rows like those given, as a row."""
        return _squared_distances((whitened - self.centre) / self.spread, fits)

    def _share(self, points: Array) -> int:
        return -(-len(points) * self.h // self.n)

    def _exact_fit(self, subset: Array) -> ExactFit:
        centre = subset.mean(axis=0)
        normal = np.linalg.svd(subset - centre, full_matrices=False).Vh[-1]
        on_plane = self.points[np.abs(self.points @ normal - centre @ normal) < _ON_PLANE]
        return ExactFit(max(on_plane, subset, key=len) * self.spread + self.centre)

    def _fit(self, points: Array, subsets: Indices) -> Fits:
        fits = _fit_subsets(points, subsets, self._adjust)
        # A shrunk fit is never singular. It may seem so if it holds gross errors, and is dropped.
        for subset in subsets[np.isinf(fits.log_dets)][: 3 if self._adjust is None else 0]:
            if len((exact := self._exact_fit(points[subset])).on_plane) >= self.h:
                raise exact
        return fits

    def _concentrate(
        self, points: Array, starts: Fits | Array, steps: int | None, kept: int
    ) -> Fits:
        """Refit each start to its nearest points, `steps` times or until that gains nothing.

        A start is a fit, or a row of numbers whose least choose a few points. The best are `kept`.
        """
        if isinstance(starts, Fits):
            starts = starts[np.isfinite(starts.log_dets)]
        if Monomials.suit(points, len(starts)):
            with suppress(LostDigits):
                return self._by_monomials(points, starts, steps, kept)
        fits = starts
        if not isinstance(fits, Fits):
            fits = _fit_subsets(points, smallest(fits, self._start_size), self._adjust)
        share = self._share(points)

        def run(batch: Fits) -> Fits:
            settled = batch[:0]
            for step in count() if steps is None else range(steps):
                batch = batch[np.isfinite(batch.log_dets)]
                if not len(batch):
                    break
                before = batch.log_dets
                batch = self._fit(points, smallest(_squared_distances(points, batch), share))
                if step:
                    moving = batch.log_dets < before - SAME
                    settled, batch = settled + batch[~moving], batch[moving]
            return settled + batch

        return _in_batches(run, fits, points.size).best(kept)

    def _by_monomials(
        self, points: Array, starts: Fits | Array, steps: int | None, kept: int
    ) -> Fits:
        # On a short table, every stage has the same points.
        if self._monomials is None or not np.array_equal(points, self._monomials.points):
            self._monomials = Monomials(points, self._adjust)
        monomials = self._monomials

        def run(batch: Fits | Array) -> Fits:
            if isinstance(batch, Fits):
                first = Moments(batch.locations.T, (batch.factors @ batch.factors.mT).T)
            else:
                first = monomials.fitted(batch, self._start_size)
            found, log_dets = monomials.concentrated(first, self._share(points), steps)
            best = _best(log_dets, kept)
            return _factored(found.locations.T[best], found.covariances.T[best], None)

        return _in_batches(run, starts, len(points) + (self.p + 1) ** 2).best(kept)


def _in_batches(run: Callable[[Any], Fits], starts: Fits | Array, cells: int) -> Fits:
    """Run batches of starts over threads. A start needs so many `cells`."""
    size = max(1, _BATCH_CELLS // cells)
    batches = [starts[first : first + size] for first in range(0, len(starts) or 1, size)]
    return threaded_fold(run, batches, Fits.__add__)


def _revealing_directions(whitened: Array, sample: Array) -> Array:
    """Return, as rows, the directions of extreme kurtosis and of greatest skewness.

    They start the search where no random start would be clean (after Peña and Prieto 2001).
    """
    rows = Rows(whitened)
    extreme = fobi_rotation(rows)[[0, -1]]
    skewed = np.vstack([extreme, rows.reduce(lambda block: squared_norms(block) @ block)])
    for _ in range(10):
        skewed = (skewed @ sample.T) ** 2 @ sample
        lengths = np.sqrt(squared_norms(skewed))[:, None]
        skewed /= np.where(lengths > 0, lengths, 1)
    return np.vstack([extreme, skewed])


def _rankings(sample: Array, directions: Array) -> Array:
    """Return rankings, as rows, that put outliers last: by distance, and along each direction."""
    scores = directions @ sample.T
    # An odd count makes the median a row's own score; a midpoint would make two rows tie.
    middle = np.median(scores[:, : (len(sample) - 1) | 1], axis=1, keepdims=True)
    return np.vstack([squared_norms(sample), np.abs(scores - middle)])


def searched_estimate(
    name: str,
    rows: Rows,
    support: float | None,
    rng: Seed,
    shrinkage: float | str,
    estimator: Callable[[MCDSearch, float], Estimate],
) -> Estimate:
    """Search for a share `support` of the rows, and return what `estimator` makes of that."""
    n, p, seed = rows.n, rows.p, seed_of(rng)
    require_rows(name, rows, max(2 * p, p + 3))
    h = (n + p + 1) // 2 if support is None else max(round(support * n), p + 2)

    def estimate(rows: Rows, share: float) -> Estimate:
        adjust = shrinker(share, consistency_factor(h / n, p))
        search = MCDSearch(rows.to_array(), h, np.random.default_rng(seed), adjust)
        try:
            return _in_rows(estimator(search, share), search)
        except ExactFit as exact:
            collapse = Collapse.through(rows, exact.on_plane)
        except Collapse as found:
            on_plane = search.points[found.holds(search.points)]
            collapse = Collapse.through(rows, on_plane * search.spread + search.centre)
        if (tied := collapse.count / n) < 0.99:
            collapse.way_out = f'use ics.scatter("mcd", support=...) well above {tied:.2f}, or '
        raise collapse

    return shrinking(rows, shrinkage, estimate)


def shrinker(share: float, factor: float) -> Adjust:
    """Return the shrinkage of covariances that `factor` is yet to multiply."""
    if not share:
        return None
    return lambda raw: (1 - share) * raw + share / factor * np.eye(raw.shape[-1])


def _in_rows(estimate: Estimate, search: MCDSearch) -> Estimate:
    return mapped(estimate, np.diag(search.spread), search.centre)


def consistency_factor(share: float, p: int) -> float:
    """Return what makes the covariance of the central `share` of normal data consistent."""
    from scipy.special import chdtr, chdtri

    return share / chdtr(p + 2, chdtri(p, 1 - share))


@high_breakdown("mcd")
def mcd(
    rows: Rows,
    *,
    support: Annotated[float, Range(0.5, 1, ends="[]")] | None = None,
    reweight: bool = True,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """The minimum covariance determinant estimate (Rousseeuw and Van Driessen 1999)."""
    from scipy.special import chdtri

    def estimator(search: MCDSearch, share: float) -> Estimate:
        fit = search.best()
        factor = consistency_factor(search.h / rows.n, rows.p)
        if reweight:
            cutoff = factor * chdtri(rows.p, 1 - _REWEIGHTING_QUANTILE)
            factor = consistency_factor(_REWEIGHTING_QUANTILE, rows.p)
            inside = np.flatnonzero(search.squared_distances(fit) <= cutoff)
            fit = search.fit_rows(inside, shrinker(share, factor))
        root = fit.factors[0]
        return Estimate(factor * root @ root.T, fit.locations[0])

    return searched_estimate("mcd", rows, support, rng, shrinkage, estimator)
