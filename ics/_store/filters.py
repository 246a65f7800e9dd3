"""HDF5's filters, by which a file's variables are compressed."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import h5py

# By the numbers under which they are registered with the HDF Group.
_NAMES = {
    4: "szip",
    305: "LZO",
    307: "bzip2",
    32001: "Blosc",
    32003: "Snappy",
    32004: "LZ4",
    32008: "bitshuffle",
    32013: "ZFP",
    32015: "Zstandard (zstd)",
    32017: "SZ",
    32024: "SZ3",
    32026: "Blosc2",
}
IN_NETCDF4 = {_NAMES[number] for number in (4, 307, 32001, 32015)}


def plugin_folders() -> list[str]:
    """Return the folders in which HDF5 looks for filters."""
    return [os.fsdecode(h5py.h5pl.get(i)) for i in range(h5py.h5pl.size())]


def add_netcdf4_filters() -> None:
    """Let h5py use the filters that come with netCDF4, for the rest of this process."""
    if (package := find_spec("netCDF4")) and package.origin:
        folder = Path(package.origin).with_name("plugins")
        if folder.is_dir() and str(folder) not in plugin_folders():
            # Some versions of HDF5 give up at a folder that does not exist, as the default may not.
            h5py.h5pl.prepend(os.fsencode(folder))


def filters_of(variable: Any) -> list[int]:
    """Return the numbers of a variable's filters, in the order in which they were applied."""
    plan = variable.id.get_create_plist()
    return [plan.get_filter(i)[0] for i in range(plan.get_nfilters())]


def lacking_filter(variable: Any) -> str | None:
    """Name a filter that the variable needs and that is not installed, if there is one."""
    for number in filters_of(variable):
        if not h5py.h5z.filter_avail(number):
            return _NAMES.get(number, f"HDF5's filter {number}")
    return None
