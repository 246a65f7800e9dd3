"""Likelihood ICA's iteration: steps with the score functions held, and rounds that learn them."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ics._ica.densities import ScoreFunctions
from ics._linalg.dense import Array, product, squared_norms
from ics._linalg.quasi_newton import History, RoughPhase, damped_move
from ics._rows.rows import Rows
from ics._rows.values import weighed

# No step changes a source by more than this share of itself.
_LONGEST_STEP = 0.5
# A pair of nearly Gaussian sources has no curvature, and is given this much.
_LEAST_CURVATURE = 0.01
# The densities have settled when new ones would move the estimates by less than this share of
# their standard errors, in the mean square. Gaussian sources never settle, hence the limit.
_SETTLED, _MOST_ROUNDS = 0.1, 10
# Within a round, that move need only shrink to this share, in so many steps.
_PROGRESS, _ROUND_STEPS = 0.2, 10


class Found(NamedTuple):
    """An unmixing matrix of any scale, the steps taken, and whether they converged."""

    unmixer: Array
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class _Point:
    """An unmixing W, its mean log-likelihood, and the slope of that as W becomes (I + D) W."""

    unmixer: Array
    likelihood: float
    gradient: Array
    # mean(ψ_k′ y_l²).
    curvatures: Array

    def newton(self, gradient: Array) -> Array:
        """Return Newton's step if the sources are independent (Ablin, Cardoso and Gramfort 2018).

        Entries (k, l) and (l, k) then have a Hessian of their own, [[h_kl, 1], [1, h_lk]].
        """
        h = self.curvatures
        least = (h + h.T) / 2 - np.hypot((h - h.T) / 2, 1)
        # With the gradient in it, no pair moves far where its curvature vanishes.
        floor = np.hypot(_LEAST_CURVATURE, 4 * np.hypot(self.gradient, self.gradient.T))
        raised = h + np.maximum(floor - least, 0)
        step = (raised.T * gradient - gradient.T) / (raised * raised.T - 1)
        np.fill_diagonal(step, gradient.diagonal() / np.maximum(h.diagonal() + 1, 1))
        return step

    def errors(self, n: float) -> float:
        """Return the root mean square of Newton's step, in the estimates' standard errors."""
        gains = self.gradient * self.newton(self.gradient)
        return float(np.sqrt(n * abs(gains.sum() - gains.trace()) / (gains.size - len(gains))))


def _sums(psi: ScoreFunctions, unmixer: Array, block: Array, weights: Array | None = None) -> Any:
    scores = unmixer.astype(block.dtype) @ block.T
    values, slopes, loss = psi.with_loss(scores, weights)
    pulls = product(weighed(values, weights), scores.T)
    curvatures = product(weighed(slopes, weights), np.square(scores, out=scores).T)
    return loss, pulls.astype(float), curvatures.astype(float)


def _measure(rows: Rows, psi: ScoreFunctions, unmixer: Array) -> _Point:
    loss, pulls, curvatures = (x / rows.total for x in rows.reduce(partial(_sums, psi, unmixer)))
    likelihood = np.linalg.slogdet(unmixer)[1] - loss
    return _Point(unmixer, likelihood, np.eye(len(unmixer)) - pulls, curvatures)


def _climbed(
    rows: Rows, psi: ScoreFunctions, point: _Point, history: History, most_tries: int
) -> tuple[_Point, int]:
    """Take one step, halved until the likelihood rises. Return its end, and the tries made."""
    step = history.direction(point.gradient, point.newton)
    step *= _LONGEST_STEP / max(_LONGEST_STEP, np.sqrt(squared_norms(step).max()))
    rounding = len(step) * float(np.finfo(rows.precision).eps)

    def moved(step: Array) -> tuple[_Point, Array]:
        trial = _measure(rows, psi, point.unmixer + step @ point.unmixer)
        if (promised := np.vdot(point.gradient, step)) < 10 * rounding:
            return trial, trial.gradient
        # The slope at the end of a parabola that rises as much.
        return trial, point.gradient * (2 * (trial.likelihood - point.likelihood) / promised - 1)

    trial, step, tries = damped_move(moved, point.gradient, step, most_tries)
    history.record(step, point.gradient - trial.gradient)
    return trial, tries


def solve(rows: Rows, rough: Rows, start: Array, tol: float, max_iter: int) -> Found:
    """Raise the likelihood of centred `rows` from `start`, over all invertible matrices.

    It has converged when, under the last densities, Newton's step would add to no source more than
    `tol` of another. The early steps may pass over `rough` rows.
    """
    n, history, n_iter = rows.effective_size, History(), 0
    unmixer, scales = start, None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        unmixer = unmixer / np.sqrt(squared_norms(unmixer))[:, None]
        psi = ScoreFunctions.of(rough.mapped(unmixer), scales)
        point, scales = _measure(rough, psi, unmixer), psi.following
        if (first := point.errors(n)) < _SETTLED or not rounds_left or n_iter >= max_iter // 2:
            break
        for _ in range(_ROUND_STEPS):
            point, tries = _climbed(rough, psi, point, history, max_iter - n_iter)
            n_iter += tries
            if n_iter >= max_iter or point.errors(n) < _PROGRESS * first:
                break
        unmixer = point.unmixer

    source, phase = rough, RoughPhase()
    while True:
        size = np.abs(point.newton(point.gradient)).max()
        if source is not rows and (phase.ends(size) or size <= tol or n_iter >= max_iter // 2):
            source, point = rows, _measure(rows, psi, point.unmixer)
        elif size <= tol or n_iter >= max_iter:
            return Found(point.unmixer, n_iter, bool(size <= tol))
        else:
            point, tries = _climbed(source, psi, point, history, max_iter - n_iter)
            n_iter += tries
