"""The rows among which groups are sought: a sample, less the few that lie far from all the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ics._clusters import settings
from ics._data.rank import WhiteSample
from ics._data.whitening import Whitening
from ics._errors import DataError
from ics._linalg.dense import Array, squared_norms
from ics._linalg.rounding import TIE, at_most
from ics._rows.rows import Rows
from ics._rows.sampling import draw_places, evenly_by_weight, rows_at
from ics._rows.statistics import distinct_rows, first_distinct

# It whitens rows of the table, to the precision that its columns have.
Whiten = Callable[[Rows], Whitening]


def searched_rows(rows: Rows, count: int, distinct: int, generator: Generator) -> Array:
    """Return up to `count` rows without weights, of which at least `distinct` differ."""
    values = rows.row_values
    if values is None or values.weights is None:
        places = draw_places(rows, count, generator)
    else:
        weights = values.weights if values.counted is None else values.weights * values.counted
        size = round(rows.effective_size)
        if values.whole:
            # The same rows as would be drawn if they were written out.
            ranks = generator.choice(size, min(count, size), replace=False)
            places = np.searchsorted(weights.cumsum(), ranks, side="right")
        else:
            # Such weights are no repeats, so they must not pass for more evidence than they are.
            size = max(size, min(rows.n, rows.p + 2))
            order = generator.permutation(np.flatnonzero(weights))
            places = order[evenly_by_weight(weights[order], rows.total, min(count, size))]
    return _with_distinct(rows_at(rows.source, np.sort(places)), rows, distinct)


def _with_distinct(drawn: Array, rows: Rows, needed: int) -> Array:
    """Add rare rows that the sample has missed, if fewer than the `needed` number of it differ."""
    if len(seen := distinct_rows(drawn)) >= max(needed, 2):
        return drawn
    more = distinct_rows(np.vstack([seen, first_distinct(rows, max(needed, 2))]))[: max(needed, 2)]
    if len(more) < needed:
        raise DataError(
            f"n_clusters={needed} asks for more groups than the table has distinct rows, "
            f"{len(more)}. Lower it, or leave it out to have it chosen."
        )
    return np.vstack([drawn, more[len(seen) :]])


@dataclass(frozen=True, eq=False)
class Bulk:
    """Rows in a random order, and the same rows `whitened` by ``matrix · (x − centre)``.

    Attributes
    ----------
    reach : float
        The squared length beyond which a row was, or would have been, set aside.
    min_size : float
        The fewest of these rows that make a group.
    distinct : int
        How many of the rows differ.
    units : ndarray
        A scale for each column, in which its squares neither overflow nor underflow.
    loadings : ndarray
        Columns by coordinates: their covariances, in those units.
    """

    rows: Array
    whitened: Array
    centre: Array
    matrix: Array
    reach: float
    min_size: float
    distinct: int
    units: Array
    loadings: Array

    def whitening(self, white: WhiteSample) -> WhiteSample:
        """Return the whole table in these coordinates, which far rows have not stretched."""
        rows = white.sample.rows.about(self.centre, self.matrix)
        inverse = self.loadings * self.units[:, None]
        return replace(white, rows=rows, mean=self.centre, matrix=self.matrix, inverse=inverse)


def find_bulk(
    sample: Array,
    matrix: Array,
    whiten: Whiten,
    distinct: int,
    rng: Generator,
) -> Bulk:
    """Whiten `sample` without its far rows. `matrix` whitens the whole table.

    At least `distinct` different rows stay.
    """
    min_size = settings.least_group(len(sample))
    centre, within, reach = _core(sample, matrix, whiten, min_size, distinct)
    # The tail of a skewed group is peeled too, a row at a time. It is no outlier, and comes back.
    reach *= settings.FAR**2
    kept = sample[squared_norms((sample - centre) @ within.T) <= reach]
    centre, matrix = _whitened_again(kept, matrix, whiten)
    whitened = (kept - centre) @ matrix.T
    n, norms = len(kept), squared_norms(whitened)
    # By length first, so that the given order does not matter. Rounding must not break ties.
    ordered = np.sort(norms)
    lengths = ordered[np.append(True, ~at_most(ordered[1:], ordered[:-1], ordered[1:] + 1))]
    order = rng.permutation(np.argsort(np.searchsorted(lengths, norms, "right"), kind="stable"))
    reach = max(reach, norms.max()) * (1 + TIE)
    units = np.abs(kept - centre).max(axis=0)
    units[units == 0] = 1
    loadings = ((kept - centre) / units).T @ whitened / (n - 1)
    facts = reach, min_size, len(distinct_rows(kept)), units, loadings
    return Bulk(kept[order], whitened[order], centre, matrix, *facts)


def _core(
    sample: Array, matrix: Array, whiten: Whiten, min_size: float, distinct: int
) -> tuple[Array, Array, float]:
    """Peel off far rows, again and again, since the farthest hide the others.

    However far m rows lie, their squared Mahalanobis distance among n stays near n / m. So a row
    beyond n / `min_size`, and beyond what a normal table holds, belongs to no group of that
    size. Return the centre of what remains, its whitening matrix, and that bound.
    """
    from scipy.special import betainccinv

    kept = sample
    while True:
        centre, within = _whitened_again(kept, matrix, whiten)
        n, p, norms = len(kept), len(within), squared_norms((kept - centre) @ within.T)
        least = max(math.ceil((1 - settings.MOST_SET_ASIDE) * len(sample)), p + 2)
        bound = max(np.sort(norms)[min(least, n) - 1], n / min_size)
        if n > least:
            # One normal table in n has a row beyond this.
            bound = max(bound, (n - 1) * betainccinv(p / 2, (n - p - 1) / 2, 1 / n**2))
        near = kept[at_most(norms, bound)]
        if len(near) == n or len(distinct_rows(near)) < max(distinct, 2):
            return centre, within, max(bound, norms.max())
        kept = near


def _whitened_again(rows: Array, matrix: Array, whiten: Whiten) -> tuple[Array, Array]:
    """Return the mean of the rows, and what whitens them within the directions of `matrix`.

    Directions in which they no longer vary are dropped at right angles, as `matrix` measures
    angles, so that what becomes of other rows does not depend on the columns.
    """
    own = whiten(Rows(rows))
    if own.rank == len(matrix):
        # Nothing of `matrix` is needed, whose digits a huge cell may have taken.
        return own.mean, own.matrix
    _, singular, directions = np.linalg.svd((rows - own.mean) @ matrix.T, full_matrices=False)
    spreads = singular[: own.rank, None] / np.sqrt(len(rows) - 1)
    return own.mean, directions[: own.rank] / spreads @ matrix
