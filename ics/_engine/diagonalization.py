"""Joint diagonalization: the rotation U that maximizes Σ ‖diag(U C Uᵀ)‖² over a family."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ics._linalg.dense import EPS, Array, nearest_orthogonal
from ics._linalg.quasi_newton import ROUGH_ANGLE, History, RoughPhase, cayley_rotation
from ics._linalg.rounding import SINGLE_EPS
from ics._rows.machine import hold_blas, threaded_fold
from ics._rows.rows import add

_HALVINGS = 12
# The members go to threads in stacks of about two megabytes.
_STACK_CELLS = 260_000
# The criterion has period π/2 in each angle, so a longer step than this is never needed.
_LONGEST_ANGLE = np.pi / 4
# Curvature below this share of the family's squared norm is rounding.
_FLAT = 1e-12
# A family of so many entries takes its first steps in single precision.
_FEWEST_ROUGH_CELLS = 200_000
# That precision is left at once if its rounding could turn a plane by this angle.
_ROUGH_BLUR = 1e-2
# Its steps are light below these angles. The exact ones decide convergence, so they begin later.
_LIGHT_ROUGH_ANGLE, _LIGHT_ANGLE = 0.1, 1e-4


def _turn(step: Array, stack: Array) -> tuple[list[Array], Array]:
    """Rotate some members, and take their share of a state's sums while they are in cache."""
    p = len(step)
    stack = ((step @ stack.reshape(p, -1)).reshape(-1, p) @ step.T).reshape(p, -1, p)
    diagonals = np.ascontiguousarray(np.einsum("iki->ik", stack))
    pull = (diagonals[:, None, :] @ stack)[:, 0]
    return [stack], np.array(
        [pull, diagonals @ diagonals.T, np.einsum("ikj,ikj->ij", stack, stack)],
        dtype=np.float64,
    )


def _sums_if_turned(step: Array, stack: Array) -> Array:
    """Return some members' share of the first two sums, which need only one of the two products."""
    half = (step @ stack.reshape(len(step), -1)).reshape(stack.shape)
    diagonals = (half @ step[:, :, None])[..., 0]
    pull = (diagonals[:, None, :] @ half)[:, 0] @ step.T
    return np.array([pull, diagonals @ diagonals.T], dtype=np.float64)


@dataclass(frozen=True, eq=False)
class _State:
    """A rotation, the family rotated by it, and sums over its members C with diagonals d."""

    rotation: Array
    # Each is indexed (row, member, column), so that rotating its members is two matrix products.
    stacks: list[Array]
    flat: float
    # T = Σ diag(d) C, then Σ d dᵀ, and the sum of each entry's squares.
    pull: Array
    products: Array
    squares: Array
    # A last, small part of the rotation, which `stacks` and `squares` have not yet had.
    owed: Array | None = None

    @classmethod
    def first(cls, start: Array, stacks: list[Any], flat: float) -> "_State":
        nothing = np.empty(0)
        return cls(np.eye(len(start)), stacks, flat, nothing, nothing, nothing).turned(start)

    def turned(self, step: Array, lightly: bool = False) -> "_State":
        rotation, owed = step @ self.rotation, step if self.owed is None else step @ self.owed
        turn = owed.astype(self.stacks[0].dtype, copy=False)
        if lightly:
            pull, products = threaded_fold(partial(_sums_if_turned, turn), self.stacks, add)
            return _State(rotation, self.stacks, self.flat, pull, products, self.squares, owed)
        stacks, sums = threaded_fold(partial(_turn, turn), self.stacks, add)
        return _State(rotation, stacks, self.flat, *sums)

    def no_worse_than(self, other: "_State") -> bool:
        slack = 64 * float(np.finfo(self.stacks[0].dtype).eps)
        return bool(self.products.trace() >= other.products.trace() * (1 - slack))

    @cached_property
    def gradient(self) -> Array:
        """A quarter of the criterion's slope along the rotation of each plane (i, j)."""
        return self.pull - self.pull.T

    @cached_property
    def curvature(self) -> Array:
        """Minus a quarter of its second derivative along each."""
        own = self.products.diagonal()
        curvature = own[:, None] + own - 2 * self.products - 4 * self.squares
        np.fill_diagonal(curvature, 0)
        # Steps are rotations only if this is symmetric to the last digit.
        return (curvature + curvature.T) / 2 + self.flat

    @cached_property
    def steepness(self) -> Array:
        """The curvature that each plane has at its best angle."""
        return np.hypot(self.curvature, 4 * self.gradient)

    @cached_property
    def angles(self) -> Array:
        """The best angle for each plane, were it turned alone."""
        return np.arctan2(4 * self.gradient, self.curvature) / 4


def _sweep(state: _State) -> _State:
    """Turn each plane by its best angle. Disjoint planes do not interact, so they turn together."""
    p = len(state.rotation)
    index = np.arange(p)
    for total in range(p):
        partner = (total - index) % p
        i, j = index[index < partner], partner[index < partner]
        angles = state.angles[i, j]
        step = np.eye(p)
        step[i, i] = step[j, j] = np.cos(angles)
        step[i, j], step[j, i] = np.sin(angles), -np.sin(angles)
        state = state.turned(step)
    return state


def _jacobi(state: _State) -> Iterator[_State]:
    while True:
        state = _sweep(state)
        yield state


def _climb(
    state: _State, step: Callable[[Array], Array], direction: Array, lightly: bool = False
) -> tuple[_State, Array | None]:
    """Halve `direction` until its step does not lower the criterion; return the state and it.

    Where the slope shows no way up, as on a saddle, a Jacobi sweep finds one.
    """
    newton_angles = np.abs(state.gradient) / state.steepness
    if newton_angles.max() > np.sqrt(EPS) * np.abs(state.angles).max():
        for _ in range(_HALVINGS):
            trial = state.turned(step(direction), lightly)
            if trial.no_worse_than(state):
                return trial, direction
            direction = direction / 2
    return _sweep(state if state.owed is None else state.turned(np.eye(len(direction)))), None


def _fixed_point(state: _State) -> Iterator[_State]:
    """Iterate U ← (T Tᵀ)^(-1/2) T, with T's off-diagonal part damped and given momentum.

    The plain step is up to twice Newton's, so with two columns it would oscillate for ever. Beside
    one dominant coordinate it is far too short, which momentum makes up for.
    """
    previous, streak = None, 0
    while True:
        diagonal = np.diag(state.pull.diagonal())
        anchor = diagonal + state.flat * np.eye(len(diagonal))
        direction = (state.pull - diagonal) / 2
        if previous is not None and np.vdot(previous, state.gradient) > 0:
            streak += 1
            direction += streak / (streak + 3) * (previous - previous.T) / 2
        else:
            streak = 0
        state, previous = _climb(state, partial(_polar_step, anchor), direction)
        yield state


def _polar_step(anchor: Array, direction: Array) -> Array:
    return nearest_orthogonal(anchor + direction)


def _lbfgs(state: _State, history: History | None = None, light: float = 0.0) -> Iterator[_State]:
    """L-BFGS on the rotation group, scaled by each plane's own curvature.

    While the angles are below `light` and falling, the curvature barely changes. The steps then
    leave the family as it is, which halves their cost.
    """
    history, largest = history or History(), np.inf
    while True:
        before, largest = largest, np.abs(state.angles).max()
        direction = history.direction(state.gradient, state.steepness)
        direction *= _LONGEST_ANGLE / max(_LONGEST_ANGLE, np.abs(direction).max())

        gradient = state.gradient
        state, taken = _climb(state, cayley_rotation, direction, largest < min(light, before))
        history.record(taken, gradient - state.gradient)
        yield state


ALGORITHMS = {"auto": _lbfgs, "jacobi": _jacobi, "fixed_point": _fixed_point}


def joint_diagonalize(
    family: Array, start: Array, algorithm: str, tol: float, max_iter: int
) -> tuple[Array, int, bool]:
    """Return the rotation, the iterations taken from `start`, and whether they converged.

    They have when no plane's best angle exceeds `tol` radians.
    """
    parts = np.array_split(family, min(len(family), -(-family.size // _STACK_CELLS)))
    with hold_blas() if len(parts) > 1 else nullcontext():
        stacks, flat = _stacked(parts)
        n_iter, history, light = 0, History(), 0.0
        if algorithm == "auto" and family.size > _FEWEST_ROUGH_CELLS and tol < ROUGH_ANGLE:
            start, n_iter = _rough_climb(start, stacks, flat, history, max_iter // 2)
            light = _LIGHT_ANGLE
        state = _State.first(start, stacks, flat)
        del stacks
        steps = (
            _lbfgs(state, history, light) if algorithm == "auto" else ALGORITHMS[algorithm](state)
        )
        while np.abs(state.angles).max() > tol:
            if n_iter == max_iter:
                return state.rotation, n_iter, False
            state = next(steps)
            n_iter += 1
    return state.rotation, n_iter, True


def _rough_climb(
    start: Array, stacks: list[Array], flat: float, history: History, most_steps: int
) -> tuple[Array, int]:
    """Climb in single precision while that serves. Return the rotation, and the steps taken."""
    state = _State.first(start, [stack.astype(np.float32) for stack in stacks], flat)
    steps, planes = _lbfgs(state, history, _LIGHT_ROUGH_ANGLE), ~np.eye(len(start), dtype=bool)
    phase, n_iter = RoughPhase(), 0
    while True:
        # Beside a far outlier's coordinate, rounding would steer the other planes.
        blurs = SINGLE_EPS * np.sqrt(state.products.max() / state.steepness[planes])
        angle = (np.abs(state.angles[planes]) - blurs).max()
        if blurs.max() > _ROUGH_BLUR or phase.ends(angle) or n_iter == most_steps:
            return state.rotation, n_iter
        state, n_iter = next(steps), n_iter + 1


def _stacked(parts: list[Array]) -> tuple[list[Array], float]:
    """Return the members as stacks of entries up to 1, and the curvature that is rounding."""
    largest = max(max(part.max(), -part.min()) for part in parts) or 1.0

    def stacked(part: Array) -> tuple[list[Array], float]:
        stack = np.divide(part.transpose(1, 0, 2), largest, order="C")
        size = float(np.vdot(stack, stack))
        # Multiples of I add a constant to the criterion, and would stall the fixed point.
        diagonals = np.einsum("iki->ik", stack)
        diagonals -= diagonals.mean(axis=0)
        return [stack], size

    stacks, size = threaded_fold(stacked, parts, add)
    return stacks, _FLAT * max(size, 1.0)
