"""Small groups that a sample missed, found among the rows of the whole table that fit worst."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ics._clusters import settings
from ics._clusters.mixture import Mixtures, pulled_in
from ics._clusters.points import Space
from ics._clusters.valleys import GRID, has_gap, line_between, smoothed
from ics._linalg.dense import Array, Indices, squared_norms
from ics._rows.rows import Rows
from ics._rows.sampling import evenly_by_weight


class _Clump(NamedTuple):
    """Rows that lie close together, and the line to them from the centre of a group.

    `groups` are all those in which the mixture has put any of them.
    """

    rows: Array
    groups: Indices
    origin: Array
    direction: Array
    width: float


def missed_rows(rows: Rows, space: Space, mixture: Mixtures, most: int, count: int) -> Array:
    """Return `count` rows of each group that the mixture lacks, for up to `most` such groups."""
    unit = rows.total / rows.effective_size
    least = settings.least_group(rows.effective_size)
    worst, each = _worst(rows, space, mixture, settings.WORST_GROUPS * least, unit)
    clumps = _clumps(worst, space, mixture, math.ceil(least / each))
    found = [np.empty((0, worst.shape[1]))]
    if clumps:
        counts = rows.reduce(partial(_counts, space, mixture, clumps)) / unit
        for clump, (about, past) in zip(clumps, counts, strict=True):
            # Past the thinnest place there must be enough rows for a group.
            if (
                has_gap(about, 1 / settings.EVEN, settings.GAP_ERRORS)
                and past[about.argmin()] >= least
            ):
                found.append(clump.rows[np.arange(count) * len(clump.rows) // count])
    return np.vstack(found[: most + 1])


def _worst(
    rows: Rows, space: Space, mixture: Mixtures, size: float, unit: float
) -> tuple[Array, float]:
    """Return rows that stand for the `size` of lowest density, and how many each stands for."""
    size = math.ceil(size)

    def lowest(*tables: Array) -> Array:
        table = np.vstack(tables)
        return table[np.argsort(table[:, 0], kind="stable")[:size]]

    def kernel(block: Array, weights: Array | None = None) -> Array:
        densities = mixture.log_densities(space.coordinates(block))[0]
        weights = np.ones(len(block)) if weights is None else weights / unit
        return lowest(np.column_stack([densities, weights, block]))

    table = rows.reduce(kernel, lowest)
    total = min(size, table[:, 1].sum())
    count = math.ceil(min(total, settings.SEARCHED_ROWS))
    return table[evenly_by_weight(table[:, 1], total, count), 2:], total / count


def _clumps(worst: Array, space: Space, mixture: Mixtures, size: int) -> list[_Clump]:
    """Return the sets of `size` rows that are tight for their distance, the tightest first."""
    from scipy.spatial.distance import cdist

    places = pulled_in(space.coordinates(worst))
    centres, scatters = mixture.centres[0], np.linalg.inv(mixture.precisions[0])
    groups = mixture.probabilities(places)[0].argmax(axis=0)
    metric = np.linalg.cholesky(np.linalg.inv(np.tensordot(mixture.shares[0], scatters, 1)))
    scaled, own = places @ metric, squared_norms((places - centres[groups]) @ metric)
    left, found = np.arange(len(places)), list[_Clump]()
    while len(left) >= size:
        # So many seeds that every clump holds several.
        seeds = left[:: math.isqrt(size)]
        distances = cdist(scaled[seeds], scaled[left], "sqeuclidean")
        radii = np.partition(distances, size - 1)[:, size - 1]
        best = (radii / np.maximum(own[seeds], np.finfo(float).eps)).argmin()
        members = left[np.argsort(distances[best], kind="stable")[:size]]
        centre, group = places[members].mean(axis=0), groups[seeds[best]]
        ends = np.array([centres[group], centre])
        line = line_between(ends, scatters[[group, group]], space.moves)
        found.append(_Clump(worst[np.sort(members)], np.unique(groups[members]), ends[0], *line))
        # Rows within twice the radius belong to the same clump.
        left = left[distances[best] > 4 * radii[best]]
    return found


def _counts(
    space: Space,
    mixture: Mixtures,
    clumps: list[_Clump],
    block: Array,
    weights: Array | None = None,
) -> Array:
    """Return, along the line to each clump, the rows about each point and then those past it."""
    places = pulled_in(space.coordinates(block))
    labels, found = mixture.probabilities(places)[0].argmax(axis=0), []
    weights = np.ones(len(block)) if weights is None else weights
    for _, groups, origin, direction, width in clumps:
        theirs = np.isin(labels, groups)
        along = (places @ direction)[theirs] - origin @ direction
        # Rows go to the nearest point of a grid, which runs on as far again on either side.
        bins = np.rint(along.clip(-1, 2) / GRID[1]).astype(np.intp) + len(GRID) - 1
        counts = np.bincount(bins, weights[theirs], 3 * len(GRID) - 2).astype(np.float64)
        about = smoothed(np.linspace(-1, 2, len(counts)), counts, width)
        past = counts[::-1].cumsum()[::-1][len(GRID) - 1 : 2 * len(GRID) - 1]
        found.append([about, past])
    return np.array(found)
