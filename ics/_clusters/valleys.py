"""Whether the rows thin out between groups.

A mixture also cuts up one skewed, flat or bent group, to fit its shape. The pieces have no gap.
"""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from ics._clusters import settings
from ics._clusters.search import Candidate, MixtureSearch
from ics._linalg.dense import Array

Pair = tuple[int, int]

# The places between two centres at which the density is estimated.
GRID = np.linspace(0, 1, 41)


def smoothed(places: Array, weights: Array, width: float) -> Array:
    """Return the number of rows about each point of the grid, by a normal kernel."""
    offsets = np.minimum(np.abs(GRID[:, None] - places) / max(width, GRID[1] / 2), 20)
    # With this factor a count's variance is its mean, as for a plain count.
    return np.sqrt(2) * np.exp(-(offsets**2) / 2) @ weights


def has_gap(counts: Array, depth: float, errors: float) -> bool:
    """Whether the counts fall to this share of a peak on either side, and by so many errors."""
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    # The square root of a count has a variance of 1/4, and a difference of two of them 1/2.
    falls = np.sqrt(2 * peaks) - np.sqrt(2 * counts)
    return bool(((counts < depth * peaks) & (falls > errors)).any())


def _are_bells(along: Array, second: NDArray[np.bool_], p: int) -> bool:
    """Whether two normal distributions explain these places better than an even spread does.

    The line was chosen in p columns to favour the two, which costs them p, as in AIC.
    """
    logs = []
    for side in along[second], along[~second]:
        if len(side) < 2 or not (spread := side.std()):
            return False
        peak = np.log(len(side) / len(along) / spread / np.sqrt(2 * np.pi))
        logs.append(peak - ((along - side.mean()) / spread) ** 2 / 2)
    return bool(np.logaddexp(*logs).sum() > _as_plateau(along) + p)


def _as_plateau(along: Array) -> float:
    """Return the log-likelihood of an even spread, with edges as soft as suits it best."""
    from scipy.special import ndtr

    offsets, spread = np.abs(along - along.mean()), along.std()
    edges = spread * GRID[1:-1, None]
    halves = np.sqrt(3 * (spread**2 - edges**2))
    shares = ndtr((halves - offsets) / edges) - ndtr((-halves - offsets) / edges)
    soft = np.log(np.maximum(shares / (2 * halves), np.finfo(float).tiny)).sum(axis=1).max()
    return max(soft, -len(along) * np.log(np.ptp(along)))


def line_between(centres: Array, scatters: Array, moves: Array) -> tuple[Array, float]:
    """Return the direction that best separates two groups, and a kernel's width along it.

    The centres lie 1 apart along it. The width is half of the narrower group's, and at least half
    of any column's step, so that the empty space between two steps is no gap.
    """
    direction = np.linalg.solve(scatters.sum(axis=0), centres[1] - centres[0])
    direction /= max((centres[1] - centres[0]) @ direction, np.finfo(float).eps)
    narrower = np.sqrt(max((scatters @ direction @ direction).min(), 0))
    return direction, np.abs(moves @ direction).max(initial=narrower) / 2


def touching_pairs(candidate: Candidate, search: MixtureSearch) -> list[Pair]:
    """Return the pairs of groups that have no gap between them."""
    pairs = list(combinations(range(candidate.k), 2))
    touching = _without_gap(candidate, search, pairs, settings.GAP)
    return _bridged(candidate, search) if pairs and not touching else touching


def _without_gap(
    candidate: Candidate, search: MixtureSearch, pairs: list[Pair], depth: float
) -> list[Pair]:
    mixture, places, touching = candidate.mixture, search.places, []
    centres, scatters = mixture.centres[0], np.linalg.inv(mixture.precisions[0])
    for a, b in pairs:
        direction, width = line_between(centres[[a, b]], scatters[[a, b]], search.space.moves)
        theirs = (candidate.labels == a) | (candidate.labels == b)
        along = (places[theirs] - centres[a]) @ direction
        # Where rows are spread evenly, the search cuts them at the deepest dip that chance left.
        bells = _are_bells(along, candidate.labels[theirs] == b, places.shape[1])
        errors = settings.BELL_ERRORS if bells else settings.GAP_ERRORS
        if not has_gap(smoothed(along, np.ones(len(along)), width), depth, errors):
            touching.append((a, b))
    return touching


def _bridged(candidate: Candidate, search: MixtureSearch) -> list[Pair]:
    """Return the pairs of groups that are parts of one evenly filled band.

    Seen along a straight line, the two halves of a ring have a gap. Shorter pieces follow the bend,
    and show that it has none.
    """
    k, pieces = candidate.k, search.pieces(candidate)
    if pieces.evidence <= candidate.evidence:
        return []
    shared = np.zeros((pieces.k, k))
    np.add.at(shared, (pieces.labels, candidate.labels), 1)
    owners = shared.argmax(axis=1)
    heights = np.log(pieces.mixture.shares[0]) - pieces.mixture.log_determinants[0] / 2
    levels = heights @ shared / np.maximum(shared.sum(axis=0), 1)
    even = [
        (int(a), int(b))
        for a, b in combinations(np.flatnonzero(shared.sum(axis=1) >= search.min_size), 2)
        if owners[a] != owners[b]
        and min(heights[[a, b]]) > max(levels[owners[[a, b]]]) - np.log(settings.EVEN)
    ]
    joined = _without_gap(pieces, search, even, 1 / settings.EVEN)
    return sorted({(int(owners[a]), int(owners[b])) for a, b in joined})
