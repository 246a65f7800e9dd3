"""Matrices of fourth cumulants, and their families for JADE and k-JADE."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ics._errors import DataError
from ics._linalg.dense import Array, Indices, pair_places, pair_products, places_of
from ics._rows.machine import usable_memory
from ics._rows.rows import Rows
from ics._rows.statistics import fobi_rotation
from ics._rows.values import weighed
from ics._scatters.parameters import Count
from ics._scatters.registry import built_in

# Some pairs of columns (a, b), and the place of the first pair (c, d) that they are summed with.
Group = tuple[Indices, Indices, int]

_LEAST_GROUP = 64
# The products of two columns are p/2 times the size of their rows, so they are made in strips.
_STRIP_CELLS, _LEAST_STRIP_ROWS = 2**21, 512

# The family, the solver's copies of it, and the partial sums that are under way.
_COPIES = 6


def cumulant_matrices(rows: Rows, band: int) -> Array:
    """Return the fourth cumulant matrices C^{ij}, 0 ≤ j − i < band, of centred rows.

    They are ordered by j − i. Those with i < j are multiplied by √2, since each stands for C^{ji}.
    """
    p = rows.p
    band = min(band, p)
    first = np.concatenate([np.arange(p - gap) for gap in range(band)])
    second = first + np.repeat(np.arange(band), p - np.arange(band))
    # Each moment of a full family appears three times, so only one in three need be summed.
    full = band == p
    moments = (
        partial(_sorted_moments, _groups(p)) if full else partial(_band_moments, first, second)
    )
    height = max(_LEAST_STRIP_ROWS, 2 * _STRIP_CELLS // (p * (p + 1)))

    def kernel(block: Array, weights: Array | None = None) -> tuple[Array, Array]:
        strips = np.array_split(weighed(block.T, weights, 1 / 4), -(-len(block) // height), axis=1)
        parts = (moments(np.ascontiguousarray(strip)) for strip in strips)
        fourth = next(parts).astype(np.float64, copy=False)
        for part in parts:
            fourth += part
        return weighed(block.T, weights) @ block, fourth

    covariance, fourth = (total / rows.total for total in rows.reduce(kernel))
    position = pair_places(p)[1] if full else places_of(*_circular_pairs(p))
    if full:
        fourth = _unsorted(fourth, p)[position[first, second]]
    cumulants = fourth.take(position, axis=1)
    del fourth
    # A normal distribution's moments are s_ij S + s_i s_jᵀ + s_j s_iᵀ.
    for gap, start in enumerate(np.flatnonzero(first == 0)):
        crossed = covariance[: p - gap, :, None] * covariance[gap:, None]
        members = cumulants[start : start + p - gap]
        members -= covariance.diagonal(gap)[:, None, None] * covariance + (crossed + crossed.mT)
    cumulants[p:] *= np.sqrt(2)
    return cumulants


def _circular_pairs(p: int) -> tuple[Indices, Indices]:
    """Return each pair of columns (k, m) once, ordered by their gap round a circle and then k."""
    gap, k = np.divmod(np.arange(p * (p + 1) // 2), p)
    return k, (k + gap) % p


def _band_moments(first: Indices, second: Indices, columns: Array) -> Array:
    """Return Σ z_i z_j z_k z_m, for the pairs (i, j) given, by the circular pairs."""
    p, height = columns.shape
    # In this order one multiplication makes all products, and threads seldom wait for each other.
    shifted = sliding_window_view(np.vstack([columns, columns[: p // 2]]), p, axis=0).mT
    products = np.multiply(shifted, columns, order="C").reshape(-1, height)[: p * (p + 1) // 2]
    return (columns[first] * columns[second]) @ products.T


def _groups(p: int) -> list[Group]:
    """Cover all a ≤ b ≤ c ≤ d. A few b go together, so that each product is large and fast."""
    b, a = np.tril_indices(p)
    groups, top = [], 0
    for bottom in np.cumsum(np.arange(1, p + 1)):
        if bottom - top >= _LEAST_GROUP or bottom == len(b):
            rest = p - int(b[top])
            groups.append((a[top:bottom], b[top:bottom], len(b) - rest * (rest + 1) // 2))
            top = bottom
    return groups


def _sorted_moments(groups: list[Group], columns: Array) -> Array:
    """Return Σ z_a z_b z_c z_d for each group, end to end."""
    products, places = pair_products(columns), pair_places(len(columns))[1]
    sums = [products[places[a, b]] @ products[start:].T for a, b, start in groups]
    return np.concatenate(sums, axis=None)


def _unsorted(moments: Array, p: int) -> Array:
    """Return the sorted moments as a matrix, with a row and a column for each pair."""
    (k, m), position = pair_places(p)
    matrix = np.empty((len(k), len(k)))
    for a, b, start in _groups(p):
        a, b, c, d = a[:, None], b[:, None], k[start:], m[start:]
        values, moments = np.split(moments, [len(a) * len(c)])
        for one, other in ((a, b), (c, d)), ((a, c), (b, d)), ((a, d), (b, c)):
            i, j = position[one], position[other]
            matrix[i, j] = matrix[j, i] = values.reshape(len(a), -1)
    return matrix


def _check_memory(n: int, p: int, k: int | None = None) -> None:
    band = min(k or p, p)
    count = band * p - band * (band - 1) // 2
    needed = _COPIES * 8 * count * p * p
    if needed > (usable := usable_memory()):
        way_out = "k-JADE with a small k, as in ics.kjade(X, k=1)" if band > 1 else "ics.fobi(X)"
        raise DataError(
            f"The {count:,} cumulant matrices of {p:,} columns need about {needed / 2**30:,.1f} "
            f"GiB of memory, and this process may use {usable / 2**30:,.1f} GiB. "
            f"Use {way_out}, or keep fewer directions with rank=."
        )


_cumulants = partial(
    built_in,
    affine=True,
    independence=True,
    family=True,
    theory="cumulants",
    blocks=True,
    weights=True,
    location=True,
    check_size=_check_memory,
)


@_cumulants("jade")
def jade(rows: Rows) -> Array:
    """All the cumulant matrices C^{ij} (Cardoso and Souloumiac 1993)."""
    return cumulant_matrices(rows, rows.p)


@_cumulants("kjade")
def kjade(rows: Rows, *, k: Count = 1) -> Array:
    """The C^{ij} of the FOBI scores with |i − j| < k (Miettinen et al. 2013)."""
    rotation = fobi_rotation(rows)
    return rotation.T @ cumulant_matrices(rows.mapped(rotation), k) @ rotation
