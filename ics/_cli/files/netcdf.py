"""NetCDF files, with the conventions for missing values and for the bounds of cells."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ics._cli.files.arrays import as_frame
from ics._cli.files.damage import check_header, check_heaps
from ics._cli.files.layout import distinct_names
from ics._cli.files.limits import check_declared, check_width
from ics._cli.files.model import Cells, Hints, Origin, reading
from ics._data.cubes import unwrap
from ics._data.labels import Labels
from ics._errors import DataError, require_extra

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_XARRAY_UNNAMED = "__xarray_dataarray_variable__"
_BOUNDS = re.compile(r"(.+)_(?:bnds|bounds)")
# What NetCDF stores in a cell that was never written. Every value of a byte counts as data.
_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}


def read_netcdf(path: Path, kind: str, hints: Hints, stored: int) -> Cells:
    """Read variables with one dimension as the rows, and their other dimensions as columns."""
    import pandas as pd
    import xarray as xr

    if kind == "CDF-5":
        require_extra("netCDF4", "netcdf")
    with reading("a NetCDF file that xarray reads"), _opened(path, kind) as raw:
        # Decoding loads the coordinates of every dimension, and nothing else.
        _check_sizes([raw.variables[name] for name in raw.dims if name in raw.variables], stored)
        dataset = xr.decode_cf(raw, decode_times=False, decode_timedelta=False, decode_coords="all")
        chosen, dim = _find_variables(dataset, hints)
        along = [str(name) for name, c in dataset.coords.items() if c.dims == (dim,)]
        _check_sizes([raw.variables[name] for name in (*chosen, *along)], stored)
        check_width(sum(dataset[name].size // max(dataset.sizes[dim], 1) for name in chosen))
        dataset = dataset[chosen]
        # Other coordinates could be of any size, and name neither rows nor columns.
        dataset = dataset.drop_vars(set(dataset.coords) - {*along, *dataset.dims})
        for name in chosen:
            if (invalid := _invalid(raw.variables[name])).any():
                dataset[name] = dataset[name].where(~invalid)
        dataset = _decode_times(dataset)
        parts = [as_frame(dataset[name].values, name).astype(str) for name in along]
        blocks, _, columns = unwrap(dataset, dim, None)
        parts += map(as_frame, blocks, chosen)
        names = [*along, *_column_names([dataset[name] for name in chosen], dim, columns)]
        units = [
            str(dataset[name].attrs.get("units", ""))
            for name, part in zip((*along, *chosen), parts, strict=True)
            for _ in part
        ]
    names = distinct_names(names)
    frame = pd.concat(parts, axis=1).set_axis(names, axis=1)
    origin = Origin(f"NetCDF, one row for each {dim!r}")
    return Cells(
        frame,
        origin,
        row_names=tuple(names[: len(along)]),
        units=dict(zip(names, units, strict=True)),
    )


@contextmanager
def _opened(path: Path, kind: str) -> Iterator["Dataset"]:
    """Open a file, and neither load nor decode any of its values."""
    import xarray as xr

    source: Any = path
    how: dict[str, Any] = {"engine": "scipy"}
    (check_heaps if kind == "HDF5" else check_header)(path)
    if kind == "HDF5":
        import h5py

        # If h5netcdf fails this early, its half-made object prints a traceback when collected.
        with h5py.File(path, "r") as file:
            dict(file.attrs)
        # Plain HDF5 has no dimensions, and h5netcdf warns unless told how to make them up.
        how = {"engine": "h5netcdf", "phony_dims": "sort"}
    elif kind == "CDF-5":
        import netCDF4

        source, how = xr.backends.NetCDF4DataStore(netCDF4.Dataset(path)), {}
    with xr.open_dataset(source, decode_cf=False, create_default_indexes=False, **how) as raw:
        yield raw


def _check_sizes(variables: Iterable[Any], stored: int) -> None:
    size = 0
    for variable in variables:
        # A chunk is unpacked whole, even if it is larger than its variable.
        chunk = math.prod(variable.encoding.get("chunksizes") or ())
        size += max(math.prod(variable.shape), chunk) * variable.dtype.itemsize
    check_declared(size, stored)


def _invalid(variable: Any) -> NDArray[np.bool_]:
    """Return which stored values are missing by the rules that xarray does not apply."""
    attrs, dtype = variable.attrs, variable.dtype
    if dtype.kind not in "iuf":
        return np.zeros((), dtype=bool)
    values = variable.values
    invalid = np.zeros(values.shape, dtype=bool)
    plain_hdf5 = any(str(dim).startswith("phony_dim") for dim in variable.dims)
    if "_FillValue" not in attrs and dtype.str[1:] in _DEFAULT_FILLS and not plain_hdf5:
        invalid |= values == dtype.type(_DEFAULT_FILLS[dtype.str[1:]])
    unsigned = dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
    limits = attrs.get("valid_min"), attrs.get("valid_max")
    if np.size(attrs.get("valid_range")) == 2:
        limits = tuple(attrs["valid_range"])
    for limit, beyond in zip(map(np.asarray, limits), (np.less, np.greater), strict=True):
        if limit.size != 1 or limit.dtype.kind not in "iuf":
            continue
        judged = values.astype(f"u{dtype.itemsize}") if unsigned else values
        if dtype.kind == "f":
            # A limit of 0.1 in double precision does not rule out 0.1 in single.
            with np.errstate(over="ignore"):
                limit = limit.astype(dtype)
        elif limit.dtype.kind == "f":
            # Limits apply to the packed integers, unless they have the type of the unpacked values.
            judged = judged * attrs.get("scale_factor", 1.0) + attrs.get("add_offset", 0.0)
        elif unsigned:
            limit = limit.astype(judged.dtype)
        invalid |= beyond(judged, limit.reshape(()))
    return invalid


def _decode_times(dataset: "Dataset") -> "Dataset":
    import xarray as xr

    for name, variable in list(dataset.variables.items()):
        if "since" in str(variable.attrs.get("units")):
            # Times are only labels, so a calendar that needs another package may stay numbers.
            with suppress(ValueError, OverflowError):
                times = xr.coders.CFDatetimeCoder().decode(variable.to_base_variable(), name)
                dataset = dataset.assign({name: times.load()})
    return dataset


def _is_bounds(name: str, dataset: "Dataset") -> bool:
    """Return whether a variable holds bounds, although no attribute says so."""
    match = _BOUNDS.fullmatch(name)
    return bool(match and dataset[name].dims[:-1] == (match[1],) and dataset[name].shape[-1] == 2)


def _find_variables(dataset: "Dataset", hints: Hints) -> tuple[list[str], str]:
    available = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if variable.ndim and (name in hints.variable or not _is_bounds(str(name), dataset))
    }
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
        return list(as_frame(axes[0].values, str(axes[0].name))[0])
    return [columns.name(j).replace(_XARRAY_UNNAMED, "V") for j in range(columns.size)]
