"""From a column of strings to numbers, or to the reason why it holds none."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ics._io.reader.faults import MOST_SKIPPED, Fault, in_lines
from ics._io.reader.model import SHOWN, Beyond, Cells, ColumnChoice
from ics._io.reader.numbers import (
    PARENTHESES,
    UNCALCULATED,
    Amount,
    is_failure,
    looks_numeric,
    marks_of,
    spell,
    split_bound,
    split_unit,
    to_number,
)
from ics._linalg.dense import Array, Indices

BEYOND_LIMIT = "mostly beyond a limit"
# A smaller share of cells in another unit are slips, which the user can correct.
_MIXED_SHARE = 0.1
# More kinds of bad cells in one column are no codes for "missing".
_MOST_CODES = 5
_NOT_PLAIN = "which is not a plain number"


@dataclass(frozen=True, eq=False)
class Converted:
    """A column's numbers. With `faults` they are not to be used, and the bad cells hold 0."""

    numbers: Array
    # The unit that all its cells have.
    unit: str = ""
    beyond: Beyond | None = None
    # Why it is no measurement, unless the user insists.
    unfit: str = ""
    faults: list[Fault] = field(default_factory=list)
    # The rows whose cell is no number of any kind.
    worded: Indices = field(default_factory=lambda: np.empty(0, np.intp))


def to_numbers(
    cells: Cells, name: str, missing: Collection[str], choice: ColumnChoice
) -> Converted:
    """Read a column of strings. Each distinct cell is read once."""
    import pandas as pd

    # They come in the order of their first rows.
    places, written = pd.factorize(cells.frame[name].to_numpy())
    distinct, counts = [cell.strip() for cell in written], np.bincount(places)
    numbers, sides = np.full(len(distinct), np.nan), np.zeros(len(distinct), int)
    amounts: dict[int, Amount] = {}
    bad: dict[int, tuple[str, str]] = {}
    # Limits are round, so >10,000 has no decimals.
    grouped = replace(cells.decimal, grouped=True)
    for place, cell in enumerate(distinct):
        if cell in missing:
            continue
        amount, side = Amount(cell), 0
        if (number := to_number(cell, cells.decimal)) is None:
            side, rest = split_bound(cell)
            amount = split_unit(rest)
            if (number := to_number(amount.number, grouped if side else cells.decimal)) is None:
                bad[place] = _why_unread(cell, amount, cells)
                continue
        numbers[place], amounts[place], sides[place] = number, amount, side

    units: Counter[str] = Counter()
    for place, amount in amounts.items():
        # A limit may be written without the unit.
        if amount.unit or not sides[place]:
            units[amount.unit] += counts[place]
    unit = max(units, key=units.__getitem__, default="")
    worded = [k for k, (why, _) in bad.items() if why == _NOT_PLAIN]
    present = counts[[*amounts, *bad]].sum()
    unfit = _unfit(present, counts[sides != 0].sum(), counts[worded].sum(), units)

    # Beside minus signs, parentheses mean something else, such as a doubtful value.
    signed = any(numbers[k] < 0 and not amount.in_parentheses for k, amount in amounts.items())
    for place, amount in amounts.items():
        if amount.unit != unit and (amount.unit or not sides[place]):
            bad[place] = (
                "but other cells " + (f"are in {unit!r}" if unit else "have no unit"),
                "Mixed units are not converted: correct them, or pass the column to --exclude.",
            )
        elif amount.in_parentheses and signed:
            bad[place] = _why_unread(distinct[place], amount, cells)

    def found(place: int) -> str:
        return _found(cells, name, int(np.argmax(places == place)))

    kinds = sorted(bad)[: _MOST_CODES + 1]
    faults = [Fault(f"{found(k)}, {bad[k][0]}", bad[k][1], codes=[distinct[k]]) for k in kinds]
    if len(bad) > _MOST_CODES or not all(k in worded and _is_code(distinct[k]) for k in kinds):
        more = f"; likewise {rest:,} more" if (rest := counts[list(bad)].sum() - 1) else ""
        way_out = [name] if choice.exactly is None else []
        faults = [Fault(faults[0].found + more, faults[0].advice, exclude=way_out)]
        # What else the column holds no longer matters.
        numbers[:], sides[:] = 0, 0
    numbers[list(bad)] = 0

    beyond = None
    if sides.any():
        if choice.below_limit == "refuse":
            advice = (
                "Pass --below-limit half to take half of a lower limit, and an upper one as it "
                "is; or --below-limit missing."
            )
            first = found(int(np.flatnonzero(sides)[0]))
            faults.append(Fault(f"{first}, which is only a limit", advice, below_limit=True))
        # Half of a negative limit would lie above it.
        numbers[(sides < 0) & (numbers > 0)] /= 2
        if choice.below_limit == "missing":
            numbers[sides != 0] = np.nan
        below, above = (int(counts[sides == side].sum()) for side in (-1, 1))
        beyond = Beyond(below, above, frozenset(numbers[sides != 0].tolist()))
    if any(amount.in_parentheses for amount in amounts.values()):
        unit = ", ".join(filter(None, [unit, PARENTHESES]))
    rows = np.flatnonzero(np.isin(places, worded))
    return Converted(numbers[places], unit, beyond, unfit, faults, rows)


def _unfit(present: int, limits: int, words: int, units: Counter[str]) -> str:
    """Return why a column with these counts of cells is no measurement, or else nothing."""
    if 2 * (limits + words) > present:
        return BEYOND_LIMIT if limits >= words else "mostly text"
    others = units.total() - max(units.values(), default=0)
    has_units = 2 * (units.total() - units[""]) > present
    return "mixed units" if has_units and others > max(1, _MIXED_SHARE * present) else ""


def _is_code(cell: str) -> bool:
    return len(cell) <= SHOWN and "," not in cell and cell.isprintable()


def _found(cells: Cells, name: str, row: int) -> str:
    cell = cells.frame[name].iloc[row].strip()
    shown = repr(cell if len(cell) <= SHOWN else f"{cell[:SHOWN]}...")
    if cell == UNCALCULATED:
        shown = "a formula without a stored result"
    return f"Column {name!r} has {shown} in {cells.origin.place(row)}"


def _why_unread(cell: str, amount: Amount, cells: Cells) -> tuple[str, str]:
    """Return what is wrong with a cell, and the advice."""
    if cell == UNCALCULATED:
        return "which cannot be read", (
            "Open the workbook in a spreadsheet, recalculate and save it; or leave out the column "
            "with --exclude, or the row with --skip."
        )
    marks = marks_of(amount.number)
    if len(marks) == 2 and to_number(amount.number, cells.decimal) is None:
        return "whose mark may stand for decimals or for thousands", (
            "Correct the cell, or name the decimal mark with --decimal point or --decimal comma."
        )
    if marks and cells.decimal.mark not in marks:
        taken = f"but the decimal mark is taken to be {cells.decimal.mark!r}"
        return taken, "Correct the cell, or see --decimal."
    way_out = "Correct the cell, or pass the column to --exclude, or to --label if it names rows."
    return _NOT_PLAIN, way_out + _as_code(cell)


def _as_code(cell: str) -> str:
    is_code = _is_code(cell) and not is_failure(cell)
    return " If it means that the value is missing, name it in --missing-codes." * is_code


def remarks(cells: Cells, columns: Mapping[str, Converted]) -> Iterator[Fault]:
    """Yield the fault of the lines that have words in columns of numbers, and no number at all."""
    lines, frame = cells.origin.lines, cells.frame
    rows = sorted({row for each in columns.values() for row in each.worded[:MOST_SKIPPED].tolist()})
    if lines is None or not rows:
        return
    texts = (map(str.strip, map(spell, values)) for values in frame.iloc[rows].to_numpy(object))
    numbered = (any(text[:1].isdigit() or looks_numeric(text) for text in row) for row in texts)
    # Without a header, the first row may be one whose names are partly numbers.
    unnamed = frame.columns[-1] == f"V{frame.shape[1]}" and frame.columns[0] == "V1"
    pairs = zip(rows, numbered, strict=True)
    rows = [row for row, has_number in pairs if not has_number or (unnamed and row == 0)]
    if not 0 < len(rows) < MOST_SKIPPED:
        return
    name = next(name for name, each in columns.items() if rows[0] in each.worded)
    advice = "If it holds units or a remark, pass {}."
    if unnamed and rows[0] == 0:
        advice += f" If it is the header, pass --header {lines[0]}."
    advice += _as_code(frame[name].iloc[rows[0]].strip())
    found = f"{_found(cells, name, rows[0])}, {_NOT_PLAIN}"
    yield in_lines(found, lines[rows].tolist(), cells.origin.line_word, advice)
