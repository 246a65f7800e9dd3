"""Standard errors from the rows' influence terms (Miettinen et al. 2015).

For independent sources the fitted unmixing is about (I + mean ψ) W, where ψ is a p x p matrix for
each row. With its scores z, r_kl = (z_k³ − γ_k) z_l and s = z_k z_l, the diagonal of ψ is
−(z_k² − 1)/2, and off it every method's term is a combination of r_kl, r_lk and s. For
likelihood ICA, each source's own score function takes the place of the cube.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ics._ica.densities import ScoreFunctions
from ics._linalg.dense import Array, squared_norms
from ics._rows.rows import Rows
from ics._rows.statistics import skewness_and_kurtosis
from ics._rows.values import weighed
from ics._scatters.gross_errors import Ellipsoid, within_reach


@dataclass(frozen=True, eq=False)
class _Terms:
    """ψ_kl = (own · r_kl + other · r_lk + (product + rest · Σ_{m≠k,l} z_m²) s) / divisor."""

    own: Array | float
    other: Array | float
    product: Array
    divisor: Array
    rest: bool = False


def _terms(kind: str, scores: Rows, kurtosis: Array, stages: NDArray[np.intp] | None) -> _Terms:
    if kind == "fobi":
        # These equal the kurtoses in the limit, and in a sample their gaps are the eigenvalues'.
        fourth = scores.reduce(lambda z, weights=None: weighed(squared_norms(z), weights) @ (z * z))
        fourth /= scores.total
        kurtosis = fourth - scores.p - 2
    first, second = kurtosis[:, None], kurtosis
    if kind == "fobi":
        return _Terms(1.0, 1.0, -(first + scores.p + 4), first - second, rest=True)
    if kind == "jade":
        return _Terms(first, -second, 3 * (second - first) - first**2, first**2 + second**2)
    if kind == "symmetric":
        own, other = np.sign(first), np.sign(second)
        return _Terms(own, -other, 3 * (other - own) - abs(first), abs(first) + abs(second))
    assert stages is not None
    before = stages[:, None] < stages
    return _Terms(
        np.where(before, 1.0, 0.0),
        np.where(before, 0.0, -1.0),
        np.where(before, -(first + 3), 3.0),
        np.where(before, first, second),
    )


def _centred_cubes(skewness: Array, z: Array) -> Array:
    return z * z * z - skewness


def _centred_scores(psi: ScoreFunctions, z: Array) -> Array:
    return psi(z.T).T - psi.mean


def influence_errors(
    kind: str, rows: Rows, stages: NDArray[np.intp] | None, loadings: Array, wanted: list[int]
) -> Array:
    """Return the standard errors of the `wanted` rows of `loadings`, the unmixing matrix.

    `rows` holds all the coordinates, standardized, and `stages` their order of extraction.
    """
    if kind == "likelihood":
        rows = within_reach(rows, Ellipsoid.unit(rows))
    n, p = rows.total, rows.p
    # A whole weight stands for as many independent rows, and any other magnifies a single one.
    power, size = (0.5, n) if rows.row_values is None or rows.row_values.whole else (1.0, rows.n)
    if kind == "likelihood":
        psi = ScoreFunctions.of(rows)
        a, b = np.tile(psi.fair_slope, (p, 1)), np.tile(psi.product, (p, 1))
        terms = _Terms(-a, b.T, np.zeros((p, p)), psi.determinants)
        centred = partial(_centred_scores, psi)
    else:
        skewness, kurtosis = skewness_and_kurtosis(rows)
        terms, centred = _terms(kind, rows, kurtosis, stages), partial(_centred_cubes, skewness)
    divisor = np.where(np.eye(p, dtype=bool), 1.0, terms.divisor)
    undetermined = (divisor == 0).any(axis=1)
    own, other, product, rest = (
        weight / np.where(divisor == 0, np.inf, divisor)
        for weight in (terms.own, terms.other, terms.product, float(terms.rest))
    )

    def kernel(z: Array, weights: Array | None = None) -> tuple[Array, Array]:
        squares = z * z
        cubes = centred(z)
        norms = squares.sum(axis=1, keepdims=True)
        totals, sums_of_squares = np.empty((2, len(wanted), loadings.shape[1]))
        for i, k in enumerate(wanted):
            column = slice(k, k + 1)
            factor = product[k]
            if terms.rest:
                factor = factor + rest[k] * (norms - squares[:, column] - squares)
            term = own[k] * cubes[:, column] * z + (other[k] * cubes + factor * z) * z[:, column]
            term[:, k] = (1 - squares[:, k]) / 2
            # The terms of a row of ψ are correlated, so they are mixed before they are squared.
            moved = (term @ loadings).T
            totals[i] = weighed(moved, weights).sum(axis=1)
            sums_of_squares[i] = squared_norms(weighed(moved, weights, power))
        return totals, sums_of_squares

    totals, sums_of_squares = rows.reduce(kernel)
    errors = np.sqrt(np.maximum(sums_of_squares - totals**2 / size, 0) / n**2 * size / (size - 1))
    errors[np.ix_(undetermined[wanted], loadings.any(axis=0))] = np.inf
    return errors
