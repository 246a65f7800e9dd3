"""Files of typed arrays: npy and NetCDF."""

import math
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ics._data.files.layout import distinct_names
from ics._data.files.model import Cells, Hints, Origin, check_bytes, check_width, reading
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
        variables, dim = _find_variables(dataset, hints)
        check_width(sum(v.size // max(v.sizes[dim], 1) for v in variables))
        check_bytes(sum(v.nbytes for v in variables))
        parts, names = [], []
        coordinates = [c for c in dataset.coords.values() if c.dims == (dim,)]
        for coordinate in coordinates:
            parts.append(_frame(coordinate.values, str(coordinate.name)).astype(str))
            names.append(str(coordinate.name))
        for variable in variables:
            variable = variable.transpose(dim, ...)
            columns = _column_names(variable, alone=len(variables) == 1)
            values = variable.values.reshape(len(variable), len(columns))
            parts.append(_frame(values, str(variable.name)))
            names += columns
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


def _find_variables(dataset: "Dataset", hints: Hints) -> tuple[list["DataArray"], str]:
    available = {str(name): v for name, v in dataset.data_vars.items() if v.ndim}
    listing = ", ".join(f"{name}({', '.join(v.dims)})" for name, v in available.items())
    if not available:
        raise DataError("The file has no variable with a dimension, outside its groups.")
    for name in hints.variable:
        if name not in available:
            raise DataError(f"There is no variable {name!r}. --variable takes: {listing}.")
    chosen = [available[name] for name in dict.fromkeys(hints.variable or available)]
    firsts = {variable.dims[0] for variable in chosen}
    dim = hints.dim or (firsts.pop() if len(firsts) == 1 else None)
    if dim is None or any(dim not in variable.dims for variable in chosen):
        problem = (
            f"do not all have the dimension {dim!r}" if dim else "differ in their first dimension"
        )
        raise DataError(
            f"The variables {problem}: {listing}. Choose them with --variable, "
            "and the dimension of the rows with --dim."
        )
    return chosen, dim


def _column_names(variable: "DataArray", alone: bool) -> list[str]:
    name, others = str(variable.name).replace(_XARRAY_UNNAMED, "V"), variable.dims[1:]
    if not others:
        return [name]
    if alone and len(others) == 1 and variable[others[0]].dtype.kind in "OSU":
        return list(_frame(variable[others[0]].values, str(others[0]))[0])
    places = [[f"{dim}={value}" for value in variable[dim].values] for dim in others]
    return [f"{name}[{' '.join(place)}]" for place in product(*places)]
