"""The best mixture of a given number of groups: a race among many starts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ics._clusters.mixture import (
    DEGREES,
    HEAVY_DEGREES,
    Mixtures,
    Points,
    Sums,
    from_partitions,
    m_step,
)
from ics._clusters.starts import coordinates, partitions
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows

Places = NDArray[np.intp]

# A common scatter has few parameters and so few false optima, which makes it a good first leg.
_COMMON_STEPS = 9
# So many mixtures keep their common scatter after that leg.
_STAY_COMMON = 4
# Each later leg: its steps, and how many mixtures of each kind go on.
_LEGS = ((6, 6), (6, 2))
_LAST_STEPS = 30
# Steps have settled when they add less than this to the mean log-likelihood.
_SETTLED = 1e-4
# The degrees of freedom are chosen again, and progress is checked, once in so many steps.
_CYCLE = 3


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
    """

    mixture: Mixtures
    evidence: float
    labels: Places

    @property
    def k(self) -> int:
        """The number of groups."""
        return self.mixture.shares.shape[1]

    @property
    def smallest(self) -> int:
        """The number of rows in its smallest group."""
        return int(np.bincount(self.labels, minlength=self.k).min())


def iterate(
    points: Points, mixtures: Mixtures, steps: int, offered: Array
) -> tuple[Mixtures, Sums]:
    """Take up to `steps` EM steps, choosing among the degrees of freedom `offered`."""
    sums, before = points.sums(mixtures, offered), np.full(len(mixtures), np.inf)
    for step in range(steps):
        if step % _CYCLE == 0:
            if np.abs(sums.likelihood - before).max() < _CYCLE * _SETTLED * sums.totals[0]:
                break
            before = sums.likelihood
        mixtures = m_step(mixtures, sums, offered[: sums.tails.shape[1]])
        sums = points.sums(mixtures, offered[: 0 if (step + 1) % _CYCLE else None])
    return mixtures, sums


@dataclass(frozen=True, eq=False)
class MixtureSearch:
    """Finds groups of at least `min_size` rows among whitened rows that are in a random order."""

    whitened: Array
    min_size: float
    seed: int
    points: Points
    systems: list[Array]

    @classmethod
    def of(cls, whitened: Array, min_size: float, seed: int, most: int) -> "MixtureSearch":
        """Do what the searches for up to `most` groups share."""
        systems = coordinates(whitened) if most > 1 else []
        return cls(whitened, min_size, seed, Points(Rows(whitened)), systems)

    def best(self, k: int) -> Candidate:
        """Return the best mixture of k groups. It does not depend on what else was asked for."""
        whitened, points = self.whitened, self.points
        if k == 1:
            start = from_partitions(whitened, np.zeros((1, len(whitened)), np.intp), 1, False)
            return self._winner(*iterate(points, start, _LAST_STEPS, HEAVY_DEGREES))
        labels = partitions(self.systems, k, np.random.default_rng([self.seed, k]))
        labels = labels[_firsts(labels, k)]
        common = from_partitions(whitened, labels, k, False)
        common = self._leaders(*iterate(points, common, _COMMON_STEPS, DEGREES[:0]), len(labels))
        starts = from_partitions(whitened, labels, k, True)
        field = common[:_STAY_COMMON].joined(common.with_separate_scatters()).joined(starts)
        for steps, count in _LEGS:
            field = self._leaders(*iterate(points, field, steps, DEGREES), count)
        winner = self._winner(*iterate(points, field, _LAST_STEPS, DEGREES))
        # Where there are no groups to find, EM may empty one. A start keeps them all.
        return winner if winner.smallest else self._winner(starts, points.sums(starts))

    def _ranking(self, mixtures: Mixtures, sums: Sums) -> tuple[Places, Places, Places]:
        """Return the mixtures' order, labels and group sizes. Empty or tiny groups go last."""
        labels = mixtures.probabilities(self.whitened).argmax(axis=1)
        sizes = (labels[:, None] == np.arange(mixtures.shares.shape[1])[:, None]).sum(axis=2)
        # Rounding must not break the ties of a symmetric table.
        evidence = (sums.likelihood - mixtures.penalty).round(4)
        keys = -evidence, (sizes < self.min_size).sum(axis=1), (sizes == 0).sum(axis=1)
        return np.lexsort(keys), labels, sizes

    def _leaders(self, mixtures: Mixtures, sums: Sums, count: int) -> Mixtures:
        """Return the best `count` mixtures of each kind that give different partitions."""
        order, labels, sizes = self._ranking(mixtures, sums)
        kinds = (order[mixtures.separate[order] == separate] for separate in (False, True))
        chosen = [kind[_firsts(labels[kind], sizes.shape[1])[:count]] for kind in kinds]
        return mixtures[np.concatenate(chosen)]

    def _winner(self, mixtures: Mixtures, sums: Sums) -> Candidate:
        order, labels, _ = self._ranking(mixtures, sums)
        best = order[0]
        evidence = float(sums.likelihood[best] - mixtures.penalty[best])
        return Candidate(mixtures[[best]], evidence, labels[best])


def _firsts(labels: Places, k: int) -> Places:
    """Return the places of the partitions that repeat no earlier one, whatever their numbering."""
    first_rows = (labels[:, None] == np.arange(k)[:, None]).argmax(axis=2)
    seen: dict[bytes, int] = {}
    for place, partition in enumerate(np.take_along_axis(first_rows, labels, axis=1)):
        seen.setdefault(partition.tobytes(), place)
    return np.array(list(seen.values()), dtype=np.intp)
