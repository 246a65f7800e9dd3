"""The one source of the tables to which a test compares the caller's, drawn many at a time.

Tables are transposed here, (..., p, n), so that NumPy's inner loops run along the rows.
"""

from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

import numpy as np

from ics._covariates.design import LeastSquares
from ics._data.rank import WhiteSample
from ics._data.series import LEAST_WORTH, longest_memory
from ics._linalg.dense import EPS, Array, inverse_factors
from ics._rows.rows import Rows

_FEWEST_SINGLE_CELLS = 1000


@dataclass(frozen=True)
class NullTables:
    """What the caller's table would be like if it were normal."""

    n: int
    p: int
    # That of which the caller's rows are residuals. The tables are then n of its rows.
    regression: LeastSquares | None = None
    # For a time series: its Fourier or cosine transform, and what stands for that in a cache's key.
    spectrum: Any = field(default=None, compare=False)
    digest: bytes = b""

    @classmethod
    def like(cls, white: WhiteSample, rows: Rows | None = None) -> "NullTables":
        """Return those that are drawn as the caller's rows were, or as these white ones of them.

        Those of a series keep its axes, since directions differ in how they move.
        """
        adjusted, rows = white.sample.adjusted, rows or white.rows
        tables = cls(white.rows.n, white.rank, adjusted and adjusted.plain).resized(rows.n, rows.p)
        if not white.series:
            return tables
        from scipy.fft import dct, rfft

        # Fourier's waves take the step from the end to the start for a part of the series. In a
        # short one that doubles the rejections, while cosines make them somewhat too few.
        transform = dct if rows.n / longest_memory(rows) < LEAST_WORTH else rfft
        spectrum = transform(rows.to_array().T.astype(_precision(rows.n, rows.p)), norm="ortho")
        # The spectrum holds what a slight regression does, and a part's rows are far apart.
        kept = tables.regression if rows.n == white.rows.n else None
        kept = None if kept is None or kept.is_slight(rows.p) else kept
        return cls(rows.n, rows.p, kept, spectrum, blake2b(spectrum.tobytes()).digest())

    @property
    def key(self) -> "NullTables":
        """What stands for them in a cache's key."""
        return replace(self, spectrum=None)

    @property
    def cells(self) -> int:
        """The number of values that are drawn for each."""
        return self.p * (self.n if self.regression is None else len(self.regression.weights))

    def resized(self, n: int, p: int | None = None) -> "NullTables":
        """Return those that stand for a part of the table."""
        slight = n < self.n and self.regression is not None and self.regression.is_slight(self.p)
        p = self.p if p is None else p
        if (n, p) == (self.n, self.p):
            return self
        return NullTables(n, p, None if slight else self.regression)

    def columns(self, directions: Array) -> Array:
        """Return what gives the whitened tables columns like these of the caller's white rows.

        Given its covariance, a table of independent normal rows is a whitened one times any root
        of that. So a test that looks at the columns stays exact. The root that is taken depends on
        the correlations alone.
        """
        if self.spectrum is not None:
            return directions
        triangle = np.linalg.qr(directions.T).R
        return np.asarray(triangle.T * np.copysign(1, triangle.diagonal()))

    def raw(self, generator: np.random.Generator, count: int) -> Array:
        """Return some, whose covariance is a multiple of I in expectation."""
        series = None if self.spectrum is None else self._surrogates(generator, count)
        # Neighbours may be alike, and some statistics take a table's first rows.
        if self.regression is None:
            if series is None:
                return raw_tables(generator, count, self.n, self.p)
            return series.take(generator.permutation(self.n), axis=-1)
        n = len(self.regression.weights)
        # In double precision, so that what the design makes 0 is only rounding.
        found = self.regression.residuals(
            generator.standard_normal((n, count * self.p))
            if series is None
            else series.reshape(-1, n).T.astype(np.float64)
        )
        places = generator.permuted(np.tile(np.arange(n), (count, 1)), axis=1)[:, : self.n]
        found = found.reshape(n, count, self.p)[places, np.arange(count)[:, None]]
        return np.ascontiguousarray(found.mT)

    def _surrogates(self, generator: np.random.Generator, count: int) -> Array:
        """Return the series with each of its waves moved at random, alike in all columns.

        The waves of a stationary normal series are nearly independent, so all such tables are about
        as likely as the caller's. Fourier's waves get a new phase, and cosines a new sign.
        """
        from scipy.fft import idct, irfft

        spectrum = self.spectrum
        angles = 2 * np.pi * generator.random((count, 1, spectrum.shape[1]), spectrum.real.dtype)
        signs = np.copysign(1, across := np.cos(angles))
        if spectrum.dtype.kind != "c":
            return np.asarray(idct(spectrum * signs, norm="ortho"))
        turns = across + 1j * np.sin(angles)
        if self.n % 2 == 0:
            # The highest frequency has only a sign.
            turns[..., -1] = signs[..., -1]
        return np.asarray(irfft(spectrum * turns, self.n, norm="ortho"))

    def whitened(self, generator: np.random.Generator, count: int) -> Array:
        """Return some, whitened with divisor n."""
        return whiten_stack(self.raw(generator, count))[0]


def _precision(n: int, p: int) -> type[np.floating[Any]]:
    """Return single precision for large tall tables, where it is faster.

    They are well conditioned, so that rounds far below the error of any simulation.
    """
    return np.float64 if n * p < _FEWEST_SINGLE_CELLS or n < 4 * p else np.float32


def raw_tables(generator: np.random.Generator, count: int, n: int, p: int) -> Array:
    """Return standard normal tables."""
    if _precision(n, p) is np.float64:
        return generator.standard_normal((count, p, n))
    return _single_normals(generator, count * p * n).reshape(count, p, n)


def _single_normals(generator: np.random.Generator, size: int) -> Any:
    """Draw by Box and Muller's method, which NumPy vectorizes: it is twice as fast as its own.

    With 32 bits for each radius, the draws reach 6.7 standard deviations.
    """
    pairs = generator.bit_generator.random_raw(-(-size // 2)).view(np.uint32).reshape(2, -1)
    radii, angles = both = pairs.astype(np.float32)
    radii += 0.5
    radii *= 2.0**-32
    np.log(radii, out=radii)
    radii *= -2
    np.sqrt(radii, out=radii)
    angles *= 2 * np.pi * 2.0**-32
    cosines = np.cos(angles)
    np.sin(angles, out=angles)
    angles *= radii
    radii *= cosines
    return both.ravel()[:size]


def whiten_stack(tables: Array) -> tuple[Array, Array]:
    """Centre well-conditioned tables in place; return them whitened with divisor n, and how."""
    whitener = inverse_factors(np.asarray(np.linalg.cholesky(_centre(tables))))
    return whitener @ tables, whitener


def whiten_resamples(tables: Array) -> Array:
    """Whiten resamples of white rows by the symmetric root, which does not rotate them.

    A resample may miss the few rows that span some direction. That direction becomes zero.
    """
    values, vectors = np.linalg.eigh(_centre(tables))
    scales = np.where(values > np.sqrt(EPS), values, np.inf) ** -0.5
    return (vectors * scales[..., None, :]) @ vectors.mT @ tables


def _centre(tables: Array) -> Array:
    """Centre tables in place, and return their covariances with divisor n."""
    n = tables.shape[-1]
    tables -= (tables @ np.full(n, 1 / n, tables.dtype))[..., None]
    return tables @ tables.mT / tables.shape[-1]
