"""How numbers, their units, limits and missing values are spelled."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import cache
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ics._errors import DataError
from ics._io.reader.model import Decimal
from ics._words import full_text

_NOT_AVAILABLE = ("NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "-nan")
MISSING = frozenset(["", ".", "-", "?", "NULL", "null", "None", *_NOT_AVAILABLE])
# What stands for a formula whose result the workbook does not hold.
UNCALCULATED = "#UNCALCULATED!"

_SIGN = "[-+]?"
_LEAD = "[1-9][0-9]{0,2}"
# 1,234 is either a fraction or a whole number, according to the country.
AMBIGUOUS = re.compile(f"{_SIGN}{_LEAD}[.,][0-9]{{3}}")
# Most cells of most files, which need none of the slower patterns.
_USUAL = re.compile(r"-?(?:0\.[0-9]++|[0-9]++\.(?![0-9]{3}$)[0-9]++)")
_INTEGER = re.compile(f"{_SIGN}[0-9]+")
_AMOUNT = r"[-+]?(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d+)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_FRACTION = r"[-+]?\d+[.,]\d+"
_UNIT = r"(?:[^\W\d]|[°/]){1,5}(?:/[^\W\d]{1,4})?"
# Measurements with marks that are not read, such as (1.5), 1.5-, <0.1, $3, 12% and 4.5 mm.
_DECORATED = re.compile(
    rf"""[-(\[<>≤≥~'"$€£¥= ]*{_AMOUNT}(?:[-)\]"%‰*$€£¥° ]*| {_UNIT}[23]?)"""
    rf"|{_FRACTION}(?:{_UNIT}|(?:[ ;|±(]+{_FRACTION}\)?)+)"
    # What Python prints for a NumPy or PyTorch number.
    rf"|(?:np\.\w+|array|tensor)\({_AMOUNT}\)"
)
# What a spreadsheet shows in place of a number, in any language: #DIV/0!, #NAME?, #WERT!, #####.
_FAILED = re.compile(r"#[\w/¡¿]+[!?]|#{3,}")
_LONGEST = 400

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[£¥₠-₿￥]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|kr\.?|Rs\.?)"
)
_WORD = r"(?:[^\W\d_]|[°℃℉])++(?:\^?-?[23])?"
_WITH_UNIT = re.compile(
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
# After a number, or as one name among others, these could mean anything.
SHORT_UNITS = frozenset(["m", "g", "s", "h", "l", "L", "C", "K", "V", "W", "N", "in", "min", "sec"])
# As loggers and laboratories write them in a row of their own.
_SPELLED_UNIT = re.compile(
    r"(?i:deg ?[cf]|pct|percent|pp[mbt]|wt ?%|ohm[. -]?m|g?api|ntu|mbar)|Deg|degrees|Volts"
    r"|(?:[nµμumck]?(?:g|m|mol|[lLSW])|t|v|us)[23²³]?/\w[\w^/]{0,6}"
    r"|\w+(?: [a-zL]{1,3}\^?[-⁻][123¹²³])+"
)
_LONGEST_WITH_UNIT = 60

# Labels are seldom fractions, so this share of them marks a column of measurements.
_FRACTION_SHARE = 0.1
_SAMPLE = 5000
_RECURRING = 5
# 1E5 is as likely a well of a plate, or a code.
_FRACTIONAL = re.compile("[.,]|[eE]-")
_BOUND = re.compile(r"=?(?:(?P<below>[<≤＜])|[>≥＞])=?\s*")
PARENTHESES = "negative in parentheses"


@cache
def _pattern(mark: str) -> re.Pattern[str]:
    decimal, group = re.escape(mark), f"[{Decimal(mark).other}' ]"
    return re.compile(
        f"{_SIGN}(?:(?:[0-9]+(?:{decimal}[0-9]*)?|{decimal}[0-9]+)(?:[eE]{_SIGN}[0-9]+)?"
        # Fortran writes a double's exponent with a D.
        f"|[0-9]*{decimal}[0-9]+D[-+][0-9]+"
        f"|(?i:inf|infinity)"
        f"|{_LEAD}(?P<group>{group})[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*(?:{decimal}[0-9]*)?)",
        re.ASCII,
    )


def _plain(cell: str) -> str:
    """Return a cell with ASCII in place of wide digits, special spaces and the minus sign."""
    if cell.isascii():
        return cell
    # NFKC would also turn 10² into 102.
    letters = (c if c.isdigit() > c.isdecimal() else unicodedata.normalize("NFKC", c) for c in cell)
    return "".join(letters).replace("−", "-").replace("’", "'")


def to_number(cell: str, decimal: Decimal) -> float | None:
    """Return the number in a stripped cell, or None if it holds none for certain."""
    cell = _plain(cell)
    if not (match := _pattern(decimal.mark).fullmatch(cell)):
        return None
    if group := match["group"]:
        if not decimal.grouped and AMBIGUOUS.fullmatch(cell):
            return None
        cell = cell.replace(group, "")
    return float(cell.replace(",", ".").replace("D", "E"))


def marks_of(cell: str) -> list[str]:
    """Return the decimal marks with which a stripped cell is a number."""
    if _USUAL.fullmatch(cell):
        return ["."]
    return [mark for mark in ".," if _pattern(mark).fullmatch(_plain(cell))]


def looks_numeric(cell: str) -> bool:
    """Return whether a stripped cell is meant as a number, whether or not it can be read."""
    return len(cell) < _LONGEST and bool(marks_of(cell) or _DECORATED.fullmatch(_plain(cell)))


def is_failure(cell: str) -> bool:
    """Return whether a stripped cell is a spreadsheet's sign that it has no result to show."""
    return bool(_FAILED.fullmatch(cell))


def is_integer(cell: str) -> bool:
    """Return whether a stripped cell is only digits, perhaps signed."""
    return bool(_INTEGER.fullmatch(cell))


def spell(value: object) -> str:
    """Write a typed cell as text, from which a number is read back exactly."""
    if isinstance(value, float):
        return "" if value != value else str(int(value) if value.is_integer() else value)
    return full_text(value)


class Amount(NamedTuple):
    """A cell taken apart. The number has its sign, also where parentheses stood for it."""

    number: str
    unit: str = ""
    in_parentheses: bool = False


def split_unit(cell: str) -> Amount:
    """Take the unit off a stripped cell. A cell of any other form is returned as the number."""
    if marks_of(cell):
        return Amount(cell)
    enclosed = cell.startswith("(") and cell.endswith(")")
    match = len(cell) < _LONGEST_WITH_UNIT and _WITH_UNIT.fullmatch(
        cell[1:-1].strip() if enclosed else cell
    )
    if not match or _NO_UNIT.fullmatch(match["after"] or ""):
        return Amount(cell)
    parentheses = enclosed + bool(match["open"])
    unit = " ".join(filter(None, match.group("before", "after")))
    number = "-" * parentheses + match["sign"] + match["amount"]
    return Amount(number, unit, parentheses > 0) if marks_of(number) else Amount(cell)


def split_bound(cell: str) -> tuple[int, str]:
    """Return -1 for a stripped cell such as <0.2, 1 for >1000 and else 0; and the rest of it."""
    if bound := _BOUND.match(cell):
        return -1 if bound["below"] else 1, cell[bound.end() :]
    return 0, cell


def share_a_unit(cells: Sequence[str]) -> bool:
    """Return whether stripped cells are all measurements in one unit."""
    if not cells or not (unit := split_unit(cells[0]).unit):
        return False
    amounts = list(map(split_unit, cells))
    fractions = any(not is_integer(amount.number) for amount in amounts)
    return all(a.unit == unit for a in amounts) and (fractions or is_plain_unit(unit))


def is_plain_unit(text: str) -> bool:
    """Return whether a text is a common unit, and hardly anything else."""
    return bool(_PLAIN_UNIT.fullmatch(text))


def is_unit(cell: str) -> bool:
    """Return whether a cell of a row of headings may be a unit."""
    enclosed = cell[:1] + cell[-1:] in ("()", "[]") and not looks_numeric(cell)
    return (
        enclosed
        or cell in SHORT_UNITS
        or is_plain_unit(cell)
        or bool(_SPELLED_UNIT.fullmatch(cell))
    )


def find_decimal(
    columns: Sequence[Sequence[str]], given: str | None, separator: str | None = None
) -> Decimal:
    """Return the decimal mark that most of a sample's cells show, or refuse to guess it."""
    if given:
        return Decimal(given, grouped=True)
    columns = [[_shown_by(cell) for cell in cells] for cells in columns]
    columns = [
        [split_unit(cell).number for cell in cells] if _has_units(cells) else cells
        for cells in columns
    ]
    shown = [marks[0] for cells in columns for cell in cells if len(marks := marks_of(cell)) == 1]
    if shown or separator == ",":
        found = Decimal("," if shown.count(",") > shown.count(".") else ".")
        return Decimal(found.mark, any(_shows_groups(cells, found, shown) for cells in columns))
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


def _shows_groups(cells: Sequence[str], decimal: Decimal, shown: Collection[str]) -> bool:
    """Return whether a column shows that the other mark stands for thousands."""
    marked = [cell for cell in cells if decimal.other in cell and marks_of(cell)]
    if any(marks_of(cell) == [decimal.mark] for cell in marked):
        return True
    # A slip of the decimal mark would not recur, each time with three digits after it.
    return len(marked) >= _RECURRING and set(shown) == {decimal.mark}


def _shown_by(cell: str) -> str:
    """Return the number in a limit, if it shows the decimal mark; or else the cell."""
    side, rest = split_bound(cell)
    return rest if side and not AMBIGUOUS.fullmatch(rest) else cell


def _has_units(cells: Sequence[str]) -> bool:
    """Return whether most cells are numbers with one unit, or with parentheses."""
    amounts = [amount for cell in cells if (amount := split_unit(cell)).number != cell]
    units = {amount.unit for amount in amounts}
    return units == {""} or (len(units) == 1 and 2 * len(amounts) > sum(map(bool, cells)))


def holds_measurements(column: NDArray[Any], missing: Collection[str]) -> bool:
    """Return whether a column of strings is meant as numbers, judged by an even sample of it."""
    present = [cell for cell in map(str.strip, column) if cell not in missing]
    sample = present[:: len(present) // _SAMPLE + 1]
    numeric = [cell for cell in sample if looks_numeric(cell) or is_failure(cell)]
    if numeric and all(map(_BOUND.match, numeric)):
        # Classes such as <3 and >=3, unless a measurement lies among the cells not sampled.
        return any(looks_numeric(cell) and not _BOUND.match(cell) for cell in set(present))
    fractions = sum(bool(marks_of(cell) and _FRACTIONAL.search(cell)) for cell in numeric)
    return (
        2 * len(numeric) >= len(sample)
        # One word, such as ND for "not detected", may fill most of a column of counts.
        or 2 * len(set(numeric)) > len(set(sample))
        or fractions >= _FRACTION_SHARE * len(sample)
        or share_a_unit(sample)
    )
