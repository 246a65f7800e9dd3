"""A random order of rows that depends neither on their coordinates nor on their given order."""

import numpy as np

from ics._numerics.linalg import Array, squared_norms


def shuffled(whitened: Array, rng: np.random.Generator) -> Array:
    """Sort whitened rows by their length, which no affine map changes, and then permute them."""
    order = np.argsort(squared_norms(whitened), kind="stable")
    return whitened[rng.permutation(order)]
