"""Labels and parameters as JSON, exactly and without pickles.

What JSON lacks is written ``{"type": [parts]}``, and reading builds only the types listed here.
"""

import base64
import datetime as dt
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd
import xarray as xr

from ics._data.containers import Layout
from ics._data.labels import Grid, Grids, Labels, Names
from ics._records import Record, record_of, restore_from_file


class _Type(NamedTuple):
    kind: Any
    parts: Callable[[Any], Any]
    build: Callable[..., Any]


def _array_parts(array: Any) -> list[Any]:
    if array.dtype.kind in "biufcmM":
        return [array.dtype.str, array.shape, array.tobytes()]
    return [
        array.dtype.str if array.dtype.kind in "US" else "O",
        array.shape,
        array.ravel().tolist(),
    ]


def _array(dtype: str, shape: tuple[int, ...], content: Any) -> Any:
    if isinstance(content, bytes):
        return np.frombuffer(content, dtype).reshape(shape).copy()
    return np.fromiter(content, object).astype(np.dtype(dtype).kind).reshape(shape)


def _zone(zone: Any) -> str | None:
    """Name a time zone. One that has no name becomes UTC, which keeps the instants."""
    with suppress(KeyError, ValueError, OSError):
        return zone and str(pd.Timestamp(0, tz=str(zone)).tz)
    return "UTC"


def _in_zone(naive: Any, zone: str | None) -> Any:
    return naive.tz_localize("UTC").tz_convert(zone) if zone else naive


def _with_freq(index: Any, freq: str | None) -> Any:
    # A calendar with its own holidays has no name from which to make it again.
    with suppress(ValueError):
        index.freq = freq
    return index


def _index_parts(index: Any) -> list[Any]:
    plain = isinstance(index.dtype, np.dtype)
    return [index.to_numpy() if plain else index.to_numpy(object), str(index.dtype), index.name]


def _index(values: Any, dtype: str, name: Any) -> Any:
    # Before pandas 3, "str" is NumPy's type, which would spell out missing labels.
    kept = object if pd.api.types.pandas_dtype(dtype).kind == "U" else dtype
    return pd.Index(values, kept, name=name, tupleize_cols=False)


def _coordinates_parts(coords: Any) -> list[Any]:
    stacked = {
        dim: index
        for dim, index in coords.indexes.items()
        if index.nlevels > 1 and dim in coords.dims
    }
    variables = coords.drop_vars(
        [name for dim, index in stacked.items() for name in (dim, *index.names)]
    ).variables
    return [
        stacked,
        {name: coords[name].attrs for index in stacked.values() for name in index.names},
        {
            name: (v.dims, v.values if isinstance(v.dtype, np.dtype) else pd.Index(v.data), v.attrs)
            for name, v in variables.items()
        },
    ]


def _coordinates(
    stacked: Mapping[Any, Any], attrs: Mapping[Any, Any], variables: Mapping[Any, Any]
) -> Any:
    coords = xr.Dataset(coords=variables)
    for dim, index in stacked.items():
        coords = coords.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
    for name, each in attrs.items():
        coords[name].attrs.update(each)
    return coords


def _cftime(kind: str, calendar: str, has_year_zero: bool, *fields: int) -> Any:
    import cftime

    kinds = {each.__name__: each for each in cftime.datetime.__subclasses__()}
    make = kinds.get(kind, partial(cftime.datetime, calendar=calendar))
    return make(*fields, has_year_zero=has_year_zero)


def _cftime_parts(date: Any) -> list[Any]:
    day = date.year, date.month, date.day
    clock = date.hour, date.minute, date.second, date.microsecond
    return [type(date).__name__, date.calendar, date.has_year_zero, *day, *clock]


def _iso(kind: Any) -> _Type:
    return _Type(kind, lambda x: [x.isoformat()], kind.fromisoformat)


def _record(kind: Any, *fields: str) -> _Type:
    return _Type(kind, lambda x: [getattr(x, field) for field in fields], kind)


# These names and parts are the file format. A subclass stands before its base.
_TYPES = {
    "tuple": _Type(tuple, list, lambda *items: items),
    "array": _Type(np.ndarray, _array_parts, _array),
    "scalar": _Type(np.generic, lambda x: [np.asarray(x)], lambda array: array[()]),
    "float": _Type(float, lambda x: [repr(x)], float),
    "bytes": _Type(bytes, lambda x: [base64.b64encode(x).decode()], base64.b64decode),
    "decimal": _Type(Decimal, lambda x: [str(x)], Decimal),
    "uuid": _Type(UUID, lambda x: [str(x)], UUID),
    "na": _Type(type(pd.NA), lambda _: [], lambda: pd.NA),
    "nat": _Type(type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": _Type(
        pd.Timestamp,
        lambda x: [x.to_datetime64(), _zone(x.tz)],
        lambda value, zone: _in_zone(pd.Timestamp(value), zone),
    ),
    "datetime": _iso(dt.datetime),
    "date": _iso(dt.date),
    "time": _iso(dt.time),
    "duration": _Type(pd.Timedelta, lambda x: [x.to_timedelta64()], pd.Timedelta),
    "timedelta": _record(dt.timedelta, "days", "seconds", "microseconds"),
    "period": _Type(
        pd.Period,
        lambda x: [x.ordinal, x.freqstr],
        lambda at, freq: pd.Period(ordinal=at, freq=freq),
    ),
    "interval": _record(pd.Interval, "left", "right", "closed"),
    "cftime": _Type((), _cftime_parts, _cftime),
    "range_index": _Type(
        pd.RangeIndex,
        lambda x: [x.start, x.stop, x.step, x.name],
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    "multi_index": _Type(
        pd.MultiIndex,
        lambda x: [list(x.levels), list(x.codes), list(x.names)],
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    "categorical_index": _Type(
        pd.CategoricalIndex,
        lambda x: [x.codes, x.categories, x.ordered, x.name],
        lambda codes, levels, ordered, name: pd.CategoricalIndex(
            pd.Categorical.from_codes(codes, levels, ordered), name=name
        ),
    ),
    "datetime_index": _Type(
        pd.DatetimeIndex,
        lambda x: [(x.tz_convert(None) if x.tz else x).to_numpy(), _zone(x.tz), x.freqstr, x.name],
        lambda values, zone, freq, name: _with_freq(
            _in_zone(pd.Index(values, name=name), zone), freq
        ),
    ),
    "timedelta_index": _Type(
        pd.TimedeltaIndex,
        lambda x: [x.to_numpy(), x.freqstr, x.name],
        lambda values, freq, name: _with_freq(pd.Index(values, name=name), freq),
    ),
    "index": _Type(pd.Index, _index_parts, _index),
    "coordinates": _Type(xr.Dataset, _coordinates_parts, _coordinates),
    "dict": _Type(Mapping, lambda x: list(map(list, x.items())), lambda *pairs: dict(pairs)),
    "names": _record(Names, "size", "values"),
    "grid": _record(Grid, "size", "sizes", "coords", "title", "attrs", "order"),
    "grids": _record(Grids, "size", "parts"),
    "positions": _record(Labels, "size"),
    "layout": _record(Layout, "container", "rows", "columns"),
    "record": _Type(Record, lambda x: list(record_of(x)), restore_from_file),
}


def to_plain(value: Any) -> Any:
    """Return what `json` can write. An object of any other type becomes its text."""
    kind = type(value)
    if value is None or kind in (str, int, bool) or (kind is float and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return list(map(to_plain, value))
    for name, known in _TYPES.items():
        if isinstance(value, known.kind) or (name == "cftime" and kind.__module__.startswith(name)):
            return {name: to_plain(known.parts(value))}
    return str(value)


def from_plain(tagged: Mapping[str, Any]) -> Any:
    """Build one value from its type and its parts. This is `json`'s object hook."""
    ((name, parts),) = tagged.items()
    return _TYPES[name].build(*parts)
