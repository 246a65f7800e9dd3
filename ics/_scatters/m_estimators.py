"""M-estimators of location and scatter, all on one loop."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ics._errors import ScatterError
from ics._numerics.linalg import EPS, Array, roots
from ics._numerics.rows import Rows, Weight, WeightedSums
from ics._scatters.estimate import Estimate
from ics._scatters.one_step import apply_weight, user_weight_scatter
from ics._scatters.parameters import Positive, Range
from ics._scatters.registry import register_scatter
from ics._scatters.value import Scatter, blockwise, require_rows

Quantile = Annotated[float, Range(0, 1)]

_MAX_ITER = 2000
# A step is measured in the estimate's own metric, so these bounds hold in any coordinates.
_TOLERANCE = 1e-9
# Far outliers raise the rounding floor: steps this small that no longer shrink have reached it.
_ROUNDING_FLOOR = 1e-6
_PATIENCE = 10
# An estimate this many times narrower or wider than the covariance has no limit.
_COLLAPSED = 1e12
# Nearer than this to the centre, Tyler's weights level off, so that they stay finite.
_TYLER_CORE = 1e-14


def _per_row(sums: WeightedSums, rows: Rows) -> Array:
    return sums.products / rows.n


@dataclass(frozen=True)
class Equations:
    """An M-estimator. At its solution, on rows standardized by it, `update` gives I."""

    name: str
    weight: Weight
    location_weight: Weight
    update: Callable[[WeightedSums, Rows], Array] = _per_row

    def solve(
        self, rows: Rows, location: Array | None = None, root: Array | None = None
    ) -> Estimate:
        """Iterate from `location` and the scatter ``root · rootᵀ``: by default, 0 and I."""
        rows = rows.settled()
        identity = np.eye(rows.p)
        location = np.zeros(rows.p) if location is None else location
        root = identity if root is None else root
        whitener = np.asarray(np.linalg.inv(root))
        least, idle = np.inf, 0
        for n_iter in range(1, _MAX_ITER + 1):
            standardized = rows.mapped(whitener, location)
            with np.errstate(all="ignore"):
                sums = standardized.weighted_sums(self.weight, self.location_weight)
                step = self.update(sums, standardized)
                change = float(np.hypot(np.linalg.norm(step - identity), np.linalg.norm(sums.mean)))
            shrink, grow = self._roots(step, change)
            location = location + root @ sums.mean
            root, whitener = root @ grow, shrink @ whitener
            if max(np.linalg.norm(whitener), np.linalg.norm(root)) > _COLLAPSED:
                raise self._no_solution()
            least, idle = (change, 0) if change < least else (least, idle + 1)
            if change < _TOLERANCE or (change < _ROUNDING_FLOOR and idle >= _PATIENCE):
                return Estimate(root @ root.T, location, True, n_iter)
        return Estimate(root @ root.T, location, False, _MAX_ITER)

    def _roots(self, step: Array, change: float) -> tuple[Array, Array]:
        if np.isfinite(change):
            with suppress(np.linalg.LinAlgError):
                return roots(step)
        raise self._no_solution()

    def _no_solution(self) -> ScatterError:
        return ScatterError(
            f"Scatter {self.name} has no solution on these data: its iteration degenerates. Either "
            "too many rows are repeated or lie on one hyperplane, or its weights are unsuitable. "
            'Drop such rows, or use a less robust scatter such as "cov".'
        )


def _user_m_estimate(rows: Rows, weight: Weight) -> Estimate:
    def finite(squared_distances: Array) -> Array:
        return apply_weight(weight, np.maximum(squared_distances, EPS))

    return Equations("m_scatter", finite, finite).solve(rows)


def m_scatter(weight: Weight) -> Scatter:
    """Return the M-estimator μ = Σ w x / Σ w, S = mean(w (x − μ)(x − μ)ᵀ).

    Here w = weight(r²), with r² the squared distance under μ and S themselves. `weight` maps an
    array to an array, and may be called from several threads.

    Examples
    --------
    >>> import ics, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(100, 3))
    >>> mine = ics.m_scatter(lambda r2: 6 / (3 + r2))
    >>> np.allclose(mine(X).matrix, ics.scatter("t", df=3)(X).matrix)
    True
    """
    return user_weight_scatter("m_scatter", _user_m_estimate, weight)


@register_scatter("t", affine=True)
@blockwise
def t(rows: Rows, *, df: Positive = 1.0) -> Estimate:
    """The maximum likelihood estimate of the t law: w = (df + p) / (df + r²)."""
    p = rows.p

    def weight(r2: Array) -> Array:
        return (df + p) / (df + r2)

    # Dividing by Σw keeps the fixed point and takes far fewer steps (Kent, Tyler and Vardi 1994).
    return Equations("t", weight, weight, lambda sums, _: sums.products / sums.total).solve(rows)


@register_scatter("huber", affine=True, consistent=True)
@blockwise
def huber(rows: Rows, *, q: Quantile = 0.9) -> Estimate:
    """Huber's estimate, which weighs down the rows beyond the quantile q of χ²_p."""
    from scipy.special import chdtr, chdtri

    cutoff = chdtri(rows.p, 1 - q)
    consistency = chdtr(rows.p + 2, cutoff) + cutoff * (1 - q) / rows.p
    return Equations(
        "huber",
        lambda r2: cutoff / consistency / np.maximum(r2, cutoff),
        lambda r2: np.maximum(r2, cutoff) ** -0.5,
    ).solve(rows)


@register_scatter("tyler", affine=True, consistent=True, shape=True)
@blockwise
def tyler(rows: Rows) -> Estimate:
    """Tyler's shape, w = p / r², with the spatial median (Hettmansperger and Randles 2002)."""
    require_rows("tyler", rows, rows.p + 3)
    return Equations(
        "tyler",
        lambda r2: 1 / (r2 + _TYLER_CORE),
        lambda r2: (r2 + _TYLER_CORE) ** -0.5,
        lambda sums, _: sums.products * (rows.p / np.trace(sums.products)),
    ).solve(rows)
