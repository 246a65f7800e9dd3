"""The numbers that a method found, in the caller's columns, ordered and signed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._data.rank import WhiteSample
from ics._engine.method import Solution
from ics._linalg.dense import Array, squared_norms
from ics._records import Record
from ics._rows.blocks import fold_blocks
from ics._rows.rows import Rows
from ics._rows.statistics import power_sums, skewness_and_kurtosis
from ics._rows.values import weighed

SIGN_RULES = ("skewness", "median", "loadings")

# Both asymmetries are free of units; below this they are rounding, and say nothing.
_TIE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinates(Record, kind="coordinates"):
    """``scores = (X − location) @ unmixing.T``. See `Result` and `Solution` for the fields.

    Attributes
    ----------
    skewness, excess_kurtosis : ndarray
        Those of each score.
    fixed_location : bool
        The caller gave the location.
    ties : str
        What made a scatter shrink unasked, in words.
    stages : ndarray
        The place of each coordinate in the order in which they were found.
    noise : ndarray or None
        If `rank` cut directions off, the spread of each used column about the others.
    """

    unmixing: Array
    mixing: Array
    location: Array
    kurtosis: Array
    skewness: Array
    excess_kurtosis: Array
    measure: str
    description: str
    n_obs: int
    converged: bool
    n_iter: int
    fixed_location: bool = False
    shrinkage: float = 0.0
    ties: str = ""
    explained: Array | None = None
    # These are of the full fit, also in a subset.
    influence: str | None = None
    variances: Array | None = None
    stages: NDArray[np.intp] | None = None
    noise: Array | None = None

    def subset(self, chosen: NDArray[np.intp]) -> "Coordinates":
        """Return only these coordinates."""
        return replace(
            self,
            unmixing=self.unmixing[chosen],
            mixing=self.mixing[:, chosen],
            kurtosis=self.kurtosis[chosen],
            skewness=self.skewness[chosen],
            excess_kurtosis=self.excess_kurtosis[chosen],
            explained=None if self.explained is None else self.explained[chosen],
        )


def assemble(white: WhiteSample, found: Solution, signs: str) -> tuple[Coordinates, Rows]:
    """Return a solution's coordinates, and the scores of the sample's rows.

    Those of rows with drawn values are left uncomputed, as no result holds them.
    """
    sample, unmixer, centre = white.sample, found.unmixer, found.centre
    location, mean_score = white.mean, None
    if centre is not None and np.count_nonzero(centre):
        location = location + white.inverse @ centre
        mean_score = -unmixer @ centre
    scores, drawn = white.rows.mapped(unmixer, centre), sample.observed is not None
    if drawn:
        centred, sums = white.rows.without_response().mapped(unmixer), None
    else:
        values, sums = scores.values_and_sums(
            power_sums if mean_score is None else lambda block: power_sums(block - mean_score)
        )
        scores = scores.holding(values)
        centred = scores.without_response().about(mean_score)
    skewness, excess = skewness_and_kurtosis(centred, sums)
    flips = choose_signs(signs, centred, skewness, unmixer @ white.matrix)
    unmixer, mixer, skewness = unmixer * flips[:, None], found.mixer * flips, skewness * flips
    variances, order = found.variances, None
    if found.values is None:
        order = np.argsort(-excess, kind="stable")
        unmixer, mixer = unmixer[order], mixer[:, order]
        skewness, excess = skewness[order], excess[order]
        variances = None if variances is None else variances[np.ix_(order, order)]
    if drawn:
        scores = white.rows.mapped(unmixer, centre)
    elif scores.lazy:
        scores = scores.holding(white.rows.mapped(unmixer, centre).values())
    else:
        _rearrange(scores.source, flips, slice(None) if order is None else order)
    fixed = white.rows.location is not None
    # They are for independent rows about their own mean, of which nothing was drawn.
    formulas_hold = white.independent and not (fixed or drawn)
    coordinates = Coordinates(
        unmixing=sample.per_column((unmixer @ white.matrix).T, 0.0).T,
        mixing=sample.per_column(white.inverse @ mixer, np.nan),
        location=sample.per_column(location, np.nan),
        kurtosis=excess if found.values is None else found.values,
        skewness=skewness,
        excess_kurtosis=excess,
        measure=found.measure,
        description=found.description,
        n_obs=scores.n,
        converged=not found.cautions.unconverged,
        n_iter=found.n_iter,
        fixed_location=fixed,
        shrinkage=found.shrinkage,
        ties=found.cautions.shrunk,
        influence=found.influence if formulas_hold else None,
        variances=variances if formulas_hold else None,
        stages=order,
        explained=_explained(white, unmixer, mixer),
        noise=white.noise,
    )
    return coordinates, scores


def _explained(white: WhiteSample, unmixer: Array, mixer: Array) -> Array:
    """Return the variance that each coordinate gives the columns, as a share of all of theirs."""
    largest = white.spreads.max()
    parts = (white.inverse / largest) @ (mixer * np.sqrt(squared_norms(unmixer)))
    return squared_norms(parts.T) / squared_norms(white.spreads / largest)


def _rearrange(scores: Array, flips: Array, order: Any) -> None:
    """Flip and then reorder the columns in place, since they are as large as the table."""

    def reorder(part: slice) -> None:
        np.multiply(scores[part].T[order], flips[order, None], out=scores[part].T)

    fold_blocks(reorder, len(scores), len(flips), lambda *_: None, True)


def choose_signs(rule: str, centred: Rows, skewness: Array, unmixing: Array) -> Array:
    """Return the factor, +1 or −1, that makes each column of the `centred` scores obey `rule`."""
    asymmetry = np.zeros(len(unmixing))
    if rule != "loadings":
        asymmetry = skewness if rule == "skewness" else _mean_less_median(centred)
    if (clear := np.abs(asymmetry) > _TIE).all():
        return np.sign(asymmetry)
    sizes = np.abs(unmixing)
    # Among loadings that are equal but for rounding, the first decides.
    largest = (sizes >= (1 - _TIE) * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    return np.sign(np.where(clear, asymmetry, unmixing[np.arange(len(unmixing)), largest]))


def _mean_less_median(centred: Rows) -> Array:
    """Return numbers with the sign of mean − median, found by counting on each side of the mean."""
    n = centred.total
    squares = centred.reduce(lambda z, weights=None: np.vecdot(weighed(z.T, weights), z.T))
    spreads = np.sqrt(squares / n)

    def kernel(block: Array, weights: Array | None = None) -> tuple[Array, Array]:
        sides = np.array([-block, block]) / spreads
        beyond = sides > _TIE
        counts = weighed(beyond.mT, weights).sum(axis=2)
        return counts, sides.min(axis=1, where=beyond, initial=np.inf)

    counts, nearest = centred.reduce(kernel, lambda a, b: (a[0] + b[0], np.minimum(a[1], b[1])))
    # With exactly half of the rows on one side, the nearest of them is one of two middle values.
    below, above = np.select([2 * counts > n, 2 * counts == n], [1.0, nearest / 2])
    return below - above
