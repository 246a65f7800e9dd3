"""Orders of rows that do not depend on their coordinates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array, squared_norms


def random_order(whitened: Array, rng: np.random.Generator) -> NDArray[np.intp]:
    """Sort whitened rows by their length, which no affine map changes, and then permute them."""
    return rng.permutation(np.argsort(squared_norms(whitened), kind="stable"))


def shuffled(whitened: Array, rng: np.random.Generator) -> Array:
    """Return the rows in their `random_order`."""
    return np.ascontiguousarray(whitened).take(random_order(whitened, rng), axis=0)


def smallest(values: NDArray[Any], size: int) -> NDArray[np.intp]:
    """Return the places of the `size` least values along the last axis, the greatest last."""
    return np.argpartition(values, size - 1, axis=-1)[..., :size]
