"""Scatters of rows that follow one another in time. An omitted row is a gap in the series."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np

from ics._errors import ScatterError
from ics._linalg.dense import Array
from ics._rows.machine import usable_memory
from ics._rows.rows import Rows
from ics._scatters.estimate import Estimate
from ics._scatters.parameters import Count, Range
from ics._scatters.registry import built_in

# The family, the solver's copies of it, and the partial sums that are under way.
_COPIES = 8

_FromZero = Annotated[Any, Range(0, ends="[)", integer=True, several=True)]
_in_time = partial(built_in, affine=True, ordered=True, gaps=True, blocks=True, location=True)


def _listed(lags: int | Sequence[int], first: int) -> Sequence[int]:
    return range(first, lags + 1) if isinstance(lags, int | np.integer) else lags


def _lagged(
    name: str, rows: Rows, lags: Sequence[int], periods: int = 1, fourth: bool = False
) -> Array:
    """Return the symmetric part of the mean lagged product, for each period and each lag."""
    n, longest = rows.length, int(lags[-1] if isinstance(lags, range) else max(lags))
    if periods * (longest + 1) > n:
        where = f" in each of {periods:,} blocks" if periods > 1 else ""
        fewer = " or fewer blocks" if periods > 1 else ""
        raise ScatterError(
            f"Scatter {name} needs at least {periods * (longest + 1):,} rows for lag {longest:,}"
            f"{where}, and has {n:,}. Use shorter lags{fewer}."
        )
    if (needed := _COPIES * 8 * periods * len(lags) * rows.p**2) > usable_memory():
        raise ScatterError(
            f"The {periods * len(lags):,} matrices of scatter {name} need about "
            f"{needed / 2**30:,.1f} GiB of memory, more than this process may use. Use fewer lags."
        )
    starts = [-(-period * (n - 1) // periods) for period in range(periods)]
    products, counts = rows.lagged_sums([int(lag) for lag in lags], starts, fourth)
    if not (found := counts.any(axis=0)).all():
        raise ScatterError(
            f"Scatter {name} finds no two complete rows at lag {lags[int(found.argmin())]}. "
            "Leave that lag out."
        )
    means = products[counts > 0] / counts[counts > 0, None, None]
    return (means + means.mT) / 2


@_in_time("autocov")
def autocov(rows: Rows, *, lag: Annotated[int, Range(0, ends="[)", integer=True)] = 1) -> Estimate:
    """The symmetric part of mean(c_t c_{t+lag}ᵀ). With cov it is AMUSE (Tong et al. 1990)."""
    return Estimate(_lagged("autocov", rows, [lag])[0], np.zeros(rows.p))


@_in_time("sobi", family=True)
def sobi(rows: Rows, *, lags: Annotated[Any, Range(0, integer=True, several=True)] = 12) -> Array:
    """The autocovariances at lags 1 to `lags`, or at those listed (Belouchrani et al. 1997)."""
    return _lagged("sobi", rows, _listed(lags, 1))


@_in_time("gfobi", family=True)
def gfobi(rows: Rows, *, lags: _FromZero = 12) -> Array:
    """The means of r_t² c_{t+lag} c_{t+lag}ᵀ, at lags 0 to `lags` (Matilainen et al. 2015)."""
    return _lagged("gfobi", rows, _listed(lags, 0), fourth=True)


@_in_time("nss", family=True)
def nss(rows: Rows, *, blocks: Count = 12, lags: _FromZero = 0) -> Array:
    """The autocovariances at lags 0 to `lags` within each of several blocks of time."""
    return _lagged("nss", rows, _listed(lags, 0), blocks)
