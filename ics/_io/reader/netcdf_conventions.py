"""What NetCDF's attributes say of a variable's values: which are missing, and which are flags.

xarray unpacks the values. What is missing is found here, among the stored ones, by netCDF4's rules.
Neither library would do: xarray knows no valid range and no default fill value, and rounds packed
integers before it compares them. Both overlook a missing value of another precision.
"""

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from xarray import Dataset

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
_APPLIED = ("_FillValue", "missing_value", "_Unsigned")
_FLAG_ATTRIBUTES = {"flag_values", "flag_masks", "flag_meanings"}


def decoded(stored: "Dataset") -> "Dataset":
    """Return the variables unpacked, with NaN for what is missing."""
    import xarray as xr

    stored, missing = stored.copy(), {}
    for name in stored.data_vars:
        if (variable := stored.variables[name]).dtype.kind in "iuf":
            values = _meant(variable.values, variable)
            missing[name] = np.isin(values, _missing_codes(variable, values.dtype)) | _out_of_range(
                values, variable
            )
            variable.attrs = {k: x for k, x in variable.attrs.items() if k not in _APPLIED}
            variable.data = values
    dataset = xr.decode_cf(
        stored, concat_characters=False, decode_times=False, decode_timedelta=False
    )
    return dataset.assign({x: dataset[x].where(~gaps) for x, gaps in missing.items() if gaps.any()})


def _numbers(attribute: Any) -> NDArray[Any]:
    """Return an attribute's numbers, which some programs write as text."""
    numbers = np.ravel(attribute)
    if numbers.dtype.kind in "SU":
        with suppress(ValueError):
            return np.array(" ".join(numbers.astype(str)).replace(",", " ").split(), float)
    return numbers if numbers.dtype.kind in "iuf" else np.empty(0)


def _meant(numbers: NDArray[Any], variable: Any) -> NDArray[Any]:
    """Return integers as `_Unsigned` has them. Classic NetCDF has only signed ones."""
    dtype = variable.dtype
    kind = {"true": "u", "false": "i"}.get(str(variable.attrs.get("_Unsigned")).lower())
    if kind is None or "f" in (dtype.kind, numbers.dtype.kind):
        return numbers
    # An attribute of a wider type may give the value as it is meant, or as it is stored.
    if numbers.dtype != dtype and (numbers.astype(dtype) != numbers).any():
        return numbers
    return numbers.astype(dtype, copy=False).view(f"{kind}{dtype.itemsize}")


def _missing_codes(variable: Any, meant: np.dtype[Any]) -> NDArray[Any]:
    """Return the values that stand for "missing", in the type that is `meant`."""
    attrs, dtype = variable.attrs, variable.dtype
    codes = [
        code
        for key in ("_FillValue", "missing_value")
        for code in _meant(_numbers(attrs.get(key)), variable)
    ]
    plain_hdf5 = any(str(dim).startswith("phony_dim") for dim in variable.dims)
    if "_FillValue" not in attrs and dtype.str[1:] in _DEFAULT_FILLS and not plain_hdf5:
        codes.extend(_meant(np.array([_DEFAULT_FILLS[dtype.str[1:]]], dtype), variable))
    if dtype.kind != "f":
        whole, held = [int(x) for x in codes if float(x).is_integer()], np.iinfo(meant)
        return np.array([code for code in whole if held.min <= code <= held.max], meant)
    # Among doubles, a single's -99.9 may have been widened, or written as the double -99.9.
    with np.errstate(over="ignore"):
        return np.array([x for code in codes for x in (float(code), float(str(code)))], meant)


def _out_of_range(values: NDArray[Any], variable: Any) -> NDArray[np.bool_]:
    attrs = variable.attrs
    limits = [_numbers(attrs.get(key)) for key in ("valid_min", "valid_max")]
    if len(both := _numbers(attrs.get("valid_range"))) == 2:
        limits = [both[:1], both[1:]]
    outside = np.zeros((), dtype=bool)
    for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
        if len(limit) != 1:
            continue
        judged, limit = values, _meant(limit, variable)
        if limit.dtype.kind == "f" and values.dtype.kind != "f":
            # Limits apply to the packed integers, unless they have the type of the unpacked values.
            judged = values * attrs.get("scale_factor", 1.0) + attrs.get("add_offset", 0.0)
        if limit.dtype.kind == "f":
            # A limit of 0.1 in one precision does not rule out 0.1 in the other.
            coarser = min(judged.dtype, limit.dtype, key=lambda each: each.itemsize)
            with np.errstate(over="ignore"):
                judged, limit = judged.astype(coarser, copy=False), limit.astype(coarser)
        outside = outside | beyond(judged, limit[0])
    return outside


def flag_words(variable: Any, found: NDArray[Any]) -> dict[float, str] | None:
    """Return the words for the values `found` in a variable if they are flags, and else None."""
    attrs = variable.attrs
    if found.dtype.kind not in "iuf" or _FLAG_ATTRIBUTES.isdisjoint(attrs):
        return None
    values = _meant(_numbers(attrs.get("flag_values")), variable).tolist()
    if "flag_masks" in attrs or not values:
        return {}
    # A measurement may have a few flags among its values, as a map of sea ice has for land.
    if len(np.setdiff1d(found[~np.isnan(found)], values)) > len(values):
        return None
    words = " ".join(np.ravel(attrs.get("flag_meanings", "")).astype(str)).split()
    return dict(zip(values, words, strict=True)) if len(words) == len(values) else {}
