"""Recognizing values that were rounded to single precision before they became float64."""

from fractions import Fraction

import numpy as np

from ics._numerics.linalg import EPS, Array

SINGLE_EPS = float(np.finfo(np.float32).eps)
_BITS = 24
# Each value passes by chance once in ten million, so a few are proof. Each ratio of two of them
# reveals the unit with a chance of over a half, so the tries hardly ever all miss it.
_FEWEST_VALUES, _MOST_TRIES = 8, 32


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
