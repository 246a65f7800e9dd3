"""Scatters that weigh each row once, by its squared Mahalanobis distance r²."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ics._errors import ScatterError
from ics._linalg.dense import EPS, Array
from ics._records import Record
from ics._rows.rows import Rows, Weight
from ics._scatters.estimate import Estimate
from ics._scatters.parameters import Finite, Positive
from ics._scatters.registry import built_in
from ics._scatters.scatter import Scatter
from ics._scatters.shrinkage import Collapse, Shrinkage, is_narrow, narrow_rows, shrinking

_one_step = partial(built_in, affine=True, blocks=True, weights=True, location=True)


def _about_mean(matrix: Array) -> Estimate:
    return Estimate(matrix, np.zeros(matrix.shape[-1]))


def _mean_by_weight(rows: Rows, weight: Weight) -> Estimate:
    def off_centre(r2: Array) -> Array:
        # A row at the centre adds nothing: its direction is only rounding.
        return np.where(r2 > EPS, apply_weight(weight, r2), 0.0)

    # A weight that overflows is refused afterwards, by the scatter's name.
    with np.errstate(all="ignore"):
        return _about_mean(rows.weighted_sums(off_centre).products / rows.total)


def apply_weight(weight: Weight, squared_distances: Array) -> Array:
    """Call a user's weight function on a flat copy of the squared distances."""
    try:
        weights = np.asarray(weight(squared_distances.flatten()), dtype=np.float64)
        return np.broadcast_to(weights, squared_distances.size).reshape(squared_distances.shape)
    except (TypeError, ValueError) as error:
        raise ScatterError(
            "A weight function must take an array of squared distances and return one weight "
            f"for each (use np.where or np.minimum, not if or min). This one failed: {error}"
        ) from error


@dataclass(frozen=True)
class UserWeighted(Record, kind="weighted_scatter", in_files=False):
    """The function of `weighted_scatter`, which compares equal when its weight does."""

    weight: Weight

    def __call__(self, rows: Rows) -> Estimate:
        return _mean_by_weight(rows, self.weight)


def user_weight_scatter(kind: str, function: Callable[[Weight], Any], weight: Weight) -> Scatter:
    """Return the scatter `function(weight)`, for the public function named `kind`."""
    if not callable(weight):
        raise ScatterError(f"{kind} needs a function of the squared distances, not {weight!r}.")
    name = f"{kind}({getattr(weight, '__name__', 'weight')})"
    return Scatter(name, function(weight), affine=True, blocks=True, weights=True, location=True)


def gaussian_weighted(rows: Rows, beta: float) -> Array:
    """Return Σ w z zᵀ / Σ w, with w = exp(−β ‖z‖² / 2)."""
    products, total, _ = rows.weighted_sums(lambda r2: np.exp(-beta / 2 * r2))
    if total < np.finfo(float).tiny / EPS:
        raise ScatterError("Every weight exp(−β r²/2) underflows to 0 on these data. Lower beta.")
    return products / total


def shrinking_matrix(
    rows: Rows, shrinkage: float | str, formula: Callable[[Rows], Array]
) -> Estimate:
    """Return the scatter ``formula(rows)``, about 0, and shrink it where it is singular.

    Weights that fall exponentially leave nothing of the few rows off a hyperplane.
    """

    def estimator(rows: Rows, share: float) -> Estimate:
        matrix = formula(rows)
        if not share and is_narrow(matrix) and (ellipsoid := narrow_rows(rows, matrix)).flat.any():
            raise Collapse(rows.observations(), ellipsoid)
        return _about_mean((1 - share) * matrix + share * np.eye(rows.p))

    return shrinking(rows, shrinkage, estimator)


def weighted_scatter(weight: Weight) -> Scatter:
    """Return a scatter that weighs each row once, by its distance from the mean.

    It is mean(w(r²) c cᵀ), where c is a centred row and r² its squared Mahalanobis distance under
    `cov`. `weight` is w. It maps an array of r² to an array of weights, and may be called from
    several threads.

    See Also
    --------
    ics.m_scatter : Repeats the weighting until the estimate settles.
    ics.register_scatter : For a scatter of any other form.

    References
    ----------
    .. [1] Tyler, Critchley, Dümbgen and Oja (2009). Invariant co-ordinate selection. Journal of the
       Royal Statistical Society B 71, 549-592.

    Examples
    --------
    >>> import ics
    >>> ics.weighted_scatter(lambda r2: 1 / (1 + r2))([-1, 0, 1]).matrix.round(4)
    array([[0.3333]])
    """
    return user_weight_scatter("weighted_scatter", UserWeighted, weight)


@_one_step("cov", stacks=True, independence=True, consistent=True, theory="covariance")
def cov(rows: Rows) -> Estimate:
    """The covariance, with divisor n − 1: the identity, on whitened rows."""
    return _about_mean(np.eye(rows.p))


@_one_step("covw", stacks=True)
def covw(rows: Rows, *, alpha: Finite = 1.0, factor: Positive = 1.0) -> Estimate:
    """factor · mean(r^(2α) c cᵀ)."""
    return _mean_by_weight(rows, lambda r2: factor * r2**alpha)


@_one_step("cov4", stacks=True, independence=True, consistent=True, theory="fourth_moments")
def cov4(rows: Rows) -> Estimate:
    """mean(r² c cᵀ) / (p + 2), the scatter of fourth moments."""
    return _about_mean(rows.weighted_sums(lambda r2: r2).products / (rows.total * (rows.p + 2)))


@_one_step("covaxis", stacks=True, consistent=True)
def covaxis(rows: Rows) -> Estimate:
    """p · mean(c cᵀ / r²), the scatter of principal axis analysis."""
    return covw(rows, alpha=-1, factor=rows.p)


@_one_step("scov")
def scov(rows: Rows, *, beta: Positive = 0.2, shrinkage: Shrinkage = "auto") -> Estimate:
    """Σ w c cᵀ / Σ w, with w = exp(−β r² / 2)."""
    return shrinking_matrix(rows, shrinkage, partial(gaussian_weighted, beta=beta))


@_one_step("ucov", consistent=True)
def ucov(rows: Rows, *, beta: Positive = 0.2, shrinkage: Shrinkage = "auto") -> Estimate:
    """(scov⁻¹ − β cov⁻¹)⁻¹."""

    def formula(rows: Rows) -> Array:
        weighted = gaussian_weighted(rows, beta)
        if beta * np.linalg.eigvalsh(weighted)[-1] >= 1:
            raise ScatterError(f"ucov with beta={beta} is not positive definite here. Lower beta.")
        rest = weighted @ np.linalg.solve(np.eye(rows.p) - beta * weighted, weighted)
        return weighted + beta * (rest + rest.T) / 2

    return shrinking_matrix(rows, shrinkage, formula)
