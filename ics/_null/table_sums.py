"""Sums over the rows of one table, or of each table in a stack.

Tables are transposed here, (..., p, n), so that NumPy's inner loops run along the rows. The same
kernels serve a block of the caller's rows and a batch of simulated tables.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ics._data.rank import WhiteSample
from ics._linalg.dense import Array
from ics._rows.rows import Rows

_STRIP_ROWS = 128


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


def standard_rows(whitening: WhiteSample) -> Rows:
    """Return the rows whitened with divisor n."""
    n = whitening.rows.n
    return whitening.rows.mapped(np.sqrt(n / (n - 1)) * np.eye(whitening.rank))


def row_mean(whitening: WhiteSample, kernel: Callable[[Array], Array]) -> Array:
    """Return one of the sums of `table_sums`, over n, for the rows whitened with divisor n."""
    return standard_rows(whitening).reduce(lambda block: kernel(block.T)) / whitening.rows.n
