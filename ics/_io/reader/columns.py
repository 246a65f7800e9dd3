"""Sorting a file's columns into variables and labels."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ics._data.labels import Names
from ics._errors import DataError
from ics._io.reader.checks import check_values, without_codes, without_infinity
from ics._io.reader.conversion import BEYOND_LIMIT, remarks, to_numbers
from ics._io.reader.layout import tidy_name
from ics._io.reader.model import SHOWN, Cells, ColumnChoice, FileTable
from ics._io.reader.numbers import MISSING, holds_measurements, spell, split_bound, to_number
from ics._io.reader.roles import (
    are_codes,
    counts_rows,
    may_name_codes,
    numbers_rows,
    parts_of_dates,
)
from ics._linalg.dense import Array
from ics._missing.policy import too_empty

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# Spaces of other kinds are part of a label's spelling.
_PADDING = " \t\r\n"
_HEAD = 100


def sort_columns(cells: Cells, choice: ColumnChoice, codes: Sequence[str]) -> FileTable:
    """Return the variables that the user chose, or else every column of numbers."""
    import pandas as pd

    frame, missing = cells.frame, MISSING | set(codes)
    if frame.empty:
        raise DataError("The table has no rows of numbers.")
    names = list(frame.columns)
    wanted = _wanted(choice, cells)
    label, groups = (
        None if name is None else _find(name, cells, flag)
        for name, flag in ((choice.label, "--label"), (choice.groups, "--groups"))
    )
    aside = {e.flag: _find(e.column, cells, e.flag) for e in choice.aside if e.column is not None}
    is_text = {name: dtype.kind == "O" for name, dtype in frame.dtypes.items()}

    def is_numeric(name: str) -> bool:
        return not is_text[name] or holds_measurements(frame[name].to_numpy(), missing)

    def is_worded(name: str) -> bool:
        return name in cells.value_labels or frame[name].dtype == bool or not is_numeric(name)

    coded = _coded(cells, missing, choice.by_position)
    coded = [name for name in coded if name not in wanted and name not in cells.categories]
    row_names = [name for name in cells.row_names if name not in wanted]
    categories = [name for name in (*cells.categories, *_booleans(frame)) if name not in wanted]
    # A category that reads as words is "text", as it would be in a CSV file.
    left_out = {name: "text" if is_worded(name) else "labels" for name in categories}
    left_out |= {name: "not chosen" for name in names if wanted and name not in wanted}
    left_out |= dict.fromkeys([*row_names, *coded], "labels")
    left_out |= dict.fromkeys(_select(choice.exclude, cells, "--exclude"), "excluded")
    left_out |= {name: "labels" for name in (label, groups) if name is not None}
    left_out |= {name: flag.split()[0].removeprefix("--") for flag, name in aside.items()}
    if choice.exactly is not None and (taken := [name for name in wanted if name in left_out]):
        raise DataError(f"Column {taken[0]!r} is needed as a variable, and cannot be left out.")

    aside_numbers = {
        flag: name
        for flag, _, kind in choice.aside
        if (name := aside.get(flag)) is not None
        and (
            kind == "numbers" or (kind == "either" and name not in categories and is_numeric(name))
        )
    }
    unsorted = [name for name in names if name not in left_out]
    left_out |= {name: "text" for name in unsorted if not (name in wanted or is_numeric(name))}
    used = list(wanted) if choice.exactly is not None else [n for n in names if n not in left_out]
    needed = {*(used if choice.by_position else wanted), *aside_numbers.values()}
    read = {
        name: to_numbers(cells, name, missing, choice)
        for name in (*used, *aside_numbers.values())
        if is_text[name]
    }
    unfit = {name: each.unfit for name, each in read.items() if each.unfit and name not in needed}
    if any(each.beyond for each in read.values()):
        # Alone, a column of nothing but <2 could be a class.
        worded = (name for name in unsorted if left_out.get(name) == "text")
        unfit |= {name: BEYOND_LIMIT for name in worded if _all_below(frame[name], missing)}
    left_out |= unfit
    used = [name for name in used if name not in unfit]
    read = {name: each for name, each in read.items() if name not in unfit}
    converted = {name: each.numbers for name, each in read.items()}
    units = {name: cells.units[name] for name in used if name in cells.units}
    units |= {name: each.unit for name, each in read.items() if each.unit}

    # Beside numbers, booleans would make an array of objects.
    converted |= {name: frame[name].to_numpy(float) for name in _booleans(frame) if name in used}
    numbers = without_codes(_take(frame, used, converted), codes)
    if choice.infinity_is_missing:
        numbers = without_infinity(numbers, cells.origin)
    imputes = choice.missing == "fill"
    # A model can judge rows without any of its columns.
    for name in [] if imputes and choice.exactly is not None else _empty_columns(numbers):
        if name in wanted:
            way_out = "Leave it out of --columns" if choice.exactly is None else "It is needed"
            raise DataError(f"Column {name!r} is empty. {way_out}.")
        left_out[name] = "empty"
    if imputes and choice.exactly is None and not numbers.empty:
        counts = numbers.count()
        sparse = counts[too_empty(counts.to_numpy()) & (counts > 0)]
        left_out |= dict.fromkeys(sparse.index, "too empty to fill")
    numbers = _take(numbers, [name for name in used if name not in left_out], {})
    if choice.exactly is not None:
        asked = list(dict.fromkeys(choice.exactly))
        units = {new: units.get(name, "") for new, name in zip(asked, numbers, strict=True)}
        numbers = numbers.set_axis(asked, axis=1)
    if numbers.empty:
        flags = "--separator, --decimal and --header"
        if wanted or choice.exclude or choice.labels or categories or coded:
            flags = "--columns, --exclude and --label"
        how = f", read as {cells.origin.description}. See {flags}" if cells.origin.is_file else ""
        raise DataError(f"No column of numbers is left among the {_listing(names)}{how}.")

    aside_labels = {flag: name for flag, name in aside.items() if flag not in aside_numbers}
    numeric = {*used, *aside_numbers.values(), *(n for n in unfit if unfit[n] == BEYOND_LIMIT)}
    named = {label, groups, *aside_labels.values(), *row_names, *categories}
    named |= set(coded) - numeric
    texts = [
        n for n in names if n in named or ((is_text[n] or cells.keeps_unused) and n not in numeric)
    ]
    labels = pd.DataFrame(
        {name: _spelled(frame[name], cells.value_labels.get(name, {})) for name in texts},
        index=frame.index,
    )
    # A name says more than a count.
    last = {*coded, *unfit}
    candidates = [*row_names, *sorted(texts, key=last.__contains__)]
    set_aside = {flag: labels[name] for flag, name in aside_labels.items()}
    for flag, name in aside_numbers.items():
        set_aside[flag] = without_codes(_take(frame, [name], converted), codes)[name].astype(float)
    table = FileTable(
        numbers=numbers,
        labels=labels,
        row_names=label or next((name for name in candidates if labels[name].is_unique), None),
        groups=groups,
        left_out={name: left_out[name] for name in names if name in left_out},
        origin=cells.origin,
        aside=set_aside,
        units={name: unit for name, unit in units.items() if unit},
        headings=cells.headings,
        descriptive=[
            name
            for name in texts
            if left_out[name] != "excluded"
            and (name in named or name in unfit or not is_numeric(name))
        ],
        limits={name: each.beyond for name, each in read.items() if each.beyond},
        below_limit=choice.below_limit,
    )
    faults = [fault for each in read.values() for fault in each.faults]
    check_values(table, choice.missing != "refuse", list(remarks(cells, read)), faults)
    return table


def _booleans(frame: "DataFrame") -> list[str]:
    """Return the columns of True and False, unless they are all that the table has to analyse."""
    kinds = {name: dtype.kind for name, dtype in frame.dtypes.items()}
    if set("iuf").isdisjoint(kinds.values()):
        return []
    return [name for name, kind in kinds.items() if kind == "b"]


def _coded(cells: Cells, missing: Collection[str], only_counters: bool) -> list[str]:
    """Return the columns whose whole numbers are identifiers or codes."""
    names = list(cells.frame)

    def is_coded(name: str) -> bool:
        named = may_name_codes(name)
        if not (named or name == names[0]) or (values := whole(name)) is None:
            return False
        if only_counters:
            return len(values) == len(cells.frame) and counts_rows(name, values)
        return (named and are_codes(name, values, names)) or (
            name == names[0] and numbers_rows(name, values)
        )

    def whole(name: str) -> Array | None:
        return _whole_numbers(cells.frame[name].to_numpy(), cells, missing)

    coded = list(filter(is_coded, names))
    return coded + [name for name in parts_of_dates(coded, names) if whole(name) is not None]


def _whole_numbers(column: NDArray[Any], cells: Cells, missing: Collection[str]) -> Array | None:
    """Return a column's numbers if all are whole. Words may stand among them, as 17b does."""
    import pandas as pd

    if column.dtype.kind == "O":
        if not holds_measurements(column, missing):
            return None
        places, distinct = pd.factorize(column)
        # Thousands may be grouped by either mark.
        decimal = replace(cells.decimal, grouped=True)
        column = np.array([to_number(cell.strip(), decimal) for cell in distinct], float)[places]
    if column.dtype.kind == "b" or (np.nan_to_num(column[:_HEAD]) % 1).any():
        return None
    values = column[np.isfinite(column)].astype(float)
    return values if len(values) and not (values % 1).any() else None


def _all_below(column: "Series", missing: Collection[str]) -> bool:
    cells = (cell for cell in map(str.strip, column.unique()) if cell not in missing)
    return all(split_bound(cell)[0] < 0 for cell in cells)


def _empty_columns(numbers: "DataFrame") -> list[str]:
    # Most columns show a value at once, and are not searched.
    doubtful = numbers.columns[numbers.iloc[:_HEAD].isna().to_numpy().all(axis=0)]
    if not len(doubtful):
        return []
    # fmax skips NaN, and needs no copy of a mapped array.
    return list(numbers.columns[np.isnan(np.fmax.reduce(numbers.to_numpy(), axis=0))])


def _spelled(column: "Series", words: dict[float, str]) -> "Series":
    import pandas as pd

    values = column.to_numpy()
    # A float32 would gain digits as a Python float.
    cells = values if values.dtype == np.float32 else values.tolist()
    texts = cells if values.dtype.kind == "O" else map(spell, cells)
    if words:
        texts = map(words.get, values.tolist(), texts)
    return pd.Series([text.strip(_PADDING) for text in texts], dtype=object)


def _wanted(choice: ColumnChoice, cells: Cells) -> dict[str, None]:
    if choice.exactly is None:
        return _select(choice.columns, cells, "--columns")
    return dict.fromkeys(_find(name, cells, "A variable is absent") for name in choice.exactly)


def _take(frame: "DataFrame", names: list[str], converted: dict[str, Array]) -> "DataFrame":
    import pandas as pd

    if not converted.keys().isdisjoint(names):
        return pd.DataFrame({name: converted.get(name, frame[name]) for name in names})
    return frame if names == list(frame.columns) else frame[names]


def _select(lists: Sequence[str], cells: Cells, flag: str) -> dict[str, None]:
    """Return the columns in lists such as "a,b,x:z". A name may itself hold those marks."""
    names = list(cells.frame.columns)
    chosen, known = [], {*names, *cells.short_names}
    for text in lists:
        for item in [text] if tidy_name(text) in known else text.split(","):
            if tidy_name(item) in known or item.count(":") != 1:
                chosen.append(_find(item, cells, flag))
            else:
                low, high = sorted(names.index(_find(end, cells, flag)) for end in item.split(":"))
                chosen += names[low : high + 1]
    return dict.fromkeys(chosen)


def _find(name: str, cells: Cells, flag: str) -> str:
    if (name := tidy_name(name)) in cells.frame:
        return name
    if name in cells.short_names:
        return cells.short_names[name]
    names = list(cells.frame.columns)
    nearest = [n for n in names if n.casefold() == name.casefold()] or get_close_matches(
        name, names
    )
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise DataError(
        f"{flag}: there is no column {name!r}.{hint} The file has the {_listing(names)}."
    )


def _listing(names: list[str]) -> str:
    return Names(len(names), tuple(name[:SHOWN] for name in names)).listed(range(len(names)))
