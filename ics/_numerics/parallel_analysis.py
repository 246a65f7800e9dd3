"""How many principal directions of a wide table stand out from noise (Horn 1965)."""

import numpy as np

from ics._numerics.linalg import Array, squared_norms
from ics._numerics.simulation import simulate

# The eigenvalues of shuffled tables hardly vary, so a few tables give their range.
_SHUFFLES = 5
# Of a larger table, evenly spaced columns stand for all. That keeps the time under a second or so.
_MOST_CELLS = 2_000_000


def directions_above_noise(table: Array) -> int:
    """Count the leading principal directions that are wider than in tables without correlation.

    The columns are standardized. Those tables have the same columns, each shuffled on its own.
    """
    columns = table.T[table.max(axis=0) > table.min(axis=0)]
    columns = columns[:: -(-columns.size // max(_MOST_CELLS, len(table) ** 2))]
    columns = columns / np.abs(columns).max(axis=1, keepdims=True)
    columns -= columns.mean(axis=1, keepdims=True)
    columns /= np.sqrt(squared_norms(columns))[:, None]

    def draw(generator: np.random.Generator, size: int) -> Array:
        return np.array([_variances(generator.permuted(columns, axis=1)) for _ in range(size)])

    noise = simulate(draw, _SHUFFLES, cells=columns.size).max(axis=0)
    return int(np.logical_and.accumulate(_variances(columns) > noise).sum())


def _variances(columns: Array) -> Array:
    tall = columns if len(columns) > columns.shape[1] else columns.T
    return np.asarray(np.linalg.eigvalsh(tall.T @ tall)[::-1])
