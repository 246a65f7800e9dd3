"""Families of fourth cumulant matrices."""

from functools import partial

from ics._errors import DataError
from ics._numerics.cumulants import cumulant_matrices
from ics._numerics.linalg import Array
from ics._numerics.machine import usable_memory
from ics._numerics.moments import fobi_rotation
from ics._numerics.rows import Rows
from ics._scatters.parameters import Count
from ics._scatters.registry import built_in

# The family, the solver's copies of it, and the partial sums that are under way.
_COPIES = 6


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
