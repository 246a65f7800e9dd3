"""FastICA's iteration, on whitened rows."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ics._ica.nonlinearities import Nonlinearity
from ics._linalg.dense import Array, product
from ics._linalg.quasi_newton import History, RoughPhase, cayley_rotation, damped_move
from ics._rows.rows import Rows
from ics._rows.values import weighed

_LONGEST_ANGLE = np.pi / 6
# Curvature below this share of the size of g says nothing about where to turn.
_FLAT = 1e-6
# A nearly Gaussian source can be light-tailed on one side of a step and heavy-tailed on the
# other for ever. After this many changes it keeps its kind.
_MOST_SIGN_CHANGES = 8


@dataclass(frozen=True, eq=False)
class _Point:
    """Orthonormal directions, with moments of their scores y."""

    basis: Array
    # mean(g(y_k) y_l), for the sources k that are sought.
    products: Array
    # δ_k = mean(g(y_k) y_k) − mean(g′(y_k)), which is 0 for a Gaussian source.
    departures: Array
    # ν_k = mean G(y_k) less its value for a Gaussian source, if the method weighs by that.
    contrasts: Array | None

    def gradient(self, signs: Array) -> Array:
        """The slope of Σ ±mean G(y_k), G′ = g, or of Σ ν_k²/2, along the rotation of each plane."""
        signs = signs if self.contrasts is None else self.contrasts
        pull = np.zeros((len(self.basis), len(self.basis)))
        pull[: len(signs)] = signs[:, None] * self.products
        return pull - pull.T

    def curvature(self, flat: float) -> Array:
        """Minus its second derivative along each, if the scores are independent."""
        sizes = np.zeros(len(self.basis))
        sizes[: len(self.departures)] = np.abs(self.departures)
        if self.contrasts is not None:
            sizes, flat = (
                sizes * np.abs(self.contrasts),
                flat * (np.abs(self.contrasts).max() + flat),
            )
        return sizes[:, None] + sizes + flat


def _measure(rows: Rows, g: Nonlinearity, count: int, squared: bool, basis: Array) -> _Point:
    def kernel(block: Array, weights: Array | None = None) -> tuple[Array, Array, Any]:
        scores = basis[:count].astype(block.dtype, copy=False) @ block.T
        values, slopes = g.apply(scores, weights)
        levels = weighed(g.integral(scores), weights).sum(axis=1) if squared else 0.0
        return product(weighed(values, weights), block), slopes, levels

    pull, slopes, levels = (
        np.divide(sums, rows.total, dtype=float) for sums in rows.reduce(kernel)
    )
    products = pull @ basis.T
    contrasts = levels - g.normal_level if squared else None
    return _Point(basis, products, products.diagonal() - slopes, contrasts)


def solve(
    rows: Rows,
    g: Nonlinearity,
    basis: Array,
    count: int,
    tol: float,
    max_iter: int,
    squared: bool = False,
    rough: Rows | None = None,
) -> tuple[Array, int, bool]:
    """Turn `basis` within its span until its first `count` rows are a fixed point of FastICA.

    Returns the basis, the steps taken, and whether they converged: whether FastICA's step would
    turn no plane by more than `tol` radians.

    The step u ← mean(g(uᵀz) z) − mean(g′(uᵀz)) u, once orthogonalized, turns each plane by
    gradient / curvature. That is Newton's step for independent scores. For others it is slow or
    overshoots, so it is corrected by the last few steps, as in L-BFGS, and damped. If `squared`,
    each source's step is weighted by its contrast in place of its sign. The early steps may pass
    over `rough` rows.
    """
    exact = partial(_measure, rows, g, count, squared)
    measure = (
        exact if rough is None or rough is rows else partial(_measure, rough, g, count, squared)
    )
    point = measure(basis)
    signs = np.where(point.departures < 0, -1.0, 1.0)
    changes = np.zeros(count, dtype=int)
    history, phase = History(), RoughPhase()
    n_iter = 0
    while True:
        gradient = point.gradient(signs)
        # With the gradient in it, no plane turns far where its curvature vanishes.
        curvature = np.hypot(point.curvature(_FLAT * g.size), 2 * gradient)
        angle = np.abs(gradient / curvature).max()
        converged, before = bool(angle <= tol) and measure is exact, measure
        if phase.ends(angle) or angle < tol or n_iter >= max_iter // 2:
            measure = exact
        if converged or n_iter == max_iter:
            return point.basis, n_iter, converged

        step = history.direction(gradient, curvature)
        step *= _LONGEST_ANGLE / max(_LONGEST_ANGLE, np.linalg.norm(step, axis=1).max())
        turned = partial(_turned, measure, point.basis, signs)
        # A rough slope may have the wrong sign, and no halving would reconcile it with exact ones.
        most_tries = max_iter - n_iter if measure is before else 1
        point, step, tries = damped_move(turned, gradient, step, most_tries)
        n_iter += tries

        change = gradient - point.gradient(signs)
        flipped = (signs * point.departures < 0) & (changes < _MOST_SIGN_CHANGES) & (not squared)
        signs[flipped] *= -1
        changes += flipped
        # Across the change of precision, rounding would pass for curvature.
        if flipped.any() or measure is before:
            history.record(None if flipped.any() else step, change)


def _turned(
    measure: Callable[[Array], _Point], basis: Array, signs: Array, step: Array
) -> tuple[_Point, Array]:
    trial = measure(cayley_rotation(step) @ basis)
    return trial, trial.gradient(signs)
