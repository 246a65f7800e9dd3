"""From a row to its robust distance and its p-value: what `screen` learns from a sample."""

from dataclasses import dataclass, replace

import numpy as np

from ics._numerics.linalg import EPS, Array, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.whitening import whiten
from ics._outliers.bulk_law import BulkLaw, fit_law
from ics._outliers.profile import ratios
from ics._outliers.reference import Reference, in_used_columns
from ics._outliers.subspace import Subspace
from ics._outliers.views import SUPPORT, View, find_views, folds
from ics._records import Record
from ics._scatters.estimate import whitener_of
from ics._scatters.evaluation import run_function
from ics._scatters.registry import BUILT_IN, scatter

# The part in the level of the distance off the kept directions, where `rank` cut some off.
_REMAINDER_SHARE = 1 / 3
# No reference row leaves an exact sum, so there is no law for it: such a row gets p ≤ 1e-100.
_LOG_IMPOSSIBLE = -100 * np.log(10)
# A row beyond this many robust spreads is held there, so that its squared distance is finite.
_FARTHEST = 1e100
# While the sample is fitted, a row counts as no more than this many robust spreads out.
_GROSS = 1e8


@dataclass(frozen=True, eq=False)
class Remainder(Record, kind="remainder"):
    """The law of a row's squared distance off the kept directions, with each column's unit."""

    units: Array
    law: BulkLaw


@dataclass(frozen=True, eq=False)
class ScreenModel(Record, kind="gauge"):
    """The robust centre and whitener, and the views of the rows that they whiten."""

    centre: Array
    whitener: Array
    views: tuple[View, ...]
    flat: Subspace | None
    remainder: Remainder | None
    shrinkage: float
    n_sampled: int

    def measure(self, unseen: bool, block: Array) -> Array:
        """Return each row's squared robust distance, and the log of its p-value."""
        with np.errstate(over="ignore", invalid="ignore"):
            points = np.nan_to_num((block - self.centre) @ self.whitener.T, nan=_FARTHEST)
            points = np.clip(points, -_FARTHEST, _FARTHEST)
            distances = [view.distances(points) for view in self.views]
            if self.flat is not None and self.remainder is not None:
                off = ratios(self.flat.residuals(block), self.remainder.units)
                distances.append(squared_norms(off))
            logs = self.log_pvalues(distances)
            if unseen and self.flat is not None:
                breach = self.flat.breaches(block).max(axis=1)
                impossible = _LOG_IMPOSSIBLE - np.log(np.maximum(breach, 1))
                logs = np.where(breach > 1, np.minimum(logs, impossible), logs)
        return np.column_stack([squared_norms(points), logs])

    def log_pvalues(self, distances: list[Array]) -> Array:
        """Combine the views' p-values: the least of them, each divided by its part in the level."""
        rest = 1 if self.remainder is None else 1 - _REMAINDER_SHARE
        parts = [(view.law, rest * view.share) for view in self.views]
        if self.remainder is not None:
            parts.append((self.remainder.law, _REMAINDER_SHARE))
        bounds = zip(parts, distances, strict=True)
        least = np.min(
            [law.log_tail(each) - np.log(share) for (law, share), each in bounds], axis=0
        )
        # 1 − exp(−q) is q where that is small. Unlike min(q, 1), it keeps the order of all rows.
        return np.where(least < -30, least, np.log(-np.expm1(-np.exp(np.maximum(least, -30)))))


def fit_screen_model(reference: Reference, seed: int) -> tuple[ScreenModel, Array]:
    """Learn from the reference's sample. Return its log p-values too, each row held out."""
    fit, _, _, cells, profile, flat = reference
    centre, whitener, points, shrinkage = _robust_fit(reference, seed)
    views, held_out = find_views(points, shrinkage > 0)
    distances = list(held_out.T)

    remainder = None
    if flat is not None and flat.noise is not None:
        remainder, off = _remainder(profile.in_spreads(cells), profile.spreads, fit.rank)
        distances.append(off)
        # The remainder's law judges the columns that vary.
        flat = replace(flat, tolerances=np.where(flat.constant, flat.tolerances, np.inf))
    model = ScreenModel(centre, whitener, tuple(views), flat, remainder, shrinkage, len(cells))
    return model, model.log_pvalues(distances)


def _robust_fit(reference: Reference, seed: int) -> tuple[Array, Array, Array, float]:
    """Return the sample's MCD as a centre and a whitener, the whitened rows, and its shrinkage."""
    fit, sample, _, cells, profile, _ = reference
    location, unmixing, mixing = in_used_columns(fit)
    n, (rank, p) = len(cells), unmixing.shape
    # Nearer, a row is just as plainly an outlier, and leaves the others their digits.
    extents = np.abs(profile.in_spreads(cells)).max(axis=1)
    drawn_in = (cells - profile.usual) * (_GROSS / np.maximum(extents, _GROSS))[:, None]
    origin, forward, back = location, unmixing, mixing
    if rank == p:
        spreads = fit.spreads[sample.used_columns, 0]
        origin, forward, back = profile.usual, np.diag(1 / spreads), np.diag(spreads)
    rows = (drawn_in + (profile.usual - origin)) @ forward.T

    white = whiten(Rows(rows), EPS)
    if white.rank < rank:
        # The sample has missed the few rows that span some directions. Far rows stand in for them.
        scores = (drawn_in - drawn_in.mean(axis=0)) @ unmixing.T
        missed = np.linalg.svd(scores, full_matrices=False).Vh[white.rank :]
        missed *= np.sign(np.take_along_axis(missed, np.abs(missed).argmax(1, keepdims=True), 1))
        far = rows.mean(axis=0) + np.sqrt(n) * missed @ (forward @ mixing).T
        white = whiten(Rows(np.vstack([rows, far])), EPS)
    mcd = scatter(BUILT_IN["mcd"], support=SUPPORT, reweight=False, rng=seed)
    robust = run_function(mcd, white.rows)
    assert robust.location is not None
    middle = white.mean + white.inverse @ robust.location
    whitener = whitener_of(robust)[0] @ white.matrix
    points = (rows - middle) @ whitener.T
    return origin + back @ middle, whitener @ forward, points, robust.shrinkage


def _remainder(standard: Array, spreads: Array, rank: int) -> tuple[Remainder, Array]:
    """Fit the law of the distance off `rank` principal directions, each row held out."""

    def units(rows: Array) -> Array:
        deviations = rows.std(axis=0)
        return np.where(deviations > 0, deviations, np.inf)

    n, p = standard.shape
    distances = np.empty(n)
    for fold in folds(n, 10):
        kept = whiten(Rows(standard[~fold]), EPS, rank)
        centred = standard[fold] - kept.mean
        residuals = centred - centred @ kept.matrix.T @ kept.inverse.T
        distances[fold] = squared_norms(ratios(residuals, units(standard[~fold])))
    # Correlated residuals spread as fewer would. The log of χ²_k has variance near 2 / k, and the
    # lower quartile, which outliers leave alone, lies 0.67 deviations below the median.
    lower, median = np.quantile(distances, [0.25, 0.5])
    variance = (np.log(median / lower) / 0.67) ** 2 if lower > 0 else np.inf
    dimension = round(np.clip(2 / max(variance, EPS), 1, p - rank))
    return Remainder(units(standard) * spreads, fit_law(distances, dimension)), distances
