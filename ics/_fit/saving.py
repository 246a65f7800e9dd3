"""A fit to a file and back, alone or as the base of a model such as a detector."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ics._covariates.design import Design
from ics._data.containers import Field, to_dataset
from ics._data.labels import Labels
from ics._engine.coordinates import Coordinates
from ics._engine.method import StoredMethod
from ics._fit.fitted import Fit
from ics._io.store.migrations import upgraded
from ics._records import Record
from ics._rows.blocks import Stream, is_large_map
from ics._rows.rows import Rows
from ics._rows.values import RowValues

# A subset is saved beside its full fit, on which its standard errors depend.
_FULL = "full_"
# The coordinates' fields that are variables of the file, and not part of its manifest.
_VARIABLES = ("unmixing", "mixing", "location", "kurtosis")


@dataclass(frozen=True, eq=False)
class Attachment:
    """What a model adds to its fit's file.

    Attributes
    ----------
    model : Record
        Its small parts. `ics.load` returns ``model.loaded(result, arrays)``.
    arrays : mapping
        Its large ones, as float variables. An axis is "rows", "component" or one of `dims`.
    facts : mapping
        Attributes of the file, for other readers.
    """

    model: Record
    arrays: Mapping[str, Field]
    dims: Mapping[str, Labels]
    facts: Mapping[str, Any]


def save(fit: Fit, path: str | os.PathLike[str], attachment: Attachment | None = None) -> None:
    """Write `fit` to `path`."""
    from ics._io.store import netcdf

    whole, arrays, facts = fit.whole, fit.fields(), fit.facts()
    dims = {"component": fit.components}
    if whole is not fit:
        dims[f"{_FULL}component"] = whole.components
        for name, (axes, values) in whole.fields().items():
            arrays[_FULL + name] = tuple(_FULL + a if a == "component" else a for a in axes), values
    row_values, levels = whole.rows.row_values or RowValues(), None
    if row_values.y is not None:
        y = row_values.y
        if y.dtype.kind != "f":
            levels, y = np.unique(y, return_inverse=True)
        arrays["response"] = ("rows",), y.astype(float)
    if row_values.counted is not None:
        arrays["counted"] = ("rows",), row_values.counted.astype(float)
    if row_values.coords is not None:
        arrays["places"] = ("rows", "place_axis"), row_values.coords
        dims["place_axis"] = Labels(row_values.coords.shape[1])
    if whole.gaps is not None:
        arrays["gaps"], dims["gap_byte"] = (
            (("rows", "gap_byte"), whole.gaps.astype(float)),
            Labels(whole.gaps.shape[1]),
        )
    if (design := whole.design) is not None:
        # The group comes first, so that there is a column even without numbers.
        values = np.column_stack([design.groups.astype(float), design.numbers])
        arrays["design"] = ("rows", "design_column"), values
        dims["design_column"] = Labels(values.shape[1])
    small = (each.name for each in fields(Coordinates) if each.name not in _VARIABLES)
    manifest: dict[str, Any] = {
        "subset": None if whole is fit else fit.indices,
        "layout": whole.layout,
        "nan_policy": whole.nan_policy,
        "settings": whole.method.settings(),
        "coordinates": {name: getattr(whole.coordinates, name) for name in small},
        "incomplete": whole.rows.incomplete,
        "levels": levels,
        "model": None,
        "units": fit.units,
        "filling": whole.filling,
        "adjustment": whole.adjustment,
    }
    if attachment is not None:
        shapes = {name: np.shape(values) for name, (_, values) in attachment.arrays.items()}
        manifest["model"] = attachment.model, shapes
        arrays, dims = arrays | {**attachment.arrays}, dims | {**attachment.dims}
        facts |= attachment.facts
    netcdf.write(to_dataset(fit.layout, dims, arrays, facts), manifest, path)


def read(path: str | os.PathLike[str]) -> tuple[Fit, Any, dict[str, Any]]:
    """Return a file's fit, and the model that is built on it, if any, with its arrays."""
    from ics._io.store import netcdf

    with netcdf.reading(path) as (manifest, parts):
        saved = upgraded(manifest)
        prefix = "" if saved["subset"] is None else _FULL
        layout, rank = saved["layout"], len(saved["coordinates"]["skewness"])
        n, p = layout.rows.size, layout.columns.size

        def by_row(name: str) -> Any:
            return np.array(parts(name)[0]).reshape(n) if name in saved["fields"] else None

        scores = parts(f"{prefix}scores")[0].reshape(n, rank)
        unmixing = np.hstack([part.reshape(rank, -1) for part in parts(f"{prefix}unmixing")])
        coordinates = Coordinates(
            unmixing=unmixing.reshape(rank, p),
            mixing=np.concatenate(parts(f"{prefix}mixing"), axis=None).reshape(p, rank),
            location=np.concatenate(parts(f"{prefix}location"), axis=None).reshape(p),
            kurtosis=parts(f"{prefix}kurtosis")[0].reshape(rank),
            **saved["coordinates"],
        )
        weights, y, counted = map(by_row, ("weights", "response", "counted"))
        # As objects, a long text is held once and not for each of its rows.
        y = y if saved["levels"] is None else saved["levels"].astype(object)[y.astype(int)]
        coords = (
            np.array(parts("places")[0]).reshape(n, -1) if "places" in saved["fields"] else None
        )
        row_values = RowValues(weights, y, None if counted is None else counted > 0, coords)
        adjustment, design = saved.get("adjustment"), None
        if adjustment is not None and "design" in saved["fields"]:
            values = np.array(parts("design")[0]).reshape(n, -1)
            design = Design(
                values[:, 0].astype(np.intp), values[:, 1:], len(adjustment.basis.totals)
            )
        whole = Fit(
            method=StoredMethod(saved["settings"]),
            coordinates=coordinates,
            rows=Rows(
                Stream(scores, scores.shape) if is_large_map(scores) else np.array(scores),
                incomplete=saved["incomplete"],
                row_values=row_values if row_values.keywords() else None,
            ),
            layout=layout,
            nan_policy=saved["nan_policy"],
            indices=tuple(range(rank)),
            units=saved.get("units"),
            filling=saved.get("filling"),
            adjustment=adjustment,
            design=design,
            gaps=parts("gaps")[0].reshape(n, -1).astype(np.uint8)
            if "gaps" in saved["fields"]
            else None,
        )
        model, shapes = saved["model"] or (None, {})
        arrays = {name: parts(name)[0].reshape(shape) for name, shape in shapes.items()}
        subset = saved["subset"]
        return whole if subset is None else whole.subset(np.array(subset, int)), model, arrays
