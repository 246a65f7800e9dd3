"""The best mixture of a given number of groups: a race among many starts."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ics._clusters import settings
from ics._clusters.bulk import Bulk
from ics._clusters.mixture import NO_DEGREES, Mixtures, Sums, from_partitions, m_step
from ics._clusters.points import Points, Space, Ties
from ics._errors import ScatterError
from ics._linalg.dense import Array, Indices, squared_norms
from ics._linalg.rounding import TIE, at_most, first_smallest
from ics._rows.pairs import Pairs
from ics._rows.rows import Rows
from ics._scatters.local import lcov
from ics._scatters.m_estimators import t
from ics._scatters.one_step import cov4
from ics._scatters.pairwise import tcov_of_pairs


class Run(NamedTuple):
    """Mixtures after some EM steps, with their sums."""

    mixtures: Mixtures
    sums: Sums
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted mixture, and how it does on the rows that were searched.

    Attributes
    ----------
    mixture : Mixtures
        Of length 1.
    evidence : float
        The log-likelihood, less what the parameters cost.
    labels : ndarray
        Each row's likeliest group.
    n_iter : int
        The EM steps that it has taken since it won its race.
    converged : bool
    """

    mixture: Mixtures
    evidence: float
    labels: Indices
    n_iter: int
    converged: bool

    @property
    def k(self) -> int:
        """The number of groups."""
        return self.mixture.shares.shape[1]

    @property
    def smallest(self) -> int:
        """The number of rows in its smallest group."""
        return int(np.bincount(self.labels, minlength=self.k).min())


def offered_degrees(k: int) -> Array:
    """Return the degrees of freedom among which a mixture of k groups chooses."""
    return settings.DEGREES if k > 1 else settings.HEAVY_DEGREES


def iterate(points: Points, mixtures: Mixtures, steps: int, offered: Array) -> Run:
    """Take up to `steps` EM steps, choosing among the degrees of freedom `offered`."""
    sums = points.sums(mixtures, offered)
    for step in range(1, steps + 1):
        before, mixtures = sums.likelihood, m_step(mixtures, sums, offered)
        sums = points.sums(mixtures, offered)
        if np.abs(sums.likelihood - before).max() < settings.TOLERANCE * sums.totals[0]:
            return Run(mixtures, sums, step, True)
    return Run(mixtures, sums, steps, False)


@dataclass(frozen=True, eq=False)
class MixtureSearch:
    """Finds groups among rows that are in a random order.

    Attributes
    ----------
    places : ndarray
        The rows' coordinates in the `space`.
    min_size : float
        The fewest rows that make a group.
    systems : list of ndarray
        The invariant coordinates from which the starts come.
    """

    space: Space
    points: Points
    places: Array
    min_size: float
    seed: int
    systems: list[Array]

    @classmethod
    def of(cls, bulk: Bulk, ties: Ties, seed: int, most: int) -> "MixtureSearch":
        """Do what the searches for up to `most` groups share."""
        space, systems = Space.of(bulk, ties), coordinates(bulk.whitened) if most > 1 else []
        points, places = Points(Rows(bulk.rows), space), space.coordinates(bulk.rows)
        return cls(space, points, places, bulk.min_size, seed, systems)

    def best(self, k: int, race: bool = True) -> Candidate:
        """Return the best mixture of k groups. It does not depend on what else was asked for.

        Without the `race`, only the start that looks best is run.
        """
        if k == 1:
            start = self._started(np.zeros((1, len(self.places)), np.intp), 1, False)
            return self.continued(start, settings.WINNER_STEPS)
        labels = partitions(self.systems, k, np.random.default_rng([self.seed, k]))
        labels = labels[_firsts(labels, k)]
        # A common scatter has few parameters and so few false optima, which suits the first round.
        starts = self._started(labels, k, False)
        common = self._round(starts, NO_DEGREES) if race else self.continued(starts, 0).mixture
        field = common.joined(common.with_separate_scatters())
        if race:
            field = field.joined(self._round(self._started(labels, k, True), NO_DEGREES))
        while len(field) > 2:
            field = self._round(field, settings.DEGREES)
        winner = self.continued(field, settings.WINNER_STEPS)
        # Where there are no groups to find, EM may empty one. A start keeps them all.
        return winner if winner.smallest else self.continued(self._started(labels, k, True), 0)

    def continued(self, mixtures: Mixtures, steps: int) -> Candidate:
        """Return the best of the mixtures after up to so many more steps."""
        run = iterate(self.points, mixtures, steps, offered_degrees(mixtures.shares.shape[1]))
        order, labels = self._ranking(run)
        best = order[0]
        evidence = float(run.sums.likelihood[best] - run.mixtures.penalty[best])
        return Candidate(run.mixtures[[best]], evidence, labels[best], run.n_iter, run.converged)

    def pieces(self, candidate: Candidate) -> Candidate:
        """Return a finer mixture, from halving each group across its longest axis."""
        mixture, labels = candidate.mixture, candidate.labels
        axes = np.linalg.eigh(mixture.precisions[0])[1][..., 0]
        beyond = np.vecdot(self.places - mixture.centres[0, labels], axes[labels]) > 0
        start = self._started((2 * labels + beyond)[None], 2 * candidate.k, True)
        return self.continued(start, settings.WINNER_STEPS)

    def _started(self, labels: Indices, k: int, separate: bool) -> Mixtures:
        return from_partitions(self.points.terms(), self.places.shape[1], labels, k, separate)

    def _round(self, mixtures: Mixtures, offered: Array) -> Mixtures:
        """Take a few steps, and keep the leaders of each kind that give different partitions."""
        run = iterate(self.points, mixtures, settings.ROUND_STEPS, offered)
        (order, labels), k = self._ranking(run), mixtures.shares.shape[1]
        kinds = (order[mixtures.separate[order] == separate] for separate in (False, True))
        chosen = [
            kind[_firsts(labels[kind], k)[: math.ceil(len(kind) / settings.THINNING)]]
            for kind in kinds
        ]
        return run.mixtures[np.concatenate(chosen)]

    def _ranking(self, run: Run) -> tuple[Indices, Indices]:
        """Return the mixtures' order and labels. Those with empty or tiny groups go last."""
        labels = run.mixtures.probabilities(self.places).argmax(axis=1)
        sizes = (labels[:, None] == np.arange(run.mixtures.shares.shape[1])[:, None]).sum(axis=2)
        # Rounding must not break the ties of a symmetric table.
        evidence = (run.sums.likelihood - run.mixtures.penalty).round(4)
        keys = -evidence, (sizes < self.min_size).sum(axis=1), (sizes == 0).sum(axis=1)
        return np.lexsort(keys), labels


def _firsts(labels: Indices, k: int) -> Indices:
    """Return the places of the partitions that repeat no earlier one, whatever their numbering."""
    first_rows = (labels[:, None] == np.arange(k)[:, None]).argmax(axis=2)
    seen: dict[bytes, int] = {}
    for place, partition in enumerate(np.take_along_axis(first_rows, labels, axis=1)):
        seen.setdefault(partition.tobytes(), place)
    return np.array(list(seen.values()), dtype=np.intp)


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
