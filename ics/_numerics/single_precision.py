"""Recognizing values that were rounded to single precision before they became float64."""

from fractions import Fraction

import numpy as np

from ics._numerics.linalg import EPS, Array
from ics._numerics.rows import Rows

SINGLE_EPS = float(np.finfo(np.float32).eps)
_BITS = 24
# Each value passes by chance once in ten million, so a few are proof. Each ratio of two of them
# reveals the unit with a chance of over a half, so the tries hardly ever all miss it.
_FEWEST_VALUES, _MOST_TRIES = 8, 32
# Widths are in the columns' standard deviations. Rounding leaves about SINGLE_EPS / 5 of a value's
# size, so this is its width for values up to 150 deviations from 0 ...
_SURELY_ROUNDING = 30 * SINGLE_EPS
# ... and this for 2,000, as an amplifier's offsets are before a filter takes them out.
_PERHAPS_ROUNDING = 5e-5
# The widths of real directions fall off gradually: in EEG each is over a third of the one before.
_CLIFF = 300
# In this many normal values, skewness and excess kurtosis have standard errors of 0.05 and 0.1.
_JUDGED_ROWS, _MOST_SKEWNESS, _MOST_KURTOSIS = 2048, 0.5, 1.0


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


def rank_above_rounding(mixing: Array, scores: Rows) -> int:
    """Return how many principal directions of the standardized columns are more than rounding.

    The columns are `mixing` times the unmapped `scores`, which have unit variance and are nearly
    uncorrelated. A filter erases the marks that `was_single` reads, and leaves only directions that
    are far narrower than all others.
    """
    rank, sizes = mixing.shape[1], np.abs(mixing).max(axis=1)
    standard = mixing[sizes > 0] / sizes[sizes > 0, None]
    standard /= np.linalg.norm(standard, axis=1, keepdims=True)
    _, widths, directions = np.linalg.svd(standard, full_matrices=False)
    beyond = widths[1:] < np.minimum(widths[:-1] / _CLIFF, _PERHAPS_ROUNDING)
    if not beyond.any():
        return rank
    real = int(beyond.argmax()) + 1
    some = scores.part(slice(0, None, max(scores.n // _JUDGED_ROWS, 1))).source
    if not len(some):
        return rank
    some = some - np.median(some, axis=0)
    noise = widths[real] * some @ directions[real]
    # By medians, since beside one far row every other direction seems narrow.
    width, spread = np.median(np.abs(noise)), np.median(np.abs(some @ standard.T))
    if width < _SURELY_ROUNDING * spread:
        return real
    if width >= _PERHAPS_ROUNDING * spread:
        return rank
    # Values far from 0 are rounded in even steps, so the errors add up to nothing skewed or
    # heavy-tailed. A real source, such as the time from an event's start to its end, as a rule is.
    source = some[:, np.abs(directions[real]).argmax()]
    z = (source - source.mean()) / (source.std() or 1)
    even = abs(np.mean(z**3)) < _MOST_SKEWNESS and np.mean(z**4) - 3 < _MOST_KURTOSIS
    return real if even else rank
