"""Which mixture to believe: how many groups, whether they stand apart, and what ties explain."""

import operator
from dataclasses import dataclass, replace
from itertools import chain, combinations

import numpy as np

from ics._clusters.bulk import Bulk
from ics._clusters.mixture import Mixtures
from ics._clusters.search import Candidate, MixtureSearch
from ics._clusters.ties import flats, untied
from ics._numerics.linalg import Array
from ics._numerics.machine import threaded_fold

# Each further group must make the table 20 times as likely. By Markov's inequality, a Bayes
# factor passes that by chance in at most 5% of tables.
_COST_OF_A_GROUP = float(np.log(20))
# Two groups stand apart if the rows' density between them falls to this share of the lower peak.
_GAP = 0.8
_GRID = np.linspace(0, 1, 41)
_MOST_SEARCHES = 6
_AGREEMENT = 0.9
# On fewer cells the time goes to Python itself, which threads cannot share.
_THREADED_CELLS = 4000


@dataclass(frozen=True, eq=False)
class Comparison:
    """The mixtures that were compared, in the coordinates ``basis · z`` of whitened rows z.

    Attributes
    ----------
    candidates : list of Candidate
        The first has one group.
    criterion : ndarray
        Each one's evidence against one group, less the cost of its further groups.
    touching : list
        For each, the pairs of its groups that have no gap between them.
    flats : list
        For each, the normals of the hyperplanes on which its groups lie; as a rule, none.
    admissible : list of bool
        For each, whether all its groups stand apart and none is tiny.
    place : int
        Which of them was chosen.
    most, few
        The most groups that the caller allowed, and the fewest rows that make a group.
    """

    basis: Array
    candidates: list[Candidate]
    criterion: Array
    touching: list[list[tuple[int, int]]]
    flats: list[list[Array]]
    admissible: list[bool]
    place: int
    most: int
    min_size: float

    @property
    def chosen(self) -> Candidate:
        """The mixture that gives the groups."""
        return self.candidates[self.place]

    @property
    def supported(self) -> bool:
        """Whether it has several groups, which stand apart and beat a single one."""
        return self.admissible[self.place] and bool(self.criterion[self.place] > 0)


def choose(bulk: Bulk, k: int | None, most: int, min_size: float, seed: int) -> Comparison:
    """Fit k groups, or else the best number up to `most`.

    Tied values, as in a column of 0 and 1, make groups of no width, which beat any others in
    likelihood. So such directions are taken out, and the search is repeated. The first answer
    stands only if the other directions hold the same groups, or none.
    """
    p = bulk.whitened.shape[1]
    first = latest = _compare(bulk, np.eye(p), k, most, min_size, seed)
    for _ in range(_MOST_SEARCHES - 1):
        rest = untied(chain.from_iterable(latest.flats), len(latest.basis))
        if not latest.flats[latest.place] or not len(rest):
            break
        latest = _compare(bulk, rest @ latest.basis, k, most, min_size, seed)
    if latest is first or latest.flats[latest.place]:
        return first
    if _agree(first.chosen, latest.chosen):
        # The ties did not make these groups, so their columns may as well help.
        return replace(first, flats=[[] for _ in first.flats])
    # Indicators make one group more than they have directions. More are steps of a coarse scale.
    normals = first.flats[first.place]
    steps = len(normals) > p - len(untied(normals, p)) + 1
    return latest if latest.supported or (k is None and steps) else first


def _agree(one: Candidate, other: Candidate) -> bool:
    """Whether the two have the same groups, but for a few rows."""
    k = one.k
    if k != other.k:
        return False
    shared = np.bincount(one.labels * k + other.labels, minlength=k * k).reshape(k, k)
    matched = min(shared.max(axis=0).sum(), shared.max(axis=1).sum())
    return bool(matched >= _AGREEMENT * len(one.labels))


def _compare(
    bulk: Bulk, basis: Array, k: int | None, most: int, min_size: float, seed: int
) -> Comparison:
    whitened = bulk.whitened @ basis.T
    n, p = whitened.shape
    possible = min(most, bulk.distinct, n - p - 1, int(n / min_size))
    numbers = sorted({1, k}) if k else range(1, max(possible, 1) + 1)
    search = MixtureSearch.of(whitened, min_size, seed, numbers[-1])
    threaded = n * p >= _THREADED_CELLS
    candidates = threaded_fold(lambda count: [search.best(count)], numbers, operator.add, threaded)
    criterion = np.array([each.evidence - each.k * _COST_OF_A_GROUP for each in candidates])
    criterion -= criterion[0]
    touching = [_touching_pairs(each.mixture, whitened) for each in candidates]
    admissible = [
        each.smallest >= min_size and not pairs
        for each, pairs in zip(candidates, touching, strict=True)
    ]
    place = len(numbers) - 1 if k else int(np.where(admissible, criterion, -np.inf).argmax())
    normals = [flats(each.labels, whitened) for each in candidates]
    return Comparison(
        basis, candidates, criterion, touching, normals, admissible, place, most, min_size
    )


def _touching_pairs(mixture: Mixtures, whitened: Array) -> list[tuple[int, int]]:
    """Return the pairs of groups whose rows do not thin out between their centres.

    A mixture also splits one skewed or flat group, to fit its shape. The pieces have no gap.
    The density is a kernel estimate, along the direction that best separates the pair.
    """
    centres, scatters = mixture.centres[0], np.linalg.inv(mixture.precisions[0])
    probabilities, touching = mixture.probabilities(whitened)[0], []
    for a, b in combinations(range(len(centres)), 2):
        direction = np.linalg.solve(scatters[a] + scatters[b], centres[b] - centres[a])
        width = np.sqrt((scatters[[a, b]] @ direction @ direction).min()) / 2
        weights = probabilities[a] + probabilities[b]
        theirs = weights > 1e-3
        places = (whitened[theirs] - centres[a]) @ direction
        gaps = _GRID[:, None] * ((centres[b] - centres[a]) @ direction) - places
        steps = np.minimum(np.abs(gaps) / max(width, np.finfo(float).eps), 20)
        density = np.exp(-(steps**2) / 2) @ weights[theirs]
        left, right = np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1]
        if not (density < _GAP * np.minimum(left, right)).any():
            touching.append((a, b))
    return touching
