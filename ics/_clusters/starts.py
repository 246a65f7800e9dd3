"""First partitions, from k-means on the end coordinates of several pairs of scatters."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._clusters import settings
from ics._errors import ScatterError
from ics._numerics.linalg import Array, squared_norms
from ics._numerics.ordering import TIE, at_most, first_smallest
from ics._numerics.pairs import Pairs
from ics._numerics.rows import Rows
from ics._scatters.local import lcov
from ics._scatters.m_estimators import t
from ics._scatters.one_step import cov4
from ics._scatters.pairwise import tcov_of_pairs


def coordinates(whitened: Array) -> list[Array]:
    """Return the rows in the invariant coordinates of cov with each of five other scatters.

    The rows must be in a random order. Each coordinate has variance 1.
    """
    rows, p = Rows(whitened), whitened.shape[1]
    local, pairs = (
        Rows(whitened[: settings.LOCAL_ROWS]),
        Pairs.of(rows, None, np.random.default_rng(0)),
    )
    scatters: list[Callable[[], Any]] = [
        lambda: cov4(rows).matrix,
        lambda: tcov_of_pairs(2.0, pairs),
        lambda: tcov_of_pairs(4.0, pairs),
        lambda: t(rows).matrix,
    ]
    if 4 * (p + 1) <= local.n:
        scatters.append(lambda: lcov(local, proportion=max(0.1, 2 * (p + 1) / local.n)).matrix)
    found = []
    for scatter in scatters:
        # A scatter that these rows do not have leaves the starts to the others.
        with suppress(ScatterError):
            found.append(whitened @ np.linalg.eigh(scatter())[1])
    return found


def partitions(systems: list[Array], k: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Return partitions into k groups, one to a row, from each system of `coordinates`.

    The centres of k groups span k − 1 directions, which lie at one end or the other.
    """
    n, p = systems[0].shape
    width, q = min(k, p), min(k - 1, p)
    ends = [range(q), range(p - q, p), range(width)]
    views = np.zeros((len(systems), len(ends), n, width))
    for view, system in zip(views, systems, strict=True):
        for padded, end in zip(view, ends, strict=True):
            padded[:, : len(end)] = system[:, end]
    # The costs leave out the rows' squared lengths, which add up to about n · width.
    labels, costs = _k_means(views.reshape(-1, n, width), k, settings.TRIES, rng)
    best = labels[np.arange(len(labels)), first_smallest(costs, 1, n * width)[:, 0]]
    return np.vstack([best, _k_means(systems[0][None], k, settings.BLIND_RUNS, rng)[0][0]])


def _k_means(
    views: Array, k: int, tries: int, rng: np.random.Generator
) -> tuple[NDArray[np.intp], Array]:
    """Return the labels and the cost of several runs of k-means, by view and run."""
    count, n, width = views.shape
    norms, which = squared_norms(views)[:, None], np.arange(count)[:, None]
    centres: Array = np.empty((count, tries, k, width))
    nearest = np.ones((count, tries, n))
    for group in range(k):
        # k-means++, but by distance and not its square, which would favour outliers.
        cumulative = np.sqrt(nearest).cumsum(axis=2)
        drawn = (cumulative < rng.random((count, tries, 1)) * cumulative[..., -1:]).sum(axis=2)
        centres[:, :, group] = seeds = views[which, drawn]
        distances = norms - 2 * seeds @ views.mT + squared_norms(seeds)[..., None]
        # What rounding leaves of a repeated row's distance must not be drawn.
        distances[at_most(distances, 0, norms + 1)] = 0
        nearest = np.minimum(nearest, distances) if group else distances

    centres = centres.reshape(count, tries * k, width)
    # On a lattice, rows lie exactly between two centres. The first takes them, whatever rounding.
    handicap = np.tile(TIE * np.arange(k), tries)
    for _ in range(settings.LLOYD_STEPS):
        remoteness = (-2 * centres) @ views.mT
        remoteness += (squared_norms(centres) + handicap)[..., None]
        remoteness = remoteness.reshape(count, tries, k, n)
        least = remoteness.min(axis=2, keepdims=True)
        members = (remoteness == least).reshape(count, tries * k, n).astype(np.float64)
        centres = members @ views / np.maximum(members.sum(axis=2, keepdims=True), 1)
    return remoteness.argmin(axis=2), least.sum(axis=(2, 3))
