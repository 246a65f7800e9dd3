"""L-BFGS steps on a group of matrices, relative to the present one.

For rotations, a step is a skew matrix of angles, one for each plane.
"""

from collections import deque
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ics._linalg.dense import Array

Point = TypeVar("Point")

_LENGTH = 10
# A step oscillates if it ends on a slope that falls by this share of the one it began to climb.
_OVERSHOOT = 0.8
# Single precision serves down to steps of this size. Where the curvature is slight its rounding
# shows sooner: in small steps that have not shrunk for so long.
ROUGH_ANGLE, _NEAR_ROUNDING, _PATIENCE = 1e-5, 1e-3, 20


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

    def direction(self, gradient: Array, curvature: Array | Callable[[Array], Array]) -> Array:
        """Return gradient / curvature, or curvature(gradient), corrected by the last steps."""
        shares = []
        for step, change in reversed(self._pairs):
            shares.append(np.vdot(step, gradient) / np.vdot(step, change))
            gradient = gradient - shares[-1] * change
        turn = curvature(gradient) if callable(curvature) else gradient / curvature
        for step, change in self._pairs:
            turn += (shares.pop() - np.vdot(change, turn) / np.vdot(step, change)) * step
        return turn


class RoughPhase:
    """Says when steps in single precision have done what they can."""

    def __init__(self) -> None:
        self._least, self._idle = np.inf, 0

    def ends(self, angle: float) -> bool:
        """Note the largest angle that is still to go, and return whether to go on exactly."""
        self._least, self._idle = (
            min(angle, self._least),
            0 if angle < self._least else self._idle + 1,
        )
        stalled = angle < _NEAR_ROUNDING and self._idle >= _PATIENCE
        return angle <= ROUGH_ANGLE or stalled


def damped_move(
    moved: Callable[[Array], tuple[Point, Array]], gradient: Array, step: Array, most_tries: int
) -> tuple[Point, Array, int]:
    """Halve `step` until the next would not undo it. Return its end, it, and the tries made.

    ``moved(step)`` gives the point at a step's end, and the gradient there.
    """
    tries = 0
    while True:
        trial, slope = moved(step)
        tries += 1
        if np.vdot(slope, step) >= -_OVERSHOOT * np.vdot(gradient, step) or tries >= most_tries:
            return trial, step, tries
        step = step / 2


def cayley_rotation(step: Array) -> Array:
    """Return the rotation that a step stands for."""
    identity = np.eye(len(step))
    return np.asarray(np.linalg.solve(identity - step / 2, identity + step / 2))
