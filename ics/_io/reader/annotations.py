"""Rows that describe a table's columns and are no observations: units, limits, more headers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby, takewhile

from ics._errors import DataError, warn
from ics._io.reader.model import TextRow
from ics._words import plural

_SIDE = r"(?:lo|low|lower|hi|high|up|upper|min|max)"
_LIMIT = r"(?:limits?|lim|spec|specification|tol|tolerance|bound)"
_CERTAIN = re.compile(
    rf"[lu]sl|{_SIDE}(?: ?(?:spec|specification|control|test))? ?{_LIMIT}"
    rf"|{_LIMIT} ?(?:{_SIDE}|[lhu])|units?|einheit(?:en)?|unités?"
)
# These may also be the name of a person, a shop, a college or a dose.
_POSSIBLE = re.compile(
    rf"{_SIDE}|{_LIMIT}|minimum|maximum|[luh][ct]?l|[uo][st]g"
    r"|(?:target|nominal)(?: value)?|soll(?:wert)?"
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


def refuse_annotations(
    rows: list[TextRow], count: Callable[[TextRow], tuple[int, int]], has_header: bool, word: str
) -> None:
    """Refuse such rows at the top of a table, with one --skip for all of them.

    `count` gives the numbers and the words that a row has in the columns of numbers.
    """
    top = rows[: min(_TOP_ROWS, len(rows) - 1)]
    labels = {row.line: label for row in top if (label := _limit_label(row, rows))}

    def is_odd(row: TextRow) -> bool:
        numbers, words = count(row)
        return row.line in labels or (has_header and (words > numbers or not numbers))

    run = list(takewhile(is_odd, top))
    # An empty row of data may follow.
    while run and run[-1].line not in labels and not count(run[-1])[1]:
        run.pop()
    certain = [line for line, (_, cell) in labels.items() if names_no_observation(cell)]
    possible = [row.line for row in run if row.line in labels]
    wordy = [row for row in run if count(row)[0] == 0 < count(row)[1]]
    if not (certain or wordy or len(possible) > 1):
        if not possible:
            return
        column, cell = labels[possible[0]]
        others = ("".join(row.cells[column : column + 1]) for row in rows[len(run) :])
        # Among P1, P2, … a lone word is no observation's name.
        if not all(re.search(r"\d|^$", other) for other in others):
            warn(
                f"The row {cell!r} in {word} {possible[0]} is used as an observation. If it holds "
                f"limits, pass --skip {possible[0]}.",
                UserWarning,
            )
            return
    lines = sorted({*certain, *(row.line for row in run), *(labels if certain else ())})
    if run:
        # Test numbers and the like may stand among the limits.
        lines = [row.line for row in top if row.line <= lines[-1]]
    first = {row.line: next(filter(None, row.cells))[:_LONGEST] for row in top}
    shown = ", ".join(repr(labels[line][1] if line in labels else first[line]) for line in lines)
    codes = " If the words stand for missing values, see --missing-codes."
    raise DataError(
        "The table seems to begin with units, limits or more headings, in "
        f"{plural(word, len(lines))} {as_ranges(lines)} ({shown}), which are no observations. "
        f"Pass --skip {as_ranges(lines)}.{codes if wordy and not labels else ''}"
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


def as_ranges(lines: Sequence[int]) -> str:
    """Write rising numbers as --skip takes them: 2-4,7."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(lines), lambda p: p[1] - p[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
