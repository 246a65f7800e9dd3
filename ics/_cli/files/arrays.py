"""Files of typed arrays: npy and NetCDF."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._cli.files.layout import distinct_names
from ics._cli.files.model import Cells, Hints, Origin, check_bytes, check_width, reading
from ics._data.cubes import unwrap
from ics._data.labels import Labels
from ics._errors import DataError

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray, Dataset

_XARRAY_UNNAMED = "__xarray_dataarray_variable__"


def read_npy(path: Path) -> Cells:
    """Map an array of rows by columns, or of records, into memory."""
    import pandas as pd

    with reading("an npy array of numbers; pickled objects are never loaded"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    fields = array.dtype.names
    if array.ndim not in ((1,) if fields else (1, 2)) or any(
        array[f].ndim > 1 for f in fields or ()
    ):
        raise DataError(f"The array has shape {array.shape}. Save it as rows by columns.")
    if fields:
        frame = pd.concat([_frame(array[name], name) for name in fields], axis=1)
    else:
        check_width(math.prod(array.shape[1:]))
        frame = _frame(array, "The array")
    frame.columns = distinct_names(fields or [""] * frame.shape[1])
    return Cells(frame, Origin("npy array"))


def _frame(values: Any, name: str) -> "DataFrame":
    """Return real numbers as they are, and text and dates as strings."""
    import pandas as pd

    kind = values.dtype.kind
    if kind in "cV":
        raise DataError(f"{name} holds {values.dtype} values. Save real numbers.")
    if kind in "biuf":
        return pd.DataFrame(values.astype(values.dtype.newbyteorder("="), copy=False), copy=False)
    if kind == "S":
        values = np.char.decode(values, errors="replace")
    return pd.DataFrame(values).astype(str).astype(object).fillna("")


def read_netcdf(path: Path, hints: Hints, classic: bool) -> Cells:
    """Read variables with one dimension as the rows, and their other dimensions as columns."""
    import pandas as pd
    import xarray as xr

    # Plain HDF5 has no dimensions, and h5netcdf warns unless told how to make them up.
    how: Any = {"engine": "scipy"} if classic else {"engine": "h5netcdf", "phony_dims": "sort"}
    if not classic:
        import h5py

        # If h5netcdf fails this early, its half-made object prints a traceback when collected.
        with reading("a NetCDF file"), h5py.File(path, "r") as file:
            dict(file.attrs)
    with (
        reading("a NetCDF file that xarray reads"),
        xr.open_dataset(path, decode_timedelta=False, decode_times=False, **how) as raw,
    ):
        dataset = _decode_times(raw)
        chosen, dim = _find_variables(dataset, hints)
        variables = [dataset[name] for name in chosen]
        check_width(sum(v.size // max(v.sizes[dim], 1) for v in variables))
        check_bytes(sum(v.nbytes for v in variables))
        coordinates = {str(name): c for name, c in dataset.coords.items() if c.dims == (dim,)}
        parts = [_frame(c.values, name).astype(str) for name, c in coordinates.items()]
        blocks, _, columns = unwrap(dataset[chosen], dim, None)
        parts += map(_frame, blocks, chosen)
        names = [*coordinates, *_column_names(variables, dim, columns)]
    names = distinct_names(names)
    frame = pd.concat(parts, axis=1).set_axis(names, axis=1)
    origin = Origin(f"NetCDF, one row for each {dim!r}")
    return Cells(frame, origin, row_names=tuple(names[: len(coordinates)]))


def _decode_times(dataset: "Dataset") -> "Dataset":
    import xarray as xr

    try:
        return xr.decode_cf(dataset, decode_timedelta=False, decode_coords="all")
    except (ValueError, OverflowError):
        # Times are only labels, so a calendar that needs another package may stay numbers.
        return dataset


def _find_variables(dataset: "Dataset", hints: Hints) -> tuple[list[str], str]:
    available = {str(name): v for name, v in dataset.data_vars.items() if v.ndim}
    listing = ", ".join(f"{name}({', '.join(v.dims)})" for name, v in available.items())
    if not available:
        raise DataError("The file has no variable with a dimension, outside its groups.")
    for name in hints.variable:
        if name not in available:
            raise DataError(f"There is no variable {name!r}. --variable takes: {listing}.")
    chosen = list(dict.fromkeys(hints.variable or available))
    firsts = {available[name].dims[0] for name in chosen}
    dim = hints.dim or (firsts.pop() if len(firsts) == 1 else None)
    if dim is None or any(available[name].dims.count(dim) != 1 for name in chosen):
        problem = (
            f"do not all have the dimension {dim!r} once"
            if dim
            else "differ in their first dimension"
        )
        raise DataError(
            f"The variables {problem}: {listing}. Choose them with --variable, "
            "and the dimension of the rows with --dim."
        )
    return chosen, dim


def _column_names(variables: list["DataArray"], dim: str, columns: Labels) -> list[str]:
    """Return the library's names, unless a lone matrix has names for its columns."""
    axes = [v[other] for v in variables for other in v.dims if other != dim]
    if len(variables) == len(axes) == 1 and axes[0].dtype.kind in "OSU":
        return list(_frame(axes[0].values, str(axes[0].name))[0])
    return [columns.name(j).replace(_XARRAY_UNNAMED, "V") for j in range(columns.size)]
