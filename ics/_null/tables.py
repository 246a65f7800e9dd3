"""The one source of the tables to which a test compares the caller's, drawn many at a time.

Tables are transposed here, (..., p, n), so that NumPy's inner loops run along the rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ics._covariates.design import LeastSquares
from ics._data.rank import WhiteSample
from ics._linalg.dense import EPS, Array, inverse_factors

_FEWEST_SINGLE_CELLS = 1000


@dataclass(frozen=True)
class NullTables:
    """What the caller's table would be like if it were normal. It is part of a cache's key."""

    n: int
    p: int
    # That of which the caller's rows are residuals. The tables are then n of its rows.
    regression: LeastSquares | None = None

    @classmethod
    def like(cls, white: WhiteSample) -> "NullTables":
        """Return those that are drawn as the caller's rows were."""
        adjusted = white.sample.adjusted
        return cls(white.rows.n, white.rank, adjusted and adjusted.plain)

    @property
    def cells(self) -> int:
        """The number of values that are drawn for each."""
        return self.p * (self.n if self.regression is None else len(self.regression.weights))

    def resized(self, n: int, p: int | None = None) -> "NullTables":
        """Return those that stand for a part of the table."""
        slight = n < self.n and self.regression is not None and self.regression.is_slight(self.p)
        return NullTables(n, self.p if p is None else p, None if slight else self.regression)

    def raw(self, generator: np.random.Generator, count: int) -> Array:
        """Return some, whose covariance is a multiple of I in expectation."""
        if self.regression is None:
            return raw_tables(generator, count, self.n, self.p)
        n = len(self.regression.weights)
        # In double precision, so that what the design makes 0 is only rounding.
        found = self.regression.residuals(generator.standard_normal((n, count * self.p)))
        # Neighbours may be of one group, and some statistics take a table's first rows.
        places = generator.permuted(np.tile(np.arange(n), (count, 1)), axis=1)[:, : self.n]
        found = found.reshape(n, count, self.p)[places, np.arange(count)[:, None]]
        return np.ascontiguousarray(found.mT)

    def whitened(self, generator: np.random.Generator, count: int) -> Array:
        """Return some, whitened with divisor n."""
        return whiten_stack(self.raw(generator, count))[0]


def raw_tables(generator: np.random.Generator, count: int, n: int, p: int) -> Array:
    """Return standard normal tables.

    Large tall ones are in single precision. They are well conditioned, so that rounds far below
    the error of any simulation, and it is faster.
    """
    if n * p < _FEWEST_SINGLE_CELLS or n < 4 * p:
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
