"""NetCDF files, and HDF5 files that pass for them."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ics._data.cubes import unwrap
from ics._data.labels import Labels
from ics._errors import DataError, require_extra
from ics._io.reader.arrays import as_frame
from ics._io.reader.layout import distinct_names
from ics._io.reader.limits import check_declared, check_width
from ics._io.reader.model import Cells, Hints, Origin, reading
from ics._io.reader.netcdf_conventions import decoded, flag_words

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_XARRAY_UNNAMED = "__xarray_dataarray_variable__"
_BOUNDS = re.compile(r"(.+)_(?:bnds|bounds)")
# NetCDF-4 stores a variable under this prefix if it has a dimension's name but other dimensions.
_RENAMED = "_nc4_non_coord_"

# By the number of each type: byte, char, short, int, float, double, and the five of CDF-5.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_LONGEST_NAME = 256


class _Hdf5Facts(NamedTuple):
    """What xarray does not tell of the variables, by their names."""

    lacking_filters: dict[str, str]
    enums: dict[str, dict[float, str]]


def read_netcdf(path: Path, kind: str, hints: Hints, stored: int) -> Cells:
    """Read variables with one dimension as the rows, and their other dimensions as columns."""
    import pandas as pd
    import xarray as xr

    if kind == "CDF-5":
        require_extra("netCDF4", "netcdf")
    with reading("a NetCDF file that xarray reads"), _opened(path, kind) as (raw, facts):

        def check(names: list[str]) -> None:
            _check_sizes([raw.variables[name] for name in names], stored)
            _check_filters(names, facts.lacking_filters)

        # Decoding loads the coordinates of every dimension, and nothing else.
        check([str(name) for name in raw.dims if name in raw.variables])
        packed = xr.decode_cf(
            raw,
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords="all",
        )
        chosen, dim = _find_variables(packed, hints)
        along = [str(name) for name, c in packed.coords.items() if c.dims == (dim,)]
        check([*chosen, *along])
        check_width(sum(packed[name].size // max(packed.sizes[dim], 1) for name in chosen))
        packed = packed[chosen]
        # Other coordinates could be of any size, and name neither rows nor columns.
        packed = packed.drop_vars(set(packed.coords) - {*along, *packed.dims}).load()
        dataset = _decode_times(decoded(packed))
        categories = _categories(packed, dataset, facts.enums)
        # A missing flag has made floats of the others. Only doubles are spelled as whole numbers.
        dataset = dataset.assign(
            {x: dataset[x].astype(float) for x in categories if dataset[x].dtype.kind == "f"}
        )
        parts = [as_frame(dataset[name].values, name).astype(str) for name in along]
        blocks, _, columns = unwrap(dataset, dim, None)
        parts += map(as_frame, blocks, chosen)
        names = [*along, *_column_names([dataset[name] for name in chosen], dim, columns)]
    names = distinct_names(names)
    sources = [name for name, x in zip(chosen, blocks, strict=True) for _ in range(x.shape[1])]
    source_of = dict(zip(names[len(along) :], sources, strict=True))
    units = {name: str(dataset[name].attrs.get("units", "")).strip() for name in chosen}
    return Cells(
        pd.concat(parts, axis=1).set_axis(names, axis=1),
        Origin(f"NetCDF, one row for each {dim!r}"),
        row_names=tuple(names[: len(along)]),
        categories=tuple(column for column, x in source_of.items() if x in categories),
        value_labels={
            column: categories[x] for column, x in source_of.items() if categories.get(x)
        },
        units={column: units[x] for column, x in source_of.items() if units[x]},
    )


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[tuple["Dataset", _Hdf5Facts]]:
    """Open a file, and neither load nor decode any of its values."""
    import xarray as xr

    source: Any = path
    how: dict[str, Any] = {"engine": "scipy"}
    if kind == "HDF5":
        facts = _inspected(path)
        # Plain HDF5 has no dimensions, and h5netcdf warns unless told how to make them up.
        how = {"engine": "h5netcdf", "phony_dims": "sort"}
    else:
        facts = _Hdf5Facts({}, {})
        check_header(path)
    if kind == "CDF-5":
        import netCDF4

        source, how = xr.backends.NetCDF4DataStore(netCDF4.Dataset(path)), {}
    with xr.open_dataset(source, decode_cf=False, create_default_indexes=False, **how) as raw:
        yield raw, facts


def _inspected(path: Path) -> _Hdf5Facts:
    """Refuse a damaged HDF5 file, and return the facts of a sound one."""
    import h5py

    from ics._io import hdf5

    hdf5.add_netcdf4_filters()
    facts = _Hdf5Facts({}, {})
    with hdf5.opened(path) as file:
        # If h5netcdf fails this early, its half-made object prints a traceback when collected.
        dict(file.attrs)
        _refuse_pandas(file)
        for key, variable in file.items():
            if isinstance(variable, h5py.Dataset):
                name = key.removeprefix(_RENAMED)
                if lacking := hdf5.lacking_filter(variable):
                    facts.lacking_filters[name] = lacking
                if members := h5py.check_enum_dtype(variable.dtype):
                    facts.enums[name] = {number: word for word, number in members.items()}
    return facts


def _refuse_pandas(file: Any) -> None:
    """Refuse what `to_hdf` wrote through PyTables, unless there are variables beside its groups."""
    items = [item for item in file.values() if item is not None]
    marked = "PYTABLES_FORMAT_VERSION" in file.attrs or any("pandas_type" in x.attrs for x in items)
    if marked and not any(hasattr(item, "shape") for item in items):
        raise DataError(
            "The file is HDF5 as pandas or PyTables writes it. Save the table as CSV or Parquet."
        )


def _check_filters(names: list[str], lacking: dict[str, str]) -> None:
    from ics._io.hdf5 import IN_NETCDF4

    for name in filter(lacking.__contains__, names):
        way_out = "Save the file again with zlib, or without compression."
        if lacking[name] in IN_NETCDF4:
            way_out = (
                'Recent builds of netCDF4 bring it: pip install --upgrade "ics-toolkit[netcdf]" '
                "netCDF4. Or save the file again with zlib."
            )
        raise DataError(
            f"Variable {name!r} is compressed with {lacking[name]}, which is not installed. "
            f"{way_out}"
        )


def _categories(
    packed: "Dataset", dataset: "Dataset", enums: dict[str, dict[float, str]]
) -> dict[str, dict[float, str]]:
    """Return the variables that hold categories, each with the words for its values."""
    found = {}
    for name in map(str, dataset.data_vars):
        if name in enums:
            found[name] = enums[name]
        elif (words := flag_words(packed[name], dataset[name].values)) is not None:
            found[name] = words
    # Where there are no other numbers, these are what the user means to study.
    others = [x for name, x in dataset.data_vars.items() if name not in found]
    return found if any(x.dtype.kind in "iuf" for x in others) else {}


def _check_sizes(variables: Iterable[Any], stored: int) -> None:
    size = 0
    for variable in variables:
        # A chunk is unpacked whole, even if it is larger than its variable.
        chunk = math.prod(variable.encoding.get("chunksizes") or ())
        size += max(math.prod(variable.shape), chunk) * variable.dtype.itemsize
    check_declared(size, stored)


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


def check_header(path: Path) -> None:
    """Refuse a classic or CDF-5 file that is shorter than its header says.

    The readers allocate whatever a header declares, and one reads zeros past the end of the file.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        version = file.read(4)[3]
        usual = 8 if version == 5 else 4

        def require(end: int) -> None:
            if end > size:
                raise DataError(
                    f"The NetCDF file is truncated or damaged: it has {size:,} bytes, and declares "
                    f"at least {end:,}. Copy it again."
                )

        def number(width: int = usual) -> int:
            require(file.tell() + width)
            return int.from_bytes(file.read(width))

        def skip(count: int) -> None:
            require(file.tell() + count)
            file.seek(count + -count % 4, 1)

        def skip_name() -> None:
            if (length := number()) > _LONGEST_NAME and version == 5:
                raise ValueError(f"a name of {length} bytes")
            skip(length)

        def entries() -> range:
            skip(4)
            return range(number())

        def skip_attributes() -> None:
            for _ in entries():
                skip_name()
                skip(_SIZES[number(4)] * number())

        records, lengths = number(), []
        for _ in entries():
            skip_name()
            lengths.append(number())
        skip_attributes()
        # The variables along the unlimited dimension, whose length is given as 0, take turns.
        turns = []
        for _ in entries():
            skip_name()
            shape = [lengths[number()] for _ in range(number())]
            skip_attributes()
            count = _SIZES[number(4)] * math.prod(filter(None, shape))
            skip(usual)
            start = number(4 if version == 1 else 8)
            if shape[:1] == [0]:
                turns.append((start, count))
            else:
                require(start + count)
        stride = sum(count + (-count % 4 if len(turns) > 1 else 0) for _, count in turns)
        for start, count in turns if records else ():
            require(start + (records - 1) * stride + count)
