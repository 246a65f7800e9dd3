"""A Dataset as a NetCDF file, with a manifest that holds exactly what NetCDF cannot."""

import os
import re
import zlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd

from ics._data.labels import as_text, free_name
from ics._errors import DataError
from ics._numerics.partitions import fetched
from ics._store import sizes, tagged_json
from ics._store.atomic import replacing

FORMAT = "ics-toolkit fit"
FORMAT_VERSION = 2

# A larger array is mapped, and not read.
_MOST_READ_BYTES = 2**28
# The others would tell readers how to decode values that are already decoded.
_KEPT_ATTRIBUTES = ("long_name", "standard_name", "units", "axis", "positive")

Reader = Callable[[str], list[Any]]


def write(dataset: Any, manifest: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a Dataset that `to_dataset` made, in a form that any NetCDF reader opens."""
    dataset = _with_legal_names(_with_legal_coordinates(dataset))
    # Each field's variables, with their checksums unless that would take a pass over a large one.
    fields: dict[str, dict[str, int | None]] = {}
    for name, variable in dataset.data_vars.items():
        small = variable.chunks is None and variable.nbytes <= _MOST_READ_BYTES
        checksum = _checksum(variable.values) if small else None
        fields.setdefault(variable.attrs["field"], {})[name] = checksum
    text = tagged_json.dumps({**manifest, "fields": fields})
    taken = {*dataset.variables, *dataset.dims}
    name, dim = (free_name(wanted, taken) for wanted in ("manifest", "manifest_byte"))
    dataset[name] = dim, np.frombuffer(text, np.uint8)
    facts = {key: as_text(x) if isinstance(x, str) else x for key, x in dataset.attrs.items()}
    dataset.attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, **facts, "manifest": name}
    lazy = [key for key, variable in dataset.data_vars.items() if variable.chunks is not None]
    # A long manifest might pack so well that the file would seem to declare more than it holds.
    packed = len(text) <= sizes.FREE_MANIFEST_BYTES + sizes.MOST_PACKING * _numbers_in(
        dataset, but=name
    )
    encoding = {name: {"zlib": packed, "complevel": int(packed), "fletcher32": True}}
    with replacing(path) as draft:
        dataset.drop_vars(lazy).to_netcdf(draft, engine="h5netcdf", encoding=encoding)
        if lazy:
            _append_lazy(dataset[lazy], draft)
        _require_readable(text, draft)


def _numbers_in(dataset: Any, but: Hashable) -> int:
    return sum(variable.nbytes for name, variable in dataset.data_vars.items() if name != but)


def _append_lazy(dataset: Any, file: Path) -> None:
    """Write Dask arrays from this process, so that no worker needs the file or a lock on it."""
    with h5netcdf.File(file, "a") as root:
        for dim, size in dataset.sizes.items():
            if dim not in root.dimensions:
                root.dimensions[dim] = size
        for name, variable in dataset.data_vars.items():
            # NetCDF has no booleans. This is how xarray stores them.
            flags = variable.dtype == bool
            made = root.create_variable(name, variable.dims, "i1" if flags else variable.dtype)
            made.attrs.update(variable.attrs | ({"dtype": "bool"} if flags else {}))
        targets = [root.variables[name] for name in dataset.data_vars]
        for which, place, values in fetched([x.data for x in dataset.data_vars.values()]):
            targets[which][place] = values.astype(targets[which].dtype, copy=False)


def _require_readable(text: bytes, file: Path) -> None:
    """Fail now, while the fit is still there, and not when someone comes to load it."""
    try:
        tagged_json.loads(text, sizes.Allowance(file, sizes.FREE_BYTES).admit)
    except (ValueError, TypeError, KeyError) as error:
        raise DataError(
            f"The labels cannot be saved so that they would load again ({as_text(error)}). "
            "Fit a table with plainer labels, or pickle the result."
        ) from error


def _checksum(values: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(values, "<f8").reshape(-1).data)


def _with_legal_coordinates(dataset: Any) -> Any:
    coords = {}
    for name, variable in dataset.coords.variables.items():
        index = dataset.indexes.get(name)
        if index is not None and index.nlevels > 1:
            if name in dataset.dims:
                continue
            index = index.get_level_values(name)
        values = _legal_values(variable.data if index is None else index)
        attrs = {
            key: as_text(value)
            for key, value in variable.attrs.items()
            if key in _KEPT_ATTRIBUTES and values.dtype.kind in "iuf" and "since" not in str(value)
        }
        coords[name] = variable.dims, values, attrs
    return dataset.drop_vars(list(dataset.coords)).assign_coords(coords)


def _legal_values(labels: Any) -> Any:
    """Return numbers and times as they are, times in zones as UTC, and all else as text."""
    zoned = isinstance(labels.dtype, pd.DatetimeTZDtype)
    values = np.asarray(pd.Index(labels).tz_convert(None) if zoned else labels)
    kind = values.dtype.kind
    if kind in "biu" or values.dtype in (np.float32, np.float64):
        return values
    if kind in "mM" and not np.isnat(values).any():
        # Readers take nanoseconds, which reach only from 1678 to 2262. Beyond that, NumPy 2.5
        # raises, and earlier versions wrap round.
        with suppress(OverflowError):
            fine = values.astype(f"{kind}8[ns]")
            if (fine.astype(values.dtype) == values).all():
                return fine
    return np.array([as_text(value) for value in values.flat], dtype=str).reshape(values.shape)


def _with_legal_names(dataset: Any) -> Any:
    names = dict.fromkeys([*dataset.dims, *dataset.variables])
    changes: dict[Any, Any] = {}
    for name in names:
        legal = re.sub(r"[^\w.+-]|^\W|^$", "_", str(name))
        if legal != name:
            changes[name] = free_name(legal, {*names, *changes.values()})
    return dataset.rename(changes)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[tuple[dict[str, Any], Reader]]:
    """Yield a file's manifest, and a function that returns the arrays of one of its fields.

    Whatever goes wrong with them meanwhile is put down to the file.
    """
    file, shown = Path(path).expanduser(), repr(os.fspath(path))
    foreign = DataError(f"{shown} is not a saved fit. ics.load opens what Result.save wrote.")
    # A file that is absent or forbidden raises Python's own error.
    file.open("rb").close()
    if not h5py.is_hdf5(file):
        raise foreign
    try:
        with h5py.File(file, "r") as root:
            if _attribute(root, "format") != FORMAT:
                raise foreign
            if (version := int(_attribute(root, "format_version"))) > FORMAT_VERSION:
                raise DataError(
                    f"{shown} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade ics-toolkit to open this newer file."
                )
            stored = sizes.variable(root, _attribute(root, "manifest"))
            text = sizes.unpacked(
                stored, sizes.Allowance(file, sizes.FREE_MANIFEST_BYTES)
            ).tobytes()
            allowance = sizes.Allowance(file, sizes.FREE_BYTES)
            manifest = tagged_json.loads(text, allowance.admit)

            def read(field: str) -> list[Any]:
                checksums = manifest["fields"][field].items()
                return [
                    _read(file, sizes.variable(root, x), crc, allowance) for x, crc in checksums
                ]

            yield manifest, read
    except (DataError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"{shown} is truncated or damaged ({as_text(error)}). Copy or save it again."
        ) from error


def _attribute(root: Any, name: str) -> Any:
    value = np.ravel(root.attrs.get(name, ""))[0].item() if name in root.attrs else None
    return value.decode() if isinstance(value, bytes) else value


def _read(file: Path, stored: Any, checksum: int | None, allowance: sizes.Allowance) -> Any:
    if stored.nbytes > _MOST_READ_BYTES and (offset := stored.id.get_offset()) is not None:
        allowance.admit(stored.nbytes)
        return np.memmap(file, stored.dtype, "r", offset, stored.shape)
    values = sizes.unpacked(stored, allowance)
    if checksum is not None and checksum != _checksum(values):
        raise ValueError(f"the values of {stored.name[1:]} are not those that were saved")
    return values
