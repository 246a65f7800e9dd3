"""A regression that outliers do not move. It is affine equivariant.

A row is weighted by its distance from what the other rows predict for it. By its own residual, a
row of high leverage or in a small group could pull the fit to itself and then seem to fit best.
"""

import numpy as np

from ics._covariates.design import Design, LeastSquares
from ics._data.whitening import Whitening, whiten
from ics._linalg.dense import EPS, Array, Indices, squared_norms
from ics._linalg.rounding import TIE
from ics._rows.rows import Rows
from ics._rows.values import RowValues, value_at_rank

# A row has full weight up to these quantiles of a normal row's distance: first the one, so that
# many outliers cannot mask each other, and then the other, which takes the ordinary rows back.
_FULL_WEIGHT = (0.75, 0.99)
# Before the first round, so has one within this many median deviations in each number: 95% of
# normal values are.
_USUAL_OFFSETS = 2.9
# Each round ends when the regression no longer moves by this share of a row's standard deviation,
# and no weight is still falling fast, as a gross error's does.
_SETTLED, _MOST_STEPS = 0.02, 50
# A long table is iterated on so many rows of each group, or on more if its groups are few.
_ROWS_PER_GROUP, _LEAST_ROWS = 50, 2000


def deleted_scales(fit: LeastSquares, plain: LeastSquares) -> tuple[Array, Array]:
    """Return what turns each residual into its error of prediction from the other rows.

    With it comes that error's standard deviation over σ, by the `plain` fit without robust weights.
    """
    # Of a row that has a weight of 3, one copy is left out.
    copy = np.minimum(plain.weights, 1)
    own = np.nan_to_num(copy * fit.weights / plain.weights * fit.variances)
    return 1 / np.maximum(1 - own, TIE), 1 / np.sqrt(np.maximum(1 - plain.leverages, TIE))


def robust_fit(plain: LeastSquares, table: Array) -> LeastSquares:
    """Return the regression in which far rows have lost some of their weight in `plain`."""
    design, n = plain.design, len(table)
    places = _from_each_group(design, max(_LEAST_ROWS, 100 * table.shape[1]))
    if 2 * len(places) > n:
        return _iterated(plain, table)[1]
    few = LeastSquares(design[places], plain.weights[places])
    own, fit, measure = _iterated(few, table[places])
    coefficients = fit.coefficients(table[places])

    def weighed(block: Array, positions: Indices) -> list[Array]:
        columns, variances = fit.basis.within(known := design[positions])
        errors = coefficients.residuals(block, known.groups, columns)
        return [_weights(measure.relative(errors) / (1 + variances))]

    weights = np.concatenate(Rows(table).reduce(weighed, positions=True))
    weights[places] = own
    return _reweighted(plain, weights)


def _reweighted(plain: LeastSquares, weights: Array) -> LeastSquares:
    fit = LeastSquares(plain.design, plain.weights * weights)
    # A slope may rest on far rows alone, as a rare level's does. Rounding would swamp it.
    slight = np.flatnonzero(weights < EPS)
    needed = slight[fit.weights[slight] * squared_norms(fit.columns[slight]) > 1e-3]
    if not len(needed):
        return fit
    weights = weights.copy()
    weights[needed] = EPS
    return _reweighted(plain, weights)


def _from_each_group(design: Design, count: int) -> Indices:
    """Return about `count` places, among which are all the rows of small groups."""
    sizes = np.bincount(design.groups)
    each = max(_ROWS_PER_GROUP, count / len(sizes), 10 * design.numbers.shape[1])
    chances = np.random.default_rng(0).random(len(design.groups))
    return np.flatnonzero(chances * sizes[design.groups] < each)


class _Measure:
    """Squared distances of errors, over the one up to which a row has full weight."""

    def __init__(self, white: Whitening, limit: float) -> None:
        self._white, self._limit = white, limit

    def relative(self, errors: Array) -> Array:
        return squared_norms(errors @ self._white.matrix.T) / self._limit


def _weights(relative: Array) -> Array:
    """They fall faster than the distance grows, so a gross error pulls less the farther it is."""
    return np.asarray(np.maximum(np.fmax(relative, 1) ** -2.0, 1e-200))


def _by_leverage(plain: LeastSquares) -> Array:
    """Return the first weights. Several rows far out in a number would vouch for each other."""
    relative, middle = np.zeros(len(plain.weights)), (plain.weights.sum() - 1) / 2
    for column in plain.design.numbers.T:
        offsets = np.abs(column - value_at_rank(column, plain.weights, middle))
        if (usual := value_at_rank(offsets, plain.weights, middle)) > 0:
            relative = np.maximum(relative, offsets / (_USUAL_OFFSETS * usual))
    return _weights(np.minimum(relative, 1e3) ** 2)


def _iterated(plain: LeastSquares, table: Array) -> tuple[Array, LeastSquares, _Measure]:
    from scipy.special import chdtri

    given, weights = plain.weights, _by_leverage(plain)
    fit, total = _reweighted(plain, weights), given.sum()
    for share in _FULL_WEIGHT:
        for _ in range(_MOST_STEPS):
            stretch, deviations = deleted_scales(fit, plain)
            errors = fit.residuals(table) * (stretch / deviations)[:, None]
            shares = fit.weights * (len(table) / fit.weights.sum())
            white = whiten(Rows(errors, row_values=RowValues(shares)), EPS)
            distances = squared_norms(errors @ white.matrix.T)
            if not white.rank:
                return weights, fit, _Measure(white, np.inf)
            # Beside a gross error, or if they are tied, most rows are predicted exactly.
            middle = max(float(value_at_rank(distances, given, (total - 1) / 2)), TIE)
            limit = middle * chdtri(white.rank, 1 - share) / chdtri(white.rank, 0.5)
            before, weights = weights, _weights(distances / limit)
            fit = _reweighted(plain, weights)
            moves = np.abs(weights - before) * np.nan_to_num(np.minimum(given, 1) * fit.variances)
            settled = (moves * np.sqrt(distances / middle)).max() < _SETTLED
            if settled and (2 * weights > before).all():
                break
    return weights, fit, _Measure(white, limit)
