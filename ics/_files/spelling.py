"""How numbers and missing values are spelled in cells."""

import re
import unicodedata
from functools import cache

from ics._data.labels import full_text
from ics._files.model import Decimal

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
# Measurements in a dress that is not read, such as (1.5), 1.5-, <0.1, $3, 12% and 4.5 mm.
_DRESSED = re.compile(
    rf"""[-(\[<>≤≥~'"$€£¥= ]*{_AMOUNT}(?:[-)\]"%‰*$€£¥° ]*| {_UNIT}[23]?)"""
    rf"|{_FRACTION}(?:{_UNIT}|(?:[ ;|±(]+{_FRACTION}\)?)+)"
    # What Python prints for a NumPy or PyTorch number.
    rf"|(?:np\.\w+|array|tensor)\({_AMOUNT}\)"
)
# What a spreadsheet shows in place of a number, in any language: #DIV/0!, #NAME?, #WERT!, #####.
_FAILED = re.compile(r"#[\w/¡¿]+[!?]|#{3,}")
_LONGEST = 400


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
    return len(cell) < _LONGEST and bool(marks_of(cell) or _DRESSED.fullmatch(_plain(cell)))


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
