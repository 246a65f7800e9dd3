"""Sums over the rows of one table, or of each table in a stack.

Tables are transposed here, (..., p, n), so that NumPy's inner loops run along the rows. The same
kernels serve a block of the caller's rows and a batch of simulated tables.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._numerics.linalg import EPS, Array, inverse_factors

_STRIP_ROWS = 128
_FEWEST_SINGLE_CELLS = 1000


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


def normal_tables(generator: np.random.Generator, count: int, n: int, p: int) -> Array:
    """Return standard normal tables, whitened with divisor n."""
    return whiten_stack(raw_tables(generator, count, n, p))[0]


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


def squared_radii(tables: Array) -> Array:
    """Return ‖z‖² for each row."""
    return np.einsum("...ji,...ji->...i", tables, tables)


def skewness_sum(tables: Array) -> Array:
    """Return Σ ‖z‖² z."""
    return np.vecdot(tables, squared_radii(tables)[..., None, :])


def kurtosis_sum(tables: Array) -> Array:
    """Return Σ ‖z‖² z zᵀ."""
    weighted = tables * np.sqrt(squared_radii(tables))[..., None, :]
    return weighted @ weighted.mT


def fourth_power_sum(tables: Array) -> Array:
    """Return Σ ‖z‖⁴."""
    radii = squared_radii(tables).astype(np.float64, copy=False)
    return np.vecdot(radii, radii)


def third_moment_sums(tables: Array) -> Array:
    """Return a vector that has the norm of the tensor Σ z ⊗ z ⊗ z, and a sixth of its entries."""
    parts = []
    for j in range(tables.shape[-2]):
        # These are the entries i ≤ j ≤ k. Column j multiplies the fewer of the i and the k.
        low, own, high = tables[..., : j + 1, :], tables[..., j : j + 1, :], tables[..., j:, :]
        sums = (low * own) @ high.mT if 2 * j < tables.shape[-2] else low @ (high * own).mT
        # Weigh each entry by the number of the tensor's entries for which it stands.
        copies = np.full(sums.shape[-2:], 6.0)
        copies[-1] = copies[:, 0] = 3
        copies[-1, 0] = 1
        parts.append((sums * np.sqrt(copies)).reshape(*sums.shape[:-2], -1))
    return np.concatenate(parts, axis=-1)


def product_sum(
    left: NDArray[Any], right: NDArray[Any], function: Callable[[NDArray[Any]], NDArray[Any]]
) -> Array:
    """Return Σ function(left_iᵀ right_j) over i < j. `function` may overwrite its argument."""
    total = np.zeros(left.shape[:-2])
    above = np.triu(np.ones((_STRIP_ROWS, _STRIP_ROWS), left.dtype), 1)
    for start in range(0, left.shape[-1], _STRIP_ROWS):
        values = function(left[..., start : start + _STRIP_ROWS].mT @ right[..., start:])
        height, width = values.shape[-2:]
        values[..., :height] *= above[:height, :height]
        total += (values @ np.ones(width, left.dtype)).sum(axis=-1, dtype=np.float64)
    return total
