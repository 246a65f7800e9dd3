"""What the results of `outliers` and `screen` both offer to the caller."""

import os
from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

from ics._data.aliases import InContainer, NanPolicy, TableLike
from ics._data.containers import Dims
from ics._data.datasets import Field, to_dataset
from ics._data.labels import Labels
from ics._data.missing import NewRows
from ics._errors import check_integer, check_switch
from ics._numerics.chunks import is_chunked
from ics._numerics.streams import read_only
from ics._outliers.measured import UNCOUNTED, MeasuredRows, with_cells
from ics._outliers.measures import DISTANCE
from ics._outliers.ranking import ExtremeRows
from ics._outliers.report import MethodReport, flags_document
from ics._outliers.saving import save_detector
from ics._reports.document import Document
from ics._reports.missing import missing_clause
from ics._reports.summary import Summary


class JudgedRows(MeasuredRows):
    """Rows that have been compared with the reference rows of a fit."""

    @abstractmethod
    def _method_report(self, rows: ExtremeRows) -> MethodReport:
        """Return the method's part of the report."""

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

    def score(self, X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy | None = None) -> Self:
        """Judge rows that the fit has not seen, and return the same fields for them.

        Named columns are matched by name, and `nan_policy` is by default the fit's own. If a column
        was constant in the reference rows, a new row with another value is flagged. So is a row
        that breaks an exact relation, such as a total that no longer equals the sum of its parts,
        and one that lies absurdly far out in any direction. With "fill", a row is judged on the
        cells that it has, also if the reference rows were complete.

        With ``control="table"``, `level` bounds the chance of any flag in a batch of clean rows.
        The batch is as long as `X` or as the reference table, whichever is longer.
        """
        new = self.fit._fit.new_rows(X, dim, nan_policy)
        with new.rows.between_passes():
            found = self._measured(new)
        # The gaps of a Dask array are counted when it is summarized.
        filling = UNCOUNTED if new.gapped and new.filling is None else new.filling
        found = replace(found, _layout=new.layout, _unseen=True, _new_filling=filling)
        return with_cells(found, new.rows)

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
        rows = self._extreme_rows(most)
        return flags_document(self, rows, self._method_report(rows))

    def __repr__(self) -> str:
        if is_chunked(self._measures):
            # Those among new rows are not known until they are read.
            omitted = "" if self._unseen else missing_clause(self.fit.n_omitted, self._filling)
            return f"<{type(self).__name__} of a Dask array: summary() computes the flags{omitted}>"
        return self.summary().as_text()

    def _repr_html_(self) -> str | None:
        return None if is_chunked(self._measures) else self.summary().as_html()
