"""Time zones by names from which pandas makes them again."""

import datetime as dt
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

# A name is looked up as a file, so one from a saved fit must not lead out of the zones' folder.
_NAME = re.compile(r"(dateutil/)?(?!dateutil/)[A-Za-z][\w+:-]*(/[\w+-]+)*")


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
