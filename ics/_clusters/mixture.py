"""Mixtures of t distributions on whitened rows, many at a time, and one step of their EM algorithm.

A squared distance is linear in the terms 1, z and z zᵀ of a row, and so are the sums that the next
estimates need. So a pass takes two matrix products, however many mixtures share it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._clusters import settings
from ics._distributions import t_log_peak, t_weights
from ics._linalg.dense import FARTHEST, Array, Mask, pair_places, pair_products
from ics._rows.rows import add

NO_DEGREES = np.empty(0)
# The terms of so many cells stay in cache, but a product needs so many rows to run at full speed.
_STRIP_CELLS, _LEAST_STRIP = 2**18, 256
_LEAST_LOG = -200.0
# An emptied group keeps this trace of weight, and falls back on the priors.
_TRACE = 1e-9


def terms_of(block: Array, moves: Array | None = None, widths: Array | None = None) -> Array:
    """Return 1, each z_i and each z_i z_j with i ≤ j, with a column for each row z.

    With `moves`, these are their means as the row is spread evenly along each of those vectors,
    over `widths` times its length. That adds to the products, and so to distances and scatters.
    """
    terms = pair_products(np.vstack([np.ones(len(block)), block.T]))
    if moves is not None and widths is not None and len(moves):
        terms[block.shape[1] + 1 :] += pair_products(moves.T) @ (widths**2 / 12)
    return terms


def pulled_in(block: Array) -> Array:
    """Return the rows, with those whose squares would overflow moved toward the centre."""
    return block * (FARTHEST / np.abs(block).max(axis=1, keepdims=True, initial=FARTHEST))


def strips(n: int, p: int) -> list[slice]:
    """Return the slices of n rows whose terms are made at one time."""
    height = max(_LEAST_STRIP, _STRIP_CELLS // ((p + 1) * (p + 2) // 2))
    return [slice(start, start + height) for start in range(0, n, height)]


class Sums(NamedTuple):
    """What a pass adds up. r is a row's probability of a group, and u its t weight there."""

    # Σ terms, for all groups together.
    totals: Array
    # Σ r (1, z) and Σ r u terms, by mixture and group.
    plain: Array
    weighted: Array
    # The log-likelihood, by mixture.
    likelihood: Array
    # By mixture and degrees of freedom: Σ log(1 + d²/ν), with d from the row's own group.
    tails: Array


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Several mixtures of K t distributions in p columns. The first axis of each field counts them.

    Attributes
    ----------
    shares, centres, precisions, log_determinants : ndarray
        Each group's weight, centre, inverse scatter, and the scatter's log-determinant.
    degrees : ndarray
        The degrees of freedom, which a mixture's groups share.
    separate : ndarray of bool
        Whether each group has a scatter of its own: a volume times a shape near the common one.
    volumes : ndarray
    penalty : ndarray
        What the choice of these parameters costs, in units of log-likelihood.
    """

    shares: Array
    centres: Array
    precisions: Array
    log_determinants: Array
    degrees: Array
    separate: Mask
    volumes: Array
    penalty: Array

    def __len__(self) -> int:
        return len(self.shares)

    def __getitem__(self, chosen: Any) -> "Mixtures":
        return Mixtures(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def joined(self, other: "Mixtures") -> "Mixtures":
        """Return these mixtures, and then the others."""
        names = [field.name for field in fields(self)]
        return Mixtures(*(np.concatenate([getattr(x, n) for x in (self, other)]) for n in names))

    def with_separate_scatters(self) -> "Mixtures":
        """Return the same mixtures, whose groups will take separate scatters at the next step."""
        return replace(self, separate=np.ones(len(self), dtype=bool))

    @cached_property
    def _coefficients(self) -> Array:
        """What turns a row's terms into 1 + d²/ν, for each mixture and group."""
        first, second = pair_places(self.centres.shape[2])[0]
        pulls = np.vecdot(self.precisions, self.centres[..., None, :])
        degrees = self.degrees[:, None, None]
        constant = np.vecdot(pulls, self.centres)[..., None] + degrees
        quadratic = self.precisions[..., first, second] * np.where(first == second, 1, 2)
        stacked = np.concatenate([constant, -2 * pulls, quadratic], axis=2) / degrees
        return stacked.reshape(-1, stacked.shape[2])

    def _e_step(self, terms: Array) -> tuple[Array, Array, Array]:
        """Return 1 + d²/ν, the probabilities, and each row's log-density."""
        p, degrees = self.centres.shape[2], self.degrees[:, None]
        spread = np.dot(self._coefficients, terms).reshape(*self.shares.shape, -1)
        np.maximum(spread, 1, out=spread)
        peaks = np.log(self.shares) - self.log_determinants / 2 + t_log_peak(degrees, p)
        logs = np.log(spread)
        logs *= -(degrees[..., None] + p) / 2
        logs += peaks[..., None]
        top = logs.max(axis=1, keepdims=True)
        logs -= top
        # exp is many times slower where it underflows, and so are products of what it leaves.
        probabilities = np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)
        total = probabilities.sum(axis=1, keepdims=True)
        probabilities /= total
        return spread, probabilities, (top + np.log(total))[:, 0]

    def probabilities(self, block: Array) -> Array:
        """Return each row's probability of each group, by mixture, group and row."""
        block = pulled_in(block)
        found = np.empty((*self.shares.shape, len(block)))
        for strip in strips(*block.shape):
            found[..., strip] = self._e_step(terms_of(block[strip]))[1]
        return found

    def log_densities(self, block: Array, moves: Array | None = None) -> Array:
        """Return the log-density by mixture and row, with each row spread along the `moves`."""
        block, found = pulled_in(block), np.empty((len(self), len(block)))
        widths = None if moves is None else np.ones((len(moves), 1))
        for strip in strips(*block.shape):
            found[:, strip] = self._e_step(terms_of(block[strip], moves, widths))[2]
        return found

    def sums(self, terms: Array, offered: Array, counts: Array | None = None) -> Sums:
        """Return the sums over these rows, with `tails` for the degrees of freedom `offered`."""
        p, degrees = self.centres.shape[2], self.degrees[:, None]
        spread, probabilities, densities = self._e_step(terms)
        weights = t_weights(spread, degrees[..., None], p, out=spread)
        weights *= probabilities
        tails, each = np.empty((len(self), 0)), terms[0] if counts is None else counts
        if len(offered):
            # A harmonic mean, so that a distant group's tiny probability counts for nothing.
            own = np.maximum((degrees + p) / weights.sum(axis=1) - degrees, 0)
            tails = np.log(1 + own[:, None] / offered[:, None]) @ each
        if counts is not None:
            probabilities *= counts
            weights *= counts
        plain, weighted = _group_sums(terms, p, probabilities, weights)
        return Sums(np.dot(terms, each), plain, weighted, densities @ each, tails)


def _group_sums(terms: Array, p: int, plain: Array, weighted: Array) -> tuple[Array, Array]:
    count, k, n = plain.shape
    return (
        np.dot(plain.reshape(-1, n), terms[: p + 1].T).reshape(count, k, -1),
        np.dot(weighted.reshape(-1, n), terms.T).reshape(count, k, -1),
    )


def from_partitions(
    pieces: Iterable[Array], p: int, labels: NDArray[np.intp], k: int, separate: bool
) -> Mixtures:
    """Return a mixture for each row of `labels`, which puts the rows of these terms in k groups."""
    count, start, parts = len(labels), 0, []
    for terms in pieces:
        stop = start + terms.shape[1]
        members = (labels[:, None, start:stop] == np.arange(k)[:, None]).astype(np.float64)
        parts.append((terms.sum(axis=1), *_group_sums(terms, p, members, members)))
        parts, start = [reduce(add, parts)], stop
    totals, plain, weighted = parts[0]
    degrees, volumes = np.full(count, settings.DEGREES[0]), np.ones((count, k))
    return _estimated(totals, plain, weighted, degrees, np.full(count, separate), volumes)


def m_step(mixtures: Mixtures, sums: Sums, offered: Array) -> Mixtures:
    """Return the next estimates, with the likeliest of the degrees of freedom `offered`."""
    degrees, p = mixtures.degrees, mixtures.centres.shape[2]
    if len(offered):
        fits = sums.totals[0] * t_log_peak(offered, p) - (offered + p) / 2 * sums.tails
        degrees = offered[fits.argmax(axis=1)]
    return _estimated(*sums[:3], degrees, mixtures.separate, mixtures.volumes)


def _pooled_covariance(totals: Array, plain: Array) -> Array:
    """Return each mixture's covariance within groups, in which far rows have their full weight."""
    p, sizes, firsts = plain.shape[2] - 1, plain[..., :1], plain[..., 1:]
    between = firsts.mT @ (firsts / np.maximum(sizes, np.finfo(float).tiny))
    return (totals[p + 1 :][pair_places(p)[1]] - between) / totals[0]


def _estimated(
    totals: Array, plain: Array, weighted: Array, degrees: Array, separate: Mask, volumes: Array
) -> Mixtures:
    """Return the estimates from a pass's sums.

    With A a group's weighted products about its centre, n its size and λ its volume, the common
    shape is P = Σ (A/λ) / Σ n, and the group's scatter is (A + m λ P) / (n + m).
    """
    n, (_, k, p) = totals[0], plain[..., 1:].shape
    sizes, pulls = plain[..., 0], weighted[..., 0] + _TRACE
    centres = weighted[..., 1 : p + 1] / pulls[..., None]
    # Dividing by Σ r u, not Σ r, takes far fewer steps (Kent, Tyler and Vardi 1994).
    products = weighted[..., p + 1 :][..., pair_places(p)[1]] / pulls[..., None, None]
    products -= centres[..., None] * centres[..., None, :]
    floor = settings.LEAST_OF_POOLED * _pooled_covariance(totals, plain)
    floor += settings.LEAST_OF_TOTAL * np.eye(p)
    products += floor[:, None]
    counts = np.where(separate[:, None], sizes, pulls * (n / pulls.sum(axis=1, keepdims=True)))
    products *= counts[..., None, None]

    common = np.einsum("sk,skij->sij", 1 / (n * volumes), products)
    inverse, log_common = np.linalg.inv(common), np.linalg.slogdet(common)[1]
    shares = (sizes + settings.SHARE_ROWS) / (n + k * settings.SHARE_ROWS)
    precisions = np.repeat(inverse[:, None], k, axis=1)
    log_determinants = np.repeat(log_common[:, None], k, axis=1)
    volumes = np.ones_like(volumes)
    penalty = (k + p + p * (p + 1) / 2) * np.log(n) / 2 + _cost_of_centres(centres, sizes, inverse)
    # The shares have a Dirichlet prior.
    penalty -= settings.SHARE_ROWS * np.log(k * shares).sum(axis=1)
    if separate.any():
        own, size, m = products[separate], sizes[separate], settings.SHAPE_ROWS * (p + 2)
        traces = np.einsum("sij,skij->sk", inverse[separate], own)
        volume = (traces / p + settings.VOLUME_ROWS) / (size + settings.VOLUME_ROWS)
        target = volume[..., None, None] * common[separate, None]
        scatters = (own + m * target) / (size + m)[..., None, None]
        precision, log_own = np.linalg.inv(scatters), np.linalg.slogdet(scatters)[1]
        # Laplace's approximation: the priors' log-densities, and how far the rows narrow them.
        log_target = p * np.log(volume) + log_common[separate, None]
        shapes = m * (np.einsum("skij,skij->sk", precision, target) + log_own - log_target - p)
        scales = settings.VOLUME_ROWS * p * (np.log(volume) + 1 / volume - 1)
        on_common = (size * m / (size + m)).sum(axis=1)
        narrowed = np.log1p(size / m).sum(axis=1) + np.log(on_common / n)
        free = (p * (p + 1) / 2 - 1) * narrowed + (k - 1) * np.log(n)
        penalty[separate] += ((shapes + scales).sum(axis=1) + free) / 2
        precisions[separate], log_determinants[separate] = precision, log_own
        volumes[separate] = volume
    return Mixtures(
        shares, centres, precisions, log_determinants, degrees, separate, volumes, penalty
    )


def _cost_of_centres(centres: Array, sizes: Array, precision: Array) -> Array:
    """Return what the differences between the centres cost, under Zellner's g-prior.

    With g = n this is BIC's term and the prior's log-density, which BIC drops and short tables
    need. Groups that lie far apart take the larger g that suits them best.
    """
    _, k, p = centres.shape
    n, free = sizes.sum(axis=1), (k - 1) * p
    offsets = centres - sizes[:, None] @ centres / n[:, None, None]
    between = np.vecdot(sizes, np.vecdot(offsets @ precision, offsets))
    g = np.maximum(n, between / max(free, 1))
    return (between / g + free * np.log(g)) / 2
