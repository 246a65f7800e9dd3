"""Rows that describe a table's columns and are no observations: units, limits, more headers."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import takewhile

from ics._errors import warn
from ics._io.reader.faults import Fault, FaultsError, as_ranges
from ics._io.reader.model import TextRow
from ics._io.reader.numbers import MISSING, is_unit
from ics._words import plural

_SIDE = r"(?:lo|low|lower|hi|high|up|upper|min|max)"
_LIMIT = r"(?:limits?|lim|spec|specification|tol|tolerance|bound)"
_CERTAIN = re.compile(
    rf"[lu]sl|{_SIDE}(?: ?(?:spec|specification|control|test))? ?{_LIMIT}"
    rf"|{_LIMIT} ?(?:{_SIDE}|[lhu])|units?|einheit(?:en)?|unités?|uom"
    rf"|(?:{_SIDE} |method )?(?:det|detection|reporting|quantification) {_LIMIT}"
    r"|limits? of (?:detection|reporting|quanti\w+)|(?:lower|upper) detection|lo[dqr]|mdl"
)
# These may also be the name of a person, a shop, a college or a dose.
_POSSIBLE = re.compile(
    rf"{_SIDE}|{_LIMIT}|minimum|maximum|[luh][ct]?l|[uo][st]g"
    r"|(?:target|nominal)(?: value)?|soll(?:wert)?|[lru]?dl|rl"
)
_TOP_ROWS, _LONGEST = 12, 40
_NUMERALS = "0123456789-"


def _key(cell: str) -> str:
    return " ".join(re.sub(r"[-_.:#*]", " ", cell[:_LONGEST]).casefold().split())


def names_no_observation(cell: str) -> bool:
    """Return whether a row's label says for certain that it holds limits or units."""
    return bool(_CERTAIN.fullmatch(_key(cell)))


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
    later = [row for row in rows if count(row)[0]]

    def is_odd(row: TextRow) -> bool:
        numbers, words = count(row)
        return row.line in labels or (has_header and (words > numbers or not numbers))

    def is_heading(row: TextRow) -> bool:
        numbers, words = count(row)
        if row.line in labels or not words:
            return row.line in labels
        # A single word, or words beside numbers, may as well be bad cells.
        in_words = not numbers and len(numeric) > 1 and not _resembles(row, later, numeric)
        return in_words or any(is_unit(cell) for j, cell in enumerate(row.cells) if j in numeric)

    run = list(takewhile(is_odd, top))
    while run and not is_heading(run[-1]):
        run.pop()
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
    if len(lines) == len(run) and (certain or not possible):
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


def _resembles(row: TextRow, observations: list[TextRow], numeric: Collection[int]) -> bool:
    """Return whether a row shares with observations a word, such as ND, or its label's form."""

    def form(j: int, cell: str) -> str:
        return cell if j in numeric else re.sub(r"\d+", "0", cell)

    telling = {
        (j, form(j, cell))
        for j, cell in enumerate(row.cells)
        if cell not in MISSING and (j in numeric or re.search(r"\d", cell))
    }
    return any(
        j < len(other.cells) and form(j, other.cells[j]) == like
        for j, like in telling
        for other in observations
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
