"""L-BFGS steps on the group of rotations. A step is a skew matrix of angles, one for each plane."""

from collections import deque

import numpy as np

from ics._numerics.linalg import Array

_LENGTH = 10


class History:
    """The last few steps of a climb, and how much each lowered the gradient."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_LENGTH)

    def record(self, step: Array | None, change: Array) -> None:
        """Remember a step. None, or one along which the slope did not fall, starts afresh."""
        if step is not None and np.vdot(step, change) > 0:
            self._pairs.append((step, change))
        else:
            self._pairs.clear()

    def direction(self, gradient: Array, curvature: Array) -> Array:
        """Return gradient / curvature, corrected by the steps remembered."""
        shares = []
        for step, change in reversed(self._pairs):
            shares.append(np.vdot(step, gradient) / np.vdot(step, change))
            gradient = gradient - shares[-1] * change
        turn = gradient / curvature
        for step, change in self._pairs:
            turn += (shares.pop() - np.vdot(change, turn) / np.vdot(step, change)) * step
        return turn


def cayley_rotation(step: Array) -> Array:
    """Return the rotation that a step stands for."""
    identity = np.eye(len(step))
    return np.asarray(np.linalg.solve(identity - step / 2, identity + step / 2))
