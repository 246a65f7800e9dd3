"""A scatter as a value that can be called on a table."""

import numpy as np
from numpy.typing import ArrayLike

from ics._data.aliases import ColumnLike, NanPolicy, Rank, TableLike
from ics._data.containers import Dims
from ics._data.row_values import Extras
from ics._errors import DataError
from ics._scatters.admission import admit, prepare
from ics._scatters.definition import Definition
from ics._scatters.estimate import Estimate, mapped
from ics._scatters.evaluation import cautions, evaluate, evaluate_as_given


class Scatter(Definition, kind="scatter", in_files=False):
    """A scatter with its parameters fixed. Make one with `ics.scatter`; call it on a table.

    It cannot be changed, and two are equal only if all their attributes are.

    Attributes
    ----------
    name : str
    function : callable
    parameters : mapping
    affine, independence, consistent, shape, family, theory
        What it is: see `register_scatter`.
    ordered, response, blocks, gathers, stacks, check_size
        What it needs, and how it takes its rows.
    weights, location, location_free, gaps
        The options that it honours.

    See Also
    --------
    ics.scatter : Returns this.
    ics.Estimate : What calling it returns.
    """

    def __call__(
        self,
        X: TableLike,
        *,
        weights: ColumnLike | None = None,
        y: ColumnLike | None = None,
        location: ArrayLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy = "raise",
        rank: Rank = "auto",
    ) -> Estimate:
        """Return the estimate on `X`, in its units. The options are those of `ics.fit`."""
        extras = Extras(weights, y, None if self.location_free else location)
        if self.affine:
            white = prepare(X, dim, nan_policy, rank, [self], extras=extras)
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
            sample = admit(X, dim, nan_policy, None, [self], extras=extras)
            estimate = (found := evaluate_as_given(self, sample)).estimate
        cautions([found]).warn()
        centre = None if estimate.location is None else sample.per_column(estimate.location, np.nan)
        matrix = sample.per_column_pair(estimate.matrix)
        return Estimate(matrix, centre, estimate.converged, estimate.n_iter, estimate.shrinkage)
