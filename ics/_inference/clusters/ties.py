"""Directions in which a group has no width, because its rows share one value there."""

from collections.abc import Iterable

import numpy as np

from ics._inference.clusters.bulk import distinct_rows
from ics._inference.clusters.mixture import Mixtures
from ics._numerics.linalg import Array

# A variance below this share of the table's is only rounding.
TIED = 1e-12


def flats(mixture: Mixtures, whitened: Array) -> list[Array]:
    """Return, for each group whose rows lie on a hyperplane, the normals as orthonormal rows."""
    labels, p = mixture.probabilities(whitened)[0].argmax(axis=0), whitened.shape[1]
    found = []
    for group in range(mixture.shares.shape[1]):
        members = distinct_rows(whitened[labels == group])
        # Any p rows lie on a hyperplane, and on a coarse lattice a few more do so by chance.
        if len(members) > 2 * (p + 1):
            members -= members.mean(axis=0)
            variances, directions = np.linalg.eigh(members.T @ members / len(members))
            if variances[0] < TIED:
                found.append(directions.T[variances < TIED])
    return found


def untied(normals: Iterable[Array], p: int) -> Array:
    """Return orthonormal rows that span the directions at right angles to all these normals."""
    shares, directions = np.linalg.eigh(sum((each.T @ each for each in normals), np.zeros((p, p))))
    return directions.T[shares < np.sqrt(TIED)]
