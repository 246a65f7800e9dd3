"""Arrow's labels and time zones, as plain parts from which they are made again.

Arrow's parts are the type and its bytes. Its own streams would do, but they may be compressed, and
then unpack to any size.
"""

import datetime as dt
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

# A name is looked up as a file, so one from a saved fit must not lead out of the zones' folder.
_NAME = re.compile(r"(dateutil/)?(?!dateutil/)[A-Za-z][\w+:-]*(/[\w+-]+)*")


def is_arrow_index(value: Any) -> bool:
    """Whether this is an index of an Arrow type whose values are not lists or records."""
    return (
        isinstance(value, pd.Index)
        and isinstance(value.dtype, pd.ArrowDtype)
        and _is_flat(value.dtype.pyarrow_dtype)
    )


def _is_flat(kind: Any) -> bool:
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        return _is_flat(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return _is_flat(kind.storage_type)
    # Nulls and views may stand for any amount of data in a few bytes.
    unbounded = kind.id in (pa.string_view().id, pa.binary_view().id, pa.null().id)
    return kind.num_fields == 0 and not unbounded and kind != pa.binary(0)


def index_parts(index: Any) -> list[Any]:
    """Return the arguments from which `arrow_index` makes the index again."""
    import pyarrow as pa

    chunks = index.array.__arrow_array__()
    schema = pa.schema([("", chunks.type)]).serialize().to_pybytes()
    return [schema, _array_parts(chunks.combine_chunks()), index.name]


def _array_parts(array: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        return [_array_parts(array.indices), _array_parts(array.dictionary)]
    # The copy leaves out what a slice does not show.
    array = pa.concat_arrays([array])
    return [len(array), [None if part is None else part.to_pybytes() for part in array.buffers()]]


def arrow_index(schema: bytes, parts: list[Any], name: Any) -> Any:
    """Return an index of the Arrow type that `schema` describes."""
    import pyarrow as pa

    (kind,) = pa.ipc.read_schema(pa.py_buffer(schema)).types
    if not _is_flat(kind):
        raise ValueError(f"it holds labels of type {kind}")
    return pd.Index(pd.arrays.ArrowExtensionArray(_array(kind, *parts)), name=name)


def _array(kind: Any, first: Any, second: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(kind):
        codes, levels = _array(kind.index_type, *first), _array(kind.value_type, *second)
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=kind.ordered)
    buffers = [None if part is None else pa.py_buffer(part) for part in second]
    array = pa.Array.from_buffers(kind, first, buffers)
    array.validate(full=True)
    return array


def zone_name(zone: Any) -> str | None:
    """Name a time zone. One without a name or a fixed offset is UTC, which keeps the instants."""
    if zone is None:
        return None
    if type(zone).__module__.startswith("dateutil"):
        # It shows the file from which it was read, under the system's folder or its own.
        found = re.fullmatch(r"tzfile\('(?:.*zoneinfo[^/]*/)?(.*)'\)", repr(zone))
        name = f"dateutil/{found[1]}" if found else ""
        if repr(zone) == "tzutc()":
            name = "dateutil/UTC"
    else:
        # Those of zoneinfo and pytz. A fixed offset may be called anything, such as "CET".
        name = getattr(zone, "key", None) or getattr(zone, "zone", None) or ""
    if _known(name) is not None:
        return name
    return str(dt.timezone(zone.utcoffset(None) or dt.timedelta()))


def named_zone(name: str) -> Any:
    """Return the zone of this name, or UTC if it is not known here."""
    return _known(name) or dt.UTC


# Each label of an index of objects asks again.
@lru_cache
def _known(name: str) -> Any:
    if found := re.fullmatch(r"UTC([+-])(\d\d):(\d\d)(?::([\d.]+))?", name):
        offset = dt.timedelta(0, float(found[4] or 0), hours=int(found[2]), minutes=int(found[3]))
        return dt.timezone(offset if found[1] == "+" else -offset)
    if not _NAME.fullmatch(name):
        return None
    with suppress(KeyError, ValueError, OSError):
        times = pd.DatetimeIndex([0], tz="UTC").tz_convert(name)
        try:
            times.to_pydatetime()
        except AttributeError:
            # pandas 2 cannot use the zones of dateutil 4. This one keeps the same clock.
            return ZoneInfo(name.removeprefix("dateutil/"))
        return times.tz
    return None
