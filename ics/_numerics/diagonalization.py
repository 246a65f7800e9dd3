"""Joint diagonalization: the rotation U that maximizes Σ ‖diag(U C Uᵀ)‖² over a family."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ics._numerics.linalg import EPS, Array, nearest_orthogonal
from ics._numerics.machine import hold_blas, threaded_fold
from ics._numerics.quasi_newton import History, cayley_rotation
from ics._numerics.rows import add

_HALVINGS = 12
# The members go to threads in stacks of about a megabyte.
_STACK_CELLS = 130_000
# The criterion has period π/2 in each angle, so a longer step than this is never needed.
_LONGEST_ANGLE = np.pi / 4
# Curvature below this share of the family's squared norm is rounding.
_FLAT = 1e-12
# A large family takes its first steps in single precision: so many, or down to this angle.
_FEWEST_ROUGH_CELLS, _ROUGH_STEPS, _ROUGH_ANGLE = 200_000, 40, 1e-5


def _turn(step: Array, stack: Array) -> tuple[list[Array], Array]:
    """Rotate some members, and take their share of a state's sums while they are in cache."""
    p, step = len(step), step.astype(stack.dtype, copy=False)
    stack = ((step @ stack.reshape(p, -1)).reshape(-1, p) @ step.T).reshape(p, -1, p)
    diagonals = np.ascontiguousarray(np.einsum("iki->ik", stack))
    pull = (diagonals[:, None, :] @ stack)[:, 0]
    return [stack], np.array(
        [pull, diagonals @ diagonals.T, np.einsum("ikj,ikj->ij", stack, stack)],
        dtype=np.float64,
    )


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

    @classmethod
    def after(cls, step: Array, rotation: Array, stacks: list[Array], flat: float) -> "_State":
        stacks, (pull, products, squares) = threaded_fold(partial(_turn, step), stacks, add)
        return cls(step @ rotation, stacks, flat, pull, products, squares)

    def turned(self, step: Array) -> "_State":
        return self.after(step, self.rotation, self.stacks, self.flat)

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
        return curvature + self.flat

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
    state: _State, step: Callable[[Array], Array], direction: Array
) -> tuple[_State, Array | None]:
    """Halve `direction` until its step does not lower the criterion; return the state and it.

    Where the slope shows no way up, as on a saddle, a Jacobi sweep finds one.
    """
    newton_angles = np.abs(state.gradient) / np.hypot(state.curvature, 4 * state.gradient)
    if newton_angles.max() > np.sqrt(EPS) * np.abs(state.angles).max():
        for _ in range(_HALVINGS):
            trial = state.turned(step(direction))
            if trial.no_worse_than(state):
                return trial, direction
            direction = direction / 2
    return _sweep(state), None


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


def _lbfgs(state: _State, history: History | None = None) -> Iterator[_State]:
    """L-BFGS on the rotation group, scaled by each plane's own curvature."""
    history = history or History()
    while True:
        curvature = np.hypot(state.curvature, 4 * state.gradient)
        direction = history.direction(state.gradient, curvature)
        direction *= _LONGEST_ANGLE / max(_LONGEST_ANGLE, np.abs(direction).max())

        gradient = state.gradient
        state, taken = _climb(state, cayley_rotation, direction)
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
        n_iter, history = 0, History()
        if algorithm == "auto" and family.size > _FEWEST_ROUGH_CELLS and tol < _ROUGH_ANGLE:
            state = _first_state(parts, start, np.float32)
            steps = _lbfgs(state, history)
            while np.abs(state.angles).max() > _ROUGH_ANGLE and n_iter < min(
                max_iter, _ROUGH_STEPS
            ):
                state, n_iter = next(steps), n_iter + 1
            start = state.rotation
        state = _first_state(parts, start, np.float64)
        steps = _lbfgs(state, history) if algorithm == "auto" else ALGORITHMS[algorithm](state)
        while np.abs(state.angles).max() > tol:
            if n_iter == max_iter:
                return state.rotation, n_iter, False
            state = next(steps)
            n_iter += 1
    return state.rotation, n_iter, True


def _first_state(parts: list[Array], start: Array, precision: Any) -> _State:
    largest = max(np.abs(part).max() for part in parts) or 1.0
    stacks = [
        np.divide(part.transpose(1, 0, 2), largest, order="C").astype(precision, copy=False)
        for part in parts
    ]
    flat = _FLAT * max(sum(float(np.vdot(stack, stack)) for stack in stacks), 1.0)
    for stack in stacks:
        # Multiples of I add a constant to the criterion, and would stall the fixed point.
        diagonals = np.einsum("iki->ik", stack)
        diagonals -= diagonals.mean(axis=0)
    return _State.after(start, np.eye(len(start)), stacks, flat)
