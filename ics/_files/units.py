"""Numbers with a unit, such as 12.5%, $3.10 and 4.5 mm, and the decimal mark that cells show."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ics._errors import DataError
from ics._files.model import Decimal
from ics._files.spelling import AMBIGUOUS, is_integer, marks_of

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[£¥₠-₿￥]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|kr\.?|Rs\.?)"
)
_WORD = r"(?:[^\W\d_]|[°℃℉])++(?:\^?-?[23])?"
_DRESSED = re.compile(
    rf"(?P<sign>[-+−]?)(?P<before>{_CURRENCY})?\s*+(?P<open>\()?"
    r"(?P<amount>[-+−]?[.,]?\d(?:[\d.,'’]|\s(?=\d))*+(?:[eE][-+]?\d+)?)(?(open)\))"
    rf"\s*+(?P<after>[%‰]|{_CURRENCY}|/?{_WORD}(?:[/·*]{_WORD}){{0,2}})?"
)
# Words after a number that make it a date, a time or a rank.
_NO_UNIT = re.compile(
    r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|st|nd|rd|th)|AM|PM|am|e|E"
)
# 12mm is a length, but 12A may as well be a seat.
_PLAIN_UNIT = re.compile(
    r"[nµμumck](?:m|g|s|l|L|V|A|W|N|J)[23²³]?|[kMG]?(?:Hz|Pa)|[kMGT]B|°[CF]?|dBm?|pp[mb]|rpm|psi"
    r"|bar|lbs?|ft|oz|kWh|kcal|mph|km/h|m/s|mmHg|[%‰℃℉]|" + _CURRENCY
)
_LONGEST = 60


class Amount(NamedTuple):
    """A cell taken apart. The number has its sign, also where parentheses stood for it."""

    number: str
    unit: str = ""
    in_parentheses: bool = False


def undress(cell: str) -> Amount:
    """Take the unit off a stripped cell. A cell of any other form is returned as the number."""
    if marks_of(cell):
        return Amount(cell)
    enclosed = cell.startswith("(") and cell.endswith(")")
    match = len(cell) < _LONGEST and _DRESSED.fullmatch(cell[1:-1].strip() if enclosed else cell)
    if not match or _NO_UNIT.fullmatch(match["after"] or ""):
        return Amount(cell)
    parentheses = enclosed + bool(match["open"])
    unit = " ".join(filter(None, match.group("before", "after")))
    number = "-" * parentheses + match["sign"] + match["amount"]
    return Amount(number, unit, parentheses > 0) if marks_of(number) else Amount(cell)


def share_a_unit(cells: Sequence[str]) -> bool:
    """Return whether stripped cells are all measurements in one unit."""
    if not cells or not (unit := undress(cells[0]).unit):
        return False
    amounts = list(map(undress, cells))
    fractions = any(not is_integer(amount.number) for amount in amounts)
    return all(a.unit == unit for a in amounts) and (fractions or is_plain_unit(unit))


def is_plain_unit(text: str) -> bool:
    """Return whether a text is a common unit, and hardly anything else."""
    return bool(_PLAIN_UNIT.fullmatch(text))


def find_decimal(
    columns: Sequence[Sequence[str]], given: str | None, separator: str | None = None
) -> Decimal:
    """Return the decimal mark that most of a sample's cells show, or refuse to guess it."""
    if given:
        return Decimal(given, grouped=True)
    columns = [
        [undress(cell).number for cell in cells] if _is_dressed(cells) else cells
        for cells in columns
    ]
    shown = [marks[0] for cells in columns for cell in cells if len(marks := marks_of(cell)) == 1]
    if shown or separator == ",":
        found = Decimal("," if shown.count(",") > shown.count(".") else ".")
        both = (cell for cells in columns for cell in cells if "." in cell and "," in cell)
        return Decimal(found.mark, any(marks_of(cell) == [found.mark] for cell in both))
    # Semicolons go with decimal commas, but a whole number beside 1,234 points to thousands.
    found = Decimal()
    for cells in columns:
        if cell := next(filter(AMBIGUOUS.fullmatch, cells), None):
            if any(map(is_integer, cells)) or ("," in cell and separator != ";"):
                raise DataError(
                    f"The mark in {cell!r} may stand for decimals or for thousands. "
                    "Name the decimal mark with --decimal point or --decimal comma."
                )
            found = Decimal(",") if "," in cell else found
    return found


def _is_dressed(cells: Sequence[str]) -> bool:
    """Return whether most cells are numbers with one unit, or with parentheses."""
    amounts = [amount for cell in cells if (amount := undress(cell)).number != cell]
    units = {amount.unit for amount in amounts}
    return units == {""} or (len(units) == 1 and 2 * len(amounts) > sum(map(bool, cells)))
