"""Concentration steps of many fits at once, on each point's products of two of (1, x).

A fit's distances are linear in these, and its moments are their sums. So a step of all the fits is
two large matrix products, in place of several small ones for each. The fits lie along the last
axis, which gives NumPy long inner loops.
"""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import Array, inverse_factors, pair_places, pair_products
from ics._linalg.rounding import smallest

# What becomes of the covariances of subsets, where they are shrunk.
Adjust = Callable[[Array], Array] | None

# Log-determinants this close belong to the same rows.
SAME = 1e-9
# Sums of raw products keep ten digits within these bounds on the points and on a pivot's share.
_TAME, _SAFE_PIVOT = 1e4, 1e-6
_WIDEST, _WIDEST_SWEPT, _MOST_CELLS = 32, 16, 2**22


class LostDigits(Exception):
    """Some subset is so flat that sums of raw products lose its thickness."""


class Moments(NamedTuple):
    """Locations as (column, fit), and covariances as (column, column, fit)."""

    locations: Array
    covariances: Array


def _least(ranks: Array, size: int) -> NDArray[np.bool_]:
    """Mark the `size` least of each row, whose values are positive but for rounding."""
    # Single precision keeps the order, and so do its bits read as integers, which sort fastest.
    rough = ranks.astype(np.float32).view(np.int32)
    limits = np.partition(rough, size - 1, axis=1)[:, size - 1 : size]
    chosen = rough <= limits
    if np.count_nonzero(chosen) > size * len(ranks):
        tied = np.flatnonzero(chosen.sum(axis=1) > size)
        chosen[tied] = False
        chosen[tied[:, None], smallest(ranks[tied], size)] = True
    return chosen


class Monomials:
    """The products of some points."""

    def __init__(self, points: Array, adjust: Adjust) -> None:
        self.points, self._adjust = points, adjust
        self._products = pair_products(np.vstack([np.ones(len(points)), points.T]))
        self._pairs, self._places = pair_places(points.shape[1] + 1)
        self._copies = np.where(np.equal(*self._pairs), 1.0, 2.0)[:, None]

    @staticmethod
    def suit(points: Array, fits: int) -> bool:
        """Whether they pay for so many fits, and no point is so far out that sums cancel."""
        n, p = points.shape
        pay = p <= min(8 * fits, _WIDEST) and n * (p + 1) * (p + 2) <= 2 * _MOST_CELLS
        return pay and bool(np.abs(points).max() < _TAME)

    def fitted(self, ranks: Array, size: int) -> Moments:
        """Fit the `size` points that are least in each row of `ranks`."""
        return self._moments(self._products @ _least(ranks, size).T.astype(np.float64), size)

    def _moments(self, sums: Array, size: int) -> Moments:
        sums = sums[self._places]
        locations = sums[0, 1:] / size
        covariances = (sums[1:, 1:] - sums[1:, :1] * locations) / (size - 1)
        return Moments(
            locations, covariances if self._adjust is None else self._adjust(covariances.T).T
        )

    def concentrated(self, start: Moments, size: int, steps: int | None) -> tuple[Moments, Array]:
        """Refit each fit to its nearest points, `steps` times or until that gains nothing.

        Returns the fits and their log-determinants, or raises `LostDigits`.
        """
        locations, covariances = (part.copy() for part in start)
        terms, log_dets = self._forms(start)
        active, n = np.arange(len(log_dets)), self._products.shape[1]
        scratch = np.empty((len(active), n))
        chosen, sums = np.zeros((len(active), n), dtype=bool), np.zeros_like(terms)
        for step in count() if steps is None else range(steps):
            ranks = np.matmul(terms.T, self._products, out=scratch[: len(active)])
            earlier, chosen = chosen, _least(ranks, size)
            # A fit that has nearly settled exchanges few points.
            if step and len(changed := np.flatnonzero((chosen != earlier).any(axis=0))) < n / 8:
                moves = np.subtract(chosen[:, changed], earlier[:, changed], dtype=np.float64)
                sums += self._products[:, changed] @ moves.T
            else:
                ranks[:] = chosen
                sums = self._products @ ranks.T
            found = self._moments(sums, size)
            locations[:, active], covariances[:, :, active] = found
            before = log_dets[active]
            terms, log_dets[active] = self._forms(found)
            if step and not (moving := log_dets[active] < before - SAME).all():
                active, chosen = active[moving], chosen[moving]
                terms, sums = terms[:, moving], sums[:, moving]
            if not len(active):
                break
        return Moments(locations, covariances), log_dets

    def _forms(self, fits: Moments) -> tuple[Array, Array]:
        """Return the products' terms in each fit's squared distance, and its log-determinant."""
        p, many = fits.locations.shape
        form, pivots = (_swept if p <= min(many / 4, _WIDEST_SWEPT) else _solved)(*fits)
        squares = fits.covariances.diagonal().T + fits.locations**2
        if not (pivots > _SAFE_PIVOT * squares.clip(1 / self._products.shape[1])).all():
            raise LostDigits
        return form[self._pairs] * self._copies, np.log(pivots).sum(axis=0)


def _solved(locations: Array, covariances: Array) -> tuple[Array, Array]:
    """Return the matrix of (x − m)ᵀ S⁻¹ (x − m) as a form in (1, x), and the pivots of S."""
    try:
        factors: Array = np.asarray(np.linalg.cholesky(covariances.T))
    except np.linalg.LinAlgError as error:
        raise LostDigits from error
    inverses = inverse_factors(factors)
    whitening = np.concatenate([-inverses @ locations.T[..., None], inverses], axis=2)
    return (whitening.mT @ whitening).T, factors.diagonal(0, 1, 2).T ** 2


def _swept(locations: Array, covariances: Array) -> tuple[Array, Array]:
    """Return the same, by sweeping [[0, mᵀ], [m, S]]: for many small fits it is thrice as fast."""
    p, many = locations.shape
    form = np.zeros((p + 1, p + 1, many))
    form[0, 1:] = form[1:, 0] = locations
    form[1:, 1:] = covariances
    pivots, change = np.empty((p, many)), np.empty_like(form)
    with np.errstate(all="ignore"):
        for k, pivot in enumerate(pivots, 1):
            line = form[k].copy()
            pivot[:], line[k] = line[k], -1
            form[k] = form[:, k] = 0
            form -= np.multiply(line[:, None], line / pivot, out=change)
    return -form, pivots
