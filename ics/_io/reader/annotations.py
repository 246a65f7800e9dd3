"""Rows that describe a table's columns and are no observations: units, limits, more headers."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import takewhile

from ics._errors import warn
from ics._io.reader.faults import Fault, FaultsError, as_ranges
from ics._io.reader.model import TextRow
from ics._io.reader.numbers import MISSING, is_failure, is_unit, looks_numeric
from ics._words import plural

_SIDE = r"(?:lo|low|lower|hi|high|up|upper|min|max)"
_LIMIT = r"(?:limits?|lim|spec|specification|tol|tolerance|bound)"
_CERTAIN = re.compile(
    rf"[lu]sl|{_SIDE}(?: ?(?:spec|specification|control|test))? ?{_LIMIT}"
    rf"|{_LIMIT} ?(?:{_SIDE}|[lhu])|units?|einheit(?:en)?|unités?|uom"
    rf"|(?:{_SIDE} |method )?(?:det|detection|reporting|quantification) {_LIMIT}"
    r"|limits? of (?:detection|reporting|quanti\w+)|(?:lower |upper )?detection"
)
# In small letters, these may be places.
_LABORATORY = re.compile(r"L[Oo][DQR]|MDL")
_WITH_UNIT = re.compile(r" ?[(\[][^(\[]*(pp[mb]|[%/]).*")
# These may also be the name of a person, a shop, a college or a dose.
_POSSIBLE = re.compile(
    rf"{_SIDE}|{_LIMIT}|minimum|maximum|[luh][ct]?l|[uo][st]g"
    r"|(?:target|nominal)(?: value)?|soll(?:wert)?|[lru]?dl|rl"
)
_NO_RESULT = re.compile(r"ND|nd|(?i:n\.[ad]\.|bdl|err|error|missing)|<.*")
_TOP_ROWS, _LONGEST = 12, 40
# Between the names and the units may stand a row or two of numbers, such as channels.
_BETWEEN = 2
_NUMERALS = "0123456789-"


def _key(cell: str) -> str:
    return " ".join(re.sub(r"[-_.:#*]", " ", cell[:_LONGEST]).casefold().split())


def names_no_observation(cell: str) -> bool:
    """Return whether a row's label says for certain that it holds limits or units."""
    cell = _WITH_UNIT.sub("", cell[:_LONGEST])
    return bool(_CERTAIN.fullmatch(_key(cell)) or _LABORATORY.fullmatch(cell))


def may_name_limits(cell: str) -> bool:
    """Return whether a row's label may say that it holds limits or units."""
    return names_no_observation(cell) or bool(_POSSIBLE.fullmatch(_key(cell)))


def leading_annotations(
    rows: list[TextRow],
    count: Callable[[TextRow], tuple[int, int]],
    numeric: Collection[int],
    has_header: bool,
    word: str,
) -> list[TextRow]:
    """Return such rows at the top of a table. If in doubt, refuse them with one --skip for all.

    `count` gives the numbers and the words that a row has in the `numeric` columns.
    """
    top = rows[: min(_TOP_ROWS, len(rows) - 1)]
    labels = {row.line: label for row in top if (label := _limit_label(row, rows))}
    run = list(takewhile(lambda row: row.line in labels, top))
    if has_header:
        run = _heading_rows(rows, top, labels, count, numeric)
    certain = [line for line, (_, cell) in labels.items() if names_no_observation(cell)]
    possible = [row.line for row in run if row.line in labels]
    wordy = len(run) > len(possible)
    if not (certain or wordy or len(possible) > 1):
        if not possible:
            return []
        column, cell = labels[possible[0]]
        others = ("".join(row.cells[column : column + 1]) for row in rows[len(run) :])
        # Among P1, P2, … a lone word is no observation's name.
        if not all(re.search(r"\d|^$", other) for other in others):
            warn(
                f"The row {cell!r} in {word} {possible[0]} is used as an observation. If it holds "
                f"limits, pass --skip {possible[0]}.",
                UserWarning,
            )
            return []
    lines = sorted({*certain, *(row.line for row in run), *(labels if certain else ())})
    if len(lines) == len(run) and (certain or wordy):
        return run
    if run:
        # Test numbers and the like may stand among the limits.
        lines = [row.line for row in top if row.line <= lines[-1]]
    first = {row.line: next(filter(None, row.cells))[:_LONGEST] for row in top}
    shown = ", ".join(repr(labels[line][1] if line in labels else first[line]) for line in lines)
    found = (
        "The table seems to begin with units, limits or more headings, in "
        f"{plural(word, len(lines))} {as_ranges(lines)} ({shown}), which are no observations"
    )
    raise FaultsError(Fault(found, f"Pass --skip {as_ranges(lines)}.", skip=lines))


def _heading_rows(
    rows: list[TextRow],
    top: list[TextRow],
    labels: Mapping[int, tuple[int, str]],
    count: Callable[[TextRow], tuple[int, int]],
    numeric: Collection[int],
) -> list[TextRow]:
    """Return the rows at the `top` that are unlike observations."""

    def measured(row: TextRow) -> Iterator[str]:
        return (cell for j, cell in enumerate(row.cells) if j in numeric)

    observations = [row for row in rows if any(map(looks_numeric, measured(row)))]

    def is_units(row: TextRow) -> bool:
        numbers, words = count(row)
        if row.line in labels:
            return names_no_observation(labels[row.line][1]) and not numbers
        units = sum(map(is_unit, measured(row)))
        # A quantity without a dimension has the unit 1.
        return units == words >= max(numbers, 2) if numbers else 2 * units >= max(words, 1)

    def has_label(row: TextRow) -> bool:
        return any(cell for j, cell in enumerate(row.cells) if j not in numeric)

    def is_heading(place: int) -> bool:
        row, (numbers, words) = top[place], count(top[place])
        if row.line in labels:
            return True
        if _resembles(row, observations, numeric):
            return False
        below = top[place + 1 : place + 1 + _BETWEEN] if len(numeric) > 1 else []
        if any(is_units(x) and not _resembles(x, observations, numeric) for x in (row, *below)):
            return True
        unlabelled = not has_label(row) and all(map(has_label, rows[len(rows) // 2 :]))
        if place:
            # Below other headings, a lone row without a label holds limits.
            return not numbers or unlabelled
        # A single word may as well be a bad cell.
        return not numbers and words > 0 and (len(numeric) > 1 or unlabelled)

    return top[: sum(1 for _ in takewhile(is_heading, range(len(top))))]


def _resembles(row: TextRow, observations: list[TextRow], numeric: Collection[int]) -> bool:
    """Return whether a row shares with observations a word, such as ND, or its label's form."""

    def form(j: int, cell: str) -> str:
        return cell if j in numeric else re.sub(r"\d+", "0", cell)

    telling = {
        (j, form(j, cell))
        for j, cell in enumerate(row.cells)
        if cell not in MISSING
        and (not looks_numeric(cell) if j in numeric else re.search(r"\d", cell))
    }
    fails = any(j in numeric and (is_failure(c) or _NO_RESULT.fullmatch(c)) for j, c in telling)
    return fails or any(
        j < len(other.cells) and form(j, other.cells[j]) == like
        for j, like in telling
        for other in observations
        if other is not row
    )


def _limit_label(row: TextRow, rows: list[TextRow]) -> tuple[int, str] | None:
    """Return the place and text of a cell that names limits. A category's name would recur."""
    for j, cell in enumerate(row.cells):
        if cell[:1] not in _NUMERALS and may_name_limits(cell):
            column = Counter("".join(other.cells[j : j + 1]) for other in rows)
            # Elsewhere, as in a column of remarks, LSL may tell which limit a part failed.
            names_rows = not any(row.cells[:j]) or 2 * len(column) > len(rows)
            if column[cell] == 1 and names_rows:
                return j, cell
    return None
