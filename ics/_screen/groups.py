"""Groups of rows that lie together beyond a gap, where no tail would put them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ics._data.series import series_autocorrelation
from ics._linalg.dense import Array, Indices, Mask, roots, squared_norms
from ics._linalg.rounding import TIE, at_most
from ics._records import Record
from ics._scatters.mcd import MCDSearch
from ics._screen import constants as constants
from ics._screen.robust_frame import Frame

# The effort of the search: more of any finds hardly more groups.
_SEARCHED_ROWS, _RANDOM_STARTS, _FITS, _STEPS = 1000, 10, 3, 8
_FINALISTS, _REFITS, _PAIRED_ROWS = 3, 3, 50
# The sizes that are tried. A large group is lost unless one of them is nearly its own.
_SHARES = np.array([0, 0.03, 0.08, 0.16, 0.25, 0.35, 0.45])
# Chances are held above this, so that they have logarithms.
_LEAST = 1e-300


@dataclass(frozen=True, eq=False)
class Group(Record, kind="row_group"):
    """The rows x for which ``direction · (x − border)`` is positive."""

    direction: Array
    border: Array
    # Their medians less those of the other rows, and their share of all.
    shift: Array
    share: float
    # The log of the chance that a clean row is in such a group, or 0 if they are no outliers.
    log_pvalue: float


def memberships(groups: tuple[Group, ...], cells: Array) -> Indices:
    """Return the number of the first group that holds each row, from 1, or else 0."""
    found = np.zeros(len(cells), np.intp)
    for number, group in enumerate(groups, 1):
        found[(found == 0) & ((cells - group.border) @ group.direction > 0)] = number
    return found


def group_log_pvalues(groups: tuple[Group, ...], cells: Array) -> Array:
    """Return the log p-value that each row has from its group, or 0."""
    return np.array([0.0, *(group.log_pvalue for group in groups)])[memberships(groups, cells)]


def find_groups(
    frame: Frame, n_obs: int, rng: np.random.Generator, affine: bool, clean: bool
) -> tuple[Group, ...]:
    """Split groups off, one by one. Those of `clean` rows are no outliers."""
    left, groups = frame.active.copy(), []
    n, outlying = left.sum(), 0
    while left.sum() >= max(2 * outlying, constants.rows_to_calibrate(len(frame.floor))):
        if (found := _most_evident(frame, left, rng, affine)) is None:
            break
        log_pvalue, direction, cut = found
        beyond = left & (frame.points @ direction > cut)
        left &= ~beyond
        own, others = (np.median(frame.points[x] @ frame.mixing.T, axis=0) for x in (beyond, left))
        border = frame.centre + frame.mixing @ direction * (cut / squared_norms(direction))
        share = float(beyond.sum() / n)
        log_pvalue = max(log_pvalue + math.log(share), math.log(constants.STRICTEST / n_obs))
        log_pvalue = log_pvalue if share <= constants.LARGEST_GROUP else 0.0
        outlying += beyond.sum() * bool(log_pvalue)
        groups.append(Group(direction @ frame.whitener, border, own - others, share, log_pvalue))
    # A table that is made of small groups has no bulk to lie outside of.
    if clean or left.sum() < 2 * outlying:
        return tuple(replace(group, log_pvalue=0.0) for group in groups)
    return tuple(groups)


class _Discriminant:
    """Fisher's direction between some points and the others, by regression of their indicator.

    Far points weigh less, so that neither a tail nor a gross error hides a direction.
    """

    def __init__(self, points: Array, frame: Frame) -> None:
        norms = squared_norms(points)
        weights = 1 / (1 + norms / max(np.median(norms), TIE))
        self.weights = weights / weights.sum()
        self.centre = self.weights @ points
        centred, floor = points - self.centre, frame.tied + TIE * np.eye(points.shape[1])
        self.whitener = roots((centred.T * self.weights) @ centred + floor)[0]
        self.white, self.steps = centred @ self.whitener.T, self.whitener @ frame.steps
        leverages = self.weights * (1 + squared_norms(self.white))
        self._own_pulls = leverages / np.maximum(1 - leverages, TIE)

    def fitted(self, members: Mask) -> tuple[Array, Array]:
        """Return a direction for each row of `members`, and each point's score without itself."""
        directions = (members * self.weights) @ self.white
        scores = directions @ self.white.T
        errors = members - (members @ self.weights)[:, None] - scores
        return directions, scores - errors * self._own_pulls

    def from_the_mcd(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return what is `fitted` to the farthest points of the MCD's fits and of its starts."""
        n, p = self.white.shape
        near = self.white * np.sqrt(n * self.weights)[:, None]
        ridge = np.eye(p) / n
        search = MCDSearch(near - near.mean(axis=0), (n + p + 1) // 2, rng, lambda x: x + ridge)
        far = search.distances_of(self.white, search.candidates(False, _RANDOM_STARTS)[:_FITS])
        starts = np.vstack([far, along := search.directions @ self.white.T, -along])
        sizes = np.unique(np.maximum(n * _SHARES, constants.SMALLEST_GROUP).astype(int))
        scores, sizes = np.repeat(starts, len(sizes), axis=0), np.tile(sizes, len(starts))
        for _ in range(_STEPS):
            edges = np.sort(scores, axis=1)[np.arange(len(sizes)), n - sizes, None]
            directions, scores = self.fitted(at_most(edges, scores))
        return directions, scores

    def gaps(self, directions: Array, scores: Array) -> tuple[Array, Array]:
        """Return minus the log of the chance of each direction's best gap, and a score within it.

        A gap is empty, or holds an eighth as many points as lie beyond it. Less the columns'
        rounding, it is wider than half as many are on either side. Its chance is that of so large
        a share of the spacings about it, if the density were even.
        """
        from scipy.special import betainc

        n, x = scores.shape[1], np.sort(scores, axis=1)[:, ::-1]
        m = np.arange(constants.SMALLEST_GROUP, n // 2 + 1)
        m, k = np.r_[m, m[m >= 8]], np.r_[np.ones_like(m), 1 + m[m >= 8] // 8]
        top, bottom = m - 1, m - 1 + k
        rounding = np.sqrt(squared_norms(directions @ self.steps))[:, None]
        width = x[:, top] - x[:, bottom] - rounding
        beside = np.maximum(x[:, m // 4] - x[:, top - m // 4], x[:, bottom] - x[:, bottom + m // 2])
        rows, at = np.nonzero(width > beside + TIE * np.abs(x[:, top]))
        first, last = m // 8, bottom + np.minimum(np.maximum(m // 2, 10), (n - m) // 2)
        rest = 1 - width[rows, at] / (x[rows, first[at]] - x[rows, last[at]])
        evidence = np.zeros(width.shape)
        evidence[rows, at] = -np.log(betainc((last - first - k)[at], k[at], rest) + _LEAST)
        best = evidence.argmax(axis=1)
        windows = (line[top[j] : bottom[j] + 1] for line, j in zip(x, best, strict=True))
        cuts = [each[np.diff(each).argmin() :][:2].mean() for each in windows]
        return evidence.max(axis=1), np.array(cuts)


def _most_evident(
    frame: Frame, left: Mask, rng: np.random.Generator, affine: bool
) -> tuple[float, Array, float] | None:
    """Return a group's log p-value, and the direction and the score beyond which its points lie."""
    points = frame.points[left]
    n, p = points.shape
    space = part = _Discriminant(points[: max(_SEARCHED_ROWS, 20 * p)], frame)
    directions, scores = part.from_the_mcd(rng)
    evidence, cuts = part.gaps(directions, scores)
    if not evidence.any():
        return None
    best = np.argsort(-evidence, kind="stable")[: min(_FINALISTS, np.count_nonzero(evidence))]
    scores, cuts = scores[best], cuts[best]
    if len(part.white) < n:
        space = _Discriminant(points, frame)
        scores = directions[best] @ part.whitener @ (points - part.centre).T
    for _ in range(_REFITS):
        directions, scores = space.fitted(scores > cuts[:, None])
        evidence, cuts = space.gaps(directions, scores)
    for k in np.argsort(-evidence, kind="stable")[: np.count_nonzero(evidence)]:
        inside, own = scores[k] > cuts[k], space.white @ directions[k]
        worth = _worth(frame, left, own, inside)
        # The gap must bear half of the evidence. It might have been found at any of n places.
        together = min(_togetherness(space.white, directions[k], inside), evidence[k])
        log_pvalue = np.log(n) - worth * (evidence[k] + together)
        chance = max(log_pvalue, _log_chance_if_normal(own, inside, p, worth))
        direction = directions[k] @ space.whitener
        # Leaving out the commonest row of a table of counts makes a gap too.
        idle = (frame.points[~frame.active][:1] - space.centre) @ direction
        filled = ((own[~inside].max() < idle) & (idle < own[inside].min())).any()
        if chance < np.log(constants.GROUP_LEVEL) and not (
            filled or _is_class(space, directions[k], inside, affine)
        ):
            # The group is the smaller side.
            sign, cut = 1 if 2 * inside.sum() <= n else -1, cuts[k] + direction @ space.centre
            return float(log_pvalue), sign * direction, sign * cut
    return None


def _worth(frame: Frame, left: Mask, scores: Array, inside: Mask) -> float:
    """Return how many independent rows each is worth: less among copies, and in a series.

    A slow series wanders off and back by chance, but it does not cross a gap in one leap.
    """
    points, order = frame.points[left], np.argsort(frame.places[left])
    points[inside] -= points[inside].mean(axis=0) - points[~inside].mean(axis=0)
    steps = np.diff(scores[order]) * ~np.diff(inside[order])
    leaps = scores[inside].min() - scores[~inside].max() > constants.LEAP * steps.std()
    shared = 0 if leaps else series_autocorrelation(points[order]) ** 2
    distinct = len(np.unique(frame.copies[left][~inside])) / np.count_nonzero(~inside)
    # Coarse rounding makes copies of rows that are independent.
    coarse = np.linalg.eigvalsh(frame.tied)[0] > 1 / len(points)
    return (1 - shared) / (1 + shared) * (1 if coarse else distinct)


def _togetherness(white: Array, direction: Array, inside: Mask) -> float:
    """Return minus the log of a bound on the chance of lying so close across the direction too."""
    from scipy.spatial.distance import pdist

    across = white - np.outer(white @ direction, direction / squared_norms(direction))
    own, others = across[inside][:_PAIRED_ROWS], pdist(across[~inside][:_PAIRED_ROWS])
    closer = min((1 + at_most(others, np.median(pdist(own)), 1).sum()) / (1 + len(others)), 1 / 2)
    # Chernoff's bound for the median of independent distances.
    return float((1 - len(own)) / 2 * np.log(4 * closer * (1 - closer)))


def _log_chance_if_normal(scores: Array, inside: Mask, p: int, worth: float) -> float:
    """Bound the chance that any so many rows of a normal table are so far apart from the others.

    In a short table, a search of all directions finds gaps that the spacings alone would trust.
    """
    from scipy.special import betainc, betaln

    n, m = worth * len(scores), worth * inside.sum()
    low, high = np.median(scores[~inside]), np.median(scores[inside])
    wilks = 1 - np.corrcoef(np.clip(scores, 2 * low - high, 2 * high - low), inside)[0, 1] ** 2
    subsets = -betaln(m + 1, n - m + 1) - np.log(n + 1)
    chance = betainc(max(n - p - 1, 1) / 2, p / 2, max(wilks, 0))
    return float(subsets + np.log(chance)) if chance else -np.inf


def _is_class(space: _Discriminant, direction: Array, inside: Mask, affine: bool) -> bool:
    """Whether the gap may be a step of a count: the points before it are on a hyperplane."""
    scores, others = space.white @ direction, space.white[~inside]
    before = others[np.argsort(-scores[~inside])[: max(inside.sum() // 2, len(direction) + 2)]]
    _, spreads, axes = np.linalg.svd(before - before[0], full_matrices=False)
    off = (space.white[inside] - before[0]) @ axes[spreads < 10 * TIE].T
    steps, gap = np.abs(direction @ space.steps).sum(), scores[inside].min() - scores[~inside].max()
    return bool(np.median(squared_norms(off)) > TIE and (affine or gap < 2 * steps))
