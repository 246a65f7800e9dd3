"""Which mixture to believe: how many groups, and whether they stand apart."""

import operator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ics._clusters import settings
from ics._clusters.bulk import Bulk
from ics._clusters.points import Ties
from ics._clusters.search import Candidate, MixtureSearch
from ics._clusters.valleys import Pair, touching_pairs
from ics._linalg.dense import Array
from ics._rows.machine import threaded_fold

# On fewer cells the time goes to Python itself, which threads cannot share.
_THREADED_CELLS = 4000


@dataclass(frozen=True, eq=False)
class Comparison:
    """The mixtures that were compared on the rows of a `bulk`.

    Attributes
    ----------
    candidates : list of Candidate
        The first has one group.
    criterion : ndarray
        Each one's evidence against one group, less the cost of its further groups.
    touching : list
        For each, the pairs of its groups that have no gap between them.
    admissible : list of bool
        For each, whether all its groups stand apart and none is tiny.
    place : int
        Which of them was chosen.
    most : int
        The most groups that the caller allowed.
    """

    bulk: Bulk
    search: MixtureSearch
    candidates: list[Candidate]
    criterion: Array
    touching: list[list[Pair]]
    admissible: list[bool]
    place: int
    most: int

    @property
    def chosen(self) -> Candidate:
        """The mixture that gives the groups."""
        return self.candidates[self.place]

    @property
    def supported(self) -> bool:
        """Whether it has several groups, which stand apart and beat a single one."""
        return self.admissible[self.place] and bool(self.criterion[self.place] > 0)


def choose(bulk: Bulk, k: int | None, most: int, seed: int) -> Comparison:
    """Fit k groups, or else the best number up to `most`."""
    ties = Ties.of(bulk.rows)
    found = _compare(bulk, ties, k, most, seed)
    if found.chosen.smallest or not ties.columns:
        return found
    # So many groups were asked for that only the tied values themselves can fill them.
    return _compare(bulk, Ties(), k, most, seed)


def _compare(bulk: Bulk, ties: Ties, k: int | None, most: int, seed: int) -> Comparison:
    (n, p), min_size = bulk.whitened.shape, bulk.min_size
    # Repeated rows make groups of their own only where rows are plenty for the columns.
    room = max(bulk.distinct - p - 1, n // (settings.ROWS_PER_COLUMN * p))
    possible = min(most, bulk.distinct, room, int(n / min_size))
    numbers = sorted({1, k}) if k else range(1, max(possible, 1) + 1)
    search = MixtureSearch.of(bulk, ties, seed, numbers[-1])
    found: dict[int, tuple[Candidate, list[Pair]]] = {}

    def fitted(raced: int, count: int) -> dict[int, tuple[Candidate, list[Pair]]]:
        candidate = search.best(count, race=count <= raced)
        return {count: (candidate, touching_pairs(candidate, search))}

    # Numbers far above the best one get a single start, and the race only if they turn out well.
    due, raced = list(numbers), k or 1 + settings.LOOK_AHEAD
    while due:
        found |= threaded_fold(partial(fitted, raced), due, operator.or_, n * p >= _THREADED_CELLS)
        candidates, touching = ([*part] for part in zip(*found.values(), strict=True))
        criterion = np.array([c.evidence - c.k * settings.COST_OF_A_GROUP for c in candidates])
        admissible = [c.smallest >= min_size and not pairs for c, pairs in found.values()]
        place = len(numbers) - 1 if k else int(np.where(admissible, criterion, -np.inf).argmax())
        due = [count for count in numbers if raced < count <= numbers[place] + settings.LOOK_AHEAD]
        raced = max(due, default=raced)
    criterion -= criterion[0]
    return Comparison(bulk, search, candidates, criterion, touching, admissible, place, most)
