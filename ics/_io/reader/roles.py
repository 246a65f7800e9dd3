"""What a column is if it is no measurement: an identifier, a code or a date."""

import re
from collections.abc import Collection
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ics._linalg.dense import Array

if TYPE_CHECKING:
    from pandas import Series


def _any_of(words: str) -> str:
    return f"(?:{'|'.join(words.split())})"


# The patterns match a name as `_words` writes it.
_COUNTER = re.compile(r"row ?(names?|id)?|index|id|level 0|unnamed 0")
_NUMBER = _any_of("number num nbr no nr nummer numero número numéro # n° nº")
_BATCH = _any_of("batch lot run record lote")
# Alone, these name a thing or a class, and so no quantity.
_THING = _any_of(
    "sample specimen subject patient participant respondent student employee customer player team "
    "household station site well borehole plot wafer machine operator trial replicate rep "
    "class category type group label cluster facies species sex gender region zone bib"
)
# These may also name what is counted or measured.
_NUMBERED = _any_of(
    "serial seq sequence row line rec case test item part unit order invoice account client user "
    "person animal product model job ticket phone card lab field hole core valve sensor device "
    "channel cycle scan shot heat coil shift block game match jersey store school state county "
    "country postal post ref reference entry event session survey experiment catalog id obs "
    "observation"
)
_OWNER = f"(?:{_BATCH}|{_THING}|{_NUMBERED})"
_IDENTIFIER = re.compile(
    r"(.* )?(id|ident|identifier|uid|uuid|guid|serial|zip|fips|sku|isbn|uwi|seqn|nr|c[oó]digo"
    r"|\w*(?<!en)(?<!de)code|date|datetime|time ?stamp)"
    rf"|(.* )?{_OWNER} ?(id|key|{_NUMBER})|(id|code) ?{_OWNER}|{_BATCH}"
)
# Before "lot" or "run" these make a quantity, as in sqft_lot.
_QUANTITY = _any_of(
    "in last size length time distance area sqft yield weight mass cost price miles km yards home "
    "long longest world max min"
)
# These need values that recur or rise: Sample may also be the size of one.
_GROUPING = re.compile(rf"{_THING}|(?!.*\b{_QUANTITY} ).* {_BATCH}")
_MAY_COUNT = re.compile(
    rf".*(id|idx|index|key|order|rank|{_NUMBER})|(id|{_NUMBER}) .*|{_OWNER}|rk|s ?n|n"
)
# Lines of code, units per batch, sales to date, n_id.
_COUNTED = re.compile(r"\b(per|of|by|to|since) \w+$|^(n|count|total|sum|mean|avg|average) ")
_YEAR = _any_of("year yr yy yyyy season jahr ann[ée]e a[ñn]o anno")
_PART_OF_DATE = re.compile(
    r"month|mo|day|dy|hour|hr|minute|second|dd|hh|week|quarter|doy"
    r"|day of (year|month|week)|julian day"
)
# A count from 0 or 1 under such a name is a quantity that was stepped through.
_AXIS = re.compile(
    r"\b(t|x|time|s|ms|sec|seconds?|min|minutes?|h|hours?|days?|age|dose|depth|distance|position"
    r"|length|step|m|cm|mm|km)\b"
)
_FIRST_YEAR, _LAST_YEAR = 1500, 2200
# In fewer rows, a run of whole numbers may well be chance.
FEWEST_ROWS = 10

_DAYS = ("%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%Y %m %d", "%d %b %Y", "%d %b %y")
_WORDED_DAYS = ("%b %d %Y", "%B %d %Y", "%d %B %Y", "%b %Y", "%B %Y")
_TIMES = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S %f", " %I:%M %p", " %I:%M:%S %p")
_ISO = re.compile(r"[12]\d{3}(-\d\d(-\d\d.*)?|[01]\d[0-3]\d)")


def _words(name: str) -> str:
    """Return a name's words in small letters: "sample id" for SampleID, or its repeat SampleID.1"""
    name = re.sub(r"(?<=\w)\.\d+$|^#(?=\w)", "", name)
    name = re.sub(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"(?:[^\W_]|°)+|#", name.casefold()))


def may_name_codes(name: str) -> bool:
    """Return whether whole numbers under this name may be labels. `are_codes` decides."""
    words = _words(name)
    patterns = _COUNTER, _IDENTIFIER, _GROUPING, _MAY_COUNT
    return any(each.fullmatch(words) for each in patterns) or bool(re.search(_YEAR, words))


def counts_rows(name: str, values: Array) -> bool:
    """Return whether whole numbers rise or are a shuffled run, under the name of a row counter."""
    if not _COUNTER.fullmatch(_words(name)):
        return False
    return bool((np.diff(values) > 0).all() or (np.diff(np.sort(values)) == 1).all())


def are_codes(name: str, values: Array, names: Collection[str]) -> bool:
    """Return whether a column's whole numbers, among columns of these `names`, measure nothing."""
    words, levels = _words(name), np.unique(values)
    if counts_rows(name, values) or _are_years(words, levels):
        return True
    # Beside an outer diameter, ID is the inner one.
    is_bore = "ID" in name and name.replace("ID", "OD") in names
    if _COUNTED.search(words) or is_bore:
        return False
    recur_or_rise = 2 * len(levels) <= len(values) or (np.diff(values) >= 0).all()
    if _IDENTIFIER.fullmatch(words) or (recur_or_rise and _GROUPING.fullmatch(words)):
        return True
    is_run = len(levels) == len(values) >= FEWEST_ROWS and np.median(np.diff(levels)) == 1
    return bool(is_run) and may_name_codes(name)


def numbers_rows(name: str, values: Array) -> bool:
    """Return whether a table's first column is 1, 2, 3, … or 0, 1, 2, …, whatever it is called."""
    return bool(
        len(values) >= FEWEST_ROWS
        and values[0] in (0, 1)
        and (np.diff(values) == 1).all()
        and not _AXIS.search(_words(name))
    )


def _are_years(words: str, levels: Array) -> bool:
    if re.fullmatch(_YEAR, words):
        return True
    if levels[0] >= _FIRST_YEAR and levels[-1] <= _LAST_YEAR:
        return bool(re.search(rf"(?<!per )(\b{_YEAR}(\b|\d|built)|year$)", words))
    return bool(re.fullmatch(f"(model|birth|fiscal|school|survey|study) {_YEAR}", words))


def parts_of_dates(codes: Collection[str], names: Collection[str]) -> list[str]:
    """Return the columns such as month and day, if the year is among the `codes`."""
    if not any(re.fullmatch(_YEAR, _words(name)) for name in codes):
        return []
    # Without DD, it may be millimetres.
    month = "mm" if "dd" in map(_words, names) else None
    return [n for n in names if _PART_OF_DATE.fullmatch(_words(n)) or _words(n) == month]


def has_levels(column: "Series") -> bool:
    """Return whether a column's values have two rows or more on average, as a category's do."""
    return bool(2 * column.nunique() <= len(column))


def as_dates(labels: "Series") -> "Series | None":
    """Return the dates that all the labels spell, with NaT for an empty one; or else None."""
    import pandas as pd

    given = labels.mask(labels == "")
    if (first := given.first_valid_index()) is None:
        return None
    forms = ["ISO8601"]
    if not _ISO.fullmatch(given[first]):
        if not re.search(r"\d\W+\w+\W+\d|[a-z]\W+(\d+\W+)?\d{4}", given[first]):
            return None
        given = given.str.replace(r"[-/., ]+", " ", regex=True)
        forms = ["".join(form) for form in product((*_DAYS, *_WORDED_DAYS), _TIMES)]

    def read(cells: "Series", form: str) -> "Series":
        return pd.to_datetime(cells, format=form, errors="coerce", utc=True).dt.tz_localize(None)

    found = (read(given, form) for form in forms if read(given[[first]], form).count())
    whole = [dates for dates in found if dates.count() == given.count()]
    # Where the day and the month may be swapped, the right order makes the shorter steps.
    return min(whole, key=lambda dates: dates.dropna().diff().dt.days.abs().sum(), default=None)
