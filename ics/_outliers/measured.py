"""Measured rows and their flags: what reports, plots and saved files are made from."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ics._data.containers import Layout
from ics._data.datasets import Field
from ics._data.gap_record import Filling
from ics._data.missing import filling_of, find_gaps
from ics._numerics.chunks import is_chunked
from ics._numerics.rows import Rows
from ics._numerics.sampling import rows_at
from ics._outliers.drivers import Explainer
from ics._outliers.measures import DISTANCE
from ics._outliers.profile import ColumnProfile
from ics._outliers.ranking import ExtremeRows, Ranking, extreme_rows
from ics._records import Record
from ics._results.result import Result, result_without_rows

Found = TypeVar("Found", bound="MeasuredRows")

UNCOUNTED = Filling("expected", -1, (), (), "")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeasuredRows(Record, ABC):
    """Rows that have been compared with the reference rows of a fit."""

    fit: Result
    level: float
    control: str
    # In memory, or a Dask array. measures.py names its columns.
    _measures: Any
    # The values of the flagged rows; or all the rows, as a Dask array.
    _cells: Any
    _layout: Layout
    _profile: ColumnProfile
    _unseen: bool = False
    # The gaps of unseen rows.
    _new_filling: Filling | None = None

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
    def _filling(self) -> Filling | None:
        """The gaps of these rows. Those of unseen rows on Dask take a pass."""
        if not self._unseen:
            return self.fit._fit.filling
        if self._new_filling != UNCOUNTED:
            return self._new_filling
        scan, layout = find_gaps(self._cells), self._layout
        layout = replace(layout, columns=self.fit._fit.layout.columns)
        return filling_of(scan, layout, np.flatnonzero(self._used)) if scan.incomplete else None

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


def with_cells(found: Found, rows: Rows) -> Found:
    """Return the result with the values of its flagged rows, which its report shows."""
    if is_chunked(rows.source):
        return replace(found, _cells=rows.source)
    return replace(found, _cells=rows_at(rows.source, np.flatnonzero(found._flags)))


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
    )
