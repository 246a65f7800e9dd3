"""Headers of several rows: groups of columns above the names, and units below them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ics._io.reader.annotations import names_no_observation
from ics._io.reader.model import TextRow
from ics._io.reader.numbers import MISSING, SHORT_UNITS, is_unit, looks_numeric

# What pandas and R's readr call an unnamed column, and write when the table is saved again.
UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)*|\.\.\.\d+")


class Header(NamedTuple):
    """A name for each column, and the place of the first row among the file's first records."""

    names: TextRow
    start: int
    # The group above each column, if the names differ without it.
    groups: Sequence[str]
    # So many columns at the left are known to be pandas' index.
    levels: int


def join_header(head: list[TextRow], place: int, numeric: list[int]) -> Header | None:
    """Join the header at `place` with its other rows, if it has any.

    `numeric` are the columns of numbers.
    """
    top = bottom = place
    if place + 2 < len(head) and not any(map(looks_numeric, head[place + 1].cells)):
        first = TextRow(head[place].line, _before_pandas(head[place].cells))
        if _divides(head[place + 1 :], [first], numeric):
            head = [*head[:place], first, *head[place + 1 :]]
    while bottom + 2 < len(head) and _divides(head[bottom + 1 :], head[top : bottom + 1], numeric):
        bottom += 1
    while top and names_groups(head[top - 1], head[top : bottom + 1], numeric):
        top -= 1
    if top == bottom:
        return None
    names, groups, start = _joined(head[top : bottom + 1]), [], bottom + 1
    if bottom == place and not _has_repeats(head[place].cells):
        names, groups = head[place].cells, _joined(head[top:bottom])
    index = _index_names(head[start], names) if start + 1 < len(head) else []
    names = [*index, *names[len(index) :]]
    return Header(TextRow(head[bottom].line, names), start + bool(index), groups, len(index))


def _before_pandas(cells: list[str]) -> list[str]:
    """Return names as they were before pandas filled the gaps, and made x, x.1 of x, x."""
    known = set(cells)
    stems = (re.sub(r"\.\d+$", "", cell) for cell in cells)
    pairs = zip(cells, stems, strict=True)
    return ["" if UNNAMED.fullmatch(c) else stem if stem in known else c for c, stem in pairs]


def named_from_below(names: list[str], below: list[str]) -> list[str]:
    """Tell apart the columns under one wide name by a row of units, as x and y under "place"."""
    named, groups = list(names), _spread(names)
    for j in range(1, min(len(names), len(below))):
        if groups[j] and not names[j] and "" != below[j] != below[j - 1] != "":
            named[j - 1 : j + 1] = (f"{groups[j]} {cell}" for cell in below[j - 1 : j + 1])
    return named


def _index_names(row: TextRow, names: list[str]) -> list[str]:
    """Return the names of pandas' index, which it writes in a row of their own below no others."""
    given = [cell for cell in row.cells if cell]
    leads = row.cells[: len(given)] == given and not any(names[: len(given)])
    return given if leads and not any(map(looks_numeric, given)) else []


def _divides(below: list[TextRow], header: list[TextRow], numeric: list[int]) -> bool:
    """Return whether the first row below a header tells apart columns that share a name."""
    row, above, groups = below[0], header[-1], _spread(_joined(header))
    if row.line != above.line + 1 or len(row.cells) != len(above.cells):
        return False
    if _repeats(_joined([*header, row]), numeric) >= _repeats(groups, numeric):
        return False
    cells = _over(row.cells, numeric)
    if any(map(looks_numeric, cells)):
        # Years or doses are names if each group has the same, as it has in no other row.
        alike = [_is_alike_in_groups(each.cells, groups, numeric) for each in below]
        return alike[0] and not any(alike[1:])
    return any(cells) and MISSING.isdisjoint(filter(None, cells)) and not holds_units(row.cells)


def _is_alike_in_groups(cells: list[str], groups: list[str], numeric: list[int]) -> bool:
    members = defaultdict(list)
    for group, cell in zip(_over(groups, numeric), _over(cells, numeric), strict=False):
        members[group].append(cell)
    divided = [tuple(each) for each in members.values() if len(each) > 1 and all(each)]
    return len(divided) > 1 == len(set(divided))


def names_groups(row: TextRow, header: list[TextRow], numeric: list[int]) -> bool:
    """Return whether the row above a header names groups of its columns, and is no title."""
    if row.line != header[0].line - 1 or len(row.cells) != len(header[0].cells):
        return False
    cells = _over(row.cells, numeric)
    spans = len(set(cells)) > 1 and _repeats(row.cells, numeric) > 0
    tells_apart = _repeats(_joined([row, *header]), numeric) < _repeats(_joined(header), numeric)
    return (spans or tells_apart) and not holds_units(row.cells)


def _joined(rows: list[TextRow]) -> list[str]:
    """Return each column's names in one."""
    *groups, last = (row.cells for row in rows)
    if _has_repeats(last):
        # Without merged cells, a group's name may stand above its first column only.
        groups = [cells if _has_repeats(cells) else _spread(cells) for cells in groups]
    columns = zip(*groups, last, strict=True)
    return [" ".join(dict.fromkeys(filter(None, names))) for names in columns]


def _spread(cells: list[str]) -> list[str]:
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread


def _has_repeats(cells: list[str]) -> bool:
    return _repeats(cells, range(len(cells))) > 0


def _repeats(cells: list[str], columns: Iterable[int]) -> int:
    names = list(filter(None, _over(cells, columns)))
    return len(names) - len(set(names))


def _over(cells: list[str], columns: Iterable[int]) -> list[str]:
    return [cells[j] for j in columns if j < len(cells)]


def units_in(rows: Iterable[TextRow], names: Sequence[str]) -> dict[str, str]:
    """Return the columns' units from the first of these rows that holds units, if any does."""
    for _, cells in rows:
        if holds_units(cells) and len(cells) >= len(names):
            units = zip(names, map(_bare, cells), strict=False)
            return {name: unit for name, unit in units if unit not in MISSING}
    return {}


def holds_units(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell not in MISSING]
    units = [c for c in given if is_unit(c)]
    if not given or any(map(looks_numeric, given)):
        return False
    # "min" beside "max" is no unit, and nor is a lone letter beside others.
    sure = any(cell not in SHORT_UNITS for cell in units) or len(units) == len(given)
    return names_no_observation(cells[0]) or sure


def _bare(unit: str) -> str:
    return unit[1:-1].strip() if unit[:1] + unit[-1:] in ("()", "[]") else unit
