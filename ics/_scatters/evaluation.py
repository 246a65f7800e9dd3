"""Computing any scatter on a sample, by what it declares."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ics._data.rank import WhiteSample
from ics._data.sample import Sample
from ics._errors import ConvergenceWarning, ScatterError, ShrinkageWarning, warn
from ics._numerics.linalg import EPS, Array, squared_norms
from ics._numerics.medians import median
from ics._numerics.rows import Rows
from ics._numerics.stack import Stack
from ics._numerics.whitening import whiten
from ics._scatters.admission import honours
from ics._scatters.definition import Definition
from ics._scatters.estimate import Estimate, checked_estimate, mapped, scaled, whitener_of
from ics._scatters.shrinkage import AT_CENTRE, Collapse, Rescued, Shrunk, collapse_at_centre


class TooFewRows(ScatterError):
    """A scatter needs more rows. The sample adds how many were left out."""


def require_rows(name: str, rows: Rows, needed: int) -> None:
    """Refuse fewer rows than the scatter `name` needs."""
    if rows.total < needed:
        raise TooFewRows(
            f"Scatter {name} needs at least {needed} rows for {rows.p} columns, and has {rows.n}. "
            'Keep fewer directions with rank=, or use a scatter such as "t".'
        )


class Evaluation(NamedTuple):
    """A scatter's estimate, and the ties that made it shrink unasked, in the caller's terms."""

    scatter: Definition
    estimate: Estimate
    ties: str = ""


class Cautions(NamedTuple):
    """What the caller must be told about a fit. Simulations and resamples tell nothing."""

    unconverged: tuple[str, ...] = ()
    shrunk: str = ""

    def warn(self, consequence: str = "") -> None:
        """Give the warnings, with what shrinkage means for the method at hand."""
        for message in self.unconverged:
            warn(message, ConvergenceWarning)
        if self.shrunk:
            warn(f"{self.shrunk} {consequence}".rstrip(), ShrinkageWarning)


def cautions(found: Sequence[Evaluation]) -> Cautions:
    """Return the cautions for these estimates: one on shrinkage, however many shrank."""
    unconverged = tuple(
        f"Scatter {each.scatter} did not converge; its last estimate is used."
        for each in found
        if not each.estimate.converged
    )
    shrunk = [
        f"Scatter {each.scatter} would be singular, as {each.ties}. It was shrunk toward the "
        f"covariance, with shrinkage={each.estimate.shrinkage:g}."
        for each in found
        if each.ties
    ]
    if any("hyperplane" in each.ties for each in found):
        shrunk.append("Rows off that hyperplane get very large distances.")
    return Cautions(unconverged, " ".join(shrunk))


def evaluate(scatter: Definition, white: WhiteSample, basis: Array | None = None) -> Evaluation:
    """Return the estimate for the whitened rows z, or for ``basis · z``.

    A family of cumulants depends on the basis in which it is computed, so whatever may be a
    family sees the rows in that basis.
    """
    if not scatter.affine:
        found = evaluate_as_given(scatter, white.sample)
        estimate = found.estimate
        if estimate.location is not None:
            estimate = replace(estimate, location=estimate.location - white.mean)
        turn = white.matrix if basis is None else basis @ white.matrix
        return Evaluation(scatter, mapped(estimate, turn), found.ties)
    # Columns are named by their part in a direction, measured in their own spreads.
    rows, axes = white.rows, white.matrix
    back = basis
    if scatter.location_free and rows.location is not None:
        free = whiten(replace(rows.settled(), location=None), EPS)
        rows, axes = free.rows, free.matrix @ axes
        back = free.inverse if basis is None else basis @ free.inverse
    elif basis is not None and (scatter.family or not scatter.blocks):
        rows, axes, back = rows.mapped(basis), basis @ axes, None
    found = _explained(scatter, rows, white.sample, (axes, white.inverse))
    return found if back is None else Evaluation(scatter, mapped(found.estimate, back), found.ties)


def evaluate_as_given(scatter: Definition, sample: Sample) -> Evaluation:
    """Return the estimate for the rows in the caller's units."""
    rows = replace(sample.rows, location=None) if scatter.location_free else sample.rows
    return _explained(scatter, rows, sample, None)


def _explained(
    scatter: Definition, rows: Rows, sample: Sample, axes: tuple[Array, Array] | None
) -> Evaluation:
    """Run the scatter, and put what went wrong in terms of the caller's rows and columns."""

    def ties(collapse: Collapse) -> str:
        normals = collapse.normals
        if axes is not None:
            normals = normals @ axes[0] * np.hypot.reduce(axes[1], axis=1, initial=0)
        return collapse.describe(normals, sample)

    try:
        estimate = run_function(scatter, rows)
    except Collapse as collapse:
        raise ScatterError(
            f"Scatter {scatter} is singular, and has no solution: {ties(collapse)}. Leave "
            f'shrinkage at "auto", or {collapse.way_out}leave out those columns.'
        ) from None
    except TooFewRows as error:
        raise ScatterError(f"{error}{sample.omissions()}") from None
    said = ties(estimate.collapse) if isinstance(estimate, Rescued) else ""
    if scatter.shape and scatter.affine and estimate.matrix.ndim == 2:
        estimate = _scaled_shape(scatter, estimate, rows)
    return Evaluation(scatter, estimate, said)


def run_function(scatter: Definition, rows: Rows) -> Estimate:
    """Call the scatter's function on the rows, as it takes them, and check what it returns."""
    if rows.row_values is not None and not honours(scatter, "y"):
        rows = rows.without_response()
    if scatter.blocks:
        # A family's work on a table of one block can use BLAS's own threads.
        with nullcontext() if scatter.family else rows.between_passes():
            found = scatter.function(rows, **scatter.parameters)
    else:
        # It gets copies of its own, so it may write into them.
        options = {**scatter.parameters, **_options(scatter, rows)}
        found = scatter.function(rows.to_array(scatter.gaps), **options)
    estimate = checked_estimate(found, rows.p, scatter)
    if rows.location is not None and estimate.location is not None:
        return replace(estimate, location=rows.location)
    return estimate


def run_on_stack(scatter: Definition, stack: Stack) -> Estimate:
    """Call the function of a scatter that declares `stacks` on many simulated tables at once."""
    found = scatter.function(stack, **scatter.parameters)
    return found if isinstance(found, Estimate) else Estimate(found)


def _options(scatter: Definition, rows: Rows) -> dict[str, Any]:
    row_values = (
        rows.row_values if scatter.gaps or rows.row_values is None else rows.row_values.compact()
    )
    options = {} if row_values is None else row_values.keywords()
    if rows.location is not None:
        options["location"] = rows.location
    return {name: values.copy() for name, values in options.items() if honours(scatter, name)}


def scatter_roots(scatter: Definition, estimate: Estimate) -> tuple[Array, Array]:
    """Return the whitening matrix of a scatter's value and its inverse, or refuse the scatter."""
    try:
        return whitener_of(estimate)
    except np.linalg.LinAlgError:
        raise ScatterError(
            f"Scatter {scatter} is not positive definite on these data, so it cannot whiten "
            "them. Make it the second scatter, or use another in its place."
        ) from None


def _scaled_shape(scatter: Definition, estimate: Estimate, rows: Rows) -> Estimate:
    """Scale a shape so that the median squared distance of centred rows is that of χ²_p."""
    from scipy.special import chdtri

    if isinstance(estimate, Shrunk) and estimate.sized:
        return estimate
    whitener, _ = scatter_roots(scatter, estimate)
    middle = median(rows.mapped(whitener, estimate.location), squared_norms)
    if estimate.shrinkage and middle < AT_CENTRE:
        # Its own scale is 0, so the target's share is all that is left.
        return scaled(estimate, estimate.shrinkage)
    doubtful = middle <= EPS * np.vdot(whitener, whitener) and not estimate.shrinkage
    if doubtful and (middle == 0 or collapse_at_centre(rows, estimate)):
        raise ScatterError(
            f"Scatter {scatter} has no scale here: over half of the rows lie at its centre. "
            "Drop the repeated rows, or use a scatter that is not only a shape."
        )
    return scaled(estimate, middle / chdtri(rows.p, 0.5))
