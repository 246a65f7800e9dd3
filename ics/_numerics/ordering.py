"""Orders of rows that do not depend on their coordinates.

On a lattice many distances are equal. Rounding depends on the columns' units, so it must not choose
among them. `at_most` and `first_smallest` see to that; `smallest` does not.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import Array, squared_norms

# Values of whitened rows that differ by less than this share are equal but for rounding.
TIE = 1e-7


def random_order(whitened: Array, rng: np.random.Generator) -> NDArray[np.intp]:
    """Sort whitened rows by their length, which no affine map changes, and then permute them."""
    return rng.permutation(np.argsort(squared_norms(whitened), kind="stable"))


def shuffled(whitened: Array, rng: np.random.Generator) -> Array:
    """Return the rows in their `random_order`."""
    return np.ascontiguousarray(whitened).take(random_order(whitened, rng), axis=0)


def smallest(values: NDArray[Any], size: int) -> NDArray[np.intp]:
    """Return the places of the `size` least values along the last axis, the greatest last."""
    return np.argpartition(values, size - 1, axis=-1)[..., :size]


def at_most(values: Any, limit: Any, scale: Any = None) -> NDArray[np.bool_]:
    """Return which values are at most `limit`, or equal to it but for rounding.

    Their rounding is relative to `scale`: by default, to the limit.
    """
    return np.asarray(values <= limit + TIE * np.abs(limit if scale is None else scale))


def first_smallest(values: Array, size: int, shift: Array | float) -> NDArray[np.intp]:
    """As `smallest`, for each row. Of values that tie for the last place, the first are taken.

    The values are sizes less some `shift`, and their rounding is relative to those sizes.
    """
    places = smallest(values, size)
    edge = np.take_along_axis(values, places[:, -1:], axis=1)
    scale = edge + shift
    within = at_most(values, edge, scale)
    tied = np.flatnonzero(within.sum(axis=1) > size)
    turn = np.where(within[tied], np.arange(values.shape[1]), values.shape[1])
    turn[~at_most(edge[tied], values[tied], scale[tied])] = -1
    places[tied] = smallest(turn, size)
    return places
