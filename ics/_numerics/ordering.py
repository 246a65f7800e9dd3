"""A random order of rows that depends neither on their coordinates nor on their given order."""

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array, squared_norms


def random_order(whitened: Array, rng: np.random.Generator) -> NDArray[np.intp]:
    """Sort whitened rows by their length, which no affine map changes, and then permute them."""
    return rng.permutation(np.argsort(squared_norms(whitened), kind="stable"))


def shuffled(whitened: Array, rng: np.random.Generator) -> Array:
    """Return the rows in their `random_order`."""
    return whitened[random_order(whitened, rng)]
