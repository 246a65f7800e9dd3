"""The two scatters of a fit: which they are, and their values where the first is I."""

from typing import Any, NamedTuple

from ics._errors import ScatterError
from ics._numerics.linalg import Array
from ics._numerics.whitening import Whitening
from ics._scatters.estimate import Estimate
from ics._scatters.registry import scatter
from ics._scatters.value import Scatter, evaluate, scatter_roots


class Comparison(NamedTuple):
    """The first scatter's estimate, the basis in which it is I, and the others' estimates there."""

    reference: Estimate
    basis: Array
    inverse: Array
    estimates: list[Estimate]


def resolve_scatters(scatter1: Any, scatter2: Any) -> tuple[Scatter, list[Scatter]]:
    """Return the first scatter and the others, as the caller named them, or refuse them."""
    if isinstance(scatter1, list | tuple) or (first := scatter(scatter1)).family:
        raise _family_first(scatter1)
    members = scatter2 if isinstance(scatter2, list | tuple) else [scatter2]
    others = [scatter(member) for member in members]
    if not others:
        raise ScatterError("scatter2 is an empty list. Give it at least one scatter.")
    if all(other == first for other in others):
        raise ScatterError(
            f"scatter1 and scatter2 are the same scatter, {first}, so no direction stands out. "
            'Choose two that differ, such as "cov" and "cov4".'
        )
    return first, others


def compare(first: Scatter, others: list[Scatter], whitening: Whitening) -> Comparison:
    """Evaluate the scatters on whitened rows."""
    reference = evaluate(first, whitening)
    if reference.matrix.ndim == 3:
        raise _family_first(first)
    basis, inverse = scatter_roots(first, reference.matrix)
    # Under cov both are the one identity, which need not be applied.
    turn = None if basis is inverse else basis
    return Comparison(reference, basis, inverse, [evaluate(s, whitening, turn) for s in others])


def _family_first(name: object) -> ScatterError:
    return ScatterError(
        f"scatter1 must be one matrix, but {name} is a family. Pass it as scatter2."
    )
