"""Labels and parameters as JSON, exactly and without pickles.

What JSON lacks is written ``{"type": [parts]}``, and reading builds only the types listed here.
"""

import base64
import datetime as dt
import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
import pandas as pd
import xarray as xr

from ics._data.containers import Layout
from ics._data.frames import Partitions
from ics._data.labels import Grid, Grids, Labels, Names
from ics._io.store import label_types
from ics._io.store.label_types import named_zone, zone_name
from ics._records import Record, record_of, restore_from_file


class _Type(NamedTuple):
    kind: Any
    parts: Callable[[Any], Any]
    build: Callable[..., Any]
    # For a type that is not told by its class.
    holds: Callable[[Any], bool] | None = None
    # From the parts, how many bytes the value may come to take beyond those that spell it.
    unpacked: Callable[..., int] = lambda *_: 0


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
        if np.dtype(dtype).kind not in "biufcmM":
            raise ValueError(f"it holds an array of type {dtype}")
        return np.frombuffer(content, dtype).reshape(shape).copy()
    kind = np.dtype(dtype).kind
    return np.fromiter(content, object).astype(kind if kind in "US" else object).reshape(shape)


def _array_bytes(dtype: str, shape: tuple[int, ...], content: Any) -> int:
    if not math.prod(shape):
        return 8 * math.prod(filter(None, shape))
    if np.dtype(dtype).kind not in "US":
        return 0
    if not all(isinstance(text, str | bytes) for text in content):
        raise ValueError("an array of text holds something else")
    # Each text takes the room of the longest.
    return len(content) * max(map(len, content))


def _in_zone(naive: Any, zone: str | None) -> Any:
    return naive.tz_localize("UTC").tz_convert(named_zone(zone)) if zone else naive


def _datetime(text: str, zone: str | None = None) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text)
    return moment.astimezone(named_zone(zone)) if zone else moment


def _datetime_parts(moment: dt.datetime) -> list[str]:
    # The text has the offset, which is all that can be kept of a zone without a name.
    zone = zone_name(moment.tzinfo)
    return [moment.isoformat(), *([zone] if zone and not zone.startswith("UTC") else [])]


def _with_freq(index: Any, freq: str | None) -> Any:
    # A calendar with its own holidays has no name from which to make it again.
    with suppress(ValueError):
        index.freq = freq
    return index


def _index_parts(index: Any) -> list[Any]:
    dtype = index.dtype
    values = index.to_numpy() if isinstance(dtype, np.dtype) else index.to_numpy(object)
    if isinstance(dtype, pd.ArrowDtype):
        values = np.fromiter(index, object)
    return [
        values,
        f"string[{dtype.storage}]" if str(dtype) == "string" else str(dtype),
        index.name,
    ]


def _index(values: Any, dtype: str, name: Any) -> Any:
    # Not every type can be made from its name, or without a package. The labels are then objects.
    with suppress(TypeError, ValueError, NotImplementedError, ImportError):
        kind = pd.api.types.pandas_dtype(dtype)
        stored = getattr(kind, "subtype", kind)
        # Before pandas 3, "str" is NumPy's type, which would spell out missing labels.
        if not isinstance(stored, np.dtype) or stored.kind in "biufcmM":
            return pd.Index(values, kind, name=name, tupleize_cols=False)
    return pd.Index(values, object, name=name, tupleize_cols=False)


def _sized(labels: Labels, *sizes: int) -> Any:
    """Return labels from a file, if they are as many as they say."""
    if any(size != labels.size for size in sizes):
        raise ValueError(f"it declares {labels.size:,} labels, and has another number")
    return labels


def _grid(*fields: Any) -> Any:
    grid = Grid(*fields)
    return _sized(
        grid,
        math.prod(grid.sizes.values()),
        math.prod({**grid.sizes, **grid.coords.sizes}.values()),
    )


def _partitions(*indexes: Any) -> Partitions:
    heights = tuple(map(len, indexes))
    return Partitions(sum(heights), heights, indexes)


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


def _record(kind: Any, *fields: str, build: Callable[..., Any] | None = None) -> _Type:
    return _Type(kind, lambda x: [getattr(x, field) for field in fields], build or kind)


# These names and parts are the file format. A subclass stands before its base.
_TYPES = {
    "tuple": _Type(tuple, list, lambda *items: items),
    "array": _Type(np.ndarray, _array_parts, _array, unpacked=_array_bytes),
    "scalar": _Type(np.generic, lambda x: [np.asarray(x)], lambda array: array[()]),
    "float": _Type(float, lambda x: [repr(x)], float),
    "bytes": _Type(bytes, lambda x: [base64.b64encode(x).decode()], base64.b64decode),
    "decimal": _Type(Decimal, lambda x: [str(x)], Decimal),
    "complex": _record(complex, "real", "imag"),
    "fraction": _record(Fraction, "numerator", "denominator", build=lambda a, b: Fraction(a, b)),
    "frozenset": _Type(frozenset, list, lambda *items: frozenset(items)),
    "uuid": _Type(UUID, lambda x: [str(x)], UUID),
    "na": _Type(type(pd.NA), lambda _: [], lambda: pd.NA),
    "nat": _Type(type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": _Type(
        pd.Timestamp,
        lambda x: [x.to_datetime64(), zone_name(x.tz)],
        lambda value, zone: _in_zone(pd.Timestamp(value), zone),
    ),
    "datetime": _Type(dt.datetime, _datetime_parts, _datetime),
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
    "cftime": _Type((), _cftime_parts, _cftime, lambda x: type(x).__module__.startswith("cftime")),
    "range_index": _Type(
        pd.RangeIndex,
        lambda x: [x.start, x.stop, x.step, x.name],
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
        unpacked=lambda start, stop, step, _: 8 * len(range(start, stop, step)),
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
        lambda x: [
            (x.tz_convert(None) if x.tz else x).to_numpy(),
            zone_name(x.tz),
            x.freqstr,
            x.name,
        ],
        lambda values, zone, freq, name: _with_freq(
            _in_zone(pd.Index(values, name=name), zone), freq
        ),
    ),
    "timedelta_index": _Type(
        pd.TimedeltaIndex,
        lambda x: [x.to_numpy(), x.freqstr, x.name],
        lambda values, freq, name: _with_freq(pd.Index(values, name=name), freq),
    ),
    "interval_index": _record(
        pd.IntervalIndex, "left", "right", "closed", "name", build=pd.IntervalIndex.from_arrays
    ),
    "arrow_index": _Type(
        (), label_types.index_parts, label_types.arrow_index, label_types.is_arrow_index
    ),
    "index": _Type(pd.Index, _index_parts, _index),
    "coordinates": _Type(xr.Dataset, _coordinates_parts, _coordinates),
    "dict": _Type(Mapping, lambda x: list(map(list, x.items())), lambda *pairs: dict(pairs)),
    "names": _record(Names, "size", "values", build=lambda n, x: _sized(Names(n, x), len(x))),
    "grid": _record(Grid, "size", "sizes", "coords", "title", "attrs", "order", build=_grid),
    "grids": _record(
        Grids, "size", "parts", build=lambda n, x: _sized(Grids(n, x), sum(p.size for p in x))
    ),
    "partitions": _Type(Partitions, Partitions.read, _partitions),
    "positions": _record(Labels, "size"),
    "layout": _record(Layout, "container", "rows", "columns"),
    "record": _Type(Record, lambda x: list(record_of(x)), restore_from_file),
}


def dumps(value: Any) -> bytes:
    """Return the JSON of a value. An object of a type that is not listed becomes its text."""
    return json.dumps(_plain(value), separators=(",", ":")).encode()


def _plain(value: Any) -> Any:
    kind = type(value)
    if value is None or kind in (str, int, bool) or (kind is float and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return list(map(_plain, value))
    for name, known in _TYPES.items():
        if known.holds(value) if known.holds else isinstance(value, known.kind):
            return {name: _plain(known.parts(value))}
    return str(value)


def loads(text: bytes, admit: Callable[[int], None]) -> Any:
    """Return the value that `dumps` wrote.

    `admit` hears of the bytes that a part may unpack to before it is built, and may refuse them.
    """

    def build(tagged: Mapping[str, Any]) -> Any:
        ((name, parts),) = tagged.items()
        admit(_TYPES[name].unpacked(*parts))
        return _TYPES[name].build(*parts)

    return json.loads(text, object_hook=build)
