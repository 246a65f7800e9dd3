"""Each source's score function ψ = −(log f)′, learnt from a histogram of its values.

ψ is the blend of some candidates that is nearest to the true score in mean square. That needs only
the means of ψ² and ψ′ (Cox 1985), and makes the variance of ICA's estimates least. The candidates
are the scores of kernel estimates of several widths, of the normal distribution, and of a
heavy-tailed one.

A value y is seen as v, in the unit and about the middle of the quartiles. It is binned in asinh v,
so that long tails take few bins.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ics._linalg.dense import Array
from ics._rows.rows import Rows
from ics._rows.values import weighed

# The bins reach 500 times as far as the bulk, and the narrowest kernel spans two.
_BINS, _REACH = 512, 7.0
_GRID = np.linspace(-_REACH, _REACH, _BINS)
_STEP = _GRID[1] - _GRID[0]
_VALUES, _STRETCH = np.sinh(_GRID), np.cosh(_GRID)
# The kernels' widths, in units of the standard deviation times n^(−1/6).
_WIDTHS = np.array([0.5, 1.0, 2.0])
# The candidates are much alike, so their weights are held together by this share of their sizes.
_RIDGE = 0.1
# So many rows of Cauchy's distribution are added, so that no place is empty and far rows pull
# little.
_BROAD_ROWS = 5.0
# A source that is mostly one value gets this share of its standard deviation as its scale.
_LEAST_SCALE = 0.05
# Each quartile is a mean over a band, so that it does not leap where a source has few values.
_QUARTILES = np.r_[np.linspace(0.15, 0.35, 21), np.linspace(0.65, 0.85, 21)]
# The cells of the table from which ψ is read. They are even in v / (1 + |v|), which is quick.
_CELLS = 512
_EDGES = np.linspace(-1, 1, _CELLS + 1)[1:-1]
_EDGES /= 1 - np.abs(_EDGES)


class Scales(NamedTuple):
    """The middle of each source's quartiles, and their distance, as columns."""

    centres: Array
    widths: Array


@dataclass(frozen=True, eq=False)
class ScoreFunctions:
    """ψ for each source, and its moments over the rows.

    Attributes
    ----------
    values : ndarray
        Sources by bins.
    mean, square, product : ndarray
        The means of ψ, of ψ² about its mean, and of ψ y.
    fair_slope : ndarray
        The mean of ψ′ without the part that each row owes to its own kernel.
    following : Scales
        Those that the histogram gave, for the next one.
    """

    scales: Scales
    values: Array
    mean: Array
    fair_slope: Array
    square: Array
    product: Array
    following: Scales

    @classmethod
    def of(cls, scores: Rows, scales: Scales | None = None) -> "ScoreFunctions":
        """Learn them from centred scores of about unit variance. Without `scales`, in 2 passes."""
        if scales is None:
            scales = Scales(np.zeros((scores.p, 1)), np.ones((scores.p, 1)))
            scales = _scales_of(_histograms(scores, scales), scales)
        shares, widths = _histograms(scores, scales), scales.widths[:, 0]
        candidates, own = _candidates(shares, scores.effective_size)
        centred = candidates - np.vecdot(candidates, shares[:, None])[..., None]
        products = (centred * shares[:, None]) @ centred.mT
        slopes = np.vecdot(np.gradient(candidates, _STEP, axis=2) / _STRETCH, shares[:, None])
        blend = np.array(list(map(_best_blend, products, slopes - own)))
        # A true score has mean(ψ v) = 1, and the first candidate is v. On few values any ψ has 0.
        blend /= np.maximum(np.vecdot(blend, products[:, 0]), 1 / 2)[:, None]
        values = np.einsum("kc,kcb->kb", blend, candidates)
        return cls(
            scales,
            values / scales.widths,
            mean=np.vecdot(values, shares) / widths,
            fair_slope=np.vecdot(blend, slopes - own) / widths**2,
            square=np.vecdot(blend, np.vecdot(products, blend[:, None])) / widths**2,
            product=np.vecdot(blend, products[:, 0]),
            following=_scales_of(shares, scales),
        )

    @property
    def determinants(self) -> Array:
        """That of each pair's estimating equations, which is 0 for two Gaussian sources."""
        a, b = self.fair_slope, self.product
        return np.maximum(np.outer(a, a) - np.outer(b, b), 0)

    @cached_property
    def _lines(self) -> Array:
        """a, b and c of each cell, in which ψ = a + b y and −log f = c + a y + b y²/2."""
        edges = self.scales.centres + self.scales.widths * _EDGES
        heights = np.array([np.interp(np.arcsinh(_EDGES), _GRID, each) for each in self.values])
        lengths = np.diff(edges)
        areas = (heights[:, 1:] + heights[:, :-1]) / 2 * lengths
        losses = np.pad(areas, ((0, 0), (1, 0))).cumsum(axis=1)
        losses -= losses[:, _CELLS // 2, None]
        # Beyond the outer edges nothing pulls. Rounding may take a far value past the last cell.
        a, b, c = lines = np.zeros((3, len(edges), _CELLS + 1))
        inner, starts = slice(1, -2), edges[:, :-1]
        b[:, inner] = np.diff(heights) / lengths
        a[:, inner] = heights[:, :-1] - b[:, inner] * starts
        c[:, inner] = losses[:, :-1] - starts * (a[:, inner] + b[:, inner] * starts / 2)
        c[:, :1], c[:, -2:] = losses[:, :1], losses[:, -1:]
        return lines.reshape(3, -1)

    @cached_property
    def _single_lines(self) -> Any:
        return self._lines.astype(np.float32)

    def __call__(self, scores: Array) -> Array:
        """Return ψ of scores that are laid out as sources by rows."""
        return self.with_loss(scores, None)[0]

    def with_loss(self, scores: Array, weights: Array | None) -> tuple[Array, Array, float]:
        """Return ψ and ψ′ in the scores' precision, and the sum of −log f, but for a constant."""
        kind = scores.dtype
        lines = self._lines if kind == np.float64 else self._single_lines
        places = scores - self.scales.centres.astype(kind)
        sizes = np.abs(places)
        sizes += self.scales.widths.astype(kind)
        places /= sizes
        places *= _CELLS / 2
        places += _CELLS / 2
        cells = places.astype(np.intp)
        cells += (_CELLS + 1) * np.arange(len(scores))[:, None]
        intercepts = lines[0].take(cells, out=places, mode="clip")
        slopes = lines[1].take(cells, out=sizes, mode="clip")
        values = slopes * scores
        values += intercepts
        intercepts += values
        loss = np.vecdot(weighed(intercepts, weights), scores).sum(dtype=float) / 2
        constants = lines[2].take(cells, out=intercepts, mode="clip")
        return (
            values,
            slopes,
            float(loss + weighed(constants, weights).sum(axis=1).sum(dtype=float)),
        )


def _histograms(scores: Rows, scales: Scales) -> Array:
    """Return each source's share of the rows in each bin. A row is split between two."""
    return scores.reduce(partial(_binned, scales)).reshape(scores.p, _BINS) / scores.total


def _binned(scales: Scales, block: Array, weights: Array | None = None) -> Array:
    centres, widths = (each.astype(block.dtype) for each in scales)
    places = np.arcsinh((block.T - centres) / widths)
    places = np.clip(places * float(1 / _STEP) + (_BINS - 1) / 2, 0, _BINS - 2)
    cells = places.astype(np.intp)
    upper, size = weighed(places - cells, weights).ravel(), len(places) * _BINS
    each = None if weights is None else np.tile(weights, len(places))
    cells = (cells + _BINS * np.arange(len(places))[:, None]).ravel()
    moved = np.bincount(cells, upper, size)
    return np.bincount(cells, each, size) - moved + np.roll(moved, 1)


def _scales_of(shares: Array, scales: Scales) -> Scales:
    found, edges = [], np.sinh(_GRID + _STEP / 2)
    # With a trace in every bin, each quantile has one place.
    below = (shares + 1e-6).cumsum(axis=1)
    for part in below / below[:, -1:]:
        low, high = np.interp(_QUARTILES, part, edges).reshape(2, -1).mean(axis=1)
        found.append([(low + high) / 2, high - low])
    centres, widths = np.transpose(found)[..., None] * scales.widths
    return Scales(scales.centres + centres, np.hypot(widths, _LEAST_SCALE))


def _candidates(shares: Array, n: float) -> tuple[Array, Array]:
    """Return the candidates for ψ(v) by source and bin, and what rows add to their own ψ′."""
    spreads = np.sqrt(np.maximum(shares @ _GRID**2 - (shares @ _GRID) ** 2, 0))
    widths = np.hypot(spreads[:, None] * _WIDTHS * n ** (-1 / 6), 2 * _STEP)[..., None]
    broad = _BROAD_ROWS / n / np.pi / _STRETCH
    densities = np.maximum(_smoothed(shares[:, None], widths), 0) / _STEP + broad
    # The density of v is that of asinh v over cosh. Its log is smoothed once more.
    losses = _smoothed(np.log(_STRETCH / densities), widths / 2)
    kernels = np.gradient(losses, _STEP, axis=2) / _STRETCH
    # Both smoothings together are a normal kernel, with this curvature at its peak.
    peaks = (np.sqrt(1.25) * widths[..., 0]) ** -3 / np.sqrt(2 * np.pi)
    own = peaks * np.vecdot(1 / (n * densities * _STRETCH**2), shares[:, None])
    fixed = np.broadcast_to([_VALUES, np.tanh(_VALUES)], (len(shares), 2, _BINS))
    return np.concatenate([fixed, kernels], axis=1), np.pad(own, ((0, 0), (2, 0)))


def _smoothed(values: Array, widths: Array) -> Array:
    """Convolve along the bins with normal kernels."""
    damping = np.exp(-2 * (np.pi * widths * np.fft.rfftfreq(_BINS, _STEP)) ** 2)
    return np.fft.irfft(np.fft.rfft(values) * damping)


def _best_blend(products: Array, slopes: Array) -> Array:
    """Return the weights, none negative, that make mean ψ² − 2 mean ψ′ least."""
    from scipy.optimize import nnls

    # On a few distinct values a candidate may be 0 at all of them, however steep it is.
    sizes = products.diagonal() + slopes**2 * products[0, 0]
    root = np.linalg.cholesky(products + _RIDGE * np.diag(sizes))
    return nnls(root.T, np.linalg.solve(root, slopes))[0]
