"""Fitting again on rows that are drawn from the fitted ones: the bootstrap, and disjoint halves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._covariates.adjustment import Adjustment, Regress
from ics._covariates.coding import Covariates
from ics._covariates.design import Design
from ics._covariates.stage import adjusted
from ics._data.door import require_memory
from ics._data.rank import WhiteSample, whiten_sample
from ics._data.sample import Sample
from ics._data.series import longest_memory
from ics._engine.coordinates import Coordinates
from ics._engine.method import Method
from ics._errors import (
    ConvergenceWarning,
    DataError,
    ScatterError,
    ShrinkageWarning,
    collecting,
    warn,
)
from ics._linalg.dense import EPS, Array, Indices, squared_norms
from ics._missing.record import Imputation
from ics._missing.stage import DONORS, Draws, with_missing_counted
from ics._rows.places import nearness_order
from ics._rows.progress import Progress, watching
from ics._rows.rows import Rows
from ics._rows.sampling import FEWEST_RUNS, widening_for
from ics._rows.simulation import Seed, as_seed, simulate
from ics._scatters.foreign import is_given
from ics._scatters.scatter import Scatter, evaluate

# Beyond this share, resamples that failed or did not converge could distort the spread.
_TOLERATED_SHARE = 0.1
# Equal values that are rebuilt from scores differ by far less than this share of their spread.
_REBUILT = 1e-10
# Runs of k times a series' memory lose about 1/2k of a variance. Below the first figure, they are
# lengthened to the second.
_FEWEST_MEMORIES, _AMPLE_MEMORIES = 4, 10
# The first power of two past `FEWEST_RUNS`, since a map is cut in halves.
_REGIONS = 32

_SHUFFLES = 3

_Drawn = tuple[Sample, Indices]


class ImputedCells(NamedTuple):
    """How a fit's missing values were treated, and `np.packbits` of each row's missing cells."""

    imputation: Imputation
    missing: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Refits:
    """A fit's rows, rebuilt from its scores, and all that it takes to fit some of them again.

    A refit's *gain* is its unmixing as it acts on the fit's standardized scores.
    """

    method: Method
    sample: Sample
    whitened: Callable[..., WhiteSample]
    # From the standardized scores to the sample's columns.
    mixing: Array
    # The scores' standard deviations and correlations.
    spreads: Array
    correlations: Array
    # The runs into which the rows are cut if their order matters, and else 0.
    runs: int
    # What makes up for there being few of them, as Student's t does.
    widening: float
    tied: bool

    @classmethod
    def of(
        cls,
        method: Method,
        fitted: Coordinates,
        scores: Rows,
        imputed: ImputedCells | None,
        regression: tuple[Adjustment, Design] | None,
        series: bool,
    ) -> "Refits":
        """Rebuild the rows. Their order matters if they are a `series`, or to a scatter."""
        if any(map(is_given, method.scatters)):
            raise DataError(
                "The bootstrap computes the scatters anew for each resample, which it cannot do "
                "for a given matrix. Pass a function of the rows in its place."
            )
        require_memory(scores.source, "A refit on halves or by the bootstrap")
        declared = any(scatter.ordered for scatter in method.scatters)
        data, mixing = scores.to_array(gaps=declared), np.eye(scores.p)
        # Coordinates are matched by correlation, and under a robust scatter their spreads differ.
        spreads, location = np.nanstd(data, axis=0), np.zeros(scores.p)
        standard = (data - np.nanmean(data, axis=0))[~np.isnan(data[:, 0])] / spreads
        if not method.affine or imputed is not None:
            used = ~np.isnan(fitted.location)
            mixing, location = fitted.mixing[used], fitted.location[used]
            data = data @ mixing.T + location
        kept = ~np.isnan(scores.to_array(gaps=True)[:, 0]) | declared
        if imputed is not None:
            data = _with_missing(
                data, np.unpackbits(imputed.missing[kept], axis=1, count=len(mixing)) > 0
            )
        rows = scores.holding(data)
        if not declared:
            rows = Rows(data, row_values=scores.row_values and scores.row_values.compact())
        sample = Sample.of(replace(rows, location=location if fitted.fixed_location else None))
        how: Regress = "plain"
        if regression is not None:
            # No linear effect changes a fit, so the residuals may stand for the rows.
            how, known = regression[0].how, Covariates(regression[0].coding, regression[1])
            sample = replace(sample, covariates=known.taken(kept))
        whitened = partial(_whitened, imputed, how, scores.p)
        # A user's scatter may call ours.
        with collecting(ConvergenceWarning, ShrinkageWarning):
            white = whitened(sample, np.random.default_rng(0))
            doubtful = (scatter for scatter in method.scatters if not scatter.theory)
            ordered = series or declared or any(depends_on_order(x, white) for x in doubtful)
        runs, widening = _runs(white.rows) if ordered else (0, 1.0)
        if not ordered and (places := rows.coords) is not None:
            # In this order, runs of rows are regions.
            sample = sample.taken(order := nearness_order(places))
            method = method.using(tuple(following(x, order, len(order)) for x in method.scatters))
            runs = max(2, min(_REGIONS, math.isqrt(len(order))))
            widening = widening_for(runs)
        correlations = standard.T @ standard / len(standard)
        scores_and_runs = mixing * spreads, spreads, correlations, runs, widening
        return cls(method, sample, whitened, *scores_and_runs, bool(fitted.ties))

    def bootstrap(self, count: int, rng: Seed, progress: Progress) -> Array:
        """Return the gains of resamples, matched to the fit in order and signs."""
        outcomes, refusals = self._outcomes(
            lambda generator: [self.sample.resampled(generator, self.runs)], count, rng, progress
        )
        gains, (shrunk, unconverged) = outcomes[:, 0, :-2], outcomes[:, 0, -2:].T > 0
        kept, needed = ~np.isnan(gains[:, 0]), max(2, count / 2)
        # Repeating rows makes ties, and a fit that shrinks for those is unlike the one in question.
        if not self.tied and (kept & ~shrunk).sum() >= needed:
            kept &= ~shrunk
        if kept.sum() < needed:
            raise DataError(
                f"The fit failed on {len(refusals)} of {count} resamples, which repeat some rows "
                f"and omit others: the table has too few distinct rows. One said: {refusals[0]}"
            )
        doubtful = kept & (unconverged | (shrunk & (not self.tied)))
        if (~kept | doubtful).sum() > _TOLERATED_SHARE * count:
            warn(
                f"Of {count} resamples, {(~kept).sum()} could not be fitted and were left out, "
                f"and {doubtful.sum()} did not converge or had to shrink. The standard errors are "
                "rough.",
                ConvergenceWarning,
            )
        return gains[kept].reshape(-1, *self.correlations.shape)

    def stability(self, count: int, rng: Seed, progress: Progress) -> Array:
        """Return how well each coordinate comes back in both halves, over `count` splits."""
        # Each half has as many runs as a bootstrap needs.
        runs = self.runs and min(2 * FEWEST_RUNS, 2 * self.runs)
        with watching("Refitting on halves", progress):
            halves = replace(self, whitened=partial(self.whitened, lenient=True))
            outcomes, refusals = halves._outcomes(
                partial(self.sample.halves, runs=runs), count, rng, progress
            )
        gains = outcomes[~np.isnan(outcomes).any(axis=(1, 2)), :, :-2]
        if not len(gains):
            raise DataError(f"Half of the rows cannot be fitted. One half said: {refusals[0]}")
        if len(gains) < count:
            warn(
                f"In {count - len(gains)} of {count} splits a half could not be fitted, and they "
                f"were left out. One said: {refusals[0]}",
                ConvergenceWarning,
            )
        gains = gains.reshape(len(gains), 2, *self.correlations.shape)
        shared = gains @ self.correlations
        # A direction that a half lacks has a gain of 0.
        scales = np.sqrt(np.maximum(np.vecdot(shared, gains), EPS**2))
        with_fit = np.abs(shared.diagonal(axis1=2, axis2=3)) / scales
        between = np.abs(np.vecdot(shared[:, 0], gains[:, 1])) / scales.prod(axis=1)
        return np.asarray(np.minimum(between, with_fit.min(axis=1)).mean(axis=0).clip(0, 1))

    def _outcomes(
        self,
        drawn: Callable[[np.random.Generator], list[_Drawn]],
        count: int,
        rng: Seed,
        progress: Progress,
    ) -> tuple[Array, list[Exception]]:
        """Fit the samples of `count` draws, and return the errors of those that failed too.

        A sample's outcome is its gain, and whether it shrank and did not converge; or NaN.
        """
        method, (n, p), rank = self.method, self.sample.rows.source.shape, len(self.spreads)
        refusals: list[Exception] = []

        def refit(sample: Sample, places: Indices, generator: np.random.Generator) -> Array:
            moved = method.using(tuple(following(each, places, n) for each in method.scatters))
            try:
                white = self.whitened(sample, generator)
                found = moved.solve(white)
            except (DataError, ScatterError) as error:
                refusals.append(error)
                return np.full(rank * rank + 2, np.nan)
            flags = bool(found.cautions.shrunk), bool(found.cautions.unconverged)
            gain = found.unmixer @ white.matrix @ self.mixing
            if len(gain) < rank:
                # Its weights on the directions that it lacks mean nothing.
                span = np.linalg.qr(np.linalg.lstsq(self.mixing, white.inverse)[0]).Q
                gain = np.pad(gain @ span @ span.T, [(0, rank - len(gain)), (0, 0)])
            return np.append(matched(gain), flags)

        def draw(generator: np.random.Generator, size: int) -> Array:
            return np.array([[refit(*x, generator) for x in drawn(generator)] for _ in range(size)])

        with collecting(ConvergenceWarning, ShrinkageWarning):
            return simulate(draw, count, cells=n * p, rng=rng, progress=progress), refusals


def _runs(white: Rows) -> tuple[int, float]:
    """Return into how many runs to cut a series, and the `widening` of its errors."""
    runs, worth = max(2, math.isqrt(white.length)), white.length / longest_memory(white)
    if runs <= max(FEWEST_RUNS, worth / _FEWEST_MEMORIES):
        return runs, 1.0
    runs = max(FEWEST_RUNS, int(worth / _AMPLE_MEMORIES))
    return runs, widening_for(runs)


def _with_missing(data: Array, missing: NDArray[np.bool_]) -> Array:
    """Give rows that were rebuilt from their scores their missing values and ties back."""
    centre = np.nanmedian(data, axis=0)
    steps = _REBUILT * np.nanmean(np.abs(data - centre), axis=0)
    counts = np.rint((data - centre) / np.where(steps > 0, steps, 1))
    return np.where(missing, np.nan, centre + steps * counts)


def _whitened(
    imputed: ImputedCells | None,
    how: Regress,
    rank: int,
    sample: Sample,
    generator: np.random.Generator,
    lenient: bool = False,
) -> WhiteSample:
    """Whiten a resample, once its missing values and covariates have been treated as the fit's.

    If `lenient`, it may lack directions that only a few rows span.
    """
    if sample.rows.total < 2 or not sample.rows.n:
        raise DataError("Too few rows are left.")
    draws = DONORS
    if imputed is not None:
        draws = Draws(imputed.imputation.treatment, as_seed(generator))
        sample = with_missing_counted(sample)
    sample = adjusted(sample, how, draws)
    if lenient:
        rank = WhiteSample.of(replace(sample, epsilon=_REBUILT), rank).rank
    return whiten_sample(sample, rank)


def matched(gain: Array) -> Array:
    """Reorder the rows and flip their signs, to come as near to the identity as possible."""
    from scipy.optimize import linear_sum_assignment

    shares = gain**2 / np.maximum(squared_norms(gain), EPS**2)[:, None]
    gain = gain[linear_sum_assignment(shares.T, maximize=True)[1]]
    return np.where(gain.diagonal()[:, None] < 0, -gain, gain)


def following(scatter: Scatter, places: NDArray[np.intp], n: int) -> Scatter:
    """Return the scatter for these of its n rows: a parameter with a value for each goes along."""
    moved = {
        key: value.take(places, axis=0) if hasattr(value, "take") else [value[i] for i in places]
        for key, value in scatter.parameters.items()
        if (len(value) if isinstance(value, list | tuple) else (*getattr(value, "shape", ()), 0)[0])
        == n
    }
    return replace(scatter, parameters={**scatter.parameters, **moved}) if moved else scatter


def depends_on_order(scatter: Scatter, white: WhiteSample) -> bool:
    """Whether the scatter of rows in memory differs from that of the same rows shuffled.

    A random search differs a little from one order to another. So the difference must exceed both
    that between shuffles and the error of a mean.
    """
    n, generator = white.rows.length, np.random.default_rng(0)

    def shuffled() -> Array:
        places = generator.permutation(n)
        sample = white.sample.taken(places)
        rows = replace(white.rows, source=sample.rows.source, row_values=sample.rows.row_values)
        moved = replace(white, sample=sample, rows=rows)
        return evaluate(following(scatter, places, n), moved).estimate.matrix

    try:
        own, other = evaluate(scatter, white).estimate.matrix, shuffled()
        if own.shape != other.shape:
            return True
        gap = np.linalg.norm(own - other)
        if gap <= np.linalg.norm(own) / np.sqrt(n) / 10:
            return False
        return all(gap > 2 * np.linalg.norm(shuffled() - other) for _ in range(_SHUFFLES))
    except ScatterError:
        return True
