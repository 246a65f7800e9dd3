"""What the results of `outliers` and `screen` share: the rows' measures and flags, and saving."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ics._data.columns import ColumnProfile
from ics._data.containers import Field, Layout, to_dataset
from ics._data.labels import Labels
from ics._data.request import CovariatesLike, Dims, InContainer, NanPolicy, TableLike
from ics._errors import check_integer, check_switch
from ics._fit.result import Result, result_without_rows
from ics._fit.saving import Attachment, save
from ics._linalg.dense import Array
from ics._missing.policy import NewRows, find_missing, imputation_of
from ics._missing.record import Imputation, missing_clause
from ics._outliers.drivers import Explainer
from ics._outliers.ranking import DISTANCE, ExtremeRows, Ranking, extreme_rows
from ics._outliers.report import FlagReport, UsedColumns
from ics._records import Record
from ics._reports.document import Document
from ics._reports.summary import Summary
from ics._rows.blocks import read_only
from ics._rows.dask_arrays import compute, is_chunked
from ics._rows.rows import Rows
from ics._rows.sampling import rows_at

Found = TypeVar("Found", bound="Detection")

UNCOUNTED = Imputation("expected", -1, (), (), "")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Detection(Record, ABC):
    """Rows that have been compared with the reference rows of a fit."""

    fit: Result
    level: float
    control: str
    # In memory, or a Dask array. ranking.py names its columns.
    _measures: Any
    # The values of the flagged rows; or all the rows, as a Dask array.
    _cells: Any
    _layout: Layout
    _profile: ColumnProfile
    _unseen: bool = False
    # The missing values of unseen rows.
    _new_filling: Imputation | None = None
    # If `_cells` are residuals: the flagged rows' own values, and then what each was divided by.
    _unadjusted: Array | None = None

    @property
    @abstractmethod
    def _ranking(self) -> Ranking:
        """How the measures rank and flag the rows."""

    @property
    @abstractmethod
    def _explainer(self) -> Explainer:
        """What finds the columns behind a flag."""

    @property
    def _used(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.fit.location)

    @property
    def _filling(self) -> Imputation | None:
        """The missing values of these rows. Those of unseen rows on Dask take a pass."""
        if not self._unseen:
            return self.fit._fit.filling
        if self._new_filling != UNCOUNTED:
            return self._new_filling
        scan, layout = find_missing(self._cells), self._layout
        layout = replace(layout, columns=self.fit._fit.layout.columns)
        return imputation_of(scan, layout, np.flatnonzero(self._used)) if scan.incomplete else None

    @property
    def _flags(self) -> Any:
        return self._ranking.flags(self._measures)

    @property
    def _flagged_cells(self) -> Any:
        """The values of the flagged rows, as lazy as the table."""
        return self._cells[self._flags] if is_chunked(self._cells) else self._cells

    def _extreme_rows(self, most: int | None) -> ExtremeRows:
        return extreme_rows(self._ranking, self._measures, self._cells, most)

    def _row_fields(self, axis: str) -> dict[str, Field]:
        distances = self._measures[:, DISTANCE]
        return {"distances": ((axis,), distances), "flagged": ((axis,), self._flags)}

    @abstractmethod
    def _described(self, report: FlagReport) -> Document:
        """Return the report's document, with what the method adds to it."""

    @abstractmethod
    def _labelled(self) -> tuple[dict[str, Labels], dict[str, Field], dict[str, Any]]:
        """Return the method's dimensions, arrays and attributes of a Dataset."""

    @abstractmethod
    def _measured(self, new: NewRows) -> Self:
        """Return the result with the measures and the cutoff of these unseen rows."""

    @property
    def distances(self) -> InContainer:
        """Each row's squared distance; NaN for rows that were omitted."""
        return self._layout.wrap(self._measures[:, DISTANCE], "distance")

    @property
    def flagged(self) -> InContainer:
        """Whether each row is an outlier."""
        return self._by_row(self._flags, "flagged")

    def _by_row(self, values: Any, name: str) -> Any:
        """Return a new value for each row, read-only and in the caller's container."""
        return self._layout.wrap(read_only(values), name)

    def score(
        self,
        X: TableLike,
        *,
        covariates: CovariatesLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy | None = None,
    ) -> Self:
        """Judge rows that the fit has not seen, and return the same fields for them.

        Named columns are matched by name, and `nan_policy` is by default the fit's own. If a column
        was constant in the reference rows, a new row with another value is flagged. So is a row
        that breaks an exact relation, such as a total that no longer equals the sum of its parts,
        and one that lies absurdly far out in any direction. With "fill", a row is judged on the
        cells that it has, also if the reference rows were complete.

        With ``control="table"``, `level` bounds the chance of any flag in a batch of clean rows.
        The batch is as long as `X` or as the reference table, whichever is longer.

        `covariates` are those of the new rows, as in `Result.transform`.
        """
        new = self.fit._fit.new_rows(X, dim, nan_policy, covariates)
        with new.rows.between_passes():
            found = self._measured(new)
        # The missing values of a Dask array are counted when it is summarized.
        filling = UNCOUNTED if new.has_missing and new.filling is None else new.filling
        found = replace(found, _layout=new.layout, _unseen=True, _new_filling=filling)
        return with_cells(found, new.rows, new.unadjusted)

    def to_xarray(self) -> Any:
        """Return the arrays that have a value for each row, and the cutoff, as a Dataset."""
        self._layout.require_rows()
        dims, fields, facts = self._labelled()
        common = {"level": self.level, "control": self.control, "fit": self.fit.method}
        return to_dataset(self._layout, dims, self._row_fields("rows") | fields, facts | common)

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the detector to a NetCDF file, for `ics.load` or the command `ics score`.

        The file is complete or absent. It holds the fit's scores, from which the reference table
        can be rebuilt. With ``rows=False`` it holds no row and no label of one, but only the
        columns' names, medians and spreads and what is needed to judge new rows.
        """
        save_detector(self, path, check_switch("rows", rows))

    def summary(self, max_rows: int | None = 20) -> Summary:
        """Return a report of the most extreme flagged rows, with the values that drive each."""
        if max_rows is not None:
            max_rows = check_integer("max_rows", max_rows, 1)
        return Summary(self._document(max_rows))

    def _document(self, most: int | None) -> Document:
        return self._described(self._report(most))

    def _report(self, most: int | None) -> FlagReport:
        rows = self._extreme_rows(most)
        drivers = [self._explainer.drivers(row) for row in rows.cells]
        if self._unadjusted is not None:
            own = self._unadjusted[np.searchsorted(np.flatnonzero(self._flags), rows.places)]
            drivers = [
                [each.in_own_units(values[each.column], values[-1]) for each in row]
                for row, values in zip(drivers, own, strict=True)
            ]
        return FlagReport(
            title=type(self).__name__,
            rows=rows,
            row_labels=self._layout.rows,
            columns=UsedColumns(self.fit._fit.layout.columns, np.flatnonzero(self._used)),
            drivers=drivers,
            profile=self._profile,
            # Of a lazy table, only the listed rows have been read.
            flagged_cells=rows.cells if is_chunked(self._cells) else self._cells,
            level=self.level,
            unseen=self._unseen,
            n_omitted=rows.n_rows - rows.n_judged if self._unseen else self.fit.n_omitted,
            imputation=self._filling,
            adjustment=self.fit._fit.adjustment,
        )

    def __repr__(self) -> str:
        if is_chunked(self._measures):
            # Those among new rows are not known until they are read.
            omitted = "" if self._unseen else missing_clause(self.fit.n_omitted, self._filling)
            return f"<{type(self).__name__} of a Dask array: summary() computes the flags{omitted}>"
        return self.summary().as_text()

    def _repr_html_(self) -> str | None:
        return None if is_chunked(self._measures) else self.summary().as_html()


def with_cells(found: Found, rows: Rows, unadjusted: tuple[Array, Array] | None = None) -> Found:
    """Return the result with the values of its flagged rows, which its report shows."""
    if is_chunked(rows.source):
        return replace(found, _cells=rows.source)
    places = np.flatnonzero(found._flags)
    own = None if unadjusted is None else np.column_stack([each[places] for each in unadjusted])
    return replace(found, _cells=rows_at(rows.source, places), _unadjusted=own)


def detector_without_rows(found: Found, container: str) -> Found:
    """Return the result with only what judges new rows, as `Fit.without_rows` does."""
    fit = result_without_rows(found.fit, container)
    return replace(
        found,
        fit=fit,
        _measures=np.empty((0, found._measures.shape[1])),
        _cells=np.empty((0, found._used.sum())),
        _layout=fit._fit.layout,
        _unseen=False,
        _new_filling=None,
        _unadjusted=None,
    )


@dataclass(frozen=True, eq=False)
class _Saved(Record, kind="saved_detector"):
    """A result in a file's manifest: without its fit and its long arrays, which lie beside."""

    found: Any
    as_fit: bool

    def loaded(self, fit: Result, arrays: Mapping[str, Any]) -> Any:
        found = replace(
            self.found,
            fit=fit,
            _layout=self.found._layout or fit._fit.layout,
            _measures=arrays["measures"],
            _cells=arrays["flagged_values"],
            _unadjusted=arrays.get("flagged_unadjusted"),
        )
        return FitWithDetector(fit._fit, found) if self.as_fit else found


@dataclass(frozen=True, eq=False, repr=False)
class FitWithDetector(Result, kind="fit_with_detector", in_files=False):
    """The file of `ics outliers --save`, which has always opened as a fit. It also judges rows."""

    detector: Detection

    def score(
        self,
        X: TableLike,
        *,
        covariates: CovariatesLike | None = None,
        dim: Dims = None,
        nan_policy: NanPolicy | None = None,
    ) -> Any:
        """Judge new rows, as `Outliers.score` does."""
        return self.detector.score(X, covariates=covariates, dim=dim, nan_policy=nan_policy)


def save_detector(
    found: Detection, path: str | os.PathLike[str], rows: bool, as_fit: bool = False
) -> None:
    """Write a result, with or without its `rows`. `as_fit` makes it open as a `Result`."""
    found = found if rows else detector_without_rows(found, "array")
    fit, cells = found.fit._fit, found._flagged_cells
    cells = compute(cells)[0] if is_chunked(cells) else cells
    (n, width), axis = found._measures.shape, "new_row" if found._unseen else "rows"
    sizes = {"measure": width, "flagged_row": len(cells), "used_column": cells.shape[1]}
    arrays: dict[str, Field] = {
        "measures": ((axis, "measure"), found._measures),
        "flagged_values": (("flagged_row", "used_column"), cells),
    }
    if found._unadjusted is not None:
        sizes["unadjusted_column"] = found._unadjusted.shape[1]
        arrays["flagged_unadjusted"] = ("flagged_row", "unadjusted_column"), found._unadjusted
    arrays |= {name: (axes, x.astype(float)) for name, (axes, x) in found._row_fields(axis).items()}
    left_out: dict[str, Any] = dict.fromkeys(("fit", "_measures", "_cells", "_unadjusted"))
    left_out["_new_filling"] = found._filling if found._unseen else None
    bare = replace(found, **left_out, _layout=found._layout if found._unseen else None)  # type: ignore[arg-type]
    dims = {name: Labels(size) for name, size in (sizes | {"new_row": n}).items()}
    facts = {"detector": type(found).__name__, "level": found.level, "control": found.control}
    save(fit, path, Attachment(_Saved(bare, as_fit), arrays, dims, facts))
