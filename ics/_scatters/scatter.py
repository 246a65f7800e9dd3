"""A scatter as a value: what it declares, what it needs of a table, and how it is computed."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ics._data.door import Needs, admit, prepare
from ics._data.rank import WhiteSample
from ics._data.request import ColumnLike, CoordsLike, Dims, NanPolicy, Rank, Request, TableLike
from ics._data.sample import Sample
from ics._data.whitening import whiten
from ics._errors import ConvergenceWarning, DataError, ScatterError, ShrinkageWarning, warn
from ics._linalg.dense import EPS, Array, squared_norms
from ics._missing.stage import Draws
from ics._records import Record
from ics._rows.rows import Rows
from ics._rows.stack import Stack
from ics._rows.statistics import median
from ics._scatters.estimate import Estimate, checked_estimate, mapped, scaled, whitener_of
from ics._scatters.parameters import (
    REQUIRED,
    Parameters,
    as_call,
    is_from_library,
    keyword_parameters,
)
from ics._scatters.shrinkage import AT_CENTRE, Collapse, Rescued, Shrunk, collapse_at_centre

THEORIES = ("covariance", "fourth_moments", "cumulants")
# Functions that pickles know by these names, and not by their modules.
LASTING: dict[str, Callable[..., Any]] = {}

_LACKS = {
    "weights": 'takes no weights. Repeat the rows instead, or use a scatter such as "t"',
    "location": 'takes no fixed location. Leave location out, or use a scatter such as "t"',
}
# The options that one scatter of a pair may need, and the other ignore.
_FOR_SOME = {
    "y": (
        "a response: pass y=, with one value for each row",
        "The response y",
        'Leave it out, or use a scatter that takes one, such as "sir"',
    ),
    "coords": (
        "the rows' places: pass coords=",
        "The coords",
        'Leave them out, or use a scatter that takes them, such as "sbss"',
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Scatter(Record, kind="scatter", in_files=False):
    """A scatter with its parameters fixed. Make one with `ics.scatter`; call it on a table.

    It cannot be changed, and two are equal only if all their attributes are. Beside those below,
    it has each property that `register_scatter` can declare, such as `affine` and `weights`.

    Attributes
    ----------
    name : str
    function : callable
    parameters : mapping

    See Also
    --------
    ics.scatter : Returns this.
    ics.Estimate : What calling it returns.
    """

    name: str
    function: Callable[..., Any]
    parameters: Mapping[str, Any] = field(default_factory=Parameters)
    affine: bool = False
    independence: bool = False
    consistent: bool = False
    shape: bool = False
    family: bool = False
    ordered: bool = False
    response: bool = False
    weights: bool = False
    location: bool = False
    location_free: bool = False
    gaps: bool = False
    blocks: bool = False
    gathers: bool = False
    stacks: bool = False
    theory: str | None = None
    check_size: Callable[..., None] | None = None
    coords: bool = False

    def __post_init__(self) -> None:
        if type(self.parameters) is not Parameters:
            object.__setattr__(self, "parameters", Parameters(self.parameters))

    def __call__(
        self,
        X: TableLike,
        *,
        weights: ColumnLike | None = None,
        y: ColumnLike | None = None,
        location: ArrayLike | None = None,
        coords: CoordsLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy = "raise",
        rank: Rank = "auto",
    ) -> Estimate:
        """Return the estimate on `X`, in its units. The options are those of `ics.fit`."""
        location = None if self.location_free else location
        request = Request(X, dim, nan_policy, rank, weights, y, location, coords=coords)
        if self.affine:
            white = prepare(request, needs_of([self]))
            sample, found = white.sample, evaluate(self, white)
            with np.errstate(over="ignore", invalid="ignore"):
                estimate = mapped(found.estimate, white.inverse, white.mean)
                spreads = np.abs(white.inverse).max(axis=1)
                underflows = (spreads**2 < np.finfo(float).tiny) & (spreads > 0)
            if underflows.any() or not np.isfinite(estimate.matrix).all():
                raise DataError(
                    f"The entries of scatter {self} lie outside the range of float64 in these "
                    "units. Rescale the columns; ics.fit needs no rescaling."
                )
        else:
            sample = admit(request, needs_of([self]))
            estimate = (found := evaluate_as_given(self, sample)).estimate
        cautions([found]).warn()
        centre = None if estimate.location is None else sample.per_column(estimate.location, np.nan)
        matrix = sample.per_column_pair(estimate.matrix)
        return Estimate(matrix, centre, estimate.converged, estimate.n_iter, estimate.shrinkage)

    def __repr__(self) -> str:
        return as_call(self.name, self.parameters)

    def __str__(self) -> str:
        """Leave out the parameters that have their defaults."""
        if not self.parameters:
            return self.name
        defaults = keyword_parameters(self.function)
        changed = {
            key: value
            for key, value in self.parameters.items()
            if repr(value) != repr(defaults.get(key, REQUIRED))
        }
        return as_call(self.name, changed)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scatter)
            and same_call(self, other)
            and all(
                getattr(self, each.name) == getattr(other, each.name)
                for each in fields(self)
                if each.name != "parameters"
            )
        )

    def __hash__(self) -> int:
        return hash((self.name, *sorted(self.parameters)))

    def _stored(self) -> dict[str, Any]:
        stored = super()._stored() | {"parameters": dict(self.parameters)}
        for key in ("function", "check_size"):
            names = (name for name, function in LASTING.items() if function is stored[key])
            stored[key] = next(names, stored[key])
        return stored

    @classmethod
    def _migrated(cls, version: int, stored: dict[str, Any]) -> Self:
        for key in ("function", "check_size"):
            if isinstance(stored[key], str):
                stored[key] = LASTING[stored[key]]
        return cls(**stored)


# The declarations that are true or false.
PROPERTIES = tuple(each.name for each in fields(Scatter) if each.type is bool)


def same_call(one: Scatter, other: Scatter) -> bool:
    """Whether two scatters call one function with the same parameters."""
    return (
        one.function == other.function
        and one.parameters.keys() == other.parameters.keys()
        and all(_same(value, other.parameters[key]) for key, value in one.parameters.items())
    )


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return _same(list(one.items()), list(other.items()))
    return one is other or np.array_equal(one, other)


def honours(scatter: Scatter, option: str) -> bool:
    """Whether the scatter's function is given this option of `fit`, such as `weights` or `y`.

    Beside those that declare it, a function of an array does if it has a keyword of that name,
    which the caller has not set as a parameter. A library's function must also require it.
    """
    if getattr(scatter, "response" if option == "y" else option):
        return True
    if scatter.blocks or scatter.parameters.get(option) is not None:
        return False
    keywords = keyword_parameters(scatter.function)
    return option in keywords and (
        keywords[option] is REQUIRED or not is_from_library(scatter.function)
    )


def check_size(scatter: Scatter, n: int, p: int) -> None:
    """Let the scatter refuse a table of this size."""
    if scatter.check_size is not None:
        scatter.check_size(n, p, **scatter.parameters)


def _check_sizes(scatters: Sequence[Scatter], n: int, p: int) -> None:
    # A table too short for its width is refused for that, by the whitening.
    if n > p + 1:
        for scatter in scatters:
            check_size(scatter, n, p)


def requires(scatter: Scatter, option: str) -> bool:
    """Whether the scatter cannot do without `y`, or without `coords`."""
    declared = scatter.response if option == "y" else scatter.coords
    if declared or scatter.blocks or scatter.parameters:
        return declared
    return keyword_parameters(scatter.function).get(option) is REQUIRED


def _check_options(scatters: Sequence[Scatter], given: list[str]) -> None:
    """Refuse an option that a scatter would ignore, or the lack of one that it needs."""
    for scatter in scatters:
        for option, (needed, _, _) in _FOR_SOME.items():
            if option not in given and requires(scatter, option):
                raise ScatterError(f"Scatter {scatter} needs {needed}.")
        for option in given:
            free = option in _FOR_SOME or (option == "location" and scatter.location_free)
            if not (free or honours(scatter, option)):
                # Repeated rows would be their own neighbours.
                in_time = option == "weights" and (scatter.ordered or scatter.coords)
                lacks = "takes no weights. Leave them out" if in_time else _LACKS[option]
                raise ScatterError(f"Scatter {scatter} {lacks}.")
    for option, (_, name, way_out) in _FOR_SOME.items():
        if option in given and not any(honours(scatter, option) for scatter in scatters):
            ignoring = " and ".join(map(str, scatters))
            raise ScatterError(f"{name} would be ignored by {ignoring}. {way_out}.")


def needs_of(scatters: Sequence[Scatter], **others: Any) -> Needs:
    """Return what these scatters need of a table, with the `others` needs of their method."""
    gatherers = (f"Scatter {s.name}" for s in scatters if s.gathers or not s.blocks)
    in_order = [scatter for scatter in scatters if scatter.ordered]
    unbroken = next((f"Scatter {scatter}" for scatter in in_order if not scatter.gaps), None)
    if in_order and unbroken is None:
        others["draws"] = Draws("breaks")
    return Needs(
        check_options=partial(_check_options, scatters),
        check_size=partial(_check_sizes, scatters),
        gatherer=others.pop("gatherer", None) or next(gatherers, None),
        ordered=bool(in_order),
        unbroken=unbroken,
        **others,
    )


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

    scatter: Scatter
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


def evaluate(scatter: Scatter, white: WhiteSample, basis: Array | None = None) -> Evaluation:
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


def evaluate_as_given(scatter: Scatter, sample: Sample) -> Evaluation:
    """Return the estimate for the rows in the caller's units."""
    rows = replace(sample.rows, location=None) if scatter.location_free else sample.rows
    return _explained(scatter, rows, sample, None)


def _explained(
    scatter: Scatter, rows: Rows, sample: Sample, axes: tuple[Array, Array] | None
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


def run_function(scatter: Scatter, rows: Rows) -> Estimate:
    """Call the scatter's function on the rows, as it takes them, and check what it returns."""
    if rows.row_values is not None:
        rows = rows.without_response([option for option in _FOR_SOME if honours(scatter, option)])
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


def run_on_stack(scatter: Scatter, stack: Stack) -> Estimate:
    """Call the function of a scatter that declares `stacks` on many simulated tables at once."""
    found = scatter.function(stack, **scatter.parameters)
    return found if isinstance(found, Estimate) else Estimate(found)


def _options(scatter: Scatter, rows: Rows) -> dict[str, Any]:
    row_values = (
        rows.row_values if scatter.gaps or rows.row_values is None else rows.row_values.compact()
    )
    options = {} if row_values is None else row_values.keywords()
    if rows.location is not None:
        options["location"] = rows.location
    return {name: values.copy() for name, values in options.items() if honours(scatter, name)}


def scatter_roots(scatter: Scatter, estimate: Estimate) -> tuple[Array, Array]:
    """Return the whitening matrix of a scatter's value and its inverse, or refuse the scatter."""
    try:
        return whitener_of(estimate)
    except np.linalg.LinAlgError:
        raise ScatterError(
            f"Scatter {scatter} is not positive definite on these data, so it cannot whiten "
            "them. Make it the second scatter, or use another in its place."
        ) from None


def _scaled_shape(scatter: Scatter, estimate: Estimate, rows: Rows) -> Estimate:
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
