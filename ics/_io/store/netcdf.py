"""A Dataset as a NetCDF file, with a manifest that holds exactly what NetCDF cannot."""

import math
import os
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from ics._data.labels import free_name
from ics._errors import DataError
from ics._io import hdf5
from ics._io.store import sizes, tagged_json
from ics._io.store.shield import ShieldedFile
from ics._io.writing import replacing
from ics._rows.dask_frames import fetched
from ics._words import one_line

FORMAT = "ics-toolkit fit"
FORMAT_VERSION = 4

# A larger array is mapped, and not read.
_MOST_READ_BYTES = 2**28
_PART_VALUES = 2**17
# NetCDF allows 256, and a name may yet gain a prefix and underscores.
_MOST_NAME_BYTES = 200
# The others would tell readers how to decode values that are already decoded.
_KEPT_ATTRIBUTES = ("long_name", "standard_name", "units", "axis", "positive")

Reader = Callable[[str], list[Any]]


def write(dataset: Any, manifest: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a Dataset that `to_dataset` made, in a form that any NetCDF reader opens."""
    dataset = _with_legal_names(_with_legal_coordinates(dataset))
    taken = {*dataset.variables, *dataset.dims}
    name, dim = (free_name(wanted, taken) for wanted in ("manifest", "manifest_byte"))
    facts = {key: one_line(x) if isinstance(x, str) else x for key, x in dataset.attrs.items()}
    dataset.attrs = {"format": FORMAT, "format_version": FORMAT_VERSION, **facts, "manifest": name}
    with replacing(path) as draft:
        with ShieldedFile(draft) as file, _created(file) as root:
            _write_variables(dataset, root, file)
            with file.shield():
                fields = _checksums(dataset, root)
            # The labels of a Dask frame are computed here, which Ctrl-C must be able to stop.
            text = tagged_json.dumps({**manifest, "fields": fields})
            # A long manifest might pack so well that the file would seem to declare too much.
            numbers = sum(variable.nbytes for variable in dataset.data_vars.values())
            packed = len(text) <= sizes.FREE_MANIFEST_BYTES + sizes.MOST_PACKING * numbers
            with file.shield():
                root.dimensions[dim] = len(text)
                root.create_variable(
                    name,
                    (dim,),
                    data=np.frombuffer(text, np.uint8),
                    compression="gzip" if packed else None,
                    compression_opts=1 if packed else None,
                    fletcher32=True,
                )
                hdf5.reserve_seal(root)
        _require_readable(text, draft)
        hdf5.seal(draft)


@contextmanager
def _created(file: ShieldedFile) -> Iterator[Any]:
    root = None
    try:
        with file.shield():
            root = h5netcdf.File(file, "w")
        yield root
    finally:
        if root is not None:
            with file.shield():
                root.close()


def _write_variables(dataset: Any, root: Any, file: ShieldedFile) -> None:
    """Let xarray declare the variables, and write their values a part at a time.

    Whole, the scores would be copied to bring them into C's order. Dask arrays are written from
    this process too, so that no worker needs the file or a lock on it.
    """
    held: list[tuple[Any, Any]] = []
    lazy: list[tuple[Any, Any]] = []

    def add(values: Any, target: Any) -> None:
        (held if isinstance(values, np.ndarray | np.generic) else lazy).append((values, target))

    # HDF5 would first write the fill value to every cell.
    unfilled = {name: {"_FillValue": None} for name, x in dataset.data_vars.items() if x.chunks}
    with file.shield():
        store = xr.backends.H5NetCDFStore(root, mode="w")
        dataset.dump_to_store(store, writer=SimpleNamespace(add=add), encoding=unfilled)
    for values, target in held:
        for part in _parts(values.shape):
            with file.shield():
                target[part] = values[part]
    for which, place, values in fetched([values for values, _ in lazy]) if lazy else ():
        with file.shield():
            lazy[which][1][place] = values


def _parts(shape: tuple[int, ...]) -> list[Any]:
    """Cut an array of this shape into runs of whole rows."""
    if not shape:
        return [...]
    rows = max(_PART_VALUES // max(math.prod(shape[1:]), 1), 1)
    return [slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows)]


def _checksums(dataset: Any, root: Any) -> dict[str, dict[str, int | None]]:
    """Return each field's variables, with their checksums unless they are to be mapped."""
    fields: dict[str, dict[str, int | None]] = {}
    for name, variable in dataset.data_vars.items():
        checksum = None
        if variable.nbytes <= _MOST_READ_BYTES:
            # To read lazy values back costs less than to compute them again.
            is_lazy = variable.chunks is not None
            checksum = _checksum(root.variables[name] if is_lazy else variable.values)
        fields.setdefault(variable.attrs["field"], {})[name] = checksum
    return fields


def _require_readable(text: bytes, file: Path) -> None:
    """Fail now, while the fit is still there, and not when someone comes to load it."""
    try:
        tagged_json.loads(text, sizes.Allowance(file, sizes.FREE_BYTES).admit)
    except (ValueError, TypeError, KeyError) as error:
        raise DataError(
            f"The labels cannot be saved so that they would load again ({one_line(error)}). "
            "Fit a table with plainer labels, or pickle the result."
        ) from error


def _checksum(values: Any) -> int:
    """Return the CRC-32 of the values as doubles in C's order, without a copy of them all."""
    checksum = 0
    for part in _parts(values.shape):
        checksum = zlib.crc32(np.ascontiguousarray(values[part], "<f8").reshape(-1).data, checksum)
    return checksum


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
            key: one_line(value)
            for key, value in variable.attrs.items()
            if key in _KEPT_ATTRIBUTES and values.dtype.kind in "iuf" and "since" not in str(value)
        }
        coords[name] = variable.dims, values, attrs
    return dataset.drop_vars(list(dataset.coords)).assign_coords(coords)


def _legal_values(labels: Any) -> Any:
    """Return numbers and times as they are, times in zones as UTC, and all else as text."""
    if isinstance(labels.dtype, pd.DatetimeTZDtype):
        labels = pd.Index(labels).tz_convert(None)
    elif isinstance(labels, pd.IntervalIndex) and getattr(labels.left, "tz", None):
        ends = (end.tz_convert("UTC") for end in (labels.left, labels.right))
        labels = pd.IntervalIndex.from_arrays(*ends, labels.closed)
    try:
        values = np.asarray(labels)
    except NotImplementedError:
        # pandas cannot convert every type of Arrow's, and its older versions fewer.
        values = np.fromiter(labels, object)
    kind = values.dtype.kind
    if kind in "biu" or values.dtype in (np.float32, np.float64):
        return values
    if kind in "mM" and not np.isnat(values).any():
        # Readers take nanoseconds, which reach only from 1678 to 2262. Beyond that, NumPy 2.5
        # raises, and earlier versions wrap round.
        with suppress(OverflowError):
            fine = values.astype(f"{kind}8[ns]")
            # They are stored as counts from the first, which must not overflow either.
            counts = fine.astype(np.int64)
            span = int(counts.max()) - int(counts.min())
            if (fine.astype(values.dtype) == values).all() and span < 2**63:
                return fine
    return np.array([one_line(value) for value in values.flat], dtype=str).reshape(values.shape)


def _with_legal_names(dataset: Any) -> Any:
    names = dict.fromkeys([*dataset.dims, *dataset.variables])
    changes: dict[Any, Any] = {}
    for name in names:
        legal = re.sub(r"[^\w.+-]|^\W|^$", "_", str(name))
        legal = legal.encode()[:_MOST_NAME_BYTES].decode(errors="ignore")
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
    try:
        if not h5py.is_hdf5(file):
            raise foreign
        with hdf5.opened(file) as root:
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
            f"{shown} is truncated or damaged ({one_line(error)}). Copy or save it again."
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
