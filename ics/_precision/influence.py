"""Standard errors from influence terms (Miettinen et al. 2015).

For independent sources the fitted unmixing is about (I + mean ψ) W, where ψ is a p x p matrix for
each row. With its scores z and a centred function g of each, the diagonal of ψ is −(z_k² − 1)/2,
and off it every method's term is a combination of g_k z_l, g_l z_k and z_k z_l. That g is the cube,
FastICA's nonlinearity, or for likelihood ICA each source's own score function.

The variance of mean ψ is estimated in two ways, and the larger is taken. One uses the terms as they
are: those of single rows, or their sums over runs of a series. A few far rows decide that, so it is
often too small. The other sets each source's values against all of the others', which needs only
each source's own moments, or autocovariances. That is too small if sources grow loud together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ics._engine.coordinates import Coordinates
from ics._ica.densities import ScoreFunctions
from ics._ica.nonlinearities import POW3, Nonlinearity
from ics._ica.variances import sample_profile
from ics._linalg.dense import EPS, Array, Indices, Mask, squared_norms
from ics._rows.rows import Rows
from ics._rows.sampling import FEWEST_RUNS, stretches, widening_for
from ics._rows.statistics import skewness_and_kurtosis
from ics._rows.values import weighed
from ics._scatters.gross_errors import Ellipsoid, within_reach

# The autocovariances are from so many rows or cells, whichever is more. The runs see a memory that
# is too long for them.
_LAGGED_ROWS, _LAGGED_CELLS = 2**15, 2**19
# Small beside a score's spread, and wider than the cells of a learnt score function.
_STEP = 0.05


class _Covariances(NamedTuple):
    """Sources by lags: those of g, of g with z, of z with g, of z, and of z²."""

    gg: Array
    gz: Array
    zg: Array
    zz: Array
    squares: Array


@dataclass(frozen=True, eq=False)
class Terms:
    """ψ_kl = own · g_k z_l + other · g_l z_k + (product + rest · Σ_{m≠k,l} z_m²) z_k z_l."""

    centred: Callable[[Array], Array]
    own: Array
    other: Array
    product: Array
    rest: Array | None
    # The coordinates that the method cannot tell from some other at all.
    undetermined: Mask

    def of_rows(
        self, loadings: Array, wanted: list[int], power: float, z: Array, weights: Any = None
    ) -> tuple[Array, Array]:
        """Return the sums of the `wanted` rows of ψ · loadings, and of their squares."""
        z, g = np.ascontiguousarray(z.T), np.ascontiguousarray(self.centred(z).T)
        squares, (totals, spreads) = z * z, np.empty((2, len(wanted), loadings.shape[1]))
        others = squares.sum(axis=0) - squares
        for i, k in enumerate(wanted):
            term = np.column_stack([self.own[k], self.product[k]]) @ np.array([g[k], z[k]])
            if self.rest is not None:
                term += self.rest[k, :, None] * (others - squares[k]) * z[k]
            term *= z
            term += np.multiply.outer(self.other[k], z[k]) * g
            term[k] = (1 - squares[k]) / 2
            totals[i] = weighed(term, weights).sum(axis=1) @ loadings
            # The terms of a row of ψ are correlated, so they are mixed before they are squared.
            term = weighed(term, weights, power)
            spreads[i] = np.vecdot(loadings.T @ (term @ term.T), loadings.T)
        return totals, spreads

    def total(self, z: Array, weights: Array | None) -> Array:
        """Return the sum of ψ over these rows."""
        weighted, size = weighed(z.T, weights), len(z) if weights is None else weights.sum()
        mixed, products = weighted @ self.centred(z), weighted @ z
        found = self.own * mixed.T + self.other * mixed + self.product * products
        if self.rest is not None:
            cubes = weighted @ (z * z * z)
            found += self.rest * ((weighted * squared_norms(z)) @ z - cubes - cubes.T)
        np.fill_diagonal(found, (size - products.diagonal()) / 2)
        return np.asarray(found)

    def variances(self, lagged: _Covariances) -> Array:
        """Return n Var(mean ψ) for independent sources, by Bartlett's formula."""
        gg, gz, zg, zz, squares = lagged
        own, other, product, rest = self.own, self.other, self.product, self.rest
        found = np.zeros(own.shape)
        if rest is not None:
            product, pair = product + rest * (len(own) - 2), (zz * squares) @ zz.T
            found += rest**2 * ((zz * squares.sum(axis=0)) @ zz.T - pair - pair.T)
        first, cross = gg @ zz.T, gz @ zz.T
        found += own**2 * first + other**2 * first.T + product**2 * (zz @ zz.T)
        found += 2 * (own * other * (gz @ zg.T) + product * (own * cross + other * cross.T))
        np.fill_diagonal(found, squares[:, 0] / 4)
        return np.maximum(found, 0)


def _terms(
    kind: str, g: Nonlinearity, scores: Rows, stages: Indices | None, lagged: Array | None
) -> Terms:
    """Return a method's terms. With the `lagged` rows of a series, its sources may be coupled."""
    p, rest = scores.p, kind == "fobi"
    own: Array | float
    other: Array | float
    if kind == "likelihood":
        psi = ScoreFunctions.of(scores)
        centred = partial(_centred_scores, psi)
        slopes, other = psi.fair_slope[:, None] + _coupling(centred, lagged), psi.product[:, None]
        own, product = -slopes.T, np.zeros(p)
        divisor = np.maximum(slopes * slopes.T - other * other.T, 0)
    elif kind == "fobi":
        centred = partial(_centred, POW3, skewness_and_kurtosis(scores)[0])
        # These equal the kurtoses in the limit, and in a sample their gaps are the eigenvalues'.
        fourth = scores.reduce(lambda z, weights=None: weighed(squared_norms(z), weights) @ (z * z))
        first = fourth[:, None] / scores.total
        own, other, product, divisor = 1.0, 1.0, -first - 2, first - first.T
    else:
        if g is POW3:
            mean, signal = skewness_and_kurtosis(scores)
            slope, contrast = np.full(p, 3.0), signal
        else:
            profile = sample_profile(scores, g, with_contrast=True)
            assert profile.mean is not None and profile.slope is not None
            assert profile.contrast is not None
            mean, signal, slope = profile.mean, profile.signal, profile.slope
            contrast = profile.contrast
        centred = partial(_centred, g, mean)
        coupling = _coupling(centred, lagged)
        # Each source's weight in the equation of a pair.
        own = np.tile((np.sign(signal) if kind == "symmetric" else contrast)[:, None], p)
        if kind == "jade":
            # Its criterion holds the cumulant of z_k² z_l² too.
            own = own + coupling / 3
        if kind == "deflation":
            assert stages is not None
            own = np.asarray(stages[:, None] < stages, dtype=float)
        pulls, other = own * (signal[:, None] - coupling), -own.T
        product = (own * (slope[:, None] + coupling)).T - own * (signal + slope)[:, None]
        divisor = pulls + pulls.T
    divisor = np.where(np.eye(p, dtype=bool), 1.0, divisor)
    scale = 1 / np.where(divisor == 0, np.inf, divisor)
    weights = own * scale, other * scale, product * scale, scale if rest else None
    return Terms(centred, *weights, (divisor == 0).any(axis=1))


def _coupling(centred: Callable[[Array], Array], z: Array | None) -> Array | float:
    """Return the covariance of each g′(z_k) with each z_l², or 0 without rows.

    Sources that grow loud together make an equation steeper or flatter by that.
    """
    if z is None:
        return 0.0
    slopes, squares = (centred(z + _STEP) - centred(z - _STEP)) / (2 * _STEP), z * z
    return np.asarray(slopes.T @ (squares - squares.mean(axis=0)) / len(z))


def _centred(g: Nonlinearity, mean: Array, z: Array) -> Array:
    return g.apply(z.T, None)[0].T - mean


def _centred_scores(psi: ScoreFunctions, z: Array) -> Array:
    return psi(z.T).T - psi.mean


@dataclass(frozen=True, eq=False)
class Influence:
    """A fit's standardized scores, and their influence terms."""

    rows: Rows
    terms: Terms
    # If they are a series, some stretches of it.
    lagged: Array | None

    @classmethod
    def of(cls, fitted: Coordinates, g: Nonlinearity, scores: Rows, series: bool) -> "Influence":
        """Return those of a fit. If it has none, symmetric FastICA's stand for them."""
        if fitted.influence == "likelihood":
            scores = within_reach(scores, Ellipsoid.unit(scores))
        lagged = stretches(scores, max(_LAGGED_ROWS, _LAGGED_CELLS // scores.p)) if series else None
        terms = _terms(fitted.influence or "symmetric", g, scores, fitted.stages, lagged)
        return cls(scores, terms, lagged)

    def errors(self, loadings: Array, wanted: list[int], plain: bool) -> Array:
        """Return the standard errors of the `wanted` rows of `loadings`, the unmixing matrix.

        For independent rows, `plain` takes their own terms alone.
        """
        if self.lagged is not None:
            variances = self._of_series(self._by_moments(), loadings, wanted)
        else:
            variances = self._by_rows(loadings, wanted)
            if not plain:
                variances = np.maximum(variances, self._by_moments()[wanted] @ loadings**2)
        variances[np.ix_(self.terms.undetermined[wanted], loadings.any(axis=0))] = np.inf
        return np.sqrt(variances)

    def inflation(self) -> Array:
        """Return by what factor the order of a series raises the variance of each mean term."""
        independent, p = self._by_moments(), self.rows.p
        found = _ratio(self._of_series(independent, np.eye(p), list(range(p))), independent)
        return np.maximum(found, EPS)

    def _by_rows(self, loadings: Array, wanted: list[int]) -> Array:
        rows, n = self.rows, self.rows.total
        # A whole weight stands for as many independent rows, and any other magnifies a single one.
        whole = rows.row_values is None or rows.row_values.whole
        power, size = (0.5, n) if whole else (1.0, rows.n)
        totals, squares = rows.reduce(partial(self.terms.of_rows, loadings, wanted, power))
        return np.asarray(np.maximum(squares - totals**2 / size, 0) / n**2 * size / (size - 1))

    def _by_moments(self) -> Array:
        """Return the variance of each mean term, for independent rows and sources."""
        sums = self.rows.reduce(partial(_moment_sums, self.terms.centred))
        gg, gz, zz, fourth = sums[..., None] / self.rows.total
        moments = _Covariances(gg, gz, gz, zz, fourth - zz**2)
        return self.terms.variances(moments) / self.rows.effective_size

    def _of_series(self, independent: Array, loadings: Array, wanted: list[int]) -> Array:
        assert self.lagged is not None
        lagged = _autocovariances(self.lagged.T, self.terms.centred(self.lagged).T)
        at_once = _Covariances(*(each[:, :1] for each in lagged))
        moved = independent * _ratio(self.terms.variances(lagged), self.terms.variances(at_once))
        runs = self._runs()
        # A diagonal term is of one source, so there is nothing to set it against.
        np.fill_diagonal(moved, squared_norms(runs.diagonal(axis1=1, axis2=2).T))
        own = sum((run[wanted] @ loadings) ** 2 for run in runs)
        return np.asarray(np.maximum(own, moved[wanted] @ loadings**2))

    def _runs(self) -> Array:
        """Return a matrix for each run of rows. Their squares sum to the variance of mean ψ."""
        rows = self.rows
        # The runs grow faster than their number, since a recording's loudness has a long memory.
        count = min(max(FEWEST_RUNS, round(rows.n ** (1 / 3))), rows.n)
        kernel = partial(_run_sums, self.terms, count, rows.length)
        runs = rows.reduce(kernel, _joined, positions=True).values()
        sums, sizes = map(np.array, zip(*runs, strict=True))
        sums -= sizes[:, None, None] * sums.sum(axis=0) / rows.total
        # An interval takes no degrees of freedom.
        return np.asarray(sums * widening_for(len(sums)) / rows.total)


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.ones(above.shape), where=below > 0)


def _moment_sums(centred: Callable[[Array], Array], z: Array, weights: Any = None) -> Array:
    g, z = centred(z).T, z.T
    pairs = (g, g), (g, z), (z, z), (z * z, z * z)
    return np.array([np.vecdot(weighed(left, weights), right) for left, right in pairs])


def _autocovariances(z: Array, g: Array) -> _Covariances:
    """Return them at every lag around a circle, which is what moving each source in it gives."""
    from scipy.fft import irfft, rfft

    n = z.shape[1]
    g, z, squares = (rfft(each - each.mean(axis=1, keepdims=True)) for each in (g, z, z * z))
    pairs = (g, g), (g, z), (z, z), (squares, squares)
    gg, gz, zz, fourth = (irfft(left * right.conj(), n) / n for left, right in pairs)
    return _Covariances(gg, gz, np.roll(gz[:, ::-1], 1, axis=1), zz, fourth)


_Runs = dict[int, tuple[Array, float]]


def _run_sums(
    terms: Terms, count: int, length: int, z: Array, positions: Indices, weights: Any = None
) -> _Runs:
    """Return the sum of ψ and the weight of each run that reaches into this block."""
    runs, starts = np.unique(positions * count // length, return_index=True)
    found = {}
    for run, start, stop in zip(runs.tolist(), starts, [*starts[1:], len(z)], strict=True):
        own = None if weights is None else weights[start:stop]
        found[run] = terms.total(z[start:stop], own), stop - start if own is None else own.sum()
    return found


def _joined(earlier: _Runs, later: _Runs) -> _Runs:
    shared = earlier.keys() & later.keys()
    sums = {k: (earlier[k][0] + later[k][0], earlier[k][1] + later[k][1]) for k in shared}
    return earlier | later | sums
