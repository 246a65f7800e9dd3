"""Detectors in saved files."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ics._data.aliases import NanPolicy, TableLike
from ics._data.containers import Dims
from ics._data.datasets import Field
from ics._data.labels import Labels
from ics._numerics.chunks import compute, is_chunked
from ics._outliers.measured import MeasuredRows, detector_without_rows
from ics._records import Record
from ics._results.result import Result
from ics._results.saving import Attachment, save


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

    # An `Outliers`, whose file imports this one.
    detector: Any

    def score(self, X: TableLike, *, dim: Dims = None, nan_policy: NanPolicy | None = None) -> Any:
        """Judge new rows, as `Outliers.score` does."""
        return self.detector.score(X, dim=dim, nan_policy=nan_policy)


def save_detector(
    found: MeasuredRows, path: str | os.PathLike[str], rows: bool, as_fit: bool = False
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
    arrays |= {name: (axes, x.astype(float)) for name, (axes, x) in found._row_fields(axis).items()}
    left_out: dict[str, Any] = dict.fromkeys(("fit", "_measures", "_cells"))
    left_out["_new_filling"] = found._filling if found._unseen else None
    bare = replace(found, **left_out, _layout=found._layout if found._unseen else None)  # type: ignore[arg-type]
    dims = {name: Labels(size) for name, size in (sizes | {"new_row": n}).items()}
    facts = {"detector": type(found).__name__, "level": found.level, "control": found.control}
    save(fit, path, Attachment(_Saved(bare, as_fit), arrays, dims, facts))
