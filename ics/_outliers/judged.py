"""What the results of `outliers` and `screen` share: measured rows, their flags and the report."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ics._data.aliases import InContainer, NanPolicy, TableLike
from ics._data.containers import Dims, Layout
from ics._data.datasets import Field, to_dataset
from ics._data.labels import Labels
from ics._errors import DataError, check_integer
from ics._numerics.chunks import compute, is_chunked, side_by_side
from ics._numerics.linalg import Array
from ics._numerics.rows import Rows
from ics._numerics.sampling import rows_at
from ics._outliers import report
from ics._outliers.drivers import Explainer
from ics._outliers.profile import ColumnProfile
from ics._records import Record
from ics._results.result import Result, result_without_rows
from ics._results.saving import Attachment, save
from ics._results.summary import Summary, omitted_clause, omitted_fact

Mask = NDArray[np.bool_]
Found = TypeVar("Found", bound="JudgedRows")


class Scale(NamedTuple):
    """How rows are ranked and flagged. The functions take measures, in memory or lazy."""

    # How extreme each row is, from 0; NaN if it was omitted.
    heights: Callable[[Any], Any]
    flags: Callable[[Any], Any]
    cutoff: float
    # What the heights are, and what a plot's title says of one flagged row or of several.
    name: str
    verbs: tuple[str, str]
    verdict: str


class Farthest(NamedTuple):
    """How many rows were judged and flagged, and where and what the most extreme ones are."""

    judged: int
    flagged: int
    length: int
    places: NDArray[np.intp]
    measures: Array
    # The values of those rows, if they had to be read.
    cells: Array


class Account(NamedTuple):
    """What a method adds to the report."""

    # "Flagged", if it is there, goes on from the count of the flags.
    facts: dict[str, str]
    figures: dict[str, list[str]]
    # Why the flags may be too many, and what to do.
    flood_causes: str
    notes: list[str]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JudgedRows(Record, ABC):
    """Rows that have been compared with the reference rows of a fit."""

    fit: Result
    level: float
    control: str
    # Each row's distance, and then what else the method measures: in memory, or a Dask array.
    _measures: Any
    # The values of the flagged rows; or all the rows, as a Dask array.
    _cells: Any
    _layout: Layout
    _profile: ColumnProfile
    _unseen: bool = False

    @property
    @abstractmethod
    def _scale(self) -> Scale:
        """How the measures rank and flag the rows."""

    @property
    @abstractmethod
    def _explainer(self) -> Explainer:
        """What finds the columns behind a flag."""

    @abstractmethod
    def _account(self, farthest: Farthest) -> Account:
        """Return the method's part of the report."""

    @abstractmethod
    def _labelled(self) -> tuple[dict[str, Labels], dict[str, Field], dict[str, Any]]:
        """Return the method's dimensions, arrays and attributes of a Dataset."""

    @abstractmethod
    def _measured(self, rows: Rows) -> Self:
        """Return the result with the measures and the cutoff of these unseen rows."""

    @property
    def distances(self) -> InContainer:
        """Each row's squared distance; NaN for rows that were omitted."""
        return self._layout.wrap(self._measures[:, 0], "distance")

    @property
    def flagged(self) -> InContainer:
        """Whether each row is an outlier."""
        return self._by_row(self._scale.flags(self._measures), "flagged")

    @property
    def _used(self) -> Mask:
        return ~np.isnan(self.fit.location)

    def _by_row(self, values: Any, name: str) -> Any:
        """Return a new value for each row, read-only and in the caller's container."""
        if not is_chunked(values):
            values.setflags(write=False)
        return self._layout.wrap(values, name)

    def score(self, X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy | None = None) -> Self:
        """Judge rows that the fit has not seen, and return the same fields for them.

        Named columns are matched by name, and `nan_policy` is by default the fit's own. If a column
        was constant in the reference rows, a new row with another value is flagged. So is a row
        that breaks an exact relation, such as a total that no longer equals the sum of its parts,
        and one that lies absurdly far out in any direction.

        With ``control="table"``, `level` bounds the chance of any flag in a batch of clean rows.
        The batch is as long as `X` or as the reference table, whichever is longer.
        """
        rows, layout = self.fit._fit.new_rows(X, dim, nan_policy)
        return with_cells(replace(self._measured(rows), _layout=layout, _unseen=True), rows)

    def to_xarray(self) -> Any:
        """Return the arrays that have a value for each row, and the cutoff, as a Dataset."""
        self._layout.require_rows()
        dims, fields, facts = self._labelled()
        common = {"level": self.level, "control": self.control, "fit": self.fit.method}
        return to_dataset(self._layout, dims, self._by_rows("rows") | fields, facts | common)

    def _by_rows(self, axis: str) -> dict[str, Field]:
        flags = self._scale.flags(self._measures)
        return {"distances": ((axis,), self._measures[:, 0]), "flagged": ((axis,), flags)}

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Write the detector to a NetCDF file, for `ics.load` or the command `ics score`.

        The file is complete or absent. It holds the fit's scores, from which the reference table
        can be rebuilt. With ``rows=False`` it holds no row and no label of one, but only the
        columns' names, medians and spreads and what is needed to judge new rows.
        """
        if not isinstance(rows, bool | np.bool_):
            raise DataError(f"rows must be True or False, not {rows!r}.")
        save_detector(self, path, rows)

    def summary(self, max_rows: int | None = 20) -> Summary:
        """Return a report of the most extreme flagged rows, with the values that drive each."""
        if max_rows is not None:
            max_rows = check_integer("max_rows", max_rows, 1)
        return report_of(self, max_rows).summary(self._layout.rows)

    def __repr__(self) -> str:
        if is_chunked(self._measures):
            # Those among new rows are not known until they are read.
            omitted = "" if self._unseen else omitted_clause(self.fit.n_omitted)
            return f"<{type(self).__name__} of a Dask array: summary() computes the flags{omitted}>"
        return self.summary().as_text()

    def _repr_html_(self) -> str | None:
        return None if is_chunked(self._measures) else self.summary().as_html()


def with_cells(found: Found, rows: Rows) -> Found:
    """Return the result with the values of its flagged rows, which its report shows."""
    if is_chunked(rows.source):
        return replace(found, _cells=rows.source)
    places = np.flatnonzero(found._scale.flags(found._measures))
    return replace(found, _cells=rows_at(rows.source, places))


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
    )


def flagged_cells(found: JudgedRows) -> Any:
    """Return the values of the flagged rows, as lazy as the table."""
    if not is_chunked(found._cells):
        return found._cells
    return found._cells[found._scale.flags(found._measures)]


def farthest_of(found: JudgedRows, most: int | None) -> Farthest:
    """Count the flags, and find the `most` extreme flagged rows, in one pass."""
    scale, measures = found._scale, found._measures
    kernel = partial(_farthest_in, scale, most, measures.shape[1])
    if not measures.shape[0]:
        return kernel(measures)
    table = side_by_side([measures, found._cells]) if is_chunked(found._cells) else measures
    return Rows(table).reduce(kernel, partial(_joined, scale, most))


def _farthest_in(scale: Scale, most: int | None, width: int, block: Array) -> Farthest:
    places = np.flatnonzero(scale.flags(block[:, :width]))
    counts = int((block[:, 0] >= 0).sum()), len(places), len(block)
    rows = Farthest(*counts, places, block[places, :width], block[places, width:])
    return _cut(scale, most, rows)


def _joined(scale: Scale, most: int | None, upper: Farthest, lower: Farthest) -> Farthest:
    both = Farthest(
        upper.judged + lower.judged,
        upper.flagged + lower.flagged,
        upper.length + lower.length,
        np.append(upper.places, lower.places + upper.length),
        np.vstack([upper.measures, lower.measures]),
        np.vstack([upper.cells, lower.cells]),
    )
    return _cut(scale, most, both)


def _cut(scale: Scale, most: int | None, rows: Farthest) -> Farthest:
    order = np.argsort(-scale.heights(rows.measures), kind="stable")[:most]
    return Farthest(*rows[:3], rows.places[order], rows.measures[order], rows.cells[order])


def report_of(found: JudgedRows, most: int | None) -> report.Report:
    """Return the report, which lists the `most` extreme flagged rows."""
    farthest, profile = farthest_of(found, most), found._profile
    judged, flagged, _, places, _, cells = farthest
    seen = cells
    if not is_chunked(found._cells):
        seen = found._cells
        cells = seen[np.searchsorted(np.flatnonzero(found._scale.flags(found._measures)), places)]
    account, explainer = found._account(farthest), found._explainer
    columns = report.Columns(found.fit._fit.layout.columns, np.flatnonzero(found._used))
    drivers = [explainer.drivers(row) for row in cells]

    cautions = []
    flood = report.is_flood(flagged, judged, found.level)
    if flood:
        cautions.append(report.flood_caution(flagged, judged, account.flood_causes))
    if rarer := [(j, value) for j, value in profile.two_valued if (seen[:, j] == value).any()]:
        named = {driver.column for row in drivers for driver in row}
        if blamed := [j for j, _ in rarer if flood or j in named]:
            cautions.append(report.two_valued_caution(blamed, columns))
    repeated = profile.codes_among(seen)
    if codes := [(j, x) for j, x in repeated if not found._unseen or (seen[:, j] == x).any()]:
        cautions.append(report.codes_caution(codes, columns))

    facts = dict(account.facts)
    cut = f" (the first {len(places)} are listed)" * (len(places) < flagged)
    count = f"{flagged:,} of {judged:,} {'new ' * found._unseen}rows{cut}"
    facts["Flagged"] = count + facts.pop("Flagged", "")
    if not farthest.length:
        facts["Flagged"] = "unknown, as the rows were not saved or kept; score() judges new ones"
    facts |= omitted_fact(farthest.length - judged if farthest.length else found.fit.n_omitted)
    return report.Report(
        title=type(found).__name__,
        facts=facts,
        places=places,
        figures={"distance": [report.figure(x) for x in farthest.measures[:, 0]]} | account.figures,
        drivers=drivers,
        columns=columns,
        cautions=cautions,
        advice=account.notes,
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
        )
        return FitWithDetector(fit._fit, found) if self.as_fit else found


@dataclass(frozen=True, eq=False, repr=False)
class FitWithDetector(Result, kind="fit_with_detector", in_files=False):
    """The file of `ics outliers --save`, which has always opened as a fit. It also judges rows."""

    detector: JudgedRows

    def score(
        self, X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy | None = None
    ) -> JudgedRows:
        """Judge new rows, as `Outliers.score` does."""
        return self.detector.score(X, dim=dim, nan_policy=nan_policy)


def save_detector(
    found: JudgedRows, path: str | os.PathLike[str], rows: bool, as_fit: bool = False
) -> None:
    """Write a result, with or without its `rows`. `as_fit` makes it open as a `Result`."""
    found = found if rows else detector_without_rows(found, "array")
    fit, cells = found.fit._fit, flagged_cells(found)
    cells = compute(cells)[0] if is_chunked(cells) else cells
    (n, width), axis = found._measures.shape, "new_row" if found._unseen else "rows"
    sizes = {"measure": width, "flagged_row": len(cells), "used_column": cells.shape[1]}
    arrays: dict[str, Field] = {
        "measures": ((axis, "measure"), found._measures),
        "flagged_values": (("flagged_row", "used_column"), cells),
    }
    arrays |= {name: (axes, x.astype(float)) for name, (axes, x) in found._by_rows(axis).items()}
    left_out: dict[str, Any] = dict.fromkeys(("fit", "_measures", "_cells"))
    bare = replace(found, **left_out, _layout=found._layout if found._unseen else None)  # type: ignore[arg-type]
    dims = {name: Labels(size) for name, size in (sizes | {"new_row": n}).items()}
    facts = {"detector": type(found).__name__, "level": found.level, "control": found.control}
    save(fit, path, Attachment(_Saved(bare, as_fit), arrays, dims, facts))
