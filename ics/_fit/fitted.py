"""A fit as the package sees it: coordinates, with the scores and labels of their rows."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ics._covariates.adjustment import Adjustment
from ics._covariates.design import Design
from ics._covariates.reading import taken_from
from ics._covariates.stage import adjusted_new_rows
from ics._data.containers import Field, Layout
from ics._data.door import check_new_rows
from ics._data.labels import Labels, Names
from ics._data.rank import WhiteSample
from ics._data.request import Dims
from ics._engine.coordinates import Coordinates, assemble
from ics._engine.method import Method, Solution, StoredMethod
from ics._errors import DataError
from ics._linalg.dense import Array, squared_norms
from ics._missing.conditional import Regression
from ics._missing.policy import NewRows, count_omitted
from ics._missing.record import Imputation, count_imputed
from ics._precision.errors import Precision
from ics._records import Record
from ics._rows.blocks import Stream, gathered, read_only
from ics._rows.dask_arrays import is_chunked
from ics._rows.rows import Rows, take_columns
from ics._rows.values import RowValues
from ics._scatters.recipes import spelled


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Record, kind="fit", in_files=False):
    """What a `Result` shows to the caller."""

    method: Method | StoredMethod
    coordinates: Coordinates
    # The scores, in memory or lazy, with NaN in the rows that were omitted.
    rows: Rows
    layout: Layout
    nan_policy: str
    # The place of each coordinate in the full fit.
    indices: tuple[int, ...]
    # The full fit, if this is a subset: each coordinate's error depends on all the others.
    parent: "Fit | None" = None
    # Each column's unit, "" for none, if the command read them from a file.
    units: tuple[str, ...] | None = None
    filling: Imputation | None = None
    # Which cells were imputed, as `np.packbits` of each row, unless the rows were on Dask.
    gaps: NDArray[np.uint8] | None = None
    # The regression on covariates, of whose residuals this is the fit, and those of its rows.
    adjustment: Adjustment | None = None
    design: Design | None = None

    @classmethod
    def of(
        cls, method: Method | StoredMethod, white: WhiteSample, found: Solution, signs: str
    ) -> "Fit":
        """Return the fit in which `method` has found this solution."""
        coordinates, scores = assemble(white, found, signs)
        fit = cls(
            method=method,
            coordinates=coordinates,
            rows=scores,
            layout=white.sample.layout,
            nan_policy=white.sample.nan_policy,
            indices=tuple(range(scores.p)),
            filling=white.sample.filling,
            adjustment=white.sample.adjusted and white.sample.adjusted.adjustment,
            design=white.sample.covariates and white.sample.covariates.design,
        )
        if (observed := white.sample.observed) is None:
            return fit
        # A drawn value must not show in a row's own scores.
        cells, gaps = Rows(observed.source), None
        if not is_chunked(observed.source):
            gaps = np.vstack(cells.reduce(lambda block: [np.packbits(np.isnan(block), axis=1)]))
        return replace(fit, rows=observed.holding(fit._expected_scores(cells)), gaps=gaps)

    def __post_init__(self) -> None:
        if isinstance(self.rows.source, np.ndarray):
            self.rows.source.setflags(write=False)

    def _stored(self) -> dict[str, Any]:
        if self.parent is not None:
            return {"parent": self.parent, "indices": self.indices}
        rows, row_values = self.rows, self.rows.row_values
        return super()._stored() | {
            "method": StoredMethod.of(self.method),
            "rows": (
                rows.source,
                rows.incomplete,
                row_values
                and (row_values.weights, row_values.y, row_values.counted, row_values.coords),
            ),
        }

    @classmethod
    def _migrated(cls, version: int, stored: dict[str, Any]) -> Self:
        if stored["parent"] is not None:
            return stored["parent"].subset(np.array(stored["indices"], dtype=np.intp))
        scores, incomplete, row_values = stored["rows"]
        rows = Rows(scores, incomplete=incomplete, row_values=row_values and RowValues(*row_values))
        stored["rows"] = rows
        return cls(**stored)

    @property
    def whole(self) -> "Fit":
        """The fit with all its coordinates."""
        return self.parent or self

    @property
    def rank(self) -> int:
        """The number of coordinates."""
        return len(self.indices)

    @property
    def n_omitted(self) -> int:
        """The number of rows that were left out for missing values."""
        return count_omitted(self.whole.rows) - (self.adjustment.n_alone if self.adjustment else 0)

    @cached_property
    def values(self) -> Any:
        """The scores: a read-only array, or a Dask array. A memory map's are computed now."""
        return read_only(gathered(self.rows.source))

    @property
    def spreads(self) -> Array:
        """Each column's spread under the first scatter, as a column; 1 where it has none."""
        # S1 is mixing · mixingᵀ. Unlike a sum of squares, hypot holds in any units.
        spreads = np.hypot.reduce(self.whole.coordinates.mixing, axis=1, keepdims=True, initial=0)
        return np.where(spreads > 0, spreads, 1)

    @cached_property
    def regression(self) -> Regression:
        """What the first scatter expects of a row's missing cells, in the columns that are used."""
        fitted = self.whole.coordinates
        location, unmixing, mixing = in_used_columns(self.whole)
        if self.method.traits.within_groups:
            # That scatter is the one within groups, and a row may be of any.
            unmixing = unmixing / np.sqrt(fitted.kurtosis)[:, None]
        return Regression.of(location, unmixing, mixing, fitted.noise)

    @property
    def components(self) -> Labels:
        """The names of the coordinates."""
        return Names(self.rank, tuple(f"IC{index + 1}" for index in self.indices))

    @property
    def precision(self) -> Precision:
        """What gives the errors of the full fit."""
        whole = self.whole
        if not whole.rows.length:
            raise DataError("That takes the fitted rows, which were not saved or kept.")
        known = whole.filling, whole.gaps, whole.adjustment, whole.design
        return Precision(whole.method, whole.coordinates, whole.rows, *known)

    def subset(self, chosen: NDArray[np.intp]) -> "Fit":
        """Return only these coordinates."""
        return replace(
            self,
            coordinates=self.coordinates.subset(chosen),
            rows=self.rows.holding(take_columns(self.rows.source, chosen)),
            indices=tuple(self.indices[i] for i in chosen),
            parent=self.whole,
        )

    def without_rows(self, container: str) -> "Fit":
        """Return the fit with nothing of its rows but the count of those omitted.

        It still transforms new ones. Values for each row then come back empty in an "array"
        `container`, and are refused in `NO_ROWS`.
        """
        return replace(
            self,
            rows=Rows(np.empty((0, self.rank)), incomplete=count_omitted(self.whole.rows)),
            layout=Layout(container, Labels(0), self.layout.columns),
            parent=self.parent and self.parent.without_rows(container),
            filling=self.filling and replace(self.filling, empty_rows=""),
            gaps=None,
            design=None,
        )

    def new_rows(
        self, X: Any, dim: Dims, nan_policy: str | None, covariates: Any = None
    ) -> NewRows:
        """Check new rows. They come back with the columns that the fit used, in its order."""
        used, advice = (
            ~np.isnan(self.coordinates.location),
            "Give it exactly the columns of the fit.",
        )
        policy = self.nan_policy if nan_policy is None else nan_policy
        columns, adjustment = self.layout.columns, self.adjustment
        if adjustment is None:
            if covariates is not None:
                raise DataError("The fit took out no covariates. Leave out covariates=.")
            return check_new_rows(X, dim, policy, columns, used, advice)
        X, given = taken_from(adjustment.coding, X, covariates, list(columns.keys()))
        new = check_new_rows(X, dim, policy, columns, used, advice)
        return adjusted_new_rows(adjustment, new, given, policy == "raise")

    def scores_of(self, new: NewRows) -> Any:
        """Return the scores of new rows, as lazy as they are."""
        if new.has_missing:
            return self._expected_scores(new.rows)
        return new.rows.about(*in_used_columns(self)[:2]).values()

    def removed_from(self, new: NewRows) -> Any:
        """Return the whole of a new table less these coordinates, as lazy as it is on Dask."""
        location, unmixing, mixing = in_used_columns(self)
        parts = np.zeros((self.rank, new.whole.shape[1]))
        parts[:, new.places] = mixing.T
        scores = new.completed(lambda: self.regression).about(location, unmixing)
        taken = gathered(scores.map(partial(_times, parts.T), parts.shape[1]))
        if is_chunked(taken):
            return new.whole - taken
        return np.subtract(
            new.whole.base if isinstance(new.whole, Stream) else new.whole, taken, out=taken
        )

    @cached_property
    def explained(self) -> Array:
        """Each coordinate's share of the variance. A fit from an earlier release has its scores."""
        if self.coordinates.explained is not None:
            return self.coordinates.explained
        whole = self.whole
        scatter, mixing = np.eye(whole.rank), in_used_columns(whole)[2]
        if whole.rows.length:
            scatter = np.atleast_2d(np.cov(whole.rows.to_array().T, aweights=whole.rows.weights))
        mixing = mixing / np.abs(mixing).max()
        shares = scatter.diagonal() * squared_norms(mixing.T) / np.vdot(mixing @ scatter, mixing)
        return shares[list(self.indices)]

    def _expected_scores(self, rows: Rows) -> Any:
        with rows.between_passes():
            return rows.map(
                partial(_scores_of, self.regression, in_used_columns(self)[1]), self.rank
            )

    def fields(self) -> dict[str, Field]:
        """Return the arrays of a Dataset."""
        fitted = self.coordinates
        fields: dict[str, Field] = {
            "scores": (("rows", "component"), self.values),
            "unmixing": (("component", "columns"), fitted.unmixing),
            "mixing": (("columns", "component"), fitted.mixing),
            "location": (("columns",), fitted.location),
            "kurtosis": (("component",), fitted.kurtosis),
        }
        if self.rows.row_values is not None and self.rows.row_values.weights is not None:
            fields["weights"] = ("rows",), self.rows.row_values.weights
        return fields

    def facts(self) -> dict[str, Any]:
        """Return the attributes of a Dataset."""
        fitted, settings = self.coordinates, self.method.settings()
        scatters: dict[str, Any] = {
            key: spelled(settings[key]) for key in ("scatter1", "scatter2") if key in settings
        }
        # NetCDF has no booleans.
        counts = {
            "n_obs": fitted.n_obs,
            "converged": int(fitted.converged),
            "n_iter": fitted.n_iter,
        }
        shrunk = {"shrinkage": fitted.shrinkage} if fitted.shrinkage else {}
        imputed = {"n_filled": count} if (count := count_imputed(self.filling)) else {}
        return {"method": fitted.description, **scatters, **counts, **shrunk, **imputed}


def in_used_columns(fit: Fit) -> tuple[Array, Array, Array]:
    """Return a fit's location, unmixing and mixing, without the columns that were too empty."""
    found = fit.coordinates
    used = ~np.isnan(found.location)
    return found.location[used], found.unmixing[:, used], found.mixing[used]


def _scores_of(regression: Regression, unmixing: Array, block: Array) -> Array:
    return _times(unmixing, regression.completed(block) - regression.centre)


def _times(matrix: Array, block: Array) -> Array:
    # Column-major, as the whole array of scores is.
    return (matrix @ block.T).T
