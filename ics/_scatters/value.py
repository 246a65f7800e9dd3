"""A scatter as a value: a function, its parameters and its declared properties."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ics._data.containers import Dims
from ics._data.rank import check_rank, whiten_table
from ics._data.table import Table, check_table
from ics._errors import ConvergenceWarning, DataError, ScatterError, warn
from ics._numerics.linalg import EPS, Array, roots, squared_norms
from ics._numerics.medians import median
from ics._numerics.rows import Rows
from ics._numerics.whitening import Whitening
from ics._scatters.estimate import Estimate, checked_estimate, mapped
from ics._scatters.parameters import REQUIRED, keyword_parameters


@dataclass(frozen=True, eq=False, repr=False)
class Scatter:
    """A scatter with its parameters fixed. Make one with `ics.scatter`; call it on a table.

    Attributes
    ----------
    name : str
    parameters : mapping
    affine, independence, consistent, shape, family : bool
        The declared properties: see `register_scatter`.
    """

    name: str
    _function: Callable[..., Any]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    affine: bool = False
    independence: bool = False
    consistent: bool = False
    shape: bool = False
    family: bool = False

    def __repr__(self) -> str:
        return as_call(self.name, self.parameters)

    def __str__(self) -> str:
        """Leave out the parameters that have their defaults."""
        defaults = keyword_parameters(self._function) if self.parameters else {}
        return as_call(
            self.name,
            {
                k: v
                for k, v in self.parameters.items()
                if repr(v) != repr(defaults.get(k, REQUIRED))
            },
        )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scatter)
            and self._function == other._function
            and self.parameters.keys() == other.parameters.keys()
            and all(np.array_equal(v, other.parameters[k]) for k, v in self.parameters.items())
        )

    def __hash__(self) -> int:
        return hash(tuple(sorted(self.parameters)))

    def __call__(
        self, X: Any, *, dim: Dims = None, nan_policy: str = "raise", rank: int | str = "auto"
    ) -> Estimate:
        """Return the estimate on `X`, in its units. The options are those of `ics.fit`."""
        if self.affine:
            table, whitening = prepare(X, dim, nan_policy, rank, [self])
            whitened = evaluate(self, whitening)
            with np.errstate(over="ignore", invalid="ignore"):
                estimate = mapped(whitened, whitening.inverse, whitening.mean)
                spreads = np.abs(whitening.inverse).max(axis=1)
                underflows = (spreads**2 < np.finfo(float).tiny) & (spreads > 0)
            if underflows.any() or not np.isfinite(estimate.matrix).all():
                raise DataError(
                    f"The entries of scatter {self} lie outside the range of float64 in these "
                    "units. Rescale the columns; ics.fit needs no rescaling."
                )
        else:
            table = check_table(X, dim, nan_policy, _gatherer([self]))
            estimate = _run(self, table.rows)
        location = estimate.location
        location = None if location is None else table.per_column(location, np.nan)
        return replace(estimate, matrix=table.per_column_pair(estimate.matrix), location=location)


def as_call(name: str, parameters: Mapping[str, Any]) -> str:
    """Write a scatter as "t(df=4)"."""
    arguments = ", ".join(f"{key}={value!r}" for key, value in parameters.items())
    return f"{name}({arguments})" if arguments else name


def blockwise(
    function: Callable[..., Any],
    check_size: Callable[..., None] | None = None,
    gathers: bool = False,
) -> Callable[..., Any]:
    """Mark an affine scatter function as taking `Rows` in place of an array.

    The rows have mean 0 and, unless the scatter is a family, covariance I.
    `check_size(n, p, **parameters)` may refuse a job before any work is done.
    `gathers` says that it needs all the rows in memory.
    """
    vars(function).update(_takes_rows=True, _check_size=check_size, _gathers=gathers)
    return function


def require_rows(name: str, rows: Rows, needed: int) -> None:
    """Refuse fewer rows than the scatter `name` needs."""
    if rows.n < needed:
        raise ScatterError(
            f"Scatter {name} needs at least {needed} rows for {rows.p} columns, and has {rows.n}. "
            'Keep fewer directions with rank=, or use a scatter such as "t".'
        )


def _takes_rows(scatter: Scatter) -> bool:
    return getattr(scatter._function, "_takes_rows", False)


def check_size(scatter: Scatter, n: int, p: int) -> None:
    """Let the scatter refuse a table of this size."""
    if check := getattr(scatter._function, "_check_size", None):
        check(n, p, **scatter.parameters)


def _gatherer(scatters: Sequence[Scatter]) -> str | None:
    """Name the first of the scatters that needs all the rows in memory."""
    return next(
        (f"Scatter {s.name}" for s in scatters if getattr(s._function, "_gathers", True)), None
    )


def prepare(
    X: Any,
    dim: Dims,
    nan_policy: str,
    rank: int | str,
    scatters: Sequence[Scatter] = (),
    gatherer: str | None = None,
) -> tuple[Table, Whitening]:
    """Check the caller's table and whiten it, once the `scatters` have accepted its size.

    `gatherer` names a method that will need all the rows in memory, whatever the scatters.
    """
    asked = check_rank(rank)

    def admit(n: int, p: int) -> None:
        p = min(p, asked or p)
        # A table too short for its width is refused for that, by the whitening.
        if n > p + 1:
            for scatter in scatters:
                check_size(scatter, n, p)

    table = check_table(X, dim, nan_policy, gatherer or _gatherer(scatters), admit)
    return table, whiten_table(table, asked)


def evaluate(scatter: Scatter, whitening: Whitening, basis: Array | None = None) -> Estimate:
    """Return the estimate for the whitened rows z, or for ``basis · z``.

    A family of cumulants depends on the basis in which it is computed, so whatever may be a
    family sees the rows in that basis.
    """
    if not scatter.affine:
        estimate = _run(scatter, whitening.rows.about(None))
        if estimate.location is not None:
            estimate = replace(estimate, location=estimate.location - whitening.mean)
        estimate = mapped(estimate, whitening.matrix)
    elif basis is not None and (scatter.family or not _takes_rows(scatter)):
        return _run(scatter, whitening.rows.mapped(basis))
    else:
        estimate = _run(scatter, whitening.rows)
    return estimate if basis is None else mapped(estimate, basis)


def scatter_roots(scatter: Scatter, matrix: Array) -> tuple[Array, Array]:
    """Return the whitening matrix of a scatter's value and its inverse, or refuse the scatter."""
    try:
        return roots(matrix)
    except np.linalg.LinAlgError:
        raise ScatterError(
            f"Scatter {scatter} is not positive definite on these data, so it cannot whiten "
            "them. Use another scatter in its place."
        ) from None


def undeclared(scatter: Scatter) -> Scatter:
    """Return the scatter so that it sees the data as given, if its function can take them."""
    return scatter if _takes_rows(scatter) else replace(scatter, affine=False)


def run_function(scatter: Scatter, rows: Rows) -> Estimate:
    """Call the scatter's function, and check what it returns."""
    # A plain function gets a copy of its own, so it may write into it.
    data = rows if _takes_rows(scatter) else rows.to_array()
    # Its work, and a family's on a table of one block, can use BLAS's own threads.
    with rows.between_passes() if data is rows and not scatter.family else nullcontext():
        found = scatter._function(data, **scatter.parameters)
    return checked_estimate(found, rows.p, scatter)


def _run(scatter: Scatter, rows: Rows) -> Estimate:
    estimate = run_function(scatter, rows)
    if not estimate.converged:
        warn(f"Scatter {scatter} did not converge; its last estimate is used.", ConvergenceWarning)
    if scatter.shape and scatter.affine and estimate.matrix.ndim == 2:
        return _scaled_shape(scatter, estimate, rows)
    return estimate


def _scaled_shape(scatter: Scatter, estimate: Estimate, rows: Rows) -> Estimate:
    """Scale a shape so that the median squared distance of centred rows is that of χ²_p."""
    from scipy.special import chdtri

    whitener, _ = scatter_roots(scatter, estimate.matrix)
    middle = median(rows.mapped(whitener, estimate.location), squared_norms)
    if middle <= EPS * np.vdot(whitener, whitener):
        raise ScatterError(
            f"Scatter {scatter} has no scale here: over half of the rows lie at its centre. "
            "Drop the repeated rows, or use a scatter that is not only a shape."
        )
    return replace(estimate, matrix=estimate.matrix * (middle / chdtri(rows.p, 0.5)))
