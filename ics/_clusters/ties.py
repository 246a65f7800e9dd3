"""Directions in which a group has no width, because its rows share one value there."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ics._numerics.distinct import distinct_rows
from ics._numerics.linalg import Array
from ics._numerics.ordering import at_most

# A variance below this share of the table's is only rounding.
TIED = 1e-12
# A group is flat if this share of its rows lie on a hyperplane, which so many steps may find.
_SHARE, _STEPS = 0.75, 5


def flats(labels: NDArray[np.intp], whitened: Array) -> list[Array]:
    """Return, for each group that lies on a hyperplane, the normals as orthonormal rows."""
    found, p = [], whitened.shape[1]
    for group in range(labels.max() + 1):
        members = distinct_rows(whitened[labels == group])
        count = math.ceil(_SHARE * len(members))
        # Any p rows lie on a hyperplane, and on a coarse lattice a few more do so by chance.
        if count <= 2 * (p + 1):
            continue
        core = members
        for _ in range(_STEPS):
            centre = core.mean(axis=0)
            variances, directions = np.linalg.eigh((core - centre).T @ (core - centre) / len(core))
            if variances[0] < TIED:
                found.append(directions.T[variances < TIED])
                break
            # The rows off a hyperplane that holds most of them are the farthest.
            distances = ((members - centre) @ directions) ** 2 @ (1 / variances)
            core = members[at_most(distances, np.partition(distances, count - 1)[count - 1])]
    return found


def untied(normals: Iterable[Array], p: int) -> Array:
    """Return orthonormal rows that span the directions at right angles to all these normals."""
    shares, directions = np.linalg.eigh(sum((each.T @ each for each in normals), np.zeros((p, p))))
    return directions.T[shares < np.sqrt(TIED)]
