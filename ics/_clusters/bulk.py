"""The rows on which groups are sought: a sample, less the few that lie far from all the rest."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ics._data.rank import WhiteSample
from ics._numerics.distinct import distinct_rows
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.rows import Rows
from ics._numerics.whitening import whiten

# The chance that a normal table has a row peeled off.
_LEVEL = 0.01
_MOST_SET_ASIDE = 0.1
# A row is far if it lies this many times as far out as the rest can.
_GROSS = 2
# Lengths in this ratio are equal but for rounding.
_ROUNDING = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Bulk:
    """Rows in a random order, whitened by ``matrix · (x − centre)``.

    Attributes
    ----------
    reach : float
        The squared length beyond which a row was, or would have been, set aside.
    distinct : int
        How many of the rows differ.
    units : ndarray
        A scale for each column, in which its squares neither overflow nor underflow.
    loadings : ndarray
        Columns by coordinates: their covariances, in those units.
    """

    whitened: Array
    centre: Array
    matrix: Array
    reach: float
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
    epsilon: Array | float,
    min_size: float,
    distinct: int,
    rng: Generator,
) -> Bulk:
    """Whiten `sample` without its far rows. `matrix` whitens the whole table.

    At least `distinct` different rows stay.
    """
    centre, within, reach = _core(sample, matrix, epsilon, min_size, distinct)
    # The tail of a skewed group is peeled too, a row at a time. It is no outlier, and comes back.
    reach *= _GROSS**2
    kept = sample[squared_norms((sample - centre) @ within.T) <= reach]
    centre, matrix = _whitened_again(kept, matrix, epsilon)
    whitened = (kept - centre) @ matrix.T
    n, norms = len(kept), squared_norms(whitened)
    # By length first, so that the given order does not matter. Rounding must not break ties.
    order = rng.permutation(np.argsort(norms.astype(np.float32), kind="stable"))
    reach = max(reach, norms.max() * _ROUNDING)
    units = np.abs(kept - centre).max(axis=0)
    units[units == 0] = 1
    loadings = ((kept - centre) / units).T @ whitened / (n - 1)
    return Bulk(whitened[order], centre, matrix, reach, len(distinct_rows(kept)), units, loadings)


def _core(
    sample: Array, matrix: Array, epsilon: Array | float, min_size: float, distinct: int
) -> tuple[Array, Array, float]:
    """Peel off far rows, again and again, since the farthest hide the others.

    However far m rows lie, their squared Mahalanobis distance among n stays near n / m. So a row
    beyond n / `min_size`, and beyond what a normal table holds, belongs to no group of that
    size. Return the centre of what remains, its whitening matrix, and that bound.
    """
    from scipy.special import betainccinv

    kept = sample
    while True:
        centre, within = _whitened_again(kept, matrix, epsilon)
        n, p, norms = len(kept), len(within), squared_norms((kept - centre) @ within.T)
        least = max(math.ceil((1 - _MOST_SET_ASIDE) * len(sample)), p + 2)
        bound = np.sort(norms)[min(least, n) - 1] * _ROUNDING
        if n > least:
            bound = max(bound, (n - 1) * betainccinv(p / 2, (n - p - 1) / 2, _LEVEL / n))
        bound = max(bound, n / min_size * _ROUNDING)
        near = kept[norms <= bound]
        if len(near) == n or len(distinct_rows(near)) < max(distinct, 2):
            return centre, within, max(bound, norms.max())
        kept = near


def _whitened_again(rows: Array, matrix: Array, epsilon: Array | float) -> tuple[Array, Array]:
    """Return the mean of the rows, and what whitens them within the directions of `matrix`.

    Directions in which they no longer vary are dropped at right angles, as `matrix` measures
    angles, so that what becomes of other rows does not depend on the columns.
    """
    own = whiten(Rows(rows), epsilon)
    if own.rank == len(matrix):
        # Nothing of `matrix` is needed, whose digits a huge cell may have taken.
        return own.mean, own.matrix
    _, singular, directions = np.linalg.svd((rows - own.mean) @ matrix.T, full_matrices=False)
    spreads = singular[: own.rank, None] / np.sqrt(len(rows) - 1)
    return own.mean, directions[: own.rank] / spreads @ matrix
