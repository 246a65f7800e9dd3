"""What differs only by rounding: values that tie in an order, or were once single precision.

On a lattice many distances are equal. Rounding depends on the columns' units, so it must not choose
among them. `at_most` and `first_smallest` see to that; `smallest` does not.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._linalg.dense import EPS, Array, squared_norms

# Values of whitened rows that differ by less than this share are equal but for rounding.
TIE = 1e-7

SINGLE_EPS = float(np.finfo(np.float32).eps)
_BITS = 24
# Each value passes by chance once in ten million, so a few are proof. Each ratio of two of them
# reveals the unit with a chance of over a half, so the tries hardly ever all miss it.
_FEWEST_VALUES, _MOST_TRIES = 8, 32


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


def was_single(column: Array) -> bool:
    """Whether the values are float32 numbers times one factor, and use all of those numbers' bits.

    Readers of recordings multiply by a calibration as they widen. That cancels in the ratio of two
    values, which is then a fraction of two integers of 24 bits. Whole numbers and short decimals
    would fit in float32 too, but they are exact, and are told apart by their unused bits.
    """
    values = np.unique(np.abs(column[column != 0]))
    if len(values) < _FEWEST_VALUES or not (values % 1).any():
        return False
    mantissas = np.frexp(values)[0]
    ratios = mantissas[1:] / mantissas[0]
    for ratio in ratios[:: -(-len(ratios) // _MOST_TRIES)]:
        multiples = ratios * Fraction(ratio).limit_denominator(2 ** (_BITS + 1)).denominator
        single = multiples.astype(np.float32)
        if (np.abs(multiples - single) <= 8 * EPS * multiples).all():
            integers = np.ldexp(np.frexp(single)[0], _BITS).astype(np.int64)
            # Half of all rounded values use their last bit.
            return bool(np.mean(integers % 2) > 1 / 4)
    return False
