"""The scatter of each row's neighbourhood."""

from functools import partial
from typing import Annotated, Any

import numpy as np

from ics._linalg.dense import EPS, Array, squared_norms
from ics._linalg.rounding import first_smallest, shuffled
from ics._rows.machine import threaded_fold
from ics._rows.rows import Rows
from ics._rows.simulation import Seed
from ics._scatters.estimate import Estimate
from ics._scatters.pairwise import refuse_slow_pairs
from ics._scatters.parameters import Count, Range, seed_of
from ics._scatters.registry import built_in
from ics._scatters.scatter import TooFewRows
from ics._scatters.shrinkage import Collapse, Shrinkage, shrinking

_STRIP_CELLS = 2**18
# The logarithm of a factor, and the matrix that it multiplies: determinants overflow.
Scaled = tuple[float, Array]


def _check_time(n: int, p: int, proportion: float, pairs_per_row: int | None, **_: Any) -> None:
    if pairs_per_row is None:
        refuse_slow_pairs(n, (30 + proportion * p * (10 + p / 4)) * 1e-9, suggested=2000)


def _add_scaled(left: Scaled, right: Scaled) -> Scaled:
    top = max(left[0], right[0])
    if top == -np.inf:
        return left
    return top, left[1] * np.exp(left[0] - top) + right[1] * np.exp(right[0] - top)


@built_in(
    "lcov",
    affine=True,
    shape=True,
    location_free=True,
    blocks=True,
    gathers=True,
    check_size=_check_time,
)
def lcov(
    rows: Rows,
    *,
    proportion: Annotated[float, Range(0, 1, ends="(]")] = 0.1,
    pairs_per_row: Count | None = None,
    rng: Seed = 0,
    shrinkage: Shrinkage = "auto",
) -> Estimate:
    """The mean of V / det V, with V the covariance of a row's nearest rows (Hennig 2009).

    Neighbourhoods with a singular V, as of repeated rows, are left out. With `pairs_per_row`,
    neighbours are sought among that many rows.
    """
    pool = min(rows.n, pairs_per_row or rows.n)
    p, size = rows.p, round(proportion * pool)
    if size <= (p if shrinkage == 0 else 2):
        raise TooFewRows(
            f"lcov needs neighbourhoods of more than {p} rows, and {proportion:g} of {pool} "
            f"is {size}. Use at least {int(np.ceil((p + 1) / proportion))} rows, or raise "
            "proportion."
        )
    return shrinking(rows, shrinkage, partial(_local, pool, size, seed_of(rng)), shape=True)


def _local(pool_size: int, size: int, seed: int, rows: Rows, share: float) -> Estimate:
    points = shuffled(rows.to_array(), np.random.default_rng(seed))
    pool, p = points[:pool_size], rows.p
    half_norms = squared_norms(pool) / 2
    height = max(1, _STRIP_CELLS // max(len(pool), size * p))

    def strip(start: int) -> Scaled:
        some = points[start : start + height]
        # These are half the squared distances, less what is the same for all of a row's neighbours.
        remoteness = half_norms - some @ pool.T
        nearest = first_smallest(remoteness, size, squared_norms(some)[:, None] / 2)
        neighbours = pool.take(nearest, axis=0)
        neighbours -= (np.full(size, 1 / size) @ neighbours)[:, None]
        local = neighbours.mT @ neighbours * ((1 - share) / size) + share * np.eye(p)
        values = np.linalg.eigvalsh(local)
        regular = values[:, 0] > 10 * p * EPS * np.maximum(values[:, -1], np.sqrt(EPS))
        logs = -np.log(values[regular]).sum(axis=1)
        top = logs.max(initial=-np.inf)
        return top, np.tensordot(np.exp(logs - top), local[regular], axes=1)

    top, total = threaded_fold(strip, range(0, rows.n, height), _add_scaled)
    if top == -np.inf:
        central = points[squared_norms(points).argmin()]
        collapse = Collapse.through(rows, pool[np.argsort(squared_norms(pool - central))[:size]])
        collapse.preface = f"every neighbourhood of {size} rows is flat: near the centre, "
        collapse.way_out = "raise proportion, or "
        raise collapse
    return Estimate(total * (p / np.trace(total)))
