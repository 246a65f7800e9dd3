"""Scatters of rows at neighbouring places. They go by distances, however the map is turned."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from ics._errors import ScatterError
from ics._linalg.dense import Array
from ics._rows.places import Places
from ics._rows.rows import Rows
from ics._scatters.parameters import Range
from ics._scatters.registry import built_in
from ics._scatters.scatter import Scatter

# Unless they are given, rings end where a typical place has so many neighbours. On a square grid
# that is one, two and three steps away.
_NEIGHBOURS = (4, 12, 28)
# So many pairs take some minutes. Half of all pairs say nothing of nearness, and are refused as
# soon as they take seconds.
_MOST_PAIRS, _MOST_IDLE_PAIRS = 3e9, 5e7

_spatial = partial(built_in, affine=True, coords=True, blocks=True, gathers=True)


def _places(rows: Rows) -> Places:
    assert rows.coords is not None
    places = Places(rows.coords)
    if places.size == 1:
        raise ScatterError("All rows have the same coordinates, so none has a neighbour.")
    return places


def _reaches(places: Places, counts: Sequence[int]) -> list[float]:
    return sorted({places.reach(max(1, min(k, (places.size - 1) // 2))) for k in counts})


def with_distances(scatter: Scatter, rows: Rows) -> Scatter:
    """Return a scatter with the distances that "auto" stands for, so that a result names them."""
    key = "rings" if scatter.function is sbss else "radius" if scatter.function is ldiff else None
    if key is None or not isinstance(scatter.parameters[key], str):
        return scatter
    return replace(scatter, parameters={key: _chosen(key, _places(rows))})


def _chosen(key: str, places: Places) -> Any:
    if key == "rings":
        return [0, *_reaches(places, _NEIGHBOURS)]
    return _reaches(places, _NEIGHBOURS[1:2])[0]


def _advice(places: Places) -> str:
    (nearest,), farthest = _reaches(places, [1]), _reaches(places, _NEIGHBOURS)[-1]
    return (
        f"A place's nearest neighbour is typically {nearest:.3g} away. Choose distances of up to "
        f'about {farthest:.3g}, or leave them at "auto".'
    )


def _check_pairs(name: str, places: Places, distance: float) -> None:
    pairs = places.count_pairs(distance)
    share = pairs / places.size**2
    if pairs > (_MOST_IDLE_PAIRS if share > 1 / 2 else _MOST_PAIRS):
        raise ScatterError(
            f"Scatter {name} would visit about {pairs:.1e} pairs of places within {distance:g}, "
            f"which is {share:.0%} of all. {_advice(places)}"
        )


@_spatial("sbss", family=True, location=True)
def sbss(
    rows: Rows,
    *,
    rings: Annotated[Any, Range(0, ends="[)", words=("auto",), several=True)] = "auto",
) -> Array:
    """Σ c_i c_jᵀ / √N over the N pairs in each ring of distances (Bachoc et al. 2020)."""
    places = _places(rows)
    rings = _chosen("rings", places) if isinstance(rings, str) else rings
    edges = [0, *np.ravel(rings)] if np.size(rings) == 1 else list(rings)
    if any(inner >= outer for inner, outer in pairwise(edges)):
        raise ScatterError(f"The rings of scatter sbss must be increasing distances, not {rings}.")
    _check_pairs("sbss", places, edges[-1])
    sums = places.sums(rows.to_array())
    products = places.reduce(lambda part, near: sums[part].T @ near, sums, edges)
    if not (counts := products[:, -1, -1]).all():
        inner, outer = edges[(empty := int(counts.argmin())) : empty + 2]
        raise ScatterError(
            f"Scatter sbss finds no two rows that are over {inner:g} and up to {outer:g} apart. "
            + _advice(places)
        )
    return np.asarray((products + products.mT)[:, :-1, :-1] / (2 * np.sqrt(counts))[:, None, None])


@_spatial("ldiff", location_free=True)
def ldiff(rows: Rows, *, radius: Annotated[Any, Range(0, words=("auto",))] = "auto") -> Array:
    """Σ (c_i − c_j)(c_i − c_j)ᵀ / n over the pairs within a radius (Muehlmann et al. 2024)."""
    places, z = _places(rows), rows.to_array()
    radius = _chosen("radius", places) if isinstance(radius, str) else radius
    _check_pairs("ldiff", places, radius)
    sums = places.sums(z)

    def kernel(part: slice, near: Array) -> tuple[Array, list[Array]]:
        return sums[part, :-1].T @ near[0, :, :-1], [near[0, :, -1].copy()]

    # Rows at one place are neighbours too.
    products, counts = places.reduce(kernel, sums, [-1, radius])
    neighbours = np.concatenate(counts)[places.of_rows]
    if neighbours.max() == 1:
        raise ScatterError(f"Scatter ldiff finds no two rows within {radius:g}. {_advice(places)}")
    half = (z.T * neighbours) @ z - products
    return np.asarray((half + half.T) / rows.n)
